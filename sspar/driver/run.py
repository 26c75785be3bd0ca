"""Run a method on a problem, and check what it claims."""

import logging
import re
import resource
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from pydantic import ValidationError

from sspar.driver.option_use import Solve, warn_of_ignored_options
from sspar.driver.options import SolverOptions
from sspar.driver.restate import run_restated
from sspar.driver.result import Result
from sspar.driver.routing import choose_together, load_method
from sspar.errors import InputError
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers, summarize
from sspar.parallel.world import abort_on_lone_failure, default_threads, fail_together, world
from sspar.problem.basis import Basis
from sspar.problem.check import relative_gap, scenario_weights
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.transforms.fixing import with_fixed_columns_emptied
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import validate
from sspar.solving.interface import Context, Monitor, Outcome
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
    comm = world()
    with abort_on_lone_failure(comm), ThreadPool(threads or default_threads(comm)) as pool:
        context = Context(comm, pool, Timers(), Monitor(), perf_counter()).starting_from(warm_start)
        result = run(problem := problem.relaxed() if relax_integers else problem, settings, context)
    warn_of_ignored_options(Solve(result.method, problem, settings, is_warm=warm_start is not None))
    return result


def read_options(options: dict[str, Any], threads: int | None = None) -> SolverOptions:
    """Check the arguments of a call from Python."""
    if threads is not None and threads < 1:
        raise InputError(f"threads must be at least 1, not {threads}")
    try:
        return SolverOptions.model_validate(options)
    except ValidationError as error:
        raise InputError("; ".join(f"{fault['loc'][0]}: {fault['msg']}" for fault in error.errors())) from None


def run(problem: TwoStageProblem, options: SolverOptions, context: Context) -> Result:
    """Collective: load this rank's scenarios, solve, and check the answer."""
    if problem.risk or problem.reduction:
        return run_restated(run, problem, options, context)
    comm, timers = context.comm, context.timers
    with timers.phase("setup.analysis"):
        name, reason = choose_together(problem, options, comm, context.pool.threads)
    if reason:
        log.info("Method auto: %s, as %s", name, reason)
    with timers.phase("setup.scenarios"), fail_together(comm):
        scenarios = problem.scenarios.load(comm.share(problem.scenarios.count))
        validate(problem, scenarios)
    total = comm.sum(np.array([scenarios.probabilities.sum()]))[0]
    if abs(total - 1.0) > _PROBABILITY_SLACK:
        log.warning("The scenarios' probabilities sum to %.6g, not 1; they are used as given", total)
    if (emptied := with_fixed_columns_emptied(scenarios, comm)) is None:
        outcome = load_method(name).solve(problem, scenarios, options, context)
    else:
        log.info("Moved the entries of the scenarios' fixed columns into the bounds of their rows")
        outcome = replace(load_method(name).solve(problem, emptied, options, context), assessment=None)
    return replace(checked_result(problem, scenarios, name, outcome, options, context), method_reason=reason)


def checked_result(
    problem: TwoStageProblem,
    scenarios: ScenarioSet,
    name: str,
    claim: Outcome,
    options: SolverOptions,
    context: Context,
) -> Result:
    comm = context.comm
    with context.timers.phase("scenarios.check"):
        verdict = decide(problem, scenarios, claim, options, context)
    if verdict.status is not claim.status:
        log.warning("Method %s ended as %s, which the independent check does not bear out", name, claim.status)
    status, solution, found, bound = verdict
    objective = found.objective if found else None
    gap = None if objective is None or bound is None else relative_gap(objective, bound)
    return Result(
        status=status,
        method=name,
        iterations=claim.iterations,
        scenarios=problem.scenarios.count,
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
        notes=problem.notes,
        solution=solution,
        local_scenarios=scenarios,
        scenario_costs=problem.sign * found.scenario_costs if found else None,
        warm_start=_mean_point(problem, scenarios, solution, comm) if solution else None,
        basis=claim.basis,
    )


def _mean_point(problem: TwoStageProblem, scenarios: ScenarioSet, solution: Solution, comm: Communicator) -> WarmStart:
    weights = scenario_weights(scenarios.probabilities, problem.scenarios.count)
    total = comm.sum(np.array([weights.sum()]))[0]
    values, duals = comm.sum(weights @ solution.second_values), comm.sum(solution.second_duals.sum(axis=0))
    return WarmStart(solution.first_values, solution.first_duals, values / total, duals / total)


def peak_memory_mb() -> float:
    """The largest resident size that this process has had, in units of 10⁶ bytes."""
    # Linux carries a parent's peak over into the figure of `getrusage`, but not into this one.
    with suppress(OSError):
        if peak := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return int(peak[1]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
