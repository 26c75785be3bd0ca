"""A store over a long horizon, cut in time and uncut. The differential run has random horizons."""

import logging

import numpy as np
import pytest
from scipy import sparse

import sspar
from sspar import InputError, Scenario, Stage
from sspar.problem.transforms.horizon.cut import TimeCut
from tests.support import loaded


def store(hours=60, count=1, periods=True, integer=False):
    """Columns: gas, the flow into the store and its level. Rows: demand, level, size, and a cap on all the gas."""
    eye, rng = sparse.eye_array(hours), np.random.default_rng(3)
    change = eye - 0.99 * (sparse.eye_array(hours, k=-1) + sparse.eye_array(hours, k=hours - 1))
    matrix = sparse.block_array(
        [[eye, -eye, None], [None, -eye, change], [None, None, eye], [np.ones((1, hours)), None, None]]
    )
    winds, demand = rng.uniform(0.05, 1, (count, hours)), rng.uniform(5, 10, hours)

    def technology(s):
        return np.vstack([np.outer(winds[s], [1, 0]), np.zeros((hours, 2)), np.tile([0, -1], (hours, 1)), [0, 0]])

    second = Stage(
        np.append(rng.uniform(1, 2, hours), np.zeros(2 * hours)) / hours,
        matrix,
        technology=technology(0),
        lower=np.repeat([0, -3, 0], hours),
        upper=np.repeat([np.inf, 3, np.inf], hours),
        row_lower=np.concatenate([demand, np.zeros(hours), np.full(hours + 1, -np.inf)]),
        row_upper=np.concatenate([np.full(hours, np.inf), np.zeros(2 * hours), [hours]]),
        integer=integer,
    )
    times = np.tile(np.arange(hours), 3) if periods is True else periods
    return sspar.build_problem(
        Stage([1, 0.05]), second, lambda s: Scenario(technology=technology(s)), count, periods=times
    )


def test_only_the_states_and_the_shares_of_the_cap_join_the_top():
    cut = TimeCut(4).apply(loaded(store(count=2)))
    assert (cut.count, cut.first.columns, cut.first.rows) == (8, 2 + 2 * (4 + 4), 2 * (4 + 1))
    assert (cut.second.columns, cut.local.links.own.shape[1], cut.local.links.common.tolist()) == (44, 3, [0, 1])


@pytest.mark.parametrize("method", ["ipm", "lshaped", "simplex"])
@pytest.mark.parametrize(("count", "pieces"), [(1, 7), (3, 2), (1, 60)])
def test_values_and_duals_are_those_of_the_uncut_problem(method, count, pieces):
    whole, cut = (
        sspar.solve(store(count=count), "extensive"),
        sspar.solve(store(count=count), method, time_blocks=pieces),
    )
    assert [attempt["status"] for attempt in cut.attempts] == ["optimal"]
    assert cut.objective == pytest.approx(whole.objective)
    assert cut.solution.first_values == pytest.approx(whole.solution.first_values, rel=1e-4)
    assert cut.solution.second_duals == pytest.approx(whole.solution.second_duals, abs=1e-5)
    assert whole.solution.second_duals[:, -1].min() < -1e-3


def test_a_warm_start_is_cut_too():
    cold = sspar.solve(store(), "ipm", time_blocks=5)
    warm = sspar.solve(store(), "ipm", time_blocks=5, warm_start=cold)
    assert warm.objective == pytest.approx(cold.objective)
    assert warm.iterations <= cold.iterations / 2


def test_auto_cuts_only_a_long_horizon(caplog):
    caplog.set_level(logging.INFO, "sspar")
    sspar.solve(store(), threads=1)
    assert "horizon" not in caplog.text
    cut, whole = (sspar.solve(store(9000), "ipm", threads=1, time_blocks=pieces) for pieces in ("auto", 1))
    assert caplog.text.count("The horizon is cut into 8 pieces") == 1
    assert cut.objective == pytest.approx(whole.objective)


@pytest.mark.parametrize("build", [sspar.dispatch_problem, sspar.commitment_problem])
def test_the_grid_models_have_periods(build):
    problem = build(case="synthetic:12", hours=7, scenarios=2)
    assert np.bincount(problem.periods).min() > 12
    whole, cut = (sspar.solve(problem, relax_integers=True, time_blocks=pieces) for pieces in (1, 3))
    assert cut.objective == pytest.approx(whole.objective)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"periods": None}, "no periods"),
        ({"hours": 3}, "only 3 periods"),
        ({"integer": True}, "recourse is integer"),
        ({"periods": np.full(180, 0.5)}, "whole numbers"),
        ({"periods": [1, 2]}, "periods has shape"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        sspar.solve(store(**settings), time_blocks=4)
