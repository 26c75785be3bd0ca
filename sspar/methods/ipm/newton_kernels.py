"""The vector work of an iteration, fused into a few passes over the batches `start : stop` of a block.

With v a variable's value, each bound has a slack t = sign · v − limit and a multiplier z. A column's optimality
condition is c + Qy + Wᵀμ = Σ sign · z, where −μ are the rows' duals; that of a row with bounds is −μ = Σ sign · z.
Newton's equations, with the bounds eliminated and Θ = Σ z / t, are

    [ Q + Θ    Wᵀ  ] [dy]   [ h − r                              ]
    [ W      −1/Θ  ] [dμ] = [ (h − r) / Θ,  or r for an equality ],      h = Σ sign · (change − z · r_bound) / t,

where r are the residuals and `change` is what is wanted of each product t · z. A scenario that lacks a bound keeps
t = 1 and z = 0 there. Kernels return weighted sums, then maxima.
"""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.compiled.kernel import inlined, kernel
from sspar.compiled.lanes import (
    Lanes,
    Pointer,
    backwards,
    lane_max,
    lane_sum,
    lanes,
    maximum,
    minimum,
    splat,
    stream,
    where,
)
from sspar.methods.ipm.block import SHARED, BlockLayout, SharedOrVarying

# The diagonal of a fixed column or a free row: large enough that its step vanishes beside any other.
IMMOVABLE = 1e40
# With less of the regularization left, its sum with the eased diagonal could have the wrong sign.
_LEAST_SHARE = 1e-12

Reductions = tuple[tuple[float, ...], tuple[float, ...]]


class Point(NamedTuple):
    """An iterate or a direction: y and μ by variable, t and z by bound."""

    unknowns: Floats
    slack: Floats
    multiplier: Floats


class Linearization(NamedTuple):
    """Residuals by variable and by bound, and the diagonal of Newton's matrix."""

    residual: Floats
    bounds: Floats
    diagonal: Floats


class Target(NamedTuple):
    """What a direction should achieve: to remove these shares of the residuals, and to change each product t · z by

        centre − product · t z − second_order · dt dz + linear · (z dt + t dz),

    where (dt, dz) is an earlier direction. If `high` is positive, the products that steps of `primal_step` and
    `dual_step` along that direction would give are also pushed into the range from `low` to `high`.
    """

    primal: float = 1.0
    dual: float = 1.0
    centre: float = 0.0
    product: float = 0.0
    second_order: float = 0.0
    linear: float = 0.0
    primal_step: float = 0.0
    dual_step: float = 0.0
    low: float = 0.0
    high: float = 0.0


class StepLengths(NamedTuple):
    """A primal and a dual step.

    If `kept` is positive they may overshoot: each slack and multiplier then keeps that share of its value, and each
    product at least `least_product`. What is held back shows as a residual, which later steps remove.
    """

    primal: float
    dual: float
    kept: float = 0.0
    least_product: float = 0.0


@inlined
def entry(table: SharedOrVarying, varying: Pointer, index: int) -> Lanes:
    slot = table.slot[index]
    return splat(varying, table.shared[index]) if slot == SHARED else varying[slot]


@inlined
def bounds_of(layout: BlockLayout, j: int) -> range:
    return range(np.uint64(layout.bound_start[j]), np.uint64(layout.bound_start[j + 1]))


