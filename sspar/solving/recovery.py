"""What a method for continuous problems tries in turn, until it has an optimum or a proof that there is none."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from sspar.problem.certificates import Certificate
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution
from sspar.problem.transforms.chain import Chain
from sspar.problem.transforms.correction import Correction
from sspar.problem.transforms.outliers import CapCosts, DropFarBounds, penalty_level
from sspar.problem.transforms.scale import Scale
from sspar.solving.best_point import NEAR, BestPoint
from sspar.solving.control import Control, Stopped
from sspar.solving.diagnosis import AuxiliarySolver, Diagnosis, corrected
from sspar.solving.interface import Failure, Outcome, Status
from sspar.solving.verdict import certified_status

log = logging.getLogger(__name__)

_CORRECTIONS = 3

Attempt = Callable[[], Certificate | Failure | None]
"""Collective: a try at the problem, which offers its points to `Recovery.best`. May raise Stopped."""


class Recovery:
    """Every method is collective. `solver` is the method's own algorithm. `failures` are the causes met so far."""

    def __init__(self, problem: LoadedProblem, control: Control, solver: AuxiliarySolver) -> None:
        self._problem, self._solver = problem, solver
        with control.context.timers.phase("setup.scaling"):
            self._scale = Scale(problem.scaling())
        self._diagnosis = Diagnosis(problem, solver)
        self._corrected: Solution | None = None
        self.best = BestPoint(problem, control.options.tolerance, control.context)
        self.failures: list[Failure] = []

    def conclude(self, attempts: Iterable[Attempt], second_look: Attempt | None = None) -> Outcome:
        """Try `attempts` in turn: the method's own, and those below.

        An acceptable point that is not settled gets a `second_look`, by default a correction, which may refute it.
        The outcome lacks its iterations. However the solve ends, its point is the best that it has met.
        """
        if self._problem.has_crossed_bounds():
            log.info("A lower bound exceeds its upper bound")
            return Outcome(Status.INFEASIBLE, 0)
        best = self.best
        try:
            for attempt in attempts:
                if proven := self._try(attempt):
                    return proven
                is_in_doubt = best.is_acceptable and not best.is_settled
                if is_in_doubt and (proven := self._try(second_look or self.correct)):
                    return proven
                if best.is_acceptable:
                    return self._diagnosis.reviewed(best.outcome(Status.OPTIMAL))
        except Stopped as stopped:
            return best.outcome(stopped.status)
        return replace(best.outcome(Status.NUMERICAL_ERROR), failure=next(iter(self.failures), Failure.INACCURATE))

    def _try(self, attempt: Attempt) -> Outcome | None:
        """The outcome, if the attempt proves that there is no optimum."""
        found = attempt()
        if isinstance(found, Certificate):
            if status := certified_status(self._problem, found):
                return Outcome(status, 0, certificate=found)
            found = Failure.UNPROVEN
        if found is not None and not self.best.is_acceptable:
            log.info("This attempt has failed: %s", found)
            self.failures.append(found)
        return None

    def diagnose(self) -> Certificate | None:
        return self._diagnosis.certificate(self.best.solution)

    def correct(self) -> None:
        best = self.best
        solution, found = best.solution, best.assessment
        if solution is None or solution is self._corrected or found is None or not max(found.primal, found.gap) <= NEAR:
            return
        log.info("The point is nearly optimal: correcting its last digits")
        scaled = Chain(self._problem, self._scale)
        point: Solution | None = self._scale.forward(solution)
        for _ in range(_CORRECTIONS):
            if point := point and corrected(scaled.problem, point, self._solver):
                best.offer(scaled.solution_back(point))
            if best.is_settled:
                break
        self._corrected = best.solution

    def recentre(self) -> None:
        """Solve again with the origin at the best point's values, and then with the origin at its duals.

        On the way to far values an interior point's duals can drift along a flat ray, and the other way round, until
        rounding in their products swamps the objective. From the new origin the way is short.
        """
        best = self.best
        if best.solution is None or best.assessment is None or best.assessment.primal > NEAR:
            return
        log.info("Solving once more, around the best point so far")
        scaled = Chain(self._problem, self._scale)
        point = self._scale.forward(best.solution)
        for dropped in (("first_duals", "second_duals"), ("first_values", "second_values")):
            origin = replace(point, **{name: np.zeros_like(getattr(point, name)) for name in dropped})
            self._solve(scaled.then(Correction(scaled.problem, origin, primal=False, dual=False)))
            if best.is_acceptable:
                return

    def solve_without_outliers(self) -> None:
        """Solve without far bounds and with milder penalties. The check on the true problem says if that matters."""
        scaled = Chain(self._problem, self._scale)
        tamed = scaled.then(CapCosts(penalty_level(scaled.problem)), DropFarBounds())
        if tamed.problem is not scaled.problem:
            log.info("Solving once more, without the bounds and costs that dwarf the others")
            self._solve(tamed.then(Scale(tamed.problem.scaling())))

    def solve_equilibrated(self) -> None:
        """For a method that works in the problem's own units, in which its tolerances can miss things."""
        log.info("Solving once more, on the equilibrated problem")
        self._solve(Chain(self._problem, self._scale))

    def _solve(self, chain: Chain) -> None:
        if solution := self._solver(chain.problem):
            self.best.offer(chain.solution_back(solution))
