"""Starting points: cold, and from the solution of a similar problem."""

import numpy as np

from sspar.arrays import Floats
from sspar.compiled.kernel import kernel
from sspar.compiled.lanes import lane_sum, lanes, maximum, minimum, splat, square_root, to_batches, where
from sspar.methods.ipm import tuning
from sspar.methods.ipm.block import BlockLayout
from sspar.methods.ipm.kkt import Regularization, multiply
from sspar.methods.ipm.newton import Newton, unknowns_of
from sspar.methods.ipm.newton_kernels import Point, Reductions, StepLengths, Target, bounds_of, entry
from sspar.methods.ipm.space import Vector
from sspar.problem.solution import WarmStart


def cold_start(newton: Newton, distance: float = 1.0) -> None:
    """After Mehrotra: the nearest points that satisfy the primal and the dual equations, moved inside the bounds.

    Slacks and multipliers are raised to `distance` times their root mean square. Mehrotra's shift by the worst
    violation would let a single scenario push all the others away. May raise FactorizationError.
    """
    space = newton.space
    for point in newton.point:
        point.unknowns.fill(0.0)
    space.run(_unit_barrier, newton.point, _clipped_products(newton))
    newton.measure()
    newton.factor(Regularization(tuning.START_REGULARIZATION, tuning.START_REGULARIZATION))
    primal = newton.direction(Target(dual=0.0))
    dual = newton.direction(Target(primal=0.0), primal)
    newton.advance(primal, StepLengths(1.0, 0.0))
    newton.advance(dual, StepLengths(0.0, 1.0))
    number, *squares = space.run(_squares, newton.point)
    slack, multiplier = (distance * max(np.sqrt(square / (number or 1.0)), tuning.LEAST_DISTANCE) for square in squares)
    space.run(_move_inside, newton.point, float(slack), float(multiplier))


def warm_start(newton: Newton, guess: WarmStart) -> None:
    """Start from the guess, smoothed so that every slack times its multiplier is the same: more for a worse guess."""
    space = newton.space
    parts = (guess.first_values, guess.first_duals), (guess.second_values, guess.second_duals)
    for block, point, (values, duals) in zip(space.blocks, newton.point, parts, strict=True):
        unknowns = np.broadcast_to(np.concatenate([values, -duals], axis=-1), (block.count, block.variables))
        point.unknowns[:] = to_batches(unknowns, block.matrices.width)
    space.run(_smooth, newton.point, _clipped_products(newton), tuning.LEAST_SMOOTHING)
    at = newton.measure()
    gap = abs(at.objective - at.dual_objective) / (at.bounds or 1.0)
    # The gap's terms may cancel, so the residuals have a say too.
    misfit = max(at.primal_residual, at.dual_residual)
    mu = max(tuning.GAP_SMOOTHING * gap, tuning.RESIDUAL_SMOOTHING * misfit**2)
    mu = min(max(mu, tuning.LEAST_SMOOTHING), tuning.MOST_SMOOTHING)
    space.run(_smooth, newton.point, _clipped_products(newton), mu)


def _clipped_products(newton: Newton) -> Vector:
    """Move the columns within their bounds. Return the rows' activities and the columns' gradients less their costs."""
    products = newton.spare_vector
    newton.space.run(_clip_columns, newton.point)
    multiply(newton.space, unknowns_of(newton.point), products)
    return products


@kernel
def _clip_columns(layout: BlockLayout, point: Point, start: int, stop: int) -> None:
    for batch in range(start, stop):
        u = lanes(point.unknowns, batch)
        limits, pins = lanes(layout.limit.varying, batch), lanes(layout.pin.varying, batch)
        for j in range(layout.columns):
            for k in bounds_of(layout, j):
                u[j] = layout.sign[k] * maximum(layout.sign[k] * u[j], entry(layout.limit, limits, k))
            pin = entry(layout.pin, pins, j)
            u[j] = where(pin == pin, pin, u[j])


