"""From the folder's tables to a system whose series are yet to be read."""

import os
import re
from os import PathLike
from pathlib import Path

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.formats.matpower.case import Branches, Buses, Case, CostCurves, DcLines
from sspar.formats.power_system import NO_ZONE, Renewables, Reserves, Stores
from sspar.formats.rts_gmlc.pointers import Pointers, Profile, ProfileReader, SeriesColumn
from sspar.formats.rts_gmlc.table import SourceTable, found
from sspar.formats.rts_gmlc.thermal import thermal_units
from sspar.formats.series.cells import plain_word
from sspar.formats.text import read_start

BASE_MVA = 100.0
MWH_PER_GWH = 1000.0
RENEWABLE_TYPES = ("PV", "RTPV", "HYDRO", "ROR")
STORE_TYPES = ("STORAGE", "CSP")

_KNOWN_HEADINGS = {
    "timeseries_pointers": "Data File",
    "bus": "Bus ID",
    "gen": "GEN UID",
    "branch": "From Bus",
    "dc_branch": "From Bus",
    "reserves": "Reserve Product",
    "storage": "GEN UID",
}


class SourceData:
    """`files` are the tables that were read, and the series of all but the load and the wind."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = _source_folder(Path(folder))
        self.files: list[Path] = []
        self._notes: list[str] = []
        self._pointers = Pointers(self._table("timeseries_pointers"))
        self._buses = buses = _buses(self._table("bus"))
        gen = self._table("gen")
        gen.names("GEN UID")
        gen = gen.where(gen.numbers("PMax MW", least=0) > 0)
        kinds = [gen.is_among("Unit Type", types) for types in (["WIND"], RENEWABLE_TYPES, STORE_TYPES)]
        self._wind, self._plants, self._stores = map(gen.where, kinds)
        self._thermal = thermal = gen.where(~np.any(kinds, axis=0))
        if not len(thermal):
            raise InputError("there is no thermal unit to commit", gen.path)
        units, self.units, notes = thermal_units(thermal, self._positions(thermal, "Bus ID"))
        branches, dc_lines = self._branches(), self._dc_lines()
        self._read_reserves(set(map(plain_word, gen.texts("Category"))))
        self._read_plants()
        self._read_stores()
        self._read_load_and_wind()
        if unused := self._pointers.unused():
            self._notes.append(f"Series that are left out: {len(unused)}, such as {unused[0]}.")
        self.case = Case("RTS_GMLC", BASE_MVA, buses, units, branches, dc_lines, notes=(*notes, *self._notes))

    def during(self, start: np.datetime64, hours: int) -> tuple[Renewables, Stores, Reserves]:
        read, plants, thermal = ProfileReader(start, hours), self._plants, self._thermal
        least, available = read(self._least), read(self._available)
        plants.refuse((least > available).any(axis=0), "in some hour this plant's PMin MW exceeds its PMax MW")
        bus = self._positions(plants, "Bus ID")
        renewables = Renewables(plants.texts("GEN UID"), bus, self._zones(plants), least, available)
        zone, wind_zone = self._zones(thermal), np.full(len(self._buses.number), NO_ZONE)
        for category in self._wind.texts("Category")[:1]:
            wind_zone[:] = [self._zone_of.get((area, plain_word(category)), NO_ZONE) for area in self._buses.area]
        ramp = self.case.units.ramp
        limit = np.where(ramp > 0, ramp * np.r_[self._response_hours, 0][zone], np.inf)
        reserves = Reserves(self._products, read(self._requirements), zone, limit, wind_zone)
        return renewables, self._storage._replace(inflow=read(self._inflows)), reserves

    def _table(self, name: str) -> SourceTable:
        self.files.append(found(self.folder, f"{name}.csv"))
        return SourceTable.read(self.files[-1], _KNOWN_HEADINGS[name])

    def _optional_table(self, name: str) -> SourceTable | None:
        """None if the file is absent, or has no line but its headings."""
        path = found(self.folder, f"{name}.csv")
        return self._table(name) if path.exists() and len(read_start(path).strip().splitlines()) != 1 else None

    def _listed(self, profiles: list[Profile]) -> list[Profile]:
        paths = (profile.path for profile in profiles if isinstance(profile, SeriesColumn))
        self.files = list(dict.fromkeys([*self.files, *paths]))
        return profiles

    def _positions(self, table: SourceTable, heading: str) -> Ints:
        position = {number: at for at, number in enumerate(self._buses.number.tolist())}
        positions = np.array([position.get(number, -1) for number in table.integers(heading).tolist()], np.int64)
        table.refuse(positions < 0, f"bus.csv has no bus with this {heading}")
        return positions

    def _branches(self) -> Branches:
        branch = self._table("branch")
        ends = self._positions(branch, "From Bus"), self._positions(branch, "To Bus")
        rating, tap = branch.numbers("Cont Rating", least=0), branch.numbers("Tr Ratio", 0.0, least=0)
        rating, tap, zeros = np.where(rating == 0, np.inf, rating), np.where(tap == 0, 1.0, tap), np.zeros(len(branch))
        impedance = branch.numbers("R"), branch.numbers("X")
        return Branches(branch.rows + 1, *ends, *impedance, rating, tap, zeros, zeros, zeros)

    def _dc_lines(self) -> DcLines:
        line = self._optional_table("dc_branch")
        if line is None:
            return DcLines.none()
        self._notes.append("A DC line carries up to its MW Load either way, without losses.")
        ends = self._positions(line, "From Bus"), self._positions(line, "To Bus")
        limit, zeros = np.abs(line.numbers("MW Load")), np.zeros(len(line))
        return DcLines(line.rows + 1, *ends, -limit, limit, zeros, zeros, CostCurves.polynomial(zeros, zeros, zeros))

    def _read_reserves(self, known_categories: set[str]) -> None:
        """Each product of spinning reserve is a zone."""
        self._products: list[str] = []
        self._requirements: list[Profile] = []
        self._response_hours: Floats = np.empty(0)
        self._zone_of: dict[tuple[int, str], int] = {}
        table = self._optional_table("reserves")
        if table is None:
            self._notes.append("The folder lists no reserves, so none is held.")
            return
        names = table.names("Reserve Product")
        table.refuse(~table.is_among("Direction", ["Up", "Down"]), "Direction is neither Up nor Down")
        is_spinning = table.is_among("Direction", ["Up"]) & [name.lower().startswith("spin") for name in names]
        requirements = self._pointers.profiles(names, "Requirement", table.numbers("Requirement (MW)", least=0))
        if others := table.where(~is_spinning).texts("Reserve Product"):
            self._notes.append(f"Only spinning reserve is held. Left out: {', '.join(others)}.")
        table = table.where(is_spinning)
        self._products = table.texts("Reserve Product")
        self._response_hours = table.numbers("Timeframe (sec)", least=0) / 3600
        self._requirements = self._listed([requirements[row] for row in table.rows])
        areas = {str(area): area for area in self._buses.area.tolist()}
        lists = zip(table.texts("Eligible Regions"), table.texts("Eligible Device SubCategories"), strict=True)
        for zone, (regions, categories) in enumerate(lists):
            if unknown := [own for own in _items(categories) if plain_word(own) not in known_categories]:
                self._notes.append(f"{self._products[zone]} lists a category that no unit has: {unknown[0]}.")
            if not (_items(regions) and _items(categories)):
                raise table.error(zone, "this product has no eligible region, or no eligible category")
            for region in _items(regions):
                if region not in areas:
                    raise table.error(zone, f"bus.csv has no area {region!r}")
                for category in map(plain_word, _items(categories)):
                    if self._zone_of.setdefault((areas[region], category), zone) != zone:
                        raise table.error(zone, "a unit can hold only one product of spinning reserve")

    def _zones(self, gen: SourceTable) -> Ints:
        areas = self._buses.area[self._positions(gen, "Bus ID")].tolist()
        keys = zip(areas, map(plain_word, gen.texts("Category")), strict=True)
        return np.array([self._zone_of.get(key, NO_ZONE) for key in keys], np.int64)

    def _read_plants(self) -> None:
        plants, names = self._plants, self._plants.texts("GEN UID")
        self._least = self._listed(self._pointers.profiles(names, "PMin MW", plants.numbers("PMin MW", least=0)))
        self._available = self._listed(self._pointers.profiles(names, "PMax MW", plants.numbers("PMax MW")))
        if names:
            self._notes.append("Hydro and solar plants follow their day-ahead series at no cost, without reservoirs.")
        if steady := [name for name, own in zip(names, self._available, strict=True) if isinstance(own, float)]:
            self._notes.append(f"Plants without a series can always give their PMax MW: {len(steady)}, as {steady[0]}.")

    def _read_stores(self) -> None:
        """A store is the reservoir at the head of its unit."""
        gen, names = self._stores, self._stores.texts("GEN UID")
        self._storage, self._inflows = Stores.none(0), list[Profile]()
        if not names:
            return
        table = self._table("storage")
        table = table.where(table.is_among("position", ["head"]))
        row = {name: at for at, name in enumerate(table.names("GEN UID"))}
        gen.refuse(~np.isin(names, list(row)), "storage.csv has no head storage for this unit")
        table = table.where(np.array([row[name] for name in names]))
        capacity, initial = (MWH_PER_GWH * table.numbers(f"{own} Volume GWh", least=0) for own in ("Max", "Initial"))
        table.refuse(initial > capacity, "the initial volume exceeds the largest")
        charge = gen.numbers("Pump Load MW", 0.0, least=0)
        efficiency = gen.numbers("Storage Roundtrip Efficiency", 100.0, least=0) / 100
        gen.refuse(efficiency > 1, "Storage Roundtrip Efficiency exceeds 100")
        bus, discharge, cost = self._positions(gen, "Bus ID"), gen.numbers("PMax MW"), gen.numbers("VOM", 0.0)
        self._storage = Stores(names, bus, charge, discharge, efficiency, cost, capacity, initial, np.empty((0, 0)))
        # The pointer names the reservoir, and the file's column its unit.
        columns = (self._pointers.column(reservoir, "Natural_Inflow") for reservoir in table.texts("Storage"))
        inflows = [column._replace(name=name) if column else 0.0 for column, name in zip(columns, names, strict=True)]
        self._inflows = self._listed([*inflows])
        self._notes.append(
            f"Stores ({', '.join(names[:8])}) end no emptier than they began. "
            "They hold no reserve, and have no minimum output or start-up cost."
        )

    def _read_load_and_wind(self) -> None:
        pointers, buses = self._pointers, self._buses
        self.load_areas = tuple(map(str, np.unique(buses.area[buses.load != 0])))
        self.load_file = pointers.one_file(self.load_areas, "MW Load", "areas")
        self.wind_names = self._wind.texts("GEN UID")
        self.wind_buses = buses.number[self._positions(self._wind, "Bus ID")]
        self.wind_forecast = pointers.one_file(self.wind_names, "PMax MW", "wind farms")
        if self.load_file is None or (self.wind_names and self.wind_forecast is None):
            lacking = "the wind farms" if self.load_file else "the areas' load"
            raise InputError(f"there is no DAY_AHEAD series of {lacking}", self.files[0])
        actual = pointers.one_file(self.wind_names, "PMax MW", "wind farms", "REAL_TIME")
        self.wind_actual = actual if actual and actual.exists() else None
        if actual and not self.wind_actual:
            self._notes.append(f"{actual.name} is absent, so no errors can be fitted to it.")


def _source_folder(folder: Path) -> Path:
    """The folder itself, or the one below it in a copy of the whole data set."""
    for below in (".", "SourceData", "RTS_Data/SourceData"):
        if found(folder, f"{below}/gen.csv").is_file():
            return Path(os.path.realpath(found(folder, below)))
    raise InputError("a folder must be RTS-GMLC's SourceData, but this one has no gen.csv", folder)


def _buses(bus: SourceTable) -> Buses:
    number, area, is_reference = bus.integers("Bus ID", True), bus.integers("Area"), bus.is_among("Bus Type", ["Ref"])
    return Buses(number, area, is_reference, bus.numbers("MW Load"), bus.numbers("MW Shunt G", 0.0))


def _items(cell: str) -> list[str]:
    """Those of a list such as `(Gas CT,Coal)`."""
    return [item.strip().removesuffix(".0") for item in re.split("[,;]", cell.strip("() ")) if item.strip()]
