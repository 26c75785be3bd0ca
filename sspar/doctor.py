"""Checks of an installation: each tries the thing that a job will need, and says how to mend it."""

import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Literal, NamedTuple

from sspar import __version__
from sspar.compiled.location import cache_root
from sspar.errors import SsparError
from sspar.jobs.messages import counted, format_bytes
from sspar.parallel.launch import INSTALL_MPI, find_launcher, find_mpi
from sspar.parallel.machine import available_memory, usable_cores
from sspar.schedulers import slurm

MPI_PATIENCE_SECONDS = 60

_PACKAGES = ("numpy", "scipy", "numba", "highspy", "pymetis", "mpi4py")
_SUM_OVER_RANKS = """
import numpy
from sspar.parallel.world import world
print(f"sum={world().sum(numpy.array([world().rank + 1.0]))[0]:.0f}", flush=True)
"""


class Finding(NamedTuple):
    verdict: Literal["ok", "warning", "failed"]
    text: str


def diagnose() -> Iterator[tuple[str, Finding]]:
    checks: dict[str, Callable[[], Iterator[Finding]]] = {
        "Packages": _packages,
        "Threads": _threads,
        "BLAS": _blas,
        "MPI": _mpi,
        "Slurm": _slurm,
        "Kernel cache": _kernel_cache,
    }
    for subject, check in checks.items():
        try:
            yield from ((subject, finding) for finding in check())
        except (SsparError, ImportError, OSError) as error:
            yield subject, Finding("failed", str(error))


def _packages() -> Iterator[Finding]:
    from importlib.metadata import version

    for name in _PACKAGES:
        import_module(name)
    versions = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    yield Finding("ok", f"sspar {__version__}, Python {platform.python_version()}, {versions}")


def _threads() -> Iterator[Finding]:
    usable = f"{usable_cores()} of {counted(os.cpu_count() or 1, 'core')}"
    yield Finding("ok", f"this process may use {usable} and {format_bytes(available_memory())} of memory")


def _blas() -> Iterator[Finding]:
    import numpy as np
    from scipy.linalg.blas import dgemm
    from threadpoolctl import threadpool_info

    # Small whole numbers multiply exactly, and NumPy's product of integers uses no BLAS.
    left, right = np.random.default_rng(0).integers(-9, 10, (2, 200, 200))
    if not np.array_equal(dgemm(1.0, left, right), left @ right):
        yield Finding("failed", "a matrix product came out wrong: upgrade SciPy, or set OPENBLAS_CORETYPE")
    libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    names = (f"{item['internal_api']} {item['version']} ({item.get('architecture', 'native')})" for item in libraries)
    if libraries:
        yield Finding("ok", ", ".join(dict.fromkeys(names)))
    else:
        yield Finding("warning", "threadpoolctl does not know this BLAS, so sspar cannot set its number of threads")


def _mpi() -> Iterator[Finding]:
    library = find_mpi()
    if library is None:
        yield Finding("warning", f"no library was found, so jobs have one rank: {INSTALL_MPI}")
        return
    yield Finding("ok", f"{library.family} at {library.path}; under Slurm, srun --mpi={slurm.pmi_plugin()}")
    if slurm.is_configured() and library.path and library.path.is_relative_to(sys.prefix):
        yield Finding("warning", "this MPI is a wheel, which hides the site's and may not use its fast network")
    if find_launcher():
        yield Finding("warning", "no ranks were tried, since this process is one itself")
    else:
        yield _two_ranks(library.command(2))


def _two_ranks(mpiexec: list[str]) -> Finding:
    command = [*mpiexec, sys.executable, "-P", "-c", _SUM_OVER_RANKS]
    try:
        done = subprocess.run(command, input="", capture_output=True, errors="replace", timeout=MPI_PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        return Finding("failed", f"2 ranks under {mpiexec[0]} did not finish in {MPI_PATIENCE_SECONDS} s")
    if done.returncode == 0 and done.stdout.count("sum=3") == 2:
        return Finding("ok", f"2 ranks under {mpiexec[0]} agreed on a sum")
    last_line = (done.stderr or done.stdout).strip().rpartition("\n")[2] or f"exit code {done.returncode}"
    return Finding("failed", f"2 ranks under {mpiexec[0]} did not work together: {last_line}")


def _slurm() -> Iterator[Finding]:
    if not slurm.is_configured():
        state = "installed but not configured" if slurm.is_installed() else "not installed"
        yield Finding("ok", f"{state}: `sspar submit` runs jobs in the background here")
        return
    node = slurm.largest_node(None)
    if node is None:
        yield Finding("failed", "sinfo lists no nodes")
        return
    yield Finding("ok", f"the controller answers; nodes have up to {counted(node.cores, 'core')}")
    if find_mpi():
        slurm.require_plugin(slurm.pmi_plugin())


def _kernel_cache() -> Iterator[Finding]:
    root = cache_root()
    kernels = len(cached_kernels())
    content = counted(kernels, "compiled kernel") if kernels else "nothing yet: the first solve compiles"
    yield Finding("ok", f"{root} is writable and holds {content}")
    if slurm.is_configured() and root.is_relative_to(Path(os.environ.get("TMPDIR", "/tmp"))):
        yield Finding("warning", "other nodes may not see this folder, and would compile again: set SSPAR_CACHE_DIR")


def cached_kernels() -> set[Path]:
    """A file for each kernel that has been compiled, on any kind of CPU."""
    return set(cache_root().glob("*/*/*.done"))
