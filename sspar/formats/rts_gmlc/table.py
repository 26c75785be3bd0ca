"""One table of the folder, whose columns are found by their published headings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sspar.arrays import Bools, Floats, Ints
from sspar.errors import InputError
from sspar.formats.series.cells import plain_word
from sspar.formats.series.sheet import Sheet, read_sheet


class SourceTable:
    """Only the columns that are asked for have to be sound, and only in the rows that are kept."""

    def __init__(self, sheet: Sheet, rows: Ints) -> None:
        self._sheet, self.rows = sheet, rows
        self.path = sheet.origin.path

    @classmethod
    def read(cls, path: Path, heading: str) -> "SourceTable":
        sheet = read_sheet(path, heading).without_blank_rows()
        return cls(sheet, np.arange(len(sheet.lines)))

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, kept: Bools | Ints) -> "SourceTable":
        """`rows` goes on counting in the whole table."""
        return SourceTable(self._sheet.take(np.arange(len(self))[kept]), self.rows[kept])

    def has(self, heading: str) -> bool:
        return plain_word(heading) in self._sheet.words

    def texts(self, heading: str) -> list[str]:
        return self._sheet.columns[self._column(heading)]

    def is_among(self, heading: str, texts: Sequence[str]) -> Bools:
        """Whatever their case and punctuation."""
        words = set(map(plain_word, texts))
        return np.array([plain_word(text) in words for text in self.texts(heading)], bool)

    def names(self, heading: str) -> list[str]:
        names = self.texts(heading)
        self._refuse_repeats(names, heading)
        return names

    def optional_numbers(self, heading: str) -> Floats:
        """NaN where the cell is empty, and where there is no such column."""
        if not (self.has(heading) and len(self)):
            return np.full(len(self), np.nan)
        return self._sheet.numbers([self._column(heading)])[:, 0]

    def numbers(self, heading: str, default: float = np.nan, least: float = -np.inf) -> Floats:
        if np.isnan(default) and len(self):
            self._column(heading)
        values = self.optional_numbers(heading)
        values = np.where(np.isnan(values), default, values)
        self.refuse(np.isnan(values), f"column {heading!r} has no value")
        self.refuse(values < least, f"{heading} is less than {least:g}")
        return values

    def integers(self, heading: str, distinct: bool = False) -> Ints:
        values = self.numbers(heading)
        self.refuse((values % 1 != 0) | (np.abs(values) > 2**53), f"{heading} is not a whole number")
        if distinct:
            self._refuse_repeats(values.tolist(), heading)
        return values.astype(np.int64)

    def refuse(self, bad: ArrayLike, cause: str) -> None:
        self._sheet.refuse(np.asarray(bad), cause)

    def error(self, row: int, cause: str) -> InputError:
        return self._sheet.error(row, cause)

    def _refuse_repeats(self, values: Sequence[object], heading: str) -> None:
        first = {value: row for row, value in reversed(list(enumerate(values)))}
        self.refuse(~np.isin(np.arange(len(values)), list(first.values())), f"an earlier row has this {heading}")

    def _column(self, heading: str) -> int:
        if not self.has(heading):
            raise self._sheet.heading_error(f"there is no column {heading!r}")
        self._sheet.require_once([plain_word(heading)])
        return self._sheet.words.index(plain_word(heading))


def found(folder: Path, relative: str) -> Path:
    """A path as it is on disk: the published pointers differ from the files' names in their case."""
    path = folder
    for part in relative.replace("\\", "/").split("/"):
        try:
            alike = [own for own in path.iterdir() if own.name.lower() == part.lower()]
        except OSError:
            alike = []
        path = alike[0] if len(alike) == 1 else path / part
    return path
