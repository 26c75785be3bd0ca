"""The JSON files of the pglib-uc library: thermal units, renewables, load and reserve, without a network."""

import json
import logging
import re
from collections import Counter
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.formats.limits import MAX_MAGNITUDE
from sspar.formats.matpower.case import Branches, Buses, Case, DcLines, Generators
from sspar.formats.matpower.costs import curves_below
from sspar.formats.power_system import MAX_HOURS, NO_ZONE, ROUNDING_MW, Renewables, StartupCosts, UnitData
from sspar.formats.text import read_text

log = logging.getLogger(__name__)

_Money = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_Power = Annotated[float, Field(ge=0, le=MAX_MAGNITUDE)]
_Limit = Annotated[float, Field(ge=0, allow_inf_nan=True)]
_Duration = Annotated[int, Field(ge=0, le=MAX_HOURS)]


class PglibCase(NamedTuple):
    """`case` has one bus. `demand` and `reserve` have an entry for each hour."""

    case: Case
    units: UnitData
    renewables: Renewables
    demand: Floats
    reserve: Floats


class _JsonRecord(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False, defer_build=True)


class _StartupRecord(_JsonRecord):
    lag: _Duration
    cost: _Money


class _PointRecord(_JsonRecord):
    mw: _Power
    cost: _Money


class _ThermalRecord(_JsonRecord):
    must_run: bool
    power_output_minimum: _Power
    power_output_maximum: _Power
    ramp_up_limit: _Limit
    ramp_down_limit: _Limit
    ramp_startup_limit: _Limit
    ramp_shutdown_limit: _Limit
    time_up_minimum: _Duration
    time_down_minimum: _Duration
    power_output_t0: _Power
    unit_on_t0: bool
    time_up_t0: _Duration
    time_down_t0: _Duration
    startup: list[_StartupRecord] = Field(min_length=1)
    piecewise_production: list[_PointRecord] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_outputs(self) -> Self:
        least, most, points = self.power_output_minimum, self.power_output_maximum, self.piecewise_production
        if least > most:
            raise ValueError("power_output_minimum exceeds power_output_maximum")
        if max(abs(points[0].mw - least), abs(points[-1].mw - most)) > ROUNDING_MW:
            raise ValueError("piecewise_production must run from power_output_minimum to power_output_maximum")
        if any(low.mw >= high.mw and (low.mw, low.cost) != (high.mw, high.cost) for low, high in pairwise(points)):
            raise ValueError("the outputs of piecewise_production must increase")
        if self.unit_on_t0 and not least - ROUNDING_MW <= self.power_output_t0 <= most + ROUNDING_MW:
            raise ValueError("the unit is on, but power_output_t0 is not between its minimum and maximum")
        return self

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.unit_on_t0 and self.time_down_t0:
            raise ValueError("the unit is on, but time_down_t0 is not 0")
        if any(hot.lag >= cold.lag or hot.cost > cold.cost for hot, cold in pairwise(self.startup)):
            raise ValueError("from each category of startup to the next, the lag must rise and the cost must not fall")
        if self.startup[1:] and self.startup[0].lag > max(self.time_down_minimum, 1):
            raise ValueError("the first lag of startup exceeds time_down_minimum, so the earliest start has no cost")
        return self


class _RenewableRecord(_JsonRecord):
    power_output_minimum: list[_Power]
    power_output_maximum: list[_Power]


class _FileRecord(_JsonRecord):
    time_periods: int = Field(ge=1, le=8784)
    demand: list[_Power]
    reserves: list[_Power]
    thermal_generators: dict[str, _ThermalRecord] = Field(min_length=1)
    renewable_generators: dict[str, _RenewableRecord] = {}


def read_pglib_uc(path: str | PathLike[str]) -> PglibCase:
    return _PglibReader(Path(path)).case()


