"""The settings of the grid models, declared once for the job spec and the Python API. No NumPy is loaded here."""

import os
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from sspar.settings import Settings

BUILT_IN_CASES = ("pglib:", "synthetic:")
BUILT_IN_LOADS = ("daily", "flat")
DEFAULT_HOURS = 24
DEFAULT_SCENARIOS = 16
DEFAULT_WIND_SHARE = 0.2

Hours = Annotated[int, Field(ge=1, le=8784)]

# The keys that have no meaning for a data set, which holds such things itself or has none of them.
_NOT_FOR_DATA_SETS = ("reserve", "startup_cost", "no_load_cost", "wind_sites")
_NOT_FOR_PGLIB_UC = (
    *_NOT_FOR_DATA_SETS,
    *("dc_model", "angle_limit", "load", "ramp_rate", "initial_state", "wind_buses", "wind_forecast", "wind_ensemble"),
)
_FOR_SAMPLES = ("load_error", "load_persistence", "wind_error", "wind_persistence")


def is_pglib_uc(case: str) -> bool:
    return case.lower().endswith((".json", ".json.gz"))


def is_rts_gmlc(case: str) -> bool:
    return not case.startswith(BUILT_IN_CASES) and os.path.isdir(case)  # noqa: PTH112  (Path raises on a long name)


