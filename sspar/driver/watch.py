"""Watch one attempt: number its iterations on from the earlier ones', and tell when to leave it."""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from math import inf, isfinite, log
from time import perf_counter

from sspar.compiled.clock import seconds_compiling
from sspar.parallel.communicator import Communicator
from sspar.solving.interface import Monitor, Snapshot, State


class Overtaken(Exception):
    """HiGHS, beside the attempt, has the answer."""


@dataclass
class GapHistory:
    """An attempt's least gap over time. Its clock starts at the first call, and stands while kernels are compiled."""

    _began: float | None = None
    _ends: list[float] = field(default_factory=list)
    _times: list[float] = field(default_factory=lambda: [-inf])
    _gaps: list[float] = field(default_factory=lambda: [inf])

    @property
    def seconds(self) -> float:
        self._began = self._began or perf_counter()
        return perf_counter() - self._began - seconds_compiling(self._began)

    @property
    def seconds_per_iteration(self) -> float:
        """Of the latter half of the iterations. The first two start cold, and until they are over it is zero."""
        ends = self._ends
        return (ends[-1] - ends[len(ends) // 2]) / (len(ends) - 1 - len(ends) // 2) if len(ends) > 3 else 0.0

    def note(self, gap: float) -> None:
        """At the end of an iteration."""
        self._ends.append(self.seconds)
        if gap < self._gaps[-1]:
            self._times.append(self.seconds)
            self._gaps.append(gap)

    def seconds_to_reach(self, target: float) -> float:
        """If the gap goes on falling by the factor by which it fell in the latter half of the time so far."""
        now = self.seconds
        if self._gaps[-1] <= target:
            return 0.0
        at = min(max(bisect_right(self._times, now / 2) - 1, 1), len(self._gaps) - 1)
        earlier, latest = self._gaps[at], self._gaps[-1]
        if not isfinite(earlier) or earlier == latest:
            return inf
        return (now - max(self._times[at], now / 2)) * log(latest / target) / log(earlier / latest)


StallRule = Callable[[GapHistory], str | None]
"""Why the attempt should be left, if it should."""


@dataclass
class AttemptMonitor(Monitor):
    """Stands between a method and the `outer` monitor. Once `reason` is set, the method is interrupted.

    `state` is then the one from which it could go on, if `keeps_state` asks for that.
    """

    outer: Monitor
    comm: Communicator
    counted_from: int = 0
    stall_rule: StallRule | None = None
    keeps_state: bool = False
    is_overtaken: Callable[[], bool] = lambda: False
    on_objective: Callable[[float], None] = lambda _: None
    on_poll: Callable[[], None] = lambda: None
    history: GapHistory = field(default_factory=GapHistory)
    latest: int = 0
    reason: str | None = None
    state: State | None = None
    was_signalled: bool = False

    def record(self, iteration: Mapping[str, float]) -> None:
        self.history.note(iteration["gap"])
        self.on_objective(iteration["objective"])
        # A later attempt's starting point would take the number of the last iteration before it.
        if iteration["iteration"] or not self.counted_from:
            self.latest = self.counted_from + int(iteration["iteration"])
            self.outer.record({**iteration, "iteration": self.latest})

    def poll(self, snapshot: Snapshot, stopping: bool) -> bool:
        def numbered() -> State:
            state = snapshot()
            return replace(state, iteration=self.counted_from + state.iteration)

        if self.is_overtaken():
            raise Overtaken
        self.on_poll()
        self.was_signalled |= self.outer.poll(numbered, stopping and not self.reason)
        if self.stall_rule and not (self.reason or self.was_signalled or stopping):
            self.reason = self.comm.broadcast(self.stall_rule(self.history) if self.comm.rank == 0 else None)
            if self.reason and self.keeps_state:
                self.state = deepcopy(snapshot())
        return self.was_signalled or self.reason is not None

    def signalled(self) -> bool:
        return self.outer.signalled() or self.is_overtaken()