class _PglibReader:
    def __init__(self, path: Path) -> None:
        self.path, self.text = path, read_text(path, comment="//")
        self.file = self._parsed()
        self._check_hours()
        records = [self.file, *self.file.thermal_generators.values(), *self.file.renewable_generators.values()]
        if unused := sorted({key for record in records for key in record.model_extra or ()} - {"name"}):
            log.warning("%s: these keys are not used: %s", path, ", ".join(map(repr, unused[:20])))

    def case(self) -> PglibCase:
        demand, plants = np.array(self.file.demand), self.file.renewable_generators
        one = np.ones(1, np.int64)
        buses = Buses(one, one, np.ones(1, bool), demand.max(keepdims=True), np.zeros(1))
        units, notes = self._generators()
        name = re.sub(r"(?i)\.json(\.gz)?$", "", self.path.name)
        case = Case(name, 100.0, buses, units, Branches.none(), DcLines.none(), notes=notes)
        shape = len(plants), len(demand)
        least = np.reshape([plant.power_output_minimum for plant in plants.values()], shape).T
        available = np.reshape([plant.power_output_maximum for plant in plants.values()], shape).T
        bus, zone = np.zeros(len(plants), np.int64), np.full(len(plants), NO_ZONE)
        renewables = Renewables(list(plants), bus, zone, least, available)
        return PglibCase(case, self._unit_data(), renewables, demand, np.array(self.file.reserves))

    def _column(self, key: str) -> Floats:
        return np.array([getattr(unit, key) for unit in self.file.thermal_generators.values()], np.float64)

    def _generators(self) -> tuple[Generators, tuple[str, ...]]:
        units = self.file.thermal_generators
        minimum, maximum = self._column("power_output_minimum"), self._column("power_output_maximum")
        curves = [np.array([(point.mw, point.cost) for point in unit.piecewise_production]) for unit in units.values()]
        # The library's model counts output from the first point, which rounding may have moved off the minimum.
        curves = [curve + np.array([least - curve[0, 0], 0]) for curve, least in zip(curves, minimum, strict=True)]
        costs, notes = curves_below(curves, minimum, maximum, list(units))
        coldest, zeros = np.array([unit.startup[-1].cost for unit in units.values()]), np.zeros(len(units))
        number = np.arange(len(units)) + 1
        return Generators(number, np.zeros_like(number), minimum, maximum, zeros, coldest, zeros, costs), notes

    def _unit_data(self) -> UnitData:
        units, column = self.file.thermal_generators, self._column
        is_on = column("unit_on_t0") > 0
        categories = [[(category.lag, category.cost) for category in unit.startup] for unit in units.values()]
        return UnitData(
            names=list(units),
            startups=StartupCosts.of(categories, as_pglib_uc=True),
            ramp_up=column("ramp_up_limit"),
            ramp_down=column("ramp_down_limit"),
            startup_limit=column("ramp_startup_limit"),
            shutdown_limit=column("ramp_shutdown_limit"),
            min_up=column("time_up_minimum"),
            min_down=column("time_down_minimum"),
            must_run=column("must_run"),
            initial_state=np.where(is_on, 1.0, -1.0),
            initial_hours=np.where(is_on, column("time_up_t0"), -column("time_down_t0")),
            initial_output=np.where(is_on, column("power_output_t0"), np.nan),
        )

    def _parsed(self) -> _FileRecord:
        try:
            content = json.loads(self.text, object_pairs_hook=self._without_repeats)
        except InputError:
            raise
        except json.JSONDecodeError as error:
            raise InputError(f"this is not JSON: {error.msg}", self.path, error.lineno) from None
        except (RecursionError, ValueError):
            raise InputError("the JSON is nested too deeply, or has a number that is too long", self.path) from None
        if not isinstance(content, dict) or "thermal_generators" not in content:
            raise InputError("this is not a pglib-uc file: it has no thermal_generators", self.path)
        try:
            return _FileRecord.model_validate(content)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = "Input should be an object" if fault["type"] == "model_type" else fault["msg"]
            raise self._error(cause.removeprefix("Value error, "), *fault["loc"]) from None

    def _without_repeats(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        if len(content) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"an object has the key {key!r} twice", self.path)
        return content

    def _check_hours(self) -> None:
        file = self.file
        series: dict[tuple[str, ...], list[float]] = {("demand",): file.demand, ("reserves",): file.reserves}
        for name, plant in file.renewable_generators.items():
            series["renewable_generators", name, "power_output_minimum"] = plant.power_output_minimum
            series["renewable_generators", name, "power_output_maximum"] = plant.power_output_maximum
        for place, values in series.items():
            if len(values) != file.time_periods:
                raise self._error(f"there are {len(values)} values, but time_periods is {file.time_periods}", *place)
        for name, plant in file.renewable_generators.items():
            if (crossed := np.greater(plant.power_output_minimum, plant.power_output_maximum)).any():
                cause = f"power_output_minimum exceeds power_output_maximum in period {crossed.argmax() + 1}"
                raise self._error(cause, "renewable_generators", name)

    def _error(self, cause: str, *place: str | int) -> InputError:
        """Its line is that of the last key of `place` above any list. Items of a list are counted from 1."""
        at = 0
        for key in place[: 2 if cause == "Field required" else 3]:
            if isinstance(key, str) and (found := re.compile(rf'"{re.escape(key)}"\s*:').search(self.text, at)):
                at = found.start()
        where = ", ".join(key if isinstance(key, str) else f"item {key + 1}" for key in place)
        return InputError(f"{where}: {cause}", self.path, self.text.count("\n", 0, at) + 1)
