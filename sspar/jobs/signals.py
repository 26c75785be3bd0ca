"""Turn USR1, TERM and Ctrl-C into a request that the solve hears at its next iteration."""

import os
import signal
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from sspar.parallel.launch import ECHO_SECONDS, STOP_SIGNALS, as_rank_exit_code, find_launcher

if TYPE_CHECKING:
    from sspar.parallel.communicator import Communicator


class StopRequest:
    """`number` is that of the first stop signal, or 0. A second Ctrl-C ends the process at once."""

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
