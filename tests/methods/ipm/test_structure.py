"""Models of others' making: scenarios with patterns of their own, wide borders, storage chains and tiny entries."""

import numpy as np
import pytest
from scipy import sparse

import sspar
from sspar import Scenario, Stage


def objective_by_highs(problem):
    return pytest.approx(sspar.solve(problem, "extensive", presolve=False).objective, rel=1e-7)


def covering(patterns, count, size=400):
    """Each scenario covers its rows with columns that reach their neighbours, in one of some orders."""
    band = sparse.diags_array([1.0, 0.5, 0.25], offsets=[0, 1, 2], shape=(size, size), format="csc")
    orders = [np.random.default_rng(k).permutation(size) for k in range(patterns)]
    second = Stage(np.linspace(1, 2, size), band, technology=np.ones((size, 1)), row_lower=1.0, upper=2.0)

    def scenario(s):
        order = orders[s % patterns]
        return Scenario(matrix=band[order][:, order], row_lower=np.random.default_rng(s).uniform(1, 2, size))

    return sspar.build_problem(Stage([0.9 * size]), second, scenario, count)


@pytest.mark.parametrize(("patterns", "count", "threads"), [(5, 5, 1), (5, 5, 2), (4, 35, 2)])
def test_scenarios_are_grouped_by_pattern(caplog, patterns, count, threads):
    caplog.set_level("INFO")
    problem = covering(patterns, count)
    assert sspar.solve(problem, "ipm", threads=threads).objective == objective_by_highs(problem)
    assert f"in groups by pattern: rank 0 has {patterns}" in caplog.text


def storage(steps, count, capacities=1):
    """Buy wind capacity and a cyclic store. The demand must be met at every step, at a high price if need be."""
    unit, before = sparse.eye_array(steps), sparse.eye_array(steps, k=-1) + sparse.eye_array(steps, k=steps - 1)
    owner = sparse.csr_array((np.ones(steps), (np.arange(steps), np.arange(steps) * capacities // steps)))

    def technology(s):
        season = 0.4 + 0.3 * np.cos(2 * np.pi * np.arange(steps) / steps)
        wind = season * np.random.default_rng(s).uniform(0, 2, steps)
        return sparse.block_array([[sparse.diags_array(wind) @ owner, None], [None, np.ones((steps, 1))]])

    second = Stage(
        np.repeat([0.0, 50.0], steps),
        sparse.block_array([[0.999 * before - unit, unit], [-unit, None]]),
        technology=technology(0),
        row_lower=np.repeat([1.0, 0.0], steps),
    )
    first = Stage(np.append(np.full(capacities, steps / capacities), 2.0))
    return sspar.build_problem(first, second, lambda s: Scenario(technology=technology(s)), count)


def test_a_wide_border_with_few_scenarios_is_factored_sparsely(caplog):
    caplog.set_level("INFO")
    problem = storage(1500, 2, capacities=1500)
    result = sspar.solve(problem, "ipm")
    assert result.objective == objective_by_highs(problem)
    assert "First stage auto: sparse" in caplog.text
    assert "first_stage.unpack" not in result.timers


def test_a_narrow_border_keeps_the_dense_block_unless_told_otherwise(caplog):
    caplog.set_level("INFO")
    problem = storage(300, 4)
    assert sspar.solve(problem, "ipm").objective == objective_by_highs(problem)
    assert "First stage auto: replicated" in caplog.text
    assert sspar.solve(problem, "ipm", first_stage="sparse").objective == objective_by_highs(problem)


def test_a_long_storage_chain_takes_few_iterations():
    result = sspar.solve(storage(3000, 4), "ipm")
    assert result.status == "optimal"
    # Without the larger σ and the overshooting steps it takes 134.
    assert result.iterations <= 100
