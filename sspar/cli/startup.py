"""Process-wide settings that shorten start-up. A library must not make them, so only the command does."""

import gc
import os
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

# SciPy touches every attribute of NumPy on import, and so loads these, which sspar never uses: 30 ms.
_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing", "polynomial")


def tune_process() -> None:
    """Call this before NumPy is loaded."""
    # Imports make several hundred thousand objects and no garbage.
    gc.set_threshold(500_000)
    # Each OpenBLAS would start a spinning thread per core in every rank. The pool asks for threads when it needs them,
    # and they then go to sleep after 2²⁰ cycles, soon enough to leave the cores to the scenario phases.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # Looking for pydantic's plug-ins reads the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")


def load_numpy() -> None:
    """Import NumPy, with the parts that only SciPy's import touches left to load on their first real use."""
    import numpy

    for part in _UNUSED_PARTS_OF_NUMPY:
        name = f"numpy.{part}"
        spec = None if name in sys.modules else find_spec(name)
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            module = sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)
