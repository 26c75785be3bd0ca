"""Where each kind of column or row sits within an hour, and names that are spelled out only when asked for."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sspar.arrays import Floats, Ints


class HourLayout:
    """Consecutive blocks, each given as the numbers by which the user knows its members."""

    def __init__(self, **blocks: Ints) -> None:
        self.blocks = blocks
        ends = np.cumsum([len(members) for members in blocks.values()]).tolist()
        self._slices = {name: slice(end - len(blocks[name]), end) for name, end in zip(blocks, ends, strict=True)}
        self.size = int(ends[-1])

    def __getitem__(self, block: str) -> slice:
        return self._slices[block]

    def positions(self, block: str) -> Ints:
        return np.arange(self.size)[self[block]]

    def grid(self, block: str, hours: int) -> Ints:
        """The positions of a block in consecutive hours, hours by members."""
        return self.size * np.arange(hours)[:, None] + self.positions(block)

    def extended(self, **blocks: Ints) -> "HourLayout":
        return HourLayout(**self.blocks, **blocks)

    def vector(self, default: float = 0.0, hours: int | None = None, /, **blocks: ArrayLike) -> Floats:
        """`default` everywhere but in the named blocks; with `hours`, one such row for each hour."""
        values = np.full(self.size if hours is None else (hours, self.size), default)
        for name, block in blocks.items():
            values[..., self[name]] = block
        return values

    @cached_property
    def labels(self) -> list[str]:
        return [f"{name}_{number}" for name, members in self.blocks.items() for number in members.tolist()]


class Placement(NamedTuple):
    """The `hours` of a scenario, of whose rows and columns only those that are kept exist. None keeps all.

    `fixed` has a value for every column, which counts for those that are left out.
    """

    hours: int
    columns: HourLayout
    rows: HourLayout
    kept_rows: Ints | None = None
    kept_columns: Ints | None = None
    fixed: Floats | None = None

    def column_places(self, block: str) -> Ints:
        """Where a block's columns are in the stage, hours by members; −1 for those that are left out."""
        return _among(self.kept_columns, self.columns.grid(block, self.hours))

    @property
    def periods(self) -> Ints:
        """The hour of each column of the stage."""
        columns = np.arange(self.hours * self.columns.size) if self.kept_columns is None else self.kept_columns
        return columns // self.columns.size

    def row_places(self, block: str) -> Ints:
        return _among(self.kept_rows, self.rows.grid(block, self.hours))

    def values(self, block: str, values: Floats) -> Floats:
        """A block of `values`, which has a row for each scenario, as scenarios by hours by members."""
        places = self.column_places(block)
        if self.fixed is None:
            return values[:, places]
        table = np.tile(self.fixed[self.columns.grid(block, self.hours)], (len(values), 1, 1))
        table[:, places >= 0] = values[:, places[places >= 0]]
        return table


def _among(kept: Ints | None, positions: Ints) -> Ints:
    return positions if kept is None else np.where(np.isin(positions, kept), np.searchsorted(kept, positions), -1)


class HourlyNames(Sequence[str]):
    """Names such as `output_12_h3`: a layout's labels, hour after hour, or those of them at the positions `kept`.

    With several `steps` in an hour, `hours` counts those, and a name ends as `_h3m05` does.
    """

    def __init__(self, layout: HourLayout, hours: range, kept: Ints | None = None, steps: int = 1) -> None:
        self._layout, self._hours, self._steps = layout, hours, steps
        self._kept: Sequence[int] = range(layout.size * len(hours)) if kept is None else kept.tolist()

    def __len__(self) -> int:
        return len(self._kept)

    def __getitem__(self, index: Any) -> Any:
        return list(map(self._name, self._kept[index])) if isinstance(index, slice) else self._name(self._kept[index])

    def __iter__(self) -> Iterator[str]:
        return map(self._name, self._kept)

    def _name(self, position: int) -> str:
        at, label = divmod(position, self._layout.size)
        hour, step = divmod(self._hours[at], self._steps)
        minute = f"m{step * 60 // self._steps:02}" if self._steps > 1 else ""
        return f"{self._layout.labels[label]}_h{hour}{minute}"


def assemble(rows: int, columns: int, *entries: tuple[ArrayLike, ArrayLike, ArrayLike]) -> sparse.csc_array:
    """The sum of the `(row, column, value)` triples, whose parts broadcast. No zero is stored."""
    triples = (np.broadcast_arrays(*entry) for entry in entries)
    row, column, value = (np.concatenate(part, axis=None) for part in zip(*triples, strict=True))
    matrix = sparse.csc_array((value, (row, column)), shape=(rows, columns), dtype=np.float64)
    matrix.eliminate_zeros()
    return matrix


def every_hour(block: sparse.csc_array, hours: int, lag: int = 0) -> sparse.csc_array:
    """The matrix in which the rows of each hour t have `block` in the columns of hour t − `lag`."""
    later = np.arange(lag, hours)
    return sparse.csc_array(sparse.kron(assemble(hours, hours, (later, later - lag, 1.0)), block, format="csc"))
