"""Users' own models, risk and reduction through the command line."""

import csv
import shutil

import pytest

from tests.newsvendor import result_of, sspar
from tests.support import ROOT, needs_mpi

FARMER = ROOT / "examples/farmer"

# Scenario 5 is the last rank's, and alone has the constraint `extra`.
PYOMO = """\
import os
from types import SimpleNamespace

import pyomo.environ as pyo


def scenario_names_creator(count, start=None):
    return [f"day{number}" for number in range(count)]


def scenario_creator(name, divisor=1):
    with open(f"built-{os.environ.get('PMI_RANK') or os.environ.get('OMPI_COMM_WORLD_RANK', 0)}", "a") as file:
        print(name, file=file)
    s, model = int(name[3:]), pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.need = pyo.Constraint(expr=model.y + int(s > 2) * model.x >= s)
    if s == 5:
        model.extra = pyo.Constraint(rule=lambda model: model.x <= 2 / divisor)
    model.cost = pyo.Objective(expr=model.x + 6 * model.y)
    model._mpisppy_node_list = [SimpleNamespace(nonant_vardata_list=[model.x])]
    return model
"""


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def here(tmp_path):
    (tmp_path / "model.py").write_text(PYOMO)
    (tmp_path / "job.yaml").write_text("problem: {kind: pyomo, function: 'model.py:scenario_creator', scenarios: 6}")
    return tmp_path


@needs_mpi
def test_each_rank_builds_its_own_scenarios_once_and_any_layout_resumes(here):
    stop = ["--method", "ipm", "--set", "solver.max_iterations=2"]
    sspar("solve", "job.yaml", "--ranks", 2, "--out", "run", *stop, cwd=here, code=4)
    assert [(here / f"built-{rank}").read_text().split() for rank in (0, 1)] == [
        ["day0", "day1", "day2"],
        ["day3", "day4", "day5"],
    ]
    go_on = ["resume", here / "run", "--ranks", 1, "--set", "solver.max_iterations=99"]
    (here / "model.py").write_text(PYOMO.replace("2 / divisor", "3 / divisor"))
    assert "model.py has changed" in sspar(*go_on, cwd=here, code=2).stderr
    (here / "model.py").write_text(PYOMO)
    assert "Resuming" in sspar(*go_on, cwd=here / "run").stdout
    assert result_of(here / "run")["objective"] == pytest.approx(2 + (0 + 1 + 2) + (1 + 2 + 3))


@needs_mpi
@pytest.mark.parametrize("kind", ["pyomo", "python"])
def test_an_error_on_one_rank_is_shown_once_and_ends_all(kind, here):
    line, settings = 18, ["problem.parameters.divisor=0"]
    if kind == "python":
        (here / "model.py").write_text(
            "import sspar\n"
            "def one(s, divisor=0):\n"
            "    return sspar.Scenario(cost=[2 / divisor if s == 5 else 1])\n"
            "def scenario_creator():\n"
            "    return sspar.build_problem(sspar.Stage([1]), sspar.Stage([1]), one, 6)\n"
        )
        line, settings = 3, ["problem.kind=python"]
    done = sspar("solve", "job.yaml", "--ranks", 2, "--set", *settings, cwd=here, code=2)
    said = done.stdout + done.stderr
    assert [said.count(text) for text in (f"model.py:{line}: ", "ZeroDivisionError", "2 / divisor")] == [1, 1, 1]


@pytest.mark.parametrize("kind", ["python", "pyomo"])
def test_a_starter_solves(kind, tmp_path):
    sspar("init", kind, "--out", "job.yaml", cwd=tmp_path)
    sspar("solve", "job.yaml", "--scenarios", 41, "--seed", 3, "--method", "extensive", "--out", "run", cwd=tmp_path)
    result = result_of(tmp_path / "run")
    assert result["scenarios"] == 41
    # The best order is the 0.4 quantile of a demand that is uniform from 50 to 150.
    assert result["first_stage"]["order"] == pytest.approx(90, abs=20)


def test_init_keeps_a_model_that_is_there(tmp_path):
    shutil.copy(FARMER / "farmer_arrays.py", tmp_path / "model.py")
    sspar("init", "python", "--out", "job.yaml", cwd=tmp_path)
    assert (tmp_path / "model.py").read_text() == (FARMER / "farmer_arrays.py").read_text()


@needs_mpi
def test_risk_and_reduction_leave_a_models_files_as_they_are(tmp_path):
    (tmp_path / "job.yaml").write_text(
        "problem: {kind: dispatch, case: 'synthetic:10', scenarios: 30,"
        " risk: {measure: cvar, alpha: 0.75, weight: 1}, reduction: {keep: 5}}\n"
        "save: {second_stage: true, duals: true}"
    )
    sspar("solve", "job.yaml", "--ranks", 2, "--out", "averse", cwd=tmp_path)
    sspar("solve", "job.yaml", "--set", "problem.risk=null", "--out", "neutral", cwd=tmp_path)
    averse, neutral = result_of(tmp_path / "averse"), result_of(tmp_path / "neutral")
    assert averse["reduction"] == neutral["reduction"]
    assert (averse["scenarios"], averse["reduction"]["scenarios"]) == (5, 30)
    assert averse["objective"] == pytest.approx(averse["risk"]["cvar"])
    assert neutral["objective"] - 1e-3 < averse["risk"]["mean"] < averse["risk"]["var"] <= averse["risk"]["cvar"]
    for file in (tmp_path / "neutral").glob("*.csv"):
        ours, theirs = table(tmp_path / "averse" / file.name), table(file)
        assert (len(ours), list(ours[0])) == (len(theirs), list(theirs[0])), file.name
    assert "CVaR" in (tmp_path / "averse/report.html").read_text()
    rolling = sspar("check", "job.yaml", "--set", "problem.rolling_steps=2", cwd=tmp_path, code=2)
    assert "not to a rolling horizon" in rolling.stderr
