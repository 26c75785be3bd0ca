"""Evaluation and analysis from Python. Under `mpiexec` or `srun`, every rank makes the same call."""

from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from sspar.analysis.decision import as_decision
from sspar.analysis.decision_file import read_decision
from sspar.analysis.evaluation import Evaluation, evaluate_decision
from sspar.analysis.figures import UNFINISHED, Analysis
from sspar.analysis.options import AnalysisOptions
from sspar.analysis.run import SKIPPED, Solved, progress_of, require_possible
from sspar.analysis.work import Work
from sspar.arrays import Floats
from sspar.driver.result import Result
from sspar.driver.run import read_options
from sspar.errors import InputError, require_count
from sspar.parallel.pool import ThreadPool
from sspar.parallel.world import abort_on_lone_failure, default_threads, fail_together, world
from sspar.problem.two_stage import TwoStageProblem

Decision = Result | Mapping[str, float] | str | PathLike[str] | ArrayLike


def evaluate(
    problem: TwoStageProblem,
    decision: Decision,
    *,
    out_of_sample: int | None = None,
    seed: int = 1,
    threads: int | None = None,
    relax_integers: bool = False,
    **options: Any,
) -> Evaluation:
    """What a first stage costs over the problem's scenarios, and with `out_of_sample` over so many new ones.

    `decision` is a result, a mapping from names to values, a vector, or the path of a CSV file.
    `seed` chooses the new scenarios, and `options` are those of `solve`.
    """
    if out_of_sample is not None:
        require_count("out_of_sample", out_of_sample, 2)
    require_count("seed", seed, 0)
    problem.require_separate_scenarios("evaluating a decision")
    problem = problem.relaxed() if relax_integers else problem
    with _working(options, threads) as work:
        with fail_together(work.comm):
            x = _values_of(decision, problem.neutral)
        return evaluate_decision(work, problem, x, out_of_sample, int(seed))


def analyze(
    problem: TwoStageProblem,
    result: Result,
    *,
    evpi: bool = False,
    vss: bool = False,
    confidence: bool | Mapping[str, int] | None = None,
    seed: int = 1,
    threads: int | None = None,
    relax_integers: bool = False,
    **options: Any,
) -> Analysis:
    """EVPI, VSS and confidence intervals on the true optimum, given the `result` of solving `problem`.

    `confidence` is True, or the keys of a job spec's `analysis.confidence`. `seed` chooses the new samples, and
    `options` are those of `solve`. The analysis is skipped unless the result has a feasible point and a bound.
    """
    asked = AnalysisOptions.checked(evpi=evpi, vss=vss, confidence=confidence)
    if not asked.asks_anything:
        raise InputError("nothing is asked for: give evpi, vss or confidence")
    require_count("seed", seed, 0)
    problem = problem.relaxed() if relax_integers else problem
    require_possible(problem, asked)
    _require_own(result, problem)
    if (solved := Solved.of(result)) is None:
        return Analysis(SKIPPED, problem.maximize)
    with _working(options, threads) as work:
        steps = progress_of(work, problem, solved, asked, int(seed), Analysis(UNFINISHED, problem.maximize))
        return deque(steps, maxlen=1)[0]


@contextmanager
def _working(options: dict[str, Any], threads: int | None) -> Iterator[Work]:
    settings, comm = read_options(options, threads), world()
    with abort_on_lone_failure(comm), ThreadPool(threads or default_threads(comm)) as pool:
        yield Work(settings, comm, pool)


def _values_of(decision: Decision, problem: TwoStageProblem) -> Floats:
    if isinstance(decision, str | PathLike):
        return read_decision(decision, problem)
    if not isinstance(decision, Result):
        return as_decision(decision, problem)
    if decision.solution is None:
        raise InputError(f"the result has no decision: its status is {decision.status}")
    same_names = list(decision.first_stage) == list(dict.fromkeys(problem.first_names))
    return as_decision(decision.solution.first_values if same_names else decision.first_stage, problem)


def _require_own(result: Result, problem: TwoStageProblem) -> None:
    """Figures that mix two problems would look like any others."""
    if not isinstance(result, Result):
        raise InputError(f"result must be what solve returned, not {type(result).__name__}")
    core, second = result.local_scenarios.core, problem.neutral.second
    found = (result.scenarios, core.rows, core.columns, result.risk is None)
    if found != (problem.scenarios.count, second.rows, second.columns, problem.risk is None):
        raise InputError("the result is not that of this problem: their sizes or risk measures differ")
    if problem.integers and set(problem.relaxed().notes) - set(problem.notes) <= set(result.notes):
        raise InputError("the result is that of the relaxation: give relax_integers here too")
