"""The measurements of the dense suite. Runs on MPI ranks, and prints JSON: `MEASUREMENT ORDER ROUNDS`."""

import json
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, sparse
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks import scalapack
from sspar.arrays import Floats
from sspar.linalg.dense.interface import DenseOptions, SaddlePointSolver
from sspar.linalg.dense.saddle_point import create_solver, memory_per_rank
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.parallel.world import world

# The share of A's rows in the order, as in the paper (1,224 of 24,660).
ROW_SHARE = 0.05
RESIDUAL_LIMIT = 1e-10
PEER_BLOCKS = (64, 128, 256)
REDUCE_PHASES = ("first_stage.pack", "communication.reduce", "first_stage.unpack")


class System:
    """K with a random Toeplitz Q, which takes no memory, and a sparse A. LU needs hardly any row exchanges on it."""

    def __init__(self, order: int, comm: Communicator) -> None:
        rng = np.random.default_rng(0)
        self.order, self.m, self._comm = order, int(ROW_SHARE * order), comm
        self.n = order - self.m
        self._column = rng.normal(size=order)
        self._column[0] = 10 * order**0.5
        self.toeplitz = sliding_window_view(np.append(self._column[:0:-1], self._column), order)[::-1]
        places = self.n + np.arange(self.m).repeat(20), rng.integers(self.n, size=20 * self.m)
        self.known = sparse.coo_array((rng.normal(size=20 * self.m), places), shape=(order, order))
        self.border = (self.known + self.known.T).tocsr()
        self.rhs = rng.normal(size=order)

    def add_columns(self, start: int, stop: int, out: Floats) -> None:
        np.divide(self.toeplitz[start:stop, start : self.n], self._comm.size, out=out)

    def check(self, x: Floats) -> None:
        residual = self.border @ x - self.rhs
        residual[: self.n] += linalg.matmul_toeplitz(self._column[: self.n], x[: self.n])
        if not np.linalg.norm(residual) <= RESIDUAL_LIMIT * np.linalg.norm(self.rhs):
            raise RuntimeError(f"a solution is wrong: its residual is {np.linalg.norm(residual):.1e}")


def slowest(comm: Communicator, work: Callable[[], object]) -> float:
    comm.barrier()
    started = time.perf_counter()
    work()
    return max(comm.allgather(time.perf_counter() - started))


def time_ldl(system: System, solver: SaddlePointSolver, comm: Communicator) -> float:
    solver.assemble(system.add_columns, system.known)
    seconds, x = slowest(comm, solver.factor), system.rhs.copy()
    solver.solve(x)
    system.check(x)
    return seconds


def time_lu(system: System, shape: tuple[int, int], block: int, comm: Communicator) -> float:
    lu = scalapack.LU(system.order, shape, block, comm)
    system.border[lu.columns][:, lu.rows].toarray(out=lu.values)
    rows = lu.rows[lu.rows < system.n]
    for local, column in enumerate(lu.columns[lu.columns < system.n]):
        lu.values[local, : rows.size] = system.toeplitz[column, rows]
    seconds = slowest(comm, lu.factor)
    system.check(lu.solve(system.rhs))
    return seconds


def time_dpotrf(system: System, lower: bool, comm: Communicator) -> float:
    """On rank 0, with a thread for each rank. The others sleep, since waiting in MPI would take their cores."""
    from mpi4py import MPI

    seconds = 0.0
    if comm.rank == 0:
        matrix = np.array(system.toeplitz, order="C").T
        with threadpool_limits({"libscipy_openblas": comm.size}):
            started = time.perf_counter()
            _, info = linalg.lapack.dpotrf(matrix, lower=lower, clean=False, overwrite_a=True)
            seconds = time.perf_counter() - started
        if info:
            raise RuntimeError(f"dpotrf failed at column {info}")
    finished = MPI.COMM_WORLD.Ibarrier()
    while not finished.Test():
        time.sleep(0.02)
    time.sleep(0.2)  # OpenBLAS's threads spin for a while before they rest.
    return comm.broadcast(seconds)


