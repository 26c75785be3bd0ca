"""The simplex method through the command line."""

import json
import subprocess
import sys

from tests.methods.simplex.reference import assert_close
from tests.support import ROOT, needs_mpi, run_ranks

SOLVE = ("solve", ROOT / "examples" / "demo", "--method", "simplex", "--threads", 1)


def sspar(*arguments):
    done = subprocess.run([sys.executable, "-m", "sspar", *map(str, arguments)], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def result(run):
    return json.loads((run / "result.json").read_text())


@needs_mpi
def test_resume_on_other_ranks_and_warm_starts(tmp_path):
    first, second, third = (tmp_path / name for name in "abc")
    stopped = run_ranks(
        2, "-m", "sspar", *SOLVE, "--scenarios", 4, "--out", first, "--set", "solver.max_iterations=100", check=False
    )
    assert (stopped.returncode, result(first)["iterations"]) == (4, 100), stopped.stderr
    code, text = sspar("resume", first, "--ranks", 1, "--set", "solver.max_iterations=1000000")
    assert (code, "Resuming from the checkpoint of iteration 100" in text) == (0, True), text

    warm = ("--set", f"solver.warm_start={first}")
    run_ranks(3, "-m", "sspar", *SOLVE, "--scenarios", 4, "--out", second, *warm)
    assert result(second)["iterations"] == 0
    assert_close(result(second)["objective"], result(first)["objective"])

    code, text = sspar(*SOLVE, "--scenarios", 6, "--out", third, *warm)
    assert code == 0
    assert "the basis has 4 scenarios, and this problem has 6" in text
    assert "a crossover from the decision of the warm start" in text
