"""Wall time by phase."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class Timers:
    """Seconds that this rank spent in each phase. A phase excludes the phases nested in it, so the times add up.

    A phase is named `group.step`. The groups are `setup`; `scenarios`, work that is split over the ranks;
    `first_stage`, work that is not; `communication`, which includes waiting for other ranks; and `output`.
    """

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._open: list[str] = []
        self._whole: str | None = None
        self._since = perf_counter()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._charge()
        self._open.append(self._whole or name)
        try:
            yield
        finally:
            self._charge()
            self._open.pop()

    @contextmanager
    def whole_phase(self, name: str) -> Iterator[None]:
        """A phase that keeps the time of those nested in it."""
        outer, self._whole = self._whole, name
        try:
            with self.phase(name):
                yield
        finally:
            self._whole = outer

    def _charge(self) -> None:
        now = perf_counter()
        if self._open:
            self.seconds[self._open[-1]] += now - self._since
        self._since = now


def summarize(by_rank: list[dict[str, float]]) -> dict[str, dict[str, float]]:
    """Phase → `min`, `mean` and `max` seconds over the ranks."""
    summary = {}
    for phase in sorted({phase for seconds in by_rank for phase in seconds}):
        times = [seconds.get(phase, 0.0) for seconds in by_rank]
        summary[phase] = {"min": min(times), "mean": sum(times) / len(times), "max": max(times)}
    return summary
