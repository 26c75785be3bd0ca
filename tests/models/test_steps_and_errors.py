"""Steps shorter than an hour, uncertain load, and limits on the buses' angles."""

import numpy as np
import pytest

import sspar
from tests.models import small_grid
from tests.models.small_grid import LOAD_FACTORS, PROBABILITIES, UNITS, WIND, tables_of
from tests.models.test_tight_commitment import scenario_values, solved
from tools.benchmarks.pglib_uc import PlainProgram

BUILDERS = [sspar.dispatch_problem, sspar.commitment_problem]


def in_steps(hourly, steps):
    middles = (np.arange(len(hourly) * steps) + 0.5) / steps
    return np.apply_along_axis(lambda own: np.interp(middles, np.arange(len(own)) + 0.5, own), 0, hourly)


def reference_dispatch(monkeypatch, steps=1, load_factors=(1, 1, 1), ramps=None):
    """`load_factors` has each scenario's factors on the later steps, and `ramps` each unit's rise and fall."""
    program, load = PlainProgram(), in_steps(LOAD_FACTORS, steps)
    ramps = ramps or [[2 * unit[3]] * 2 for unit in UNITS]
    wind, on = np.array([in_steps(member, steps) for member in WIND]), [program.column(0, 1, 1)] * len(UNITS)
    monkeypatch.setattr(small_grid, "LOAD_FACTORS", load)
    now = small_grid.one_hour(program, 1 / steps, 0, np.tensordot(PROBABILITIES, wind, 1)[0], on)
    for probability, available, factors in zip(PROBABILITIES, wind, load_factors, strict=True):
        monkeypatch.setattr(small_grid, "LOAD_FACTORS", np.r_[load[0], load[1:] * factors])
        before = now
        for step in range(1, len(load)):
            outputs = small_grid.one_hour(program, probability / steps, step, available[step], on)
            for (rise, fall), new, old in zip(ramps, outputs, before, strict=True):
                program.row([(new, 1), (old, -1)], -fall / steps, rise / steps)
            before = outputs
    return program.optimum()


@pytest.mark.parametrize("minutes", [5, 20, 60])
def test_steps_with_uncertain_load_match_an_independent_formulation(tmp_path, monkeypatch, minutes):
    steps = 60 // minutes
    problem = sspar.dispatch_problem(**small_grid.write_files(tmp_path), step_minutes=minutes, load_error=0.2)
    factors = scenario_values(problem, "row_lower", "balance_30") / (220 * in_steps(LOAD_FACTORS, steps)[1:])
    assert np.ptp(factors, axis=0).min() > 0
    result = solved(problem)
    assert result.objective == pytest.approx(reference_dispatch(monkeypatch, steps, factors), rel=1e-7)
    balance = tables_of(problem, result)["balance"]
    supply = balance["generation [MW]"] + balance["wind used [MW]"] + balance["shedding [MW]"]
    np.testing.assert_allclose(supply - balance["spill [MW]"] - balance["losses [MW]"], balance["load [MW]"], atol=1e-4)
    assert ("minute" in balance) == (steps > 1)
    assert (balance["hour"][-1], balance["time"][-1]) == (5, f"05:{60 - minutes:02}")


def test_dispatch_ramps_up_and_down_by_their_own_limits(tmp_path, monkeypatch):
    settings = small_grid.write_files(tmp_path)
    (tmp_path / "units.csv").write_text("unit,ramp_up,ramp_down\n1,25,300\n2,,15\n")
    expected = reference_dispatch(monkeypatch, ramps=[(25, 300), (50, 15), (120, 120), (10, 10)])
    assert solved(sspar.dispatch_problem(**settings)).objective == pytest.approx(expected, rel=1e-7)


def test_a_steady_hour_has_the_same_cost_and_prices_in_any_steps():
    problems = [
        sspar.dispatch_problem("synthetic:30", hours=1, load="flat", wind_share=0, step_minutes=own) for own in (60, 15)
    ]
    hourly, quarters = map(solved, problems)
    assert quarters.objective == pytest.approx(hourly.objective, rel=1e-9)
    prices = [
        tables_of(*own)["prices"]["price [currency/MWh]"] for own in zip(problems, (hourly, quarters), strict=True)
    ]
    # Where nothing moves, only the mean of the steps' prices is settled.
    np.testing.assert_allclose(prices[1].reshape(4, -1).mean(axis=0), prices[0], atol=1e-5)
    assert problems[1].second_names[0] == "output_1_h0m15"


