from datetime import datetime, timedelta

import numpy as np
import pytest

from sspar.errors import InputError
from sspar.formats.series.reader import read_series
from tests.support import DATA, needs_data

START = datetime(2024, 1, 31, 12)
TIMES = [START + timedelta(hours=hour) for hour in range(30)]
VALUES = np.array([[1000.25 + 10 * hour, hour - 2.5] for hour in range(30)])


def table(stamp="%Y-%m-%d %H:%M", heading="time", delimiter=",", number=str, order=1, times=TIMES):
    stamps = [time.strftime(stamp) if isinstance(stamp, str) else stamp(time) for time in times]
    rows = [[text, *map(number, values.tolist())] for text, values in zip(stamps, VALUES, strict=False)]
    return "".join(delimiter.join(row) + "\n" for row in [[heading, "Süd", "west"], *rows[::order]])


def comma(value):
    return str(value).replace(".", ",")


def steps(minutes, ending=False):
    """Each hour in equal steps whose mean is the hour's value."""
    count = 60 // minutes
    rows = [
        f"{time + timedelta(minutes=minutes * (step + ending))},{first + step - (count - 1) / 2},{second}\n"
        for time, (first, second) in zip(TIMES, VALUES, strict=True)
        for step in range(count)
    ]
    return "time,Süd,west\n" + "".join(rows)


def stacked():
    rows = [
        f"{time};{area};{comma(value)}\n"
        for time, row in zip(TIMES, VALUES, strict=True)
        for area, value in zip(("Süd", "west"), row, strict=True)
    ]
    return "time;PriceArea;value\n" + "".join(rows[::-1])


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "series.csv").write_bytes(text.encode(encoding))
    return read_series(tmp_path / "series.csv")


