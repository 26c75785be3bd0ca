"""What a method is given and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any, Protocol

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.problem.basis import Basis
from sspar.problem.certificates import Certificate
from sspar.problem.check import Assessment
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.two_stage import TwoStageProblem


class Status(StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_ERROR = "numerical_error"


class Failure(StrEnum):
    """Why an attempt ended without a verdict, in the words of the log and of the result's note."""

    NOT_FINITE = "the iterate holds numbers that are not finite"
    FACTORIZATION = "a factorization broke down"
    DIVERGED = "the iterate grew without limit"
    STALLED = "the iterations stopped making progress"
    UNSTABLE_PIVOTS = "the pivots were too unstable for a verdict"
    SUBSOLVER = "HiGHS gave no verdict"
    UNPROVEN = "no certificate of an infeasible or unbounded problem passed the check"
    INACCURATE = "no point was accurate enough to pass the check"
    OPEN_GAP = "the search ran out of nodes with its gap still open"


@dataclass(frozen=True)
class State:
    """All that a method needs in order to go on, in a form that does not depend on the layout of ranks.

    `shared` is the same on every rank. Each array of `by_scenario` has one row for each of the rank's scenarios.
    """

    method: str
    iteration: int
    shared: Mapping[str, Floats]
    by_scenario: Mapping[str, Floats]

    def require_format(self, newest: int, key: str = "format") -> None:
        if self.shared[key].item() > newest:
            raise InputError("the checkpoint needs a newer sspar")


Snapshot = Callable[[], State]
"""Builds the current state."""


def no_state() -> State:
    """The snapshot of a solve that has nothing to save."""
    return State("", 0, {}, {})


class Monitor:
    """Watches a solve. This one does nothing; the job runner's shows progress, writes checkpoints and hears signals."""

    def record(self, iteration: Mapping[str, float]) -> None:
        """Called on every rank after each iteration, with objectives in the problem's own sense.

        The keys are `iteration`, `objective`, `bound`, `gap`, `primal`, `dual` and `seconds`, then the method's own.
        """

    def poll(self, snapshot: Snapshot, stopping: bool) -> bool:
        """Collective: called wherever the method could stop. Return True, on every rank alike, to interrupt it.

        `stopping` says that a limit is about to end the solve.
        """
        return False

    def signalled(self) -> bool:
        """Whether this rank knows that the next `poll` will interrupt. Any thread may ask, at any time."""
        return False


@dataclass(frozen=True)
class Context:
    """The machine and the circumstances of one solve. `started` is the `perf_counter` that limits count from."""

    comm: Communicator
    pool: ThreadPool
    timers: Timers
    monitor: Monitor
    started: float
    resume: State | None = None
    warm_start: WarmStart | None = None
    folder: Path | None = None
    """Where to save what helps to find a fault, such as a subproblem that failed."""
    basis: Basis | None = None
    """A start for the simplex method. Where it does not fit the problem, `warm_start` serves."""
    incumbent: Solution | None = None
    """A feasible point of an integer problem, which an earlier attempt has found."""
    node_memory: float | None = None
    """The bytes of a node that the job may use, if that is less than what is free."""
    require_fit: Callable[[str, LoadedProblem], None] | None = None
    """Collective: raises InputError if the method of this name would run out of memory on the problem."""

    def warm_decision(self, problem: TwoStageProblem) -> Floats | None:
        """The first stage of the warm start, if there is one."""
        if self.warm_start is None:
            return None
        if len(self.warm_start.first_values) != problem.first.columns:
            raise InputError("the warm start comes from a problem with another number of first-stage columns")
        return self.warm_start.first_values


@dataclass(frozen=True)
class Outcome:
    """A method's claim, which `verdict` checks. `bound` is a search's lower bound on an integer minimization."""

    status: Status
    iterations: int
    solution: Solution | None = None
    bound: float | None = None
    assessment: Assessment | None = None
    """The result of `assess` on `solution`, where the method has it already."""
    basis: Basis | None = None
    certificate: Certificate | None = None
    """What INFEASIBLE or UNBOUNDED rests on."""
    failure: Failure | None = None
    """The cause of NUMERICAL_ERROR."""


class Method(Protocol):
    """A method is a module with these functions. `options` are of its own class, from which `SolverOptions` derives."""

    def refusal(self, problem: TwoStageProblem) -> str | None:
        """Why the method does not accept the problem, or None if it does."""

    def estimate_memory(self, problem: TwoStageProblem, options: Any, ranks: int, threads: int) -> float:
        """Peak bytes of the largest rank, the interpreter included. Not collective."""

    def solve(self, problem: LoadedProblem, options: Any, context: Context) -> Outcome:
        """Collective."""
