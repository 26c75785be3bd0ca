"""Run a method on a problem, and check what it claims."""

import logging
from dataclasses import replace
from time import perf_counter
from typing import Any

from sspar.driver.attempts import Attempts
from sspar.driver.options import SolverOptions, warn_of_ignored_options
from sspar.driver.presolved import Presolved
from sspar.driver.restate import run_restated
from sspar.driver.result import Result
from sspar.driver.routing import choose_together, load_method
from sspar.driver.tree import run_tree
from sspar.errors import InputError
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers, summarize
from sspar.parallel.world import abort_on_lone_failure, default_threads, world
from sspar.problem.basis import Basis
from sspar.problem.check import relative_gap, scenario_weights
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Context, Failure, Monitor, Outcome, Status
from sspar.solving.memory import peak_memory_mb
from sspar.solving.verdict import decide

log = logging.getLogger(__name__)

# Published instances miss one by up to this much, and their readers warn of it themselves.
_PROBABILITY_SLACK = 0.02


def solve(
    problem: TwoStageProblem,
    method: str = "auto",
    *,
    threads: int | None = None,
    relax_integers: bool = False,
    warm_start: Result | Basis | None = None,
    **options: Any,
) -> Result:
    """Solve a problem, on all the ranks of `mpiexec` or `srun` when started by one.

    `options` are the keys of a job spec's `solver` section. `threads` defaults to this rank's share of the cores.
    `warm_start` is the result of a similar problem with the same rows and columns, or a basis for `simplex`.
    """
    settings = read_options({"method": method, **options}, threads)
    if isinstance(warm_start, Basis) and method != "simplex":
        raise InputError("only method simplex starts from a basis")
    problem = problem.relaxed() if relax_integers else problem
    comm = world()
    with abort_on_lone_failure(comm), ThreadPool(threads or default_threads(comm)) as pool:
        context = starting_from(Context(comm, pool, Timers(), Monitor(), perf_counter()), warm_start)
        result = run(problem, settings, context)
    warn_of_ignored_options(settings.outline(result.method, problem, is_warm=warm_start is not None))
    return result


def read_options(options: dict[str, Any], threads: int | None = None) -> SolverOptions:
    """Check the arguments of a call from Python."""
    if threads is not None and threads < 1:
        raise InputError(f"threads must be at least 1, not {threads}")
    return SolverOptions.checked(**options)


def run(problem: TwoStageProblem, options: SolverOptions, context: Context) -> Result:
    """Collective: load this rank's scenarios, solve, and check the answer."""
    if problem.risk or problem.reduction or problem.linking_rows:
        return run_restated(run, problem, options, context)
    if problem.tree:
        return run_tree(run, problem, options, context)
    comm, timers = context.comm, context.timers
    with timers.phase("setup.analysis"):
        resumed = context.resume.method if context.resume else None
        choice = choose_together(problem, options, comm, context.pool.threads, context.node_memory, resumed)
    if choice.reason:
        log.info("Method auto: %s, as %s", *choice)
    with timers.phase("setup.scenarios"):
        loaded = LoadedProblem.of(problem, comm)
    total = comm.total(loaded.local.probabilities.sum())
    if abs(total - 1.0) > _PROBABILITY_SLACK:
        log.warning("The scenarios' probabilities sum to %.6g, not 1; they are used as given", total)
    attempts = Attempts(Presolved(loaded, options, context, load_method(choice.method)), choice, options, context)
    claim = attempts.solve()
    result = checked_result(loaded, attempts.tally.choice.method, claim, options, context)
    reason = attempts.tally.choice.reason if options.method == "auto" else None
    return replace(result, method_reason=reason, attempts=tuple(attempts.made))


def starting_from(context: Context, earlier: Result | Basis | None) -> Context:
    if earlier is None or isinstance(earlier, Basis):
        return replace(context, basis=earlier)
    return replace(context, warm_start=earlier.warm_start, basis=earlier.basis)


def checked_result(
    problem: LoadedProblem, name: str, claim: Outcome, options: SolverOptions, context: Context
) -> Result:
    comm, notes = context.comm, problem.notes
    with context.timers.phase("scenarios.check"):
        verdict = decide(problem, claim, options, context.pool)
    if verdict.status is not claim.status:
        log.warning("Method %s ended as %s, which the independent check does not bear out", name, claim.status)
    if verdict.status is Status.NUMERICAL_ERROR:
        notes += (f"Method {name} reached no verdict: {verdict.failure or Failure.INACCURATE}.",)
    solution, found, bound = verdict.solution, verdict.assessment, verdict.bound
    objective = found.objective if found else None
    gap = None if objective is None or bound is None else relative_gap(objective, bound)
    return Result(
        status=verdict.status,
        method=name,
        iterations=claim.iterations,
        scenarios=problem.count,
        objective=None if objective is None else problem.sign * objective,
        bound=None if bound is None else problem.sign * bound,
        gap=gap,
        first_stage=dict(zip(problem.first_names, solution.first_values.tolist(), strict=True)) if solution else {},
        residuals={
            "primal": found.primal if found else None,
            "dual": found.dual if found and not problem.integers else None,
        },
        ranks=comm.size,
        threads=context.pool.threads,
        seconds=comm.broadcast(perf_counter() - context.started),
        timers=summarize(comm.allgather(dict(context.timers.seconds))),
        peak_memory_mb=max(comm.allgather(peak_memory_mb())),
        notes=notes,
        solution=solution,
        local_scenarios=problem.local,
        scenario_costs=problem.sign * found.scenario_costs if found else None,
        warm_start=_mean_point(problem, solution) if solution else None,
        basis=claim.basis,
    )


def _mean_point(problem: LoadedProblem, solution: Solution) -> WarmStart:
    comm, weights = problem.comm, scenario_weights(problem.local.probabilities, problem.count)
    total = comm.total(weights.sum())
    values, duals = comm.sum(weights @ solution.second_values), comm.sum(solution.second_duals.sum(axis=0))
    return WarmStart(solution.first_values, solution.first_duals, values / total, duals / total)