def dgemm_rates() -> dict[str, str]:
    """Evidence that both sides have equally good BLAS."""
    size, ours = 1500, next(blas for blas in threadpool_info() if "scipy.libs" in blas["filepath"])
    a, c = np.ones((size, size), order="F"), np.zeros((size, size), order="F")
    products = {
        "sspar": (ours, lambda: linalg.blas.dgemm(1.0, a, a, 1.0, c, overwrite_c=True)),
        "ScaLAPACK": (
            scalapack.load()[1],
            lambda: scalapack.call("dgemm", b"N", b"N", size, size, size, 1.0, a, size, a, size, 1.0, c, size),
        ),
    }
    described = {}
    for side, (blas, multiply) in products.items():
        rate = 2e-9 * size**3 / min(slowest(Communicator(), multiply) for _ in range(3))
        described[side] = f"OpenBLAS {blas['version']}, {blas['architecture']} kernels, dgemm {rate:.0f} GFlop/s"
    return described


def factorization(system: System, rounds: int, comm: Communicator, pool: ThreadPool) -> dict[str, object]:
    """Each peer gets one trial of each of its settings. Then the best of them and sspar take turns."""
    solver = create_solver(system.n, system.m, comm, pool, Timers(), "distributed")
    time_ldl(system, solver, comm)
    lower = min((True, False), key=lambda lower: time_dpotrf(system, lower, comm))
    contenders = {"ldl": partial(time_ldl, system, solver), "dpotrf": partial(time_dpotrf, system, lower)}
    found: dict[str, object] = {"install": scalapack.INSTALL}
    if scalapack.find_library():
        found["blas"] = dgemm_rates()
        settings = product([(1, comm.size), (comm.size, 1)], PEER_BLOCKS)
        found["lu_settings"] = shape, block = min(settings, key=lambda setting: time_lu(system, *setting, comm))
        contenders["lu"] = partial(time_lu, system, shape, block)
    turns = [{name: run(comm) for name, run in contenders.items()} for _ in range(rounds)]
    return found | {name: [turn[name] for turn in turns] for name in contenders}


def reduction(system: System, rounds: int, comm: Communicator, pool: ThreadPool) -> dict[str, object]:
    """Pack, reduce and unpack on the slowest rank. No columns are computed, so no overlap hides any of it."""
    timers, found = Timers(), {}
    for factoring in (1, comm.size):
        solvers = {
            kind: create_solver(
                system.n, system.m, comm, pool, timers, "distributed", DenseOptions(reduce=kind, grid=(factoring, 1))
            )
            for kind in ("full", "triangular")
        }
        seconds: dict[str, list[float]] = {kind: [] for kind in solvers}
        for _, kind in product(range(1 + rounds), solvers):
            timers.seconds.clear()
            comm.barrier()
            solvers[kind].assemble(lambda *_: None, system.known)
            seconds[kind].append(max(comm.allgather(sum(timers.seconds[phase] for phase in REDUCE_PHASES))))
        found[str(factoring)] = {kind: times[1:] for kind, times in seconds.items()}
    return dict(found)


def memory(system: System, _rounds: int, comm: Communicator, pool: ThreadPool) -> dict[str, object]:
    """Peak resident bytes of the largest rank: after a tiny solve, and after one of full size."""
    peaks = []
    for each in (System(100, comm), system):
        time_ldl(each, create_solver(each.n, each.m, comm, pool, Timers(), "distributed"), comm)
        peaks.append(max(comm.allgather(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)))
    estimate = memory_per_rank(system.n, system.m, comm.size, "distributed")
    return {"interpreter": peaks[0], "peak": peaks[1], "estimate": estimate}


def main() -> None:
    measure = {"factorization": factorization, "reduction": reduction, "memory": memory}[sys.argv[1]]
    comm = world()
    with ThreadPool(1) as pool:
        found = measure(System(int(sys.argv[2]), comm), int(sys.argv[3]), comm, pool)
    if comm.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    main()
