"""Add rows and columns, and take entries out. All arithmetic on the positions of stored entries is here."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.problem.links import Links
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field, Stage

PlacedBlock = tuple[sparse.csc_array, int, int]
"""A matrix, and the row and the column at which it begins."""


def assembled(shape: tuple[int, ...], blocks: Sequence[PlacedBlock]) -> tuple[sparse.csc_array, list[Ints]]:
    """The matrix of these blocks, and the positions there of each block's stored entries. Stored zeros are kept."""
    entries = [(block.tocoo(), row, column) for block, row, column in blocks]
    rows = np.concatenate([block.row.astype(np.int64) + row for block, row, _ in entries])
    columns = np.concatenate([block.col.astype(np.int64) + column for block, _, column in entries])
    values = np.concatenate([block.data for block, _, _ in entries])
    places = np.argsort(np.lexsort((rows, columns)))
    ends = np.cumsum([block.nnz for block, _, _ in entries])
    return sparse.csc_array((values, (rows, columns)), shape=shape), np.split(places, ends[:-1])


def with_columns(
    stage: Stage,
    cost: ArrayLike,
    matrix: Any = None,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
    names: Sequence[str] | None = None,
) -> Stage:
    """The stage with further continuous columns, which are in no row without `matrix`. Entries keep their positions."""
    count = np.size(cost)
    added = sparse.csc_array((stage.rows, count) if matrix is None else matrix)
    return stage.replace(
        cost=np.append(stage.cost, cost),
        matrix=sparse.hstack([stage.matrix, added], format="csc"),
        quadratic=_resized(stage.quadratic, stage.columns + count, stage.columns + count),
        lower=np.append(stage.lower, np.broadcast_to(lower, count)),
        upper=np.append(stage.upper, np.broadcast_to(upper, count)),
        integer=np.append(stage.integer, np.zeros(count)),
        column_names=_joined_names(stage.column_names, names),
    )


def with_rows(
    stage: Stage, matrix: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf, names: Sequence[str] | None = None
) -> Stage:
    """A stage that has no technology matrix, with further rows."""
    return stage.replace(
        matrix=sparse.vstack([stage.matrix, sparse.csr_array(matrix)]),
        technology=None,
        row_lower=np.append(stage.row_lower, np.broadcast_to(lower, matrix.shape[0])),
        row_upper=np.append(stage.row_upper, np.broadcast_to(upper, matrix.shape[0])),
        row_names=_joined_names(stage.row_names, names),
    )


def behind(scenarios: ScenarioSet, first_columns: int, may_link: bool = False) -> ScenarioSet:
    """The scenarios behind a first stage that has grown to so many columns.

    If those `may_link`, they are the last columns of the technology matrix.
    """
    core, added = scenarios.core, np.arange(scenarios.first_columns, first_columns)
    if links := scenarios.links:
        added = added if may_link else added[:0]
        links = Links(links.own, np.append(links.common, added), first_columns)
    technology = _resized(core.technology, core.rows, core.technology.shape[1] + len(added))
    return replace(scenarios, core=core.replace(technology=technology), links=links)


def stacked(top: ScenarioSet, below: ScenarioSet) -> ScenarioSet:
    """The scenarios `top` with the rows of `below`, which has the same columns, as their last rows."""
    core, rows = top.core, top.core.rows + below.core.rows
    fields: dict[str, Any] = {"row_names": _joined_names(core.row_names, below.core.row_names)}
    changes = dict(top.changes)
    for field in ("matrix", "technology", "row_lower", "row_upper"):
        own, added = getattr(core, field), getattr(below.core, field)
        if sparse.issparse(own):
            fields[field], places = assembled((rows, own.shape[1]), [(own, 0, 0), (added, core.rows, 0)])
        else:
            fields[field], places = np.append(own, added), np.split(np.arange(rows), [core.rows])
        moved = [
            Changes(at[part.changes[field].positions], part.changes[field].values)
            for part, at in zip((top, below), places, strict=True)
            if field in part.changes
        ]
        if moved:
            changes[field] = moved[0].joined(moved[1]) if len(moved) > 1 else moved[0]
    return replace(top, core=core.replace(**fields), changes=changes)


