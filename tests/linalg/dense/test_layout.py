"""Blocks of columns, messages, grids and memory estimates, against direct counts."""

import numpy as np
import pytest
from scipy import sparse

from sspar.linalg.dense import saddle_point
from sspar.linalg.dense.columns import triangular_blocks
from sspar.linalg.dense.grid import CyclicAxis, choose_shape
from sspar.linalg.dense.interface import DenseOptions
from sspar.linalg.dense.saddle_point import create_solver, memory_per_rank
from sspar.parallel.communicator import Communicator, Request
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers


@pytest.mark.parametrize("n", [0, 1, 2, 7, 30])
def test_a_block_takes_as_many_columns_as_fit(n):
    for capacity in range(1, 500):
        blocks = list(triangular_blocks(n, capacity))
        assert [column for block in blocks for column in block] == list(range(n))
        for block in blocks:
            entries = sum(n - column for column in block)
            assert entries <= capacity or len(block) == 1
            assert block.stop == n or entries + n - block.stop > capacity


def test_blocks_are_dealt_in_turn():
    axis = CyclicAxis(11, 2, 3, mine=1)
    assert [owned.tolist() for owned in axis.owned] == [[0, 1, 6, 7], [2, 3, 8, 9], [4, 5, 10]]
    assert axis.indices[axis.local(3, 9)].tolist() == [3, 8]


@pytest.mark.parametrize(
    ("order", "ranks", "shape"),
    [(9, 1, (1, 1)), (9, 2, (2, 1)), (9, 64, (2, 2)), (8000, 6, (3, 2)), (8000, 13, (4, 3)), (24660, 2048, (32, 32))],
)
def test_grid_is_nearly_square_and_no_larger_than_pays(order, ranks, shape):
    assert choose_shape(order, ranks) == shape


class Recorder(Communicator):
    """One rank that notes when each reduction starts, with its size, and ends."""

    def __init__(self):
        self.events, self.sizes = [], []

    def start_reduce_scatter(self, send, receive, counts):
        self.events.append("start")
        self.sizes.append(sum(counts))
        super().start_reduce_scatter(send, receive, counts)
        request = Request()
        request.wait = lambda: self.events.append("wait")
        return request


def record_assembly(n, **options):
    comm = Recorder()
    with ThreadPool() as pool:
        solver = create_solver(n, 0, comm, pool, Timers(), "distributed", DenseOptions(**options))
        solver.assemble(lambda *_: comm.events.append("compute"), sparse.coo_array((n, n)))
    return comm


@pytest.mark.parametrize("buffer_size", [7, 100, 2000])
def test_messages_fit_the_buffer_and_carry_only_the_triangle(buffer_size):
    triangular = record_assembly(100, buffer_size=buffer_size).sizes
    full = record_assembly(100, buffer_size=buffer_size, reduce="full").sizes
    assert max(triangular + full) <= buffer_size
    assert (sum(triangular), sum(full)) == (5050, 10000)


def test_a_block_is_computed_while_the_one_before_is_reduced():
    assert (
        " ".join(record_assembly(4, buffer_size=4).events) == "compute start compute wait start compute wait start wait"
    )


def test_memory_estimate_falls_with_ranks_only_when_distributed():
    matrix = 8 * 40_000**2
    shared = np.array([memory_per_rank(39_000, 1000, ranks) * ranks / matrix for ranks in (1, 4, 16)])
    assert ((shared > 1) & (shared < 1.4)).all()
    assert matrix < memory_per_rank(39_000, 1000, 16, "replicated") < 1.01 * matrix


class Twins(Communicator):
    size = 2

    def allgather(self, item):
        return [item, item]


@pytest.mark.parametrize(
    ("order", "threads", "memory", "placement", "reason"),
    [
        (1000, 1, 1e10, "replicated", "is small"),
        (1000, 1, 1e8, "distributed", "would take 24 MB on each rank; the grid is 2 × 1"),
        (2000, 1, 1e10, "distributed", "is factored faster by several ranks; the grid is 2 × 1"),
        (2000, 8, 1e10, "replicated", "is small"),
    ],
)
def test_auto_weighs_size_threads_and_memory(order, threads, memory, placement, reason, monkeypatch, caplog):
    monkeypatch.setattr(saddle_point, "available_memory", lambda: memory)
    with caplog.at_level("INFO", saddle_point.__name__), ThreadPool(threads) as pool:
        assert create_solver(order, 0, Twins(), pool, Timers()).placement == placement
    assert f"First stage auto: {placement}, as the dense matrix of order {order:,} {reason}" in caplog.messages
