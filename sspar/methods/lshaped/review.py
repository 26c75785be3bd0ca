"""A second look at how a run ended. It worked in the problem's own units, in which tolerances can miss things."""

import logging
from dataclasses import replace

from sspar.driver.options import SolverOptions
from sspar.errors import SsparError
from sspar.methods.lshaped.run import Run
from sspar.methods.nested import Listener
from sspar.problem.certificates import Certificate, Farkas
from sspar.problem.scaling import equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import TIME_OR_SIGNAL, Stopped
from sspar.solving.diagnosis import TOLERANCE, Diagnosis
from sspar.solving.interface import Context, Outcome, Status
from sspar.solving.recovery import Recovery

log = logging.getLogger(__name__)


class Review:
    """Every method is collective. A claim of infeasible or unbounded counts only with a certificate."""

    def __init__(
        self, problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context
    ) -> None:
        self._problem, self._scenarios, self._options, self._context = problem, scenarios, options, context
        with context.timers.phase("scenarios.check"):
            self._scaling = equilibrate(problem.first, scenarios, problem.scenarios.count, context.comm)
        self._diagnosis = Diagnosis(problem, scenarios, self._scaling, context.comm, self._solve)

    def of_continuous(self, claim: Outcome) -> Outcome:
        problem, scenarios, scaling = self._problem, self._scenarios, self._scaling
        recovery = Recovery(problem, scenarios, scaling, self._options.tolerance, self._context, self._solve)

        def offer_claim() -> Certificate | None:
            if claim.solution:
                recovery.best.offer(claim.solution)
            return claim.certificate

        def solve_equilibrated() -> None:
            log.info("Solving once more, on the equilibrated problem")
            first, own = scaling.apply(problem.first, scenarios)
            if solution := self._solve(replace(problem, first=first), own):
                recovery.best.offer(scaling.unscale(solution))

        return replace(
            recovery.conclude(
                [offer_claim, recovery.diagnose, recovery.solve_without_outliers, solve_equilibrated, recovery.correct]
            ),
            iterations=claim.iterations,
        )

    def of_integer(self, claim: Outcome) -> Outcome:
        """With UNBOUNDED, the claim's solution is any feasible one."""
        try:
            return self._diagnosis.reviewed(claim)
        except Stopped as stopped:
            return replace(claim, status=stopped.status)

    def of_infeasible_relaxation(self) -> Status:
        try:
            return Status.INFEASIBLE if isinstance(self._diagnosis.feasibility(), Farkas) else Status.NUMERICAL_ERROR
        except Stopped as stopped:
            return stopped.status

    def _solve(self, program: TwoStageProblem, own: ScenarioSet) -> Solution | None:
        options, context = self._options, self._context
        inner = replace(context, monitor=Listener(context.monitor), resume=None, warm_start=None, folder=None)
        # A crash would load the unscaled scenarios.
        plain = SolverOptions(tolerance=min(options.tolerance, TOLERANCE), time_limit=options.time_limit, crash="none")
        try:
            outcome = Run(program, own, plain, inner).solve()
        except SsparError as error:
            log.info("%s", error)
            return None
        if outcome.status in TIME_OR_SIGNAL:
            raise Stopped(outcome.status)
        return outcome.solution
