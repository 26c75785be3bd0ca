"""`timeseries_pointers.csv`, which says where each object's series is."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.formats.rts_gmlc.table import SourceTable, found
from sspar.formats.series.cells import plain_word
from sspar.formats.series.reader import read_series
from sspar.formats.series.series import Series


class SeriesColumn(NamedTuple):
    path: Path
    name: str


# A quantity is a series, or the same in every hour.
Profile = SeriesColumn | float


class Pointers:
    """The files hold MW, so `Scaling Factor`, which only normalizes them, is not used."""

    def __init__(self, table: SourceTable) -> None:
        self._table = table
        keys = zip(*map(table.texts, ("Simulation", "Object", "Parameter")), strict=True)
        self._rows: dict[tuple[str, str, str], int] = {}
        for row, (simulation, name, parameter) in enumerate(keys):
            if self._rows.setdefault((plain_word(simulation), name, plain_word(parameter)), row) != row:
                raise table.error(row, "an earlier row points to this series too")
        self._unused = {row for key, row in self._rows.items() if key[0] == "dayahead"}

    def column(self, name: str, parameter: str, simulation: str = "DAY_AHEAD") -> SeriesColumn | None:
        row = self._rows.get((plain_word(simulation), name, plain_word(parameter)))
        if row is None:
            return None
        self._unused.discard(row)
        path = found(self._table.path.parent, self._table.texts("Data File")[row])
        return SeriesColumn(Path(os.path.realpath(path)), name)

    def profiles(self, names: Sequence[str], parameter: str, constants: Floats) -> list[Profile]:
        return [self.column(name, parameter) or own for name, own in zip(names, constants.tolist(), strict=True)]

    def one_file(self, names: Sequence[str], parameter: str, what: str, simulation: str = "DAY_AHEAD") -> Path | None:
        """The file that has the series of all these objects; None if there is no pointer for any."""
        paths = {column and column.path for column in (self.column(name, parameter, simulation) for name in names)}
        if len(paths) > 1:
            raise InputError(f"the {simulation} series of all {what} must be given, and in one file", self._table.path)
        return paths.pop() if paths else None

    def unused(self) -> list[str]:
        """The day-ahead series that nothing has asked for."""
        names, parameters = self._table.texts("Object"), self._table.texts("Parameter")
        return [f"{parameters[row]} of {names[row]}" for row in sorted(self._unused)]


class ProfileReader:
    """Reads each file once, for `hours` hours from `start`."""

    def __init__(self, start: np.datetime64, hours: int) -> None:
        self._start, self._hours = start, hours
        self._files: dict[Path, Series] = {}

    def __call__(self, profiles: Sequence[Profile]) -> Floats:
        """Hours by profiles."""
        values = np.empty((self._hours, len(profiles)))
        for at, profile in enumerate(profiles):
            values[:, at] = self._values(profile) if isinstance(profile, SeriesColumn) else profile
        return values

    def _values(self, column: SeriesColumn) -> Floats:
        if column.path not in self._files:
            self._files[column.path] = read_series(column.path, partial=True)
        series = self._files[column.path].select([column.name])
        window = series.window(self._start, self._hours)
        series.require_nonnegative(series.values, window, column.name)
        return series.values[window, 0]
