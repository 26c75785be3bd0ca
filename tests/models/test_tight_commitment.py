"""The tight formulation against the plain one and the checker of `tools/benchmarks/pglib_uc.py`."""

import json

import numpy as np
import pytest

import sspar
from tests.models import small_grid
from tests.models.random_units import backstop, random_system, without, written
from tests.models.small_grid import tables_of
from tests.models.small_rts import as_pglib_unit
from tests.support import DATA, needs_data
from tools.benchmarks.pglib_uc import PlainProgram, add_operation, add_states, audit_tables, plain_model, unit_faults

# The seed of a system in which each rule binds.
BINDING = {
    "must run": 3,
    "minimum up time": 21,
    "minimum down time": 40,
    "ramp up": 60,
    "ramp down": 80,
    "start-up limit": 100,
    "shut-down limit": 122,
    "colder starts": 146,
    "reserve": 161,
    "demand": 181,
}


def solved(problem):
    result = sspar.solve(problem, "extensive", mip_gap=1e-9, threads=1)
    assert result.status == "optimal"
    return result


def scenario_values(problem, field, name):
    """A bound of the columns or rows `name`, scenarios by hours."""
    names = problem.second.row_names if field.startswith("row") else problem.second_names
    scenarios = problem.scenarios.load(range(problem.scenarios.count))
    return scenarios.values(field)[:, [own.startswith(f"{name}_h") for own in names]]


def require_published_optimum(folder, data):
    problem = sspar.commitment_problem(written(folder, data))
    result = solved(problem)
    assert result.objective == pytest.approx(plain_model(data).optimum(), rel=1e-7)
    tables = tables_of(problem, result)
    assert audit_tables(data, tables) == (pytest.approx(result.objective, rel=1e-7), [])
    return result.objective, tables


@pytest.mark.parametrize("rule", BINDING)
def test_each_rule_binds_as_in_the_published_model(tmp_path, rule):
    data = random_system(BINDING[rule], units=3, hours=8)
    cost, _ = require_published_optimum(tmp_path, data)
    cheaper, tables = require_published_optimum(tmp_path, without(rule, data))
    assert cheaper < cost - 1
    audit = audit_tables(data, tables)
    assert audit.cost > cheaper + 1 if rule == "colder starts" else any(rule in fault for fault in audit.faults)


@pytest.mark.parametrize(("seed", "hours"), [(10, 10), (21, 10), (54, 10), (76, 10), (1, 1), (2, 2)])
def test_random_systems_have_the_published_optimum(tmp_path, seed, hours):
    require_published_optimum(tmp_path, random_system(seed, hours=hours))


def test_the_relaxation_is_tighter_than_the_published_one(tmp_path):
    gains = []
    for seed in range(6):
        data = random_system(seed)
        bound = solved(sspar.commitment_problem(written(tmp_path, data)).relaxed()).objective
        gains.append(bound / plain_model(data).solve(relaxed=True).fun - 1)
    assert min(gains) > -1e-9
    assert np.mean(gains) > 0.005


@pytest.mark.parametrize(("rest_before", "restart_cost"), [(1, 10), (50, 500)])
def test_an_early_restart_costs_what_the_library_charges(tmp_path, rest_before, restart_cost):
    unit = backstop(10.0) | {"power_output_minimum": 10.0, "piecewise_production": [{"mw": 10.0, "cost": 0.0}]}
    unit |= {"time_down_t0": rest_before, "startup": [{"lag": 1, "cost": 10}, {"lag": 5, "cost": 500}]}
    data = {"time_periods": 3, "demand": [10, 0, 10], "reserves": [0] * 3, "renewable_generators": {}}
    cost, _ = require_published_optimum(tmp_path, data | {"thermal_generators": {"only": unit}})
    assert cost == pytest.approx(2 * restart_cost)


