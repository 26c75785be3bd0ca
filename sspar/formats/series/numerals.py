"""Numbers with either decimal mark and with grouped thousands."""

import re
from contextlib import suppress

import numpy as np

from sspar.arrays import Floats
from sspar.formats.limits import MAX_MAGNITUDE

_MISSING = {"", "-", "–", "na", "n/a", "#n/a", "nan", "null", "none", "n/e"}
_TIDY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "’": " "})


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_OTHER = {".": ",", ",": "."}


class BadNumeralError(Exception):
    def __init__(self, position: int, cause: str) -> None:
        super().__init__(position, cause)
        self.position, self.cause = position, cause


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_numeral(cell: str) -> bool:
    return any(form.fullmatch(cell.translate(_TIDY)) for form in _FORMS.values())


def read_numerals(cells: list[str], delimiter: str) -> Floats:
    """The cells as numbers, with NaN for missing ones. One cell that can be read in only one way settles the mark."""
    joined = "".join(cells)
    if delimiter != ";" and joined.isascii() and "_" not in joined:
        with suppress(ValueError):
            plain = np.array(cells, dtype=np.float64)
            if (np.abs(plain) <= MAX_MAGNITUDE).all():
                return plain
    cells = [cell.translate(_TIDY) for cell in cells]
    mark = _decimal_mark(cells, delimiter)
    form, to_python = _FORMS[mark], str.maketrans({mark: ".", _OTHER[mark]: None, " ": None})
    values = np.full(len(cells), np.nan)
    for position, cell in enumerate(cells):
        if form.fullmatch(cell):
            values[position] = float(cell.translate(to_python))
            if abs(values[position]) > MAX_MAGNITUDE:
                raise BadNumeralError(position, f"{cell[:40]!r} is not a number within the limit of {MAX_MAGNITUDE:g}")
        elif not is_missing(cell):
            mixed = _FORMS[_OTHER[mark]].fullmatch(cell)
            cause = f"does not use {mark!r} as its decimal mark, as other cells do" if mixed else "is not a number"
            raise BadNumeralError(position, f"{cell[:40]!r} {cause}")
    return values


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    """Where every cell could be read both ways, as 1,234 can, only the usual mark of the delimiter is accepted."""
    usual, doubtful = "," if delimiter == ";" else ".", None
    for position, cell in enumerate(cells):
        if "." in cell or "," in cell:
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
            if marks and usual not in cell and doubtful is None:
                doubtful = position
    if doubtful is not None:
        cause = "may have a decimal mark or a thousands separator: save the numbers without separators, and with "
        raise BadNumeralError(doubtful, f"{cells[doubtful]!r} {cause}{usual!r} as the decimal mark")
    return usual
