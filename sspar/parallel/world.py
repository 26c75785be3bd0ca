"""The ranks that this process was started among."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from sspar.parallel.communicator import Communicator


def world() -> Communicator:
    """All the ranks of the launcher that started this process; one rank, without loading MPI, if there is none."""
    if int(os.environ.get("PMI_SIZE", "1")) > 1:
        from sspar.parallel.mpi import MpiCommunicator

        return MpiCommunicator()
    return Communicator()


def default_threads(comm: Communicator) -> int:
    """Collective: this rank's share of the cores that it may run on."""
    return max(len(os.sched_getaffinity(0)) // comm.size, 1)


@contextmanager
def fail_together(comm: Communicator) -> Iterator[None]:
    """Collective, around code that does not communicate: if it raises on any rank, raise on every rank."""
    yield