FORMS = {
    "clean": table(),
    "semicolons": table(delimiter=";"),
    "tabs": table(delimiter="\t"),
    "decimal commas": table(delimiter=";", number=comma),
    "decimal commas and tabs": table(delimiter="\t", number=comma),
    "quoted decimal commas": table(number=lambda value: f'"{comma(value)}"'),
    "thousands": table(number=lambda value: f'"{value:,.2f}"'),
    "European thousands": table(delimiter=";", number=lambda value: f"{value:,.2f}".translate({44: 46, 46: 44})),
    "spaces in thousands": table(delimiter=";", number=lambda value: comma(f"{value:_.2f}").replace("_", "\xa0")),
    "padded": table(delimiter=" , "),
    "trailing delimiters": table().replace("\n", ",\r\n"),
    "titles": "Load; by area, 2024\nSource:,somewhere,else\n\n" + table(),
    "a title with a year": "Report,2024,\n,,\n" + table(),
    "empty rows": table(delimiter=";").replace("\n", "\n;;\n\n"),
    "comments": "# made by a script\n" + table() + "# the end\n",
    "a row of units": table().replace("\n", "\n,MW,MW\n", 1),
    "dashes for units": table().replace("\n", "\n,-,-\n", 1),
    "periods in another language": table(lambda time: f"{time:%d.%m.%Y},{time.hour + 1}", "Datum,Stunde"),
    "Excel's hint": "sep=;\n" + table(delimiter=";"),
    "newest first": table(order=-1),
    "out of order": "".join(np.array(table().splitlines(True))[[0, 5, 3, 4, 1, 2, *range(6, 31)]]),
    "ISO with a zone": table("%Y-%m-%dT%H:%M:%S+01:00"),
    "ISO in UTC": table("%Y-%m-%dT%H:%M:%S.000Z"),
    "day first": table("%d/%m/%Y %H:%M"),
    "dots": table("%d.%m.%y %H:%M"),
    "month first": table("%m/%d/%Y %I:%M:%S %p"),
    "month names": table("%d-%b-%Y %H:%M"),
    "intervals": table(lambda time: f"{time:%d.%m.%Y %H:%M} - {time + timedelta(hours=1):%d.%m.%Y %H:%M}"),
    "date and time": table("%Y-%m-%d,%H:%M", "Date,Time"),
    "date and hour ending": table(lambda time: f"{time:%Y-%m-%d},{time.hour + 1}", "Date,Hour Ending"),
    "periods": table(lambda time: f"{time:%Y,%m,%d},{time.hour + 1}", "Year,Month,Day,Period"),
    "hours and minutes": table("%Y,%m,%d,%H,%M", "year,month,day,hour,minute"),
    "no heading over the time": table(heading=""),
    "5 minutes": steps(5),
    "15 minutes by their ends": steps(15, ending=True),
    "stacked areas": stacked(),
    "stacked under any heading, with remarks": stacked()
    .replace("PriceArea;value", "Wo;value;Status")
    .replace(",25\n", ",25;ok\n", 9),
    "hours by their ends": table(lambda time: f"{time + timedelta(hours=1)}", "Interval End"),
    "the end before the start": table(lambda time: f"{time + timedelta(hours=1)},{time}", "To,From"),
    "a time of issue first": table("2024-01-30 06:00,%Y-%m-%d %H:%M", "issued,valid"),
    "ranges without spaces": table(lambda time: f"{time:%Y-%m-%d %H:%M}-{time.hour + 1:02}:00"),
    "ranges of hours": table(lambda time: f"{time:%Y-%m-%d},{time.hour}–{time.hour + 1}", "Date,Hour"),
    "ISO intervals": table(lambda time: f"{time:%Y-%m-%dT%H:%MZ}/{time + timedelta(hours=1):%Y-%m-%dT%H:%MZ}"),
    "a zone after each time": table("%Y-%m-%d %H:%M CET"),
    "an offset in words": table("%Y-%m-%d %H:%M (UTC+1)"),
    "hours as HE": table(lambda time: f"{time:%Y%m%d},HE{time.hour + 1:02}", "Date,Hour"),
    "serial dates": table(lambda time: str((time - datetime(1899, 12, 30)) / timedelta(1))),
    "a remark without a heading": table().replace("-2.5\n", "-2.5,first; unchecked\n"),
    "a total and a source": table() + "Total,34357.5,360\nAverage,1145.25,12\nSource: a meter\n",
    "a total without a label": table() + ",34357.5,360\n",
    "other units": table().replace("\n", "\n,Megawatt\n", 1),
    "24:00 shown as 00:00": table(lambda time: f"{time:%Y-%m-%d},{(time.hour + 1) % 24:02}:00", "Date,Time"),
    "hour 24 shown as 0": table(lambda time: f"{time:%Y-%m-%d},{(time.hour + 1) % 24}", "Date,Hour Ending"),
    "a row of dashes": table().replace("-0.5\n", "-0.5\n-,-,-\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(tmp_path, form, encoding):
    series = read(tmp_path, FORMS[form], encoding)
    assert series.names == ["Süd", "west"]
    assert series.times.tolist() == TIMES
    np.testing.assert_allclose(series.values, VALUES, rtol=1e-14)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("zoned", [False, True])
@pytest.mark.parametrize(("midnight", "change"), [(datetime(2024, 3, 31), 1), (datetime(2024, 10, 27), -1)])
def test_a_clock_change_leaves_consecutive_hours(tmp_path, midnight, change, zoned, order):
    shifts = [change * (hour >= 2 + (change < 0)) for hour in range(30)]
    times = [midnight + timedelta(hours=hour + shift) for hour, shift in enumerate(shifts)]
    zones = iter(f"+0{2 + shift}:00" * zoned for shift in shifts)
    series = read(tmp_path, table(lambda time: f"{time}{next(zones)}", times=times, order=order))
    assert series.times.tolist() == times
    assert np.array_equal(series.values, VALUES)
    assert len(set(series.clock)) == 30


def test_a_doubled_hour_of_quarters_and_an_empty_skipped_hour(tmp_path):
    rows = [
        f"2024-10-27 {hour:02}:{minute:02},{at}\n" for at, hour in enumerate([1, 2, 2, 3]) for minute in (0, 15, 30, 45)
    ]
    assert read(tmp_path, "time,x\n" + "".join(rows)).values.ravel().tolist() == [0, 1, 2, 3]
    text = "time,x\n2024-03-31 00:00,1\n2024-03-31 01:00,2\n2024-03-31 02:00,\n2024-03-31 03:00,3\n"
    assert read(tmp_path, text).values.ravel().tolist() == [1, 2, 3]


@pytest.mark.parametrize("periods", [23, 25])
def test_a_day_of_23_or_25_periods(tmp_path, periods):
    days = (
        [((3, 30), 24), ((3, 31), 23), ((4, 1), 24)]
        if periods == 23
        else [((10, 26), 24), ((10, 27), 25), ((10, 28), 24)]
    )
    rows = [(*day, period + 1) for day, count in days for period in range(count)]
    text = "Year,Month,Day,Period,1\n" + "".join(f"2024,{m},{d},{p},{at}\n" for at, (m, d, p) in enumerate(rows))
    series = read(tmp_path, text)
    assert series.values.ravel().tolist() == list(range(48 + periods))
    assert series.window(np.datetime64("2024-{:02}-{:02}T00".format(*days[2][0])), 24).start == 24 + periods


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("load\n1\n2\n\n3\n", ":5: the rows have no times, and the empty lines above this one are not counted"),
        (table(times=[START + timedelta(hours=13 + hour) for hour in range(24)]), ":1: the times run from 01:00 to"),
        (steps(30).replace("2024-01-31 12:00:00,999.75,-2.5\n", ""), ":2: the incomplete first or last hour is left"),
        ("part,x\nday,1\nday,2\nnight,3\nnight,4\n", ":1: the rows have no times, and are taken as 2 series"),
        (table() + "Source: a meter\n", ":32: this row holds a footnote: left out"),
    ],
    ids=lambda text: text[-30:],
)
def test_what_may_be_a_misreading_gets_a_warning(tmp_path, caplog, text, message):
    read(tmp_path, text)
    assert message in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "load\n1,5\n2,5\n3\n",
        "hour,load\n1,1.5\n2,2.5\n3,3\n",
        "time;load\n23:00;1,5\n00:00;2,5\n01:00;3\n",
        "Stunde;load\n1;1,5\n2;2,5\n3;3\n",
        ",load\n0,1.5\n1,2.5\n2,3\n",
    ],
)
def test_files_without_dates(tmp_path, text):
    series = read(tmp_path, text)
    assert (series.dated, series.names, series.values.ravel().tolist()) == (False, ["load"], [1.5, 2.5, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no table"),
        ("1,2\n3,4\n", "cannot find a row of headings"),
        (table().split("\n", 1)[1], "cannot find a row of headings"),
        (table().replace("1020.25", ""), ":4: column 'Süd' has no value"),
        (table().replace("1020.25", "1O20"), ":4: in column 'Süd', '1O20' is not a number"),
        (table().replace("1000.25", "oops"), ":2: in column 'Süd', 'oops' is not a number"),
        (table().replace("1020.25", "inf"), ":4: in column 'Süd', 'inf' is not a number"),
        (table(number=lambda value: f"{value} MW"), ":2: in column 'Süd', '1000.25 MW' is not a number"),
        (table().replace("1020.25", "1020,25"), ":4: this row has 4 cells, but there are 3 headings"),
        (table(number=comma), ":2: this row has 5 cells, but there are 3 headings"),
        (table(delimiter=";").replace("1020.25", "1020,25"), ":4: .*'1020,25' does not use '.' as its decimal mark"),
        ('hour,x\n1,"1,234"\n2,"2,345"\n', ":2: .*may have a decimal mark or a thousands separator"),
        (table().replace("2024-01-31 14:00,1020.25,-0.5\n", ""), ":4: the 1 h before this row are missing"),
        (table().replace("01-31 14:00", "01-31 13:00"), ":4: an earlier row has this time too"),
        (table().replace("01-31 14:00", "02-31 14:00"), ":4: there is no date 2024-02-31"),
        (table().replace("01-31 14:00", "01-31 14:10"), ":4: this time is off the file's steps"),
        (table().replace("2024-01-31 14:00", "Total"), ":4: in column 'time', 'Total' is not a time"),
        ("time,x\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n", ":2: .*may have the day or the month first"),
        ("timestamp,x\n45657.5,1\n45657.54,2\n", ":3: in column 'timestamp', '45657.54' is not a time in whole"),
        ("timestamp,x\n1700000000,1\n1700003600,2\n", ":2: in column 'timestamp', '1700000000' is not a date and time"),
        ("date,x\n2024-01-01,1\n2024-01-02,2\n", "1440 minutes apart"),
        (steps(30).replace("2024-01-31 13:30:00,1010.75,-1.5\n", ""), ":4: this hour has 1 of its 2 steps"),
        (stacked().replace("2024-01-31 12:00:00;west;-2,5\n", ""), "cover other hours"),
        (table().replace("1000.25", "01.05.2024"), ":2: in column 'Süd', '01.05.2024' is not a number"),
        (table() + ",5,6\n", ":32: in column 'time', '' is not a time"),
        ("load\n1\n#N/A\n3\n", ":3: column 'load' has no value"),
        ("a,b\n1,2\n-,-\n3,4\n", ":3: column 'a' has no value"),
        ("time,x,remark\n00:00,1,a\n01:00,1,5,b\n", ":3: this row has 4 cells"),
        ("time;a;b\n00:00;1,5;2.5\n01:00;1,5;1.234\n", ":2: in column 'b', '2.5' does not use ','"),
        ("time,x\n2024-01-31 00:00 XYZ,1\n2024-01-31 01:00 XYZ,1\n", ":2: in column 'time', .* is not a"),
        ("time,x\n2024-01-31 00:00 CET,1\n2024-01-31 01:00,1\n2024-01-31 02:00 EST,1\n", ":3: this time has no zone"),
        # No clock changes on this Sunday; UTC never does; and this is the day on which America's do, not Europe's.
        ("time,x\n2024-10-13 01:00,1\n2024-10-13 02:00,\n2024-10-13 03:00,3\n", ":3: column 'x' has no value"),
        ("time UTC,x\n2024-03-31 01:00,1\n2024-03-31 02:00,\n2024-03-31 03:00,3\n", ":3: column 'x' has no value"),
        ("time (CET),x\n2024-03-10 01:00,1\n2024-03-10 02:00,\n2024-03-10 03:00,3\n", ":3: column 'x' has no value"),
        (table().replace("west", "Süd"), ":1: two columns have the heading 'Süd'"),
    ],
    ids=lambda text: text[-30:],
)
def test_faults_are_refused_with_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@needs_data
def test_the_public_files():
    prices = read_series(DATA / "series" / "Elspotprices.csv").select(["SE3 SpotPriceEUR"])
    assert prices.values.shape == (731 * 24, 1)
    assert (prices.values[-1, 0], (prices.values < 0).sum()) == (2.24, 1081)
    path = DATA / "series" / "REAL_TIME_wind.csv"
    expected = np.loadtxt(path, delimiter=",", skiprows=1)[:, 4:].reshape(-1, 12, 4).mean(axis=1)
    np.testing.assert_allclose(read_series(path).values, expected)


@needs_data
def test_the_local_clock_of_the_public_prices_gives_the_same_hours_as_utc(tmp_path):
    path = DATA / "series" / "Elspotprices.csv"
    local = read(tmp_path, "".join(line.partition(";")[2] for line in path.read_text("utf-8").splitlines(True)))
    in_utc = read_series(path)
    # Nothing tells the two passes through a doubled hour apart but the order of their rows.
    np.testing.assert_array_equal(local.values, in_utc.values)


def test_a_row_may_be_longer_than_the_longest_cell(tmp_path):
    headings = ",".join(f"member_{number:04}_of_the_ensemble_forecast" for number in range(4000))
    (tmp_path / "a.csv").write_text(f"hour,{headings}\n0{',1' * 4000}\n1{',2' * 4000}\n")
    assert read_series(tmp_path / "a.csv").values.sum(axis=1).tolist() == [4000, 8000]
