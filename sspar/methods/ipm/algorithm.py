"""Mehrotra's predictor-corrector step, with Gondzio's centrality correctors."""

from typing import NamedTuple

from sspar.methods.ipm.kkt import Regularization
from sspar.methods.ipm.newton import Direction, Measures, Newton
from sspar.methods.ipm.newton_kernels import Aim, Move
from sspar.methods.ipm.refinement import Accuracy, Allowance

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
# A gap of more than this many times the products is a small residual times a far point, which excuses no error.
_MOST_GAP = 100.0
# Residuals, in units of that allowance, below which a solve needs no attention and above which it is of no use.
_GOOD_SOLVE, _BAD_SOLVE = 0.1, 30.0
_REFACTORIZATIONS = 2
# Around the square root of the rounding unit, in the scaled problem. Too little does more harm than too much.
_LEAST_REGULARIZATION, _MOST_REGULARIZATION, _FASTEST_FALL, _FASTEST_RISE = 1e-13, 1e-6, 0.1, 100.0
# Precise factors need next to none. It only keeps a singular system from magnifying the rounding of the residuals.
_PRECISE_REGULARIZATION = Regularization(1e-20, 1e-18)
# Among many scenarios a short step is the fault of a few bounds. Going twice as far and holding those few back saves
# a quarter of the iterations on ssn, storm and 20term. It ends at a gap that leaves time to remove what it costs.
_MANY_SCENARIOS, _LONGEST_OVERSHOOT, _OVERSHOOT_GAP, _KEPT, _LEAST_PRODUCT = 32, 0.65, 1e-3, 0.3, 0.03


class Strategy(NamedTuple):
    """How boldly an attempt proceeds.

    It gives up after `patience` iterations without progress, or when its iterate has grown `divergence` times over.
    One that `is_precise` factors with 32 digits where there is room for that, and needs its `regularization` elsewhere.
    """

    regularization: float
    start_distance: float
    patience: int
    divergence: float
    overshoots: bool = False
    is_precise: bool = False


# Later attempts start farther inside, and from either side of the first one's regularization.
STRATEGIES = (
    Strategy(regularization=1e-9, start_distance=1.0, patience=12, divergence=1e9, overshoots=True),
    Strategy(regularization=1e-7, start_distance=1e2, patience=30, divergence=1e15, is_precise=True),
    Strategy(regularization=1e-12, start_distance=1e4, patience=30, divergence=1e20, is_precise=True),
)


class Step(NamedTuple):
    primal: float
    dual: float
    correctors: int


class Stepper:
    def __init__(self, newton: Newton, tolerance: float, strategy: Strategy) -> None:
        self._newton, self.tolerance = newton, tolerance
        self._regularization = Regularization(strategy.regularization, strategy.regularization)
        self._overshoots = strategy.overshoots and newton.space.total_scenarios >= _MANY_SCENARIOS
        # A corrector costs one solve, and pays where that is cheap beside the factorization it may save.
        effort = newton.system.solves_per_factorization
        self._most_correctors = 1 if effort < 1 else 2 if effort < 3 else 3 if effort < 10 else 5
        self._long_enough = 0.5 if effort < 1 else 0.7 if effort < 3 else 0.9

    def step(self, at: Measures, gap: float, objective_size: float) -> Step:
        """Collective: take one iteration from the point that `at` measures. `gap` is relative to `objective_size`."""
        newton, allowed = self._newton, self._allowance(at, min(gap, _MOST_GAP * at.products / objective_size))
        # Products far below what the tolerance asks for would only ruin the solves that the residuals still need.
        least_centre = _OF_TOLERANCE * self.tolerance * objective_size / (at.bounds or 1.0)
        for _ in range(1 + _REFACTORIZATIONS):
            used = _PRECISE_REGULARIZATION if newton.system.is_precise else self._regularization
            newton.factor(used)
            predictor = newton.direction(Aim(product=1.0))
            centre = max(self._centring(at, predictor) * at.mu, min(least_centre, at.mu))
            direction = newton.direction(Aim(centre=centre, product=1.0, second_order=1.0), predictor, allowed)
            assert direction.accuracy is not None
            accuracy = direction.accuracy
            self._regularization = used if newton.system.is_precise else _balanced(used, accuracy)
            if accuracy.refined <= _BAD_SOLVE or self._regularization == used:
                break
        # Factors that solved one system well will solve the next, which differs little, without a check.
        direction, correctors = self._centred(direction, centre, None if accuracy.unrefined < _GOOD_SOLVE else allowed)
        move = self._move(direction, at, gap)
        newton.advance(direction, move)
        return Step(move.primal, move.dual, correctors)

    def _move(self, direction: Direction, at: Measures, gap: float) -> Move:
        fraction = min(_SHORT_FRACTION + (1 - _SHORT_FRACTION) * min(direction.steps), _FULL_FRACTION)
        steps = min(1.0, fraction * direction.primal_reach), min(1.0, fraction * direction.dual_reach)
        if not self._overshoots or min(steps) >= _LONGEST_OVERSHOOT or gap < _OVERSHOOT_GAP:
            return Move(*steps)
        primal, dual = (max(step, min(2 * step + 0.1, _LONGEST_OVERSHOOT)) for step in steps)
        return Move(primal, dual, _KEPT, _LEAST_PRODUCT * at.mu)

    def _centring(self, at: Measures, predictor: Direction) -> float:
        remaining = 1 + predictor.change_of_products(*predictor.steps) / at.products if at.products else 0.0
        return min(max(min(remaining, 1.0) ** 3, _LEAST_CENTRING), _MOST_CENTRING)

    def _allowance(self, at: Measures, gap: float) -> Allowance:
        """A solve's error goes straight into the next residuals, so it matters only beside what they would be."""
        level = max(_OF_GAP * min(gap, 1.0), _OF_TOLERANCE * self.tolerance)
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


def _balanced(used: Regularization, accuracy: Accuracy) -> Regularization:
    """Move each regularization towards where the error that it makes equals the rounding error that it prevents.

    A pivot as small as the columns' regularization magnifies rounding in the rows, and the other way round.
    """

    def adjusted(value: float, own_error: float, rounding: float) -> float:
        if not max(own_error, rounding) > _GOOD_SOLVE:
            return value
        factor = min(max((rounding / max(own_error, 1e-300)) ** 0.5, _FASTEST_FALL), _FASTEST_RISE)
        return min(max(value * factor, _LEAST_REGULARIZATION), _MOST_REGULARIZATION)

    return Regularization(
        adjusted(used.primal, accuracy.dual_regularization, accuracy.primal_rounding),
        adjusted(used.dual, accuracy.primal_regularization, accuracy.dual_rounding),
    )
