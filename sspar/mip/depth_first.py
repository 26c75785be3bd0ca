"""Compiled branch and bound for one scenario: depth first, on the dual simplex pivots of the linear subproblems.

It has no presolve and no cuts, but a node takes microseconds, and most small scenarios are done before HiGHS would have
set itself up. Wherever it stops, its bound and its solution are valid.
"""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.compiled.kernel import inlined, kernel, subroutine
from sspar.mip.tolerances import INTEGRALITY, SHORTEST_BRANCH
from sspar.mip.tree import DOWN, UP
from sspar.problem.basis_states import AT_LOWER, AT_UPPER
from sspar.subsolvers.batch.pivoting import SmallLp, Vertex, price, reoptimize
from sspar.subsolvers.batch.product_form import Etas, Matrix, factor, solve_transposed
from sspar.subsolvers.batch.sweep import BatchWorkspace

# A cost is taken to have passed a multiple of the cost step only by more than this share of its size.
COST_ERROR = 1e-6
# In a proof of infeasibility, a smaller entry is rounding error.
LEAST_ENTRY = 1e-11
# Room for bound changes along one path, beyond three for each column. Only general integers can use it up.
SPARE_CHANGES = 2000
# Until a column has been branched on, its cost stands for what that gains, plus this.
LEAST_GAIN = 1e-3
# A farther bound from reduced costs would only cost accuracy.
FARTHEST_BOUND = 1e4


class BoundTrail(NamedTuple):
    """The bounds that columns had before they were changed on the way to this node. `size` has one entry."""

    size: Ints
    column: Ints
    lower: Floats
    upper: Floats


class Siblings(NamedTuple):
    """A stack of the nodes that wait: each moves `column` from `value` to one `side`, after so many `changes`."""

    column: Ints
    side: Ints
    changes: Ints
    value: Floats
    parent_cost: Floats


class SearchMemory(NamedTuple):
    """A thread's. `gains` and `trials`, by side and column, add up the rise in cost for each unit of branching."""

    integer: Bools
    integers: Ints
    trail: BoundTrail
    siblings: Siblings
    gains: Floats
    trials: Floats


class SearchGoal(NamedTuple):
    """Improve on the cost `known` by more than `gap`, and below `ceiling`.

    Give up after `patience` nodes if there is a solution by then, and after `most_nodes` in any case. The
    branch up comes first if the fractional part is at least `lean`.
    """

    known: float
    gap: float
    ceiling: float
    patience: int
    most_nodes: int
    lean: float


def new_memory(integer: Bools) -> SearchMemory:
    room = 3 * len(integer) + SPARE_CHANGES
    trail = BoundTrail(np.zeros(1, np.int64), np.zeros(room, np.int64), *np.zeros((2, room)))
    siblings = Siblings._make([*np.zeros((3, room), np.int64), *np.zeros((2, room))])
    integers = np.flatnonzero(integer).astype(np.uint32)
    return SearchMemory(np.array(integer), integers, trail, siblings, *np.ones((2, 2, len(integer))))


@inlined
def _change(program: SmallLp, trail: BoundTrail, j: int, lower: float, upper: float) -> None:
    k = trail.size[0]
    trail.column[k] = j
    trail.lower[k] = program.lower[j]
    trail.upper[k] = program.upper[j]
    trail.size[0] = k + 1
    program.lower[j], program.upper[j] = lower, upper


@inlined
def _undo(program: SmallLp, trail: BoundTrail, size: int) -> None:
    for k in range(trail.size[0] - 1, size - 1, -1):
        program.lower[trail.column[k]], program.upper[trail.column[k]] = trail.lower[k], trail.upper[k]
    trail.size[0] = size


@inlined
def _round_bounds(program: SmallLp, memory: SearchMemory) -> bool:
    """False if some column has no integer between its bounds."""
    possible = True
    for j in memory.integers:
        lower, upper = np.ceil(program.lower[j] - INTEGRALITY), np.floor(program.upper[j] + INTEGRALITY)
        if lower != program.lower[j] or upper != program.upper[j]:
            _change(program, memory.trail, j, lower, upper)
        possible &= lower <= upper
    return possible


@inlined
def _is_integer(number: float) -> bool:
    return bool(number == np.floor(number))


