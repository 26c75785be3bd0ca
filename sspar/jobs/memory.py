"""Whether a job fits in memory, and on how many ranks it would."""

from bisect import bisect_left
from collections.abc import Callable
from functools import partial

from sspar.driver.options import SolverOptions
from sspar.driver.routing import load_method
from sspar.errors import InputError
from sspar.jobs.messages import counted, format_bytes
from sspar.problem.stage import FIELDS
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.memory import INTERPRETER, MemoryBudget

Estimate = Callable[[int], float]
"""Ranks in all → peak bytes of the largest rank."""


# No scenario takes more than this many copies of all its numbers to load and presolve.
_COPIES_TO_LOAD = 4


def loads_safely(problem: TwoStageProblem, budget: MemoryBudget) -> bool:
    numbers = sum(len(problem.second.values(field)) for field in FIELDS)
    return INTERPRETER + 8.0 * _COPIES_TO_LOAD * numbers * problem.scenarios.count / budget.ranks < budget.memory


def require_fit(method: str, problem: TwoStageProblem, options: SolverOptions, budget: MemoryBudget) -> None:
    estimate = partial(load_method(method).estimate_memory, problem, options, threads=budget.threads)
    on_node = budget.neighbours * budget.memory
    if cause := shortfall(estimate, budget.ranks, budget.neighbours, on_node, problem.scenarios.count):
        raise InputError(f"{cause} (`--set resources.check_memory=false` tries all the same)")


def shortfall(estimate: Estimate, ranks: int, ranks_on_node: int, available: float, scenarios: int) -> str | None:
    """Why the layout does not fit on nodes of `available` bytes, and which would; None if it fits."""
    needed = ranks_on_node * estimate(ranks)
    if needed <= available:
        return None
    return (
        f"the job needs about {format_bytes(needed)} of memory on a node with {counted(ranks_on_node, 'rank')}, "
        f"and {format_bytes(available)} is available: {_advice(estimate, ranks_on_node, available, scenarios)}"
    )


def _advice(estimate: Estimate, ranks_on_node: int, available: float, scenarios: int) -> str:
    """Each rank repeats the interpreter and the first stage, so one rank to a node needs the fewest nodes."""
    layouts = []
    for per_node in dict.fromkeys((ranks_on_node, 1)):
        if nodes := _fewest_nodes(estimate, per_node, available, scenarios):
            layouts.append(f"{counted(nodes * per_node, 'rank')} on {counted(nodes, 'node')}")
    if not layouts:
        return f"no number of ranks would fit, since each needs at least {format_bytes(estimate(scenarios))}"
    return f"it would fit with {', or '.join(layouts)}"


def _fewest_nodes(estimate: Estimate, per_node: int, available: float, scenarios: int) -> int | None:
    choices = range(1, scenarios + 1)
    first = bisect_left(choices, True, key=lambda nodes: per_node * estimate(nodes * per_node) <= available)
    return choices[first] if first < len(choices) else None
