"""A program in the terms of an MPS file, whose numbers a stoch file can refer to."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from sspar.arrays import Floats
from sspar.problem.stage import INFINITE_BOUND, with_infinities

Kind = Literal["coefficient", "rhs", "range", "lower", "upper", "quadratic"]
Key = tuple[int, int]
Entry = tuple[Kind, Key]
"""One number of a program. The key is (row, column), with NOWHERE for the one that does not apply.

Costs are the coefficients of the objective row, and its right-hand side is minus the objective's constant.
The key of a quadratic entry is two columns, the smaller first; it stands for both triangles.
"""

NOWHERE = -1


@dataclass
class MpsModel:
    """`rows` and `columns` map names to numbers in the order of the file. A sense is N, E, L or G.

    `constants` are those on the left of an LP file's rows. They are kept apart from the right-hand side as written,
    which is what a stoch file changes. `marked_without_bounds` has the first line of each column that stands between
    integer markers and has no line in BOUNDS.
    """

    path: Path
    name: str = ""
    maximize: bool = False
    objective: int = NOWHERE
    rows: dict[str, int] = field(default_factory=dict)
    senses: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)
    constants: dict[int, float] = field(default_factory=dict)
    marked_without_bounds: dict[int, int] = field(default_factory=dict)
    values: dict[Kind, dict[Key, float]] = field(default_factory=lambda: {kind: {} for kind in get_args(Kind)})
    lines: dict[Kind, dict[Key, int]] = field(default_factory=lambda: {kind: {} for kind in get_args(Kind)})
    set_names: dict[str, set[str]] = field(default_factory=lambda: {"rhs": set(), "range": set(), "bound": set()})

    def add_row(self, name: str, sense: str) -> int:
        self.rows[name] = len(self.senses)
        self.senses.append(sense)
        return self.rows[name]

    def put(self, entry: Entry, value: float, line: int | None = None) -> None:
        kind, key = entry
        self.values[kind][key] = value
        if line is not None:
            self.lines[kind][key] = line

    def get(self, entry: Entry) -> float:
        """The value that the file gives, or else the format's default."""
        kind, key = entry
        unlimited = kind == "upper" or (kind == "range" and self.senses[key[0]] != "E")
        return self.values[kind].get(key, math.inf if unlimited else 0.0)

    def describe(self, entry: Entry) -> str:
        kind, (row, column) = entry
        rows, columns = list(self.rows), list(self.columns)
        if kind == "quadratic":
            return f"the quadratic cost of columns {columns[row]} and {columns[column]}"
        if kind in ("lower", "upper"):
            return f"the {kind} bound of column {columns[column]}"
        if kind == "coefficient" and row == self.objective:
            return f"the cost of column {columns[column]}"
        if kind == "coefficient":
            return f"the coefficient of column {columns[column]} in row {rows[row]}"
        return f"the {'right-hand side' if kind == 'rhs' else 'range'} of row {rows[row]}"

    def admits(self, entry: Entry, value: float) -> bool:
        """Whether `value` means something there: infinity can only stand for the absence of a limit."""
        kind, (row, _) = entry
        if abs(value) < INFINITE_BOUND or kind == "range":
            return True
        if kind == "rhs":
            # Whether an E row is left without a limit depends on the sign of its range.
            return self.senses[row] in ("E", "L" if value > 0 else "G")
        return kind == ("upper" if value > 0 else "lower")


def row_bounds(senses: NDArray[np.str_], rhs: Floats, ranges: Floats, constants: Floats) -> tuple[Floats, Floats]:
    """The lower and upper bounds of rows. A range reaches down from L, up from G, and from E as its sign says."""
    rhs = with_infinities(rhs) - constants
    width = with_infinities(np.abs(ranges))
    down = (senses == "L") | ((senses == "E") & (ranges < 0))
    reach = np.where(down, -width, width)
    far = np.where(np.isinf(reach), 0.0, rhs) + reach
    return np.where(down, far, rhs), np.where(down, rhs, far)
