"""The first stage of unit commitment: which units are on in each hour."""

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.models.grid.layout import HourLayout, HourlyNames, assemble
from sspar.models.grid.options import CommitmentOptions
from sspar.models.grid.study import GridStudy
from sspar.problem.stage import Stage


class Schedule:
    """States u, start-ups v and shut-downs w, with the convex hull of minimum times U and D (Rajan and Takriti 2005):

        u[t] − u[t−1] = v[t] − w[t],    v[t−U+1] + … + v[t] ≤ u[t],    w[t−D+1] + … + w[t] ≤ 1 − u[t].

    Only u is integer: v and w follow. A unit whose initial state is open has no v, w or rows in the first hour.
    """

    def __init__(self, study: GridStudy, options: CommitmentOptions, running_cost: Floats) -> None:
        units = study.case.units
        self.hours = len(study.load)
        self.rules = study.rules
        self._columns = HourLayout(on=units.number, start=units.number, stop=units.number)
        self._rows = HourLayout(switch=units.number, min_up=units.number, min_down=units.number)
        self._switches = np.full((self.hours, len(units.number)), options.first_stage_rows)
        self.initial_state = self._initial_states(options)
        is_stated = self.rules.initial_state != 0
        self._initial_hours = np.where(is_stated, self.rules.initial_hours, self.initial_state * self.rules.min_up)
        self._switches[0] &= self.initial_state != 0
        self._kept_columns = np.flatnonzero(np.hstack([np.ones_like(self._switches), self._switches, self._switches]))

        capacity, startup = np.maximum(units.maximum, 0), self.rules.startups.cost[:, -1]
        self.notes: tuple[str, ...] = ()
        if options.no_load_cost and not units.costs.constant.any():
            running_cost = running_cost + options.no_load_cost * capacity
            self.notes += (f"The case has no no-load costs: they are {options.no_load_cost:g} per MW and hour.",)
        if options.first_stage_rows and options.startup_cost and not startup.any():
            startup = options.startup_cost * capacity
            self.notes += (f"The case has no start-up costs: they are {options.startup_cost:g} per MW.",)
        if options.first_stage_rows and options.units is None and study.unit_names is None:
            self.notes += ("Minimum up and down times are the defaults for each unit's size.",)
        self.notes += self._unused_rules()
        self._cost = self._columns.vector(0.0, self.hours, on=running_cost, start=startup, stop=units.shutdown_cost)

    def _initial_states(self, options: CommitmentOptions) -> Ints:
        """1 for a unit that is on before the first hour, −1 for one that is off, and 0 where that is open."""
        stated = self.rules.initial_state
        return np.where(stated != 0, stated, 1 if options.initial_state == "running" else 0)

    def _unused_rules(self) -> tuple[str, ...]:
        if np.isnan(self.rules.initial_output).all():
            return ()
        return ("initial_output is not used: only `formulation: tight` limits the ramp into the first hour.",)

    def _held_states(self) -> tuple[Bools, Bools]:
        """The hours in which each unit has yet to serve its minimum time up, and down."""
        rules, state, hour = self.rules, self.initial_state * self._switches[0], np.arange(self.hours)[:, None]
        past = np.abs(self._initial_hours)
        return (state > 0) & (hour < rules.min_up - past), (state < 0) & (hour < rules.min_down - past)

    def _grid(self, layout: HourLayout, block: str) -> Ints:
        """The positions of a block before any are dropped, hours by units."""
        return layout.grid(block, self.hours)

    def state_selector(self) -> sparse.csc_array:
        """The matrix that picks u, hour after hour, out of the first stage."""
        on = np.searchsorted(self._kept_columns, self._grid(self._columns, "on").ravel())
        return assemble(len(on), len(self._kept_columns), (np.arange(len(on)), on, 1.0))

    def states(self, first_values: Floats) -> tuple[Floats, Floats, Floats]:
        """Whether each unit is on, starts and stops, hours by units."""
        on = (self.state_selector() @ first_values).reshape(self.hours, -1)
        initial = self.initial_state
        change = np.diff(on, axis=0, prepend=np.where(initial == 0, on[0], initial > 0)[None])
        return on, change.clip(0), (-change).clip(0)

    def stage(self) -> Stage:
        hours, rows, columns = self.hours, self._rows, self._columns
        was_on = np.where(np.arange(hours)[:, None] == 0, self.initial_state > 0, 0.0)
        must_run, must_rest = self._held_states()
        kept, kept_rows = self._kept_columns, np.flatnonzero(np.tile(self._switches, 3))
        return Stage(
            self._cost.ravel()[kept],
            self._matrix()[kept_rows][:, kept],
            lower=columns.vector(0.0, hours, on=must_run).ravel()[kept],
            upper=columns.vector(np.inf, hours, on=~must_rest).ravel()[kept],
            row_lower=rows.vector(-np.inf, hours, switch=was_on).ravel()[kept_rows],
            row_upper=rows.vector(0.0, hours, switch=was_on, min_down=1.0).ravel()[kept_rows],
            integer=columns.vector(0.0, hours, on=1.0).ravel()[kept],
            column_names=HourlyNames(columns, range(hours), kept),
            row_names=HourlyNames(rows, range(hours), kept_rows),
        )

    def _matrix(self) -> sparse.csc_array:
        on, start, stop = (self._grid(self._columns, block) for block in ("on", "start", "stop"))
        switch, up, down = (self._grid(self._rows, block) for block in ("switch", "min_up", "min_down"))
        entries = [(switch, on, 1.0), (switch[1:], on[:-1], -1.0), (switch, start, -1.0), (switch, stop, 1.0)]
        entries += [(up, on, -1.0), (down, on, 1.0)]
        for rows, events, length in ((up, start, self.rules.min_up), (down, stop, self.rules.min_down)):
            for lag in range(min(int(length.max()), self.hours)):
                entries.append((rows[lag:, length > lag], events[: self.hours - lag, length > lag], 1.0))
        return assemble(self.hours * self._rows.size, self.hours * self._columns.size, *entries)
