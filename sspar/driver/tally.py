"""What the attempts at a problem have found between them."""

import logging
from dataclasses import replace
from math import inf

from sspar.driver.routing import Choice
from sspar.problem.check import INTEGER_TOLERANCE, Assessment
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution, WarmStart
from sspar.solving.best_point import BestPoint
from sspar.solving.interface import Context, Failure, Outcome, Status
from sspar.solving.options import CommonOptions
from sspar.solving.verdict import decide
from sspar.solving.warm_start import warm_start_at

log = logging.getLogger(__name__)

VERDICTS = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


class Tally:
    """Every method is collective, and every outcome has been checked on the problem as given.

    `best` has the best point and bound so far, and `choice` is the method that the point came from.
    """

    def __init__(self, problem: LoadedProblem, choice: Choice, options: CommonOptions, context: Context) -> None:
        self._problem, self._options, self._context = problem, options, context
        self._is_first, self._least_cost = True, inf
        self.best, self.choice = Outcome(Status.NUMERICAL_ERROR, 0), choice

    @property
    def has_verdict(self) -> bool:
        return self.best.status in VERDICTS

    @property
    def incumbent(self) -> Solution | None:
        """The best point of an integer problem, if it is feasible."""
        return self.best.solution if self._problem.integers and _cost(self.best.assessment) < inf else None

    def note_objective(self, objective: float) -> None:
        """That of a search's best decision, in the problem's own sense, while it runs."""
        if -inf < (cost := self._problem.sign * objective) < self._least_cost:
            self._least_cost = cost

    def refutes(self, outcome: Outcome) -> bool:
        """A search's bound has no certificate, so it is held against the decisions that the others have found."""
        if not self._problem.integers or self._least_cost == inf or outcome.certificate:
            return False
        bound = inf if outcome.status is Status.INFEASIBLE else outcome.bound
        return bound is not None and bound > self._least_cost + INTEGER_TOLERANCE * max(abs(self._least_cost), 1.0)

    def add(self, outcome: Outcome, choice: Choice) -> Outcome:
        """Return the outcome as it counts. One search's point and another's bound may close the gap."""
        kept, is_first, self._is_first = self.best, self._is_first, False
        if self.has_verdict:
            return outcome
        if (not is_first or choice != self.choice) and self.refutes(outcome):
            log.warning("The bound of method %s is refuted by a decision that was found before", choice.method)
            status = Status.NUMERICAL_ERROR if outcome.status in VERDICTS else outcome.status
            outcome = replace(outcome, status=status, bound=None, failure=Failure.INACCURATE)
        if outcome.status in VERDICTS or kept.assessment is None or self._beats(outcome.assessment, kept.assessment):
            self.best, self.choice = outcome, choice
        self._least_cost = min(self._least_cost, _cost(outcome.assessment))
        if self._problem.integers and not (is_first or self.has_verdict):
            sound = [each for each in (kept, outcome) if each.status is not Status.NUMERICAL_ERROR]
            if bounds := [each.bound for each in sound if each.bound is not None]:
                self.best = replace(self.best, bound=max(bounds))
                joined = decide(self._problem, replace(self.best, status=Status.OPTIMAL), self._options)
                self.best = joined if joined.status is Status.OPTIMAL else self.best
        return outcome

    def _beats(self, found: Assessment | None, kept: Assessment) -> bool:
        if found is None or self._problem.integers:
            return _cost(found) < _cost(kept)
        return BestPoint(self._problem, self._options.tolerance, self._context).beats(found, kept)

    def warm_start(self) -> WarmStart | None:
        return warm_start_at(self._problem, self.best.solution) if self.best.solution else None


def _cost(found: Assessment | None) -> float:
    return found.objective if found and found.is_integer_feasible() else inf
