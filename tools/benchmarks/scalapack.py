"""Debian's ScaLAPACK for MPICH, through ctypes: the LU factorization that the dense suite compares against."""

import ctypes
import ctypes.util
import os
from functools import cache

import numpy as np
from threadpoolctl import threadpool_info

from sspar.arrays import Floats
from sspar.linalg.dense.grid import CyclicAxis
from sspar.parallel.communicator import Communicator

INSTALL = "apt-get install libscalapack-mpich2.2 libopenblas0-pthread"


def find_library() -> str | None:
    return ctypes.util.find_library("scalapack-mpich")


@cache
def load() -> tuple[ctypes.CDLL, dict[str, str]]:
    """The library, on this process's MPI and on serial OpenBLAS with SciPy's kernels; and that BLAS's details."""
    ours = threadpool_info()
    os.environ.update(OPENBLAS_CORETYPE=ours[0]["architecture"], OPENBLAS_NUM_THREADS="1")
    # Made global, the MPI that is running takes precedence over the one that ScaLAPACK was linked with.
    ctypes.CDLL("libmpi.so.12" if _is_loaded("libmpi.so.12") else "libmpich.so.12", ctypes.RTLD_GLOBAL)
    library = ctypes.CDLL(find_library())
    known = {blas["filepath"] for blas in ours}
    theirs = [blas for blas in threadpool_info() if blas["filepath"] not in known]
    if not theirs or any(blas.get("architecture") != ours[0]["architecture"] for blas in theirs):
        raise RuntimeError(f"ScaLAPACK is not on OpenBLAS's {ours[0]['architecture']} kernels: {INSTALL}")
    return library, theirs[0]


def _is_loaded(name: str) -> bool:
    try:
        ctypes.CDLL(name, os.RTLD_NOLOAD)
    except OSError:
        return False
    return True


def call(name: str, *arguments: bytes | int | float | np.ndarray) -> None:
    """Call a Fortran routine of ScaLAPACK or of its BLAS."""

    def reference(argument: bytes | int | float | np.ndarray) -> object:
        if isinstance(argument, np.ndarray):
            return ctypes.c_void_p(argument.ctypes.data)
        if isinstance(argument, bytes):
            return argument
        return ctypes.byref(ctypes.c_int(argument) if isinstance(argument, int) else ctypes.c_double(argument))

    lengths = [ctypes.c_size_t(len(argument)) for argument in arguments if isinstance(argument, bytes)]
    getattr(load()[0], f"{name}_")(*map(reference, arguments), *lengths)


@cache
def _context(shape: tuple[int, int]) -> int:
    context = ctypes.c_int()
    load()[0].Cblacs_get(-1, 0, ctypes.byref(context))
    load()[0].Cblacs_gridinit(ctypes.byref(context), b"R", *shape)
    return context.value


class LU:
    """A matrix on a grid of all the ranks. `values[j, i]` is the entry in `rows[i]` and `columns[j]`."""

    def __init__(self, order: int, shape: tuple[int, int], block: int, comm: Communicator) -> None:
        self._order, self._comm = order, comm
        row, self._column = divmod(comm.rank, shape[1])
        self.rows = CyclicAxis(order, block, shape[0], row).indices
        self.columns = CyclicAxis(order, block, shape[1], self._column).indices
        self.values = np.empty((self.columns.size, self.rows.size))
        self._matrix, self._vector = (
            np.array([1, _context(shape), order, width, block, block, 0, 0, max(self.rows.size, 1)], np.int32)
            for width in (order, 1)
        )
        self._pivots, self._info = np.zeros(order + block, np.int32), np.zeros(1, np.int32)

    def factor(self) -> None:
        call("pdgetrf", self._order, self._order, self.values, 1, 1, self._matrix, self._pivots, self._info)

    def solve(self, rhs: Floats) -> Floats:
        mine, x = rhs[self.rows], np.zeros(self._order)
        factors = self.values, 1, 1, self._matrix, self._pivots
        call("pdgetrs", b"N", self._order, 1, *factors, mine, 1, 1, self._vector, self._info)
        if self._column == 0:
            x[self.rows] = mine
        return self._comm.sum(x)