@kernel
def linearize(layout: BlockLayout, point: Point, out: Linearization, start: int, stop: int) -> Reductions:
    """Fill `out`, whose `residual` holds the matrix without its diagonal times `point.unknowns` on entry.

    Sums: the linear parts of the primal and the dual objective, t · z, and the number of bounds.
    Maxima: the primal and the dual residual, and the size of the primal and the dual terms.
    """
    objective = dual_objective = products = bounds = 0.0
    zero = splat(lanes(out.residual, 0), 0.0)
    primal_error = dual_error = primal_size = dual_size = zero
    for batch in backwards(start, stop):
        u, t, z = lanes(point.unknowns, batch), lanes(point.slack, batch), lanes(point.multiplier, batch)
        residual, misfit, diagonal = lanes(out.residual, batch), lanes(out.bounds, batch), lanes(out.diagonal, batch)
        limits, pins = lanes(layout.limit.varying, batch), lanes(layout.pin.varying, batch)
        costs, share = lanes(layout.cost.varying, batch), lanes(layout.share, batch)[0]
        primal_sum = dual_sum = product_sum = present = zero
        for j in range(out.residual.shape[1]):
            is_column = j < layout.columns
            if is_column:
                cost = share * entry(layout.cost, costs, j)
                value, gradient = u[j], cost + residual[j]
                primal_sum += cost * value
            else:
                value, gradient = residual[j], -u[j]
            unbalanced, theta = gradient, zero
            for k in bounds_of(layout, j):
                exists, limit = z[k] > 0.0, entry(layout.limit, limits, k)
                excess = where(exists, layout.sign[k] * value - limit - t[k], 0.0)
                stream(misfit + k, excess)
                # A far bound's slack is large, and so is its rounding error.
                primal_error = maximum(abs(excess) - 1e-15 * t[k], primal_error)
                unbalanced -= layout.sign[k] * z[k]
                theta += z[k] / t[k]
                dual_sum += where(exists, limit * z[k], 0.0)
                product_sum += t[k] * z[k]
                present += where(exists, layout.emphasis[k], 0.0)
            pin = entry(layout.pin, pins, j)
            pinned = pin == pin
            dual_sum += where(pinned, gradient * pin, 0.0)
            unbalanced = where(pinned, 0.0, unbalanced)
            dual_error = maximum(abs(unbalanced), dual_error)
            primal_size, dual_size = maximum(abs(value), primal_size), maximum(abs(gradient), dual_size)
            if is_column:
                residual[j] = unbalanced
                stream(diagonal + j, where(pinned, IMMOVABLE, theta))
            else:
                violation = where(pinned, pin - value, 0.0)
                primal_error = maximum(abs(violation), primal_error)
                residual[j] = unbalanced + violation
                stream(diagonal + j, where(pinned, 0.0, -1.0 / maximum(theta, 1.0 / IMMOVABLE)))
        weight = lanes(layout.weights, batch)[0]
        objective += lane_sum(weight * primal_sum)
        dual_objective += lane_sum(weight * dual_sum)
        products += lane_sum(weight * product_sum)
        bounds += lane_sum(weight * present)
    maxima = lane_max(primal_error), lane_max(dual_error), lane_max(primal_size), lane_max(dual_size)
    return (objective, dual_objective, products, bounds), maxima


@inlined
def share_of_regularization(unknown: Lanes, reach: float) -> Lanes:
    """Regularization brakes a step in absolute terms. Beyond `reach`, this share of it brakes in relative terms."""
    return reach * reach / maximum(unknown * unknown, reach * reach)


@kernel
def ease_regularization(
    layout: BlockLayout,
    unknowns: Floats,
    reach: float,
    shift: tuple[float, float],
    diagonal: Floats,
    out: Floats,
    start: int,
    stop: int,
) -> None:
    """`out` is `diagonal` less the part of the regularization that is not wanted: `shift` on the columns and rows."""
    for batch in range(start, stop):
        u, given, eased = lanes(unknowns, batch), lanes(diagonal, batch), lanes(out, batch)
        for j in range(out.shape[1]):
            added = shift[0] if j < layout.columns else -shift[1]
            eased[j] = given[j] - added * (1.0 - maximum(share_of_regularization(u[j], reach), _LEAST_SHARE))


@kernel
def right_hand_side(
    layout: BlockLayout,
    point: Point,
    state: Linearization,
    target: Target,
    earlier: Point,
    direction: Point,
    rhs: Floats,
    start: int,
    stop: int,
) -> None:
    """Write Newton's right-hand side to `rhs`, and each bound's wanted change to `direction.multiplier`.

    `direction` may be `earlier`.
    """
    corrects = target.second_order != 0.0 or target.linear != 0.0
    for batch in backwards(start, stop):
        t, z, wanted = lanes(point.slack, batch), lanes(point.multiplier, batch), lanes(direction.multiplier, batch)
        dt, dz, out = lanes(earlier.slack, batch), lanes(earlier.multiplier, batch), lanes(rhs, batch)
        residual, misfit = lanes(state.residual, batch), lanes(state.bounds, batch)
        diagonal = lanes(state.diagonal, batch)
        for j in range(rhs.shape[1]):
            value = -target.dual * residual[j]
            for k in bounds_of(layout, j):
                emphasis = layout.emphasis[k]
                change = emphasis * target.centre - target.product * t[k] * z[k]
                if corrects:
                    change += target.linear * (z[k] * dt[k] + t[k] * dz[k]) - target.second_order * dt[k] * dz[k]
                if target.high > 0.0:
                    trial = (t[k] + target.primal_step * dt[k]) * (z[k] + target.dual_step * dz[k])
                    low, high = emphasis * target.low, emphasis * target.high
                    change += maximum(minimum(maximum(trial, low), high) - trial, -high)
                change = where(z[k] > 0.0, change, 0.0)
                stream(wanted + k, change)
                value += layout.sign[k] * (change - target.primal * z[k] * misfit[k]) / t[k]
            if j >= layout.columns:
                value = where(diagonal[j] == 0.0, target.primal * residual[j], -value * diagonal[j])
            stream(out + j, value)