@inlined
def _follows_integers(matrix: Matrix, program: SmallLp, integer: Bools, j: int) -> bool:
    """Whether every limit that its bounds and rows set to the continuous column j is an integer."""
    columns, integral = len(integer), _is_integer(program.lower[j]) and _is_integer(program.upper[j])
    for e in range(matrix.start[j], matrix.start[j + 1]):
        i = matrix.row[e]
        integral &= abs(matrix.values[e]) == 1.0
        integral &= _is_integer(program.lower[columns + i]) and _is_integer(program.upper[columns + i])
        for f in range(matrix.row_start[i], matrix.row_start[i + 1]):
            other = matrix.row_column[f]
            integral &= (other == j or integer[other]) and _is_integer(matrix.values[matrix.row_entry[f]])
    return integral


@subroutine
def _cost_step(matrix: Matrix, program: SmallLp, integer: Bools) -> float:
    """A whole number of which every node's optimum is a multiple, or zero."""
    step = 0.0
    for j in range(len(integer)):
        cost = abs(program.cost[j])
        if cost and not (_is_integer(cost) and (integer[j] or _follows_integers(matrix, program, integer, j))):
            return 0.0
        while cost and step != 1.0:
            step, cost = cost, step % cost
    return step


@inlined
def _rounded_up(cost: float, step: float) -> float:
    return max(cost, step * np.ceil((cost - COST_ERROR * (1.0 + abs(cost))) / step)) if step else cost


@subroutine
def _refresh(space: BatchWorkspace, tolerance: float) -> bool:
    matrix, program, vertex, etas, scratch, _ = space
    return factor(matrix, vertex.status, vertex.basic, etas, scratch) and price(
        matrix, program, vertex, etas, tolerance
    )


@subroutine
def _is_infeasible(matrix: Matrix, program: SmallLp, vertex: Vertex, etas: Etas, ray: Floats, tolerance: float) -> bool:
    """Whether the row of B⁻¹ of a variable outside its bounds sums the rows to one that no values can meet."""
    columns = len(matrix.start) - 1
    for row in range(len(ray)):
        k = vertex.basic[row]
        if program.lower[k] - tolerance <= vertex.values[k] <= program.upper[k] + tolerance:
            continue
        for i in range(len(ray)):
            ray[i] = 0.0
        ray[row] = 1.0 if vertex.values[k] < program.lower[k] else -1.0
        solve_transposed(etas, ray)
        least, size = 0.0, 1.0
        for j in range(len(vertex.values)):
            entry = 0.0 if j < columns else ray[j - columns]
            if j < columns:
                for e in range(matrix.start[j], matrix.start[j + 1]):
                    entry += matrix.values[e] * ray[matrix.row[e]]
            term = entry * (program.lower[j] if entry > 0 else program.upper[j])
            if abs(entry) > LEAST_ENTRY or abs(term) < np.inf:
                least, size = least + term, size + abs(term)
        if least > 10 * tolerance * size:
            return True
    return False


@inlined
def _branching_column(program: SmallLp, vertex: Vertex, memory: SearchMemory) -> int:
    """The fractional column whose two branches promise most; -1 if there is none."""
    best, column = -1.0, -1
    for j in vertex.basic:
        if j < len(memory.integer) and memory.integer[j] and program.lower[j] < vertex.values[j] < program.upper[j]:
            part = vertex.values[j] - np.floor(vertex.values[j])
            down = part * memory.gains[DOWN, j] / memory.trials[DOWN, j]
            up = (1.0 - part) * memory.gains[UP, j] / memory.trials[UP, j]
            if INTEGRALITY < part < 1.0 - INTEGRALITY and down * up > best:
                best, column = down * up, j
    return column


@inlined
def _tighten(program: SmallLp, vertex: Vertex, memory: SearchMemory, cost: float, cutoff: float, step: float) -> float:
    """Drop the values whose reduced costs take `cost` to the cutoff. Return a bound on what was dropped."""
    highest = step * (np.ceil(cutoff / step) - 1.0) if step else cutoff
    room, dropped = highest - cost + 2 * COST_ERROR * (1.0 + abs(cost) + abs(cutoff)), np.inf
    for j in memory.integers:
        lower, upper, side = program.lower[j], program.upper[j], vertex.status[j]
        rate = vertex.reduced[j] if side == AT_LOWER else -vertex.reduced[j] if side == AT_UPPER else 0.0
        if rate * min(upper - lower, FARTHEST_BOUND) > room > 0:
            reach = np.floor(room / rate)
            dropped = min(dropped, cost + rate * (reach + 1.0))
            if side == AT_LOWER:
                _change(program, memory.trail, j, lower, lower + reach)
            else:
                _change(program, memory.trail, j, upper - reach, upper)
    return _rounded_up(dropped, step) if dropped < np.inf else dropped


