"""Dual simplex pivots from a basis that is nearly optimal, for the LP: min cost'z, [W, I] z = 0, lower ≤ z ≤ upper.

It gives only optima whose residuals it has recomputed. It leaves all else to its caller: infeasible and unbounded
programs, stalling and inaccuracy.
"""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import inlined, subroutine
from sspar.problem.basis_states import AT_LOWER, AT_UPPER, BASIC, BETWEEN
from sspar.subsolvers.batch import product_form
from sspar.subsolvers.batch.product_form import Etas, Matrix, Scratch

# A variable whose reduced cost asks for a bound that it lacks waits at this distance until it enters the basis.
ARTIFICIAL_BOUND = 1e7
SMALLEST_STEP_PIVOT = 1e-7


class SmallLp(NamedTuple):
    """By variable. `cost` is zero for the slacks."""

    cost: Floats
    lower: Floats
    upper: Floats


class Vertex(NamedTuple):
    """`status`, `values` and `reduced` are by variable; `basic` and `duals` by row."""

    status: Ints
    values: Floats
    reduced: Floats
    basic: Ints
    duals: Floats


class PivotSpace(NamedTuple):
    """Room for one pivot. `row` and `marked` are by variable and all zero between pivots."""

    row: Floats
    marked: Ints
    touched: Ints
    candidates: Ints
    column: Floats
    shift: Floats
    weights: Floats


@inlined
def price(matrix: Matrix, program: SmallLp, vertex: Vertex, etas: Etas, tolerance: float) -> bool:
    """Compute the duals and reduced costs. False unless those of the basic variables come out as zero."""
    columns = len(matrix.start) - 1
    duals = vertex.duals
    accurate = True
    for i in range(len(duals)):
        duals[i] = program.cost[vertex.basic[i]]
    product_form.solve_transposed(etas, duals)
    for i in range(len(duals)):
        if vertex.status[columns + i] == BASIC:
            duals[i] = 0.0
        vertex.reduced[columns + i] = -duals[i]
    for j in range(columns):
        reduced, size = program.cost[j], 1.0
        for e in range(matrix.start[j], matrix.start[j + 1]):
            term = matrix.values[e] * duals[matrix.row[e]]
            reduced -= term
            size += abs(term)
        vertex.reduced[j] = reduced
        accurate &= (vertex.status[j] != BASIC) | (abs(reduced) <= tolerance * size)
    return accurate


@inlined
def _add_column(matrix: Matrix, j: int, times: float, vector: Floats) -> None:
    columns = len(matrix.start) - 1
    if j >= columns:
        vector[j - columns] += times
    else:
        for e in range(matrix.start[j], matrix.start[j + 1]):
            vector[matrix.row[e]] += times * matrix.values[e]


@inlined
def _place(matrix: Matrix, program: SmallLp, vertex: Vertex, etas: Etas, step: PivotSpace, tolerance: float) -> bool:
    """Put each nonbasic variable where its reduced cost asks, and solve for the rest. True if all bounds are real."""
    real, column = True, step.column
    for i in range(len(column)):
        column[i] = 0.0
    for j in range(len(vertex.status)):
        side = vertex.status[j]
        if side == BASIC:
            continue
        lower, upper, reduced = program.lower[j], program.upper[j], vertex.reduced[j]
        if abs(reduced) > tolerance * (1.0 + abs(program.cost[j])):
            side = AT_LOWER if reduced > 0 else AT_UPPER
        elif side != AT_UPPER or upper == np.inf:
            side = AT_LOWER if lower > -np.inf else AT_UPPER if upper < np.inf else BETWEEN
        value = lower if side == AT_LOWER else upper if side == AT_UPPER else 0.0
        if abs(value) == np.inf:
            real = False
            value = min(upper, 0.0) - ARTIFICIAL_BOUND if side == AT_LOWER else max(lower, 0.0) + ARTIFICIAL_BOUND
        vertex.status[j], vertex.values[j] = side, value
        if value != 0.0:
            _add_column(matrix, j, -value, column)
    product_form.solve(etas, column)
    for i in range(len(column)):
        vertex.values[vertex.basic[i]] = column[i]
    return real


