import csv
import json
import subprocess
import sys

import numpy as np
import pytest

import sspar
from sspar.models.hydro.options import HydroOptions
from sspar.models.hydro.prices import price_history
from sspar.models.hydro.river import read_river
from tests.support import DATA, ROOT, needs_data

PLANTS = """i,Qned,Sned,Hmax,Qtotmax,Mmax,w,Rq,Rs
Övre,2,3,40,50,9000,30,90,2880
Mitt,3,3,20,80,200,45,20,60
Nedre,0,0,60,120,400,70,0,0
"""
SE3 = {"plants": DATA / "hydro" / "plantdata.csv", "prices": DATA / "series" / "Elspotprices.csv", "area": "SE3"}


def write(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def price_file(folder, days, first_hour=0):
    times = np.datetime64("2024-06-01T00:00") + np.timedelta64(1, "h") * (first_hour + np.arange(days.size))
    rows = (
        f"{time},N1,{price:.2f}\n{time},N2,{price + 100:.2f}\n" for time, price in zip(times, days.ravel(), strict=True)
    )
    return write(folder, "prices.csv", "time,area,price\n" + "".join(rows))


@pytest.fixture
def small(tmp_path):
    days = np.random.default_rng(1).normal(15, 25, (30, 24)).round(2)
    return {"plants": write(tmp_path, "plants.csv", PLANTS), "prices": price_file(tmp_path, days), "area": "N1"}


def replay(problem, result, plants):
    """Follow the water and the money of each scenario hour by hour, from the table and the columns' names alone."""
    with plants.open(encoding="utf-8") as file:
        table = [
            {key: float(row[key]) for key in ("Qned", "Sned", "Hmax", "Qtotmax", "Mmax", "w", "Rq", "Rs")}
            for row in csv.DictReader(file)
        ]
    stations, model, x = dict(enumerate(table, 1)), problem.scenarios, result.first_stage
    mu = {p: row["Hmax"] / (0.9875 * row["Qtotmax"]) for p, row in stations.items()}

    def worth(p):
        return model.law.mean.mean() * mu[p] + worth(stations[p]["Qned"]) if p else 0.0

    levels, profits = model.law.levels, []
    for values, prices in zip(result.solution.second_values, model.prices(range(model.count)), strict=True):
        y, arrivals, profit = dict(zip(problem.second_names, values, strict=True)), np.zeros((len(table) + 1, 200)), 0.0
        for p, row in stations.items():
            for t in range(-60, 24):
                discharge = 0.2278 * row["w"] if t < 0 else y[f"discharge_1_p{p}_h{t}"] + y[f"discharge_2_p{p}_h{t}"]
                spill = 0.0 if t < 0 else y[f"spill_p{p}_h{t}"]
                for amount, below, minutes in ((discharge, row["Qned"], row["Rq"]), (spill, row["Sned"], row["Rs"])):
                    for lag in range(60):
                        share = max(1 - abs(minutes / 60 - lag), 0) * (t + lag >= 0)
                        arrivals[int(below), t + lag] += share * amount
                        profit += share * amount * worth(below) * ((t + lag >= 24) - (t < 0))
        for p, row in stations.items():
            inflow = 0.2278 * (row["w"] - sum(above["w"] for above in table if above["Qned"] == p))
            level = 0.363 * row["Mmax"]
            for t in range(24):
                released = y[f"discharge_1_p{p}_h{t}"] + y[f"discharge_2_p{p}_h{t}"] + y[f"spill_p{p}_h{t}"]
                level += inflow + arrivals[p, t] - released
                assert y[f"reservoir_p{p}_h{t}"] == pytest.approx(level, abs=1e-5)
                assert -1e-5 <= level <= row["Mmax"] + 1e-5
            profit += worth(p) * (level - 0.363 * row["Mmax"])
        sold = np.array(
            [
                x[f"volume_h{t}"] + np.interp(prices[t], levels, [x[f"curve_level{i}_h{t}"] for i in range(1, 6)])
                for t in range(24)
            ]
        )
        for first in range(24):
            for last in range(first + 2, 24):
                taken = [i + 1 for i in (1, 2, 3) if levels[i] <= prices[first : last + 1].mean()]
                sold[first : last + 1] += sum(x[f"block_level{i}_h{first}to{last}"] for i in taken)
        made = np.array(
            [
                sum(mu[p] * (y[f"discharge_1_p{p}_h{t}"] + 0.95 * y[f"discharge_2_p{p}_h{t}"]) for p in stations)
                for t in range(24)
            ]
        )
        profits.append(profit + prices @ made - 0.04 * sold.sum() - 0.1 * np.abs(prices) @ np.abs(sold - made))
    assert result.scenario_costs == pytest.approx(profits, rel=1e-7, abs=1e-3)


def check_against_extensive_form(settings, scenarios):
    problem = sspar.hydro_problem(scenarios=scenarios, **settings)
    assert problem.scenarios.prices(range(scenarios)).min() < 0
    result = sspar.solve(problem, "lshaped")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(sspar.solve(problem, "extensive").objective, rel=1e-7)
    replay(problem, result, settings["plants"])
    return problem


def test_a_small_river_with_negative_prices(small):
    check_against_extensive_form(small, 4)


@needs_data
def test_skelleftealven_at_se3_prices():
    problem = check_against_extensive_form(SE3, 3)
    assert (problem.first.columns, problem.first.rows) == (903, 120)
    assert (problem.second.columns, problem.second.rows) == (2485, 1381)


@needs_data
def test_days_follow_the_markets_clock_and_prices_are_in_euro():
    days = price_history(HydroOptions(**SE3))
    assert days.shape == (727, 24)
    assert days[-1, -1] == 2.24


def test_the_law_fits_the_history_and_scenarios_do_not_depend_on_the_range(small):
    model, days = sspar.hydro_problem(**small).scenarios, price_history(HydroOptions(**small))
    curves = model.prices(range(20_000))
    assert curves.mean(axis=0) == pytest.approx(days.mean(axis=0), abs=1)
    assert np.cov(curves.T) == pytest.approx(np.cov(days.T), abs=40)
    assert np.array_equal(model.prices(range(7, 9)), curves[7:9])
    assert len(model.load(range(0))) == 0


def test_incomplete_days_are_left_out(tmp_path):
    path = price_file(tmp_path, np.arange(72.0), first_hour=5)
    assert np.array_equal(price_history(HydroOptions(prices=path, area="n2")), 119 + np.arange(48).reshape(2, 24))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"area": None}, "several prices"),
        ({"area": "SE9"}, "no price area 'SE9'; the file has N1, N2"),
        ({"price_column": "cost"}, "no column 'cost'"),
        ({"price_cap": 20}, r"prices.csv:\d+: the price .* is beyond problem.price_cap"),
        ({"prices": None}, "need a file as prices"),
    ],
)
def test_bad_prices(small, settings, message):
    with pytest.raises(sspar.InputError, match=message):
        sspar.hydro_problem(**small | settings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Mmax", "Size", ":1: there is no column 'Mmax'"),
        ("Mitt,3,3", "Mitt,3,1", ":2: the water of this station runs into a circle"),
        ("Mitt,3", "Mitt,4", ":3: Qned must be the number of a station's row"),
        ("Mitt,3", "Mitt,2.5", ":3: Qned must be"),
        ("20,80", "-20,80", ":3: Hmax is negative"),
        ("20,80", "20,0", ":3: the station has power"),
        ("200,45", ",45", ":3: column 'Mmax' has no value"),
        ("400,70", "lots,70", ":4: in column 'Mmax', 'lots' is not a number"),
        ("9000,30", "9000,#REF!", ":2: in column 'w', '#REF!' is not a number"),
        ("Nedre", "Mitt", ":4: an earlier station has this name"),
    ],
)
def test_bad_stations(tmp_path, old, new, message):
    with pytest.raises(sspar.InputError, match=message):
        read_river(write(tmp_path, "plants.csv", PLANTS.replace(old, new)))


