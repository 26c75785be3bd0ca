"""The first stage of the hydro model: the orders that go to the day-ahead market."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from math import prod

import numpy as np

from sspar.arrays import Ints
from sspar.models.grid.layout import assemble
from sspar.models.hydro.prices import HOURS
from sspar.problem.stage import Stage

# The prices of a bid curve. Block orders are placed at all but the lowest and the highest.
LEVELS = 5
SHORTEST_BLOCK = 3
# All that is offered for an hour may be this multiple of the installed power.
OVERBID = 1.1

BLOCKS = np.array([(first, last) for first in range(HOURS) for last in range(first + SHORTEST_BLOCK - 1, HOURS)])
"""The first and last hour of each block order."""
COVER = 1.0 * ((BLOCKS[:, :1] <= np.arange(HOURS)) & (np.arange(HOURS) <= BLOCKS[:, 1:]))
"""Blocks by hours: one where the block has the hour."""

HOUR_LABELS = [f"h{hour}" for hour in range(HOURS)]
BLOCK_LABELS = [f"h{first}to{last}" for first, last in BLOCKS.tolist()]
_LEVEL_LABELS = [f"level{level}" for level in range(1, LEVELS + 1)]


class DayLayout:
    """Consecutive arrays of columns or rows, given by the labels along their axes. `grid[name]` has the positions."""

    def __init__(self, **axes: tuple[Sequence[str], ...]) -> None:
        self._axes = axes
        self._positions = {}
        self.size = 0
        for name, labels in axes.items():
            shape = tuple(map(len, labels))
            self._positions[name] = self.size + np.arange(prod(shape)).reshape(shape)
            self.size += prod(shape)

    def __getitem__(self, name: str) -> Ints:
        return self._positions[name]

    def names(self) -> list[str]:
        return ["_".join(words) for name, labels in self._axes.items() for words in product([name], *labels)]


@cache
def order_columns() -> DayLayout:
    """A volume at any price, the points of a bid curve, and block orders at the inner price levels."""
    inner = _LEVEL_LABELS[1:-1]
    return DayLayout(volume=(HOUR_LABELS,), curve=(_LEVEL_LABELS, HOUR_LABELS), block=(inner, BLOCK_LABELS))


def first_stage(installed_power: float, block_limit: float) -> Stage:
    columns, rows = order_columns(), DayLayout(rising=(_LEVEL_LABELS[1:], HOUR_LABELS), offered=(HOUR_LABELS,))
    blocks, hours = np.nonzero(COVER)
    matrix = assemble(
        rows.size,
        columns.size,
        (rows["rising"], columns["curve"][:-1], 1.0),
        (rows["rising"], columns["curve"][1:], -1.0),
        (rows["offered"], columns["volume"], 1.0),
        (rows["offered"], columns["curve"][-1], 1.0),
        *((rows["offered"][hours], at_level[blocks], 1.0) for at_level in columns["block"]),
    )
    upper, row_upper = np.full(columns.size, np.inf), np.zeros(rows.size)
    upper[columns["block"]], row_upper[rows["offered"]] = block_limit, OVERBID * installed_power
    return Stage(
        np.zeros(columns.size),
        matrix,
        row_upper=row_upper,
        upper=upper,
        column_names=columns.names(),
        row_names=rows.names(),
    )
