"""What the models make of untidy files: only what a study uses must be sound, and nothing is left out silently."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import sspar
from sspar.models.grid.options import DispatchOptions
from sspar.models.grid.study import prepare_study
from sspar.models.grid.wind import Window
from sspar.models.hydro.options import HydroOptions
from sspar.models.hydro.prices import price_history
from sspar.models.hydro.river import read_river
from tests.formats.series import exports
from tests.formats.series.exports import AMERICA, BERLIN, CHICAGO, EUROPE, delimited, steps, whole_days, workbook

# One unit at 12 a MWh, and 50 MW of load at the other bus.
CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 80 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 12 0];
"""
JUNE = EUROPE["summer"]
TIMES = [datetime(2024, 6, 13) + timedelta(hours=hour) for hour in range(96)]


@pytest.fixture
def grid(tmp_path):
    """The settings of a dispatch, with each list of rows or bytes among them written to a file."""
    (tmp_path / "two.m").write_text(CASE)

    def settings(**keys):
        for key in {"load", "wind_forecast", "wind_actual", "wind_ensemble", "units"} & keys.keys():
            path = tmp_path / f"{key}.csv"
            path.write_bytes(keys[key] if isinstance(keys[key], bytes) else delimited(keys[key]))
            keys[key] = path
        has_wind = any(key.startswith("wind") for key in keys)
        return {"case": tmp_path / "two.m", "hours": 2} | ({} if has_wind else {"wind_share": 0}) | keys

    return settings


@pytest.fixture
def study(grid):
    def prepare(**keys):
        options = DispatchOptions.checked(**grid(**keys))
        return prepare_study(options, Window(0, options.hours, observed=True))

    return prepare


def cost(settings):
    return sspar.solve(sspar.dispatch_problem(**settings), method="extensive").objective


def prices(tmp_path, rows, **settings):
    (tmp_path / "prices.csv").write_bytes(delimited(rows))
    return price_history(HydroOptions(prices=tmp_path / "prices.csv", **settings)).tolist()


@pytest.mark.parametrize("heading", ["HourEnding", "Hour Ending", "hour_end", "HE", "Time"])
def test_hour_ending_18_begins_at_17(tmp_path, heading):
    rows = [[f"{time:%m/%d/%Y}", f"{time.hour + 1:02}:00", 90 if time.hour == 17 else 29] for time in TIMES]
    assert prices(tmp_path, [["DeliveryDate", heading, "Price"], *rows]) == [[29] * 17 + [90] + [29] * 6] * 4


def test_a_bar_in_a_cell_is_no_delimiter(tmp_path):
    rows = [[f"{step.start:%Y-%m-%d %H:%M}", "BZN|XX", step.value] for step in steps(JUNE, BERLIN)]
    for heading in ("Price (EUR/MWh)", "Price - BZN|XX"):
        assert prices(tmp_path, [["time", "Area", heading], *rows]) == whole_days(JUNE, BERLIN)


@pytest.mark.parametrize("other", ["", "-", "closed", "#REF!"])
def test_a_column_that_is_not_used_may_hold_anything(tmp_path, other):
    rows = [[f"{step.start:%Y-%m-%d %H:%M}", step.value, other] for step in steps(JUNE, BERLIN)]
    headings = ["time", "Day-ahead Price (EUR/MWh)", "Intraday Price (EUR/MWh)"]
    assert prices(tmp_path, [headings, *rows], price_column=headings[1]) == whole_days(JUNE, BERLIN)


def test_zone_labels_order_the_doubled_hour(tmp_path, study):
    first = EUROPE["autumn"]
    rows = [
        [f"{start:%d/%m/%Y %H:%M:%S}" + f" ({start:%Z})" * ((start.day, start.hour) == (27, 2)), value]
        for start, _, value in steps(first, BERLIN)
    ]
    rows[50], rows[51] = rows[51], rows[50]
    assert prices(tmp_path, [["MTU (CET/CEST)", "Price (EUR/MWh)"], *rows]) == whole_days(first, BERLIN)
    found = study(load=[["MTU (CET/CEST)", "MW"], *rows], start="2024-10-27 01:00", hours=4)
    assert found.load[:, 1] == pytest.approx([exports.value(hour) for hour in range(49, 53)])


