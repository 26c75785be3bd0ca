"""Iterates that are kept: as a solution, as a checkpoint's state, or to come back to along a path."""

from collections.abc import Mapping
from math import inf

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.lanes import from_batches, to_batches
from sspar.methods.ipm import tuning
from sspar.methods.ipm.block import Block
from sspar.methods.ipm.newton import IterateMeasures, Newton, unknowns_of
from sspar.methods.ipm.space import Pair, Space, Vector
from sspar.problem.check import scenario_weights
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scaling import Scaling, StageScale
from sspar.problem.solution import Solution
from sspar.solving.interface import State

Arrays = Mapping[str, Floats]

# What a checkpoint calls the fields of a `Point`.
_STORED_NAMES = ("nodes", "slack", "multiplier")


def solution_at(space: Space, point: Vector) -> Solution:
    """An iterate as a solution of the scaled problem. Every rank gets rank 0's first stage, to the last digit."""
    first, second = space.blocks
    x, x_duals = np.split(space.comm.broadcast_array(point.first[0].copy()), [first.layout.columns])
    unknowns, columns = point.second, second.layout.columns
    duals = from_batches(unknowns[:, columns:], second.count)
    duals *= -space.weights[:, None]
    return Solution(x, -x_duals, from_batches(unknowns[:, :columns], second.count), duals)


def save_point(newton: Newton, scaling: Scaling) -> tuple[Arrays, Arrays]:
    """The first stage's and the scenarios' part of the iterate, unscaled, with one row for each scenario.

    `nodes` holds the columns' values and then the rows' negated duals, per unit of weight. `slack` and `multiplier`
    have a place for the lower and for the upper bound of every variable, which is zero where there is no such bound.
    """
    parts = []
    for block, point, scale in zip(newton.space.blocks, newton.point, (scaling.first, scaling.second), strict=True):
        units, arrays = _units(block, scale, scaling.cost), {}
        for name, values, unit, places in zip(_STORED_NAMES, point, units, _places(block), strict=True):
            arrays[name] = np.zeros((block.count, block.variables * (1 if name == "nodes" else 2)))
            arrays[name][:, places] = from_batches(values, block.count) * unit
        arrays["slack"] *= arrays["multiplier"] > 0
        parts.append(arrays)
    return parts[0], parts[1]


def restore_point(newton: Newton, scaling: Scaling, first: Arrays, second: Arrays) -> None:
    stages = zip(newton.space.blocks, newton.point, (scaling.first, scaling.second), (first, second), strict=True)
    for block, point, scale, arrays in stages:
        units = _units(block, scale, scaling.cost)
        for name, values, unit, places in zip(_STORED_NAMES, point, units, _places(block), strict=True):
            values[:] = to_batches(arrays[name][:, places] / unit, block.matrices.width)
        point.slack[point.multiplier == 0] = 1.0


def fits(state: State, problem: LoadedProblem) -> bool:
    nodes = state.by_scenario.get("nodes")
    return nodes is not None and nodes.shape[1] == problem.second.columns + problem.second.rows


def saved_solution(state: State, problem: LoadedProblem) -> Solution:
    first, second = problem.first, problem.second
    x, x_duals = np.split(state.shared["nodes"][0], [first.columns])
    y, duals = np.split(state.by_scenario["nodes"], [second.columns], axis=1)
    weights = scenario_weights(problem.local.probabilities, problem.count)
    return Solution(x.copy(), -x_duals, y.copy(), -weights[:, None] * duals)


def _places(block: Block) -> tuple[Ints, Ints, Ints]:
    bounds = 2 * block.bound_variable + (block.layout.sign < 0)
    return np.arange(block.variables), bounds, bounds


def _units(block: Block, scale: StageScale, cost: float) -> tuple[Floats, Floats, Floats]:
    values = np.concatenate([scale.columns, 1 / scale.rows])[block.bound_variable]
    return np.concatenate([scale.columns, scale.rows / cost]), values, 1 / (cost * values)


class _Least:
    """The iterate with the least of some measure. It is copied only when the next turns out worse, which is seldom.

    Without `unknowns` it is the current one, if there is any.
    """

    def __init__(self, newton: Newton) -> None:
        self._newton, self.value = newton, inf
        self.unknowns: Vector | None = None

    def note(self, value: float) -> None:
        if value < self.value:
            self.value, self.unknowns = value, None
        elif self.unknowns is None and self.value < inf:
            self.unknowns = Pair(*(part.copy() for part in self._newton.previous_unknowns))

    def solution(self) -> Solution | None:
        """Collective: for the scaled problem."""
        unknowns = self.unknowns or unknowns_of(self._newton.point)
        return solution_at(self._newton.space, unknowns) if self.value < inf else None


class NotableIterates:
    """Along one path: the iterate `nearest` to an optimum, and the `cheapest` feasible one."""

    def __init__(self, newton: Newton) -> None:
        self.nearest, self.cheapest = _Least(newton), _Least(newton)

    def note(self, at: IterateMeasures, gap: float) -> None:
        """Call at every iterate, before the next direction is found."""
        # Far from the optimum a relative gap says little, so it counts as less than one.
        self.nearest.note(max(gap / (1 + gap), at.primal, at.dual))
        self.cheapest.note(at.objective if at.primal <= tuning.FEASIBLE else inf)