def test_scenarios_link_through_free_states_and_starts_alone(tmp_path):
    for seed in range(20):
        problem = sspar.commitment_problem(written(tmp_path, random_system(seed)), scenarios=2, load_error=0.05)
        first, second = problem.first, problem.second
        kinds = np.array([name.split("_")[0] for name in first.column_names])
        is_linking = np.diff(second.technology.indptr) > 0
        assert set(kinds[is_linking]) <= {"on", "start"}
        assert (first.integer == (kinds == "on")).all()
        assert (first.lower < first.upper)[is_linking].all()
        assert (second.lower < second.upper).all()
        assert np.abs(second.technology.data).min() > 1e-6
        assert set(problem.scenarios.load(range(2)).changes) == {"lower", "upper", "row_lower", "row_upper"}


def test_sampled_wind_has_shedding_and_shortfall_as_recourse(tmp_path):
    data, price = random_system(3, units=3, hours=6), 120.0
    del data["thermal_generators"]["backstop"]
    data["reserves"][2] = 300.0
    problem = sspar.commitment_problem(written(tmp_path, data), scenarios=3, shed_cost=price)
    assert "Coast Wind" in problem.notes[0]
    winds, program, units = scenario_values(problem, "upper", "wind_1"), PlainProgram(), data["thermal_generators"]
    assert np.ptp(winds, axis=0).min() > 0
    states = [add_states(program, unit, 6) for unit in units.values()]
    for wind in winds:
        operations = [add_operation(program, *own, 1 / 3) for own in zip(units.values(), states, strict=True)]
        for hour, (demand, required) in enumerate(zip(data["demand"], data["reserves"], strict=True)):
            river, solar = (
                data["renewable_generators"][own]["power_output_maximum"][hour] for own in ("river", "solar")
            )
            supply = [power[hour] for power, _ in operations] + [program.column(price / 3, 0, demand)]
            supply.append(program.column(0, 0.05 * wind[hour] + river, wind[hour] + river + solar))
            program.row([*((column, 1) for column in supply), (program.column(price / 3), -1)], demand, demand)
            held = [reserve[hour] for _, reserve in operations] + [program.column(price / 6)]
            program.row([(column, 1) for column in held], lower=required)
    result = solved(problem)
    assert result.objective == pytest.approx(program.optimum(), rel=1e-7)
    balance = tables_of(problem, result)["balance"]
    assert min(balance["shedding [MW]"].max(), balance["reserve shortfall [MW]"].max()) > 0


def test_only_a_sample_can_shed_load(tmp_path):
    data = random_system(0, hours=3)
    data["demand"][1] = 1e5
    assert sspar.solve(sspar.commitment_problem(written(tmp_path, data)), "extensive").status == "infeasible"
    assert solved(sspar.commitment_problem(written(tmp_path, data), scenarios=2)).objective > 9e7


TABLE = """\
unit,min_up,min_down,initial_hours,initial_output,ramp_up,ramp_down,startup_limit,shutdown_limit,must_run,hot_cost,cold_after,cold_cost
1,2,1,3,250,70,55,90,110,no,,,
2,1,1,-2,0,,80,45,60,,40,3,400
3,1,1,1,10,30,,,,TRUE,,,
4,2,1,,,,,,,,,2,35
"""
TABLE_UNITS = [
    {"time_up_t0": 3, "power_output_t0": 250, "ramp_up_limit": 70, "ramp_down_limit": 55}
    | {"ramp_startup_limit": 90, "ramp_shutdown_limit": 110},
    {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 2, "power_output_t0": 0, "ramp_down_limit": 80}
    | {"ramp_startup_limit": 45, "ramp_shutdown_limit": 60}
    | {"startup": [{"lag": 1, "cost": 40}, {"lag": 3, "cost": 400}]},
    {"power_output_t0": 10, "ramp_up_limit": 30, "must_run": 1},
    {"startup": [{"lag": 1, "cost": 10}, {"lag": 2, "cost": 35}]},
]