class GridOptions(Settings):
    """What dispatch and commitment have in common."""

    default_start: ClassVar[int] = 0

    case: str = Field(
        min_length=1, description="A MATPOWER file, `pglib:NAME` or `synthetic:BUSES`.", examples=["synthetic:30"]
    )
    hours: Hours | None = Field(DEFAULT_HOURS, description="Hours in the horizon.")
    scenarios: int | None = Field(
        None,
        ge=1,
        le=10**9,
        description=f"Wind scenarios. Omitted: all members of an ensemble, else {DEFAULT_SCENARIOS}.",
        examples=[4],
    )
    seed: int = Field(1, ge=0, description="Picks the sample. The grid, the load and the forecast do not depend on it.")
    start: int | datetime | None = Field(
        None,
        description="The first hour: an hour of the day, or a date and time in the files. "
        "Omitted: the first hour that all the files have; without files, 6 for dispatch and 0 for commitment.",
    )
    dc_model: Literal["matpower", "powermodels"] = Field("matpower", description="Whose DC approximation to use.")
    angle_limit: float | None = Field(
        None, gt=0, le=360, description="How far a bus's angle may be from its reference's, in degrees. Omitted: free."
    )
    load: str = Field(
        "daily", min_length=1, description="`daily` (a built-in shape), `flat` (the case's own loads), or a file."
    )
    load_columns: tuple[str, ...] | None = Field(None, min_length=1, description="The columns of the load file to use.")
    load_scaling: Literal["auto", "none", "peak"] = Field(
        "auto",
        description="`none` takes the load file as MW; `peak` scales its largest hour to the case's load. "
        "`auto` is `none` if the headings are the case's areas or say MW, else `peak`.",
    )
    load_error: float = Field(
        0.0, ge=0, le=1, description="The relative standard deviation of the load's forecast error."
    )
    load_persistence: float = Field(0.9, ge=0, lt=1, description="The correlation of the load's errors an hour apart.")
    shed_cost: float | None = Field(
        1000.0, gt=0, description="The price per MWh of shedding load or spilling surplus; null allows neither."
    )
    ramp_rate: float = Field(
        0.3, gt=0, le=1, description="The share of its range that a unit without ramp data can move in an hour."
    )
    units: Path | None = Field(None, description="A table of ramps, minimum times, initial states and more by unit.")
    wind_share: float | None = Field(
        None,
        ge=0,
        le=10,
        description="Expected available wind energy as a share of the load's. "
        f"Omitted: the wind files' own MW, or {DEFAULT_WIND_SHARE} without files.",
    )
    wind_sites: int = Field(20, ge=1, description="How many wind farms to place, where no file or key names them.")
    wind_buses: tuple[int, ...] | None = Field(None, min_length=1, description="The bus of each wind farm.")
    wind_ensemble: Path | None = Field(None, description="A file of wind trajectories, each of which is a scenario.")
    wind_forecast: Path | None = Field(None, description="A file of forecast wind power by site, to sample around.")
    wind_columns: tuple[str, ...] | None = Field(
        None, min_length=1, description="The columns of the wind files to use. Omitted: all that have values."
    )
    wind_actual: Path | None = Field(None, description="The outcomes of past forecasts, to which errors are fitted.")
    wind_error: float = Field(
        0.7, ge=0, le=5, description="Without outcomes to fit: the errors' standard deviation on the logit scale."
    )
    wind_persistence: float = Field(
        0.85, ge=0, lt=1, description="Without outcomes to fit: the correlation of errors an hour apart."
    )

    @property
    def asks_tight(self) -> bool:
        return False

    @property
    def steps_per_hour(self) -> int:
        return 1

    @field_validator("case", "load", mode="before")
    @classmethod
    def _allow_path(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator("start", mode="before")
    @classmethod
    def _read_start(cls, value: Any) -> int | datetime | None:
        text = str(value).strip()
        if value is None or (text.isdecimal() and int(text) < 24):
            return None if value is None else int(text)
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("give an hour from 0 to 23, or a date and time such as 2020-07-01 06:00") from None
        if moment.tzinfo or moment != moment.replace(minute=0, second=0, microsecond=0):
            raise ValueError("give a whole hour on the files' own clock, without a time zone")
        return moment

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        if self.wind_ensemble and (self.wind_forecast or self.wind_actual):
            raise ValueError("give either wind_ensemble or wind_forecast with wind_actual, not both")
        if self.wind_actual and not self.wind_forecast:
            raise ValueError("wind_actual needs wind_forecast: errors are fitted to the two together")
        if self.wind_columns and not (self.wind_ensemble or self.wind_forecast or is_pglib_uc(self.case)):
            raise ValueError("wind_columns needs wind_forecast or wind_ensemble")
        if self.load in BUILT_IN_LOADS and (self.load_columns or self.load_scaling != "auto"):
            raise ValueError("load_columns and load_scaling need a file as load")
        return self


class DispatchOptions(GridOptions):
    # The morning's rise in load is when ramps matter.
    default_start = 6

    hours: Hours = Field(4, description="Hours in the horizon, whose first step is the first stage.")
    step_minutes: int = Field(60, ge=1, le=60, description="The length of a step: a divisor of 60.")

    @field_validator("step_minutes")
    @classmethod
    def _divide_hour(cls, minutes: int) -> int:
        if 60 % minutes:
            raise ValueError("give a divisor of 60, such as 5, 15 or 30")
        return minutes

    @property
    def steps_per_hour(self) -> int:
        return 60 // self.step_minutes


class CommitmentOptions(GridOptions):
    case: str = Field(
        min_length=1,
        description="A MATPOWER file, `pglib:NAME`, `synthetic:BUSES`, a pglib-uc `.json` file, "
        "or RTS-GMLC's `SourceData` folder.",
        examples=["synthetic:30"],
    )
    hours: Hours | None = Field(
        DEFAULT_HOURS, description="Hours in the horizon. Omitted with a pglib-uc file: all of its own.", examples=[6]
    )
    formulation: Literal["auto", "tight"] = Field(
        "auto",
        description="`tight` limits reserve by ramps and uses `initial_output`. "
        "`auto` is `tight` where the case or the table of units needs it, and else the basic formulation.",
    )
    reserve: float = Field(0.05, ge=0, le=1, description="Spare committed capacity in each hour, as a share of load.")
    startup_cost: float = Field(
        20.0, ge=0, description="The cost of a start per MW of capacity, for a case that has no start-up costs."
    )
    no_load_cost: float = Field(
        4.0, ge=0, description="The hourly cost of being on per MW of capacity, for a case with no constant costs."
    )
    initial_state: Literal["running", "open"] = Field(
        "running",
        description="For units without `initial_hours`: `running` has them on before the first hour and free to stop; "
        "`open` leaves their state in the first hour free of charge.",
    )
    first_stage_rows: bool = Field(
        True, description="False leaves only on and off in the first stage: no minimum times or start-up costs."
    )

    @property
    def asks_tight(self) -> bool:
        return self.formulation == "tight"

    @model_validator(mode="before")
    @classmethod
    def _take_hours_from_file(cls, keys: Any) -> Any:
        """A stored spec spells out every key, so it says with null that the hours are the file's own."""
        if isinstance(keys, dict) and is_pglib_uc(str(keys.get("case"))):
            return {"hours": None, **keys}
        return keys

    @model_validator(mode="after")
    def _check_data_set(self) -> Self:
        if is_pglib_uc(self.case):
            self._refuse(_NOT_FOR_PGLIB_UC, "does not apply to a pglib-uc file")
            if self.scenarios is None:
                keys = (*_FOR_SAMPLES, "shed_cost") if self.shed_cost else _FOR_SAMPLES
                self._refuse(keys, "needs `scenarios`: without them a pglib-uc file is the problem as published")
        elif is_rts_gmlc(self.case):
            self._refuse(_NOT_FOR_DATA_SETS, "does not apply to a folder of RTS-GMLC")
        return self

    def _refuse(self, keys: tuple[str, ...], reason: str) -> None:
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} {reason}")
