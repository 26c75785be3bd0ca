"""The time limit and signals, as every method and every inner solve hears them."""

from collections.abc import Callable
from math import inf
from time import perf_counter

import numpy as np

from sspar.compiled.clock import seconds_compiling
from sspar.solving.interface import Context, State, Status

# The clock and signals end every solve that is under way. An iteration limit may be an inner solve's own.
TIME_OR_SIGNAL = (Status.TIME_LIMIT, Status.INTERRUPTED)
STOPS = (*TIME_OR_SIGNAL, Status.ITERATION_LIMIT)


class Stopped(Exception):
    """A limit or a signal ends the solve, on every rank alike. `bound` is what an inner solve had proven by then."""

    def __init__(self, status: Status, bound: float = -inf) -> None:
        self.status, self.bound = status, bound


class Limits:
    """Time counts from `context.started`, less what went into compiling kernels.

    Long work on one rank or thread asks `is_due`. The ranks then agree at their next `check`, and stop together.
    """

    def __init__(self, time_limit: float | None, context: Context) -> None:
        self._limit, self._context = time_limit or inf, context
        self._compiling, self._grace_ends, self._is_late = 0.0, -inf, False
        self.seconds = 0.0
        """Under a time limit: the time used at the last `is_late`, which is the same on every rank."""

    @property
    def seconds_left(self) -> float:
        """By this rank's clock."""
        started = self._context.started
        end = started + self._limit + max(self._compiling, seconds_compiling(started))
        return max(end, self._grace_ends) - perf_counter()

    def is_due(self) -> bool:
        """Whether this rank should drop what it is doing. If so, the next `check` ends the solve."""
        if perf_counter() < self._grace_ends:
            return False
        if self._limit < inf and self.seconds_left <= 0:
            self._is_late = True
        return self._is_late or self._context.monitor.signalled()

    def grant(self, seconds: float) -> None:
        """Let nothing be due for so long, so that a run that has ended can put its result together."""
        self._grace_ends = perf_counter() + seconds

    def is_late(self) -> bool:
        """Collective: whether the time is up. A rank that waits for another's compiler is not charged either."""
        if self._limit == inf:
            return False
        started = self._context.started
        own = np.array([perf_counter() - started, seconds_compiling(started), self._is_late])
        elapsed, self._compiling, was_late = self._context.comm.max(own).tolist()
        self.seconds = elapsed - self._compiling
        return bool(was_late or self.seconds >= self._limit)

    def check(self, snapshot: Callable[[], State], is_spent: bool = False) -> Status | None:
        """Collective: why the solve must stop, if it must. `is_spent` says that its iterations have run out."""
        status = Status.ITERATION_LIMIT if is_spent else Status.TIME_LIMIT if self.is_late() else None
        interrupted = self._context.monitor.poll(snapshot, status is not None)
        return status or (Status.INTERRUPTED if interrupted else None)

    def require(self, snapshot: Callable[[], State], is_spent: bool = False) -> None:
        """Collective: raise Stopped if `check` says to stop."""
        if status := self.check(snapshot, is_spent):
            raise Stopped(status)
