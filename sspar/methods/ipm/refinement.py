"""Improve a solution of the regularized system towards one of the true system."""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.compiled.kernel import kernel
from sspar.compiled.lanes import backwards, lane_max, lane_sum, lanes, maximum, splat
from sspar.methods.ipm import tuning
from sspar.methods.ipm.block import BlockLayout
from sspar.methods.ipm.kkt import KktSystem, Regularization, multiply
from sspar.methods.ipm.newton_kernels import Reductions, share_of_regularization
from sspar.methods.ipm.space import Space, Vector


class Allowance(NamedTuple):
    """The residuals that a solve may leave in the rows, and in the columns."""

    primal: float
    dual: float


class Easing(NamedTuple):
    """The factors have less regularization on those of the iterate's `unknowns` that lie beyond `reach`."""

    unknowns: Vector
    reach: float


class Accuracy(NamedTuple):
    """Largest residuals, as multiples of the allowance.

    Before refinement, what the regularization left and what rounding left, in the rows and in the columns; then all
    that is left after it.
    """

    primal_regularization: float
    dual_regularization: float
    primal_rounding: float
    dual_rounding: float
    refined: float

    @property
    def unrefined(self) -> float:
        return max(self[:4])


class Refiner:
    """Generalized conjugate residuals, preconditioned by the factors.

    Its first step is that of iterative refinement. Each step minimizes the residual, so none makes matters worse,
    even where the true system is singular.
    """

    def __init__(self, space: Space, system: KktSystem) -> None:
        self._space, self._system = space, system
        self._residual = space.vector()
        self._history: list[tuple[Vector, Vector]] = []

    def refine(self, diagonal: Vector, rhs: Vector, x: Vector, allowed: Allowance, easing: Easing) -> Accuracy:
        """Collective: improve `x` in place."""
        space, residual = self._space, self._residual
        multiply(space, x, residual, diagonal)
        shift = self._system.regularization
        square, error, *causes = space.run(_split_residual, allowed, shift, *easing, rhs, x, residual)
        squares = np.zeros(tuning.REMEMBERED_CORRECTIONS)
        for step in range(tuning.MOST_CORRECTIONS):
            if not error > 1.0:
                break
            slot = step % tuning.REMEMBERED_CORRECTIONS
            if slot == len(self._history):
                self._history.append((space.vector(), space.vector()))
            correction, image = self._history[slot]
            self._system.solve(residual, correction)
            multiply(space, correction, image, diagonal)
            for other, (earlier, its_image) in enumerate(self._history):
                if other != slot and squares[other]:
                    overlap = space.run(inner_products, allowed, its_image, image)[0] / squares[other]
                    space.run(_combine, allowed, image, 1.0, its_image, -overlap)
                    space.run(_combine, allowed, correction, 1.0, earlier, -overlap)
            along, squares[slot] = space.run(inner_products, allowed, residual, image)
            if not 0.0 < squares[slot] < np.inf:
                break
            length = float(along / squares[slot])
            space.run(_combine, allowed, x, 1.0, correction, length)
            before, (square, error) = square, space.run(_combine, allowed, residual, 1.0, image, -length)
            if square > tuning.SLOW_REFINEMENT**2 * before and step:
                break
        return Accuracy._make([*causes, error])


@kernel
def _split_residual(
    layout: BlockLayout,
    allowed: Allowance,
    shift: Regularization,
    unknowns: Floats,
    reach: float,
    rhs: Floats,
    x: Floats,
    product: Floats,
    start: int,
    stop: int,
) -> Reductions:
    """Turn `product` into the residual. Returns what `_combine` does, and the first four figures of `Accuracy`."""
    square, zero = 0.0, splat(lanes(x, 0), 0.0)
    largest = primal_shifted = dual_shifted = primal_rounded = dual_rounded = zero
    dual_unit, primal_unit = 1.0 / allowed.dual, 1.0 / allowed.primal
    for batch in backwards(start, stop):
        given, solved, residual, total = lanes(rhs, batch), lanes(x, batch), lanes(product, batch), zero
        sizes = lanes(unknowns, batch)
        for j in range(x.shape[1]):
            residual[j] = given[j] - residual[j]
            step = solved[j] * share_of_regularization(sizes[j], reach) if reach < np.inf else solved[j]
            if j < layout.columns:
                size, shifted = residual[j] * dual_unit, shift.primal * dual_unit * step
                dual_shifted = maximum(abs(shifted), dual_shifted)
                dual_rounded = maximum(abs(size - shifted), dual_rounded)
            else:
                size, shifted = residual[j] * primal_unit, shift.dual * primal_unit * step
                primal_shifted = maximum(abs(shifted), primal_shifted)
                primal_rounded = maximum(abs(size + shifted), primal_rounded)
            total += size * size
            largest = maximum(abs(size), largest)
        square += lane_sum(lanes(layout.weights, batch)[0] * total)
    causes = lane_max(primal_shifted), lane_max(dual_shifted), lane_max(primal_rounded), lane_max(dual_rounded)
    return (square,), (lane_max(largest), causes[0], causes[1], causes[2], causes[3])


@kernel
def _combine(
    layout: BlockLayout, allowed: Allowance, x: Floats, keep: float, y: Floats, add: float, start: int, stop: int
) -> Reductions:
    """x = keep · x + add · y. Returns the square of the result and its largest entry, in units of the allowance."""
    square, largest = 0.0, splat(lanes(x, 0), 0.0)
    dual_unit, primal_unit = 1.0 / allowed.dual, 1.0 / allowed.primal
    for batch in range(start, stop):
        target, source = lanes(x, batch), lanes(y, batch)
        total = splat(lanes(x, 0), 0.0)
        for j in range(x.shape[1]):
            target[j] = keep * target[j] + add * source[j]
            size = abs(target[j]) * (dual_unit if j < layout.columns else primal_unit)
            total += size * size
            largest = maximum(size, largest)
        square += lane_sum(lanes(layout.weights, batch)[0] * total)
    return (square,), (lane_max(largest),)


@kernel
def inner_products(layout: BlockLayout, allowed: Allowance, x: Floats, y: Floats, start: int, stop: int) -> Reductions:
    """x · y and y · y, in units of the allowance."""
    mixed = square = 0.0
    dual_unit, primal_unit = 1.0 / allowed.dual**2, 1.0 / allowed.primal**2
    for batch in range(start, stop):
        left, right = lanes(x, batch), lanes(y, batch)
        mixed_sum = square_sum = splat(left, 0.0)
        for j in range(x.shape[1]):
            scaled = right[j] * (dual_unit if j < layout.columns else primal_unit)
            mixed_sum += left[j] * scaled
            square_sum += right[j] * scaled
        mixed += lane_sum(lanes(layout.weights, batch)[0] * mixed_sum)
        square += lane_sum(lanes(layout.weights, batch)[0] * square_sum)
    return (mixed, square), ()
