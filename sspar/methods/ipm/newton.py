"""The iterate, and the operations that the interior-point algorithm is written in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sspar.methods.ipm import newton_kernels as kernels
from sspar.methods.ipm.block import Block
from sspar.methods.ipm.kkt import KktSystem, Regularization, multiply
from sspar.methods.ipm.newton_kernels import Linearization, Point, StepLengths, Target
from sspar.methods.ipm.refinement import Accuracy, Allowance, Easing, Refiner, inner_products
from sspar.methods.ipm.space import Pair, Space, Vector


class IterateMeasures(NamedTuple):
    """An iterate of the scaled problem. Residuals and sizes are the largest over all scenarios."""

    objective: float
    dual_objective: float
    complementarity: float
    bounds: float
    primal_residual: float
    dual_residual: float
    primal_size: float
    dual_size: float

    @property
    def mu(self) -> float:
        return self.complementarity / self.bounds if self.bounds else 0.0

    @property
    def primal(self) -> float:
        return self.primal_residual / (1.0 + self.primal_size)

    @property
    def dual(self) -> float:
        return self.dual_residual / (1.0 + self.dual_size)


@dataclass
class Direction:
    """A direction with the longest steps that keep it interior, and the terms of Σ t · z along it.

    `accuracy` tells how well it was solved for, if that was measured.
    """

    point: Pair[Point]
    primal_reach: float
    dual_reach: float
    slopes: list[float]
    accuracy: Accuracy | None

    @property
    def steps(self) -> tuple[float, float]:
        return min(self.primal_reach, 1.0), min(self.dual_reach, 1.0)

    def change_of_complementarity(self, primal: float, dual: float) -> float:
        return primal * self.slopes[0] + dual * self.slopes[1] + primal * dual * self.slopes[2]


class Newton:
    """Every method is collective."""

    def __init__(self, space: Space, system: KktSystem) -> None:
        self.space, self.system = space, system
        self.point = space.each(_new_point)
        self._state = space.each(lambda b: Linearization(b.matrices.vector(), b.bound_vector(), b.matrices.vector()))
        self._directions = [space.each(_new_point), space.each(_new_point)]
        self.previous_unknowns = unknowns_of(self.point)
        self._rhs = space.vector()
        self._residual = Pair(self._state.first.residual, self._state.second.residual)
        self._diagonal = Pair(self._state.first.diagonal, self._state.second.diagonal)
        self._reach = np.inf
        self.refiner = Refiner(space, self.system)
        first, second = space.blocks
        offset, curved = space.comm.sum(np.array([second.offset, len(second.hessian.rows)])).tolist()
        self._offset = first.offset + offset
        self.is_quadratic = bool(curved or len(first.hessian.rows))

    @property
    def spare_vector(self) -> Vector:
        """A vector that is free until the next call of another method."""
        return self._rhs

    def measure(self) -> IterateMeasures:
        """Linearize at the current point."""
        multiply(self.space, unknowns_of(self.point), self._residual)
        objective, dual_objective, *rest = self.space.run(kernels.linearize, self.point, self._state)
        curvature = self._curvature() if self.is_quadratic else 0.0
        return IterateMeasures(self._offset + objective + curvature, self._offset + dual_objective - curvature, *rest)

    def factor(self, regularization: Regularization, reach: float = np.inf) -> None:
        """Values and duals beyond `reach` get less of the regularization."""
        diagonal, self._reach = self._diagonal, reach
        if reach < np.inf:
            shift, diagonal = tuple(regularization), self._rhs
            self.space.run(kernels.ease_regularization, unknowns_of(self.point), reach, shift, self._diagonal, diagonal)
        self.system.factor(diagonal, regularization)

    def affine_direction(self) -> Direction:
        """Mehrotra's predictor, towards zero complementarity."""
        return self.direction(Target(product=1.0))

    def combined_direction(self, affine: Direction, sigma_mu: float, allowed: Allowance | None = None) -> Direction:
        """Towards the point σμ of the central path, corrected for the second-order term of `affine`."""
        return self.direction(Target(centre=sigma_mu, product=1.0, second_order=1.0), affine, allowed)

    def direction(
        self, target: Target, earlier: Direction | None = None, allowed: Allowance | None = None
    ) -> Direction:
        """The direction for `target`, refined to `allowed` if that is given.

        `earlier` stays valid; any other direction is overwritten.
        """
        previous = earlier.point if earlier else self._directions[1]
        point = self._directions[previous is self._directions[0]]
        self.space.run(kernels.right_hand_side, self.point, self._state, target, previous, point, self._rhs)
        self.system.solve(self._rhs, unknowns_of(point))
        easing = Easing(unknowns_of(self.point), self._reach)
        accuracy = allowed and self.refiner.refine(self._diagonal, self._rhs, unknowns_of(point), allowed, easing)
        *slopes, primal_rate, dual_rate = self.space.run(
            kernels.complete_direction, self.point, self._state, target, self._rhs, point
        )
        if self.is_quadratic:
            # Q carries the primal step into the dual residual, which falls only if both steps are the same.
            primal_rate = dual_rate = max(primal_rate, dual_rate)
        primal_reach, dual_reach = (1.0 / rate if rate > 0 else np.inf for rate in (primal_rate, dual_rate))
        return Direction(point, primal_reach, dual_reach, slopes, accuracy)

    def advance(self, direction: Direction, lengths: StepLengths) -> None:
        """Until the next direction is found, `previous_unknowns` are those of the point before."""
        self.space.run(kernels.advance, self.point, direction.point, lengths)
        self.previous_unknowns, spent = unknowns_of(self.point), direction.point
        self.point = _with_unknowns(self.point, unknowns_of(spent))
        spare = _with_unknowns(spent, self.previous_unknowns)
        self._directions = [spare if point is spent else point for point in self._directions]

    def _curvature(self) -> float:
        """½ yᵀQy, summed with the weights."""
        values = unknowns_of(self.point)
        with self.space.timers.phase("scenarios.multiply"):
            for block, x, out in zip(self.space.blocks, values, self._rhs, strict=True):
                block.hessian.multiply(self.space.pool, x, np.zeros(0), out)
        return self.space.run(inner_products, Allowance(1.0, 1.0), values, self._rhs)[0] / 2


def _new_point(block: Block) -> Point:
    return Point(block.matrices.vector(), block.bound_vector(), block.bound_vector())


def _with_unknowns(point: Pair[Point], unknowns: Vector) -> Pair[Point]:
    return Pair(point.first._replace(unknowns=unknowns.first), point.second._replace(unknowns=unknowns.second))


def unknowns_of(pair: Pair[Point]) -> Vector:
    return Pair(pair.first.unknowns, pair.second.unknowns)
