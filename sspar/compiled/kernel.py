"""Decorators for compiled code, and the cache that lets one process per node do the compiling."""

import fcntl
import hashlib
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name
from numba.core.compiler_lock import global_compiler_lock

from sspar.compiled.clock import compiling
from sspar.compiled.loading import load_quickly
from sspar.compiled.location import cache_root

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

# Division by zero gives inf or NaN, as in NumPy: callers test their results, and a test per division is slow.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": {"contract"}, "_nrt": False}
_IMPORT = re.compile(r"^from (sspar[\w.]*) import ([\w, ]*)", re.MULTILINE)


def kernel(function: F) -> F:
    """Compile a function that only Python calls. It releases the GIL, and the caller owns all its memory.

    Going without Numba's reference counts keeps threads from contending for the counts of shared arrays.
    """
    return _for_python(_cached(function), function)


def kernel_for(arguments: str) -> Callable[[F], F]:
    """Like `kernel`, for these types alone. Numba would compile again for each view that happens to be contiguous."""

    def decorate(function: F) -> F:
        dispatcher = _cached(function)
        dispatcher.compile(f"({arguments},)")
        dispatcher.disable_compile()
        return _for_python(dispatcher, function)

    return decorate


def subroutine(function: F) -> F:
    """Compile a function that only kernels call. It cannot allocate."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """Like `subroutine`, for a few lines inside a hot loop."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def _for_python(dispatcher: Any, function: F) -> F:
    """A wrapper that Numba refuses to compile a call to: the cache holds too little to link one kernel into another."""
    return cast(F, update_wrapper(partial(dispatcher), function))


def _cached(function: Callable[..., Any]) -> Any:
    # Numba notices a change to a kernel's own file only, so the folder is named after all that the file imports.
    folder = _machine_folder() / _digest("".join(map(_source, sorted(_imports(function.__module__)))))
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    load_quickly(dispatcher)
    load_or_compile, source = dispatcher.compile, Path(function.__code__.co_filename)

    def compile_once(signature: Any) -> Any:
        done = folder / (_digest(f"{source} {source.stat().st_mtime} {function.__name__} {signature}") + ".done")
        if done.exists():
            return load_or_compile(signature)
        with _compiler_lock(folder):
            if not done.exists():
                _announce()
            compiled = load_or_compile(signature)
            done.touch()
        return compiled

    dispatcher.compile = compile_once
    return dispatcher


@contextmanager
def _compiler_lock(folder: Path) -> Iterator[None]:
    """Hold the lock of a folder of the cache: whoever comes second finds the kernel compiled."""
    with global_compiler_lock, compiling(), (folder / "lock").open("w") as file:
        # Some cluster file systems have no locks. Numba renames its files into place, so going on is safe.
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


@cache
def _announce() -> None:
    """Say why the run pauses: once, whichever of the ranks and threads on this node compiles first."""
    said = _machine_folder() / "announced"
    launch = f"{os.uname().nodename} {os.getppid() if 'sspar.parallel.mpi' in sys.modules else os.getpid()}"
    if not said.exists() or said.read_text() != launch:
        said.write_text(launch)
        log.warning("Compiling kernels for this CPU; this happens once and takes about a minute (%s)", cache_root())


@cache
def _machine_folder() -> Path:
    """Login and compute nodes may share a home folder and differ in their CPUs."""
    build = _digest(f"{get_host_cpu_features().flatten()} {numba.__version__} {sys.version}")
    folder = cache_root() / f"{get_host_cpu_name()}-{build}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@cache
def _source(module: str) -> str:
    return Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")


@cache
def _imports(module: str) -> frozenset[str]:
    """A module and the modules of sspar that it imports names from, directly or not."""
    named = [(source, name) for source, names in _IMPORT.findall(_source(module)) for name in names.split(", ")]
    modules = (f"{source}.{name}" if f"{source}.{name}" in sys.modules else source for source, name in named)
    return frozenset({module}).union(*map(_imports, modules))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
