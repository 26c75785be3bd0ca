"""Stochastic unit commitment: the first stage turns units on and off, and each scenario dispatches every hour."""

from os import PathLike
from typing import Any

import numpy as np

from sspar.errors import InputError
from sspar.models.grid.data_sets import commitment_study
from sspar.models.grid.hour import SHORTFALL_SHARE, Hour
from sspar.models.grid.layout import HourlyNames, Placement, assemble, every_hour
from sspar.models.grid.options import CommitmentOptions
from sspar.models.grid.schedule import Schedule
from sspar.models.grid.study import GridStudy
from sspar.models.grid.tight_commitment import TightCommitment
from sspar.models.grid.two_stages import schedule_then_dispatch
from sspar.models.grid.wind import Window
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem


def commitment_problem(case: str | PathLike[str], **options: Any) -> TwoStageProblem:
    """Unit commitment with the keys of `kind: commitment`.

    `case` is a MATPOWER file, `pglib:NAME`, `synthetic:BUSES`, a pglib-uc file or RTS-GMLC's `SourceData` folder.
    """
    return commitment_model(CommitmentOptions.checked(case=case, **options)).problem()


def commitment_model(options: CommitmentOptions) -> "Commitment | TightCommitment":
    study, options = commitment_study(options)
    _output_range(study)
    return TightCommitment(options, study) if study.rules.is_tight else Commitment(options, study)


class Commitment:
    """The basic formulation. A scenario's `output` is a unit's power above its minimum, and zero while it is off:

        output ≤ (Pmax − Pmin)·u,    |output[t] − output[t−1]| ≤ ramp,    Σ (Pmax − Pmin)·u − output ≥ reserve·load.

    A unit thus starts at, and stops from, up to Pmin + ramp, and the ramp rows need no first-stage column.
    """

    def __init__(self, options: CommitmentOptions, study: GridStudy) -> None:
        self.options, self.study = options, study
        self.window = Window(0, len(study.load), observed=False)
        units = study.case.units
        self._range = _output_range(study)
        self.hour = hour = Hour(study.case, study.network, study.wind_buses, options.shed_cost, units.minimum)
        self.schedule = Schedule(study, options, hour.state_cost)

        self._flexible = np.flatnonzero(self._range > 0)
        self._ramped = np.flatnonzero(study.rules.ramp < self._range)
        reserves = np.array([1] if options.reserve > 0 else [], np.int64)
        self._columns = hour.columns.extended(shortfall=reserves[:0] if options.shed_cost is None else reserves)
        self._rows = hour.rows.extended(
            capacity=units.number[self._flexible], reserve=reserves, ramp=units.number[self._ramped]
        )
        # The first hour has no hour before it to ramp from.
        self._kept_rows = np.delete(np.arange(self.window.hours * self._rows.size), self._rows.positions("ramp"))

    def problem(self) -> TwoStageProblem:
        second = self._second_stage()
        placement = Placement(self.window.hours, self._columns, self._rows, self._kept_rows)
        return schedule_then_dispatch(self.study, self.window, self.hour, self.schedule, second, placement)

    def _second_stage(self) -> Stage:
        options, study, hour = self.options, self.study, self.hour
        rows, columns = self._rows, self._columns
        hours = self.window.hours
        flexible = self._flexible
        output = columns.positions("output")
        capacity, reserve = rows.positions("capacity"), rows.positions("reserve")
        ramps = (rows.positions("ramp"), output[self._ramped])
        # Every flexible unit is in the reserve row, if there is one.
        in_reserve, reserving = np.repeat(reserve, len(flexible)), np.tile(flexible, len(reserve))
        shortfall = columns.positions("shortfall")
        entries = hour.matrix.tocoo()
        states = hour.state_matrix.tocoo()
        block = assemble(
            rows.size,
            columns.size,
            (*entries.coords, entries.data),
            (capacity, output[flexible], 1.0),
            (in_reserve, output[reserving], -1.0),
            (reserve[: len(shortfall)], shortfall, 1.0),
            (*ramps, 1.0),
        )
        on_block = assemble(
            rows.size,
            len(output),
            (*states.coords, states.data),
            (capacity, flexible, -self._range[flexible]),
            (in_reserve, reserving, self._range[reserving]),
        )
        recourse = every_hour(block, hours) + every_hour(assemble(*block.shape, (*ramps, -1.0)), hours, lag=1)
        technology = every_hour(on_block, hours) @ self.schedule.state_selector()

        greatest_output = np.where(self._range > 0, np.inf, 0.0)
        bounds = hour.bounds(study.load, study.mean_wind(self.window), np.zeros(len(output)), greatest_output)
        ramp, needed = study.rules.ramp[self._ramped], options.reserve * study.load.sum(axis=1, keepdims=True)
        lower, upper = columns.vector(0.0, hours), columns.vector(np.inf, hours)
        row_lower = rows.vector(-np.inf, hours, reserve=needed, ramp=-ramp)
        row_upper = rows.vector(0.0, hours, reserve=np.inf, ramp=ramp)
        for whole, part in zip((lower, upper, row_lower, row_upper), bounds, strict=True):
            whole[:, : part.shape[1]] = part
        cost = np.r_[hour.cost, np.full(len(shortfall), SHORTFALL_SHARE * (options.shed_cost or 0.0))]
        kept = self._kept_rows
        return Stage(
            np.tile(cost, hours),
            recourse[kept],
            lower=lower.ravel(),
            upper=upper.ravel(),
            row_lower=row_lower.ravel()[kept],
            row_upper=row_upper.ravel()[kept],
            technology=technology[kept],
            quadratic=every_hour(hour.quadratic(columns.size), hours),
            offset=hours * hour.fixed_cost,
            column_names=HourlyNames(columns, range(hours)),
            row_names=HourlyNames(rows, range(hours), kept),
        )


def _output_range(study: GridStudy) -> np.ndarray:
    units = study.case.units
    span = units.maximum - units.minimum
    if not len(span):
        raise InputError(f"case {study.case.name} has no unit in service to commit")
    if np.isinf(span).any():
        raise InputError(f"commitment needs finite PMIN and PMAX, which unit {units.number[span.argmax()]} lacks")
    return span
