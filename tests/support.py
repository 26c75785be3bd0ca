"""What tests in several folders need: the public data, and real MPI ranks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sspar.parallel.communicator import Communicator
from sspar.parallel.launch import find_mpi
from sspar.problem.loaded import LoadedProblem

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("SSPAR_DATA", ROOT.parent / "shared" / "data"))
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

# Tests start more ranks than there are cores. A waiting rank then has to give up its core, not spin on it.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public test data is absent: set SSPAR_DATA")
needs_mpi = pytest.mark.mpi


def run_ranks(ranks, *arguments, timeout=300, check=True, env=None):
    """Run `python ARGUMENTS` on real ranks, from the checkout, and return the finished process."""
    command = ["timeout", "-k", "5", str(timeout), *find_mpi().command(ranks), sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=os.environ | (env or {}))
    assert done.returncode == 0 or not check, f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def loaded(problem):
    """The problem with all its scenarios on one rank."""
    return LoadedProblem.of(problem, Communicator())