@kernel
def _unit_barrier(layout: BlockLayout, point: Point, products: Floats, start: int, stop: int) -> None:
    """Give each near bound the weight z / t = 1, which makes Newton's step a projection. Far bounds weigh less."""
    for batch in range(start, stop):
        u, t, z = lanes(point.unknowns, batch), lanes(point.slack, batch), lanes(point.multiplier, batch)
        limits, activity = lanes(layout.limit.varying, batch), lanes(products, batch)
        for j in range(point.unknowns.shape[1]):
            value = u[j] if j < layout.columns else activity[j]
            for k in bounds_of(layout, j):
                limit = entry(layout.limit, limits, k)
                t[k] = where(limit > -np.inf, maximum(layout.sign[k] * value - limit, 1e-3), 1.0)
                z[k] = where(limit > -np.inf, layout.emphasis[k] * minimum(t[k], tuning.FAR_BOUND / t[k]), 0.0)


@kernel
def _squares(layout: BlockLayout, point: Point, start: int, stop: int) -> Reductions:
    """Sums over the near bounds: their number, their slacks squared and their multipliers squared."""
    number = slack = multiplier = splat(lanes(point.unknowns, 0), 0.0)
    for batch in range(start, stop):
        t, z, limits = lanes(point.slack, batch), lanes(point.multiplier, batch), lanes(layout.limit.varying, batch)
        for k in range(point.slack.shape[1]):
            weight = where(entry(layout.limit, limits, k) > -np.inf, lanes(layout.weights, batch)[0], 0.0)
            weight = where(t[k] < tuning.FAR_BOUND, weight, 0.0)
            number += weight * layout.emphasis[k]
            slack += weight * layout.emphasis[k] * t[k] * t[k]
            multiplier += weight / layout.emphasis[k] * z[k] * z[k]
    return (lane_sum(number), lane_sum(slack), lane_sum(multiplier)), ()


@kernel
def _move_inside(layout: BlockLayout, point: Point, slack: float, multiplier: float, start: int, stop: int) -> None:
    for batch in range(start, stop):
        t, z, limits = lanes(point.slack, batch), lanes(point.multiplier, batch), lanes(layout.limit.varying, batch)
        for k in range(point.slack.shape[1]):
            exists = entry(layout.limit, limits, k) > -np.inf
            t[k] = where(exists, maximum(t[k], slack), 1.0)
            most, emphasis = tuning.START_SPREAD * slack * multiplier / t[k], layout.emphasis[k]
            z[k] = where(exists, minimum(maximum(z[k], emphasis * multiplier), emphasis * most), 0.0)


@kernel
def _smooth(layout: BlockLayout, point: Point, products: Floats, mu: float, start: int, stop: int) -> None:
    """Find t and z with t · z = mu whose difference is that of the guess's slack and multiplier."""
    for batch in range(start, stop):
        u, t, z = lanes(point.unknowns, batch), lanes(point.slack, batch), lanes(point.multiplier, batch)
        limits, product = lanes(layout.limit.varying, batch), lanes(products, batch)
        costs, share = lanes(layout.cost.varying, batch), lanes(layout.share, batch)[0]
        for j in range(point.unknowns.shape[1]):
            if j < layout.columns:
                value, gradient = u[j], share * entry(layout.cost, costs, j) + product[j]
            else:
                value, gradient = product[j], -u[j]
            for k in bounds_of(layout, j):
                limit, sign = entry(layout.limit, limits, k), layout.sign[k]
                lead = maximum(sign * value - limit, 0.0) - maximum(sign * gradient, 0.0) / layout.emphasis[k]
                larger = (abs(lead) + square_root(lead * lead + 4 * mu)) / 2
                t[k] = where(limit > -np.inf, where(lead > 0.0, larger, mu / larger), 1.0)
                z[k] = where(limit > -np.inf, layout.emphasis[k] * mu / t[k], 0.0)
