"""A second look at how a run ended. It worked in the problem's own units, in which tolerances can miss things."""

import logging
from dataclasses import replace

from sspar.errors import SsparError
from sspar.methods.diagnosis import TOLERANCE, Diagnosis, Stopped
from sspar.methods.interface import Context, Outcome, Status
from sspar.methods.lshaped.run import Run
from sspar.methods.nested import Listener
from sspar.methods.options import SolverOptions
from sspar.problem.check import CHECK_MARGIN, assess
from sspar.problem.scaling import equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import bounds_cross

log = logging.getLogger(__name__)

_CLAIMS = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_ERROR)


def reviewed(
    claim: Outcome, problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context
) -> Outcome:
    """Collective: `claim` if the check and the diagnosis bear it out, and otherwise what the scaled problem gives."""
    if claim.status not in _CLAIMS:
        return claim
    # The diagnosis ignores integrality, and eases rows but not bounds.
    if claim.status is Status.INFEASIBLE and (problem.integers or bounds_cross(problem, scenarios, context.comm)):
        return claim
    comm, inner = context.comm, replace(context, monitor=Listener(context.monitor), resume=None, warm_start=None)
    # A crash would load the unscaled scenarios.
    plain = SolverOptions(tolerance=min(options.tolerance, TOLERANCE), time_limit=options.time_limit, crash="none")

    def solver(program: TwoStageProblem, own: ScenarioSet) -> Solution | None:
        try:
            outcome = Run(program, own, plain, inner).solve()
        except SsparError as error:
            log.info("%s", error)
            return None
        if outcome.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            raise Stopped(outcome.status)
        return outcome.solution

    def checked(outcome: Outcome) -> Outcome:
        with context.timers.phase("scenarios.check"):
            found = outcome.solution and assess(problem, scenarios, outcome.solution, comm, context.pool, scaling)
        return replace(outcome, assessment=found or None)

    def holds(outcome: Outcome) -> bool:
        return outcome.assessment is not None and outcome.assessment.error <= CHECK_MARGIN * options.tolerance

    with context.timers.phase("scenarios.check"):
        scaling = equilibrate(problem.first, scenarios, problem.scenarios.count, comm)
    claim, diagnosis = checked(claim), Diagnosis(problem, scenarios, scaling, comm, solver)
    try:
        if problem.integers and claim.status is Status.UNBOUNDED and not diagnosis.has_ray():
            return replace(claim, status=Status.NUMERICAL_ERROR)
        if problem.integers or (claim.status is Status.OPTIMAL and holds(claim)):
            return diagnosis.confirmed(claim)
        if status := diagnosis.verdict():
            return Outcome(status, claim.iterations)
        log.info("Solving once more, on the equilibrated problem")
        first, own = scaling.apply(problem.first, scenarios)
        solution = solver(replace(problem, first=first), own)
        again = checked(Outcome(Status.OPTIMAL, 0, solution and scaling.unscale(solution)))
        rescued = again if holds(again) else diagnosis.optimum_without_outliers(options.tolerance)
    except Stopped as stopped:
        return replace(claim, status=stopped.status)
    if rescued is None:
        return replace(claim, status=Status.NUMERICAL_ERROR)
    return diagnosis.confirmed(replace(rescued, iterations=claim.iterations))
