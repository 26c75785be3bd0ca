"""The stations of a river, from a table or made up. Water is in hour equivalents: 1 m³/s for an hour."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.formats.series.sheet import Sheet, read_sheet

log = logging.getLogger(__name__)

SEA = -1
MAX_STATIONS = 5000
# The two turbine segments: their shares of the largest discharge, and their yields relative to the first.
SEGMENT_SHARES = np.array([0.75, 0.25])
SEGMENT_YIELDS = np.array([1.0, 0.95])

# The headings of a table of stations. Of the numbers, only the least spill is optional.
_NAME = "i"
_LEAST_SPILL = "Spillmin"
_NUMBERS = ("Qned", "Sned", "Hmax", "Qtotmax", "Mmax", "w", "Rq", "Rs")
_LABELS = ("river", "area")


@dataclass(frozen=True)
class River:
    """By station. `receivers` and `minutes` have a row for discharge and one for spill: where it goes, and how fast."""

    names: list[str]
    receivers: Ints
    minutes: Floats
    power: Floats
    largest_discharge: Floats
    least_spill: Floats
    reservoir: Floats
    mean_flow: Floats

    def __len__(self) -> int:
        return len(self.names)

    @property
    def yields(self) -> Floats:
        """MWh per unit of water, by segment and station. A station without turbines yields nothing."""
        full = self.largest_discharge * (SEGMENT_SHARES @ SEGMENT_YIELDS)
        return np.outer(SEGMENT_YIELDS, np.divide(self.power, full, out=np.zeros(len(self)), where=full > 0))

    @property
    def local_flow(self) -> Floats:
        """What joins the river between a station and those directly above it."""
        from_above = np.zeros(len(self) + 1)
        np.add.at(from_above, self.receivers[0], self.mean_flow)
        return self.mean_flow - from_above[:SEA]

    @property
    def energy_downstream(self) -> Floats:
        """The MWh that a unit of water in each reservoir gives on its way to the sea, and then zero for the sea."""
        own = self.yields[0]
        energy = np.zeros(len(self) + 1)
        for _ in self.names:
            energy[:SEA] = own + energy[self.receivers[0]]
        return energy


def read_river(path: Path) -> River:
    sheet = read_sheet(path).without_blank_rows()
    if len(sheet.lines) > MAX_STATIONS:
        raise sheet.error(MAX_STATIONS, f"the river has more than the limit of {MAX_STATIONS:,} stations")
    if sheet.parts:
        raise sheet.heading_error("several sheets hold stations, whose rows are numbered within one: keep one sheet")
    places = {word: at for at, word in enumerate(sheet.words)}
    if missing := [heading for heading in (_NAME, *_NUMBERS) if heading.lower() not in places]:
        cause = f"there is no column {missing[0]!r}: a table of stations needs {', '.join((_NAME, *_NUMBERS))}"
        raise sheet.heading_error(cause)
    headings = [heading for heading in (*_NUMBERS, _LEAST_SPILL) if heading.lower() in places]
    known = [heading.lower() for heading in (_NAME, *headings, *_LABELS)]
    sheet.require_once(known)
    if unused := [heading for heading, word in zip(sheet.headings, sheet.words, strict=True) if word not in known]:
        log.warning("%s: these columns are not used: %s", path, ", ".join(map(repr, unused)))
    column = dict(zip(headings, sheet.numbers(places[heading.lower()] for heading in headings).T, strict=True))
    for heading, values in column.items():
        sheet.refuse(np.isnan(values), f"column {heading!r} has no value")
        sheet.refuse(values < 0, f"{heading} is negative")
    names = sheet.columns[places[_NAME]]
    sheet.refuse(np.array([not name for name in names]), "the station has no name")
    sheet.refuse(np.array([name in names[:at] for at, name in enumerate(names)]), "an earlier station has this name")
    sheet.refuse((column["Hmax"] > 0) & (column["Qtotmax"] == 0), "the station has power (Hmax) but no discharge")
    river = River(
        names,
        _receivers(sheet, column),
        np.array([column["Rq"], column["Rs"]]),
        column["Hmax"],
        column["Qtotmax"],
        column.get(_LEAST_SPILL, np.zeros(len(names))),
        column["Mmax"],
        column["w"],
    )
    for at in np.flatnonzero(river.local_flow < -1e-9 * river.mean_flow).tolist():
        log.warning("%s", sheet.error(at, "less water flows here (w) than at the stations above, so some is lost"))
    return river


def _receivers(sheet: Sheet, column: dict[str, Floats]) -> Ints:
    count = len(sheet.lines)
    for heading in ("Qned", "Sned"):
        bad = (column[heading] % 1 != 0) | (column[heading] > count)
        sheet.refuse(bad, f"{heading} must be the number of a station's row, from 1 to {count}, or 0 for none")
    receivers = np.array([column["Qned"], column["Sned"]], dtype=np.int64) - 1
    drains = np.append(np.zeros(count, bool), True)
    for _ in range(count):
        drains[:SEA] = drains[receivers].all(axis=0)
    sheet.refuse(~drains[:SEA], "the water of this station runs into a circle: check Qned and Sned")
    return receivers


def synthetic_river() -> River:
    """Fifteen made-up stations: two seasonal lakes that join, then a chain whose ponds hold some hours of flow."""
    flow = np.array([26, 31, 92, 96, 103, 109, 114, 122, 131, 138, 144, 147, 151, 154, 157], dtype=np.float64)
    head = np.array([88, 54, 9, 14, 71, 26, 78, 46, 21, 19, 24, 17, 33, 27, 52], dtype=np.float64)
    discharge = np.array([75, 85, 150, 165, 180, 175, 290, 300, 235, 265, 285, 255, 250, 290, 310], dtype=np.float64)
    storage = np.array([7000, 5500, 3800, 9, 70, 12, 34, 30, 11, 9, 3, 2, 2.5, 4, 8])
    minutes = np.array([2400, 1500, 90, 210, 45, 20, 40, 150, 120, 200, 165, 130, 180, 100, 0], dtype=np.float64)
    below = np.array([2, 2, *range(3, 15), SEA])
    return River(
        [f"station_{number}" for number in range(1, 16)],
        np.array([below, below]),
        np.array([minutes, np.where(head > 60, 1.5, 1.0) * minutes]),
        np.round(0.0086 * head * discharge),
        discharge,
        np.zeros(15),
        storage * flow,
        flow,
    )
