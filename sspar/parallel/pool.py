"""A rank's threads, and the two regimes they work in: many serial kernels, or one parallel BLAS call."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Self, TypeVar

from threadpoolctl import ThreadpoolController

from sspar.parallel.communicator import split_evenly
from sspar.scipy_blas import load_library

T = TypeVar("T")


class ThreadPool:
    """Use as a context manager, from the main thread. Inside it BLAS is serial except under `parallel_blas`."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = self._all_threads = threads
        # SciPy's own BLAS must be loaded before threadpoolctl looks for it.
        load_library("blas")
        self._blas = ThreadpoolController().select(user_api="blas")
        # The limit holds for the whole process in the wheels' OpenBLAS, but only for the thread that sets it in MKL.
        self._workers = ThreadPoolExecutor(max(threads - 1, 1), "sspar", lambda: self._blas.limit(limits=1))

    def __enter__(self) -> Self:
        self._serial_blas = self._blas.limit(limits=1)
        return self

    def __exit__(self, *_: object) -> None:
        self._workers.shutdown()
        self._serial_blas.restore_original_limits()

    def lend_core(self) -> None:
        """Work with one thread fewer, since another process needs a core. Call this between parallel phases."""
        self.threads = max(self._all_threads - 1, 1)

    def take_core_back(self) -> None:
        """Only once nothing is in use that was laid out for fewer threads."""
        self.threads = self._all_threads

    @contextmanager
    def parallel_blas(self) -> Iterator[None]:
        """Give BLAS all the threads. The limit may be process-wide, so do not call `split` meanwhile."""
        with self._blas.limit(limits=self.threads):
            yield

    def split(self, count: int, task: Callable[[int, int, int], T]) -> list[T]:
        """Call `task(thread, start, stop)` on each thread's part of `range(count)`; return the results in order.

        The calling thread takes the first part, even when it is empty. Parts do not depend on timing, so sums
        over them are reproducible.
        """
        first, *others = split_evenly(count, max(min(self.threads, count), 1))
        futures = [self._workers.submit(task, thread, part.start, part.stop) for thread, part in enumerate(others, 1)]
        try:
            results = [task(0, first.start, first.stop)]
        finally:
            if futures:
                wait(futures)
        return results + [future.result() for future in futures]

    def deal(self, items: deque[T], task: Callable[[int, T], object], go_on: Callable[[], bool]) -> None:
        """Call `task(thread, item)` on the `items`, which threads take as they come free, while `go_on` holds."""
        self.split(len(items), lambda thread, *_: drain(thread, items, task, go_on))


def drain(thread: int, items: deque[T], task: Callable[[int, T], object], go_on: Callable[[], bool]) -> None:
    """One thread's part of `ThreadPool.deal`."""
    while go_on():
        try:
            item = items.popleft()
        except IndexError:
            return
        task(thread, item)
