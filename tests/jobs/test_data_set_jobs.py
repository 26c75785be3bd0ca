"""Commitment data sets and short steps, through the command line."""

import csv
import json

import numpy as np
import pytest
import yaml

import sspar
from sspar.jobs.spec.reader import load_spec
from sspar.models.grid.cases import load_case
from tests.jobs.test_grid_jobs import column, command, solve
from tests.models import small_rts
from tests.models.random_units import random_system, written
from tests.support import needs_mpi
from tools.benchmarks.pglib_uc import audit_tables, plain_model

MARKUP = '=<b>"a,\nb'
RTS = {"kind": "commitment", "case": "data/SourceData", "start": small_rts.START, "hours": 5, "scenarios": 3}


def table(path):
    with path.open(newline="") as file:
        return {heading: cells for heading, *cells in zip(*csv.reader(file), strict=True)}


def test_a_pglib_uc_file_is_solved_stored_and_drawn(tmp_path):
    data, run = random_system(5, units=2, hours=26), tmp_path / "run"
    data["thermal_generators"][MARKUP] = data["thermal_generators"].pop("unit 0")
    written(tmp_path, data)
    result = solve(tmp_path, {"kind": "commitment", "case": "system.json"}, "--method", "extensive")
    assert result["objective"] == pytest.approx(plain_model(data).optimum(), rel=2e-4)
    tables = {name: table(run / f"{name}.csv") for name in ("commitment", "dispatch")}
    assert audit_tables(data, tables) == (pytest.approx(result["objective"], rel=1e-6), [])
    assert tables["commitment"]["name"][2] == f"'{MARKUP}"
    assert load_spec(run / "spec.yaml").problem.build().integers == 26 * 3
    page = (run / "report.html").read_text()
    assert "<b>" not in page
    assert "&lt;b&gt;&#34;a,\nb, hour" in page
    assert "held, system" in page


def test_a_folder_is_checked_exported_and_analysed(tmp_path):
    small_rts.write_folder(tmp_path / "data")
    spec = {"problem": RTS | {"load_error": 0.05}, "analysis": {"evpi": True, "vss": True}}
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(spec))
    assert "Left out: Reg_Up" in command("check", tmp_path / "job.yaml").stdout
    command("solve", tmp_path / "job.yaml", "--out", tmp_path / "run", "--method", "extensive", "--threads", 1)
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert min(result["analysis"]["evpi"], result["analysis"]["vss"]) > -1e-3 * result["objective"]
    command("export", tmp_path / "job.yaml", "--format", "smps", "--out", tmp_path / "smps")
    exported = sspar.solve(sspar.read_smps(tmp_path / "smps"), "extensive", threads=1)
    assert exported.objective == pytest.approx(result["objective"], rel=2e-4)


@needs_mpi
def test_the_tables_of_a_folder_do_not_depend_on_ranks(tmp_path):
    small_rts.write_folder(tmp_path / "data")
    for ranks in (1, 4):
        problem = RTS | {"load_error": 0.05, "relax_integers": True}
        solve(tmp_path, problem, "--method", "extensive", "--ranks", ranks, name=f"on{ranks}")
    for name in ("balance", "reserves", "renewables", "storage"):
        one, four = (table(tmp_path / run / f"{name}.csv") for run in ("on1", "on4"))
        for heading in (heading for heading in one if "[" in heading):
            np.testing.assert_allclose(np.array(one[heading], float), np.array(four[heading], float), atol=2e-6)


def test_a_rolling_horizon_moves_on_by_a_step(tmp_path):
    keys = {"case": "synthetic:100", "hours": 1, "scenarios": 2, "step_minutes": 15, "load_error": 0.02}
    solve(tmp_path, {"kind": "dispatch", "rolling_steps": 6, **keys}, "--method", "extensive")
    run, units = tmp_path / "run", load_case("synthetic:100").units
    rolling = table(run / "rolling.csv")
    assert [rolling[heading][5] for heading in ("hour", "minute", "time")] == ["1", "15", "07:15"]
    outputs = column(run / "dispatch.csv", "output [MW]").reshape(6, -1)
    assert (units.ramp / 4 - np.abs(np.diff(outputs, axis=0))).min() == pytest.approx(0, abs=1e-4)
    lost = column(run / "balance.csv", "shedding [MW]") + column(run / "balance.csv", "spill [MW]")
    costs = (outputs @ units.costs.linear + units.costs.constant.sum() + 1000 * lost) / 4
    assert column(run / "rolling.csv", "cost of the step [currency]") == pytest.approx(costs, rel=1e-6)
    alone = sspar.solve(sspar.dispatch_problem(**keys), "extensive")
    assert float(rolling["objective [currency]"][0]) == pytest.approx(alone.objective, rel=1e-7)
    assert "hour 1, minute 15" in (run / "report.html").read_text()
