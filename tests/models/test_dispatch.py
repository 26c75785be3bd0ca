import numpy as np
import pytest

import sspar
from sspar.models.grid.dispatch import Dispatch
from sspar.models.grid.options import DispatchOptions
from sspar.problem.solution import WarmStart
from tests.models import small_grid
from tests.models.small_grid import METHODS, UNITS, block, tables_of
from tests.support import DATA, needs_data

POWER_FLOW = {"hours": 1, "wind_share": 0, "load": "flat", "shed_cost": None}
# Case → the DC optimal power flow with dc_model powermodels and matpower, by HiGHS on a separate formulation.
BASELINE = {
    "case5_pjm": (17479.90, 17479.90),
    "case14_ieee": (2051.53, 2051.53),
    "case24_ieee_rts": (61001.24, 61001.24),
    "case30_ieee": (7472.81, 7504.44),
    "case118_ieee": (93100.73, 93132.68),
    "case200_activ": (27479.64, 27479.64),
    "case300_ieee": (517851.08, 517585.53),
    "case1354_pegase": (1218182.04, 1218096.86),
    "case1888_rte": (1352871.75, 1352871.75),
    "case2000_goc": (943042.21, 943643.97),
}


def solved(problem, method="extensive"):
    result = sspar.solve(problem, method, threads=1)
    assert result.status == "optimal"
    return result


@needs_data
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", BASELINE)
def test_one_hour_is_the_dc_optimal_power_flow(name, method):
    for dc_model, expected in zip(("powermodels", "matpower"), BASELINE[name], strict=True):
        problem = sspar.dispatch_problem(DATA / "grids" / f"pglib_opf_{name}.m", dc_model=dc_model, **POWER_FLOW)
        # The table is rounded to cents.
        assert solved(problem, method).objective == pytest.approx(expected, rel=1e-6, abs=0.005)


@pytest.mark.parametrize("method", METHODS)
def test_matches_an_independent_formulation_and_obeys_the_grid(tmp_path, method):
    problem = sspar.dispatch_problem(**small_grid.write_files(tmp_path))
    result = solved(problem, method)
    assert result.objective == pytest.approx(small_grid.reference_dispatch(), rel=1e-7)

    outputs = block(problem, result, "output")
    small_grid.require_balance(problem, result, outputs, first_hour=1)
    now = [result.first_stage[f"output_{unit + 1}_h0"] for unit in range(len(UNITS))]
    slack = [2 * unit[3] for unit in UNITS] - np.abs(np.diff(outputs, axis=1, prepend=np.tile(now, (3, 1, 1))))
    assert slack.min() > -1e-5
    assert slack[:, 0].min() < 1e-4, "a ramp must tie the scenarios to the first stage"
    assert block(problem, result, "shed").max() > 1


@pytest.mark.parametrize("case", ["synthetic:30", "synthetic:118"])
def test_sampled_dispatch_matches_highs(case):
    problem = sspar.dispatch_problem(case, hours=4, scenarios=5, wind_share=0.3)
    assert solved(problem, "ipm").objective == pytest.approx(solved(problem).objective, rel=1e-7)


