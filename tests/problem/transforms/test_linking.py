"""Rows across scenarios on a problem that can be solved by hand. The differential run has random ones."""

import numpy as np
import pytest

import sspar
from sspar import InputError, LinkingRow, Scenario, Stage
from tests.formats.smps.test_writers import read_with_highs

DEMANDS, CHANCES = [10.0, 20.0, 40.0], [0.5, 0.3, 0.2]


def power(maximize=False):
    """Wind costs 3 and is built first. Coal costs 1 and is burnt as needed: 19 on average without wind."""
    sign = -1 if maximize else 1
    first = Stage([3 * sign], column_names=["wind"])
    second = Stage([sign], [[1]], technology=[[1]], row_lower=[0], column_names=["coal[north]"])
    return sspar.build_problem(
        first, second, lambda s: Scenario(CHANCES[s], row_lower=[DEMANDS[s]]), 3, maximize=maximize
    )


@pytest.mark.parametrize("method", ["ipm", "lshaped", "simplex", "extensive"])
@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(
    ("row", "wind", "dual"),
    [
        (LinkingRow("cap", {"coal": 1}, upper=7), 14, -5),
        (LinkingRow("cap", second=[-2], lower=-14), 14, 2.5),
        (LinkingRow("cap", second=[[1], [1], [1]], upper=55, measure="sum"), 5, -2 / 3),
        (LinkingRow("cap", second=lambda s: [s == 2], upper=5), 15, -12.5),
        (LinkingRow("cap", {"coal[north]": 1}, upper=15, measure="cvar", alpha=0.6), 15, -2.5),
        (LinkingRow("cap", {"coal": -1}, lower=-15, measure="cvar", alpha=0.6), 15, 2.5),
    ],
)
def test_values_and_duals(method, maximize, row, wind, dual):
    result, sign = sspar.solve(sspar.with_linking_rows(power(maximize), row), method), -1 if maximize else 1
    coal = np.maximum(np.array(DEMANDS) - wind, 0)
    assert result.objective == pytest.approx(sign * (3 * wind + CHANCES @ coal))
    assert result.first_stage == {"wind": pytest.approx(wind, abs=1e-5)}
    assert result.solution.second_values == pytest.approx(coal[:, None], abs=1e-5)
    bound = row.upper if row.side > 0 else row.lower
    assert result.linking_rows == {"cap": pytest.approx({"value": bound, "dual": sign * dual}, rel=1e-5)}


def test_rows_and_risk_combine_in_any_order(tmp_path):
    cap, budget = LinkingRow("cap", {"coal": 1}, upper=7), LinkingRow("budget", cost=1, upper=60)
    one = sspar.with_cvar(sspar.with_linking_rows(power(), [cap, budget]), 0.8, 0.5)
    other = sspar.with_linking_rows(sspar.with_linking_rows(sspar.with_cvar(power(), 0.8, 0.5), cap), budget)
    for problem in (one, other):
        result = sspar.solve(problem)
        assert result.objective == pytest.approx(42 + (7 + 26) / 2)
        assert result.linking_rows["budget"] == pytest.approx({"value": 49, "dual": 0}, abs=1e-5)
    sspar.write_mps(one, tmp_path / "whole.mps")
    highs = read_with_highs(tmp_path / "whole.mps")
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(58.5)


def test_a_budget_that_cannot_be_kept_is_proven_infeasible():
    assert sspar.solve(sspar.with_linking_rows(power(), LinkingRow("budget", cost=1, upper=18))).status == "infeasible"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"upper": 1}, "no terms"),
        ({"cost": 1}, "no bound"),
        ({"cost": 1, "upper": np.nan}, "upper cannot be nan"),
        ({"cost": 1, "lower": 0, "upper": 1, "measure": "cvar"}, "CVaR takes one bound"),
        ({"terms": {"cole": 1}, "upper": 1}, "no column 'cole'; did you mean 'coal'"),
        ({"first": [1, 2], "upper": 1}, "first has shape"),
        ({"second": [[1], [2]], "upper": 1}, "2 rows, and there are 3 scenarios"),
        ({"second": lambda s: [np.inf if s == 1 else 1], "upper": 1}, "scenario 1 holds the value inf"),
    ],
)
def test_bad_rows(settings, message):
    with pytest.raises(InputError, match=f"linking row cap: .*{message}"):
        sspar.solve(sspar.with_linking_rows(power(), LinkingRow("cap", **settings)))


def test_what_takes_scenarios_one_by_one_is_refused(tmp_path):
    problem = sspar.with_linking_rows(power(), LinkingRow("cap", {"coal": 1}, upper=7))
    for action in (
        lambda: sspar.evaluate(problem, [14]),
        lambda: sspar.analyze(problem, sspar.solve(problem), evpi=True),
        lambda: sspar.reduce_scenarios(problem, 2),
        lambda: sspar.write_smps(problem, tmp_path),
    ):
        with pytest.raises(InputError, match="linking row cap"):
            action()
