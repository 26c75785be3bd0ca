import csv
import json
import signal

import pytest

from tests.newsvendor import COST_PER_PRODUCT, contents, result_of, sspar, write_newsvendor
from tests.support import ROOT, needs_mpi

FARMER = ROOT / "examples" / "farmer" / "arrays.yaml"

# The draw that a file names sends a signal, so that it arrives at a known point of the analysis.
MODEL = """
import os, pathlib
import sspar

def make():
    draws = iter(range(10**9))
    def demand(random):
        trap = pathlib.Path("trap")
        if trap.exists() and next(draws) == int(trap.read_text().split()[0]):
            os.kill(os.getpid(), int(trap.read_text().split()[1]))
        return sspar.Scenario(upper=100 * random.random())
    sell = sspar.Stage([-3.0], [[1.0]], technology=[[-1.0]], row_upper=0.0)
    return sspar.sample_problem(sspar.Stage([1.0]), sell, demand, 50)
"""
SPEC = """
problem: {kind: python, function: "model.py:make"}
solver: {method: extensive}
analysis: {evpi: true, confidence: {replications: 6, evaluation_scenarios: 100}}
output: run
"""


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=needs_mpi)])
def test_the_textbook_farmer(tmp_path, ranks):
    done = sspar("solve", FARMER, "--ranks", ranks, "--out", "farm", cwd=tmp_path)
    result = result_of(tmp_path / "farm")
    analysis = result["analysis"]
    assert result["objective"] == pytest.approx(-108_390, abs=0.005)
    assert (analysis["evpi"], analysis["vss"]) == pytest.approx((7_015.56, 1_150), abs=0.005)
    assert list(analysis["expected_value"]["first_stage"].values()) == pytest.approx([120, 80, 300], abs=1e-4)
    assert "EVPI        7015.556" in done.stdout
    assert "7,015.55" in (tmp_path / "farm" / "report.html").read_text()

    # The run's own spec names the run's directory, which must stay as it is.
    before = contents(tmp_path / "farm")
    sspar("evaluate", "farm/spec.yaml", "--decision", "farm/first_stage.csv", "--ranks", ranks, cwd=tmp_path)
    assert result_of(tmp_path / "farm-evaluation")["objective"] == pytest.approx(-108_390, abs=0.005)
    costs = [float(row["cost"]) for row in rows(tmp_path / "farm-evaluation" / "scenarios.csv")]
    assert costs == pytest.approx([-157_720, -218_250, -275_900], abs=0.05)
    assert contents(tmp_path / "farm") == before


@needs_mpi
def test_samples_do_not_depend_on_the_layout(tmp_path):
    write_newsvendor(tmp_path / "news")
    asked = ["--set", "analysis.confidence={replications: 3, evaluation_scenarios: 1001}", "--scenarios", 7]
    asked += ["--set", "problem.sampling=latin_hypercube", "--method", "extensive"]
    found = []
    for ranks, threads in ((1, 2), (3, 1)):
        sspar("solve", "news", *asked, "--ranks", ranks, "--threads", threads, "--out", ranks, cwd=tmp_path)
        analysis = result_of(tmp_path / str(ranks))["analysis"]
        found.append([analysis[side][key] for side in ("lower", "upper") for key in ("mean", "half_width")])
    assert found[0] == pytest.approx(found[1])
    assert found[0][2] + found[0][3] > 2 * COST_PER_PRODUCT