@needs_data
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["pglib_opf_case5_pjm", "pglib_opf_case118_ieee", "odd/case30Q"])
def test_prices_are_the_cost_of_more_load(tmp_path, name, method):
    path = DATA / "grids" / f"{name}.m"
    problem = sspar.dispatch_problem(path, **POWER_FLOW)
    prices = tables_of(problem, solved(problem, method))["prices"]["price [currency/MWh]"]

    def cost(row, change):
        changed = tmp_path / "changed.m"
        changed.write_text(f"{path.read_text()}\nmpc.bus({row + 1}, 3) = mpc.bus({row + 1}, 3) + {change};\n")
        return solved(sspar.dispatch_problem(changed, **POWER_FLOW)).objective

    for row in {1, int(prices.argmin()), int(prices.argmax())}:
        assert prices[row] == pytest.approx((cost(row, 0.01) - cost(row, -0.01)) / 0.02, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_expected_prices_of_all_hours_add_up_to_the_cost_of_more_load(tmp_path, method):
    settings = small_grid.write_files(tmp_path)
    problem = sspar.dispatch_problem(**settings)
    table = tables_of(problem, solved(problem, method))["prices"]

    def cost(bus, change):
        # A shunt draws the same in every hour, whatever the load file says.
        (tmp_path / "small.m").write_text(f"{small_grid.case_text()}mpc.bus({bus}, 5) = mpc.bus({bus}, 5) + {change};")
        return solved(sspar.dispatch_problem(**settings)).objective

    for row, (bus, _, _) in enumerate(small_grid.BUSES, 1):
        slope = (cost(row, 0.001) - cost(row, -0.001)) / 0.002
        assert table["price [currency/MWh]"][table["bus"] == bus].sum() == pytest.approx(slope, rel=1e-4)
    assert table["highest [currency/MWh]"].max() == pytest.approx(small_grid.SHED_COST)


def test_tables_hold_the_expectations(tmp_path):
    problem = sspar.dispatch_problem(**small_grid.write_files(tmp_path))
    result = solved(problem)
    tables = tables_of(problem, result)
    assert set(tables) == {"dispatch", "flows", "dc_flows", "prices", "balance", "curtailment", "shedding"}
    assert all(len({len(column) for column in table.values()}) == 1 for table in tables.values())

    def expected(values):
        return np.tensordot(small_grid.PROBABILITIES, values, 1)

    outputs, shed, balance = block(problem, result, "output"), block(problem, result, "shed"), tables["balance"]
    close = {"atol": 1e-5}
    np.testing.assert_allclose(tables["dispatch"]["output [MW]"][4:], expected(outputs).ravel(), **close)
    np.testing.assert_allclose(tables["dispatch"]["lowest [MW]"][4:], outputs.min(axis=0).ravel(), **close)
    np.testing.assert_allclose(
        tables["flows"]["flow [MW]"][5:], expected(block(problem, result, "flow")).ravel(), **close
    )
    np.testing.assert_allclose(balance["wind available [MW]"], expected(small_grid.WIND).sum(axis=1), **close)
    np.testing.assert_allclose(balance["shedding [MW]"][1:], expected(shed).sum(axis=1), **close)
    np.testing.assert_allclose(balance["shedding [probability]"][1:], expected(shed.sum(axis=2) > 0.01))
    assert tables["shedding"]["shedding [MW]"].sum() == pytest.approx(balance["shedding [MW]"].sum())
    assert tables["curtailment"]["curtailment [MW]"].sum() == pytest.approx(balance["curtailment [MW]"].sum())
    supply = balance["generation [MW]"] + balance["wind used [MW]"] + balance["shedding [MW]"]
    np.testing.assert_allclose(supply, balance["load [MW]"] + balance["spill [MW]"] + balance["losses [MW]"], **close)


def test_every_first_stage_has_a_recourse(tmp_path):
    settings = small_grid.write_files(tmp_path)
    (tmp_path / "load.csv").write_text(
        "hour,MW\n" + "".join(f"{t},{mw}\n" for t, mw in enumerate([300, 1, 2000, 0, 9, 9]))
    )
    assert solved(sspar.dispatch_problem(**settings)).objective > 0
    assert sspar.solve(sspar.dispatch_problem(**settings | {"shed_cost": None}), "extensive").status == "infeasible"


def test_initial_output_limits_the_current_hour(tmp_path):
    settings = small_grid.write_files(tmp_path)
    (tmp_path / "units.csv").write_text("unit;ramp [MW/h];initial_output\n1;7,5;250\n")
    assert 242.5 - 1e-6 <= solved(sspar.dispatch_problem(**settings)).first_stage["output_1_h0"] <= 257.5


def test_later_steps_keep_the_pattern_and_ramp_from_the_last_dispatch():
    model = Dispatch(DispatchOptions(case="synthetic:30", hours=3, scenarios=2), steps=2)
    first = model.problem()
    result = solved(first)
    second = model.problem(1, result.solution.first_values)
    for stage in ("first", "second"):
        for field in ("matrix", "technology"):
            assert (getattr(getattr(first, stage), field) != getattr(getattr(second, stage), field)).nnz == 0
    units = model.study.case.units
    before = result.solution.first_values[: len(units.bus)]
    np.testing.assert_allclose(second.first.upper[: len(before)], np.minimum(before + units.ramp, units.maximum))
    np.testing.assert_allclose(second.first.lower[: len(before)], np.maximum(before - units.ramp, units.minimum))
    assert model.cost_of_step(result.solution.first_values) + result.scenario_costs.mean() == pytest.approx(
        result.objective
    )


def test_a_shifted_start_gives_each_column_and_row_the_value_it_had_under_its_name():
    model = Dispatch(DispatchOptions(case="synthetic:10", hours=4, scenarios=1), steps=2)
    old, new = (
        [names for stage in (problem.first, problem.second) for names in (stage.column_names, stage.row_names)]
        for problem in (model.problem(0), model.problem(1))
    )
    number = {name: float(at) for at, name in enumerate(name for names in old for name in names)}
    shifted = model.shifted(WarmStart(*(np.array([number[name] for name in names]) for names in old)))
    for names, values in zip(new, vars(shifted).values(), strict=True):
        assert values.tolist() == [number[name.replace("_h4", "_h3")] for name in names]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"case": "synthetic:many"}, "needs a number of buses"),
        ({"case": "synthetic:1"}, "from 5 to"),
        ({"case": "missing.m"}, "missing.m: cannot read"),
        ({"hours": 0}, "hours: .*greater than or equal to 1"),
        ({"start": "24"}, "start: give an hour from 0 to 23"),
        ({"start": "2020-01-01 06:30"}, "whole hour"),
        ({"wind_buses": [99]}, "bus 99"),
        ({"wind_actual": "a.csv"}, "needs wind_forecast"),
        ({"reserve": 0.1}, "reserve"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(sspar.InputError, match=cause):
        sspar.dispatch_problem(**{"case": "synthetic:10"} | settings)
