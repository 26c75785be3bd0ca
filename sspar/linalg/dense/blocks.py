"""BLAS and LAPACK on views of column-major matrices, for kernels.

Every matrix is a view with adjacent rows, such as `storage.T[r0:r1, c0:c1]` of a C-contiguous `storage`.
"""

import numpy as np

from sspar.arrays import Floats
from sspar.compiled.blas import LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, fortran_routine, gemm, trsm
from sspar.compiled.kernel import subroutine
from sspar.compiled.lanes import doubles

_gemv = fortran_routine("dgemv", "ciidpipidpi")
_potrf = fortran_routine("dpotrf", "cipip", library="lapack")
_syrk = fortran_routine("dsyrk", "cciidpidpi")
_trsv = fortran_routine("dtrsv", "cccipipi")


@subroutine
def _lead(a: Floats) -> int:
    return max(a.strides[1] // 8, a.shape[0], 1)


@subroutine
def subtract_product(c: Floats, a: Floats, b: Floats) -> None:
    """C −= A Bᵀ. B may be row-major instead, which dgemm reads faster."""
    (m, n), k = c.shape, a.shape[1]
    form, lead = (TRANSPOSED, _lead(b)) if b.strides[0] == 8 else (PLAIN, b.strides[0] // 8)
    if m and n:
        gemm(PLAIN, form, m, n, k, -1.0, doubles(a), _lead(a), doubles(b), lead, 1.0, doubles(c), _lead(c))


@subroutine
def subtract_square(c: Floats, a: Floats) -> None:
    """C −= A Aᵀ, in the lower triangle."""
    _syrk(LOWER, PLAIN, c.shape[0], a.shape[1], -1.0, doubles(a), _lead(a), 1.0, doubles(c), _lead(c))


@subroutine
def divide_by_transpose(b: Floats, lower: Floats) -> None:
    """B ← B L⁻ᵀ."""
    m, n = b.shape
    trsm(RIGHT, LOWER, TRANSPOSED, NON_UNIT, m, n, 1.0, doubles(lower), _lead(lower), doubles(b), _lead(b))


@subroutine
def cholesky(a: Floats, spare: Floats) -> bool:
    """Overwrite the lower triangle by its Cholesky factor, or by something useless if that fails. Writes `spare[0]`."""
    info = spare.view(np.int32)
    _potrf(LOWER, a.shape[0], doubles(a), _lead(a), doubles(info))
    return info[0] == 0


@subroutine
def add_matrix_vector(y: Floats, a: Floats, x: Floats, transposed: bool) -> None:
    """y += A x, or Aᵀ x, for contiguous vectors."""
    m, n = a.shape
    _gemv(TRANSPOSED if transposed else PLAIN, m, n, 1.0, doubles(a), _lead(a), doubles(x), 1, 1.0, doubles(y), 1)


@subroutine
def substitute(x: Floats, lower: Floats, transposed: bool) -> None:
    """x ← L⁻¹ x, or L⁻ᵀ x, for a contiguous vector."""
    _trsv(LOWER, TRANSPOSED if transposed else PLAIN, NON_UNIT, x.size, doubles(lower), _lead(lower), doubles(x), 1)