def test_dst_marks_the_doubled_hour_of_hour_ending_load(study):
    settings = {"load_columns": ["COAST"], "load_scaling": "none", "start": "2024-11-03 00:00", "hours": 4}
    found = study(load=exports.ercot_native(AMERICA["autumn"]), **settings)
    assert [time[-5:] for time in found.times] == ["00:00", "01:00", "01:00", "02:00"]
    assert found.load[:, 1] == pytest.approx([step.value for step in steps(AMERICA["autumn"], CHICAGO)[48:52]])


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "-"])
def test_an_empty_first_value_is_refused_unless_the_study_starts_later(grid, cell):
    rows = [["time", "load MW"], *zip(TIMES, [cell, 50, 60, 70], strict=False)]
    with pytest.raises(sspar.InputError, match=r"load.csv:2: column 'load MW' has no value"):
        cost(grid(load=rows))
    assert cost(grid(load=rows, start=1)) == pytest.approx((50 + 60) * 12)


FAULTS = {
    "empty": (lambda row: [[*row[:2], ""]], r":72: column 'Actual \[MW\]' has no value"),
    "bad": (lambda row: [[*row[:2], "5O"]], ":72: in column .*'5O' is not a number"),
    "missing": (lambda row: [], ":72: the 1 h before this row are missing"),
    "repeated": (lambda row: [row, row], ":73: an earlier row has this time too"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_matters_only_within_the_horizon(grid, fault):
    damage, message = FAULTS[fault]
    rows = [[time, "" if time.hour == 1 else 51, 50] for time in TIMES]
    rows = [["time", "Forecast [MW]", "Actual [MW]"], *rows[:70], *damage(rows[70]), *rows[71:]]
    for start in (TIMES[0], TIMES[68], TIMES[71]):
        assert cost(grid(load=rows, load_columns=["Actual [MW]"], start=start)) == pytest.approx(2 * 50 * 12)
    for start in TIMES[69:71]:
        with pytest.raises(sspar.InputError, match=message):
            cost(grid(load=rows, load_columns=["Actual [MW]"], start=start))


def test_the_peak_of_a_shape_is_that_of_the_hours_with_values(study, caplog):
    found = study(load=[["time", "shape"], *zip(TIMES, [1, 2, "", 4], strict=False)])
    assert found.load[:, 1] == pytest.approx([12.5, 25])
    assert "load.csv:4: column 'shape' has no value. The peak is that of the other hours" in caplog.text


def test_energy_by_the_quarter_is_added_up_and_power_is_averaged(study):
    quarters = [TIMES[0] + timedelta(minutes=15 * step) for step in range(8)]
    for unit, expected in (("MWh", [6, 22]), ("MW", [1.5, 5.5])):
        rows = [["Datum von", f"Netzlast [{unit}]"], *zip(quarters, range(8), strict=True)]
        assert study(load=rows, load_columns=["Netzlast"]).load[:, 1] == pytest.approx(expected)


def test_remarks_empty_columns_and_totals_are_left_out_with_a_word(study, caplog):
    rows = [[time, 10 + at, 20, "-", 30 + at, "outage" * (at == 1)] for at, time in enumerate(TIMES[:3])]
    headings = ["time", "north MW", "south MW", "west MW", "Total MW", "seen"]
    assert study(load=[headings, *rows, ["Sum", 33, 60, "", 93]]).load[:, 1] == pytest.approx([30, 31])
    for part in (
        "not used: 'seen'",
        "not used: 'west MW'",
        "'Total MW' is the sum",
        "load.csv:5: this row holds totals",
    ):
        assert part in caplog.text


@pytest.mark.parametrize("headings", [("Load Forecast [MW]", "Actual Load [MW]"), ("TOTALDEMAND", "RRP")])
def test_columns_that_are_not_parts_of_one_load_are_not_added_up(study, headings):
    with pytest.raises(sspar.InputError, match=r"name those to add up in problem\.load_columns"):
        study(load=[["time", *headings], *([time, 51, 50] for time in TIMES)])


def test_one_of_several_stacked_areas_has_its_own_hours(study):
    rows = [[time, "WEST", 61752, 7] for time in TIMES] + [[time, "N.Y.C.", 61761, time.hour] for time in TIMES[5:9]]
    rows = [["Time Stamp", "Name", "PTID", "Load MW"], *rows]
    assert study(load=rows, load_columns=["N.Y.C."]).load[:, 1] == pytest.approx([5, 6])
    assert study(load=rows, start=5).load[:, 1] == pytest.approx([12, 13])
    with pytest.raises(sspar.InputError, match=r"N.Y.C. 61761 cover other hours .* lack 2024-06-13 00:00"):
        study(load=rows)


def test_files_that_name_different_clocks_are_refused(study):
    load = [["time", "MW"], *([time.replace(tzinfo=UTC).isoformat().replace("+00:00", "Z"), 50] for time in TIMES)]
    with pytest.raises(sspar.InputError, match=r"in local time \(UTC\+1 in winter\), and those of load.csv in UTC"):
        study(load=load, wind_forecast=[["MTU (CET/CEST)", "2"], *([time, 5] for time in TIMES)])
    with pytest.raises(sspar.InputError, match=r"in local time, and those of load.csv in UTC"):
        study(load=load, wind_forecast=[["time", "2"], *([f"{time}+02:00", 5] for time in TIMES)])


def test_wind_is_fitted_to_the_sound_hours_of_the_chosen_columns(study, caplog):
    forecast, actual = np.random.default_rng(3).uniform(1, 30, (2, 96)).round(1).tolist()

    def wind(forecast, actual, times=TIMES, **keys):
        files = {"wind_forecast": forecast, "wind_actual": actual}
        rows = {key: [["time", "Solar", "Wind"], *zip(times, ["n/e"] * 96, files[key], strict=False)] for key in files}
        return study(**rows, wind_columns=["Wind"], **keys).mean_wind(Window(0, 2, observed=True))

    clean = wind(forecast[:90], actual[:90])
    assert clean[0, 0] == actual[0]
    assert wind([*forecast[:90], "-", *forecast[91:]], [*actual[:91], *["N/A"] * 5]) == pytest.approx(clean)
    assert "wind_forecast.csv:92: column 'Wind' has no value" in caplog.text
    assert "wind_actual.csv:93: column 'Wind' has no value, and values are lacking at 4 more" in caplog.text
    with pytest.raises(sspar.InputError, match=r"wind_actual.csv:3: column 'Wind' has no value"):
        wind(forecast, [actual[0], "", *actual[2:]])


def test_an_ensemble_in_a_workbook_with_a_gap_and_a_site_that_is_not_used(study):
    rows = [
        [time, member, probability, None, 10 * member + hour if hour < 2 else None]
        for member, probability in ((1, 0.25), (2, 0.75))
        for hour, time in enumerate(TIMES[:3])
    ]
    book = workbook(wind=[["time", "member", "probability", "1_solar", "2_wind"], *rows])
    for keys in ({}, {"wind_columns": ["2_wind"]}):
        found = study(wind_ensemble=book, **keys)
        assert found.wind.members.tolist() == [[[10], [11]], [[20], [21]]]
        assert (found.wind.probabilities.tolist(), found.wind_buses.tolist()) == ([0.25, 0.75], [1])


WRITERS = {
    "text": delimited,
    "semicolons": lambda rows: delimited(rows, ";"),
    "workbook": lambda rows: workbook(a=rows),
}


@pytest.mark.parametrize("form", WRITERS)
def test_units_with_remarks_and_a_total(study, caplog, form):
    rows = [["Units, 2024"], ["unit", "ramp", "why"], [1, 7.5, "slow | old; to be replaced"], ["Total", 7.5]]
    assert study(units=WRITERS[form](rows)).rules.ramp.tolist() == [7.5]
    assert "units.csv:2: these columns hold remarks, and are not used: 'why'" in caplog.text
    assert "units.csv:4: this row holds totals" in caplog.text


@pytest.mark.parametrize("label", ["Total", "Summa:", None])
@pytest.mark.parametrize("form", WRITERS)
def test_stations_with_units_remarks_and_a_total(tmp_path, caplog, form, label):
    rows = [
        ["i", "Qned", "Sned", "Hmax", "Qtotmax", "Mmax", "w", "Rq", "Rs"],
        [None, None, None, "MW", "m³/s", "HE", "m³/s", "min", "min"],
        ["Upper | old", 2, 2, 10.5, 40, 900, 30, 60, 90, "rebuilt, in part"],
        ["Max", 0, 0, 20, 80, 200, 45, 0, 0],
        [label, None, None, 30.5, None, 1100],
    ]
    (tmp_path / "plants").write_bytes(WRITERS[form](rows))
    river = read_river(tmp_path / "plants")
    assert (river.names, river.power.tolist()) == (["Upper | old", "Max"], [10.5, 20])
    assert "plants:5: this row holds totals" in caplog.text
