"""Stronger linear cuts where a binary column switches a row, as opening a site gives it a capacity.

A cut extrapolates from one dual of that row to both values of the column. Giving each value its own best dual, with all
other duals held, raises the cut at 0 and at 1, and the line through both is valid for every binary decision. The gains
of several rows add up as long as the rows share no second-stage column.
"""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.compiled.kernel import inlined, kernel
from sspar.methods.lshaped import tuning
from sspar.parallel.pool import ThreadPool
from sspar.problem.scenarios import ScenarioSet
from sspar.subsolvers.batch.pivoting import SmallLp
from sspar.subsolvers.batch.product_form import Matrix
from sspar.subsolvers.batch.sweep import BatchData, gather_data, new_workspace, write_scenario


class Switches(NamedTuple):
    """The switched `rows`, their first-stage `columns`, and their `entries` by scenario. `unlinked` rows have none."""

    rows: Ints
    columns: Ints
    entries: Floats
    unlinked: Ints


class LiftingSpace(NamedTuple):
    """A thread's memory. `implied` has reduced costs for costs. `origin` and `no_activity` are zero."""

    matrix: Matrix
    program: SmallLp
    implied: SmallLp
    kinks: Floats
    drops: Floats
    origin: Floats
    no_activity: Floats


class Lifter:
    def __init__(self, scenarios: ScenarioSet, binary: Bools, pool: ThreadPool) -> None:
        self._data, self._pool = gather_data(scenarios), pool
        self._switches = _find_switches(scenarios, binary)
        self._spaces = [_new_space(scenarios) for _ in range(pool.threads)]
        self._tries = tuning.MOST_LIFTING_FAILURES if len(self._switches.rows) else 0

    def __call__(self, weights: Floats, duals: Floats, starts: Ints, stops: Ints) -> Floats:
        """For each range of scenarios, what their weighted sum of cuts gains: in the slopes, then in the constant."""
        gains = np.zeros((len(starts), len(self._spaces[0].origin) + 1))
        held = np.flatnonzero((starts < stops) & (self._tries > 0))

        def task(thread: int, start: int, stop: int) -> None:
            if start < stop:
                at = slice(held[start], held[stop - 1] + 1)
                lift(self._data, self._switches, weights, duals, starts[at], stops[at], self._spaces[thread], gains[at])

        self._pool.split(len(held), task)
        largest = np.abs(weights @ duals).max(initial=0.0)
        has_gained = np.abs(gains).max(initial=0.0) > tuning.LEAST_LIFTING_GAIN * largest
        self._tries = tuning.MOST_LIFTING_FAILURES if has_gained else self._tries - 1
        return gains


def _find_switches(scenarios: ScenarioSet, binary: Bools) -> Switches:
    core = scenarios.core
    (linked, linking), (rows, columns) = core.coordinates("technology"), core.coordinates("matrix")
    linking_entries = np.bincount(linked, minlength=core.rows)
    switched = np.zeros(core.rows, bool)
    switched[linked[(linking_entries[linked] == 1) & binary[linking]]] = True
    # A column belongs to the first switched row that has it, and a row must own all its columns.
    owners = np.full(core.columns, core.rows)
    np.minimum.at(owners, columns[switched[rows]], rows[switched[rows]])
    switched[rows[owners[columns] != rows]] = False
    chosen = np.flatnonzero(switched[linked])
    entries = np.array(scenarios.values("technology")[:, chosen], order="C")
    return Switches(linked[chosen], linking[chosen], entries, np.flatnonzero(linking_entries == 0))


def _new_space(scenarios: ScenarioSet) -> LiftingSpace:
    core, batch = scenarios.core, new_workspace(scenarios)
    cost, lower, upper, kinks, drops = np.zeros((5, core.columns + core.rows))
    zeros = np.zeros(core.technology.shape[1]), np.zeros(core.rows)
    return LiftingSpace(batch.matrix, batch.program, SmallLp(cost, lower, upper), kinks, drops, *zeros)


