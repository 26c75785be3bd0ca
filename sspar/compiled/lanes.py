"""One kernel source for eight scenarios at a time, or for one.

A *batched* array has the shape (batches, entries, 8), or (batches, entries) when each batch is a single scenario.
In a kernel `lanes(array, batch)` points at one batch; indexing the pointer gives `Lanes`, or a plain float in the
narrow case. Both have the arithmetic operators, `abs`, `<`, `>`, `==` and the functions of this module.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sspar.arrays import Floats
from sspar.compiled.kernel import inlined
from sspar.compiled.lane_types import INDEX, LANES, VECTOR, WIDTH, PointerType, llvm_item, widen

Lanes = Any
Pointer = Any
_CACHE_LINE = 64


def batched_zeros(batches: int, entries: int, width: int) -> Floats:
    """A batched array in which no load of lanes straddles two cache lines. Untouched pages take no memory."""
    size = batches * entries * width
    raw = np.zeros(size + WIDTH)
    skip = -raw.ctypes.data % _CACHE_LINE // raw.itemsize
    return raw[skip : skip + size].reshape((batches, entries, width) if width > 1 else (batches, entries))


def to_batches(rows: Floats, width: int) -> Floats:
    """One row per scenario → a batched array. Spare lanes repeat the last scenario, so they stay well behaved."""
    count, entries = rows.shape
    batched = batched_zeros(-(-count // width), entries, width)
    if batched.size:
        by_scenario = batched.reshape(-1, entries, width).transpose(0, 2, 1)
        full, rest = divmod(count, width)
        by_scenario[:full] = rows[: full * width].reshape(full, width, entries)
        by_scenario[full:] = rows[-1]
        by_scenario[full:, :rest] = rows[full * width :]
    return batched


def from_batches(batched: Floats, count: int) -> Floats:
    """A batched array → a new array with one row for each of its first `count` scenarios."""
    if batched.ndim == 2:
        return batched[:count].copy()
    return batched.transpose(0, 2, 1).copy().reshape(len(batched) * WIDTH, batched.shape[1])[:count]


@intrinsic
def lanes(_typing: Any, array: Any, batch: Any) -> Any:
    """The address of `array[batch]`."""
    result = PointerType(LANES if array.ndim == 3 else types.float64)

    def emit(context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> ir.Value:
        view = context.make_array(array)(context, builder, values[0])
        length = cgutils.unpack_tuple(builder, view.shape)[1]
        start = builder.bitcast(view.data, ir.PointerType(llvm_item(result.item)))
        return builder.gep(start, [builder.mul(context.cast(builder, values[1], batch, types.intp), length)])

    return result(array, batch), emit


@intrinsic
def doubles(_typing: Any, source: Any) -> Any:
    """A pointer, or the start of an array, as a pointer to plain floats."""

    def emit(context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> ir.Value:
        is_array = isinstance(source, types.Array)
        start = context.make_array(source)(context, builder, values[0]).data if is_array else values[0]
        return builder.bitcast(start, ir.PointerType(ir.DoubleType()))

    return PointerType(types.float64)(source), emit


@intrinsic
def width_of(_typing: Any, pointer: Any) -> Any:
    """The number of scenarios in each item of `pointer`, as a constant."""
    width = WIDTH if pointer.item == LANES else 1
    return types.intp(pointer), lambda context, *_: context.get_constant(types.intp, width)


@intrinsic
def splat(_typing: Any, pointer: Any, number: Any) -> Any:
    """`number` in as many lanes as the items of `pointer` have."""

    def emit(context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> ir.Value:
        return widen(context, builder, values[1], number, pointer.item)

    return pointer.item(pointer, number), emit


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    result = types.float64 if isinstance(mask, types.Boolean) else LANES

    def emit(context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> ir.Value:
        first = widen(context, builder, values[1], chosen, result)
        second = widen(context, builder, values[2], otherwise, result)
        return builder.select(values[0], first, second)

    return result(mask, chosen, otherwise), emit


@intrinsic
def square_root(_typing: Any, value: Any) -> Any:
    def emit(_context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> ir.Value:
        name = f"llvm.sqrt.v{WIDTH}f64" if value == LANES else "llvm.sqrt.f64"
        kind = values[0].type
        return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), values)

    return value(value), emit


def _prefetcher(locality: int) -> Any:
    @intrinsic
    def function(_typing: Any, pointer: Any) -> Any:
        def emit(_context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> None:
            prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INDEX, INDEX, INDEX])
            reading, data = INDEX(0), INDEX(1)
            request = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
            builder.call(request, [builder.bitcast(values[0], cgutils.voidptr_t), reading, INDEX(locality), data])

        return types.none(pointer), emit

    return function


prefetch = _prefetcher(3)
"""Ask for the cache line at a pointer, which may lie outside its array."""
prefetch_for_later = _prefetcher(2)
"""Like `prefetch`, into the second-level cache only."""


@intrinsic
def stream(_typing: Any, pointer: Any, value: Any) -> Any:
    """Store at `pointer`, in an array from `batched_zeros`, a value that will have left the cache when it is next read.

    A plain store would first fetch the line that it is about to overwrite.
    """

    def emit(_context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> None:
        store = builder.store(values[1], values[0], align=_CACHE_LINE if value == LANES else 8)
        if value == LANES:
            store.set_metadata("nontemporal", builder.module.add_metadata([INDEX(1)]))

    return types.none(pointer, value), emit


def _extreme(symbol: str) -> Callable[..., ir.Value]:
    return lambda builder, left, right: builder.select(builder.fcmp_ordered(symbol, left, right), left, right)


def _lanewise(combine: Callable[..., ir.Value]) -> Any:
    @intrinsic
    def function(_typing: Any, left: Any, right: Any) -> Any:
        result = LANES if LANES in (left, right) else types.float64

        def emit(context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> ir.Value:
            pairs = zip(values, (left, right), strict=True)
            return combine(builder, *(widen(context, builder, *pair, result) for pair in pairs))

        return result(left, right), emit

    return function


def _across_lanes(combine: Callable[..., ir.Value]) -> Any:
    @intrinsic
    def function(_typing: Any, value: Any) -> Any:
        def emit(_context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> ir.Value:
            folded, half = values[0], WIDTH // 2
            if value != LANES:
                return folded
            while half:
                sides = (ir.VectorType(INDEX, half)(list(range(start, start + half))) for start in (0, half))
                folded = combine(builder, *[builder.shuffle_vector(folded, folded, side) for side in sides])
                half //= 2
            return builder.extract_element(folded, INDEX(0))

        return types.float64(value), emit

    return function


maximum = _lanewise(_extreme(">"))
minimum = _lanewise(_extreme("<"))
lane_sum = _across_lanes(lambda builder, left, right: builder.fadd(left, right))
lane_max = _across_lanes(_extreme(">"))


@intrinsic
def gather(_typing: Any, like: Any, source: Any, stride: Any) -> Any:
    """The item for pointer `like` whose lane k is the float `source[k * stride]`."""

    def emit(_context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> ir.Value:
        if like.item != LANES:
            return builder.load(values[1])
        vector = VECTOR(ir.Undefined)
        for lane in range(WIDTH):
            address = builder.gep(values[1], [builder.mul(values[2], values[2].type(lane))])
            vector = builder.insert_element(vector, builder.load(address), INDEX(lane))
        return vector

    return like.item(like, source, types.intp), emit


@intrinsic
def scatter(_typing: Any, value: Any, target: Any, stride: Any) -> Any:
    """Store lane k of `value` in the float `target[k * stride]`."""

    def emit(_context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> None:
        if value != LANES:
            builder.store(values[0], values[1])
            return
        for lane in range(WIDTH):
            address = builder.gep(values[1], [builder.mul(values[2], values[2].type(lane))])
            builder.store(builder.extract_element(values[0], INDEX(lane)), address)

    return types.none(value, target, types.intp), emit


@inlined
def backwards(start: int, stop: int) -> range:
    """Passes that follow each other run in opposite directions, so each begins with what the last left in cache."""
    return range(stop - 1, start - 1, -1)
