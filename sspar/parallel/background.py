"""Long work runs beside the main thread, which stays free for signals, checkpoints and the other ranks."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from math import inf
from time import perf_counter, sleep
from typing import TypeVar

import numpy as np

from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together

T = TypeVar("T")
Stop = Callable[[], bool]

# The ranks meet soon at first, which suits short work, and then ever less often.
FIRST_PAUSE = 0.002
LONGEST_PAUSE = 0.05


def supervised(
    job: Callable[[Stop], T] | None, enough: Callable[[], object], comm: Communicator, grace: float = inf
) -> T | None:
    """Collective: run `job`, which must not communicate, and tell it to stop once the collective `enough` holds.

    A job that has not ended `grace` seconds later is left behind. A rank without one sleeps, since MPI would spin.
    """
    stop, future = threading.Event(), Future[T | None]()

    def work() -> None:
        try:
            future.set_result(job(stop.is_set) if job else None)
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name="sspar-background", daemon=True).start()
    pause, leave_at = FIRST_PAUSE, inf
    try:
        while True:
            if job is None:
                sleep(pause)
            is_done = bool(wait([future], pause).done)
            own = [not is_done and perf_counter() < leave_at, is_done and future.exception() is not None]
            is_busy, has_failed = comm.max(np.array(own, dtype=np.float64))
            if not is_busy:
                break
            if not stop.is_set() and (has_failed or enough()):
                stop.set()
                leave_at = perf_counter() + grace
            pause = min(2 * pause, LONGEST_PAUSE)
    except BaseException:
        stop.set()
        wait([future], None if grace == inf else grace)
        raise
    with fail_together(comm):
        return future.result() if future.done() else None
