"""The one module that imports mpi4py. Importing it initialises MPI."""

from typing import TypeVar

from mpi4py import MPI

from sspar.arrays import Floats
from sspar.parallel.communicator import Communicator

T = TypeVar("T")


class MpiCommunicator(Communicator):
    def __init__(self, comm: MPI.Intracomm = MPI.COMM_WORLD) -> None:
        self._comm = comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()

    def sum(self, values: Floats) -> Floats:
        self._comm.Allreduce(MPI.IN_PLACE, values, MPI.SUM)
        return values

    def max(self, values: Floats) -> Floats:
        self._comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX)
        return values

    def broadcast_array(self, values: Floats, root: int = 0) -> Floats:
        self._comm.Bcast(values, root)
        return values

    def broadcast(self, item: T, root: int = 0) -> T:
        return self._comm.bcast(item, root)

    def allgather(self, item: T) -> list[T]:
        return self._comm.allgather(item)

    def gather(self, item: T) -> list[T]:
        return self._comm.gather(item) or []

    def barrier(self) -> None:
        self._comm.Barrier()
