"""Trees, linking rows and horizons that are cut in time, through the command line."""

import json

import pytest

from tests.formats.smps import test_trees as shop
from tests.formats.smps.triples import write
from tests.frontends.test_trees import value
from tests.jobs.test_data_set_jobs import table
from tests.jobs.test_grid_jobs import column, command, solve
from tests.support import ROOT, needs_mpi

MODELS = f"""
import sys
sys.path.insert(0, {str(ROOT)!r})
import sspar
from tests.frontends import test_trees
from tests.problem.transforms import test_horizon, test_linking

def tree():
    return test_trees.reservoir()

def horizon():
    return test_horizon.store(count=2)

def linked():
    return sspar.with_linking_rows(test_linking.power(), sspar.LinkingRow("=cap", {{"coal": 1}}, upper=7))
"""


def model(folder, name):
    (folder / "models.py").write_text(MODELS)
    return {"kind": "python", "function": f"models.py:{name}"}


def test_a_tree_is_checked_solved_and_drawn(tmp_path):
    (tmp_path / "shop").mkdir()
    write(tmp_path / "shop", shop.CORE, shop.TIME, shop.SCENARIOS.replace("high40", "=<b>,"))
    asked = ("--set", "save.second_stage=true", "--set", "analysis.evpi=true")
    result, run = solve(tmp_path, {"kind": "smps", "path": "shop"}, *asked), tmp_path / "run"
    assert (result["stages"], result["sizes"]["nodes"], result["sizes"]["columns"]) == (3, [1, 2, 6], 11)
    assert result["objective"] == pytest.approx(shop.optimum())
    assert result["analysis"]["evpi"] > 1
    nodes = table(run / "nodes.csv")
    assert nodes["parent"] == ["", "ROOT", "ROOT", *["ROOT_0"] * 3, *["ROOT_1"] * 3]
    assert column(run / "nodes.csv", "probability")[:3] == pytest.approx([1, 0.25, 0.75])
    assert column(run / "stage_2.csv", "STOCK") == pytest.approx([40, 20], abs=1e-5)
    assert table(run / "stage_3.csv")["node"] == table(run / "scenarios.csv")["node"] == nodes["node"][3:]
    assert nodes["node"][-1] == "'=<b>,"
    page = (run / "report.html").read_text()
    assert (page.count('class="edge'), "<b>" in page) == (8, False)
    assert "6 scenarios in a tree of 3 stages" in command("check", tmp_path / "job.yaml").stdout
    refused = command("evaluate", tmp_path / "job.yaml", "--decision", run / "first_stage.csv", code=2)
    assert "needs two stages" in refused.stderr


def test_linking_rows_in_a_spec(tmp_path):
    rows = [{"name": "wind", "terms": {"wind": 1}, "lower": 20}]
    result = solve(tmp_path, model(tmp_path, "linked") | {"linking_rows": rows})
    assert result["objective"] == pytest.approx(64)
    assert result["linking_rows"]["=cap"] == pytest.approx({"value": 4, "dual": 0}, abs=1e-5)
    assert table(tmp_path / "run" / "linking_rows.csv")["name"] == ["'=cap", "wind"]
    assert list(result["first_stage"]) == table(tmp_path / "run" / "first_stage.csv")["name"] == ["wind"]
    assert "Rows across scenarios" in (tmp_path / "run" / "report.html").read_text()
    assert "ipm" in command("check", tmp_path / "job.yaml").stdout


@needs_mpi
@pytest.mark.parametrize("method", ["ipm", "lshaped", "simplex"])
@pytest.mark.parametrize(("name", "key"), [("tree", "split_stage=2"), ("horizon", "time_blocks=5"), ("linked", None)])
def test_a_resume_on_another_layout_keeps_the_blocks(tmp_path, method, name, key):
    problem, run = model(tmp_path, name), tmp_path / "run"
    right = (
        value(0, 5) if name == "tree" else solve(tmp_path, problem, "--method", "extensive", name="whole")["objective"]
    )
    settings = ["--method", method, "--set", "solver.max_iterations=1", *(["--set", f"solver.{key}"] if key else [])]
    assert solve(tmp_path, problem, *settings, "--ranks", 2, code=4)["status"] == "iteration_limit"
    others = ("max_iterations=9999", "split_stage=auto", "time_blocks=auto")
    done = command("resume", run, "--ranks", 3, *(word for other in others for word in ("--set", f"solver.{other}")))
    assert "Resuming from the checkpoint" in done.stdout
    assert json.loads((run / "result.json").read_text())["objective"] == pytest.approx(right)
