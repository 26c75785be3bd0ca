"""Tables with a row for each day and a column for each hour, as MISO writes them, turned into a row for each hour."""

import logging
import re
from dataclasses import replace

import numpy as np

from sspar.formats.series.cells import FILLED_PER_CHARACTER, MAX_FILLED, is_date, is_stamp
from sspar.formats.series.numerals import is_missing
from sspar.formats.series.sheet import Sheet
from sspar.formats.series.stamps import PERIOD_WORDS

log = logging.getLogger(__name__)

_HOUR_HEADING = re.compile(r"(?:he|h|hour|hr)?[ _]?(\d\d?[abx]?)|(\d\d?(?::\d\d)?(?:\s?-\s?\d\d?(?::\d\d)?)?)", re.I)


def with_row_for_each_hour(sheet: Sheet) -> Sheet:
    """Any other sheet is returned as it is, such as one whose numbered columns are members or areas."""
    hours = {
        at: found[1] or found[2] for at, text in enumerate(sheet.headings) if (found := _HOUR_HEADING.fullmatch(text))
    }
    others = [at for at in range(len(sheet.headings)) if at not in hours]
    stamped = [at for at in others if is_stamp(sheet.columns[at][0])]
    stamps = (cell for at in stamped for cell in sheet.columns[at] if cell)
    is_daily = bool(stamped or sheet.dates) and all(map(is_date, stamps))
    names = [at for at in others if at in stamped or sheet.is_text(at)]
    counts_hours = any(sheet.words[at] in PERIOD_WORDS for at in others if at not in stamped)
    is_plain = all(sheet.headings[at].isdecimal() for at in hours)
    if len(hours) < 24 or not is_daily or counts_hours or (is_plain and (len(hours) > 25 or len(names) < len(others))):
        return sheet
    if len(sheet.lines) * len(hours) * len(names) > MAX_FILLED + FILLED_PER_CHARACTER * len(sheet.lines) * len(hours):
        cause = f"{len(names):,} columns of names are too many for a table with a column for each hour"
        raise sheet.heading_error(cause)
    if unused := [repr(sheet.headings[at]) for at in others if at not in names]:
        log.warning("%s", sheet.heading_error(f"these columns are no hours, and are not used: {', '.join(unused)}"))
    # The column for the doubled hour is empty on other days.
    spare = {at for at, hour in hours.items() if hour == "25" or hour[-1] in "bxBX"}
    cells = [
        (row, at)
        for row in range(len(sheet.lines))
        for at in hours
        if not (at in spare and is_missing(sheet.columns[at][row]))
    ]
    narrow = replace(sheet, headings=[sheet.headings[at] for at in names], columns=[sheet.columns[at] for at in names])
    narrow = narrow.take(np.array([row for row, _ in cells]))
    narrow = narrow if stamped else narrow.with_column("date", narrow.dates)
    heading = "hour ending" if sheet.headings[min(hours)].lower().startswith("he") else "hour"
    narrow = narrow.with_column(heading, [hours[at] for _, at in cells])
    return replace(narrow.with_column("hourly value", [sheet.columns[at][row] for row, at in cells]), dates=[])
