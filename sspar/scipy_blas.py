"""SciPy's BLAS and LAPACK as C functions, without the rest of `scipy.linalg`, which is slow to import."""

import sys
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Literal

import scipy

Library = Literal["blas", "lapack"]


@cache
def load_library(library: Library) -> ModuleType:
    """The extension module `scipy.linalg.cython_blas` or `cython_lapack`."""
    name = f"scipy.linalg.cython_{library}"
    spec = PathFinder.find_spec(name, [str(Path(scipy.__file__).with_name("linalg"))])
    if name in sys.modules or spec is None or spec.loader is None:
        return import_module(name)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    # Cython registers the module itself, and a later import of the package would then not make it an attribute.
    sys.modules.pop(name, None)
    return module
