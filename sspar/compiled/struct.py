"""A record of arrays, numbers and other records that kernels receive as one pointer.

Numba passes a NamedTuple by value, seven words for each array. With dozens of arrays and calls nested several deep,
that dominates both the compilation and a short call.
"""

import hashlib
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

# A field's words in the table: a number or an address, then up to two lengths.
_WORDS = 3
_WORD = ir.IntType(64)


class Struct:
    """Subclasses annotate their fields: C-contiguous arrays of one or two dimensions, ints, floats and Structs.

    Numbers that are not given start at zero, and kernels and Python may both assign to them.
    Only Python may replace an array, by one of the same type.
    """

    def __init__(self, **fields: Any) -> None:
        names = type(self).__annotations__
        fields = {name: kind() for name, kind in names.items() if kind in (int, float)} | fields
        table = np.zeros(_WORDS * len(names), np.int64)
        kind = _struct_type(type(self).__name__, tuple((name, _type_of(fields[name])) for name in names))
        vars(self).update(_table=table, _address=table.ctypes.data, _numba_type_=kind)
        for name, value in fields.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        at, kind = self._numba_type_.fields[name]
        if isinstance(kind, types.Number):
            self._table.view(kind.name)[at] = value
            return
        if isinstance(value, Struct):
            self._table[at] = value._address
        elif _type_of(value) == kind and value.flags.c_contiguous:
            self._table[at : at + 1 + value.ndim] = value.ctypes.data, *value.shape
        else:
            raise TypeError(f"{name} must be a contiguous {kind}")
        vars(self)[name] = value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._numba_type_.fields:
            raise AttributeError(name)
        at, kind = self._numba_type_.fields[name]
        return self._table.view(kind.name)[at].item()


class StructType(types.Type):
    def __init__(self, name: str, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields = {field: (_WORDS * number, kind) for number, (field, kind) in enumerate(fields)}
        layout = " ".join(f"{field}:{kind}" for field, kind in fields)
        super().__init__(f"{name}_{hashlib.sha256(layout.encode()).hexdigest()[:8]}")


_struct_type = cache(StructType)
extending.register_model(StructType)(extending.models.OpaqueModel)


@cache
def _array_type(dtype: np.dtype, dimensions: int) -> Any:
    return types.Array(numba.from_dtype(dtype), dimensions, "C")


def _type_of(value: Any) -> Any:
    if isinstance(value, Struct):
        return value._numba_type_
    if isinstance(value, np.ndarray):
        return _array_type(value.dtype, value.ndim)
    return types.float64 if isinstance(value, float) else types.int64


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.fields[name][1] if name in struct.fields else None


@extending.unbox(StructType)
def _unbox(_struct: StructType, value: Any, unboxing: Any) -> extending.NativeValue:
    address = unboxing.pyapi.object_getattr_string(value, "_address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return extending.NativeValue(pointer)


def _place(builder: ir.IRBuilder, table: Any, word: int, kind: ir.Type) -> Any:
    words = builder.bitcast(table, _WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [_WORD(word)]), kind.as_pointer())


@extending.lower_getattr_generic(StructType)
def _get(context: Any, builder: ir.IRBuilder, struct: StructType, table: Any, name: str) -> Any:
    at, kind = struct.fields[name]
    if isinstance(kind, types.Number):
        return builder.load(_place(builder, table, at, context.get_value_type(kind)))

    def constant(word: int, of: ir.Type) -> Any:
        """No kernel changes this word, so LLVM may lift the load out of loops."""
        loaded = builder.load(_place(builder, table, word, of))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    if isinstance(kind, StructType):
        return constant(at, context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    shape = [constant(at + 1 + axis, _WORD) for axis in range(kind.ndim)]
    strides = [*(builder.mul(length, size) for length in shape[1:]), size]
    data = constant(at, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


@extending.lower_setattr_generic(StructType)
def _set(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any, name: str) -> None:
    (struct, given), (table, value) = signature.args, arguments
    at, kind = struct.fields[name]
    if not isinstance(kind, types.Number):
        raise TypeError(f"a kernel cannot replace {name}")
    builder.store(context.cast(builder, value, given, kind), _place(builder, table, at, context.get_value_type(kind)))