def test_stations_as_a_swedish_spreadsheet_saves_them(tmp_path):
    path = tmp_path / "plants.csv"
    path.write_bytes(PLANTS.replace(",", ";").replace(";30;", ";30,5;").replace("\n", "\r\n").encode("utf-16"))
    river = read_river(path)
    assert (river.names[0], river.mean_flow.tolist()) == ("Övre", [30.5, 45, 70])


def test_the_config_writes_orders_and_a_report(tmp_path):
    out = tmp_path / "run"
    command = ["solve", ROOT / "configs" / "dayahead.yaml", "--scenarios", "5", "--out", out]
    subprocess.run([sys.executable, "-m", "sspar", *command], check=True, capture_output=True)
    result = json.loads((out / "result.json").read_text())
    assert (result["method"], result["sense"]) == ("lshaped", "maximize")
    assert "Synthetic" in result["notes"][0]
    curves = np.loadtxt(out / "bid_curves.csv", delimiter=",", skiprows=1).reshape(24, 5, 4)
    assert np.diff(curves[:, :, 2]).min() >= 0
    x = result["first_stage"]
    assert curves[7, 3, 2] == pytest.approx(x["volume_h7"] + x["curve_level4_h7"])
    blocks = np.loadtxt(out / "block_orders.csv", delimiter=",", skiprows=1, ndmin=2)
    assert blocks[:, 3].sum() == pytest.approx(sum(value for name, value in x.items() if name.startswith("block")))
    market = np.loadtxt(out / "market.csv", delimiter=",", skiprows=1)
    assert market[:, 2] + market[:, 3] - market[:, 4] == pytest.approx(market[:, 5] - market[:, 6], abs=1e-6)
    assert all(title in (out / "report.html").read_text() for title in ("Bid curves", "Block orders"))
