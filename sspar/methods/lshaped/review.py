"""A second look at how a run ended. It worked in the problem's own units, in which tolerances can miss things."""

import logging
from dataclasses import replace

from sspar.errors import SsparError
from sspar.methods.lshaped.options import LShapedOptions
from sspar.methods.lshaped.run import LShapedRun
from sspar.problem.certificates import Certificate, Farkas
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution
from sspar.solving.control import Control, Stopped
from sspar.solving.diagnosis import AUXILIARY_TOLERANCE, Diagnosis
from sspar.solving.interface import Context, Failure, Outcome, Status
from sspar.solving.recovery import Recovery

log = logging.getLogger(__name__)


class Review:
    """Every method is collective. A claim of infeasible or unbounded counts only with a certificate."""

    def __init__(self, problem: LoadedProblem, options: LShapedOptions, context: Context) -> None:
        self._problem, self._control = problem, Control(options, context)
        tolerance = min(options.tolerance, AUXILIARY_TOLERANCE)
        plain = LShapedOptions(tolerance=tolerance, time_limit=options.time_limit, crash="none")
        self._plain = Control(plain, replace(context, folder=None))

    def of_continuous(self, claim: Outcome) -> Outcome:
        recovery = Recovery(self._problem, self._control, self._solve)

        def offer_claim() -> Certificate | Failure | None:
            if claim.solution:
                recovery.best.offer(claim.solution)
            return claim.failure if claim.status is Status.NUMERICAL_ERROR else claim.certificate

        remedies = recovery.diagnose, recovery.solve_without_outliers, recovery.solve_equilibrated, recovery.correct
        return replace(recovery.conclude([offer_claim, *remedies]), iterations=claim.iterations)

    def of_integer(self, claim: Outcome) -> Outcome:
        """With UNBOUNDED, the claim's solution is any feasible one."""
        try:
            return Diagnosis(self._problem, self._solve).reviewed(claim)
        except Stopped as stopped:
            return replace(claim, status=stopped.status)

    def of_infeasible_relaxation(self) -> Status:
        try:
            found = Diagnosis(self._problem, self._solve).feasibility()
        except Stopped as stopped:
            return stopped.status
        return Status.INFEASIBLE if isinstance(found, Farkas) else Status.NUMERICAL_ERROR

    def _solve(self, program: LoadedProblem) -> Solution | None:
        try:
            return self._plain.solve_inner(lambda *given: LShapedRun(*given).solve(), program).solution
        except SsparError as error:
            log.info("%s", error)
            return None