@inlined
def _rows_hold(matrix: Matrix, values: Floats, tolerance: float) -> bool:
    columns, hold = len(matrix.start) - 1, True
    for i in range(len(matrix.row_start) - 1):
        total, size = values[columns + i], 1.0
        for e in range(matrix.row_start[i], matrix.row_start[i + 1]):
            term = matrix.values[matrix.row_entry[e]] * values[matrix.row_column[e]]
            total += term
            size += abs(term)
        hold &= abs(total) <= tolerance * size
    return hold


@inlined
def _leaving_row(program: SmallLp, vertex: Vertex, weights: Floats, tolerance: float) -> int:
    """The row whose variable is farthest outside its bounds by Devex weights; -1 if all are inside."""
    best, row = 0.0, -1
    for i in range(len(weights)):
        j = np.uint32(vertex.basic[i])
        value = vertex.values[j]
        excess = max(program.lower[j] - value, value - program.upper[j])
        if excess > tolerance * (1.0 + abs(value)) and (row < 0 or excess * excess > best * weights[i]):
            best, row = excess * excess / weights[i], i
    return row


@inlined
def _tableau_row(matrix: Matrix, etas: Etas, leaving: int, sign: float, step: PivotSpace) -> int:
    """Write `sign` times row `leaving` of B⁻¹[W, I] to `step.row`. Return the length of its pattern, `touched`."""
    columns = len(matrix.start) - 1
    inverse = step.column
    size = 0
    for i in range(len(inverse)):
        inverse[i] = 0.0
    inverse[leaving] = sign
    product_form.solve_transposed(etas, inverse)
    for i in range(len(inverse)):
        if abs(inverse[i]) > product_form.NEGLIGIBLE:
            step.row[columns + i], step.touched[size] = inverse[i], columns + i
            size += 1
            for e in range(matrix.row_start[i], matrix.row_start[i + 1]):
                j = matrix.row_column[e]
                step.row[j] += inverse[i] * matrix.values[matrix.row_entry[e]]
                step.touched[size] = j
                size += step.marked[j] == 0
                step.marked[j] = 1
    return size


@inlined
def _ratio_test(
    program: SmallLp, vertex: Vertex, step: PivotSpace, size: int, excess: float, tolerance: float
) -> tuple:
    """Harris's test with long steps: the entering variable or -1, and how many leading `candidates` change bounds."""
    candidates = step.candidates
    count = passed = 0
    for k in range(size):
        j = step.touched[k]
        entry, side = step.row[j], vertex.status[j]
        blocks = side == BETWEEN or side == (AT_LOWER if entry > 0 else AT_UPPER)
        if blocks and abs(entry) > SMALLEST_STEP_PIVOT and program.lower[j] < program.upper[j]:
            candidates[count] = j
            count += 1
    entering = np.int64(-1)
    while passed < count:
        reach = np.inf
        end = passed
        largest = 0.0
        for k in range(passed, count):
            j = candidates[k]
            reach = min(reach, vertex.reduced[j] / step.row[j] + 0.5 * tolerance / abs(step.row[j]))
        for k in range(passed, count):
            j = candidates[k]
            if vertex.reduced[j] / step.row[j] <= reach:
                candidates[k], candidates[end] = candidates[end], j
                end += 1
                excess -= abs(step.row[j]) * (program.upper[j] - program.lower[j])
                if abs(step.row[j]) > largest:
                    largest, entering = abs(step.row[j]), np.int64(j)
        if excess <= tolerance or end in (passed, count):
            break
        passed = end
    return entering, passed


