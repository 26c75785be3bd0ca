"""Make Numba's cache of a kernel quick to load.

Numba keeps beside the machine code all that it would need to link the function into another, and sets up its compiler
and its allocator before it reads either. That is most of the time of a small solve, and a kernel needs none of it:
only Python calls it, and it cannot allocate. This module alone relies on Numba's internals. Where they are not as
expected it changes nothing, and kernels load the usual way.
"""

from pickle import UnpicklingError
from typing import Any

from llvmlite import binding
from numba.core.runtime import rtsys

_ALLOCATOR_PREFIX = b"NRT_MemInfo"


def load_quickly(dispatcher: Any) -> None:
    store = getattr(dispatcher, "_cache", None)
    packer = getattr(store, "_impl", None)
    if store is None or packer is None or not hasattr(store, "_load_overload"):
        return
    reduce, rebuild = packer.reduce, packer.rebuild

    def rebuild_with_allocator(context: Any, record: Any) -> Any:
        code = _machine_code(record)
        if code is None or _ALLOCATOR_PREFIX in code:
            rtsys.initialize(context)
        return rebuild(context, record)

    def load(signature: Any, context: Any) -> Any:
        try:
            return store._load_overload(signature, context)
        except (OSError, EOFError, UnpicklingError):
            # A file that a full disk or a killed process cut short is compiled again.
            store.flush()
            return None

    packer.reduce = lambda compiled: _without_linking_data(reduce(compiled))
    packer.rebuild = rebuild_with_allocator
    store.load_overload = load


def _machine_code(record: Any) -> bytes | None:
    match record:
        case ((str(), "object", (bytes(code), bytes())), _, _, _, False, _, str(), _, tuple()):
            return code
    return None


def _without_linking_data(record: Any) -> Any:
    """Of the bitcode only the name of the entry point remains, which Numba looks up there."""
    if (code := _machine_code(record)) is None:
        return record
    (name, kind, _), description, *unchanged, _annotated_source, reloaders, _callees = record
    entry = binding.parse_assembly(f'define void @"{description.llvm_cpython_wrapper_name}"() {{ ret void }}')
    return (name, kind, (code, entry.as_bitcode())), description, *unchanged, "", reloaders, ()
