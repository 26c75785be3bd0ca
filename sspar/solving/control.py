"""What steers a solve from outside, the same for every method: limits, signals, iteration records and inner solves."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf, nan
from time import perf_counter
from typing import Any

import numpy as np

from sspar.compiled.clock import seconds_compiling
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution
from sspar.solving.interface import Context, Monitor, Outcome, Snapshot, Status, no_state
from sspar.solving.options import CommonOptions

# The clock and signals end every solve that is under way. An iteration limit may be an inner solve's own.
TIME_OR_SIGNAL = (Status.TIME_LIMIT, Status.INTERRUPTED)
STOPS = (*TIME_OR_SIGNAL, Status.ITERATION_LIMIT)
NO_LIMIT = 2**62

_INNER_PACKAGES = ("driver", "solving", "subsolvers", "linalg", "methods.ipm", "methods.simplex")

Solve = Callable[[LoadedProblem, Any, Context], Outcome]
"""A method's `solve`."""


@dataclass
class Stopped(Exception):
    """A limit or a signal ends the solve, on every rank alike, with what an inner solve had found by then."""

    status: Status
    bound: float = -inf
    solution: Solution | None = None


class Control:
    """Time counts from `context.started`, less what went into compiling kernels.

    Long work on one rank or thread asks `is_due`. The ranks then agree at their next `check`, and stop together.
    `snapshot` builds the state for a checkpoint, and `sign` is that of the problem's own sense.
    """

    def __init__(
        self,
        options: CommonOptions,
        context: Context,
        sign: float = 1.0,
        snapshot: Snapshot = no_state,
        default_iterations: int = NO_LIMIT,
    ) -> None:
        self.options, self.context = options, context
        self.snapshot = snapshot
        self.iteration_limit = options.iteration_limit(default_iterations)
        self.stopped: Status | None = None
        """What `check` has found. A stop is for good."""
        self.seconds = 0.0
        """Under a time limit: the time used at the last `check`, which is the same on every rank."""
        self._sign = sign
        self._time_limit = options.time_limit or inf
        self._compiling = 0.0
        self._grace_ends = -inf
        self._is_late = False

    @property
    def seconds_left(self) -> float:
        """By this rank's clock."""
        started = self.context.started
        end = started + self._time_limit + max(self._compiling, seconds_compiling(started))
        return max(end, self._grace_ends) - perf_counter()

    def is_due(self) -> bool:
        """Whether this rank should drop what it is doing. If so, the next `check` ends the solve."""
        if perf_counter() < self._grace_ends:
            return False
        if self._time_limit < inf and self.seconds_left <= 0:
            self._is_late = True
        return self._is_late or self.context.monitor.signalled()

    def grant(self, seconds: float) -> None:
        """Let nothing be due for so long, so that a run that has ended can put its result together."""
        self._grace_ends = perf_counter() + seconds

    def check(self, iteration: int = -1) -> Status | None:
        """Collective: why the solve must stop after so many iterations, if it must. A stop writes a checkpoint."""
        if self.stopped is None:
            if iteration >= self.iteration_limit:
                self.stopped = Status.ITERATION_LIMIT
            elif self._has_run_out():
                self.stopped = Status.TIME_LIMIT
            if self.context.monitor.poll(self.snapshot, self.stopped is not None):
                self.stopped = self.stopped or Status.INTERRUPTED
        return self.stopped

    def require(self, iteration: int = -1) -> None:
        """Collective: raise Stopped if `check` says to stop."""
        if status := self.check(iteration):
            raise Stopped(status)

    def save_checkpoint(self) -> None:
        """Collective: for a solve that ends at a limit, and has moved on since its last `check`."""
        self.context.monitor.poll(self.snapshot, True)

    def record(
        self,
        iteration: int,
        objective: float,
        bound: float,
        gap: float,
        primal: float = nan,
        dual: float = nan,
        **own: float,
    ) -> None:
        """Report an iteration of the minimization, with any figures of the method's `own`."""
        figures = {"objective": self._sign * objective, "bound": self._sign * bound, "gap": gap}
        figures |= {"primal": primal, "dual": dual, "seconds": perf_counter() - self.context.started}
        self.context.monitor.record({"iteration": iteration, **figures, **own})

    def inner_context(self) -> Context:
        """For a solve that serves this one: it starts cold, shows no iterations, and stops when this one does."""
        monitor = InnerMonitor(self.context.monitor, self.snapshot)
        return replace(self.context, monitor=monitor, resume=None, warm_start=None, basis=None)

    def solve_inner(self, solve: Solve, problem: LoadedProblem, **changes: Any) -> Outcome:
        """Collective: an inner solve, with `changes` to the options. Raises Stopped at the time limit or a signal."""
        options = self.options.model_copy(update={"max_iterations": None, **changes})
        outcome = solve(problem, options, self.inner_context())
        if outcome.status in TIME_OR_SIGNAL:
            raise Stopped(outcome.status, solution=outcome.solution)
        return outcome

    def _has_run_out(self) -> bool:
        """Collective. A rank that waits for another's compiler is not charged either."""
        if self._time_limit == inf:
            return False
        started = self.context.started
        own = np.array([perf_counter() - started, seconds_compiling(started), self._is_late])
        elapsed, self._compiling, was_late = self.context.comm.max(own).tolist()
        self.seconds = elapsed - self._compiling
        return bool(was_late or self.seconds >= self._time_limit)


@dataclass
class InnerMonitor(Monitor):
    """Hears the signals that `outer` hears, and shows no iterations. Checkpoints get the outer solve's `snapshot`."""

    outer: Monitor
    snapshot: Snapshot = no_state

    def poll(self, snapshot: Snapshot, stopping: bool) -> bool:
        return self.outer.poll(self.snapshot, stopping)

    def signalled(self) -> bool:
        return self.outer.signalled()


@contextmanager
def only_warnings(*packages: str) -> Iterator[None]:
    """Hold back what the shared services, `ipm`, `simplex` and these packages say of each of thousands of solves."""
    loggers = [logging.getLogger(f"sspar.{name}") for name in (*_INNER_PACKAGES, *packages)]
    levels = {logger: logger.level for logger in loggers}
    for logger in loggers:
        logger.setLevel(max(logger.getEffectiveLevel(), logging.WARNING))
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
