"""The arithmetic of a scaling study on made-up timers, then real studies on this machine."""

import csv
import json
import math

import pytest

from sspar.studies.scaling_study import Machine
from sspar.studies.speedup import Layout, Measurement, compare, project
from tests.newsvendor import sspar, write_newsvendor
from tests.support import needs_mpi


def measured(by_rank, scenarios=64, iterations=10, threads=1, oversubscribed=False):
    result = {"timers_by_rank": by_rank, "scenarios": scenarios, "iterations": iterations}
    result |= {"status": "optimal", "objective": 1.0, "seconds": 99.0, "peak_memory_mb": 1.0}
    return Measurement(Layout(len(by_rank), threads), 1, oversubscribed, "run", result)


def obeying_a_law(ranks, scenarios, **options):
    """An iteration takes 0.5 s for each scenario of a rank, 2 s in the first stage, and 0.1 s for each doubling."""
    timers = {
        "scenarios.factor": 5 * scenarios / ranks,
        "first_stage.factor": 20,
        "communication.sum": math.log2(ranks),
    }
    return measured([timers] * ranks, scenarios, **options)


def test_waiting_for_a_slower_rank_is_imbalance_not_communication():
    others = {"first_stage.factor": 1, "setup.problem": 50, "communication.start": 9, "output.files": 7}
    slow = {"scenarios.factor": 6, "scenarios.solve": 1, "communication.factor": 0.5} | others
    fast = {"scenarios.factor": 2, "scenarios.solve": 1, "communication.factor": 4.5} | others
    _, row = compare([measured([{"scenarios.factor": 17}]), measured([slow, fast])], weak=False)
    assert (row["seconds"], row["speedup"], row["efficiency"]) == pytest.approx((8.5, 2, 1))
    assert row["phases"] == {
        "factor": {"parallel": 4, "imbalance": 2, "communication": 0.5, "serial": 1},
        "solve": {"parallel": 1, "imbalance": 0, "communication": 0, "serial": 0},
    }


def test_weak_efficiency_is_per_iteration_and_against_the_fewest_cores():
    large = measured([{"scenarios.solve": 25}] * 8, scenarios=256, iterations=20)
    row, _ = compare([large, measured([{"scenarios.solve": 10}] * 2)], weak=True)
    assert (row["speedup"], row["efficiency"]) == pytest.approx((3.2, 0.8))


def test_the_projection_recovers_a_law_and_ignores_oversubscribed_runs():
    crowded = measured([{"scenarios.factor": 1e6}] * 8, 2048, oversubscribed=True)
    projection = project([obeying_a_law(1, 2048), obeying_a_law(4, 2048), crowded], weak=False)
    assert projection["coefficients"] == pytest.approx({"scenario": 0.5, "serial": 2, "hop": 0.1})
    seconds = {point["ranks"]: point["seconds_per_iteration"] for point in projection["points"]}
    # Ranks beyond the number of scenarios add only communication.
    assert (seconds[1024], seconds[4096]) == pytest.approx((1 + 2 + 1.0, 0.5 + 2 + 1.2))
    assert project([obeying_a_law(1, 2048), crowded], weak=False) is None


def test_the_weak_projection_grows_the_sample():
    last = project([obeying_a_law(1, 8), obeying_a_law(2, 16)], weak=True)["points"][-1]
    assert (last["scenarios"], last["efficiency"]) == pytest.approx((8 * 4096, 6 / 7.2))


def test_layouts_fill_nodes_in_turn():
    queue, allocation = Machine("slurm", 8, None), Machine("allocation", 8, 2)
    assert [queue.nodes_for(Layout(*each), None) for each in ((8, 1), (9, 1), (6, 4), (2, 16))] == [1, 2, 3, 2]
    assert (queue.nodes_for(Layout(8, 1), 2), allocation.nodes_for(Layout(64, 1), None)) == (4, 2)


@needs_mpi
def test_a_weak_study_on_one_core_is_flagged_and_can_be_resumed(tmp_path):
    write_newsvendor(tmp_path / "news", products=4)
    study = ["scale", "news", "--weak", "--scenarios", 24, "--iterations", 2, "--set", "scheduler.kind=local"]
    study += ["--layouts", "1x1,2x1", "--out", "study"]
    one_core = {"SLURM_CPUS_ON_NODE": "1"}
    assert "2x1 is oversubscribed" in sspar(*study, cwd=tmp_path, env=one_core).stderr
    folder = tmp_path / "study"
    rows = json.loads((folder / "scaling.json").read_text())["layouts"]
    found = [(row["scenarios"], row["iterations"], row["oversubscribed"]) for row in rows]
    assert found == [(24, 2, False), (48, 2, True)]
    lines = csv.DictReader((folder / "scaling.csv").read_text().splitlines())
    assert [float(line["speedup"]) for line in lines] == [1, rows[1]["speedup"]]
    assert "Oversubscribed: 2x1" in (folder / "report.html").read_text()

    assert "--force" in sspar(*study, cwd=tmp_path, code=2).stderr
    (folder / "1x1" / "result.json").unlink()
    said = sspar(*study, "--resume", cwd=tmp_path).stdout
    assert ("1x1: started" in said, "2x1: started" in said) == (True, False)


@pytest.mark.parametrize("layouts", ["", "2", "0x1", "1x1,", "1x1,1x1", "1x-1", "2x1x1"])
def test_bad_layouts_are_refused(tmp_path, layouts):
    assert "argument --layouts" in sspar("scale", "news", f"--layouts={layouts}", cwd=tmp_path, code=2).stderr
