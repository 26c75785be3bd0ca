"""Downloads as they come, on ordinary days and across both clock changes."""

import numpy as np
import pytest

from sspar.errors import InputError
from sspar.formats.series.reader import read_series
from sspar.models.hydro.options import HydroOptions
from sspar.models.hydro.price_column import price_column
from sspar.models.hydro.prices import price_history
from tests.formats.series import exports
from tests.formats.series.exports import AMERICA, BERLIN, EUROPE, EXPORTS, steps, whole_days


@pytest.mark.parametrize("season", EUROPE)
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_days_and_its_hours_in_order(tmp_path, name, season):
    write, zone, settings = EXPORTS[name]
    first, path = (EUROPE if zone is BERLIN else AMERICA)[season], tmp_path / "download"
    path.write_bytes(write(first))
    options = HydroOptions(prices=path, **settings)
    assert price_history(options).tolist() == whole_days(first, zone)

    # The grid models go by UTC where a file has it, and use the days of a clock change too.
    series, hours = price_column(read_series(path, partial=True), options), steps(first, zone)
    window = series.window(series.times[0], len(hours))
    assert series.values[window, 0].tolist() == [step.value for step in hours]
    shown = [step.start - step.start.utcoffset() * series.zone.is_utc for step in hours]
    assert series.times[window].tolist() == [moment.replace(tzinfo=None) for moment in shown]


@pytest.mark.parametrize(
    ("write", "settings", "message"),
    [
        (exports.smard, {}, r"several prices \(Deutschland/Luxemburg .*choose one with problem.area"),
        (exports.smard, {"area": "DE/LU"}, "there is no price area 'DE/LU'"),
        (exports.smard, {"area": "DE/AT/LU"}, r":2: column 'DE/AT/LU \[€/MWh\] Originalauflösungen' has no value"),
        (exports.entsoe_old, {"area": "DE"}, r"there is no price area 'DE'; the file has EUR BZN\|DE-LU"),
        (EXPORTS["ENTSO-E, two auctions"][0], {"area": "DE-LU"}, r"several prices \(Sequence 1 .*Sequence 2"),
        (exports.ercot_real_time, {"area": "LZ_WEST"}, r"several prices \(LZ, LZEW\)"),
        (exports.energinet, {"area": "DK1", "price_column": "DayAheadPriceDKK"}, "'DayAheadPriceDKK' has no value"),
    ],
)
def test_a_price_that_is_not_there_or_not_told_from_others_is_refused(tmp_path, write, settings, message):
    (tmp_path / "download").write_bytes(write(EUROPE["summer"]))
    with pytest.raises(InputError, match=message):
        price_history(HydroOptions(prices=tmp_path / "download", **settings))


def test_a_bad_local_date_does_not_move_the_days_to_utc(tmp_path):
    (tmp_path / "a.csv").write_bytes(exports.caiso(AMERICA["summer"]).replace(b",2024-06-15,", b",2024-O6-15,", 1))
    with pytest.raises(InputError, match="in column 'OPR_DT', '2024-O6-15' is not a time"):
        price_history(HydroOptions(prices=tmp_path / "a.csv"))


def test_a_day_that_lacks_a_price_is_left_out_with_a_warning_and_a_bad_price_is_refused(tmp_path, caplog):
    path, first = tmp_path / "prices.csv", EUROPE["summer"]
    text = exports.smard_english(first).decode()
    path.write_text(text.replace(f"{exports.value(30):,}", "N/A"))
    assert np.array_equal(price_history(HydroOptions(prices=path)), np.delete(whole_days(first, BERLIN), 1, axis=0))
    assert "prices.csv:32: column 'Germany/Luxembourg [€/MWh] Calculated resolutions' has no value" in caplog.text
    path.write_text(text.replace(f"{exports.value(30):,}", "1O"))
    with pytest.raises(InputError, match=r":32: in column .*'1O' is not a number"):
        price_history(HydroOptions(prices=path))
