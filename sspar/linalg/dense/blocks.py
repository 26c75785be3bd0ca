"""BLAS and LAPACK on views of column-major matrices, for kernels: no copies and no GIL.

Every matrix is a view with adjacent rows, such as `storage.T[r0:r1, c0:c1]` of a C-contiguous `storage`.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from sspar.arrays import Floats
from sspar.compiled.kernel import subroutine

_LOWER, _RIGHT, _PLAIN, _TRANSPOSED = map(ord, "LRNT")


def _routine(library: str, name: str) -> Any:
    binding.add_symbol(f"sspar_dense_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    @intrinsic
    def call(_typing: Any, arguments: Any) -> Any:
        def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            pointers, last = [], None
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[0]), strict=True):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                elif isinstance(kind, types.Integer):
                    pointer = last = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, types.int32))
                else:
                    pointer = cgutils.alloca_once_value(builder, value)
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            builder.call(cgutils.get_or_insert_function(builder.module, shape, f"sspar_dense_{name}"), pointers)
            return builder.load(last)

        return types.int32(arguments), build

    return call


_dgemm, _dsyrk, _dtrsm = (_routine("blas", name) for name in ("dgemm", "dsyrk", "dtrsm"))
_dgemv, _dtrsv = (_routine("blas", name) for name in ("dgemv", "dtrsv"))
_dpotrf = _routine("lapack", "dpotrf")


@subroutine
def _lead(a: Floats) -> int:
    return max(a.strides[1] // 8, a.shape[0], 1)


@subroutine
def subtract_product(c: Floats, a: Floats, b: Floats) -> None:
    """C −= A Bᵀ."""
    rows, columns = c.shape
    if rows and columns:
        _dgemm((_PLAIN, _TRANSPOSED, rows, columns, a.shape[1], -1.0, a, _lead(a), b, _lead(b), 1.0, c, _lead(c)))


@subroutine
def subtract_square(c: Floats, a: Floats) -> None:
    """C −= A Aᵀ, in the lower triangle."""
    _dsyrk((_LOWER, _PLAIN, c.shape[0], a.shape[1], -1.0, a, _lead(a), 1.0, c, _lead(c)))


@subroutine
def divide_by_transpose(b: Floats, lower: Floats) -> None:
    """B ← B L⁻ᵀ."""
    _dtrsm((_RIGHT, _LOWER, _TRANSPOSED, _PLAIN, b.shape[0], b.shape[1], 1.0, lower, _lead(lower), b, _lead(b)))


@subroutine
def cholesky(a: Floats) -> bool:
    """Overwrite the lower triangle by its Cholesky factor, or by something useless if that fails."""
    return _dpotrf((_LOWER, a.shape[0], a, _lead(a), 0)) == 0


@subroutine
def add_matrix_vector(y: Floats, a: Floats, x: Floats, transposed: bool) -> None:
    """y += A x, or Aᵀ x, for contiguous vectors."""
    _dgemv((_TRANSPOSED if transposed else _PLAIN, a.shape[0], a.shape[1], 1.0, a, _lead(a), x, 1, 1.0, y, 1))


@subroutine
def substitute(x: Floats, lower: Floats, transposed: bool) -> None:
    """x ← L⁻¹ x, or L⁻ᵀ x, for a contiguous vector."""
    _dtrsv((_LOWER, _TRANSPOSED if transposed else _PLAIN, _PLAIN, x.size, lower, _lead(lower), x, 1))
