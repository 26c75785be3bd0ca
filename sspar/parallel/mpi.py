"""The one module that imports mpi4py. Importing it initialises MPI."""

import ctypes
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn, TypeVar

from mpi4py import MPI

from sspar.arrays import Floats
from sspar.errors import SsparError
from sspar.parallel.communicator import MESSAGE_LIMIT, Communicator, Request

T = TypeVar("T")

# Often enough to keep a network busy, and seldom enough to take about 1% of a core from the computation.
POLL_SECONDS = 0.001


class MpiRequest(Request):
    def __init__(self, request: MPI.Request) -> None:
        self._request = request

    def wait(self) -> None:
        self._request.Wait()

    @contextmanager
    def in_background(self) -> Iterator[None]:
        # Most MPI libraries advance an operation only during a call to them, so a thread keeps calling.
        if MPI.Query_thread() < MPI.THREAD_SERIALIZED:
            yield
            return
        finished = threading.Event()

        def poll() -> None:
            while not finished.wait(POLL_SECONDS) and not self._request.Test():
                pass

        poller = threading.Thread(target=poll, name="sspar-mpi", daemon=True)
        poller.start()
        try:
            yield
        finally:
            finished.set()
            poller.join()


class MpiCommunicator(Communicator):
    def __init__(self, comm: MPI.Intracomm = MPI.COMM_WORLD) -> None:
        self._comm = comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()

    def sum(self, values: Floats) -> Floats:
        for message in _messages(values):
            self._comm.Allreduce(MPI.IN_PLACE, message, MPI.SUM)
        return values

    def max(self, values: Floats) -> Floats:
        for message in _messages(values):
            self._comm.Allreduce(MPI.IN_PLACE, message, MPI.MAX)
        return values

    def broadcast_array(self, values: Floats, root: int = 0) -> Floats:
        for message in _messages(values):
            self._comm.Bcast(message, root)
        return values

    def broadcast(self, item: T, root: int = 0) -> T:
        return self._comm.bcast(item, root)

    def allgather(self, item: T) -> list[T]:
        return self._comm.allgather(item)

    def gather(self, item: T) -> list[T]:
        return self._comm.gather(item) or []

    def alltoall(self, items: Sequence[T]) -> list[T]:
        return self._comm.alltoall(items)

    def barrier(self) -> None:
        self._comm.Barrier()

    def allgather_array(self, values: Floats, counts: Sequence[int]) -> None:
        self._comm.Allgatherv(MPI.IN_PLACE, [values, _bounded(counts)])

    def exchange(self, send: Floats, send_counts: Sequence[int], receive: Floats, counts: Sequence[int]) -> None:
        self._comm.Alltoallv([send, _bounded(send_counts)], [receive, _bounded(counts)])

    def start_reduce_scatter(self, send: Floats, receive: Floats, counts: Sequence[int]) -> Request:
        whole, part = send[: sum(counts)], receive[: counts[self.rank]]
        return MpiRequest(self._comm.Ireduce_scatter(whole, part, _bounded(counts), MPI.SUM))

    def native_allgather(self) -> tuple[int, int, int]:
        # A symbol is also sought in a library's dependencies, so this is the MPI that mpi4py uses.
        function = ctypes.cast(ctypes.CDLL(MPI.__file__).MPI_Allgather, ctypes.c_void_p)
        return function.value or 0, MPI.DOUBLE.handle, self._comm.handle

    def split(self, group: int) -> Communicator:
        return MpiCommunicator(MPI.Intracomm(self._comm.Split(group, self.rank)))

    def free(self) -> None:
        self._comm.free()

    def abort(self, code: int = 1) -> NoReturn:
        self._comm.Abort(code)
        os._exit(code)  # MPICH's abort can return before the launcher has ended this process.


def _messages(values: Floats) -> list[Floats]:
    """Views that cover a contiguous array, each short enough for one message."""
    if values.size <= MESSAGE_LIMIT:
        return [values]
    if not values.flags.forc:
        raise ValueError("the array is not contiguous")
    flat = values.ravel(order="K")
    return [flat[start : start + MESSAGE_LIMIT] for start in range(0, flat.size, MESSAGE_LIMIT)]


def _bounded(counts: Sequence[int]) -> list[int]:
    if sum(counts) > MESSAGE_LIMIT:
        raise SsparError(f"a message of {sum(counts):,} values is over the limit of {MESSAGE_LIMIT:,}")
    return list(counts)