def test_decisions_that_are_infeasible_or_misspelt(tmp_path):
    write_newsvendor(tmp_path / "news", names=["<b>", "buy"], extra="BOUNDS\n LO bound sell1 5\n")
    plan, run = tmp_path / "plan.csv", tmp_path / "run"
    command = ["evaluate", "news", "--decision", plan, "--out", run, "--force"]

    plan.write_text("name,value\n<b>,-1\nbuy,30\n")
    assert "<b> is -1, below its lower bound 0" in sspar(*command, cwd=tmp_path, code=3).stdout
    assert result_of(run)["evaluation"]["violations"][0]["kind"] == "bound"
    assert "<b>" not in (run / "report.html").read_text()

    plan.write_text("name,value\n<b>,30\nbuy,4\n")
    sspar(*command, cwd=tmp_path, code=3)
    assert (result_of(run)["status"], result_of(run)["objective"]) == ("infeasible", None)
    assert {(row["cost"], row["status"]) for row in rows(run / "scenarios.csv")} == {("", "infeasible")}

    before = contents(run)
    plan.write_text("name,value\n<b>,30\nbyu,4\n")
    assert "plan.csv:3: 'byu' is not a column" in sspar(*command, cwd=tmp_path, code=2).stderr
    assert "is in the run directory" in sspar(*command, "--decision", run, cwd=tmp_path, code=2).stderr
    assert "cannot be resumed" in sspar("resume", run, cwd=tmp_path, code=2).stderr
    assert contents(run) == before


def test_risk_and_reduction_are_reported(tmp_path):
    write_newsvendor(tmp_path / "news")
    job = ["news", "--scenarios", 40, "--method", "extensive", "--set", "problem.reduction.keep=5"]
    job += ["--set", "problem.risk={alpha: 0.5, weight: 0.25}"]
    assert "risk measure" in sspar("solve", *job, "--set", "analysis.vss=true", cwd=tmp_path, code=2).stderr
    sspar("solve", *job, "--out", "solved", cwd=tmp_path)
    sspar("evaluate", *job, "--decision", "solved", "--out-of-sample", 200, "--out", "again", cwd=tmp_path)
    solved, again = result_of(tmp_path / "solved"), result_of(tmp_path / "again")
    assert again["objective"] == pytest.approx(0.75 * solved["risk"]["mean"] + 0.25 * solved["risk"]["cvar"])
    assert again["objective"] == pytest.approx(solved["objective"])
    assert again["evaluation"]["out_of_sample"]["half_width"] > 0
    for run in (tmp_path / "solved", tmp_path / "again"):
        assert [int(row["original"]) for row in rows(run / "scenarios.csv")] == solved["reduction"]["kept"]
        assert all(words in (run / "report.html").read_text() for words in ("CVaR", "5 of 40 scenarios were kept"))


def test_a_stopped_analysis_keeps_the_solve_and_goes_on_without_it(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "job.yaml").write_text(SPEC)
    run, trap = tmp_path / "run", tmp_path / "trap"
    sspar("solve", "job.yaml", "--out", "whole", cwd=tmp_path)
    whole = result_of(tmp_path / "whole")

    trap.write_text(f"280 {signal.SIGTERM:d}")
    sspar("solve", "job.yaml", cwd=tmp_path, code=4)
    result, table = result_of(run), (run / "first_stage.csv").stat()
    assert (result["status"], result["objective"], result["signal"]) == ("optimal", whole["objective"], "SIGTERM")
    assert (result["analysis"]["status"], result["analysis"]["lower"]) == ("interrupted", None)
    assert result["analysis"]["evpi"] == whole["analysis"]["evpi"]
    assert 0 < len(result["analysis"]["replications"]["bounds"]) < 6

    trap.write_text(f"70 {signal.SIGKILL:d}")
    sspar("resume", run, cwd=tmp_path, code=-signal.SIGKILL)
    trap.unlink()
    assert "unfinished run" in sspar("solve", "job.yaml", cwd=tmp_path, code=2).stderr
    assert (
        "since the problem was solved" in sspar("resume", run, "--set", "problem.seed=9", cwd=tmp_path, code=2).stderr
    )
    sspar("resume", run, "--set", "solver.time_limit=0.001", cwd=tmp_path, code=4)
    assert (result_of(run)["status"], result_of(run)["analysis"]["status"]) == ("optimal", "time_limit")

    assert "Replication 1 of" not in sspar("resume", run, "--set", "solver.time_limit=null", cwd=tmp_path).stdout
    assert result_of(run)["analysis"] | {"seconds": 0} == whole["analysis"] | {"seconds": 0}
    assert (run / "first_stage.csv").stat().st_mtime_ns == table.st_mtime_ns
    assert json.loads((run / "state.json").read_text())["state"] == "finished"
    assert not (run / "analysis-state.json").exists()
