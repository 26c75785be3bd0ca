"""Warn of the keys of a job spec that have no effect with the method that runs."""

import logging

from sspar.driver.options import USES, warn_of_ignored_options
from sspar.driver.routing import choose
from sspar.jobs.spec.job_spec import JobSpec
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.memory import MemoryBudget

log = logging.getLogger(__name__)


def warn_of_ignored_keys(spec: JobSpec, problem: TwoStageProblem, method: str) -> None:
    solve = spec.solver.outline(method, problem, is_warm=spec.solver.warm_start is not None)
    warn_of_ignored_options(solve, _read_by_analysis(spec, problem))
    if method == "extensive" and "every" in spec.checkpoint.model_fields_set and spec.checkpoint.every is not None:
        log.warning("checkpoint.every is ignored by method extensive, which saves no state")


def _read_by_analysis(spec: JobSpec, problem: TwoStageProblem) -> set[str]:
    """An analysis solves scenarios one by one, and leaves the expected-value problem to `auto`."""
    if not spec.analysis.asks_anything:
        return set()
    if not spec.analysis.vss:
        return {"subproblems"}
    options = spec.solver.model_copy(update={"method": "auto"})
    # A continuous problem of one scenario goes to `ipm`.
    mean = options.outline(choose(problem, options, MemoryBudget()).method if problem.integers else "ipm", problem)
    own = {"max_iterations", "warm_start"}
    return {"subproblems", *(name for name, use in USES.items() if name not in own and use.applies(mean))}
