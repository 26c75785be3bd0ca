"""Sets of scenarios put end to end, whatever their patterns."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sspar.arrays import Ints
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import FIELDS, MATRIX_FIELDS, Field, Stage


def joined(parts: Sequence[ScenarioSet]) -> ScenarioSet:
    """One set, numbered from zero, whose core has the entries of all the parts' cores."""
    parts = [part for part in parts if len(part)]
    probabilities = np.concatenate([part.probabilities for part in parts])
    first, changes, matrices = parts[0].core, {}, {}
    for field in FIELDS:
        own_keys = [_keys(part.core, field) for part in parts]
        keys = np.unique(np.concatenate(own_keys))
        cores, varies = np.zeros((len(parts), len(keys))), np.zeros(len(keys), bool)
        places = [np.searchsorted(keys, own) for own in own_keys]
        for part, core, at in zip(parts, cores, places, strict=True):
            core[at] = part.core.values(field)
            varies[at[part.changes_of(field).positions]] = True
        positions = np.flatnonzero(varies | (cores != cores[0]).any(axis=0))
        if len(positions):
            table, start = np.repeat(cores[:, positions], [len(part) for part in parts], axis=0), 0
            for part, at in zip(parts, places, strict=True):
                changed, values = part.changes_of(field)
                table[start : start + len(part), np.searchsorted(positions, at[changed])] = values
                start += len(part)
            changes[field] = Changes(positions, table)
        if field in MATRIX_FIELDS:
            shape = getattr(first, field).shape
            matrices[str(field)] = sparse.coo_array((cores[0], np.unravel_index(keys, shape, "F")), shape=shape)
    return ScenarioSet(range(len(probabilities)), probabilities, first.replace(**matrices), changes)


def _keys(stage: Stage, field: Field) -> Ints:
    """The place of each of a field's values in the dense vector or matrix, column by column."""
    if field not in MATRIX_FIELDS:
        return np.arange(len(stage.values(field)))
    rows, columns = stage.coordinates(field)
    return columns * getattr(stage, field).shape[0] + rows
