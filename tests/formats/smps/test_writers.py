import subprocess
import sys
from dataclasses import replace

import highspy
import numpy as np
import pytest

from sspar import InputError, Scenario, Stage, build_problem, read_smps, solve, write_mps, write_smps
from tests.formats.smps.triples import numbers
from tests.random_problems import random_problem
from tests.support import ROOT


def read_with_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    return highs


def optimum_by_highs(path):
    highs = read_with_highs(path)
    highs.setOptionValue("time_limit", 20.0)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getInfo().objective_function_value


@pytest.mark.parametrize("seed", range(40))
def test_highs_finds_the_planted_optimum_in_the_mps_file(tmp_path, seed):
    planted = random_problem(seed, unequal_probabilities=False, zero_probability=False)
    write_mps(planted.problem, tmp_path / "all.mps")
    assert optimum_by_highs(tmp_path / "all.mps") == pytest.approx(planted.objective, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_smps_round_trip_is_exact(tmp_path, seed):
    problem = random_problem(seed, scaling=2 * (seed % 2)).problem
    write_smps(problem, tmp_path)
    before, after = numbers(problem), numbers(read_smps(tmp_path))
    constants = [np.array([1, *data["probability"]]) @ np.ravel(data.pop("offset")) for data in (before, after)]
    assert after == before
    assert constants[1] == pytest.approx(constants[0], abs=1e-12)


def test_ranges_between_any_two_numbers(tmp_path):
    rng = np.random.default_rng(1)
    bounds = np.sort(rng.normal(size=(2, 5, 200)) * 10.0 ** rng.integers(-8, 8, (2, 5, 200)), axis=0)
    second = Stage([1.0], np.ones((200, 1)))
    write_smps(
        build_problem(Stage([1.0]), second, lambda s: Scenario(row_lower=bounds[0, s], row_upper=bounds[1, s]), 5),
        tmp_path,
    )
    data = numbers(read_smps(tmp_path))
    found = np.array([data["row_lower"][1:], data["row_upper"][1:]])
    assert (np.abs(found - bounds) <= np.spacing(np.abs(bounds))).all()
    assert (found == bounds).mean() > 0.97


def test_integer_bounds_reach_highs_and_sspar_unchanged(tmp_path):
    lower, upper = [0, 0, -np.inf, -np.inf, 2, 0, -4], [np.inf, 1, np.inf, -3, np.inf, np.inf, -2]
    integer = [True, True, True, True, True, False, True]
    stage = Stage(np.zeros(7), lower=lower, upper=upper, integer=integer)
    problem = build_problem(stage, stage, lambda s: Scenario(), 1)
    write_mps(problem, tmp_path / "all.mps.gz")
    lp = read_with_highs(tmp_path / "all.mps.gz").getLp()
    assert (list(lp.col_lower_), list(lp.col_upper_)) == (2 * lower, 2 * upper)
    assert [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_] == 2 * integer
    write_smps(problem, tmp_path / "triple")
    assert numbers(read_smps(tmp_path / "triple")) == numbers(problem)


def test_awkward_names(tmp_path, caplog):
    first_names = ["a b", "a_b", "RHS", "*star", "", "y_s0", "Luleå", "OBJ", "7", "new\nline"]
    second_names = ["y", "y", "SC", "UP", "$", "'MARKER'", "ENDATA", "a b", "RANGES", "1e5"]
    first = Stage(np.arange(10.0), np.eye(10), row_lower=1, column_names=first_names, row_names=first_names)
    second = Stage(np.ones(10), np.eye(10), column_names=second_names, row_names=second_names, technology=np.eye(10))

    def scenario(s):
        return Scenario(row_lower=3 + s, matrix=(1 + s) * np.eye(10), upper=9 + s, cost=1 + s)

    problem = build_problem(first, second, scenario, 2, name="../my problem")
    write_mps(problem, tmp_path / "all.mps")
    assert optimum_by_highs(tmp_path / "all.mps") == pytest.approx(solve(problem, "extensive").objective)
    assert [path.parent for path in write_smps(problem, tmp_path / "triple")] == [tmp_path / "triple"] * 3
    again = read_smps(tmp_path / "triple")
    assert numbers(again) == numbers(problem)
    assert [again.first_names[at] for at in (1, 5, 6, 7, 8)] == ["a_b", "y_s0", "Luleå", "OBJ", "7"]
    assert "names are changed" in caplog.text


def test_crossed_row_bounds_are_refused(tmp_path):
    stage = Stage([1.0], [[1.0]], row_lower=2, row_upper=1, row_names=["tight"])
    with pytest.raises(InputError, match="row tight exceeds"):
        write_mps(build_problem(stage, Stage([1.0]), lambda s: Scenario(), 1), tmp_path / "all.mps")
    assert not list(tmp_path.iterdir())


def test_notes_travel_with_the_file(tmp_path):
    write_mps(replace(random_problem(1).problem, notes=("A relaxation.",)), tmp_path / "all.mps")
    assert (tmp_path / "all.mps").read_text().startswith("* A relaxation.\n")


def test_the_demo_is_what_its_script_writes(tmp_path):
    subprocess.run([sys.executable, ROOT / "tools" / "make_demo.py", tmp_path], check=True)
    assert numbers(read_smps(tmp_path, 2)) == numbers(read_smps(ROOT / "examples" / "demo", 2))
