"""What a command hands to the runner: a spec, and the signals that ask its solve to stop."""

import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from sspar.parallel.launch import ECHO_SECONDS, STOP_SIGNALS, as_rank_exit_code, find_launcher

if TYPE_CHECKING:
    from sspar.jobs.spec.job_spec import JobSpec
    from sspar.parallel.communicator import Communicator


class StopRequest:
    """`number` is that of the first USR1, TERM or Ctrl-C, or 0. A second Ctrl-C ends the process at once."""

    def __init__(self) -> None:
        self.number = 0
        self._since = 0.0

    def listen(self) -> "StopRequest":
        for number in STOP_SIGNALS:
            signal.signal(number, self._hear)
        return self

    def _hear(self, number: int, _: object) -> None:
        if not self.number:
            self.number, self._since = number, time.monotonic()
            launcher = find_launcher()
            if number == signal.SIGINT and not (launcher and launcher.task):
                # The interrupted code may be inside a buffered write, which cannot be entered twice.
                with suppress(OSError):
                    os.write(2, b"\nStopping after this iteration; press Ctrl-C again to stop at once\n")
        elif number == signal.SIGINT and time.monotonic() > self._since + ECHO_SECONDS:
            os._exit(as_rank_exit_code(4))


def heard_signal(stop: StopRequest, comm: "Communicator") -> str | None:
    """Collective: the name of a stop signal that some rank has heard."""
    number = max(comm.allgather(stop.number))
    return signal.Signals(number).name if number else None


@dataclass(frozen=True)
class Job:
    """A spec and how it was started.

    `resume` continues the run in the spec's directory, and `force` replaces one. `started` is the `perf_counter` at the
    start of the process. `report` is called on rank 0 with the run directory once the result is in it. With a
    `decision`, the job evaluates the first stage in that file and solves for none.
    """

    spec: "JobSpec"
    started: float = 0.0
    stop: StopRequest = field(default_factory=StopRequest)
    resume: bool = False
    force: bool = False
    report: Callable[[Path], object] | None = None
    decision: Path | None = None

    @property
    def seed(self) -> int:
        """What the seeds of new samples are derived from."""
        return int(getattr(self.spec.problem, "seed", None) or 0)
