"""Machine words, their bits, the clock, and a C function with the arguments of MPI_Allgather, for kernels."""

import time
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INT = ir.IntType(32)
_WORD = ir.IntType(64)

word = cast(Callable[[Any], int], np.int64)
"""A 64-bit integer. Numba compiles a function anew for each narrower type and each plain constant that it is given."""


def words(count: int) -> list[int]:
    """The constants from 0, for an enumeration that kernels pass to each other."""
    return [word(number) for number in range(count)]


@intrinsic
def clock(_typing: Any) -> Any:
    """Seconds on the clock of `time.clock_gettime(time.CLOCK_MONOTONIC)`."""

    def emit(_context: Any, builder: ir.IRBuilder, _signature: Any, _arguments: Any) -> Any:
        moment = cgutils.alloca_once(builder, _WORD, size=2)
        prototype = ir.FunctionType(_INT, [_INT, moment.type])
        function = cgutils.get_or_insert_function(builder.module, prototype, "clock_gettime")
        builder.call(function, [_INT(time.CLOCK_MONOTONIC), moment])
        whole, nano = (builder.sitofp(builder.load(builder.gep(moment, [_INT(k)])), ir.DoubleType()) for k in (0, 1))
        return builder.fadd(whole, builder.fmul(nano, ir.DoubleType()(1e-9)))

    return types.float64(), emit


@intrinsic
def lowest_bit(_typing: Any, _word: Any) -> Any:
    """The number of the lowest set bit of a word that is not zero."""

    def emit(_context: Any, builder: ir.IRBuilder, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@intrinsic
def highest_bit(_typing: Any, _word: Any) -> Any:
    """The number of the highest set bit of a word that is not zero."""

    def emit(_context: Any, builder: ir.IRBuilder, _signature: Any, arguments: Any) -> Any:
        return builder.sub(_WORD(63), builder.ctlz(arguments[0], cgutils.true_bit))

    return types.int64(types.int64), emit


@intrinsic
def call_allgather(_typing: Any, _function: Any, _send: Any, _receive: Any, _count: Any, _kind: Any, _comm: Any) -> Any:
    """Call the function at an address on two buffers' addresses. Handles are words, whether MPI's are ints or not."""

    def emit(_context: Any, builder: ir.IRBuilder, _signature: Any, arguments: Any) -> Any:
        function, send, receive, count, kind, comm = arguments
        count = builder.trunc(count, _INT)
        prototype = ir.FunctionType(_INT, [_WORD, _INT, _WORD, _WORD, _INT, _WORD, _WORD])
        target = builder.inttoptr(function, prototype.as_pointer())
        return builder.call(target, [send, count, kind, receive, count, kind, comm])

    return types.int32(*[types.int64] * 6), emit
