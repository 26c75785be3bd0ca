"""Mehrotra's predictor-corrector step, with Gondzio's centrality correctors."""

from typing import NamedTuple

from sspar.methods.ipm.kkt import Regularization
from sspar.methods.ipm.newton import Direction, Measures, Newton
from sspar.methods.ipm.newton_kernels import Aim
from sspar.methods.ipm.refinement import Allowance

# With many scenarios the predictor is nearly always cut short by one of them, and Mehrotra's rule alone would then
# ask for pure centring.
_MOST_CENTRING, _LEAST_CENTRING = 0.2, 1e-6
# A corrector aims at a step of STRETCH · step + REACH, and pushes products to within this factor of their target.
_STRETCH, _REACH, _NEIGHBOURHOOD = 1.5, 0.2, 5.0
# Another corrector is tried if the last gained this share of what it aimed for.
_WORTHWHILE_GAIN = 0.1
# A step goes this share of the way to the boundary: the first figure if it is short, nearly all if it is full.
_SHORT_FRACTION, _FULL_FRACTION = 0.9, 0.9995
# A solve's error may be this share of the residual that it removes, of the gap, or of the tolerance.
_OF_RESIDUAL, _OF_GAP, _OF_TOLERANCE = 0.1, 1e-3, 1e-2


class Strategy(NamedTuple):
    """How boldly an attempt proceeds.

    It gives up after `patience` iterations without progress, or when its iterate has grown `divergence` times over.
    """

    regularization: float
    start_distance: float
    patience: int
    divergence: float


# Too little regularization shows as rounding error, too much as slow refinement: the later attempts cover both.
STRATEGIES = (Strategy(1e-10, 1.0, 12, 1e9), Strategy(1e-8, 1e2, 30, 1e15), Strategy(1e-13, 1e4, 30, 1e20))


class Step(NamedTuple):
    primal: float
    dual: float
    correctors: int


class Stepper:
    def __init__(self, newton: Newton, tolerance: float, strategy: Strategy) -> None:
        self._newton, self._tolerance = newton, tolerance
        self._regularization = Regularization(strategy.regularization, strategy.regularization)
        # A corrector costs one solve, and pays where that is cheap beside the factorization it may save.
        effort = newton.system.solves_per_factorization
        self._most_correctors = 1 if effort < 1 else 2 if effort < 3 else 3 if effort < 10 else 5
        self._long_enough = 0.5 if effort < 1 else 0.7 if effort < 3 else 0.9

    def step(self, at: Measures, gap: float) -> Step:
        """Collective: take one iteration from the point that `at` measures."""
        newton = self._newton
        newton.factor(self._regularization)
        predictor = newton.direction(Aim(product=1.0))
        centre = self._centring(at, predictor) * at.mu
        allowed = self._allowance(at, gap)
        direction = newton.direction(Aim(centre=centre, product=1.0, second_order=1.0), predictor, allowed)
        # Factors that solved one system well will solve the next, which differs little, without a check.
        is_accurate = direction.first_error < 0.1
        direction, correctors = self._centred(direction, centre, None if is_accurate else allowed)
        fraction = min(_SHORT_FRACTION + (1 - _SHORT_FRACTION) * min(direction.steps), _FULL_FRACTION)
        primal, dual = min(1.0, fraction * direction.primal_reach), min(1.0, fraction * direction.dual_reach)
        newton.advance(direction, primal, dual)
        return Step(primal, dual, correctors)

    def _centring(self, at: Measures, predictor: Direction) -> float:
        remaining = 1 + predictor.change_of_products(*predictor.steps) / at.products if at.products else 0.0
        return min(max(min(remaining, 1.0) ** 3, _LEAST_CENTRING), _MOST_CENTRING)

    def _allowance(self, at: Measures, gap: float) -> Allowance:
        """A solve's error goes straight into the next residuals, so it matters only beside what they would be."""
        level = max(_OF_GAP * min(gap, 1.0), _OF_TOLERANCE * self._tolerance)
        return Allowance(max(_OF_RESIDUAL * at.primal_residual, level), max(_OF_RESIDUAL * at.dual_residual, level))

    def _centred(self, direction: Direction, centre: float, allowed: Allowance | None) -> tuple[Direction, int]:
        """Lengthen the steps by pulling in the products that block them."""
        correctors = 0
        while correctors < self._most_correctors and min(direction.steps) < self._long_enough:
            primal, dual = (min(1.0, _STRETCH * step + _REACH) for step in direction.steps)
            low, high = centre / _NEIGHBOURHOOD, centre * _NEIGHBOURHOOD
            aim = Aim(linear=1.0, primal_step=primal, dual_step=dual, low=low, high=high)
            trial, reached = self._newton.direction(aim, direction, allowed), sum(direction.steps)
            gain = sum(trial.steps) - reached
            if not gain > 0:
                break
            direction, correctors = trial, correctors + 1
            if gain < _WORTHWHILE_GAIN * (primal + dual - reached):
                break
        return direction, correctors
