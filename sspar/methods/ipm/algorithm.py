"""Mehrotra's predictor-corrector method, with Gondzio's centrality correctors.

μ is the mean product of a slack and its multiplier, σ the centring parameter, and α a step length.
"""

from collections.abc import Callable, Iterator
from math import inf, isfinite
from typing import NamedTuple

from sspar.linalg.dense.interface import FactorizationError
from sspar.methods.ipm import tuning
from sspar.methods.ipm.kkt import Regularization
from sspar.methods.ipm.newton import Direction, IterateMeasures, Newton
from sspar.methods.ipm.newton_kernels import StepLengths, Target
from sspar.methods.ipm.refinement import Accuracy, Allowance
from sspar.methods.ipm.state import NotableIterates
from sspar.solving.interface import Failure


class Iteration(NamedTuple):
    """Where the method stands in the scaled problem, and the step `alpha` that led there; None at the start."""

    measures: IterateMeasures
    objective_size: float
    alpha: StepLengths | None
    correctors: int

    @property
    def gap(self) -> float:
        at = self.measures
        return max(abs(at.objective - at.dual_objective), at.complementarity) / self.objective_size

    @property
    def error(self) -> float:
        return max(self.gap, self.measures.primal, self.measures.dual)


class PredictorCorrector:
    """Every method is collective. The gap is relative to the objective, or to `least_objective` if that is larger."""

    def __init__(self, newton: Newton, strategy: tuning.Strategy, tolerance: float, least_objective: float) -> None:
        self._newton, self._strategy = newton, strategy
        self._tolerance, self._least_objective = tolerance, least_objective
        self._regularization = Regularization(strategy.regularization, strategy.regularization)
        self._reach = inf
        self._may_overshoot = strategy.overshoots
        cost = newton.system.solves_per_factorization
        self._correctors = max(rule for rule in tuning.CORRECTORS if rule.cost <= cost)
        self.notable = NotableIterates(newton)
        self.failure: Failure | None = None

    def run(self, is_done: Callable[[Iteration], bool]) -> Failure | None:
        """Iterate from the current point until the collective `is_done` says so, or return why that has failed."""
        return None if any(map(is_done, self.iterations())) else self.failure

    def iterations(self) -> Iterator[Iteration]:
        """Each from the current point on. They end only at a `failure`."""
        newton, progress = self._newton, _Progress(self._strategy)
        alpha, correctors, retreats = None, 0, 0
        while True:
            at = newton.measure()
            if not all(map(isfinite, at)):
                self.notable.note(at._replace(primal_residual=inf, primal_size=0.0), 0.0)
                self.failure = Failure.NOT_FINITE
                return
            iteration = Iteration(at, max(abs(at.objective), self._least_objective), alpha, correctors)
            self.notable.note(at, iteration.gap)
            yield iteration
            if iteration.error <= self._tolerance:
                # The caller is not content with what meets the tolerance in the scaled problem's norms.
                self._tolerance = max(iteration.error * tuning.TIGHTENING, tuning.TIGHTEST_TOLERANCE)
            if failure := progress.failure(iteration, self._tolerance):
                self.failure = failure
                return
            try:
                direction, correctors = self._direction(iteration)
            except FactorizationError:
                self.failure = Failure.FACTORIZATION
                return
            if retreats < tuning.MOST_RETREATS and _is_jammed(direction, iteration):
                direction, retreats = self._retreat(iteration), retreats + 1
                progress.excuse()
            alpha = self._step_lengths(direction, iteration)
            newton.advance(direction, alpha)

    def _direction(self, iteration: Iteration) -> tuple[Direction, int]:
        """The direction to step along, and its centrality correctors. Inaccurate factors are regularized anew."""
        newton, allowed = self._newton, self._allowed_error(iteration)
        for _ in range(1 + tuning.REFACTORIZATIONS):
            used = Regularization(*tuning.PRECISE_REGULARIZATION) if newton.system.is_precise else self._regularization
            newton.factor(used, self._reach)
            affine = newton.affine_direction()
            sigma_mu = max(_sigma(iteration, affine) * iteration.measures.mu, self._least_mu(iteration))
            combined = newton.combined_direction(affine, sigma_mu, allowed)
            assert combined.accuracy is not None
            accuracy = combined.accuracy
            self._regularization = used if newton.system.is_precise else _balanced(used, accuracy)
            is_braked = max(accuracy.primal_regularization, accuracy.dual_regularization) > tuning.GOOD_SOLVE
            if is_braked and not newton.system.is_precise:
                self._reach = tuning.REGULARIZATION_REACH
            if accuracy.refined <= tuning.BAD_SOLVE or self._regularization == used:
                break
        # Factors that solved one system well will solve the next, which differs little, without a check.
        return self._centred(combined, sigma_mu, None if accuracy.unrefined < tuning.GOOD_SOLVE else allowed)

    def _centred(self, direction: Direction, sigma_mu: float, allowed: Allowance | None) -> tuple[Direction, int]:
        """Gondzio's correctors lengthen the steps by pulling in the products that block them."""
        low, high = sigma_mu / tuning.NEIGHBOURHOOD, sigma_mu * tuning.NEIGHBOURHOOD
        correctors = 0
        while correctors < self._correctors.most and min(direction.steps) < self._correctors.long_enough:
            primal, dual = (min(1.0, tuning.STRETCH * alpha + tuning.REACH) for alpha in direction.steps)
            target = Target(linear=1.0, primal_step=primal, dual_step=dual, low=low, high=high)
            reached = sum(direction.steps)
            trial = self._newton.direction(target, direction, allowed)
            gain = sum(trial.steps) - reached
            if not gain > 0:
                break
            direction = trial
            correctors += 1
            if gain < tuning.WORTHWHILE_GAIN * (primal + dual - reached):
                break
        return direction, correctors

    def _retreat(self, iteration: Iteration) -> Direction:
        """Back along the central path, to where there is room to remove the residuals."""
        target = Target(primal=0.0, dual=0.0, centre=tuning.RETREAT * iteration.measures.mu, product=1.0)
        return self._newton.direction(target, None, self._allowed_error(iteration))

    def _step_lengths(self, direction: Direction, iteration: Iteration) -> StepLengths:
        short = tuning.SHORT_FRACTION
        fraction = min(short + (1 - short) * min(direction.steps), tuning.FULL_FRACTION)
        alphas = min(1.0, fraction * direction.primal_reach), min(1.0, fraction * direction.dual_reach)
        bounds = iteration.measures.bounds * self._newton.space.total_scenarios
        self._may_overshoot &= bounds >= tuning.OVERSHOOT_BOUNDS and iteration.gap >= tuning.OVERSHOOT_GAP
        if not self._may_overshoot or min(alphas) >= tuning.LONGEST_OVERSHOOT:
            return StepLengths(*alphas)
        primal, dual = (max(alpha, min(2 * alpha + 0.1, tuning.LONGEST_OVERSHOOT)) for alpha in alphas)
        return StepLengths(primal, dual, tuning.KEPT_SHARE, tuning.LEAST_PRODUCT * iteration.measures.mu)

    def _least_mu(self, iteration: Iteration) -> float:
        """Products far below what the tolerance asks for would only ruin the solves that the residuals still need."""
        at = iteration.measures
        return min(tuning.ERROR_OF_TOLERANCE * self._tolerance * iteration.objective_size / (at.bounds or 1.0), at.mu)

    def _allowed_error(self, iteration: Iteration) -> Allowance:
        """A solve's error goes straight into the next residuals, so it matters only beside what they would be."""
        at = iteration.measures
        gap = min(iteration.gap, tuning.MOST_GAP * at.complementarity / iteration.objective_size, 1.0)
        level = max(tuning.ERROR_OF_GAP * gap, tuning.ERROR_OF_TOLERANCE * self._tolerance)
        share = tuning.ERROR_OF_RESIDUAL
        return Allowance(max(share * at.primal_residual, level), max(share * at.dual_residual, level))


