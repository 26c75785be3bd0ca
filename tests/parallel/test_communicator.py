"""The collectives on real ranks. Run as a script, this file is the ranks' program."""

import sys

import numpy as np
import pytest

from sspar.errors import SsparError
from sspar.parallel.world import world
from tests.support import needs_mpi, run_ranks


def check_collectives():
    from sspar.parallel import mpi

    comm = world()
    mpi.MESSAGE_LIMIT = 5
    ramp = np.arange(12.0).reshape(3, 4)
    assert (comm.sum(ramp * (1 + comm.rank)) == 6 * ramp).all()
    assert (comm.max(np.asfortranarray(ramp + comm.rank)) == ramp + 2).all()
    assert (comm.broadcast_array(ramp + comm.rank, root=1) == ramp + 1).all()
    with pytest.raises(SsparError, match="over the limit"):
        comm.allgather_array(np.zeros(6), [2, 2, 2])

    parts = np.full(4, float(comm.rank))
    comm.allgather_array(parts, [1, 0, 3])
    assert parts.tolist() == [0, 2, 2, 2]

    received = np.zeros(3)
    comm.exchange(10.0 * comm.rank + np.arange(3), [1, 1, 1], received, [1, 1, 1])
    assert received.tolist() == [comm.rank, 10 + comm.rank, 20 + comm.rank]

    received, sent = np.zeros(2), np.arange(5.0)
    request = comm.start_reduce_scatter(sent, received, [1, 0, 2])
    with request.in_background():
        pass
    request.wait()
    assert received.tolist() == [[0, 0], [0, 0], [3, 6]][comm.rank]

    group = comm.split(comm.rank % 2)
    assert group.allgather(comm.rank) == [[0, 2], [1]][comm.rank % 2]
    group.free()


def abort_from_one_rank():
    comm = world()
    if comm.rank == 1:
        comm.abort(7)
    comm.barrier()


@needs_mpi
def test_collectives_with_messages_over_the_limit():
    done = run_ranks(3, "-m", "tests.parallel.test_communicator", "check_collectives", check=False)
    assert done.returncode == 0, done.stderr


@needs_mpi
def test_abort_ends_the_waiting_ranks_with_its_code():
    done = run_ranks(2, "-m", "tests.parallel.test_communicator", "abort_from_one_rank", check=False, timeout=60)
    assert done.returncode == 7


if __name__ == "__main__":
    globals()[sys.argv[1]]()
