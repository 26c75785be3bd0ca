import gzip
import json

import numpy as np
import pytest

import sspar
from sspar.formats.pglib_uc import read_pglib_uc
from tests.models.random_units import random_system, written
from tests.models.test_tight_commitment import solved
from tools.benchmarks.pglib_uc import plain_model


@pytest.fixture
def data():
    return random_system(0, units=2, hours=30)


@pytest.mark.parametrize(
    ("change", "key", "cause"),
    [
        ({"ramp_up_limit": -1}, "ramp_up_limit", "greater than or equal to 0"),
        ({"ramp_up_limit": np.nan}, "ramp_up_limit", "greater than or equal to 0"),
        ({"time_up_minimum": 1.5}, "time_up_minimum", "valid integer"),
        ({"power_output_t0": "many"}, "power_output_t0", "valid number"),
        ({"startup": []}, "startup", "at least 1 item"),
        ({"startup": [3]}, "startup", "item 1: Input should be an object"),
        ({"power_output_minimum": 1e4}, "backstop", "power_output_minimum exceeds"),
        ({"power_output_maximum": 1.0}, "backstop", "piecewise_production must run from"),
        ({"unit_on_t0": 1}, "backstop", "time_down_t0 is not 0"),
        ({"unit_on_t0": 1, "power_output_t0": 1e4}, "backstop", "power_output_t0 is not between"),
        ({"startup": [{"lag": 1, "cost": 9}, {"lag": 2, "cost": 8}]}, "backstop", "the cost must not fall"),
        ({"startup": [{"lag": 3, "cost": 1}, {"lag": 4, "cost": 8}]}, "backstop", "first lag of startup exceeds"),
    ],
)
def test_a_bad_unit_is_refused_at_its_line(tmp_path, data, change, key, cause):
    data["thermal_generators"]["backstop"] |= change
    path = written(tmp_path, data)
    with pytest.raises(sspar.InputError, match=f"thermal_generators, backstop.*{cause}") as caught:
        read_pglib_uc(path)
    lines = path.read_text().splitlines()
    assert caught.value.line == max(at for at, line in enumerate(lines, 1) if f'"{key}":' in line)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"time_periods": 30', '"time_periods": 31', "json:3: demand: there are 30 values, but time_periods is 31"),
        ('"time_periods": 30,', '"time_periods": 30', "json:3: this is not JSON"),
        ('"unit 1"', '"unit 0"', "has the key 'unit 0' twice"),
        ('"must_run"', '"mustrun"', "unit 0, must_run: Field required"),
        ('"thermal_generators"', '"gen"', "this is not a pglib-uc file"),
        ("30", "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused(tmp_path, data, old, new, message):
    path = written(tmp_path, data)
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(sspar.InputError, match=message):
        read_pglib_uc(path)


def test_a_packed_file_has_its_own_hours_and_unknown_keys_get_a_warning(tmp_path, data, caplog):
    data["thermal_generators"]["unit 0"] |= {"name": "unit 0", "fixed_cost": 3}
    (tmp_path / "day.JSON.gz").write_bytes(gzip.compress(json.dumps(data).encode("utf-16")))
    problem = sspar.commitment_problem(tmp_path / "day.JSON.gz")
    assert (problem.name, problem.integers, problem.scenarios.count, problem.notes) == ("commitment_day", 90, 1, ())
    assert "these keys are not used: 'fixed_cost'" in caplog.text
    assert sspar.commitment_problem(tmp_path / "day.JSON.gz", hours=24).integers == 72


def test_a_cost_that_is_not_convex_is_its_hull_as_in_the_published_model(tmp_path):
    data = random_system(0, units=1, hours=4)
    points = data["thermal_generators"]["backstop"]["piecewise_production"]
    points.insert(1, {"mw": 1.0, "cost": points[0]["cost"] + 1000})
    problem = sspar.commitment_problem(written(tmp_path, data))
    assert "convex hull: 1, as of backstop" in problem.notes[0]
    assert solved(problem).objective == pytest.approx(plain_model(data).optimum(), rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hours": 31}, "31 hours are asked for, but the file has 30"),
        ({"reserve": 0.1}, "reserve does not apply to a pglib-uc file"),
        ({"load_error": 0.1}, "load_error needs `scenarios`"),
        ({"shed_cost": 50}, "shed_cost needs `scenarios`"),
        ({"first_stage_rows": False}, "first_stage_rows cannot be false"),
        ({"scenarios": 2, "wind_columns": ["gale"]}, "wind_columns names 'gale'"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, data, keys, message):
    with pytest.raises(sspar.InputError, match=message):
        sspar.commitment_problem(written(tmp_path, data), **keys)


def test_wind_is_told_by_its_name_or_by_wind_columns(tmp_path, data):
    data["renewable_generators"]["gale"] = data["renewable_generators"].pop("Coast Wind")
    unnamed = sspar.commitment_problem(written(tmp_path, data), scenarios=5)
    assert unnamed.scenarios.count == 1
    assert "none is sampled" in unnamed.notes[0]
    assert sspar.commitment_problem(written(tmp_path, data), scenarios=5, wind_columns=["gale"]).scenarios.count == 5
