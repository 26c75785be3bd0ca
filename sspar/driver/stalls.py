"""When `auto` leaves a method that has not failed, and when HiGHS may run beside it."""

from dataclasses import dataclass
from functools import cached_property

from sspar.driver.options import SolverOptions
from sspar.driver.routing import ipm_option_set
from sspar.driver.watch import GapHistory
from sspar.problem.loaded import LoadedProblem
from sspar.solving.interface import Context

# HiGHS gets a core, or turns, if the extensive form has no more rows, columns and entries than this.
_MOST_FOR_HIGHS = 2e6
# It takes at least about this long for each of those, and so the first method has that long to itself.
_SECONDS_OF_HIGHS = 1e-6
# Most small continuous problems are solved within this time, which is less than HiGHS's process needs to start.
_LEAST_HEAD_START = 0.15

# `lshaped` is on probation for this share of the time that `ipm` should take, and for at least so many seconds.
_PROBATION = 0.2
_LEAST_PROBATION = 0.3
# It is left if this many of its iterations take longer than `ipm` should: few solves need as few.
_FEWEST_ITERATIONS = 10
# The last digits come at once, so a gap is followed only this far.
_FINAL_GAP = 1e-4
# No `ipm` solve takes less than this for each row and column of the extensive form, on one core.
_LEAST_SECONDS_OF_IPM = 5e-7

# A search has at least this many seconds, and this many times HiGHS's least time, before HiGHS gets a turn.
_LEAST_SEARCH = 0.5
_SEARCH_FACTOR = 10.0
# It is stuck if its gap would take this many times as long again to close.
_STUCK = 3.0


def may_leave(options: SolverOptions) -> bool:
    """A limit on iterations, or an option of `ipm`, is meant for the first method. That is left only if it fails."""
    return options.max_iterations is None and not ipm_option_set(options)


def _size(problem: LoadedProblem) -> float:
    """Collective: the rows, columns and entries of the extensive form."""
    first, second = (
        stage.rows + stage.columns + stage.matrix.nnz + stage.technology.nnz
        for stage in (problem.first, problem.second)
    )
    return first + problem.comm.total(len(problem.local) * second)


def suits_highs(problem: LoadedProblem) -> bool:
    """Collective."""
    return _size(problem) <= _MOST_FOR_HIGHS


def head_start(problem: LoadedProblem) -> float:
    """The seconds that the first method runs before HiGHS starts beside it."""
    return _SECONDS_OF_HIGHS * _size(problem) + (0.0 if problem.integers else _LEAST_HEAD_START)


@dataclass
class SlowerThanIpm:
    """The time of `ipm` follows from the structure, and that of `lshaped` only from its first iterations."""

    problem: LoadedProblem
    options: SolverOptions
    context: Context
    memory: float

    def __call__(self, history: GapHistory) -> str | None:
        problem, cores = self.problem, self.context.comm.size * self.context.pool.threads
        least = _LEAST_SECONDS_OF_IPM * problem.count * (problem.second.rows + problem.second.columns) / cores
        if history.seconds < max(_PROBATION * least, _LEAST_PROBATION) or history.seconds < _PROBATION * self._ipm:
            return None
        is_slow = _FEWEST_ITERATIONS * history.seconds_per_iteration > self._ipm
        is_overdue = history.seconds > self._ipm and history.seconds_to_reach(_FINAL_GAP) > self._ipm
        if not (is_slow or is_overdue or history.seconds > 3 * self._ipm):
            return None
        return f"closes its gap too slowly: ipm should take about {self._ipm:.1f} s" if self._fits else None

    @cached_property
    def _ipm(self) -> float:
        from sspar.methods.ipm.estimates import expected_seconds

        return expected_seconds(self.problem, self.options, self.context.comm.size, self.context.pool.threads)

    @cached_property
    def _fits(self) -> bool:
        from sspar.methods.ipm.estimates import peak_bytes

        return peak_bytes(self.problem, self.options, self.context.comm.size, self.context.pool.threads) <= self.memory


class StuckSearch:
    """Collective to make. Each turn of a search is at least as long as all that was `spent` before it."""

    def __init__(self, problem: LoadedProblem, options: SolverOptions, spent: float) -> None:
        self._least = max(_LEAST_SEARCH, _SEARCH_FACTOR * _SECONDS_OF_HIGHS * _size(problem), spent)
        self._target = max(options.mip_gap, _FINAL_GAP)

    def __call__(self, history: GapHistory) -> str | None:
        is_stuck = history.seconds > self._least and history.seconds_to_reach(self._target) > _STUCK * history.seconds
        return "closes its gap too slowly" if is_stuck else None
