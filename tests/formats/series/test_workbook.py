import re
import subprocess
import sys
import zipfile
from datetime import date, datetime, time, timedelta
from io import BytesIO

import openpyxl
import pytest

from sspar.errors import InputError
from sspar.formats.series.reader import read_series
from tests.formats.series.exports import edited, workbook, zipped

TIMES = [datetime(2024, 1, 31, 22) + timedelta(hours=hour) for hour in range(30)]
ROWS = [["time", "load"], *([moment, hour + 0.125] for hour, moment in enumerate(TIMES))]
DAY_ONE = datetime(1900, 1, 1)
VALUES = [row[1] for row in ROWS[1:]]


def read(tmp_path, data):
    (tmp_path / "book.xlsx").write_bytes(data)
    return read_series(tmp_path / "book.xlsx")


def with_book(change):
    book, data = openpyxl.load_workbook(BytesIO(workbook(a=ROWS, b=[["time", "other"], *ROWS[1:]]))), BytesIO()
    change(book)
    book.save(data)
    return data.getvalue()


def from_1904(book):
    book.epoch = datetime(1904, 1, 1)
    del book["b"]


FORMS = {
    "plain": lambda: workbook(a=ROWS),
    "zipped": lambda: zipped({"book.xlsx": workbook(a=ROWS)}),
    "away from the corner": lambda: workbook(a=[[], [], *([None, None, *row] for row in ROWS)]),
    "times that drift": lambda: workbook(a=[ROWS[0], *([t - timedelta(seconds=0.4), v] for t, v in ROWS[1:])]),
    "hours that end at 24:00": lambda: workbook(
        a=[["Date", "Hour Ending", "load"], *([t.date(), timedelta(hours=t.hour + 1), v] for t, v in ROWS[1:])]
    ),
    "24:00 as a time of day": lambda: workbook(
        a=[["Date", "HE", "load"], *([t.date(), time(t.hour + 1) if t.hour < 23 else DAY_ONE, v] for t, v in ROWS[1:])]
    ),
    "dates from 1904": lambda: with_book(from_1904),
    "a hidden sheet": lambda: with_book(lambda book: setattr(book["b"], "sheet_state", "hidden")),
    "a sheet for each month": lambda: workbook(Jan=ROWS[:3], Feb=[ROWS[0], *ROWS[3:]]),
    "a wrong size": lambda: edited(workbook(a=ROWS), lambda xml: xml.replace(b"A1:B31", b"A1:A2")),
    "formulas": lambda: edited(workbook(a=ROWS), lambda xml: xml.replace(b"<v>0.125", b"<f>1/8</f><v>0.125")),
    "some numbers as text": lambda: workbook(a=[*ROWS[:2], [TIMES[1], "1,12500"], *ROWS[3:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_workbook_gives_the_same_series(tmp_path, form):
    series = read(tmp_path, FORMS[form]())
    assert (series.names, series.times.tolist(), series.values.ravel().tolist()) == (["load"], TIMES, VALUES)


def test_sheets_of_the_same_hours_are_series_under_their_names(tmp_path, caplog):
    about = [["made in", "by"], [2024, "us"]]
    series = read(tmp_path, workbook(About=about, ME=ROWS, NH=[ROWS[0], *([moment, 7] for moment in TIMES)]))
    assert (series.names, series.values.T.tolist()) == (["ME", "NH"], [VALUES, [7] * 30])
    assert "these sheets are not used: 'About'" in caplog.text


def _packed_otherwise():
    data = BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.csv", "x\n1\n")
    return data.getvalue()


REFUSALS = {
    "the sheets 'a' and 'b' hold different tables": lambda: with_book(lambda book: None),
    ":3: in sheet 'Feb', column 'load' has no": lambda: workbook(Jan=ROWS[:3], Feb=[ROWS[0], ROWS[3], TIMES[3:4]]),
    ":3: column 'load' has no value": lambda: workbook(a=[*ROWS[:2], [TIMES[1], "=1+1"], *ROWS[3:]]),
    ":3: in column 'load', '#DIV/0!' is not": lambda: workbook(a=[*ROWS[:2], [TIMES[1], "#DIV/0!"], *ROWS[3:]]),
    ":2: column 'load' has no value": lambda: workbook(a=[ROWS[0], TIMES[2:3], *ROWS[4:8]]),
    "no sheet with numbers": lambda: workbook(a=[["time"], [date(2024, 1, 1)]]),
    "workbook is damaged": lambda: workbook(a=ROWS)[:-200],
    "cannot read the workbook": lambda: edited(workbook(a=ROWS), lambda xml: xml[:-50]),
    "a zip archive of 2 files": lambda: zipped({"a.csv": "x\n1\n", "b.csv": "x\n1\n"}),
    "packed by an unusual method": _packed_otherwise,
    "save it as plain .xlsx": lambda: b"\xd0\xcf\x11\xe0\xa1\xb1",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(tmp_path, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, REFUSALS[message]())


def test_text_is_read_without_the_workbook_library(tmp_path):
    (tmp_path / "a.csv").write_text("x\n1\n2\n")
    code = (
        "import sys; from sspar.formats.series.reader import read_series as r; r('a.csv'); print(sorted(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "sspar.formats.series.workbook" in done.stdout
    assert "openpyxl" not in done.stdout