@kernel
def complete_direction(
    layout: BlockLayout,
    point: Point,
    state: Linearization,
    target: Target,
    rhs: Floats,
    direction: Point,
    start: int,
    stop: int,
) -> Reductions:
    """Given the solution in `direction.unknowns`, find the steps of the slacks and multipliers.

    A row's change of activity comes from its dual's step, which leaves any error of the solve in the row's own
    residual; taken from W dy, the error would be magnified by z / t.
    Sums: z · dt, t · dz and dt · dz. Maxima: the inverse of the longest primal and of the longest dual step.
    """
    primal_slope = dual_slope = curvature = 0.0
    zero = splat(lanes(rhs, 0), 0.0)
    primal_rate = dual_rate = zero
    for batch in range(start, stop):
        t, z, du = lanes(point.slack, batch), lanes(point.multiplier, batch), lanes(direction.unknowns, batch)
        dt, dz, given = lanes(direction.slack, batch), lanes(direction.multiplier, batch), lanes(rhs, batch)
        misfit, diagonal = lanes(state.bounds, batch), lanes(state.diagonal, batch)
        primal_sum = dual_sum = second_sum = zero
        for j in range(rhs.shape[1]):
            for k in bounds_of(layout, j):
                moved = du[j] if j < layout.columns else given[j] - diagonal[j] * du[j]
                slack_step = where(z[k] > 0.0, layout.sign[k] * moved + target.primal * misfit[k], 0.0)
                inverse, remainder = 1.0 / t[k], dz[k] - z[k] * slack_step
                multiplier_step = remainder * inverse
                stream(dt + k, slack_step)
                dz[k] = multiplier_step
                primal_rate = maximum(-slack_step * inverse, primal_rate)
                dual_rate = maximum(-multiplier_step / z[k], dual_rate)  # 0 / 0 loses the comparison
                primal_sum += z[k] * slack_step
                dual_sum += remainder
                second_sum += slack_step * multiplier_step
        weight = lanes(layout.weights, batch)[0]
        primal_slope += lane_sum(weight * primal_sum)
        dual_slope += lane_sum(weight * dual_sum)
        curvature += lane_sum(weight * second_sum)
    return (primal_slope, dual_slope, curvature), (lane_max(primal_rate), lane_max(dual_rate))


@kernel
def advance(layout: BlockLayout, point: Point, direction: Point, lengths: StepLengths, start: int, stop: int) -> None:
    """The new unknowns go to `direction.unknowns`, which leaves the old ones at hand for nothing."""
    primal, dual, kept, least_product = lengths
    for batch in backwards(start, stop):
        u, t, z = lanes(point.unknowns, batch), lanes(point.slack, batch), lanes(point.multiplier, batch)
        du, dt, dz = lanes(direction.unknowns, batch), lanes(direction.slack, batch), lanes(direction.multiplier, batch)
        for j in range(point.unknowns.shape[1]):
            du[j] = u[j] + (primal if j < layout.columns else dual) * du[j]
        for k in range(point.slack.shape[1]):
            slack, multiplier = t[k] + primal * dt[k], z[k] + dual * dz[k]
            if kept > 0.0:
                slack, multiplier = maximum(slack, kept * t[k]), maximum(multiplier, kept * z[k])
                lift = where(z[k] > 0.0, maximum(layout.emphasis[k] * least_product / (slack * multiplier), 1.0), 1.0)
                slack_fell_more = slack * z[k] < multiplier * t[k]
                slack *= where(slack_fell_more, lift, 1.0)
                multiplier *= where(slack_fell_more, 1.0, lift)
            t[k], z[k] = slack, multiplier
