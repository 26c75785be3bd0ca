"""`method: integer`. This module imports no Numba, so that asking whether the method applies costs nothing."""

import logging
from dataclasses import replace

from sspar.methods.integer.options import IntegerOptions
from sspar.methods.ipm import method as ipm
from sspar.methods.simplex import method as simplex
from sspar.problem.certificates import Ray
from sspar.problem.loaded import LoadedProblem
from sspar.problem.transforms.relaxing import DropCosts
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import STOPS, Control
from sspar.solving.interface import Context, Failure, Outcome, Status
from sspar.solving.memory import RankShare, links_refusal

log = logging.getLogger(__name__)

# Cuts add rows.
_GROWTH_BY_CUTS = 1.1
# The best solution, a paused iterate and their copies add this many numbers to each row and column.
_NUMBERS_PER_VARIABLE = 10


def refusal(problem: TwoStageProblem) -> str | None:
    if count := int(problem.second.integer.sum()):
        return f"needs continuous recourse, and each scenario has {count:,} integer columns"
    if not problem.integers:
        return "branches on integer columns, and the problem has none: use method auto or ipm"
    return links_refusal(problem)


def estimate_memory(problem: TwoStageProblem, options: IntegerOptions, ranks: int, threads: int) -> float:
    """At the root. The tree adds `BYTES_OF_STARTS` at most, and a few numbers for each fixed column of an open node."""
    inner = simplex if options.node_method_for(problem)[0] == "simplex" else ipm
    relaxation = inner.estimate_memory(problem.relaxed(), options, ranks, threads)
    return _GROWTH_BY_CUTS * relaxation + 8.0 * _NUMBERS_PER_VARIABLE * RankShare.of(problem, ranks).variables


def solve(problem: LoadedProblem, options: IntegerOptions, context: Context) -> Outcome:
    with context.timers.phase("setup.import"):
        from sspar.methods.integer.search import BranchAndBound

    problem = problem.widened()
    name, reason = options.node_method_for(problem)
    log.info("Relaxations go to method %s: %s", name, reason)
    outcome = BranchAndBound(problem, options, context).solve()
    if outcome.status is not Status.UNBOUNDED:
        return outcome
    # A ray of the relaxation has a multiple with integer steps, so only feasibility is in doubt.
    log.info("The relaxation is unbounded: looking for any integer decision")
    context = Control(options, context).inner_context()
    found = BranchAndBound(DropCosts().apply(problem), options, context).solve()
    iterations = outcome.iterations + found.iterations
    if found.solution is None:
        return Outcome(found.status, iterations, failure=found.failure)
    inner = simplex if name == "simplex" else ipm
    relaxed = inner.solve(problem.relaxed(), options.model_copy(update={"max_iterations": None}), context)
    if isinstance(relaxed.certificate, Ray):
        return Outcome(Status.UNBOUNDED, iterations, certificate=replace(relaxed.certificate, point=found.solution))
    status = relaxed.status if relaxed.status in STOPS else Status.NUMERICAL_ERROR
    return Outcome(status, iterations, found.solution, failure=Failure.UNPROVEN)
