"""Numba types for explicit SIMD, and their operators.

A `Lanes` value is an LLVM vector with one double for each of eight scenarios. LLVM maps it onto what the CPU has
(one AVX-512 register, two of AVX2, four of NEON), so nothing relies on auto-vectorization.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

WIDTH = 8
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
INDEX = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


class MaskType(types.Type):
    def __init__(self) -> None:
        super().__init__("Mask")


class PointerType(types.Type):
    """The address of doubles or of lanes. Unlike an array it has no shape, and negative indices do not wrap."""

    def __init__(self, item: types.Type) -> None:
        self.item = item
        super().__init__(f"Pointer({item})")


LANES = LanesType()
MASK = MaskType()


def _represent(numba_type: type, llvm_type: Callable[[Any], ir.Type]) -> None:
    register_model(numba_type)(lambda manager, instance: models.PrimitiveModel(manager, instance, llvm_type(instance)))


_represent(LanesType, lambda _: VECTOR)
_represent(MaskType, lambda _: ir.VectorType(ir.IntType(1), WIDTH))
_represent(PointerType, lambda pointer: ir.PointerType(llvm_item(pointer.item)))


def llvm_item(item: types.Type) -> ir.Type:
    return VECTOR if item == LANES else ir.DoubleType()


def widen(context: Any, builder: ir.IRBuilder, value: ir.Value, given: types.Type, wanted: types.Type) -> ir.Value:
    """`value` as a double or as lanes; a number is repeated in every lane."""
    if given == LANES:
        return value
    number = context.cast(builder, value, given, types.float64)
    if wanted != LANES:
        return number
    first = builder.insert_element(VECTOR(ir.Undefined), number, INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INDEX, WIDTH)([0] * WIDTH))


def _define(function: Any, patterns: list[tuple], result: Callable[..., types.Type], emit: Callable[..., Any]) -> None:
    """Teach Numba `function` for arguments that are instances of one of `patterns`."""

    class Template(AbstractTemplate):
        def generic(self, arguments: tuple, _keywords: dict) -> Any:
            for pattern in patterns:
                if len(pattern) == len(arguments) and all(map(isinstance, arguments, pattern)):
                    return result(*arguments)(*arguments)
            return None

    infer_global(function)(Template)
    for pattern in patterns:
        lower_builtin(function, *pattern)(emit)


def _define_binary(functions: list[Any], result: types.Type, instruction: Callable[..., ir.Value]) -> None:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        pairs = zip(values, signature.args, strict=True)
        return instruction(builder, *(widen(context, builder, value, given, LANES) for value, given in pairs))

    mixed = [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]
    for function in functions:
        _define(function, mixed, lambda *_: result, emit)


def _arithmetic(name: str) -> Callable[..., ir.Value]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., ir.Value]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


def _magnitude(_context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> ir.Value:
    bits = ir.VectorType(ir.IntType(64), WIDTH)
    return builder.bitcast(builder.and_(builder.bitcast(values[0], bits), bits([2**63 - 1] * WIDTH)), VECTOR)


def _offset(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(values[0], [index])


def _load(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    return builder.load(_offset(context, builder, signature, values), align=8)


def _store(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
    value = widen(context, builder, values[2], signature.args[2], signature.args[0].item)
    builder.store(value, _offset(context, builder, signature, values), align=8)


_define_binary([operator.add, operator.iadd], LANES, _arithmetic("fadd"))
_define_binary([operator.sub, operator.isub], LANES, _arithmetic("fsub"))
_define_binary([operator.mul, operator.imul], LANES, _arithmetic("fmul"))
_define_binary([operator.truediv], LANES, _arithmetic("fdiv"))
_define_binary([operator.lt], MASK, _comparison("<"))
_define_binary([operator.gt], MASK, _comparison(">"))
_define_binary([operator.eq], MASK, _comparison("=="))
_define(operator.neg, [(LanesType,)], lambda _: LANES, lambda _c, builder, _s, values: builder.fneg(values[0]))
_define(abs, [(LanesType,)], lambda _: LANES, _magnitude)

_INDEXED = (PointerType, types.Integer)
_define(operator.add, [_INDEXED], lambda pointer, _: pointer, _offset)
_define(operator.getitem, [_INDEXED], lambda pointer, _: pointer.item, _load)
_define(operator.setitem, [(*_INDEXED, LanesType), (*_INDEXED, types.Number)], lambda *_: types.none, _store)
