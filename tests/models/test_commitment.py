from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import sspar
from tests.models import small_grid
from tests.models.small_grid import METHODS, MIN_DOWN, MIN_UP, UNITS, block, tables_of
from tests.support import DATA, needs_data

OPEN = ("", "", "", "")


def solved(problem, method="extensive"):
    result = sspar.solve(problem, method, threads=1, mip_gap=1e-9)
    assert result.status == "optimal"
    return result


@pytest.mark.parametrize("initial_hours", [OPEN, (1, -1, 5, -2), (-3, 1, "", 1)])
@pytest.mark.parametrize("reserve", [0.0, 0.15])
def test_matches_an_independent_formulation_and_obeys_the_rules(tmp_path, initial_hours, reserve):
    problem = sspar.commitment_problem(
        **small_grid.write_files(tmp_path, initial_hours), reserve=reserve, initial_state="open"
    )
    result = solved(problem)
    assert result.objective == pytest.approx(small_grid.reference_commitment(reserve, initial_hours), rel=1e-7)

    tables = tables_of(problem, result)
    on = tables["commitment"]["on"].reshape(-1, len(UNITS))
    assert set(on.ravel()) == {0, 1}
    for unit, past in enumerate(int(hours or 0) for hours in initial_hours):
        runs = [(state, len(list(hours))) for state, hours in groupby([past > 0] * abs(past) + on[:, unit].tolist())]
        for state, length in runs[0 if past else 1 : -1]:
            assert length >= (MIN_UP if state else MIN_DOWN)[unit]
        assert tables["commitment"]["start"][unit :: len(UNITS)].sum() == sum(state for state, _ in runs[1:])

    least, greatest, ramp = (np.array([unit[at] for unit in UNITS]) for at in (1, 2, 3))
    above = block(problem, result, "output")
    outputs = above + least * on
    assert (outputs >= least * on - 1e-6).all()
    assert (outputs <= greatest * on + 1e-6).all()
    assert (np.abs(np.diff(above, axis=1)) <= 2 * ramp + 1e-6).all()
    small_grid.require_balance(problem, result, outputs, first_hour=0)
    mean = np.tensordot(small_grid.PROBABILITIES, outputs, 1)
    np.testing.assert_allclose(tables["dispatch"]["output [MW]"], mean.ravel(), atol=1e-5)


def test_units_are_running_at_the_start_unless_the_table_says_otherwise(tmp_path):
    problem = sspar.commitment_problem(**small_grid.write_files(tmp_path, ("", "", -1, "")))
    assert solved(problem).objective == pytest.approx(small_grid.reference_commitment(0.05, (9, 9, -1, 9)), rel=1e-7)


def test_without_first_stage_rows_only_the_states_remain(tmp_path):
    settings = small_grid.write_files(tmp_path)
    problem = sspar.commitment_problem(**settings, first_stage_rows=False)
    assert (problem.first.rows, problem.first.columns) == (0, 24)
    objective = solved(problem).objective
    assert objective == pytest.approx(small_grid.reference_commitment(0.05, OPEN, first_stage_rows=False), rel=1e-7)
    assert objective < solved(sspar.commitment_problem(**settings)).objective - 100


def test_only_the_states_link_to_the_scenarios():
    problem = sspar.commitment_problem("synthetic:118", hours=5, scenarios=2)
    linking = np.diff(problem.second.technology.indptr) > 0
    assert (
        linking.tolist() == [name.startswith("on_") for name in problem.first_names] == problem.first.integer.tolist()
    )
    assert set(problem.scenarios.load(range(2)).changes) == {"upper"}


