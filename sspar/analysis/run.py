"""The parts of an analysis in turn, cheapest first, so that a stop loses as little as it can."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

from sspar.analysis.evaluation import out_of_sample
from sspar.analysis.figures import UNFINISHED, Analysis
from sspar.analysis.information import Optimum, expected_value, wait_and_see
from sspar.analysis.options import NOT_UNDER_RISK, AnalysisOptions
from sspar.analysis.replication import replicate
from sspar.analysis.work import Work
from sspar.arrays import Floats
from sspar.driver.result import Result
from sspar.errors import InputError
from sspar.mip.tolerances import snapped
from sspar.parallel.world import fail_together
from sspar.problem.check import INTEGER_TOLERANCE
from sspar.problem.resampling import require_sampler
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import STOPS, Stopped
from sspar.solving.interface import Status

log = logging.getLogger(__name__)

COMPLETE = "complete"
SKIPPED = "skipped"


@dataclass(frozen=True)
class Solved:
    """What an analysis needs of a solve, in the problem's own sense. `scenarios` are this rank's, if still at hand."""

    x: Floats
    objective: float
    bound: float
    scenarios: ScenarioSet | None = None

    @classmethod
    def of(cls, result: Result) -> "Solved | None":
        """None without a feasible point and a bound. A solve that a limit stopped may have both."""
        if result.solution is None or result.objective is None or result.bound is None:
            return None
        feasible = (result.residuals["primal"] or 0.0) <= INTEGER_TOLERANCE
        if result.status is not Status.OPTIMAL and not (feasible and result.status in STOPS):
            return None
        # The paths of a tree are dealt to the ranks in another way.
        scenarios = None if result.tree else result.local_scenarios
        return cls(result.solution.first_values, result.objective, result.bound, scenarios)


def require_possible(problem: TwoStageProblem, options: AnalysisOptions) -> None:
    """Refuse, before any solve, what cannot be found out."""
    if (options.evpi or options.vss) and problem.risk:
        raise InputError(NOT_UNDER_RISK)
    if options.vss or (options.evpi and not problem.tree):
        problem.require_separate_scenarios("the VSS" if options.vss else "the EVPI")
    if options.confidence:
        problem.require_separate_scenarios("a confidence interval")
        require_sampler(problem)


def progress_of(
    work: Work,
    problem: TwoStageProblem,
    solved: Solved,
    options: AnalysisOptions,
    seed: int,
    found: Analysis,
) -> Iterator[Analysis]:
    """Collective: yield the analysis after each step that `found` lacks. The last one says how it ended."""
    try:
        for step in _steps(work, problem, solved, options, seed, found):
            yield (found := step)
    except Stopped as stopped:
        yield replace(found, status=stopped.status)
    else:
        yield replace(found, status=COMPLETE)


def _steps(
    work: Work, problem: TwoStageProblem, solved: Solved, options: AnalysisOptions, seed: int, found: Analysis
) -> Iterator[Analysis]:
    needs_evpi, needs_vss = options.evpi and not found.wait_and_see, options.vss and not found.expected_value
    if needs_evpi or needs_vss:
        optimum, scenarios = Optimum(problem.sign * solved.objective, problem.sign * solved.bound), solved.scenarios
        with fail_together(work.comm):
            if scenarios is None:
                scenarios = problem.scenarios.load(work.comm.share(problem.scenarios.count))
        if needs_evpi:
            log.info("Analysis: solving each scenario with perfect information")
            yield (found := replace(found, wait_and_see=wait_and_see(work, problem, scenarios, optimum)))
        if needs_vss:
            log.info("Analysis: evaluating the decision that is best for the mean scenario")
            yield (found := replace(found, expected_value=expected_value(work, problem, scenarios, optimum)))
    if not (confidence := options.confidence):
        return
    if not found.out_of_sample:
        log.info("Analysis: estimating the true optimum")
        x = snapped(solved.x, problem.neutral.first)
        estimate = out_of_sample(work, problem, x, solved.objective, confidence.evaluation_scenarios, seed)
        yield (found := replace(found, out_of_sample=estimate))
    if not found.replications or found.replications.status == UNFINISHED:
        for replications in replicate(work, problem, confidence, seed, solved.bound, found.replications):
            yield replace(found, replications=replications)
