"""The code of the tutorial and the specs of the pages that it leads to."""

import re
import shlex
import shutil
import sys

import numpy as np
import pytest
from scipy.optimize import minimize

from sspar import solve
from sspar.jobs.spec.reader import load_spec
from tests.newsvendor import result_of, sspar
from tests.support import ROOT, needs_mpi


def blocks(language, page="tutorial.md"):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.fixture
def here(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples/farmer", tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    return tmp_path


def true_optimum():
    """Crops are independent, so each one's expected cost is an integral over its own yield."""
    yields = np.outer([2.5, 3.0, 20.0], 0.8 + 0.4 * (np.arange(4000) + 0.5) / 4000)

    def cost(two):
        acres = np.array([*two, 500 - sum(two)])
        surplus = acres[:, None] * yields - np.array([[200], [240], [6000]])
        prices = np.where(surplus < 0, [[238], [210], [36]], [[170], [150], [10]])
        return acres @ [150, 230, 260] - 36 * 6000 - (prices * surplus).mean(axis=1).sum()

    return minimize(cost, [130, 85], method="Nelder-Mead").fun


def test_the_python_code_runs(here):
    names = {}
    for block in blocks("python"):
        exec(block, names)
    assert names["plan"].objective == pytest.approx(-108390)
    assert round(true_optimum()) == -111_237


@needs_mpi
def test_the_commands_run(here):
    assert blocks("yaml") == [(here / name).read_text() for name in ("arrays.yaml", "cluster.yaml")]
    for line in "".join(blocks("sh")).splitlines():
        done = sspar(*shlex.split(line)[1:], cwd=here)
    assert "#SBATCH --nodes=2" in done.stdout
    assert result_of(here / "runs/trial")["layout"]["ranks"] == 2
    for run in "arrays", "pyomo":
        result = result_of(here / "runs" / run)
        assert result["objective"] == pytest.approx(-108390, abs=0.005)
        assert [result["analysis"][key] for key in ("evpi", "vss")] == pytest.approx([7015.56, 1150], abs=0.005)
        assert result["first_stage"] == pytest.approx(
            {"acres[wheat]": 170, "acres[corn]": 80, "acres[beets]": 250}, 1e-5
        )


def test_the_specs_of_the_other_pages_solve(here):
    specs = [*blocks("yaml", "own-models.md"), *blocks("yaml", "risk.md")]
    for text, count in zip(specs, (50, 3, 50), strict=True):
        (here / "job.yaml").write_text(text)
        result = solve(load_spec(here / "job.yaml").problem.to_solve(), "extensive")
        assert (result.status, result.scenarios) == ("optimal", count)
