import logging
from time import perf_counter

import numpy as np
import pytest

import sspar
from sspar.driver.options import SolverOptions
from sspar.driver.run import run
from sspar.methods.simplex import method
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.solving.interface import Context, Monitor
from tests.methods.simplex.conformance import ALGORITHMS, check_instance, check_random, linear_instances
from tests.methods.simplex.reference import assert_close, assert_matches_highs, assert_optimal_basis
from tests.random_problems import random_problem
from tests.support import ROOT, needs_data, needs_mpi, run_ranks

CONFORMANCE = ("-m", "tests.methods.simplex.conformance")


def linear(seed, **features):
    return random_problem(seed, **{"size": 20, "scenarios": 9, "quadratic": False} | features)


@pytest.mark.parametrize("seed", range(120))
def test_random_problems_from_the_slack_basis(seed):
    check_random(seed)


@pytest.mark.parametrize("first_basis", ["ipm", "subset"])
@pytest.mark.parametrize("seed", range(200, 220))
def test_random_problems_from_a_crossover(seed, first_basis):
    check_random(seed, first_basis)


@needs_data
@pytest.mark.parametrize("name", sorted(linear_instances(300).keys() - {"semi2_dsp", "stormG2_125", "sslp_10_50_50"}))
def test_public_instances(name):
    check_instance(name, linear_instances(300)[name])


@needs_mpi
@pytest.mark.parametrize("ranks", [2, 3])
def test_random_problems_on_several_ranks(ranks):
    assert run_ranks(ranks, *CONFORMANCE, "random", 10).stdout == "10 checked\n"


@needs_mpi
@needs_data
@pytest.mark.parametrize("ranks", [2, 3])
def test_public_instances_on_several_ranks(ranks):
    """chem has fewer scenarios than three ranks, and a first stage that needs long messages."""
    assert run_ranks(ranks, *CONFORMANCE, "instances", 10, "chem", "lands", "ampl_random-bound").stdout == "3 checked\n"


def test_the_default_start_of_a_large_problem_is_announced(caplog):
    problem = sspar.read_smps(ROOT / "examples" / "demo", scenarios=60, seed=1)
    with caplog.at_level(logging.INFO):
        result = sspar.solve(problem, "simplex", threads=2)
    assert "a crossover from the decision of method ipm" in caplog.text
    assert_close(result.objective, sspar.solve(problem, "ipm").objective)
    assert_optimal_basis(problem, result)
    cold = sspar.solve(problem, "simplex", first_basis="slack")
    assert result.iterations < cold.iterations / 10
    assert cold.iterations > 500, "the interior-point default of max_iterations must not apply"


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_crossover_from_a_poor_decision(algorithm):
    planted = linear(3)
    guess = sspar.solve(planted.problem, "extensive")
    guess.warm_start.first_values[:] += 5.0
    result = sspar.solve(planted.problem, "simplex", warm_start=guess, algorithm=algorithm)
    assert_matches_highs(planted.problem, result)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("seed", range(12))
def test_any_states_are_repaired_to_a_basis(seed, algorithm):
    problem, rng = linear(seed, rank_deficient=True).problem, np.random.default_rng(seed)
    basis = sspar.solve(problem, "simplex", max_iterations=0).basis
    for states in (basis.first_columns, basis.first_rows, basis.second_columns, basis.second_rows):
        states[:] = np.where(rng.random(states.shape) < (0.0, 0.4, 1.0)[seed % 3], 0, rng.integers(1, 4, states.shape))
    assert_matches_highs(problem, sspar.solve(problem, "simplex", warm_start=basis, algorithm=algorithm))


def test_beale_cycling_example():
    rows = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    second = sspar.Stage([-0.75, 150, -0.02, 6], rows, row_upper=[0, 0, 1], technology=np.zeros((3, 1)))
    problem = sspar.build_problem(sspar.Stage([1.0]), second, lambda _: sspar.Scenario(0.5), 2)
    for algorithm in ALGORITHMS:
        assert_close(sspar.solve(problem, "simplex", algorithm=algorithm).objective, -0.05)


class Saver(Monitor):
    state = None

    def poll(self, snapshot, stopping):
        self.state = snapshot() if stopping else self.state
        return False


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("first_basis", ["slack", "subset"])
def test_a_solve_goes_on_from_its_checkpoints(algorithm, first_basis):
    problem, saver = sspar.read_smps(ROOT / "examples" / "demo", scenarios=5, seed=1), Saver()
    settings = {"method": "simplex", "algorithm": algorithm, "first_basis": first_basis}
    unbroken = sspar.solve(problem, **settings)
    for limit in (unbroken.iterations // 4, unbroken.iterations // 2, None):
        with ThreadPool() as pool:
            context = Context(Communicator(), pool, Timers(), saver, perf_counter(), saver.state)
            result = run(problem, SolverOptions(**settings, max_iterations=limit), context)
        assert limit is None or (result.status, result.iterations) == ("iteration_limit", limit)
    assert result.status == "optimal"
    assert_close(result.objective, unbroken.objective)


def test_the_time_limit_stops_it():
    assert sspar.solve(linear(1).problem, "simplex", time_limit=1e-9).status == "time_limit"


def test_every_operation_is_timed():
    timers = sspar.solve(linear(1).problem, "simplex").timers
    for operation in ("invert", "ftran", "btran", "update"):
        assert timers[f"scenarios.{operation}"]["max"] > 0 < timers[f"first_stage.{operation}"]["max"]
    assert {"scenarios.price", "scenarios.choose", "scenarios.ratio_test"} <= timers.keys()


def test_quadratic_and_integer_problems_are_refused():
    with pytest.raises(sspar.InputError, match="method simplex solves linear problems"):
        sspar.solve(random_problem(1, quadratic=True).problem, "simplex")
    second = sspar.Stage([1.0], [[1.0]], technology=[[1.0]], row_lower=0.5)
    integer = sspar.build_problem(sspar.Stage([1.0], integer=True), second, lambda _: sspar.Scenario(1.0), 1)
    with pytest.raises(sspar.InputError, match="method simplex cannot keep integrality"):
        sspar.solve(integer, "simplex")
    assert_close(sspar.solve(integer, "simplex", relax_integers=True).objective, 0.5)


def test_memory_falls_with_ranks():
    problem = sspar.read_smps(ROOT / "examples" / "demo", scenarios=100_000, seed=1)
    one, ten = (method.estimate_memory(problem, SolverOptions(first_basis="slack"), ranks, 1) for ranks in (1, 10))
    assert 64 * 100_000 * (problem.second.columns + problem.second.rows) < one
    assert 8 < one / ten < 10


def test_a_crossover_from_an_l_shaped_decision():
    problem = sspar.read_smps(ROOT / "examples" / "demo", scenarios=4)
    decided = sspar.solve(problem, "lshaped")
    crossed = sspar.solve(problem, "simplex", warm_start=decided)
    assert (crossed.status, crossed.objective) == ("optimal", pytest.approx(decided.objective, rel=1e-7))
    assert crossed.iterations < sspar.solve(problem, "simplex", first_basis="slack").iterations / 4