def _is_jammed(direction: Direction, iteration: Iteration) -> bool:
    """μ has fallen before the last of a residual went, whose removal calls for far other duals, as of a penalty."""
    at = iteration.measures
    is_late = iteration.error < tuning.JAMMED_ERROR and max(at.primal, at.dual) > tuning.FEASIBLE
    return is_late and max(direction.steps) < tuning.JAMMED_STEP


def _sigma(iteration: Iteration, affine: Direction) -> float:
    """Mehrotra's σ = (μ after the affine step / μ)³."""
    at, alpha = iteration.measures, iteration.alpha
    ratio = 1 + affine.change_of_complementarity(*affine.steps) / at.complementarity if at.complementarity else 0.0
    was_short = alpha is not None and min(alpha.primal, alpha.dual) < tuning.SHORT_STEP
    is_lagging = at.objective - at.dual_objective < tuning.LAGGING_GAP * at.complementarity
    most = tuning.CENTRING_SIGMA if was_short and is_lagging else tuning.MOST_SIGMA
    return min(max(min(ratio, 1.0) ** 3, tuning.LEAST_SIGMA), most)


def _balanced(used: Regularization, accuracy: Accuracy) -> Regularization:
    """Move each regularization towards where the error that it makes equals the rounding error that it prevents.

    A pivot as small as the columns' regularization magnifies rounding in the rows, and the other way round.
    """

    def adjusted(value: float, own_error: float, rounding: float) -> float:
        if not max(own_error, rounding) > tuning.GOOD_SOLVE:
            return value
        factor = min(max((rounding / max(own_error, 1e-300)) ** 0.5, tuning.FASTEST_FALL), tuning.FASTEST_RISE)
        return min(max(value * factor, tuning.LEAST_REGULARIZATION), tuning.MOST_REGULARIZATION)

    return Regularization(
        adjusted(used.primal, accuracy.dual_regularization, accuracy.primal_rounding),
        adjusted(used.dual, accuracy.primal_regularization, accuracy.dual_rounding),
    )


