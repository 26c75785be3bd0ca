"""Follow the central path until the problem is solved, the watcher says stop, or progress ends."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite

from sspar.linalg.dense.interface import FactorizationError
from sspar.methods.ipm.algorithm import Step, Stepper, Strategy
from sspar.methods.ipm.newton import Measures, Newton
from sspar.methods.ipm.trail import Trail

# Progress is a fall to this share of the least value so far.
_PROGRESS = 0.9
_TIGHTENING, _TIGHTEST = 1e-2, 1e-15


@dataclass(frozen=True)
class Position:
    """Where the iteration stands. `error` is the worst of the relative gap and residuals of the scaled problem."""

    measures: Measures
    gap: float
    error: float
    step: Step | None


Watcher = Callable[[Position], bool]
"""Collective: called at each iterate, and says whether to end there."""


def follow_path(
    newton: Newton, strategy: Strategy, tolerance: float, least_objective: float, watch: Watcher, trail: Trail
) -> None:
    """Iterate from the current point. The gap is relative to the objective, or to `least_objective` if larger."""
    stepper, progress, step = Stepper(newton, tolerance, strategy), _Progress(strategy), None
    while True:
        at = newton.measure()
        if not all(map(isfinite, at)):
            return trail.note(at._replace(primal_residual=inf, primal_size=0.0), 0.0)
        size = max(abs(at.objective), least_objective)
        gap = max(abs(at.objective - at.dual_objective), at.products) / size
        position = Position(at, gap, max(gap, at.primal, at.dual), step)
        trail.note(at, gap)
        if watch(position):
            return None
        if position.error <= stepper.tolerance:
            # The watcher is not content with what meets the tolerance in the scaled problem's norms.
            stepper.tolerance = max(position.error * _TIGHTENING, _TIGHTEST)
        if progress.has_ended(position, stepper.tolerance):
            return None
        try:
            step = stepper.step(at, gap, size)
        except FactorizationError:
            return None


class _Progress:
    """An iteration makes progress if it lowers a measure that has not yet reached the tolerance."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy, self._idle = strategy, 0
        self._least = [inf] * 4
        self._first_size = self._first_excess = 0.0

    def has_ended(self, position: Position, tolerance: float) -> bool:
        at = position.measures
        size = 1.0 + max(at.primal_size, at.dual_size)
        self._first_size = self._first_size or size
        self._idle += 1
        gap = abs(at.objective - at.dual_objective)
        measures = (
            (at.primal_residual, at.primal),
            (at.dual_residual, at.dual),
            (at.products, position.gap * min(at.products / (gap or 1.0), 1.0)),
            (gap, position.gap),
        )
        for index, (absolute, relative) in enumerate(measures):
            if absolute < _PROGRESS * self._least[index] and relative > tolerance:
                self._least[index], self._idle = absolute, 0
        # No feasible pair has its dual objective above its primal one, and along a ray the excess grows without end.
        excess = (at.dual_objective - at.objective) / (1.0 + min(abs(at.objective), abs(at.dual_objective)))
        self._first_excess = self._first_excess or max(excess, 1.0)
        growth = max(size / self._first_size, max(excess / self._first_excess, 0.0) ** 2)
        return growth > self._strategy.divergence or self._idle > self._strategy.patience