def shared_rows(matrix: Any, technology: Any, lower: Floats, upper: Floats) -> ScenarioSet:
    """Rows for `stacked`. Their bounds have a row for each scenario, or a single one that serves all."""
    core = Stage(np.zeros(matrix.shape[1]), matrix, technology=technology)
    bounds: dict[Field, Floats] = {"row_lower": lower, "row_upper": upper}
    if len(lower) == 1:
        return ScenarioSet.of(core.with_values({side: table[0] for side, table in bounds.items()}))
    changes = {side: Changes(np.arange(core.rows), table) for side, table in bounds.items()}
    return ScenarioSet(range(len(lower)), np.ones(len(lower)), core, changes)


def selected(scenarios: ScenarioSet, rows: Ints, columns: Ints) -> ScenarioSet:
    """The scenarios with only these of their own rows and columns, in this order, and without names."""
    core, fields, changes = scenarios.core, dict[str, Any](), {}
    places: dict[Field, Ints] = {"offset": np.zeros(1, np.int64), "row_lower": rows, "row_upper": rows}
    places |= {"cost": columns, "lower": columns, "upper": columns}
    fields |= {field: core.values(field)[at] for field, at in places.items()}
    ends: dict[Field, tuple[Ints, Any]] = {"matrix": (rows, columns), "quadratic": (columns, columns)}
    for field, (down, across) in {**ends, "technology": (rows, slice(None))}.items():
        whole = getattr(core, field)
        numbered = sparse.csc_array((np.arange(whole.nnz) + 1, whole.indices, whole.indptr), whole.shape)
        part = numbered[:, across][down].sorted_indices()
        places[field] = part.data - 1
        fields[field] = sparse.csc_array((whole.data[places[field]], part.indices, part.indptr), part.shape)
    for field, (positions, values) in scenarios.changes.items():
        _, old, new = np.intersect1d(positions, places[field], assume_unique=True, return_indices=True)
        if len(new):
            changes[field] = Changes(np.sort(new), values[:, old[np.argsort(new)]])
    core = Stage(offset=fields.pop("offset")[0], integer=core.integer[columns], **fields)
    return replace(scenarios, core=core, changes=changes)


def with_columns_emptied(scenarios: ScenarioSet, field: Field, chosen: Bools, values: Floats) -> ScenarioSet:
    """The scenarios without the `chosen` columns' entries in one matrix. At `values`, those are in the rows' bounds."""
    core, matrix = scenarios.core, getattr(scenarios.core, field)
    rows, columns = core.coordinates(field)
    positions, entries = scenarios.changes_of(field)
    stays = ~chosen[columns]
    moves = ~stays[positions]

    is_shared = ~stays
    is_shared[positions] = False
    shift = np.bincount(rows[is_shared], matrix.data[is_shared] * values[columns[is_shared]], core.rows)
    varying_terms = entries[:, moves] * values[columns[positions[moves]]]
    varying_rows = rows[positions[moves]]
    into_rows = sparse.eye_array(core.rows, format="csr")[varying_rows]

    changes = {name: varying for name, varying in scenarios.changes.items() if name != field}
    if not moves.all():
        changes[field] = Changes(np.cumsum(stays)[positions[~moves]] - 1, entries[:, ~moves])
    for side in ("row_lower", "row_upper"):
        if len(at := np.union1d(scenarios.changes_of(side).positions, varying_rows)):
            changes[side] = Changes(at, scenarios.values_at(side, at) - shift[at] - varying_terms @ into_rows[:, at])
    starts = np.append(0, np.cumsum(np.diff(matrix.indptr) * ~chosen))
    fields = {
        field: sparse.csc_array((matrix.data[stays], matrix.indices[stays], starts), matrix.shape),
        "row_lower": core.row_lower - shift,
        "row_upper": core.row_upper - shift,
    }
    return replace(scenarios, core=core.replace(**fields), changes=changes)


def _resized(matrix: sparse.csc_array, rows: int, columns: int) -> sparse.csc_array:
    matrix = matrix.copy()
    matrix.resize(rows, columns)
    return matrix


def _joined_names(own: Sequence[str] | None, added: Sequence[str] | None) -> list[str] | None:
    return None if own is None or added is None else [*own, *added]
