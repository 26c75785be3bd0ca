"""Stochastic economic dispatch: the current step is the first stage, to which ramps tie each scenario's steps."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.models.grid.hour import Hour, HourlyBounds
from sspar.models.grid.layout import HourlyNames, Placement, assemble, every_hour
from sspar.models.grid.options import DispatchOptions
from sspar.models.grid.scenarios import GridScenarios
from sspar.models.grid.study import prepare_study
from sspar.models.grid.tables import OperatorTables
from sspar.models.grid.wind import Window
from sspar.parallel.communicator import Communicator
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.stage import Stage
from sspar.problem.two_stage import Table, TwoStageProblem


def dispatch_problem(case: str | PathLike[str], **options: Any) -> TwoStageProblem:
    """Economic dispatch on a MATPOWER file, `pglib:NAME` or `synthetic:BUSES`, with the keys of `kind: dispatch`."""
    return Dispatch(DispatchOptions.checked(case=case, **options)).problem()


class Dispatch:
    """The problems of `steps` consecutive steps, which differ only in bounds.

    A step is an `Hour` whose costs and ramps are cut to its length. A problem has `length` of them.
    """

    def __init__(self, options: DispatchOptions, steps: int = 1) -> None:
        self.length, self._duration = options.hours * options.steps_per_hour, options.step_minutes / 60
        self.study = study = prepare_study(options, Window(0, self.length, observed=True), steps - 1)
        units = study.case.units
        no_base = np.zeros(len(units.bus))
        self.hour = hour = Hour(study.case, study.network, study.wind_buses, options.shed_cost, no_base)

        self._rise, self._fall = self._duration * study.rules.ramp_up, self._duration * study.rules.ramp_down
        self._ramped = ramped = np.flatnonzero(np.minimum(self._rise, self._fall) < units.maximum - units.minimum)
        self._rows = hour.rows.extended(ramp=units.number[ramped])
        ramps = (self._rows.positions("ramp"), hour.columns.positions("output")[ramped])
        shape = (self._rows.size, hour.columns.size)
        entries = hour.matrix.tocoo()
        later = self.length - 1
        block = assemble(*shape, (*entries.coords, entries.data), (*ramps, 1.0))
        before = assemble(*shape, (*ramps, -1.0))
        self._recourse = every_hour(block, later) + every_hour(before, later, lag=1)
        self._technology = sparse.csc_array((later * shape[0], shape[1]))
        if later:
            self._technology = assemble(*self._technology.shape, (*ramps, -1.0))

    def problem(self, step: int = 0, previous: Floats | None = None) -> TwoStageProblem:
        """The problem whose current step is `step`. `previous` is the first stage of the one before, if known."""
        study = self.study
        hour = self.hour
        window = Window(step, self.length, observed=True)
        bounds = self._bounds(window, previous)
        first = self._stage(hour.matrix, HourlyBounds(*(part[:1] for part in bounds)), range(step, step + 1))
        rise, fall = (np.tile(ramp[self._ramped], (self.length - 1, 1)) for ramp in (self._rise, self._fall))
        lower, upper, row_lower, row_upper = (part[1:] for part in bounds)
        later = HourlyBounds(lower, upper, np.hstack([row_lower, -fall]), np.hstack([row_upper, rise]))
        second = self._stage(self._recourse, later, range(step + 1, step + self.length), self._technology)
        placement = Placement(self.length - 1, hour.columns, self._rows)
        return TwoStageProblem(
            first,
            second,
            GridScenarios.of(study, window, second, placement, hour.shed_buses),
            name=f"dispatch_{study.case.name}",
            notes=study.notes,
            tabulate=OperatorTables(study, window, hour, placement),
            periods=placement.periods,
        )

    def shifted(self, start: WarmStart) -> WarmStart:
        """A point of one step as a guess at the next: each step moves up by one, and the last is repeated."""
        if self.length == 1:
            return start
        values, duals = (part.reshape(self.length - 1, -1) for part in (start.second_values, start.second_duals))
        order = np.minimum(np.arange(1, self.length), self.length - 2)
        return WarmStart(values[0], duals[0, : self.hour.rows.size], values[order].ravel(), duals[order].ravel())

    def cost_of_step(self, values: Floats) -> float:
        """The cost of a first stage alone."""
        hour = self.hour
        slope = hour.cost + 0.5 * (hour.quadratic(hour.columns.size) @ values)
        return self._duration * float(hour.fixed_cost + hour.state_cost.sum() + slope @ values)

    def tables_of_steps(self, values: Sequence[Floats], duals: Sequence[Floats]) -> dict[str, Table]:
        """The operator's tables for the first stages of steps 0, 1 and so on: the steps as they were carried out."""
        nothing = np.empty((0, 0))
        no_scenarios = ScenarioSet(range(0), np.empty(0), Stage([]), {})
        placement = Placement(0, self.hour.columns, self._rows)
        hours = [
            OperatorTables(self.study, Window(step, 1, observed=True), self.hour, placement)(
                Solution(*point, nothing, nothing), no_scenarios, Communicator()
            )
            for step, point in enumerate(zip(values, duals, strict=True))
        ]
        return {
            name: {heading: np.concatenate([hour[name][heading] for hour in hours]) for heading in table}
            for name, table in hours[0].items()
        }

    def _bounds(self, window: Window, previous: Floats | None) -> HourlyBounds:
        study, hour, units = self.study, self.hour, self.study.case.units
        bounds = hour.bounds(study.load[window.span], study.mean_wind(window), units.minimum, units.maximum)
        all_on = hour.state_matrix.sum(axis=1)
        bounds.row_lower[:] -= all_on
        bounds.row_upper[:] -= all_on
        output = hour.columns["output"]
        last = study.rules.initial_output if previous is None else previous[output]
        last = np.clip(last, units.minimum, units.maximum)
        bounds.lower[0, output] = np.fmax(units.minimum, last - self._fall)
        bounds.upper[0, output] = np.fmin(units.maximum, last + self._rise)
        return bounds

    def _stage(self, matrix: sparse.csc_array, bounds: HourlyBounds, hours: range, technology: Any = None) -> Stage:
        hour, duration, steps = self.hour, self._duration, self.study.steps_per_hour
        return Stage(
            np.tile(duration * hour.cost, len(hours)),
            matrix,
            **{name: part.ravel() for name, part in bounds._asdict().items()},
            technology=technology,
            quadratic=every_hour(duration * hour.quadratic(hour.columns.size), len(hours)),
            offset=len(hours) * duration * (hour.fixed_cost + hour.state_cost.sum()),
            column_names=HourlyNames(hour.columns, hours, steps=steps),
            row_names=HourlyNames(hour.rows if technology is None else self._rows, hours, steps=steps),
        )
