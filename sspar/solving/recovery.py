"""What a method for continuous problems tries in turn, until it has an optimum or a proof that there is none."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from sspar.problem.certificates import Certificate
from sspar.problem.programs import held
from sspar.problem.scaling import Scaling, equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.transforms.correction import Correction
from sspar.problem.transforms.outliers import penalty_level, settle_penalties, with_costs_capped, without_far_bounds
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import bounds_cross
from sspar.solving.best_point import NEAR, BestPoint
from sspar.solving.control import Stopped
from sspar.solving.diagnosis import Diagnosis, Solver
from sspar.solving.interface import Context, Outcome, Status
from sspar.solving.verdict import certified_status

log = logging.getLogger(__name__)

_CORRECTIONS = 3

Attempt = Callable[[], Certificate | None]
"""Collective: a try at the problem, which offers its points to `Recovery.best`. May raise Stopped."""


class Recovery:
    """Every method is collective. `solver` is the method's own algorithm, and `scaling` that of `equilibrate`."""

    def __init__(
        self,
        problem: TwoStageProblem,
        scenarios: ScenarioSet,
        scaling: Scaling,
        tolerance: float,
        context: Context,
        solver: Solver,
    ) -> None:
        self._problem, self._scenarios, self._scaling, self._solver = problem, scenarios, scaling, solver
        self._comm, self._count = context.comm, problem.scenarios.count
        self._diagnosis = Diagnosis(problem, scenarios, scaling, context.comm, solver)
        self._corrected: Solution | None = None
        self.best = BestPoint(problem, scenarios, scaling, tolerance, context)

    def conclude(self, attempts: Iterable[Attempt], second_look: Attempt | None = None) -> Outcome:
        """Try `attempts` in turn: the method's own, and those below.

        An acceptable point that is not settled gets a `second_look`, by default a correction, which may refute it.
        The outcome lacks its iterations. However the solve ends, its point is the best that it has met.
        """
        if bounds_cross(self._problem, self._scenarios, self._comm):
            log.info("A lower bound exceeds its upper bound")
            return Outcome(Status.INFEASIBLE, 0)
        best = self.best
        try:
            for attempt in attempts:
                if proven := self._proven(attempt()):
                    return proven
                is_in_doubt = best.is_acceptable and not best.is_settled
                if is_in_doubt and (proven := self._proven((second_look or self.correct)())):
                    return proven
                if best.is_acceptable:
                    break
            if best.solution is None or not best.is_acceptable:
                return best.outcome(Status.NUMERICAL_ERROR)
            return self._diagnosis.reviewed(best.outcome(Status.OPTIMAL))
        except Stopped as stopped:
            return best.outcome(stopped.status)

    def _proven(self, certificate: Certificate | None) -> Outcome | None:
        if certificate is None:
            return None
        status = certified_status(self._problem, self._scenarios, certificate, self._scaling, self._comm)
        if status is None:
            log.info("The method's certificate does not pass the check")
            return None
        return Outcome(status, 0, certificate=certificate)

    def diagnose(self) -> Certificate | None:
        return self._diagnosis.certificate(self.best.solution)

    def correct(self) -> None:
        best, scaling = self.best, self._scaling
        solution, found = best.solution, best.assessment
        if solution is None or solution is self._corrected or found is None or not max(found.primal, found.gap) <= NEAR:
            return
        log.info("The point is nearly optimal: correcting its last digits")
        first, scenarios = scaling.apply(self._problem.first, self._scenarios)
        scaled = scaling.scaled(solution)
        for _ in range(_CORRECTIONS):
            correction = Correction(first, scenarios, self._count, scaled, self._comm)
            if (step := self._solver(*correction.program())) is None:
                break
            scaled = correction.applied(step)
            best.offer(scaling.unscaled(scaled))
            if best.is_settled:
                break
        self._corrected = best.solution

    def recentre(self) -> None:
        """Solve again with the origin at the best point's values, and then with the origin at its duals.

        On the way to far values an interior point's duals can drift along a flat ray, and the other way round, until
        rounding in their products swamps the objective. From the new origin the way is short.
        """
        best, scaling = self.best, self._scaling
        if best.solution is None or best.assessment is None or best.assessment.primal > NEAR:
            return
        log.info("Solving once more, around the best point so far")
        first, scenarios = scaling.apply(self._problem.first, self._scenarios)
        point = scaling.scaled(best.solution)
        for dropped in (("first_duals", "second_duals"), ("first_values", "second_values")):
            origin = replace(point, **{name: np.zeros_like(getattr(point, name)) for name in dropped})
            shift = Correction(first, scenarios, self._count, origin, self._comm, magnifies=(False, False))
            if (step := self._solver(*shift.program())) is not None:
                best.offer(scaling.unscaled(shift.applied(step)))
            if best.is_acceptable:
                return

    def solve_without_outliers(self) -> None:
        """Solve without far bounds and with milder penalties. The check on the true problem says if that matters."""
        first, scenarios = scaled = self._scaling.apply(self._problem.first, self._scenarios)
        program, level = without_far_bounds(*scaled, self._comm), penalty_level(*scaled, self._comm)
        if level is not None:
            program = with_costs_capped(*(program or scaled), level)
        if program is None:
            return
        log.info("Solving once more, with the bounds and costs tamed that dwarf the others")
        scaling = equilibrate(*program, self._count, self._comm)
        tamed_first, tamed = scaling.apply(*program)
        if (solution := self._solver(held(tamed_first, tamed, self._count), tamed)) is None:
            return
        scaling.unscale(solution)
        if level is not None:
            settle_penalties(ScenarioSet.of(first), solution.first_values[None], level)
            settle_penalties(scenarios, solution.second_values, level)
        self.best.offer(self._scaling.unscale(solution))
