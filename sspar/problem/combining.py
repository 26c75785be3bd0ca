"""Scenarios of several sets as one set or as their mean, whatever their patterns."""

from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b
from typing import Any

import numpy as np
from scipy import sparse

from sspar.arrays import Ints
from sspar.linalg.groups import owners
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import on_first_rank
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import FIELDS, MATRIX_FIELDS, Stage


def joined(parts: Sequence[ScenarioSet]) -> ScenarioSet:
    """One set, numbered from zero, whose core has the entries of all the parts' cores."""
    parts = [part for part in parts if len(part)]
    probabilities = np.concatenate([part.probabilities for part in parts])
    first = parts[0].core
    changes, matrices = {}, {}
    for field in FIELDS:
        own_keys = [dense_places(getattr(part.core, field)) for part in parts]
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


def aligned(scenarios: ScenarioSet, comm: Communicator) -> ScenarioSet:
    """Collective: the same scenarios, which have no links, with one core and the same varying entries on all ranks."""
    if comm.size == 1 or len(set(comm.allgather(_digest(scenarios)))) == 1:
        return scenarios
    samples = comm.allgather(scenarios.part(0, 1))
    whole = joined([*samples, scenarios])
    return replace(whole.part(len(whole) - len(scenarios), len(whole)), indices=scenarios.indices)


def _digest(scenarios: ScenarioSet) -> bytes:
    digest, core = blake2b(), scenarios.core
    for field in FIELDS:
        for array in (dense_places(getattr(core, field)), core.values(field), scenarios.changes_of(field).positions):
            digest.update(array.tobytes() + b"|")
    return digest.digest()


def compacted(scenarios: ScenarioSet) -> ScenarioSet:
    """The same scenarios, with every change that they all share made in the core."""
    if not len(scenarios):
        return scenarios
    values, changes = {}, {}
    for field, (positions, table) in scenarios.changes.items():
        values[field] = scenarios.core.values(field).copy()
        values[field][positions] = table[0]
        if (varies := (table != table[0]).any(axis=0)).any():
            changes[field] = Changes(positions[varies], table if varies.all() else table.compress(varies, axis=1))
    return replace(scenarios, core=scenarios.core.with_values(values), changes=changes)


def dense_places(data: Any) -> Ints:
    """The place of each stored number of a field in the dense vector or matrix, column by column."""
    if not sparse.issparse(data):
        return np.arange(np.size(data))
    return owners(data) * data.shape[0] + data.indices


def mean_scenario(scenarios: ScenarioSet, comm: Communicator) -> ScenarioSet:
    """Collective: the mean of all ranks' scenarios, with their total probability and without integrality or names."""
    likely, own = scenarios.probabilities > 0, float(scenarios.probabilities.sum())
    fields = {field: scenarios.core.values(field).copy() for field in scenarios.changes if own}
    for field, values in fields.items():
        positions, table = scenarios.changes[field]
        values[positions] = scenarios.probabilities[likely] @ (table if likely.all() else table[likely]) / own
    parts = comm.gather((own, scenarios.core.with_values(fields).replace(column_names=None, row_names=None)))
    return on_first_rank(comm, _mean_of, parts)


def _mean_of(parts: Sequence[tuple[float, Stage]]) -> ScenarioSet:
    """The ranks' patterns may differ, so matrices are added as matrices."""
    total = sum(weight for weight, _ in parts)
    shares = [(weight / total, stage) for weight, stage in parts if weight] or [(1.0, parts[0][1])]
    means: dict[str, Any] = {field: sum(share * getattr(stage, field) for share, stage in shares) for field in FIELDS}
    return ScenarioSet(range(1), np.array([total]), Stage(**means), {})
