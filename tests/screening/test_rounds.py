"""Screened solves against HiGHS on the extensive form, and against the solve of the whole problem."""

import json

import numpy as np
import pytest

import sspar
from sspar.cli import main
from tests.methods.integer.cases import by_highs
from tests.screening import conformance
from tests.screening.conformance import GRIDS, grid, logged, screened
from tests.support import needs_mpi, run_ranks


@pytest.mark.parametrize("name", GRIDS)
def test_a_relaxation_has_the_optimum_and_the_duals_of_the_whole_problem(name):
    conformance.relaxation(name)


@pytest.mark.parametrize(("name", "threads"), [("basic", 1), ("tight", 2), ("short of power", 1)])
def test_a_search_brackets_the_optimum(name, threads):
    conformance.schedule(name, threads=threads)


@needs_mpi
def test_three_ranks_give_the_same_answers():
    run_ranks(3, "-m", "tests.screening.conformance")


def test_a_wide_first_stage_without_a_network_keeps_few_of_its_columns():
    """Of 300 kinds of plant, a few are worth building. Their availability differs between scenarios."""
    random = np.random.default_rng(0)
    count = 300
    first = sspar.Stage(random.uniform(1, 9, count), upper=5.0)
    matrix = np.vstack([np.eye(count, count + 1), np.ones(count + 1)])
    bounds = {"row_lower": np.append(np.full(count, -np.inf), 50.0), "row_upper": np.append(np.zeros(count), np.inf)}
    second = sspar.Stage(
        np.append(random.uniform(0, 1, count), 40.0), matrix, technology=-np.eye(count + 1, count), **bounds
    )

    def scenario(index):
        available = np.random.default_rng(index).uniform(0.6, 1.0, count)
        return sspar.Scenario(technology=-np.eye(count + 1, count) * available)

    problem = sspar.build_problem(first, second, scenario, 6)
    with logged() as lines:
        result = screened(problem, "ipm")
    assert result.objective == pytest.approx(by_highs(problem)[1], rel=1e-7)
    assert int([line for line in lines if line.startswith("Working set")][-1].split()[2]) < count / 4


def test_an_infeasible_problem_goes_to_the_whole_solve_and_says_so():
    problem = sspar.commitment_problem("synthetic:60", hours=3, scenarios=4, shed_cost=None, reserve=1.0, start=17)
    with logged() as lines:
        assert sspar.solve(problem, "ipm", relax_integers=True, screening=True, threads=1).status == "infeasible"
    assert any("solving the whole problem" in line for line in lines)


@pytest.mark.parametrize("iterations", [0, 4, 9])
def test_a_stopped_run_resumes_with_its_working_set(tmp_path, iterations):
    problem = "{kind: commitment, case: 'synthetic:60', hours: 5, scenarios: 5, start: 4, relax_integers: true}"
    (tmp_path / "job.yaml").write_text(f"version: 1\nproblem: {problem}\nsolver: {{method: ipm, screening: true}}\n")
    run = tmp_path / "run"
    main(
        [
            "solve",
            str(tmp_path / "job.yaml"),
            "--out",
            str(run),
            "--threads",
            "1",
            "--set",
            f"solver.max_iterations={iterations}",
        ]
    )
    assert json.loads((run / "result.json").read_text())["status"] == "iteration_limit"
    assert main(["resume", str(run), "--set", "solver.max_iterations=500"]) == 0
    result, whole = json.loads((run / "result.json").read_text()), screened(grid("basic").relaxed(), "ipm")
    assert result["objective"] == pytest.approx(whole.objective, rel=1e-7)
    assert result["iterations"] <= whole.iterations + 2
