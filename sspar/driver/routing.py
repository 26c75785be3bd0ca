"""The methods by name, and which of them `auto` takes. `tools/bench auto` tries the rules against every method."""

from importlib import import_module
from typing import NamedTuple, cast

import numpy as np

from sspar.driver.horizon import pieces_for_ipm, require_cuttable
from sspar.driver.options import SolverOptions
from sspar.errors import InputError
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.lshaped.method import integer_refusal
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together
from sspar.problem.loaded import LoadedProblem
from sspar.problem.transforms.tree.choice import outline_of_blocks, split_stage
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Method
from sspar.solving.memory import MemoryBudget, RankShare, links_refusal
from sspar.solving.options import CommonOptions

METHODS = {
    "ipm": "sspar.methods.ipm.method",
    "lshaped": "sspar.methods.lshaped.method",
    "simplex": "sspar.methods.simplex.method",
    "integer": "sspar.methods.integer.method",
    "extensive": "sspar.methods.extensive",
}

# With fewer rows and columns than this in all its scenarios, a continuous problem takes about as long as the start-up.
_SMALL_PROBLEM = 500_000
# An L-shaped iteration is cheap while a few pivots solve a scenario, which larger scenarios make unlikely.
_MOST_ROWS = 2000
# Its iterations grow in number with the linking columns, and those of `ipm` in cost with the scenarios and their rows.
_SCENARIOS_PER_LINKING_COLUMN = 500
_ROWS_PER_LINKING_COLUMN = 4
# From this many linking columns on, the border may be most of each scenario's factor. That is so if the counted
# operations say that factoring takes this many times as long as the rest of an iteration.
_WIDE_BORDER = 200
_COSTLY_FACTORS = 2.0
# A node of the L-shaped master costs far less than one over all scenarios, which pays for larger scenarios too.
_MOST_ROWS_WITH_INTEGERS = 5000
# HiGHS has cuts for a hard first stage that the decompositions lack. Sizes are rows plus columns.
_MANY_INTEGERS = 50
_TINY_SCENARIO = 1000
_TINY_PROBLEM = 10_000
# A limit on iterations that is ample for `ipm` can stop `lshaped` short.
_LSHAPED_ITERATIONS = 200
_OPTIONS_OF_IPM = [name for name in IpmOptions.model_fields if name not in CommonOptions.model_fields]


class Choice(NamedTuple):
    """A method's name and, if `auto` chose it, why."""

    method: str
    reason: str | None = None


def load_method(name: str) -> Method:
    return cast(Method, import_module(METHODS[name]))


def choose_together(
    problem: TwoStageProblem,
    options: SolverOptions,
    comm: Communicator,
    threads: int,
    node_memory: float | None = None,
    resumed: str | None = None,
) -> Choice:
    """Collective: `choose` for these ranks, within the memory of the tightest node and any `node_memory`."""
    budget = MemoryBudget(comm.size, threads)
    if options.method == "auto" and not _is_small(problem):
        budget = MemoryBudget.measured(comm, threads, node_memory)
    with fail_together(comm):
        choice = choose(problem, options, budget, resumed)
    return comm.broadcast(choice)


def choose(
    problem: TwoStageProblem, options: SolverOptions, budget: MemoryBudget, resumed: str | None = None
) -> Choice:
    """The method that will run, where `resumed` is that of a checkpoint. Raises InputError if it refuses."""
    require_cuttable(problem, options)
    problem = as_blocks(problem, options, budget.ranks * budget.threads)
    if options.method != "auto":
        choice = Choice(options.method)
    elif resumed in METHODS:
        choice = Choice(resumed, "the checkpoint is of that method")
    elif problem.integers:
        choice = _for_integers(problem)
    else:
        choice = _for_continuous(problem, options, budget)
    if refusal := load_method(choice.method).refusal(problem):
        raise InputError(f"method {choice.method} {refusal}")
    return choice


def as_blocks(problem: TwoStageProblem, options: SolverOptions, cores: int) -> TwoStageProblem:
    """For a tree, an outline of what the methods will be given."""
    if problem.tree is None:
        return problem
    return outline_of_blocks(problem, split_stage(problem, options.split_stage, options.method, cores))


