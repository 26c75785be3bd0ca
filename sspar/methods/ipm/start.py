"""Starting points: cold, and from the solution of a similar problem."""

import numpy as np

from sspar.arrays import Floats
from sspar.compiled.kernel import kernel
from sspar.compiled.lanes import lane_sum, lanes, maximum, minimum, splat, square_root, to_batches, where
from sspar.linalg.dense.interface import FactorizationError
from sspar.methods.ipm.block import Layout
from sspar.methods.ipm.kkt import Regularization, multiply
from sspar.methods.ipm.newton import Newton, nodes_of
from sspar.methods.ipm.newton_kernels import Aim, Move, Point, Reductions, bounds_of, entry
from sspar.methods.ipm.space import Vector
from sspar.problem.solution import WarmStart

# All of these are in the units of the scaled problem, whose typical bound and cost are one.
# A bound this far away is left out of the averages.
_FAR = 1e4
_LEAST_DISTANCE = 0.1
# No product of a slack and its multiplier starts more than this many times above the least.
_SPREAD = 1e3
_FIRST_REGULARIZATION = Regularization(1e-6, 1e-6)
# Best in rolling dispatch, where the guess is close, and in new samples of storm, ssn and 20term, where it is not.
_GAP_SMOOTHING, _RESIDUAL_SMOOTHING, _LEAST_SMOOTHING, _MOST_SMOOTHING = 50.0, 5e-3, 1e-7, 10.0


def cold_start(newton: Newton, distance: float = 1.0) -> bool:
    """After Mehrotra: the nearest points that satisfy the primal and the dual equations, moved inside the bounds.

    Slacks and multipliers are raised to `distance` times their root mean square. Mehrotra's shift by the worst
    violation would let a single scenario push all the others away. False if even this system cannot be factored.
    """
    space = newton.space
    for point in newton.point:
        point.nodes.fill(0.0)
    space.run(_unit_barrier, newton.point, _clipped_products(newton))
    newton.measure()
    try:
        newton.factor(_FIRST_REGULARIZATION)
    except FactorizationError:
        return False
    primal = newton.direction(Aim(dual=0.0))
    dual = newton.direction(Aim(primal=0.0), primal)
    newton.advance(primal, Move(1.0, 0.0))
    newton.advance(dual, Move(0.0, 1.0))
    number, *squares = space.run(_squares, newton.point)
    slack, multiplier = (distance * max(np.sqrt(square / (number or 1.0)), _LEAST_DISTANCE) for square in squares)
    space.run(_move_inside, newton.point, float(slack), float(multiplier))
    return True


def warm_start(newton: Newton, guess: WarmStart) -> None:
    """Start from the guess, smoothed so that every slack times its multiplier is the same: more for a worse guess."""
    space = newton.space
    parts = (guess.first_values, guess.first_duals), (guess.second_values, guess.second_duals)
    for block, point, (values, duals) in zip(space.blocks, newton.point, parts, strict=True):
        nodes = np.broadcast_to(np.concatenate([values, -duals], axis=-1), (block.count, block.nodes))
        point.nodes[:] = to_batches(nodes, block.matrices.width)
    space.run(_smooth, newton.point, _clipped_products(newton), _LEAST_SMOOTHING)
    at = newton.measure()
    gap = abs(at.objective - at.dual_objective) / (at.bounds or 1.0)
    # The gap's terms may cancel, so the residuals have a say too.
    misfit = max(at.primal_residual, at.dual_residual)
    mu = min(max(_GAP_SMOOTHING * gap, _RESIDUAL_SMOOTHING * misfit**2, _LEAST_SMOOTHING), _MOST_SMOOTHING)
    space.run(_smooth, newton.point, _clipped_products(newton), mu)


def _clipped_products(newton: Newton) -> Vector:
    """Move the columns within their bounds. Return the rows' activities and the columns' gradients less their costs."""
    products = newton.spare_vector
    newton.space.run(_clip_columns, newton.point)
    multiply(newton.space, nodes_of(newton.point), products)
    return products