@inlined
def _imply_bounds(matrix: Matrix, program: SmallLp, rows: Ints, implied: SmallLp) -> None:
    """Tighten the columns' bounds by what each of the `rows` leaves when its other columns give way."""
    columns = len(matrix.start) - 1
    for j in range(columns):
        implied.lower[j], implied.upper[j] = program.lower[j], program.upper[j]
    for i in rows:
        # The row sums to zero with its slack, so these are how far below and above zero it can be.
        below, above = -program.lower[columns + i], program.upper[columns + i]
        for e in range(matrix.row_start[i], matrix.row_start[i + 1]):
            j, entry = matrix.row_column[e], matrix.values[matrix.row_entry[e]]
            if entry:
                below -= entry * (program.lower[j] if entry > 0 else program.upper[j])
                above += entry * (program.upper[j] if entry > 0 else program.lower[j])
        for e in range(matrix.row_start[i], matrix.row_start[i + 1]):
            j, entry = matrix.row_column[e], matrix.values[matrix.row_entry[e]]
            rise, fall = (below, above) if entry > 0 else (above, below)
            if entry and rise < np.inf:
                implied.upper[j] = min(implied.upper[j], program.lower[j] + rise / abs(entry))
            if entry and fall < np.inf:
                implied.lower[j] = max(implied.lower[j], program.upper[j] - fall / abs(entry))


@inlined
def _add_term(
    space: LiftingSpace, count: int, entry: float, reduced: float, lower: float, upper: float
) -> tuple[int, float]:
    """Note the kink of min (reduced − t entry) z between the bounds, if it lies ahead. Return the slope at t = 0."""
    now, later = (lower, upper) if entry > 0 else (upper, lower)
    if entry * reduced > 0 and abs(now) < np.inf:
        space.kinks[count], space.drops[count] = reduced / entry, abs(entry) * max(upper - lower, 0.0)
        return count + 1, -entry * now
    return count, -entry * later if entry else 0.0


@inlined
def _ascend(space: LiftingSpace, i: int, dual: float, shift: float, direction: float) -> float:
    """How far the dual function rises as the `dual` of row i moves in one direction, with `shift` added to the row."""
    matrix, implied = space.matrix, space.implied
    slack = len(space.matrix.start) - 1 + i
    lower, upper = space.program.lower[slack] + shift, space.program.upper[slack] + shift
    count, slope = _add_term(space, 0, direction, -dual, lower, upper)
    for e in range(matrix.row_start[i], matrix.row_start[i + 1]):
        j, entry = matrix.row_column[e], direction * matrix.values[matrix.row_entry[e]]
        count, term = _add_term(space, count, entry, implied.cost[j], implied.lower[j], implied.upper[j])
        slope += term
    gain = at = 0.0
    for _ in range(tuning.MOST_KINKS):
        if not (slope > 0 and count):
            break
        nearest, left = np.inf, 0
        for k in range(count):
            nearest = min(nearest, space.kinks[k])
        gain, at = gain + slope * (nearest - at), nearest
        for k in range(count):
            if space.kinks[k] > nearest:
                space.kinks[left], space.drops[left] = space.kinks[k], space.drops[k]
                left += 1
            else:
                slope -= space.drops[k]
        count = left
    return gain


@kernel
def lift(
    data: BatchData,
    switches: Switches,
    weights: Floats,
    duals: Floats,
    starts: Ints,
    stops: Ints,
    space: LiftingSpace,
    gains: Floats,
) -> None:
    """Add to row g of `gains` those of the scenarios from `starts[g]` to `stops[g]`. Skip those without weight."""
    matrix, program, reduced = space.matrix, space.program, space.implied.cost
    for g in range(len(starts)):
        for s in range(starts[g], stops[g]):
            if not weights[s]:
                continue
            write_scenario(data, s, space.origin, space.no_activity, matrix, program)
            _imply_bounds(matrix, program, switches.unlinked, space.implied)
            for j in range(len(matrix.start) - 1):
                reduced[j] = program.cost[j]
                for e in range(matrix.start[j], matrix.start[j + 1]):
                    reduced[j] -= matrix.values[e] * duals[s, matrix.row[e]]
            for k in range(len(switches.rows)):
                i = switches.rows[k]
                off = on = 0.0
                for direction in (1.0, -1.0):
                    off += _ascend(space, i, duals[s, i], 0.0, direction)
                    on += _ascend(space, i, duals[s, i], switches.entries[s, k], direction)
                gains[g, switches.columns[k]] += weights[s] * (on - off)
                gains[g, -1] += weights[s] * off
