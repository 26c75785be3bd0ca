"""Method `extensive` in a process of its own, beside another method.

A thread would not do: HiGHS hears a request to stop only through calls that wait for the GIL, and at times not at all.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter

from sspar.compiled.clock import seconds_compiling
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import Held
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Context, Failure, Monitor, Outcome, Snapshot, Status
from sspar.solving.options import CommonOptions

log = logging.getLogger(__name__)

# The process has this long to report its best point once it has been asked to stop.
_GRACE_SECONDS = 1.0
_PAUSE = 0.02


class HighsBeside:
    """For a problem on one rank. The process ends when its input closes, so it cannot outlive this one.

    A thread starts it `delay` seconds after `begin`, waits for it, and hands its outcome to `checked`.
    """

    def __init__(
        self, problem: LoadedProblem, options: CommonOptions, delay: float, checked: Callable[[Outcome], Outcome]
    ) -> None:
        source = Held(problem.local, problem.count)
        plain = TwoStageProblem(problem.first, problem.local.core, source, has_links=problem.has_links)
        self._request = plain, CommonOptions(tolerance=options.tolerance, mip_gap=options.mip_gap)
        self._delay, self._checked = delay, checked
        self._stop, self._lock = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._run, name="sspar-beside", daemon=True)
        self._process: subprocess.Popen[bytes] | None = None
        self.started: float | None = None
        self.seconds = 0.0
        self.outcome: Outcome | None = None

    def begin(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def _run(self) -> None:
        begun = perf_counter()
        while perf_counter() - begun - seconds_compiling(begun) < self._delay:
            if self._stop.wait(_PAUSE):
                return
        outcome = Outcome(Status.NUMERICAL_ERROR, 0, failure=Failure.SUBSOLVER)
        with suppress(OSError, ValueError, EOFError, pickle.UnpicklingError):
            if process := self._start():
                assert process.stdin is not None
                assert process.stdout is not None
                with process.stdout:
                    pickle.dump(self._request, process.stdin)
                    process.stdin.flush()
                    outcome = pickle.load(process.stdout)
        self.seconds = perf_counter() - (self.started or begun)
        self.outcome = self._checked(outcome)

    def _start(self) -> "subprocess.Popen[bytes] | None":
        with self._lock:
            if not self._stop.is_set():
                log.info("HiGHS starts on the extensive form, beside this method")
                self.started = perf_counter()
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,
                )
            return self._process

    def close(self, wants_point: bool = False) -> None:
        """End the process. If the caller `wants_point`, it has a moment to leave its best one in `outcome`."""
        with self._lock:
            self._stop.set()
        if (process := self._process) is None or process.stdin is None:
            return
        if wants_point:
            with suppress(OSError, ValueError):
                process.stdin.write(b".")
                process.stdin.flush()
            self._thread.join(_GRACE_SECONDS)
        outcome = self.outcome or Outcome(Status.INTERRUPTED, 0)
        process.kill()
        process.wait()
        self._thread.join()
        self.outcome = outcome
        with suppress(OSError):
            process.stdin.close()


@dataclass
class _InputMonitor(Monitor):
    """A byte on the input, after the request, asks the solve to stop. The input's end ends the process."""

    is_asked: bool = False

    def watch(self) -> None:
        while sys.stdin.buffer.read(1):
            self.is_asked = True
        os._exit(1)

    def poll(self, snapshot: Snapshot, stopping: bool) -> bool:
        return self.is_asked

    def signalled(self) -> bool:
        return self.is_asked


def _serve() -> None:
    from sspar.methods import extensive

    # HiGHS may print.
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    problem, options = pickle.load(sys.stdin.buffer)
    monitor, comm = _InputMonitor(), Communicator()
    threading.Thread(target=monitor.watch, daemon=True).start()
    context = Context(comm, ThreadPool(), Timers(), monitor, perf_counter())
    with answer:
        pickle.dump(extensive.solve(LoadedProblem.of(problem, comm), options, context), answer)
    os._exit(0)


if __name__ == "__main__":
    _serve()
