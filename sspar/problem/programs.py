"""Scenarios as programs that share no column: at a given decision, or each with a first stage of its own."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.parallel.communicator import Communicator
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field, Stage
from sspar.problem.two_stage import TwoStageProblem


class Programs(NamedTuple):
    """Scenarios without a technology matrix. `linked` is the size of what a decision has put into each row."""

    scenarios: ScenarioSet
    linked: Floats

    def chosen(self, positions: Ints) -> "Programs":
        scenarios = self.scenarios
        if len(positions) == len(scenarios):
            return self
        changes = {field: Changes(at, values[positions]) for field, (at, values) in scenarios.changes.items()}
        part = ScenarioSet(range(len(positions)), scenarios.probabilities[positions], scenarios.core, changes)
        return Programs(part, self.linked[positions])

    def row_sizes(self, position: int) -> Floats:
        """What the violation of each row of one program is measured against."""
        single = self.scenarios.part(position, position + 1)
        bounds = np.abs([single.values("row_lower")[0], single.values("row_upper")[0]]).min(axis=0)
        return 1.0 + self.linked[position] + np.where(np.isfinite(bounds), bounds, 0.0)


@dataclass(frozen=True)
class Held:
    """A source of `count` scenarios, of which those that this rank may ask for are in memory."""

    scenarios: ScenarioSet
    count: int

    def load(self, indices: range) -> ScenarioSet:
        start = self.scenarios.indices.start
        return self.scenarios.part(indices.start - start, indices.stop - start)


def held(first: Stage, own: ScenarioSet, count: int) -> TwoStageProblem:
    """The continuous problem with `count` scenarios, of which this rank's are `own`."""
    return TwoStageProblem(first, own.core, Held(own, count)).relaxed()


def chosen_scenarios(scenarios: ScenarioSet, chosen: Bools, comm: Communicator) -> tuple[ScenarioSet, int]:
    """Collective: the `chosen` of this rank's scenarios, equally likely and numbered anew, and their count in all."""
    counts = comm.allgather(int(chosen.sum()))
    start, own, count = sum(counts[: comm.rank]), counts[comm.rank], sum(counts)
    changes = {field: Changes(at, values[chosen]) for field, (at, values) in scenarios.changes.items()}
    return ScenarioSet(range(start, start + own), np.full(own, 1 / max(count, 1)), scenarios.core, changes), count


def with_integers_at(scenarios: ScenarioSet, integer: Bools, values: Floats) -> ScenarioSet:
    """The `integer` columns fixed at the whole numbers nearest to `values`, and marked as continuous."""
    changes = dict(scenarios.changes)
    for field in ("lower", "upper"):
        changes[field] = Changes(np.arange(len(integer)), np.where(integer, np.round(values), scenarios.values(field)))
    return replace(scenarios, core=scenarios.core.replace(integer=False), changes=changes)


def costless(scenarios: ScenarioSet) -> ScenarioSet:
    """The same rows and bounds, for when only feasibility is asked."""
    core = scenarios.core.replace(cost=np.zeros(scenarios.core.columns), quadratic=None, offset=0.0)
    changes = dict(scenarios.changes)
    for field in ("cost", "quadratic", "offset"):
        changes.pop(field, None)
    return replace(scenarios, core=core, changes=changes)


def at_decision(scenarios: ScenarioSet, x: Floats) -> Programs:
    """The recourse problems, with T x taken off the bounds of their rows."""
    core, (positions, values) = scenarios.core, scenarios.changes_of("technology")
    shared = core.technology.copy()
    shared.data[positions] = 0.0
    shift, size = shared @ x, abs(shared) @ np.abs(x)
    linked = np.broadcast_to(size, (len(scenarios), core.rows))
    rows, columns = (index[positions] for index in core.coordinates("technology"))
    into_rows = sparse.csr_array((x[columns], (rows, np.arange(len(rows)))), shape=(core.rows, len(rows)))
    if len(rows):
        linked = linked + (abs(into_rows) @ np.abs(values.T)).T

    changes = dict(scenarios.changes)
    changes.pop("technology", None)
    for field in ("row_lower", "row_upper"):
        own = scenarios.changes_of(field)
        varying = np.union1d(own.positions, rows)
        table = np.tile(core.values(field)[varying], (len(scenarios), 1))
        table[:, np.searchsorted(varying, own.positions)] = own.values
        if len(varying):
            changes[field] = Changes(varying, table - shift[varying] - (into_rows[varying] @ values.T).T)
    moved = core.replace(technology=None, row_lower=core.row_lower - shift, row_upper=core.row_upper - shift)
    return Programs(replace(scenarios, core=moved, changes=changes), linked)


def with_foresight(scenarios: ScenarioSet, first: Stage, share: float) -> Programs:
    """The wait-and-see problems: each scenario behind its own copy of the first stage, which costs `share` as much."""
    core = scenarios.core
    matrix, places = _assembled(
        (first.rows + core.rows, first.columns + core.columns),
        [(first.matrix, 0, 0), (core.technology, first.rows, 0), (core.matrix, first.rows, first.columns)],
    )
    quadratic, squares = _assembled(
        (first.columns + core.columns,) * 2,
        [(share * first.quadratic, 0, 0), (core.quadratic, first.columns, first.columns)],
    )
    joined = Stage(
        np.append(share * first.cost, core.cost),
        matrix,
        row_lower=np.append(first.row_lower, core.row_lower),
        row_upper=np.append(first.row_upper, core.row_upper),
        lower=np.append(first.lower, core.lower),
        upper=np.append(first.upper, core.upper),
        quadratic=quadratic,
        integer=np.append(first.integer, core.integer),
        offset=share * first.offset + core.offset,
    )

    changes: dict[Field, Changes] = {}
    for field, (positions, values) in scenarios.changes.items():
        if field in ("cost", "lower", "upper"):
            changes[field] = Changes(positions + first.columns, values)
        elif field in ("row_lower", "row_upper"):
            changes[field] = Changes(positions + first.rows, values)
        elif field == "quadratic":
            changes[field] = Changes(squares[1][positions], values)
        elif field == "offset":
            changes[field] = Changes(positions, values + share * first.offset)
    linking, own = scenarios.changes_of("technology"), scenarios.changes_of("matrix")
    if len(positions := np.append(places[1][linking.positions], places[2][own.positions])):
        changes["matrix"] = Changes(positions, np.hstack([linking.values, own.values]))
    nothing = np.broadcast_to(0.0, (len(scenarios), joined.rows))
    return Programs(replace(scenarios, core=joined, changes=changes), nothing)


def _assembled(
    shape: tuple[int, ...], blocks: list[tuple[sparse.csc_array, int, int]]
) -> tuple[sparse.csc_array, list[Ints]]:
    """The matrix with each block at its row and column, and the positions there of each block's stored entries."""
    entries = [(block.tocoo(), row, column) for block, row, column in blocks]
    rows = np.concatenate([block.row.astype(np.int64) + row for block, row, _ in entries])
    columns = np.concatenate([block.col.astype(np.int64) + column for block, _, column in entries])
    values = np.concatenate([block.data for block, _, _ in entries])
    places = np.argsort(np.lexsort((rows, columns)))
    ends = np.cumsum([block.nnz for block, _, _ in entries])
    return sparse.csc_array((values, (rows, columns)), shape=shape), np.split(places, ends[:-1])
