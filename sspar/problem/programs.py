"""Scenarios as programs that share no column: at a given decision, or each with a first stage of its own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.problem.editing import assembled, with_columns_emptied
from sspar.problem.products import Operator
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field, Stage


class Programs(NamedTuple):
    """Scenarios without a technology matrix. `linked` is the size of what a decision has put into each row."""

    scenarios: ScenarioSet
    linked: Floats

    def chosen(self, positions: Ints) -> "Programs":
        if len(positions) == len(self.scenarios):
            return self
        return Programs(self.scenarios.take(positions), self.linked[positions])

    def row_sizes(self, position: int) -> Floats:
        """What the violation of each row of one program is measured against."""
        single = self.scenarios.part(position, position + 1)
        bounds = np.abs([single.values("row_lower")[0], single.values("row_upper")[0]]).min(axis=0)
        return 1.0 + self.linked[position] + np.where(np.isfinite(bounds), bounds, 0.0)


def at_decision(scenarios: ScenarioSet, x: Floats) -> Programs:
    """The recourse problems, with T x taken off the bounds of their rows."""
    if scenarios.links:
        return _blocks_at_decision(scenarios, x)
    moved = with_columns_emptied(scenarios, "technology", np.ones(len(x), bool), x)
    # Where T does not vary, one scenario tells the sizes of all.
    sample = scenarios if "technology" in scenarios.changes else ScenarioSet.of(scenarios.core)
    sizes = Operator(sample, "technology").times(sample, sample.at_border(x)).size
    linked = np.broadcast_to(sizes, (len(scenarios), scenarios.core.rows))
    return Programs(moved.with_core(moved.core.replace(technology=None)), linked)


def _blocks_at_decision(blocks: ScenarioSet, x: Floats) -> Programs:
    linked = Operator(blocks, "technology").times(blocks, blocks.at_border(x))
    core = blocks.core.replace(technology=None)
    changes = dict(blocks.with_core(core, without=["technology"]).changes)
    for side in ("row_lower", "row_upper"):
        rows = np.union1d(blocks.changes_of(side).positions, blocks.core.technology.indices)
        changes[side] = Changes(rows, blocks.values_at(side, rows) - linked.total[:, rows])
    return Programs(ScenarioSet(blocks.indices, blocks.probabilities, core, changes), linked.size)


def with_foresight(scenarios: ScenarioSet, first: Stage, share: float) -> Programs:
    """The wait-and-see problems: each scenario behind its own copy of the first stage, which costs `share` as much."""
    core = scenarios.core
    matrix, places = assembled(
        (first.rows + core.rows, first.columns + core.columns),
        [(first.matrix, 0, 0), (core.technology, first.rows, 0), (core.matrix, first.rows, first.columns)],
    )
    quadratic, squares = assembled(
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