def test_the_first_stage_has_only_whole_corners(tmp_path):
    first = (
        sspar.commitment_problem(**small_grid.write_files(tmp_path, (1, -1, "", 2)), initial_state="open")
        .relaxed()
        .first
    )
    for seed in range(20):
        cost = np.random.default_rng(seed).normal(size=first.columns)
        rows = LinearConstraint(first.matrix, first.row_lower, first.row_upper)
        corner = milp(cost, constraints=rows, bounds=Bounds(first.lower, first.upper)).x
        np.testing.assert_allclose(corner, corner.round(), atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_the_relaxation_matches_highs_and_has_prices(tmp_path, method):
    small = sspar.commitment_problem(**small_grid.write_files(tmp_path, (1, -1, 5, -2)))
    for whole in (small, sspar.commitment_problem("synthetic:60", hours=6, scenarios=3)):
        problem = whole.relaxed()
        result = solved(problem, method)
        assert result.objective == pytest.approx(solved(problem).objective, rel=1e-7)
        assert result.objective <= solved(whole).objective * (1 + 1e-8)
        assert tables_of(problem, result)["prices"]["price [currency/MWh]"].max() > 10


def test_relaxed_prices_are_the_cost_of_more_load(tmp_path):
    settings = small_grid.write_files(tmp_path)

    def relaxed(change):
        (tmp_path / "small.m").write_text(f"{small_grid.case_text()}mpc.bus(3, 5) = {change};")
        problem = sspar.commitment_problem(**settings).relaxed()
        return problem, solved(problem)

    table = tables_of(*relaxed(0))["prices"]
    slope = (relaxed(0.001)[1].objective - relaxed(-0.001)[1].objective) / 0.002
    assert table["price [currency/MWh]"][table["bus"] == 30].sum() == pytest.approx(slope, rel=1e-4)


@needs_data
def test_quadratic_costs_with_every_unit_on_are_those_of_dispatch():
    path, settings = DATA / "grids" / "pglib_opf_case24_ieee_rts.m", {"hours": 1, "wind_share": 0, "load": "flat"}
    problem = sspar.commitment_problem(path, reserve=0, **settings)
    all_on = replace(problem, first=problem.first.replace(lower=problem.first.integer)).relaxed()
    assert solved(all_on).objective == pytest.approx(61001.24, abs=0.005)


@pytest.mark.parametrize(("reserve", "shed_cost"), list(product([0, 0.1], [None, 500])))
def test_options_remove_their_columns_and_rows(reserve, shed_cost):
    second = sspar.commitment_problem("synthetic:10", hours=2, reserve=reserve, shed_cost=shed_cost).second
    kinds = {name.split("_")[0] for name in (*second.column_names, *second.row_names)}
    expected = {"reserve": reserve, "shed": shed_cost, "spill": shed_cost, "shortfall": reserve and shed_cost}
    assert kinds & set(expected) == {kind for kind, present in expected.items() if present}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("unit,min_upp\n1,2\n", "units.csv:1: 'minupp' is no known column"),
        ("unit,ramp\n1,2\n9,2\n", "units.csv:3: this is not the row number"),
        ("unit,ramp\n1,2\n1,3\n", "units.csv:3: this unit is given twice"),
        ("unit,ramp,Ramp [MW/h]\n1,2,3\n", "units.csv:1: two columns are headed 'Ramp "),
        ("unit,ramp\n1,0\n", "units.csv:2: ramp must be positive"),
        ("unit,initial_hours\n1,0\n", "units.csv:2: initial_hours"),
        ("unit,initial_output\n1,5\n", "initial_output of unit 1"),
    ],
)
def test_a_bad_table_of_units_is_refused(tmp_path, text, cause):
    settings = small_grid.write_files(tmp_path)
    (tmp_path / "units.csv").write_text(text)
    with pytest.raises(sspar.InputError, match=cause):
        sspar.commitment_problem(**settings)


def test_a_solution_without_duals_has_no_prices(tmp_path):
    problem = sspar.commitment_problem(**small_grid.write_files(tmp_path))
    result = sspar.solve(problem, "extensive", threads=1, presolve=False)
    assert not result.solution.second_duals.any()
    tables = tables_of(problem, result)
    assert "prices" not in tables
    assert "price [currency/MWh]" not in tables["reserves"]
    spare = tables["commitment"]["on"].reshape(6, 4) @ [unit[2] for unit in small_grid.UNITS]
    np.testing.assert_allclose(tables["reserves"]["held [MW]"], spare - tables["balance"]["generation [MW]"], atol=1e-4)