def fallbacks(problem: LoadedProblem, first: str) -> list[str]:
    """Collective: the other methods that accept the problem, in the order in which `auto` turns to them."""
    order = ("extensive", "lshaped", "integer") if problem.integers else ("ipm", "extensive", "simplex", "lshaped")
    names = [name for name in order if name != first and not problem.comm.any(load_method(name).refusal(problem))]
    if "lshaped" in names and integer_refusal(problem, problem.linking_columns()):
        names.remove("lshaped")
    return names


def ipm_option_set(options: SolverOptions) -> str | None:
    defaults = SolverOptions.model_fields
    return next((name for name in _OPTIONS_OF_IPM if getattr(options, name) != defaults[name].default), None)


def _is_small(problem: TwoStageProblem) -> bool:
    return problem.scenarios.count * (problem.second.rows + problem.second.columns) < _SMALL_PROBLEM


def _for_integers(problem: TwoStageProblem) -> Choice:
    first, second = problem.first, problem.second
    if links_refusal(problem):
        return Choice("extensive", "the blocks have too many links of their own for a decomposed search")
    if second.integer.any():
        # Any column may turn out to link in a scenario that has not been built yet.
        if problem.is_quadratic or integer_refusal(problem, np.arange(first.columns)):
            return Choice("extensive", "the recourse is integer, and no decomposition applies")
        return Choice("lshaped", "the first stage is binary and the recourse integer")
    if problem.is_quadratic:
        return Choice("integer", "the first stage is integer and the costs are quadratic")
    size = second.rows + second.columns
    if problem.integers > _MANY_INTEGERS and size <= _TINY_SCENARIO and problem.scenarios.count * size <= _TINY_PROBLEM:
        return Choice("extensive", "the work lies in the first stage's integers, not in the few tiny scenarios")
    if second.rows <= _MOST_ROWS_WITH_INTEGERS:
        return Choice("lshaped", "the first stage is integer and the scenarios are small")
    return Choice("integer", "the first stage is integer and the scenarios are large")


def _for_continuous(problem: TwoStageProblem, options: SolverOptions, budget: MemoryBudget) -> Choice:
    if problem.is_quadratic:
        return Choice("ipm", "the costs are quadratic")
    if problem.has_links:
        return Choice("ipm", "the blocks have links of their own")
    if options.time_blocks not in ("auto", 1):
        return Choice("ipm", "the horizon is cut in time")
    if options.time_blocks == "auto" and pieces_for_ipm(problem, budget.ranks * budget.threads) > 1:
        return Choice("ipm", "there are few scenarios, and their horizon is long")
    if name := ipm_option_set(options):
        return Choice("ipm", f"solver.{name} is set")
    if _is_small(problem):
        return Choice("ipm", "the problem is small")
    if options.iteration_limit(_LSHAPED_ITERATIONS) < _LSHAPED_ITERATIONS:
        return Choice("ipm", "solver.max_iterations may be too few for lshaped")
    if reason := _suits_lshaped(problem, options):
        return Choice("lshaped", reason)
    needed = load_method("ipm").estimate_memory(problem, options, budget.ranks, budget.threads)
    if needed > budget.memory >= load_method("lshaped").estimate_memory(problem, options, budget.ranks, budget.threads):
        free = budget.memory
        return Choice("lshaped", f"ipm needs {needed / 1e6:,.0f} MB a rank, and there are {free / 1e6:,.0f} MB")
    return Choice("ipm", "it fits in memory, and nothing in the structure favours lshaped")


def _suits_lshaped(problem: TwoStageProblem, options: SolverOptions) -> str | None:
    count, sample = RankShare.of(problem)
    rows, linking = sample.core.rows, int(sample.linking_columns().sum())
    varying = {field for field, changes in sample.changes.items() if len(changes.positions)}
    if rows > _MOST_ROWS:
        return None
    if count >= _SCENARIOS_PER_LINKING_COLUMN * linking:
        return f"{count:,} small scenarios hang on only {linking:,} first-stage columns"
    if count >= linking and rows >= _ROWS_PER_LINKING_COLUMN * linking and varying <= {"row_lower", "row_upper"}:
        return f"the scenarios differ only in their right-hand sides, and {linking:,} columns link their {rows:,} rows"
    if linking >= _WIDE_BORDER:
        from sspar.methods.ipm.estimates import IterationSeconds

        seconds = IterationSeconds.of(problem, options)
        if seconds.factor > _COSTLY_FACTORS * seconds.passes:
            return f"{linking:,} linking columns would make the factors of the many small scenarios dense"
    return None
