"""The kernel cache, in fresh processes."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from sspar.linalg.dense.panels import scale_pivots
from tests.support import needs_mpi, run_ranks

SCRIPT = """
from sspar.compiled.kernel import kernel
from sspar.parallel.world import world

@kernel
def double(x):
    return 2 * x

world().barrier()
assert double(21) == 42
print("compiled", sum(double.func.stats.cache_misses.values()), flush=True)
"""


@needs_mpi
def test_one_rank_compiles_and_says_so_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    env = {"SSPAR_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (run_ranks(3, script, env=env) for _ in range(2))
    assert (first.stdout.count("1"), first.stderr.count("Compiling kernels")) == (1, 1)
    assert (second.stdout.count("1"), second.stderr.count("Compiling kernels")) == (0, 0)


def test_an_unwritable_cache_is_replaced_and_named(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    env = os.environ | {"SSPAR_CACHE_DIR": str(script / "not a folder"), "TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, script], env=env, capture_output=True, text=True, timeout=300)
    assert done.stdout == "compiled 1\n"
    assert "Cannot write to" in done.stderr
    assert list(tmp_path.glob("sspar-*/*/*/*/*.nbc"))


def test_a_damaged_cache_is_compiled_again(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    env = os.environ | {"SSPAR_CACHE_DIR": str(tmp_path / "cache")}
    outputs = []
    for _ in range(2):
        outputs.append(subprocess.run([sys.executable, script], env=env, capture_output=True, timeout=300).stdout)
        for file in tmp_path.glob("cache/*/*/*/*.nbc"):
            file.write_bytes(file.read_bytes()[:100])
    assert outputs == [b"compiled 1\n"] * 2


def test_a_kernel_cannot_be_linked_into_another():
    with pytest.raises(numba.TypingError, match="scale_pivots"):
        numba.njit(lambda diagonal: scale_pivots(diagonal))(np.ones(2))


def test_a_warm_solve_loads_neither_the_compiler_nor_all_of_scipy():
    """Fails when a release of Numba or SciPy changes what the quick ways of loading rely on."""
    script = """
import sys, scipy.sparse
unavoidable = set(sys.modules)
import sspar
from numba.core.runtime import rtsys
assert sspar.solve(sspar.read_smps("examples/demo", scenarios=8), method="ipm").status == "optimal"
print([name for name in ("numba.np.arraymath", "scipy.linalg") if name in set(sys.modules) - unavoidable], rtsys._init)
"""
    runs = [subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=500) for _ in "12"]
    assert runs[1].stdout == "[] False\n"


def test_a_kernel_is_compiled_again_when_its_tuning_changes():
    import sspar.methods.ipm.start  # noqa: F401
    from sspar.compiled.kernel import _imports

    assert {"sspar.methods.ipm.tuning", "sspar.compiled.lanes"} <= _imports("sspar.methods.ipm.start")
