"""Long searches run beside the main thread, which stays free for signals, checkpoints and the other ranks."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together

T = TypeVar("T")
Stop = Callable[[], bool]

FIRST_PAUSE, LONGEST_PAUSE = 0.005, 0.05


def supervised(job: Callable[[Stop], T], enough: Callable[[], bool], comm: Communicator) -> T:
    """Collective: run `job`, which must not communicate, and tell it to stop once the collective `enough` holds."""
    stop, pause = threading.Event(), FIRST_PAUSE
    with ThreadPoolExecutor(1, thread_name_prefix="sspar-search") as executor:
        future = executor.submit(job, stop.is_set)
        try:
            while True:
                busy = bool(wait([future], pause).not_done)
                busy, failed = comm.max(np.array([busy, not busy and bool(future.exception())], dtype=np.float64))
                if not busy:
                    break
                if not stop.is_set() and (failed or enough()):
                    stop.set()
                pause = min(2 * pause, LONGEST_PAUSE)
        finally:
            stop.set()
    with fail_together(comm):
        return future.result()
