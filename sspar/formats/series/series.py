"""Hourly values in consecutive hours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError


@dataclass(frozen=True)
class Series:
    """`values` is hours by columns, oldest first, and `lines` has the first line of the file behind each value.

    `times` is what the file's clock showed, so it skips and repeats an hour where that clock changed; a file without
    dates counts from the epoch. A file that stacks several areas or members has one column here for each of them and
    each of its `headings`, and `keys` says which: `{"pricearea": "SE3"}`.
    """

    path: Path
    times: np.ndarray
    dated: bool
    headings: list[str]
    keys: list[Mapping[str, str]]
    values: Floats
    lines: Ints

    @cached_property
    def names(self) -> list[str]:
        """A name for each column, from the keys and headings that tell it from the others."""
        varying = [key for key in self.keys[0] if len({keys[key] for keys in self.keys}) > 1]
        headed = not varying or len(set(self.headings)) > 1
        return [
            " ".join([keys[key] for key in varying] + [heading] * headed)
            for heading, keys in zip(self.headings, self.keys, strict=True)
        ]

    @property
    def clock(self) -> Ints:
        """A number for each hour that is equal in two files on the same clock, and differs in a doubled hour."""
        hours = self.times.astype(np.int64)
        return 2 * hours + np.r_[0, np.diff(hours) == 0]

    def select(self, names: Sequence[str]) -> "Series":
        known = {name.casefold(): column for column, name in enumerate(self.names)}
        known |= {name: column for column, name in enumerate(self.names)}
        columns = [known.get(name, known.get(name.casefold(), -1)) for name in names]
        if -1 in columns:
            listed = ", ".join(self.names[:20])
            raise InputError(f"there is no column {names[columns.index(-1)]!r}; the file has {listed}", self.path)
        return self._columns(columns)

    def split(self, key: str) -> dict[str, "Series"]:
        """The columns of each value of `key`."""
        groups: dict[str, list[int]] = {}
        for column, keys in enumerate(self.keys):
            groups.setdefault(keys[key], []).append(column)
        return {value: self._columns(columns) for value, columns in groups.items()}

    def window(self, start: np.datetime64, hours: int) -> slice:
        """The rows of `hours` hours from the first time that the clock shows `start`."""
        found = np.flatnonzero(self.times == start)
        if not len(found) or found[0] + hours > len(self.times):
            span = f"runs from {self._shown(self.times[0])} to {self._shown(self.times[-1])}"
            raise InputError(f"{hours} hours from {self._shown(start)} are needed, but the file {span}", self.path)
        return slice(int(found[0]), int(found[0]) + hours)

    def require_nonnegative(self, values: Floats, window: slice, what: str) -> None:
        """Refuse a negative number among the hours `window` of `values`: these values, or sums of them."""
        hours, columns = np.nonzero(values[window] < 0)
        if len(hours):
            cause = f"{what} is negative: {values[window][hours[0], columns[0]]:g}"
            raise InputError(cause, self.path, int(self.lines[window][hours[0], columns[0]]))

    def _shown(self, time: np.datetime64) -> str:
        return np.datetime_as_string(time, "m").replace("T", " ") if self.dated else f"hour {time.astype(np.int64)}"

    def _columns(self, columns: list[int]) -> "Series":
        headings, keys = [self.headings[at] for at in columns], [self.keys[at] for at in columns]
        return replace(self, headings=headings, keys=keys, values=self.values[:, columns], lines=self.lines[:, columns])
