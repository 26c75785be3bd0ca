"""The first stage of the tight formulation: the schedule, with what a unit's rules fix and its start-up categories."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.errors import InputError
from sspar.formats.limits import require_memory
from sspar.models.grid.layout import HourlyNames, assemble
from sspar.models.grid.options import CommitmentOptions
from sspar.models.grid.schedule import Schedule
from sspar.models.grid.study import GridStudy
from sspar.problem.stage import Stage

# Limits that differ by less than this many MW are equal but for rounding.
TIE_MW = 1e-9
# Building takes more than this for each unit and hour, and each earlier hour that its rules look back on.
_LEAST_BYTES = 16


class Capability(NamedTuple):
    """Each unit's limits in MW above its minimum, none of which exceeds `span`, its whole range.

    `start` bounds output and reserve in the first hour of a run. In the last hour `stop` bounds the output, and
    `stop_with_reserve` the two together. `initial` is the output before the study, and NaN if there is none.
    """

    span: Floats
    up: Floats
    down: Floats
    start: Floats
    stop: Floats
    stop_with_reserve: Floats
    initial: Floats

    @classmethod
    def of(cls, study: GridStudy) -> "Capability":
        rules, minimum = study.rules, study.case.units.minimum
        span = study.case.units.maximum - minimum
        up, down = np.minimum(rules.ramp_up, span), np.minimum(rules.ramp_down, span)
        start, stop = (rules.startup_limit - minimum).clip(0, up), (rules.shutdown_limit - minimum).clip(0, span)
        return cls(span, up, down, start, np.minimum(stop, down), stop, (rules.initial_output - minimum).clip(0, span))


class TightSchedule(Schedule):
    """A start costs as much as a cold one, less what the stop that it is matched with saves (Knueven, Ostrowski and
    Watson 2020). A column x[s, t] matches the stop in hour s with the start in hour t:

        Σ_s x[s, t] ≤ v[t],    Σ_t x[s, t] ≤ w[s].

    The stop before the study has 1 in place of w. Starts, stops and matches that cannot happen have no columns.
    """

    def __init__(self, study: GridStudy, options: CommitmentOptions, running_cost: Floats) -> None:
        super().__init__(study, options, running_cost)
        rules, units = self.rules, study.case.units
        lags = min(max(int(rules.startups.after.max()), int(rules.min_up.max())), self.hours)
        what = f"a schedule of {len(units.number):,} units over {self.hours:,} hours"
        require_memory(_LEAST_BYTES * lags * self.hours * len(units.number), what)
        self.capability = Capability.of(study)
        can_start, can_stop = (limit > units.minimum - TIE_MW for limit in (rules.startup_limit, rules.shutdown_limit))
        self.must_run, self.must_rest = self._fixed_states(can_start, can_stop)
        if (torn := (self.must_run & self.must_rest).any(axis=0)).any():
            cause = f"{study.unit_label(int(torn.argmax()))} must run, but is off and cannot start in the first hour"
            raise InputError(cause, options.units or options.case)
        was_on, was_off = self.initial_state > 0, self.initial_state < 0
        starts = self._switches & can_start & ~self.must_rest & ~np.vstack([was_on, self.must_run[:-1]])
        stops = self._switches & can_stop & ~self.must_run & ~np.vstack([was_off, self.must_rest[:-1]])

        savings = {name: saving * starts for name, saving in self._savings(stops).items()}
        self._matched = {name: np.flatnonzero(saving.any(axis=0)) for name, saving in savings.items()}
        self._columns = self._columns.extended(**{name: units.number[own] for name, own in self._matched.items()})
        self._rows = self._rows.extended(one_stop=units.number, one_start=units.number, first_start=units.number)
        saved = np.hstack([savings[name][:, own] for name, own in self._matched.items()])
        self._cost = np.hstack([self._cost, -saved])
        self._kept_columns = np.flatnonzero(np.hstack([np.ones_like(starts), starts, stops, saved > 0]))

    def _unused_rules(self) -> tuple[str, ...]:
        return ()

    def _initial_states(self, options: CommitmentOptions) -> Ints:
        """A unit with an initial output was on."""
        state = super()._initial_states(options)
        return np.where((state == 0) & ~np.isnan(self.rules.initial_output), 1, state)

    def _fixed_states(self, can_start: Bools, can_stop: Bools) -> tuple[Bools, Bools]:
        """The hours in which each unit must be on, and off. A unit stays on until it can have ramped down."""
        must_run, must_rest = self._held_states()
        own, hour = self.capability, np.arange(self.hours)[:, None]
        is_too_high = own.initial - hour * own.down > own.stop + TIE_MW
        must_run |= self.rules.must_run | is_too_high | ((self.initial_state > 0) & ~can_stop)
        return must_run, must_rest | ((self.initial_state < 0) & ~can_start)

    def _savings(self, stops: Bools) -> dict[str, Floats]:
        """For each block of matches, what a start saves on a cold one, hours by units."""
        after, cost, as_pglib_uc = self.rules.startups
        unit, hour = np.arange(len(cost)), np.arange(self.hours)[:, None]
        saving, was_off = cost[:, -1:] - cost, self.initial_state < 0
        first_rest = hour + np.maximum(-self._initial_hours, 1)
        since_before = saving[unit, (after <= first_rest[..., None]).sum(axis=2) - 1]
        savings = {"first_start": since_before * was_off}
        for rest in range(1, min(int(after.max()), self.hours)):
            category = (after <= rest).sum(axis=1) - 1
            own = saving[unit, category] * (rest >= self.rules.min_down)
            if not own.any():
                continue
            if as_pglib_uc:
                colder_after = after[unit, (category + 1).clip(max=after.shape[1] - 1)]
                own = np.where(was_off & (hour + 1 < colder_after), np.minimum(own, since_before), own)
            savings[f"restart{rest}"] = own * np.vstack([np.zeros_like(stops[:rest]), stops[:-rest]])
        return savings

    def places(self, block: str) -> Ints:
        """Where `on`, `start` or `stop` is among the columns that `linking` takes, hours by units."""
        return self._grid(self._columns, block)

    def linking(self, rows: int, entries: list) -> tuple[sparse.csc_array, Floats]:
        """Terms in u, v and w as a matrix on u and v alone, and the constant that the fixed states add to each row."""
        size = self.hours * self._columns.size
        on, start, stop = (self.places(block) for block in ("on", "start", "stop"))
        stops = 1.0 * np.isin(stop[1:], self._kept_columns)
        substitution = assemble(
            size,
            size,
            (on, on, 1.0),
            (start, start, 1.0),
            (stop[1:], start[1:], stops),
            (stop[1:], on[1:], -stops),
            (stop[1:], on[:-1], stops),
        )
        matrix = sparse.csc_array(assemble(rows, size, *entries) @ substitution)
        matrix.data[np.abs(matrix.data) < TIE_MW] = 0
        constant = matrix[:, on[self.must_run]].sum(axis=1)
        is_free = ~np.isin(self._kept_columns, on[self.must_run | self.must_rest])
        matrix = sparse.csc_array(matrix[:, self._kept_columns] @ sparse.diags_array(1.0 * is_free))
        matrix.eliminate_zeros()
        return matrix, constant

    def stage(self) -> Stage:
        hours, rows, columns, kept = self.hours, self._rows, self._columns, self._kept_columns
        was_on = np.where(np.arange(hours)[:, None] == 0, self.initial_state > 0, 0.0)
        matrix = sparse.csr_array((self._matrix() + self._matching())[:, kept])
        lower = columns.vector(0.0, hours, on=self.must_run).ravel()[kept]
        upper = columns.vector(np.inf, hours, on=~self.must_rest).ravel()[kept]
        row_lower = rows.vector(-np.inf, hours, switch=was_on).ravel()
        row_upper = rows.vector(0.0, hours, switch=was_on, min_down=1.0, first_start=1.0).ravel()
        rising, falling = matrix.maximum(0), matrix.minimum(0)
        can_bind = (rising @ lower + falling @ upper < row_lower) | (rising @ upper + falling @ lower > row_upper)
        exists = rows.vector(1.0, hours, switch=self._switches).ravel() > 0
        kept_rows = np.flatnonzero(exists & can_bind)
        return Stage(
            self._cost.ravel()[kept],
            matrix[kept_rows],
            lower=lower,
            upper=upper,
            row_lower=row_lower[kept_rows],
            row_upper=row_upper[kept_rows],
            integer=columns.vector(0.0, hours, on=1.0).ravel()[kept],
            column_names=HourlyNames(columns, range(hours), kept),
            row_names=HourlyNames(rows, range(hours), kept_rows),
        )

    def _matching(self) -> sparse.csc_array:
        one_stop, one_start, first = (self._grid(self._rows, name) for name in ("one_stop", "one_start", "first_start"))
        entries = [(one_stop, self.places("start"), -1.0), (one_start, self.places("stop"), -1.0)]
        for name, units in self._matched.items():
            matches = self.places(name)
            entries.append((one_stop[:, units], matches, 1.0))
            if name == "first_start":
                entries.append((first[0, units], matches, 1.0))
            else:
                rest = int(name.removeprefix("restart"))
                entries.append((one_start[:-rest, units], matches[rest:], 1.0))
        return assemble(self.hours * self._rows.size, self.hours * self._columns.size, *entries)
