"""Zip archives: an `.xlsx` workbook as rows of cells, and the one file in any other."""

import io
import logging
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from sspar.errors import InputError
from sspar.formats.limits import MAX_EXPANSION, MAX_TEXT_BYTES, SMALL_BYTES, require_memory
from sspar.formats.series.cells import FILLED_PER_CHARACTER, MAX_FILLED, Row, trimmed
from sspar.formats.series.numerals import StoredNumber
from sspar.formats.text import COPIES, PIECE_BYTES, ZIP

log = logging.getLogger(__name__)

MAX_SHEETS = 256
# A time that was filled down a column drifts off the minute by fractions of a second.
DRIFT_SECONDS = 5

_ELEMENT_BYTES = 150


def unzipped(data: bytearray, path: Path) -> bytearray:
    """The one file in an archive, which is how operators pack a report. Anything else is returned as it is."""
    if not data.startswith(ZIP):
        return data
    with _archive(data, path) as archive:
        if _is_workbook(archive):
            return data
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
        if len(names) != 1:
            fix = "unpack it and give one table, or save a spreadsheet as .xlsx"
            raise InputError(f"the file is a zip archive of {len(names):,} files: {fix}", path)
        return bytearray().join(_pieces(archive, names[0]))


def workbook_rows(data: bytearray, path: Path) -> tuple[dict[str, list[Row]], int]:
    """The rows of each sheet that is not hidden, and the unpacked size. A formula gives its saved result."""
    import openpyxl

    size = _require_safe(data, path)
    room, sheets = MAX_FILLED + FILLED_PER_CHARACTER * size, {}
    try:
        # The library warns of styles and extensions that it does not know, which have no bearing on values.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            if len(book.worksheets) > MAX_SHEETS:
                raise InputError(f"the workbook has more than the limit of {MAX_SHEETS} sheets", path)
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheets[sheet.title], room = _sheet_rows(sheet, room, path)
                else:
                    log.info("%s: the hidden sheet %r is not used", path.name, sheet.title)
    except InputError:
        raise
    except Exception as error:
        # The library has no error of its own for a damaged file: it raises whatever the damage leads to.
        raise InputError(f"cannot read the workbook ({error!r:.200}): save it again, or as CSV", path) from None
    return sheets, size


def _sheet_rows(sheet: Any, room: int, path: Path) -> tuple[list[Row], int]:
    """The rows, and what is left of `room`, which counts cells and their characters."""
    # Some programs state a wrong size, which would cut rows off.
    sheet.reset_dimensions()
    rows = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else _text(value) for value in values]
        room -= FILLED_PER_CHARACTER + len(cells) + sum(map(len, cells))
        if room < 0:
            cause = f"sheet {sheet.title!r} spans more cells and text than the limit for a file of its size"
            raise InputError(f"{cause}: delete its stray cells, or save it as CSV", path, line)
        if trimmed(cells):
            rows.append((line, cells))
    return rows, room


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime) and value.date() == date(1900, 1, 1):
        # A time of 24:00 or later is stored as a time on the calendar's first day.
        return _time_of_day(value - datetime(1899, 12, 31))
    if isinstance(value, datetime):
        moment = value + timedelta(seconds=DRIFT_SECONDS)
        midnight = datetime.combine(moment, time())
        return f"{moment.date()} {_time_of_day(value - midnight)}".removesuffix(" 00:00")
    if isinstance(value, time):
        return _time_of_day(datetime.combine(date.min, value) - datetime.min)
    return _time_of_day(value) if isinstance(value, timedelta) else str(value).strip()


def _time_of_day(elapsed: timedelta) -> str:
    seconds = round(elapsed.total_seconds())
    minutes = round(seconds / 60)
    if abs(seconds - 60 * minutes) <= DRIFT_SECONDS:
        return f"{minutes // 60:02}:{minutes % 60:02}"
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _require_safe(data: bytearray, path: Path) -> int:
    """The unpacked size of a workbook, once it is known that parsing its XML takes no more memory than there is."""
    elements = 0
    with _archive(data, path) as archive:
        if not _is_workbook(archive):
            raise InputError("the file is a zip archive within a zip archive: unpack it", path)
        for name in archive.namelist():
            tail = b""
            for piece in _pieces(archive, name):
                # Without its zero bytes, UTF-16 reads as ASCII.
                piece = piece.replace(b"\0", b"")
                if b"<!ENTITY" in tail + piece:
                    raise InputError("the workbook defines XML entities, which no spreadsheet program writes", path)
                elements = elements + piece.count(b"<") - piece.count(b"</")
                tail = piece[-8:]
                require_memory(_ELEMENT_BYTES * elements, "reading the workbook", path)
        return sum(member.file_size for member in archive.infolist())


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


def _pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    with archive.open(name) as stream:
        while piece := stream.read(PIECE_BYTES):
            yield piece


@contextmanager
def _archive(data: bytearray, path: Path) -> Iterator[zipfile.ZipFile]:
    """`zipfile` gives no more of a deflated member than its stated size, so the limits are checked on those."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
                raise InputError("the zip archive is packed by an unusual method: unpack it", path)
            size = sum(member.file_size for member in members)
            if size > min(max(MAX_EXPANSION * len(data), SMALL_BYTES), MAX_TEXT_BYTES):
                raise InputError(f"the zip data expands more than the limit of {MAX_EXPANSION} times", path)
            require_memory(COPIES * size, "reading the file", path)
            yield archive
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"the zip archive or workbook is damaged, or locked: {error}", path) from None