@inlined
def _branch(program: SmallLp, trail: BoundTrail, j: int, value: float, side: int) -> float:
    """Return how far the column has to move."""
    if side == UP:
        _change(program, trail, j, np.ceil(value), program.upper[j])
        return np.ceil(value) - value
    _change(program, trail, j, program.lower[j], np.floor(value))
    return value - np.floor(value)


@inlined
def _keep(program: SmallLp, vertex: Vertex, integer: Bools, values: Floats) -> float:
    cost = 0.0
    for j in range(len(values)):
        values[j] = np.rint(vertex.values[j]) + 0.0 if integer[j] else vertex.values[j]
        cost += program.cost[j] * values[j]
    return cost


@kernel
def search(
    space: BatchWorkspace, memory: SearchMemory, basis: Ints, goal: SearchGoal, values: Floats, tolerance: float
) -> tuple[float, float, int]:
    """Search the scenario that is loaded in `space`, from the `basis` of its relaxation.

    Return a lower bound, the best cost and the number of nodes. If that cost is below `goal.known`, its solution is in
    `values`. The bound is +inf for an infeasible scenario.
    """
    matrix, program, vertex, etas, scratch, room = space
    trail, siblings = memory.trail, memory.siblings
    for j in range(len(vertex.status)):
        vertex.status[j] = basis[j]
    for j in memory.integers:
        memory.gains[DOWN, j] = memory.gains[UP, j] = abs(program.cost[j]) + LEAST_GAIN
        memory.trials[DOWN, j] = memory.trials[UP, j] = 1.0
    if not _refresh(space, tolerance):
        return -np.inf, goal.known, 0
    is_open, step = _round_bounds(program, memory), _cost_step(matrix, program, memory.integer)
    best = goal.known
    dropped, parent_cost, waiting, nodes = np.inf, -np.inf, 0, 0
    cutoff = min(best - goal.gap, goal.ceiling) if best < np.inf else goal.ceiling
    column, side, distance = -1, DOWN, 1.0
    while is_open and nodes < (goal.patience if best < np.inf else goal.most_nodes):
        if trail.size[0] + len(values) + 2 > len(trail.column):
            break
        nodes += 1
        if reoptimize(matrix, program, vertex, etas, scratch, room, tolerance) < 0:
            if not (
                _refresh(space, tolerance) and _is_infeasible(matrix, program, vertex, etas, room.column, tolerance)
            ):
                break
        else:
            cost = 0.0
            for j in range(len(values)):
                cost += program.cost[j] * vertex.values[j]
            if column >= 0:
                memory.gains[side, column] += max(min(cost, cutoff) - parent_cost, 0.0) / max(distance, SHORTEST_BRANCH)
                memory.trials[side, column] += 1.0
            bound = _rounded_up(cost, step)
            column = _branching_column(program, vertex, memory) if bound < cutoff else -1
            if column >= 0:
                if cutoff < np.inf:
                    dropped = min(dropped, _tighten(program, vertex, memory, cost, cutoff, step))
                value, parent_cost = vertex.values[column], cost
                side = UP if value - np.floor(value) >= goal.lean else DOWN
                siblings.column[waiting], siblings.side[waiting] = column, 1 - side
                siblings.changes[waiting], siblings.value[waiting] = trail.size[0], value
                siblings.parent_cost[waiting] = cost
                waiting += 1
                distance = _branch(program, trail, column, value, side)
                continue
            dropped = min(dropped, bound)
            if bound < cutoff:
                best = _keep(program, vertex, memory.integer, values)
                cutoff = min(best - goal.gap, cutoff)
        is_open = False
        while waiting and not is_open:
            waiting -= 1
            column, side, parent_cost = siblings.column[waiting], siblings.side[waiting], siblings.parent_cost[waiting]
            is_open = _rounded_up(parent_cost, step) < cutoff
            if is_open:
                _undo(program, trail, siblings.changes[waiting])
                distance = _branch(program, trail, column, siblings.value[waiting], side)
            else:
                dropped = min(dropped, _rounded_up(parent_cost, step))
    if is_open:
        dropped = min(dropped, _rounded_up(siblings.parent_cost[0] if waiting else parent_cost, step))
    _undo(program, trail, 0)
    return min(dropped, best), best, nodes
