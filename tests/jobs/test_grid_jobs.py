"""The grid kinds and the rolling horizon, through the command line."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import yaml

import sspar
from sspar.jobs.spec.job_spec import JobSpec
from sspar.jobs.spec.reader import load_spec
from sspar.jobs.spec.reference import starter_spec
from sspar.models.grid.cases import load_case
from tests.models import small_grid
from tests.models.small_grid import METHODS
from tests.support import ROOT, needs_mpi

ROLLING = {"kind": "dispatch", "case": "synthetic:100", "hours": 4, "scenarios": 3, "rolling_steps": 4}


def command(*arguments, code=0):
    done = subprocess.run(
        [sys.executable, "-m", "sspar", *map(str, arguments)], capture_output=True, text=True, timeout=500
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done


def solve(folder, problem, *arguments, name="run", code=0):
    (folder / "job.yaml").write_text(yaml.safe_dump({"problem": problem}))
    command("solve", folder / "job.yaml", "--out", folder / name, "--threads", 1, *arguments, code=code)
    return json.loads((folder / name / "result.json").read_text())


def column(path, heading):
    with path.open(newline="") as file:
        return np.array([float(row[heading] or "nan") for row in csv.DictReader(file)])


@pytest.mark.parametrize(
    ("name", "scenarios", "linking"),
    [("smoke", 8, 16), ("ed4", 64, 261), ("ed24", 16, 261), ("uc12", 16, 3132), ("uc24", 64, 6264)],
)
def test_the_configs_build_without_any_file(name, scenarios, linking):
    spec = JobSpec.model_validate(yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text()))
    problem = spec.problem.to_solve()
    assert (spec.problem.input_files(), problem.scenarios.count) == ([], scenarios)
    assert problem.integers == (linking if name.startswith("uc") else 0)
    assert np.count_nonzero(np.diff(problem.second.technology.indptr)) == linking


@needs_mpi
@pytest.mark.parametrize("kind", ["dispatch", "commitment"])
def test_files_are_found_beside_the_spec_and_tables_do_not_depend_on_ranks(tmp_path, kind):
    settings = {
        key: value.rpartition("/")[2] if isinstance(value, str) else value
        for key, value in small_grid.write_files(tmp_path).items()
    }
    problem = {"kind": kind, "relax_integers": True, **settings}
    for ranks in (1, 4):
        solve(tmp_path, problem, "--method", "extensive", "--ranks", ranks, name=f"on{ranks}")
    for name in ("balance", "dispatch", "flows", "prices", "curtailment", "shedding"):
        one, four = (
            list(csv.reader((tmp_path / run / f"{name}.csv").read_text().splitlines())) for run in ("on1", "on4")
        )
        assert one[0] == four[0]
        np.testing.assert_allclose(*(np.array([row[2:] for row in rows[1:]], float) for rows in (one, four)), atol=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_rolling_horizon_carries_out_hours_that_obey_the_ramps(tmp_path, method):
    result, run = solve(tmp_path, ROLLING, "--method", method), tmp_path / "run"
    units = load_case("synthetic:100").units
    outputs = column(run / "dispatch.csv", "output [MW]").reshape(4, -1)
    slack = units.ramp - np.abs(np.diff(outputs, axis=0))
    assert -1e-4 < slack.min() < 1e-3
    lost = column(run / "balance.csv", "shedding [MW]") + column(run / "balance.csv", "spill [MW]")
    costs = outputs @ units.costs.linear + units.costs.constant.sum() + 1000 * lost
    assert column(run / "rolling.csv", "cost of the hour [currency]") == pytest.approx(costs, rel=1e-6)
    assert result["rolling"]["cost"] == pytest.approx(costs.sum(), rel=1e-6)
    alone = sspar.solve(sspar.dispatch_problem("synthetic:100", hours=4, scenarios=3), "extensive")
    assert column(run / "rolling.csv", "objective [currency]")[0] == pytest.approx(alone.objective, rel=1e-7)

    warm, cold = (column(run / "rolling.csv", heading) for heading in ("iterations", "cold iterations"))
    assert result["iterations"] == warm.sum()
    assert result["rolling"]["iterations_saved"] == (cold - warm)[1:].sum()
    assert (result["rolling"]["iterations_saved"] > 0) == (method == "ipm")


def test_the_log_says_how_to_turn_cold_solves_off_and_starters_have_them_off(tmp_path):
    advice = "problem.rolling_cold_solves=false"
    small = ROLLING | {"case": "synthetic:20", "rolling_steps": 2}
    assert solve(tmp_path, small, "--method", "extensive")["rolling"]["steps_compared"] == 1
    assert f"--set {advice}" in (tmp_path / "run/log.txt").read_text()
    advised = solve(tmp_path, small, "--method", "extensive", "--set", advice, name="once")
    assert advised["rolling"]["steps_compared"] == 0
    assert advice not in (tmp_path / "once/log.txt").read_text()

    (tmp_path / "starter.yaml").write_text(starter_spec("dispatch"))
    problems = [load_spec(path).problem for path in (tmp_path / "starter.yaml", *ROOT.glob("configs/*.yaml"))]
    assert [problem.rolling_cold_solves for problem in problems if problem.kind == "dispatch"] == [False] * 4


def test_no_saving_is_claimed_without_cold_solves(tmp_path):
    result = solve(tmp_path, ROLLING | {"rolling_cold_solves": False}, "--method", "extensive")
    assert (result["rolling"]["steps_done"], result["rolling"]["iterations_saved"]) == (4, None)


def test_a_step_without_a_solution_ends_the_horizon_and_keeps_the_hours_before(tmp_path):
    (tmp_path / "load.csv").write_text("hour,MW\n0,400\n1,400\n2,400\n3,9000\n")
    problem = ROLLING | {"hours": 2, "rolling_steps": 3, "load": "load.csv", "shed_cost": None, "case": "synthetic:30"}
    result = solve(tmp_path, problem, "--method", "extensive", code=3)
    assert (result["status"], result["rolling"]["steps_done"]) == ("infeasible", 2)
    assert column(tmp_path / "run" / "balance.csv", "load [MW]") == pytest.approx([400, 400])


@pytest.mark.parametrize("method", METHODS)
def test_a_resumed_horizon_goes_on_from_its_checkpoint(tmp_path, method):
    whole = solve(tmp_path, ROLLING, "--method", method, name="whole")
    # The signal comes from the job itself, as it builds its third step.
    script = (
        "import os, signal, sys; from sspar.cli import main; from sspar.models.grid.dispatch import Dispatch\n"
        "build = Dispatch.problem\n"
        "def problem(self, step=0, previous=None):\n"
        "    step == 2 and os.kill(os.getpid(), signal.SIGUSR1)\n"
        "    return build(self, step, previous)\n"
        "Dispatch.problem = problem; sys.exit(main())"
    )
    arguments = ["solve", tmp_path / "job.yaml", "--out", tmp_path / "cut", "--method", method, "--threads", "1"]
    assert subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, timeout=500).returncode == 4
    assert json.loads((tmp_path / "cut" / "result.json").read_text())["rolling"]["steps_done"] in (2, 3)
    assert "Step 2 of" not in command("resume", tmp_path / "cut").stdout
    resumed = json.loads((tmp_path / "cut" / "result.json").read_text())
    assert resumed["rolling"] == pytest.approx(whole["rolling"], rel=1e-9)
    assert (tmp_path / "cut" / "dispatch.csv").read_text() == (tmp_path / "whole" / "dispatch.csv").read_text()
