"""The deterministic equivalent: the first stage and every scenario in one program."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.problem.links import NO_LINK
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import COST_FIELDS, Field, Stage
from sspar.problem.two_stage import TwoStageProblem

_Triplets = tuple[Floats, Ints, Ints]


def extensive_form(problem: TwoStageProblem, parts: Sequence[ScenarioSet]) -> Stage:
    """One minimization: the columns and rows of the first stage, then those of each scenario of `parts` in turn.

    The costs of a scenario are multiplied by its probability. The parts may have different patterns.
    """
    first = problem.first
    matrix, quadratic = [_own(first.matrix)], [_own(first.quadratic)]
    rows, columns = first.rows, first.columns
    for part in parts:
        row_starts = rows + part.core.rows * np.arange(len(part))
        column_starts = columns + part.core.columns * np.arange(len(part))
        matrix.append(_linked(part, row_starts))
        matrix.append(_repeated(part, "matrix", row_starts, column_starts))
        quadratic.append(_repeated(part, "quadratic", column_starts, column_starts))
        rows, columns = rows + len(part) * part.core.rows, columns + len(part) * part.core.columns

    def stacked(field: Field) -> Floats:
        return np.concatenate([first.values(field), *(_weighted(part, field).ravel() for part in parts)])

    return Stage(
        stacked("cost"),
        _assemble(matrix, (rows, columns)),
        row_lower=stacked("row_lower"),
        row_upper=stacked("row_upper"),
        lower=stacked("lower"),
        upper=stacked("upper"),
        quadratic=_assemble(quadratic, (columns, columns)),
        integer=np.concatenate([first.integer, np.tile(problem.second.integer, sum(map(len, parts)))]),
        offset=stacked("offset").sum(),
    )


def _weighted(part: ScenarioSet, field: Field) -> Floats:
    values = part.values(field)
    return part.probabilities[:, None] * values if field in COST_FIELDS else values


def _own(matrix: sparse.csc_array) -> _Triplets:
    entries = matrix.tocoo()
    return entries.data, entries.row, entries.col


def _repeated(part: ScenarioSet, field: Field, row_starts: Ints, column_starts: Ints) -> _Triplets:
    _, rows, columns = _own(getattr(part.core, field))
    places = (np.add.outer(row_starts, rows).ravel(), np.add.outer(column_starts, columns).ravel())
    return _weighted(part, field).ravel(), *places


def _linked(part: ScenarioSet, row_starts: Ints) -> _Triplets:
    values, rows, columns = _repeated(part, "technology", row_starts, np.zeros_like(row_starts))
    if part.links is None:
        return values, rows, columns
    columns = part.links.table()[:, part.core.coordinates("technology")[1]].ravel()
    return values[columns != NO_LINK], rows[columns != NO_LINK], columns[columns != NO_LINK]


def _assemble(blocks: list[_Triplets], shape: tuple[int, int]) -> sparse.csc_array:
    values, rows, columns = (np.concatenate(arrays) for arrays in zip(*blocks, strict=True))
    matrix = sparse.csc_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
