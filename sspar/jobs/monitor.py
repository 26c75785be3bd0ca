"""The runner's view of a solve: the iteration table, checkpoints and stop signals."""

import logging
import math
import signal
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from sspar.files import strict_json, write_text
from sspar.jobs.job import Job
from sspar.jobs.session import Session
from sspar.jobs.store.checkpoint import Checkpoints
from sspar.parallel.communicator import Communicator
from sspar.parallel.timers import Timers
from sspar.parallel.world import fail_together
from sspar.solving.interface import Monitor, State

log = logging.getLogger(__name__)

# Key → width and format. Plain lines, with no cursor movement, read as well in a batch log as on a terminal.
_COLUMNS = {
    "iteration": (9, ".0f"),
    "objective": (17, ".9e"),
    "bound": (17, ".9e"),
    "gap": (9, ".1e"),
    "primal": (9, ".1e"),
    "dual": (9, ".1e"),
    "seconds": (10, ".2f"),
}
_ROWS_PER_HEADING = 50


@dataclass
class JobMonitor(Monitor):
    """`resumed_at` is the iteration of the checkpoint, or −1. `signal` names the signal that stopped the solve."""

    job: Job
    session: Session
    comm: Communicator
    timers: Timers
    checkpoints: Checkpoints
    resumed_at: int
    signal: str | None = None
    _saved_at: float = field(default_factory=perf_counter)
    _rows: int = 0
    _earlier: Mapping[str, float] = field(default_factory=lambda: {"iteration": -1, "seconds": 0.0})
    _started: bool = False
    _history_lost: bool = False

    def start(self) -> None:
        """The input has proved good: replace the earlier run, and forget the iterations that will be done again."""
        if self._started or self.comm.rank:
            return
        self._started = True
        self.session.commit()
        directory = self.session.directory
        kept = [line for line in directory.iterations() if line["iteration"] <= self.resumed_at]
        write_text(directory.iterations_file, "".join(map(strict_json, kept)))
        self._earlier = kept[-1] if kept else self._earlier

    def record(self, iteration: Mapping[str, float]) -> None:
        if self.comm.rank:
            return
        with self.timers.phase("output.log"):
            self.start()
            line = {**iteration, "seconds": iteration["seconds"] + self._earlier["seconds"]}
            if self._rows % _ROWS_PER_HEADING == 0:
                log.info("".join(key.rjust(width) for key, (width, _) in _COLUMNS.items()))
            self._rows += 1
            log.info("".join(_cell(line.get(key), *layout) for key, layout in _COLUMNS.items()))
            if line["iteration"] > self._earlier["iteration"]:
                self._append(line)

    def _append(self, line: Mapping[str, float]) -> None:
        path = self.session.directory.iterations_file
        try:
            with path.open("a") as file:
                file.write(strict_json(line))
        except OSError as error:
            if not self._history_lost:
                log.warning("Cannot write %s: %s", path, error.strerror)
            self._history_lost = True

    def poll(self, snapshot: Callable[[], State], stopping: bool) -> bool:
        # Signals reach the ranks, and clocks pass a mark, at different moments: the ranks must agree on both.
        overdue = perf_counter() - self._saved_at >= (self.job.spec.checkpoint.every or math.inf)
        with self.timers.phase("communication.poll"):
            number, due = self.comm.max(np.array([self.job.stop.number, overdue], dtype=np.float64))
        if number and not self.signal:
            self.signal = signal.Signals(int(number)).name
            log.info("Stopping on %s", self.signal)
        if number or due or stopping:
            with self.timers.phase("output.checkpoint"):
                self._save(snapshot())
        return bool(number)

    def signalled(self) -> bool:
        return bool(self.job.stop.number)

    def _save(self, state: State) -> None:
        if state.shared or state.by_scenario:
            with fail_together(self.comm):
                self.start()
            self.checkpoints.save(state)
            log.info("Checkpoint of iteration %d written", state.iteration)
        self._saved_at = perf_counter()


def _cell(value: float | None, width: int, form: str) -> str:
    return f" {'-' if value is None or not math.isfinite(value) else format(value, form)}".rjust(width)
