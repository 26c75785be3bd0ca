"""The best of the points that a solve of a continuous problem has met."""

import numpy as np

from sspar.problem.basis import Basis
from sspar.problem.check import CHECK_MARGIN, LEAST_FAR_GAP, Assessment, assess
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution
from sspar.solving.interface import Context, Outcome, Status

# A point with this error is close enough to the optimum to be corrected.
NEAR = 1e-3
# The classes of points, best first.
_SETTLED, _ACCEPTABLE, _FEASIBLE_OR_NEAR, _OTHER = range(4)


class BestPoint:
    """Every method is collective.

    Each point's bound is charged for the distances of all feasible points so far. By weak duality, a point that one of
    them refutes then has a gap that shows it.
    """

    def __init__(self, problem: LoadedProblem, tolerance: float, context: Context) -> None:
        self._problem, self._context = problem, context
        self._tolerance = tolerance
        self._allowed = CHECK_MARGIN * tolerance
        self._distances = np.zeros(1)
        self.solution: Solution | None = None
        self.assessment: Assessment | None = None
        self._basis: Basis | None = None

    def offer(self, solution: Solution, basis: Basis | None = None) -> Assessment:
        """Check a point of the problem as given, and keep it if it is the best."""
        with self._context.timers.phase("scenarios.check"):
            found = assess(self._problem, solution, self._context.pool)
        if found.primal <= self._allowed and np.isfinite(found.distances).all():
            self._distances = np.maximum(self._distances, found.distances)
        found = found.within(self._distances)
        self.assessment = self.assessment and self.assessment.within(self._distances)
        if np.isfinite(found.objective) and (self.assessment is None or self.beats(found, self.assessment)):
            self.solution, self._basis = solution, basis
            self.assessment = found
        return found

    @property
    def is_acceptable(self) -> bool:
        """Whether the check would call the point optimal."""
        return self.assessment is not None and self._rank(self.assessment)[0] <= _ACCEPTABLE

    @property
    def is_settled(self) -> bool:
        """Whether it is acceptable, with no sign of a better point beyond the check's horizon."""
        return self.assessment is not None and self._rank(self.assessment)[0] == _SETTLED

    @property
    def is_final(self) -> bool:
        """Whether it is settled and meets the tolerance itself."""
        return self.assessment is not None and self.is_settled and self.assessment.error <= self._tolerance

    def is_refuted_by(self, objective: float) -> bool:
        """Whether the point is acceptable, and a feasible point of this cost would contradict its bound."""
        found = self.assessment
        if found is None or not self.is_acceptable:
            return False
        return objective < found.bound - self._tolerance * max(abs(objective), 1.0)

    def outcome(self, status: Status) -> Outcome:
        return Outcome(status, 0, self.solution, assessment=self.assessment, basis=self._basis)

    def beats(self, found: Assessment, kept: Assessment) -> bool:
        rank, kept_rank = self._rank(found), self._rank(kept)
        if min(rank, kept_rank)[0] > _ACCEPTABLE and max(found.primal, kept.primal) <= self._allowed:
            saving = kept.objective - found.objective
            if abs(saving) > found.doubt + kept.doubt + self._allowed * max(abs(kept.objective), 1.0):
                return saving > 0
        return rank < kept_rank

    def _rank(self, found: Assessment) -> tuple[int, float]:
        error = float(np.nan_to_num(found.error, nan=np.inf, posinf=np.inf))
        if found.is_optimal(self._tolerance):
            is_settled = found.far_gap <= max(self._tolerance, LEAST_FAR_GAP)
            return (_SETTLED, error) if is_settled else (_ACCEPTABLE, found.far_gap)
        if found.primal <= self._allowed or error <= NEAR:
            return _FEASIBLE_OR_NEAR, error
        return _OTHER, found.primal + found.dual + min(found.gap, 1.0)
