"""The runner's view of a solve: the iteration table, checkpoints and stop signals."""

import logging
import math
import signal
from collections.abc import Callable, Mapping
from time import perf_counter

import numpy as np

from sspar.jobs.session import Session
from sspar.jobs.signals import StopRequest
from sspar.jobs.store.checkpoint import Checkpoints
from sspar.jobs.store.files import strict_json, write_text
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


class JobMonitor(Monitor):
    """`signal` names the signal that stopped the solve, if one did."""

    def __init__(
        self,
        session: Session,
        comm: Communicator,
        timers: Timers,
        stop: StopRequest,
        checkpoints: Checkpoints | None,
        every: float | None,
        resume: State | None = None,
    ) -> None:
        self.signal: str | None = None
        self._session, self._comm, self._timers, self._stop = session, comm, timers, stop
        self._checkpoints, self._every = checkpoints, every or math.inf
        self._saved_at = perf_counter()
        self._resumed_at = resume.iteration if resume else -1
        self._rows = 0
        self._earlier: Mapping[str, float] = {"iteration": -1, "seconds": 0.0}
        self._started = self._history_lost = False

    def start(self) -> None:
        """The input has proved good: replace the earlier run, and forget the iterations that will be done again."""
        if self._started or self._comm.rank:
            return
        self._started = True
        self._session.commit()
        directory = self._session.directory
        kept = [line for line in directory.iterations() if line["iteration"] <= self._resumed_at]
        write_text(directory.iterations_file, "".join(map(strict_json, kept)))
        self._earlier = kept[-1] if kept else self._earlier

    def record(self, iteration: Mapping[str, float]) -> None:
        if self._comm.rank:
            return
        with self._timers.phase("output.log"):
            self.start()
            line = {**iteration, "seconds": iteration["seconds"] + self._earlier["seconds"]}
            if self._rows % _ROWS_PER_HEADING == 0:
                log.info("".join(key.rjust(width) for key, (width, _) in _COLUMNS.items()))
            self._rows += 1
            log.info("".join(_cell(line.get(key), *layout) for key, layout in _COLUMNS.items()))
            if line["iteration"] > self._earlier["iteration"]:
                self._append(line)

    def _append(self, line: Mapping[str, float]) -> None:
        path = self._session.directory.iterations_file
        try:
            with path.open("a") as file:
                file.write(strict_json(line))
        except OSError as error:
            if not self._history_lost:
                log.warning("Cannot write %s: %s", path, error.strerror)
            self._history_lost = True

    def poll(self, snapshot: Callable[[], State], stopping: bool) -> bool:
        # Signals reach the ranks, and clocks pass a mark, at different moments: the ranks must agree on both.
        overdue = perf_counter() - self._saved_at >= self._every
        with self._timers.phase("communication.poll"):
            number, due = self._comm.max(np.array([self._stop.number, overdue], dtype=np.float64))
        if number and not self.signal:
            self.signal = signal.Signals(int(number)).name
            log.info("Stopping on %s", self.signal)
        if self._checkpoints and (number or due or stopping):
            with self._timers.phase("output.checkpoint"):
                self._save(self._checkpoints, snapshot())
        return bool(number)

    def signalled(self) -> bool:
        return bool(self._stop.number)

    def _save(self, checkpoints: Checkpoints, state: State) -> None:
        if state.shared or state.by_scenario:
            with fail_together(self._comm):
                self.start()
            checkpoints.save(state)
            log.info("Checkpoint of iteration %d written", state.iteration)
        self._saved_at = perf_counter()


def _cell(value: float | None, width: int, form: str) -> str:
    return f" {'-' if value is None or not math.isfinite(value) else format(value, form)}".rjust(width)
