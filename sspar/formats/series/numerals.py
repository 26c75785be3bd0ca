"""Numbers with either decimal mark and with grouped thousands."""

import re
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.formats.limits import MAX_MAGNITUDE

_MISSING = {"", "-", "--", "–", "—", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "n/e"}
_TIDY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "’": " "})
_CURRENCY = re.compile(r"(?<![^-])[$€£] ?| ?(?:[$€£]|EUR|GBP|USD)$")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", "), ",": str.maketrans(",", ".", ". ")}


class StoredNumber(str):
    """A number that a workbook holds as such. Its point is a decimal mark, whatever the cells of text use."""

    __slots__ = ()


class Numerals(NamedTuple):
    """`values` has NaN for a missing cell, and for a bad one. `faults` gives the cause for the position of each."""

    values: Floats
    faults: dict[int, str]


class BadNumeralError(Exception):
    def __init__(self, position: int, cause: str) -> None:
        super().__init__(position, cause)
        self.position, self.cause = position, cause


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_numeral(cell: str) -> bool:
    return bool(_marks(_tidy(cell)))


def read_numerals(cells: list[str], delimiter: str) -> Floats:
    """The cells as numbers, with NaN for missing ones. A bad one is refused."""
    values, faults = parse_numerals(cells, delimiter)
    if faults:
        raise BadNumeralError(*min(faults.items()))
    return values


def parse_numerals(cells: list[str], delimiter: str) -> Numerals:
    """The cells that can be read in only one way settle the decimal mark of the others, such as 1,234."""
    plain = ["nan" if is_missing(cell) else cell for cell in cells]
    joined = "".join(plain)
    if delimiter != ";" and joined.isascii() and "_" not in joined:
        with suppress(ValueError):
            values = np.array(plain, dtype=np.float64)
            if not (np.abs(values) > MAX_MAGNITUDE).any():
                return Numerals(values, {})
    texts = Counter(cell for cell in cells if not isinstance(cell, StoredNumber) and not is_missing(cell))
    marks = {cell: _marks(_tidy(cell)) for cell in texts}
    votes: Counter[str] = Counter()
    for cell, possible in marks.items():
        if len(possible) == 1:
            votes[possible] += texts[cell]
    usual = "," if delimiter == ";" else "."
    mark = votes.most_common(1)[0][0] if votes else usual
    readings = {cell: _reading(cell, possible, mark, len(votes)) for cell, possible in marks.items()}
    values, faults = np.full(len(cells), np.nan), {}
    for position, cell in enumerate(cells):
        reading = float(cell) if isinstance(cell, StoredNumber) else readings.get(cell, np.nan)
        if isinstance(reading, str):
            faults[position] = reading
        elif abs(reading) > MAX_MAGNITUDE:
            faults[position] = f"{cell[:40]!r} is not a number within the limit of {MAX_MAGNITUDE:g}"
        else:
            values[position] = reading
    return Numerals(values, faults)


def _tidy(cell: str) -> str:
    return _CURRENCY.sub("", cell.translate(_TIDY), 1)


def _marks(text: str) -> str:
    """The decimal marks with which the text is a number."""
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(text))


def _reading(cell: str, possible: str, mark: str, marks_seen: int) -> float | str:
    """The number, or why there is none. Where no cell settles `mark`, it is the usual one of the file's delimiter."""
    if not possible:
        return f"{cell[:40]!r} is not a number"
    if mark not in possible:
        return f"{cell[:40]!r} does not use {mark!r} as its decimal mark, as other cells do"
    is_doubtful = len(possible) == 2 and ("." in cell or "," in cell)
    if is_doubtful and (marks_seen == 2 or (marks_seen == 0 and mark not in cell)):
        fix = f"save the numbers without separators, and with {mark!r} as the decimal mark"
        return f"{cell[:40]!r} may have a decimal mark or a thousands separator: {fix}"
    return float(_tidy(cell).translate(_TO_PYTHON[mark]))
