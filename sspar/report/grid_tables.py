"""A grid model's tables as arrays of steps by elements, and the time axis of their charts."""

import csv
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.report.axes import Axis, linear
from sspar.report.page import read_columns, reading


class Steps(NamedTuple):
    """When each step begins, and how long it is, in hours."""

    times: list[float]
    length: float

    @property
    def axis(self) -> Axis:
        """Room for a bar at each step."""
        first, last = self.times[0], self.times[-1]
        ticks = linear([first, last], integer=self.length == 1).ticks
        within = [(time, label) for time, label in ticks if first <= time <= last]
        return Axis(first - self.length / 2, last + self.length / 2, within)

    def bar(self, time: float) -> tuple[float, float]:
        return time - 0.47 * self.length, time + 0.47 * self.length

    def label(self, time: float) -> str:
        hour, minute = divmod(round(60 * time), 60)
        return f"hour {hour}" if self.length == 1 else f"hour {hour}, minute {minute}"


def read_by_step(path: Path, *headings: str) -> tuple[Steps, list[Floats]] | None:
    """A table has the same elements in each step. None if it, or one of the headings, is absent."""
    columns = read_columns(path, "hour", *headings)
    if columns is None:
        return None
    minutes = read_columns(path, "minute")
    times = columns[0] + (minutes[0] / 60 if minutes else 0)
    count = 1 + np.count_nonzero(np.diff(times))
    starts = times.reshape(count, -1)[:, 0].tolist()
    steps = Steps(starts, starts[1] - starts[0] if count > 1 else 1.0)
    return steps, [column.reshape(count, -1) for column in columns[1:]]


def read_labels(path: Path, heading: str, count: int) -> list[str] | None:
    """The text under a heading for the first `count` rows; None if there is no such column."""
    with reading(path), path.open(encoding="utf-8", newline="") as file:
        rows = csv.DictReader(file)
        return [row[heading] for row in islice(rows, count)] if heading in (rows.fieldnames or ()) else None