def test_a_table_gives_the_same_rules_beside_a_matpower_case(tmp_path):
    settings, hours, units = small_grid.write_files(tmp_path), len(small_grid.LOAD_FACTORS), []
    (tmp_path / "units.csv").write_text(TABLE)
    for up, (_, least, most, ramp, start, _, _), rules in zip((2, 1, 1, 2), small_grid.UNITS, TABLE_UNITS, strict=True):
        units.append(as_pglib_unit(up, 1, 2 * ramp, [(1, start)], [(least, 0), (most, 0)]) | rules)
    program = PlainProgram()
    states = [add_states(program, unit, hours, own[5]) for unit, own in zip(units, small_grid.UNITS, strict=True)]
    for probability, wind in zip(small_grid.PROBABILITIES, small_grid.WIND, strict=True):
        operations = [add_operation(program, *own) for own in zip(units, states, strict=True)]
        for hour in range(hours):
            outputs = small_grid.one_hour(program, probability, hour, wind[hour], [own.on[hour] for own in states])
            for output, (power, _) in zip(outputs, operations, strict=True):
                program.row([(output, 1), (power[hour], -1)], 0, 0)
            held = [own[hour] for _, own in operations] + [program.column(probability * small_grid.SHED_COST / 2)]
            needed = 0.1 * small_grid.LOAD_FACTORS[hour] * sum(load for _, load, _ in small_grid.BUSES)
            program.row([(column, 1) for column in held], lower=needed)
    problem = sspar.commitment_problem(**settings, reserve=0.1)
    result = solved(problem)
    assert result.objective == pytest.approx(program.optimum(), rel=1e-7)
    tables = tables_of(problem, result)
    columns = tables["commitment"]["on"], tables["dispatch"]["output [MW]"], tables["dispatch"]["reserve [MW]"]
    for unit, *operation in zip(units, *(column.reshape(hours, -1).T for column in columns), strict=True):
        assert list(unit_faults(unit, *operation)) == []


@pytest.mark.parametrize("initial_state", ["running", "open"])
def test_without_reserve_the_key_only_tightens_the_basic_formulation(tmp_path, initial_state):
    settings = small_grid.write_files(tmp_path, (1, -1, "", "")) | {"reserve": 0, "initial_state": initial_state}
    basic, tight = (sspar.commitment_problem(**settings, formulation=own) for own in ("auto", "tight"))
    assert solved(tight).objective == pytest.approx(solved(basic).objective, rel=1e-7)
    assert solved(tight.relaxed()).objective > solved(basic.relaxed()).objective + 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("unit,must_run\n1,2\n", "units.csv:2: must_run must be 0 or 1"),
        ("unit,ramp_down\n1,0\n", "units.csv:2: ramp_down must be positive"),
        ("unit,cold_cost\n1,5000\n", "units.csv:2: give both cold_after and cold_cost"),
        ("unit,warm_after,warm_cost,cold_after,cold_cost\n1,4,1000,3,2000\n", "cold_after is less than warm_after"),
        ("unit,cold_after,cold_cost\n1,4,5\n", "a colder start of unit 1 costs less"),
        ("unit,must_run,initial_hours\n1,1,-1\n", "unit 1 must run, but is off"),
        ("unit,must_run,initial_hours,initial_output\n1,0,-1,70\n", "unit 1 has an initial_output, but was off"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, table, message):
    settings = small_grid.write_files(tmp_path)
    (tmp_path / "units.csv").write_text(table)
    with pytest.raises(sspar.InputError, match=message):
        sspar.commitment_problem(**settings)


@needs_data
@pytest.mark.parametrize("name", ["rts_gmlc/2020-07-06", "ca/2014-09-01_reserves_3"])
def test_the_first_hours_of_the_public_files(name):
    path, hours = DATA / "pglib-uc" / f"{name}.json", 2
    data = json.loads(path.read_text())
    data |= {"time_periods": hours, "demand": data["demand"][:hours], "reserves": data["reserves"][:hours]}
    problem = sspar.commitment_problem(path, hours=hours)
    result = sspar.solve(problem, "extensive", mip_gap=0.01, threads=1)
    assert audit_tables(data, tables_of(problem, result)) == (pytest.approx(result.objective, rel=1e-6), [])
    assert result.objective == pytest.approx(plain_model(data).solve(gap=0.01).fun, rel=0.01)
    assert sspar.commitment_problem(path).integers == 48 * len(data["thermal_generators"])


@needs_data
def test_the_largest_public_file_has_one_wind_farm_to_sample():
    problem = sspar.commitment_problem(DATA / "pglib-uc" / "ferc" / "2015-07-01_hw.json", scenarios=3)
    assert problem.integers == 48 * 978
    assert scenario_values(problem, "upper", "wind_1").std(axis=0).min() > 0