@kernel
def _clip_columns(layout: Layout, point: Point, start: int, stop: int) -> None:
    for batch in range(start, stop):
        u, limits, pins = (
            lanes(point.nodes, batch),
            lanes(layout.limit.varying, batch),
            lanes(layout.pin.varying, batch),
        )
        for node in range(layout.columns):
            for k in bounds_of(layout, node):
                u[node] = layout.sign[k] * maximum(layout.sign[k] * u[node], entry(layout.limit, limits, k))
            pin = entry(layout.pin, pins, node)
            u[node] = where(pin == pin, pin, u[node])


@kernel
def _unit_barrier(layout: Layout, point: Point, products: Floats, start: int, stop: int) -> None:
    """Give each near bound the weight z / t = 1, which makes Newton's step a projection. Far bounds weigh less."""
    for batch in range(start, stop):
        u, t, z = lanes(point.nodes, batch), lanes(point.slack, batch), lanes(point.multiplier, batch)
        limits, activity = lanes(layout.limit.varying, batch), lanes(products, batch)
        for node in range(point.nodes.shape[1]):
            value = u[node] if node < layout.columns else activity[node]
            for k in bounds_of(layout, node):
                limit = entry(layout.limit, limits, k)
                t[k] = where(limit > -np.inf, maximum(layout.sign[k] * value - limit, 1e-3), 1.0)
                z[k] = where(limit > -np.inf, minimum(t[k], _FAR / t[k]), 0.0)


@kernel
def _squares(layout: Layout, point: Point, start: int, stop: int) -> Reductions:
    """Sums over the near bounds: their number, their slacks squared and their multipliers squared."""
    number = slack = multiplier = splat(lanes(point.nodes, 0), 0.0)
    for batch in range(start, stop):
        t, z, limits = lanes(point.slack, batch), lanes(point.multiplier, batch), lanes(layout.limit.varying, batch)
        for k in range(point.slack.shape[1]):
            weight = where(entry(layout.limit, limits, k) > -np.inf, lanes(layout.weights, batch)[0], 0.0)
            weight = where(t[k] < _FAR, weight, 0.0)
            number += weight
            slack += weight * t[k] * t[k]
            multiplier += weight * z[k] * z[k]
    return (lane_sum(number), lane_sum(slack), lane_sum(multiplier)), ()


@kernel
def _move_inside(layout: Layout, point: Point, slack: float, multiplier: float, start: int, stop: int) -> None:
    for batch in range(start, stop):
        t, z, limits = lanes(point.slack, batch), lanes(point.multiplier, batch), lanes(layout.limit.varying, batch)
        for k in range(point.slack.shape[1]):
            exists = entry(layout.limit, limits, k) > -np.inf
            t[k] = where(exists, maximum(t[k], slack), 1.0)
            z[k] = where(exists, minimum(maximum(z[k], multiplier), _SPREAD * slack * multiplier / t[k]), 0.0)


@kernel
def _smooth(layout: Layout, point: Point, products: Floats, mu: float, start: int, stop: int) -> None:
    """Find t and z with t · z = mu whose difference is that of the guess's slack and multiplier."""
    for batch in range(start, stop):
        u, t, z = lanes(point.nodes, batch), lanes(point.slack, batch), lanes(point.multiplier, batch)
        limits, product = lanes(layout.limit.varying, batch), lanes(products, batch)
        costs, share = lanes(layout.cost.varying, batch), lanes(layout.share, batch)[0]
        for node in range(point.nodes.shape[1]):
            if node < layout.columns:
                value, gradient = u[node], share * entry(layout.cost, costs, node) + product[node]
            else:
                value, gradient = product[node], -u[node]
            for k in bounds_of(layout, node):
                limit, sign = entry(layout.limit, limits, k), layout.sign[k]
                lead = maximum(sign * value - limit, 0.0) - maximum(sign * gradient, 0.0)
                larger = (abs(lead) + square_root(lead * lead + 4 * mu)) / 2
                t[k] = where(limit > -np.inf, where(lead > 0.0, larger, mu / larger), 1.0)
                z[k] = where(limit > -np.inf, mu / t[k], 0.0)
