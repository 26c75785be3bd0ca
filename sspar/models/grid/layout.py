"""Where each kind of column or row sits within an hour, and names that are spelled out only when asked for."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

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


class HourlyNames(Sequence[str]):
    """Names such as `output_12_h3`: a layout's labels, hour after hour, or those of them at the positions `kept`."""

    def __init__(self, layout: HourLayout, hours: range, kept: Ints | None = None) -> None:
        self._layout, self._hours = layout, hours
        self._kept: Sequence[int] = range(layout.size * len(hours)) if kept is None else kept.tolist()

    def __len__(self) -> int:
        return len(self._kept)

    def __getitem__(self, index: Any) -> Any:
        return list(map(self._name, self._kept[index])) if isinstance(index, slice) else self._name(self._kept[index])

    def __iter__(self) -> Iterator[str]:
        return map(self._name, self._kept)

    def _name(self, position: int) -> str:
        hour, label = divmod(position, self._layout.size)
        return f"{self._layout.labels[label]}_h{self._hours[hour]}"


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