class _Progress:
    """An iteration makes progress if it lowers a measure that has not yet reached the tolerance."""

    def __init__(self, strategy: tuning.Strategy) -> None:
        self._strategy, self._idle = strategy, 0
        self._least = [inf] * 4
        self._first_size = self._first_excess = 0.0

    def failure(self, iteration: Iteration, tolerance: float) -> Failure | None:
        if self._growth(iteration.measures) > self._strategy.divergence:
            return Failure.DIVERGED
        at = iteration.measures
        gap = abs(at.objective - at.dual_objective)
        measures = (
            (at.primal_residual, at.primal),
            (at.dual_residual, at.dual),
            (at.complementarity, iteration.gap * min(at.complementarity / (gap or 1.0), 1.0)),
            (gap, iteration.gap),
        )
        self._idle += 1
        for index, (absolute, relative) in enumerate(measures):
            if absolute < tuning.PROGRESS * self._least[index] and relative > tolerance:
                self._least[index], self._idle = absolute, 0
        return Failure.STALLED if self._idle > self._strategy.patience else None

    def excuse(self) -> None:
        """The next iteration is not meant to make any."""
        self._idle -= 1

    def _growth(self, at: IterateMeasures) -> float:
        size = 1.0 + max(at.primal_size, at.dual_size)
        self._first_size = self._first_size or size
        # No feasible pair has its dual objective above its primal one, and along a ray the excess grows without end.
        excess = (at.dual_objective - at.objective) / (1.0 + min(abs(at.objective), abs(at.dual_objective)))
        self._first_excess = self._first_excess or max(excess, 1.0)
        return max(size / self._first_size, max(excess / self._first_excess, 0.0) ** 2)
