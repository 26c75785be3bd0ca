"""A table of a case, which knows the line of each of its rows."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.errors import InputError
from sspar.formats.limits import MAX_MAGNITUDE
from sspar.formats.matpower.values import Assignment


@dataclass(frozen=True)
class CaseTable:
    """`numbers` are the rows' places in the file's table, from 1."""

    name: str
    columns: dict[str, int]
    values: Floats
    numbers: Ints
    lines: Ints
    path: Path

    @classmethod
    def of(cls, name: str, item: Assignment, columns: dict[str, int], last_needed: str, path: Path) -> "CaseTable":
        if not isinstance(item.value, np.ndarray):
            raise InputError(f"{name} is not a table of numbers", path, item.line)
        count, width = item.value.shape
        needed = columns[last_needed]
        if count and width < needed:
            raise InputError(f"{name} has {width} columns, but {last_needed} is column {needed}", path, item.line)
        lines = np.array(item.row_lines if len(item.row_lines) == count else [item.line] * count, dtype=np.int64)
        return cls(name, columns, item.value if count else np.empty((0, needed)), np.arange(1, count + 1), lines, path)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> Floats:
        """A column of finite numbers; zeros for an optional one that the table lacks."""
        values = self.limit(column)
        self.refuse(np.isinf(values), f"{column} is infinite, or beyond the limit of {MAX_MAGNITUDE:g}")
        return values

    def limit(self, column: str) -> Floats:
        """A column in which infinity means no limit."""
        if self.columns[column] > self.values.shape[1]:
            return np.zeros(len(self))
        values = self.values[:, self.columns[column] - 1]
        self.refuse(np.isnan(values), f"{column} is not a number")
        return np.where(np.abs(values) > MAX_MAGNITUDE, np.copysign(np.inf, values), values)

    def integers(self, column: str) -> Ints:
        values = self[column]
        self.refuse((values != np.round(values)) | (np.abs(values) > 2**53), f"{column} is not a whole number", values)
        return values.astype(np.int64)

    def where(self, kept: Bools | Ints) -> "CaseTable":
        return replace(self, values=self.values[kept], numbers=self.numbers[kept], lines=self.lines[kept])

    def refuse(self, bad: Bools, cause: str, shown: np.ndarray | None = None) -> None:
        """Raise InputError at the first row that is `bad`, if any is."""
        if bad.any():
            row = int(bad.argmax())
            raise self.error(row, cause if shown is None else f"{cause}: {shown[row]:.12g}")

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"row {self.numbers[row]} of {self.name}: {cause}", self.path, int(self.lines[row]))