def test_a_file_with_shorter_steps_gives_its_own_values(tmp_path):
    def write(name, heading, values, minutes):
        times = np.datetime64("2030-01-01T00:00") + minutes * np.arange(len(values))
        rows = "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))
        (tmp_path / name).write_text(f"time,{heading}\n{rows}")
        return tmp_path / name

    random = np.random.default_rng(0)
    load, wind = random.integers(300, 400, 6 * 60), random.integers(10, 90, 12 * 60)
    files = {"load": write("load.csv", "load MW", load, 10), "wind_actual": write("actual.csv", "3_farm", wind, 5)}
    files["wind_forecast"] = write("forecast.csv", "3_farm", wind.reshape(-1, 12).mean(axis=1), 60)
    problem = sspar.dispatch_problem("synthetic:30", hours=2, start=1, scenarios=2, step_minutes=15, **files)
    balance = tables_of(problem, solved(problem))["balance"]
    np.testing.assert_allclose(balance["load [MW]"], np.repeat(load[6:18], 2).reshape(8, 3).mean(axis=1), atol=1e-5)
    assert balance["wind available [MW]"][0] == pytest.approx(wind[12:15].mean())


def test_errors_spread_with_the_time_and_not_with_the_steps():
    def spreads(minutes):
        keys = {"hours": 3, "scenarios": 3000, "load": "flat", "load_error": 0.1, "wind_sites": 1}
        problem = sspar.dispatch_problem("synthetic:5", **keys, step_minutes=minutes)
        load = sum(scenario_values(problem, "row_lower", f"balance_{bus}") for bus in range(1, 6))
        both = load, scenario_values(problem, "upper", "wind_1")
        return [(own.std(axis=0) / own.mean(axis=0))[120 // minutes - 1] for own in both]

    assert spreads(10) == pytest.approx(spreads(60), rel=0.08)
    assert spreads(60)[0] == pytest.approx(0.1 * np.sqrt(1 - 0.9**4), rel=0.05)


def test_the_load_has_the_error_that_is_asked_for():
    keys = {"hours": 3, "load": "flat", "wind_share": 0, "load_error": 0.2, "load_persistence": 0.6}
    problem = sspar.commitment_problem("synthetic:5", **keys, scenarios=8000)
    bus = int(problem.second.row_lower[:5].argmax())
    factors = scenario_values(problem, "row_upper", f"balance_{bus + 1}") / problem.second.row_upper[bus]
    assert factors.mean(axis=0) == pytest.approx([1] * 3, abs=0.01)
    assert factors.std(axis=0) == pytest.approx([0.2] * 3, rel=0.04)
    assert np.corrcoef(factors.T)[0, 1] == pytest.approx(0.6, abs=0.03)
    assert problem.scenarios.sampler(5, 2).count == 5


@pytest.mark.parametrize("build", BUILDERS)
def test_load_errors_leave_the_wind_alone_and_depend_on_the_scenario_alone(build):
    certain, uncertain = (build("synthetic:30", hours=4, scenarios=5, load_error=own) for own in (0, 0.05))
    assert (scenario_values(certain, "upper", "wind_3") == scenario_values(uncertain, "upper", "wind_3")).all()
    whole, part = (uncertain.scenarios.load(own).values("row_lower") for own in (range(5), range(3, 4)))
    assert (whole[3] == part[0]).all()
    assert len(uncertain.scenarios.load(range(0))) == 0


@pytest.mark.parametrize("build", BUILDERS)
def test_angles_stay_within_their_limit(tmp_path, build):
    def widest_angle(**keys):
        """From the flows on the branches that join the other buses to the reference, bus 30."""
        problem = build(**small_grid.write_files(tmp_path), **keys)
        flows = small_grid.block(problem, solved(problem), "flow")[..., 1:4]
        return np.abs(np.degrees(flows * [0.08 * 0.95, 0.04, 0.1] / 100) + np.array([0, 1.5, 0])).max()

    assert widest_angle() > 4
    assert widest_angle(angle_limit=3) == pytest.approx(3)


def test_a_step_must_divide_the_hour():
    with pytest.raises(sspar.InputError, match="step_minutes: give a divisor of 60"):
        sspar.dispatch_problem("synthetic:30", step_minutes=7)