@subroutine
def _pivot(
    matrix: Matrix, program: SmallLp, vertex: Vertex, etas: Etas, step: PivotSpace, row: int, tolerance: float
) -> bool:
    """Take the variable of `row` out of the basis. False if none can enter."""
    leaving, values, column = vertex.basic[row], vertex.values, step.column
    above = values[leaving] > program.upper[leaving]
    sign, bound = (1.0, program.upper[leaving]) if above else (-1.0, program.lower[leaving])
    size = _tableau_row(matrix, etas, row, sign, step)
    entering, flips = _ratio_test(program, vertex, step, size, abs(values[leaving] - bound), tolerance)
    length = max(vertex.reduced[entering] / step.row[entering], 0.0) if entering >= 0 else 0.0
    for k in range(size):
        j = step.touched[k]
        vertex.reduced[j] -= length * step.row[j]
        step.row[j], step.marked[j] = 0.0, 0
    if entering < 0:
        return False

    for i in range(len(column)):
        column[i] = step.shift[i] = 0.0
    for k in range(flips):
        j = step.candidates[k]
        side, value = (AT_UPPER, program.upper[j]) if vertex.status[j] == AT_LOWER else (AT_LOWER, program.lower[j])
        _add_column(matrix, j, value - values[j], step.shift)
        vertex.status[j], values[j] = side, value
    if flips:
        product_form.solve(etas, step.shift)
    _add_column(matrix, entering, 1.0, column)
    product_form.solve(etas, column)
    pivot = column[row]
    direction = 1.0 if vertex.status[entering] == AT_LOWER else -1.0
    if not sign * pivot * direction > 0 and vertex.status[entering] != BETWEEN:
        return False

    move, weight = (values[leaving] - step.shift[row] - bound) / pivot, step.weights[row] / (pivot * pivot)
    end = np.int64(etas.start[etas.sizes[0]])
    for i in range(len(column)):
        if column[i] != 0.0 or step.shift[i] != 0.0:
            values[vertex.basic[i]] -= step.shift[i] + move * column[i]
            if i != row and abs(column[i]) > product_form.NEGLIGIBLE:
                step.weights[i] = max(step.weights[i], column[i] * column[i] * weight)
                etas.other[end], etas.value[end] = i, column[i]
                end += 1
    product_form.close_eta(etas, row, pivot, end)
    etas.sizes[1] += 1
    values[entering] += move
    values[leaving], vertex.status[leaving] = bound, AT_UPPER if above else AT_LOWER
    vertex.basic[row] = entering
    vertex.status[entering] = BASIC
    vertex.reduced[entering] = 0.0
    step.weights[row] = max(weight, 1.0)
    return True


@inlined
def reoptimize(
    matrix: Matrix, program: SmallLp, vertex: Vertex, etas: Etas, scratch: Scratch, step: PivotSpace, tolerance: float
) -> int:
    """From a vertex that is factored and priced, go to an optimal one. Return the number of pivots, or -1."""
    pivots, most = 0, 100 + 2 * len(vertex.basic)
    for i in range(len(step.weights)):
        step.weights[i] = 1.0
    while pivots < most:
        real = _place(matrix, program, vertex, etas, step, tolerance)
        row = _leaving_row(program, vertex, step.weights, tolerance)
        if row < 0:
            return pivots if real and _rows_hold(matrix, vertex.values, tolerance) else -1
        while row >= 0 and etas.sizes[1] < product_form.MOST_UPDATES:
            if not _pivot(matrix, program, vertex, etas, step, row, tolerance):
                return -1
            pivots += 1
            row = _leaving_row(program, vertex, step.weights, tolerance)
        if etas.sizes[1] == product_form.MOST_UPDATES or not price(matrix, program, vertex, etas, tolerance):
            for i in range(len(step.weights)):
                step.weights[i] = 1.0
            if not product_form.factor(matrix, vertex.status, vertex.basic, etas, scratch):
                return -1
            if not price(matrix, program, vertex, etas, tolerance):
                return -1
    return -1
