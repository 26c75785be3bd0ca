"""Hourly values, and what is wrong with those that are not sound."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.errors import InputError
from sspar.formats.series.cells import SourceFile, before_unit, folded
from sspar.formats.series.steps import interpolated
from sspar.formats.series.zones import FileClock

log = logging.getLogger(__name__)

_ENERGY = re.compile(r"(?<!per )(?<!/)(?<!average )[kmg]wh(?!/)", re.IGNORECASE)


class FaultKind(Enum):
    SOUND = auto()
    EMPTY = auto()
    # Other series of the file have the hour, no series has it, or it has only some of its steps.
    ABSENT = auto()
    GAP = auto()
    PARTIAL = auto()
    BAD_VALUE = auto()
    BAD_TIME = auto()


class Fault(NamedTuple):
    kind: FaultKind
    cause: str = ""


FIRST_FAULTS = (Fault(FaultKind.SOUND), Fault(FaultKind.EMPTY), Fault(FaultKind.ABSENT))
EMPTY = FIRST_FAULTS.index(Fault(FaultKind.EMPTY))
ABSENT = FIRST_FAULTS.index(Fault(FaultKind.ABSENT))


@dataclass(frozen=True)
class Series:
    """`values` is hours by columns, oldest first, and `lines` has the first line of the file behind each value.

    `times` is what the file's clock showed, so it skips and repeats an hour where that clock changed; a file without
    dates counts from the epoch. A file that stacks several areas or members has one column here for each of them and
    each of its `headings`, and `keys` says which: `{"pricearea": "SE3"}`. A value is the mean of so many `steps`.

    A value that is not sound is NaN, and `codes` has its place in `faults`. One such hour stands for each gap in the
    file, however long, so sound hours that follow one another here do so in time.

    A series that was read for several steps an hour has their values `within`, hours by columns by steps: NaN where the
    file has only the hour's.
    """

    origin: SourceFile
    times: np.ndarray
    dated: bool
    zone: FileClock
    headings: list[str]
    keys: list[Mapping[str, str]]
    values: Floats
    lines: Ints
    steps: Ints
    codes: Ints
    faults: list[Fault]
    within: Floats | None = None

    @property
    def path(self) -> Path:
        return self.origin.path

    @cached_property
    def names(self) -> list[str]:
        """A name for each column, from the keys and headings that tell it from the others."""
        varying = [key for key in self.keys[0] if len({keys[key] for keys in self.keys}) > 1]
        headed = not varying or len(set(self.headings)) > 1
        return [
            " ".join([keys[key] for key in varying if keys[key]] + ([heading] if headed else []))
            for heading, keys in zip(self.headings, self.keys, strict=True)
        ]

    @property
    def clock(self) -> Ints:
        """A number for each hour that is equal in two files on the same clock, and differs in a doubled hour."""
        hours = self.times.astype(np.int64)
        return 2 * hours + np.r_[0, np.diff(hours) == 0]

    @property
    def is_empty(self) -> Bools:
        """For each column, whether it has no value at all, sound or bad, in the hours whose rows are in order."""
        return ~np.logical_or.reduce(self._has(FaultKind.SOUND, FaultKind.BAD_VALUE))

    def select(self, names: Sequence[str]) -> "Series":
        """The columns with these names. A key, or a heading up to its unit, serves too if one column alone has it."""
        known: dict[str, int] = {}
        for column, keys in enumerate(self.keys):
            for label in {*map(folded, keys.values()), before_unit(self.headings[column])}:
                known[label] = -1 if label in known else column
        known |= {folded(name): column for column, name in enumerate(self.names)}
        known |= {name: column for column, name in enumerate(self.names)}
        columns = [known.get(name, known.get(folded(name), -1)) for name in names]
        if -1 in columns:
            listed = ", ".join(self.names[:20])
            raise InputError(f"there is no column {names[columns.index(-1)]!r}; the file has {listed}", self.path)
        return self.columns(columns)

    def columns(self, columns: list[int]) -> "Series":
        headings, keys = [self.headings[at] for at in columns], [self.keys[at] for at in columns]
        return replace(self._part(slice(None), columns), headings=headings, keys=keys)

    def hours(self, hours: slice) -> "Series":
        return self._part(hours, slice(None))

    def split(self, key: str) -> dict[str, "Series"]:
        """The columns of each value of `key`."""
        groups: dict[str, list[int]] = {}
        for column, keys in enumerate(self.keys):
            groups.setdefault(keys[key], []).append(column)
        return {value: self.columns(columns) for value, columns in groups.items()}

    def without_empty_headings(self) -> "Series":
        """Without the headings that have no value under them at all, as a portal's unused ones, if others have."""
        filled = {heading for heading, is_empty in zip(self.headings, self.is_empty, strict=True) if not is_empty}
        empty = [heading for heading in dict.fromkeys(self.headings) if heading not in filled]
        if not (empty and filled):
            return self
        log.warning("%s: these columns have no values, and are not used: %s", self.path, ", ".join(map(repr, empty)))
        return self.columns([at for at, heading in enumerate(self.headings) if heading in filled])

    def in_own_hours(self) -> "Series":
        """From the first to the last hour in which the file has a row for any of these columns."""
        own = np.flatnonzero(~self._has(FaultKind.ABSENT, FaultKind.GAP).all(axis=1))
        return self.hours(slice(own[0], own[-1] + 1)) if len(own) else self

    def as_power(self) -> "Series":
        """With the steps of an hour added up, and not averaged, where the heading gives them as energy."""
        is_energy = np.array([bool(_ENERGY.search(heading)) for heading in self.headings])
        if not (self.steps[:, is_energy] > 1).any():
            return self
        log.info("%s: the energies of the steps in each hour are added up", self.path.name)
        factors = np.where(is_energy, self.steps, 1)
        within = None if self.within is None else self.within * factors[..., None]
        return replace(self, values=self.values * factors, steps=np.ones_like(self.steps), within=within)

    def in_steps(self, window: slice) -> Floats:
        """The hours `window` in the steps that the series was read for, steps by columns."""
        if self.within is None:
            return self.values[window]
        own = self.within[window].transpose(0, 2, 1).reshape(-1, len(self.headings))
        return np.where(np.isnan(own), interpolated(self.values, window, self.within.shape[2]), own)

    def window(self, start: np.datetime64, hours: int) -> slice:
        """The rows of `hours` hours from the first time that the clock shows `start`. All their values are sound."""
        found = np.flatnonzero(self.times == start)
        if len(found):
            self.require_sound(slice(found[0], found[0] + hours))
        elif self.times[0] < start < self.times[-1]:
            before = int((self.times > start).argmax()) - 1
            if self._has(FaultKind.GAP)[before].any():
                self.require_sound(slice(before, before + 1))
            raise InputError(f"the file's clock skips {self._shown(start)}: start at another hour", self.path)
        if not len(found) or found[0] + hours > len(self.times):
            span = f"runs from {self._shown(self.times[0])} to {self._shown(self.times[-1])}"
            raise InputError(f"{hours} hours from {self._shown(start)} are needed, but the file {span}", self.path)
        return slice(int(found[0]), int(found[0]) + hours)

    def require_sound(self, hours: slice | Ints) -> None:
        is_used = np.zeros((len(self.times), 1), bool)
        is_used[hours] = True
        if (is_unsound := is_used & (self.codes != 0)).any():
            raise self._first_error(is_unsound)

    def sound_hours(self, consequence: str) -> Bools:
        """For a use of all hours that can do without some. A lack of values gets a warning; a bad one is refused."""
        is_bad = self._has(FaultKind.BAD_VALUE, FaultKind.BAD_TIME)
        is_sound = (self.codes == 0).all(axis=1)
        if is_bad.any() or not is_sound.any():
            raise self._first_error(is_bad if is_bad.any() else self.codes != 0)
        if lacking := np.count_nonzero(~is_sound):
            more = f", and values are lacking at {lacking - 1:,} more times" if lacking > 1 else ""
            log.warning("%s%s. %s", self._first_error(self.codes != 0), more, consequence)
        return is_sound

    def require_nonnegative(self, values: Floats, window: slice, what: str) -> None:
        """Refuse a negative number among the hours `window` of `values`: these values, or sums of them."""
        hours, columns = np.nonzero(values[window] < 0)
        if len(hours):
            cause = f"{what} is negative: {values[window][hours[0], columns[0]]:g}"
            raise self.origin.error(cause, self.lines[window][hours[0], columns[0]])

    def _has(self, *kinds: FaultKind) -> Bools:
        return np.array([fault.kind in kinds for fault in self.faults])[self.codes]

    def _first_error(self, among: Bools) -> InputError:
        # A row with a wrong time leaves a gap where it belongs, and is the cause of both.
        is_misplaced = among & self._has(FaultKind.BAD_TIME)
        hour, column = np.argwhere(is_misplaced if is_misplaced.any() else among)[0]
        (kind, cause), heading = self.faults[self.codes[hour, column]], self.headings[column]
        if kind == FaultKind.EMPTY:
            cause = f"column {heading!r} has no value"
        elif kind == FaultKind.BAD_VALUE:
            cause = f"in column {heading!r}, {cause}"
        elif kind == FaultKind.ABSENT:
            whose = " ".join(label for label in self.keys[column].values() if label)
            lack = f"they lack {self._shown(self.times[hour])}, the hour of this row"
            cause = f"the rows of {whose} cover other hours than the rest: {lack}"
        return self.origin.error(cause, self.lines[hour, column])

    def _shown(self, time: np.datetime64) -> str:
        return np.datetime_as_string(time, "m").replace("T", " ") if self.dated else f"hour {time.astype(np.int64)}"

    def _part(self, hours: slice, columns: slice | list[int]) -> "Series":
        return replace(
            self,
            times=self.times[hours],
            values=self.values[hours, columns],
            lines=self.lines[hours, columns],
            steps=self.steps[hours, columns],
            codes=self.codes[hours, columns],
            within=None if self.within is None else self.within[hours, columns],
        )


def require_one_clock(files: Sequence[Series]) -> None:
    """Refuse files that are to be read side by side if they say that they are on different clocks."""
    for first, other in combinations(files, 2):
        if first.zone.contradicts(other.zone):
            cause = f"its times are in {other.zone}, and those of {first.path.name} in {first.zone}"
            raise InputError(f"{cause}: give all files on one clock", other.path)
