"""`method: integer`. This module imports no Numba, so that asking whether the method applies costs nothing."""

import logging
from dataclasses import replace

from sspar.driver.options import SolverOptions
from sspar.methods.ipm import method as ipm
from sspar.methods.nested import Listener
from sspar.methods.simplex import method as simplex
from sspar.problem.certificates import Ray
from sspar.problem.programs import costless
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import STOPS
from sspar.solving.interface import Context, Outcome, Status

log = logging.getLogger(__name__)

# A pivot that moves the first stage visits every scenario, and a branch takes more pivots the more rows there are.
# Beyond this many rows in all, a whole interior-point solve costs less than a node's re-solve and trial solves.
_MOST_ROWS_FOR_SIMPLEX = 10_000
# The parents' solutions that waiting nodes keep, at most.
BYTES_OF_STARTS = 256e6
# Cuts add rows; the best solution, a paused iterate and their copies add this many numbers to each row and column.
_GROWTH_BY_CUTS, _NUMBERS_PER_LINE = 1.1, 10


def refusal(problem: TwoStageProblem) -> str | None:
    if count := int(problem.second.integer.sum()):
        return f"needs continuous recourse, and each scenario has {count:,} integer columns"
    if not problem.integers:
        return "branches on integer columns, and the problem has none: use method auto or ipm"
    return None


def node_method(problem: TwoStageProblem, options: SolverOptions) -> tuple[str, str]:
    """The method that solves the relaxations, and why."""
    rows = problem.first.rows + problem.scenarios.count * problem.second.rows
    if problem.is_quadratic:
        return "ipm", "the costs are quadratic"
    if options.node_method != "auto":
        return options.node_method, "solver.node_method says so"
    if rows > _MOST_ROWS_FOR_SIMPLEX:
        return "ipm", f"{rows:,} rows are too many for re-solves by simplex"
    return "simplex", f"{rows:,} rows are few enough to re-solve from a basis"


def estimate_memory(problem: TwoStageProblem, options: SolverOptions, ranks: int, threads: int) -> float:
    """At the root. The tree adds `BYTES_OF_STARTS` at most, and a few numbers for each fixed column of an open node."""
    inner = simplex if node_method(problem, options)[0] == "simplex" else ipm
    lines = -(-problem.scenarios.count // ranks) * (problem.second.columns + problem.second.rows)
    relaxation = inner.estimate_memory(problem.relaxed(), options, ranks, threads)
    return _GROWTH_BY_CUTS * relaxation + 8.0 * _NUMBERS_PER_LINE * lines


def solve(problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context) -> Outcome:
    with context.timers.phase("setup.import"):
        from sspar.methods.integer.search import Search

    log.info("Relaxations go to method %s: %s", *node_method(problem, options))
    outcome = Search(problem, scenarios, options, context).solve()
    if outcome.status is not Status.UNBOUNDED:
        return outcome
    # A ray of the relaxation has a multiple with whole steps, so only feasibility is in doubt.
    log.info("The relaxation is unbounded: looking for any whole decision")
    free = costless(scenarios)
    costless_problem = replace(problem, first=costless(ScenarioSet.of(problem.first)).core, second=free.core)
    context = replace(context, monitor=Listener(context.monitor), resume=None, warm_start=None)
    found = Search(costless_problem, free, options, context).solve()
    iterations = outcome.iterations + found.iterations
    if found.solution is None:
        return Outcome(found.status, iterations)
    inner = simplex if node_method(problem, options)[0] == "simplex" else ipm
    relaxed = inner.solve(problem.relaxed(), scenarios, options.model_copy(update={"max_iterations": None}), context)
    if isinstance(relaxed.certificate, Ray):
        return Outcome(Status.UNBOUNDED, iterations, certificate=replace(relaxed.certificate, point=found.solution))
    return Outcome(relaxed.status if relaxed.status in STOPS else Status.NUMERICAL_ERROR, iterations, found.solution)
