"""SciPy's BLAS, callable from kernels without the GIL.

Arguments are those of the Fortran routine, in its order: matrices are column-major, given as a pointer (see
`lanes.doubles`) and a leading dimension, and options are the one-letter constants below. Routines are linked by
name, not by address, so kernels that call them can be cached.
"""

import ctypes
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sspar.compiled.kernel import inlined
from sspar.scipy_blas import Library, load_library

PLAIN = ord("N")
TRANSPOSED = ord("T")
LEFT = ord("L")
RIGHT = ord("R")
LOWER = ord("L")
UPPER = ord("U")
UNIT = ord("U")
NON_UNIT = ord("N")

_SCALARS = {"c": types.int8, "i": types.int32, "d": types.float64}


def _address(capsule: object) -> int:
    """The function that Cython exports in a capsule."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule)))


def fortran_routine(name: str, kinds: str, library: Library = "blas") -> Any:
    """Bind a routine whose arguments are options (c), integers (i), floats (d) and pointers (p)."""
    symbol = f"sspar_{name}"
    binding.add_symbol(symbol, _address(load_library(library).__pyx_capi__[name]))

    @intrinsic
    def routine(_typing: Any, *arguments: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, _signature: Any, packed: Any) -> None:
            addresses = []
            for kind, value, given in zip(kinds, cgutils.unpack_tuple(builder, packed[0]), arguments, strict=True):
                if kind != "p":
                    value = cgutils.alloca_once_value(builder, context.cast(builder, value, given, _SCALARS[kind]))
                addresses.append(builder.bitcast(value, cgutils.voidptr_t))
            prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(kinds))
            builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), addresses)

        return types.none(types.StarArgTuple.from_types(arguments)), emit

    return routine


gemm = fortran_routine("dgemm", "cciiidpipidpi")
trsm = fortran_routine("dtrsm", "cccciidpipi")


@inlined
def row_products(left: Any, count: int, right: Any, right_count: int, length: int, keep: float, out: Any) -> None:
    """out[j, i] = keep · out[j, i] + left[i] · right[j], where all three matrices are stored by rows without gaps."""
    gemm(TRANSPOSED, PLAIN, count, right_count, length, 1.0, left, length, right, length, keep, out, count)
