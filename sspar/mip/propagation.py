"""Kernels that tighten columns' bounds by the least and greatest activity of rows, and that probe binary columns."""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.compiled.kernel import inlined, kernel, subroutine
from sspar.problem.stage import BOUND_SLACK

# A row is infeasible only when it misses its bound by this share of its terms, which no solver would forgive.
_FEASIBILITY = 1e-6
# A derived bound is moved outwards by this share of the row's terms, which covers the rounding of their sum.
_ROUNDING = 1e-14
# A continuous column's bound must gain this share of its range, or cycles of rows would creep on for ever.
_LEAST_GAIN = 1e-3
# A larger term counts as infinite: it would swallow the others' digits.
_HUGE = 1e12
# A probe follows only short rows. What a long row implies is weak, and costs its length each time.
_LONGEST_PROBED_ROW = 100
# The entries that one probe may visit.
_PROBE_BUDGET = 1000

HEAD, WAITING, CHANGED = range(3)


class Rows(NamedTuple):
    """A matrix by rows, the rows of each column, the rows' bounds, and which columns are integer."""

    start: Ints
    column: Ints
    value: Floats
    column_start: Ints
    row: Ints
    lower: Floats
    upper: Floats
    integer: Bools


class PropagationSpace(NamedTuple):
    """The columns' bounds, the ring of rows that wait for a visit, and the columns changed with their old bounds.

    `counts` holds the ring's HEAD, the number of rows WAITING and the number of columns CHANGED.
    """

    lower: Floats
    upper: Floats
    ring: Ints
    is_waiting: Bools
    changed: Ints
    is_changed: Bools
    old_lower: Floats
    old_upper: Floats
    counts: Ints


class Implications(NamedTuple):
    """Where `binary` takes `value`, sign · `column` is at most `limit`; where it is ½, at most `halfway`."""

    binary: Ints
    value: Floats
    column: Ints
    sign: Floats
    limit: Floats
    halfway: Floats

    def chosen(self, positions: Ints) -> "Implications":
        return Implications._make([values[positions] for values in self])


@inlined
def _enqueue(work: PropagationSpace, row: int) -> None:
    if not work.is_waiting[row]:
        work.is_waiting[row] = True
        work.ring[(work.counts[HEAD] + work.counts[WAITING]) % len(work.ring)] = row
        work.counts[WAITING] += 1


@subroutine
def _set(rows: Rows, work: PropagationSpace, column: int, lower: float, upper: float) -> None:
    if not work.is_changed[column]:
        work.is_changed[column] = True
        work.old_lower[column], work.old_upper[column] = work.lower[column], work.upper[column]
        work.changed[work.counts[CHANGED]] = column
        work.counts[CHANGED] += 1
    work.lower[column], work.upper[column] = lower, upper
    for at in range(rows.column_start[column], rows.column_start[column + 1]):
        _enqueue(work, rows.row[at])


@subroutine
def _keep_changes(work: PropagationSpace) -> None:
    for at in range(work.counts[CHANGED]):
        work.is_changed[work.changed[at]] = False
    work.counts[CHANGED] = 0


@subroutine
def _undo_changes(work: PropagationSpace) -> None:
    for at in range(work.counts[CHANGED]):
        column = work.changed[at]
        work.lower[column], work.upper[column] = work.old_lower[column], work.old_upper[column]
    _keep_changes(work)


@subroutine
def _tighten(rows: Rows, work: PropagationSpace, row: int, side: float, limit: float) -> bool:
    """Tighten by side · activity ≤ limit, and return False if that cannot hold."""
    least = 0.0
    size = abs(limit)
    infinite = 0
    for at in range(rows.start[row], rows.start[row + 1]):
        value, column = side * rows.value[at], rows.column[at]
        term = value * (work.lower[column] if value > 0 else work.upper[column])
        if abs(term) < _HUGE:
            least, size = least + term, size + abs(term)
        else:
            infinite += 1
    if infinite > 1:
        return True
    if not infinite and least > limit + _FEASIBILITY * (1.0 + size):
        return False
    for at in range(rows.start[row], rows.start[row + 1]):
        value, column = side * rows.value[at], rows.column[at]
        # In terms of sign · column, whose coefficient is positive.
        low, high = (
            (work.lower[column], work.upper[column]) if value > 0 else (-work.upper[column], -work.lower[column])
        )
        term = abs(value) * low
        if infinite and abs(term) < _HUGE:
            continue
        bound = (limit - (least if infinite else least - term) + _ROUNDING * size) / abs(value)
        if rows.integer[column]:
            bound = np.floor(bound + BOUND_SLACK)
        gain = 0.0 if rows.integer[column] else _LEAST_GAIN * min(high - low, 1.0 + abs(bound))
        bound = max(bound, low)
        if bound < high - gain and abs(bound) < _HUGE:
            _set(rows, work, column, low if value > 0 else -bound, bound if value > 0 else -low)
    return True


@subroutine
def _drain(rows: Rows, work: PropagationSpace, longest: int, budget: int) -> bool:
    """Visit the waiting rows of up to `longest` entries, until `budget` entries have been read."""
    feasible = True
    while work.counts[WAITING]:
        row = work.ring[work.counts[HEAD]]
        work.counts[HEAD] = (work.counts[HEAD] + 1) % len(work.ring)
        work.counts[WAITING] -= 1
        work.is_waiting[row] = False
        length = rows.start[row + 1] - rows.start[row]
        if feasible and length <= longest and budget > 0:
            budget -= length
            if rows.upper[row] < np.inf:
                feasible = _tighten(rows, work, row, 1.0, rows.upper[row])
            if feasible and rows.lower[row] > -np.inf:
                feasible = _tighten(rows, work, row, -1.0, -rows.lower[row])
    return feasible


@kernel
def propagate(rows: Rows, work: PropagationSpace, seeds: Ints, budget: int) -> bool:
    """Tighten the bounds, beginning with the rows `seeds`. Return False if no point within them satisfies the rows."""
    for row in seeds:
        _enqueue(work, row)
    feasible = _drain(rows, work, len(work.lower), budget)
    _keep_changes(work)
    return feasible


@subroutine
def _try(rows: Rows, work: PropagationSpace, binary: int, value: float) -> bool:
    _set(rows, work, binary, value, value)
    return _drain(rows, work, _LONGEST_PROBED_ROW, _PROBE_BUDGET)


@kernel
def probe(rows: Rows, work: PropagationSpace, binaries: Ints, recorded: Bools, found: Implications) -> int:
    """Try each binary at 0 and at 1, and fix it where one of them is infeasible.

    Return how many implications for the `recorded` columns were written to `found`, which takes them
    while it has room; or −1 if some binary can take neither value.
    """
    count = 0
    for binary in binaries:
        before = count
        for value in (0.0, 1.0):
            if work.lower[binary] == work.upper[binary]:
                break
            feasible = _try(rows, work, binary, value)
            for at in range(work.counts[CHANGED]):
                column = work.changed[at]
                for sign in (1.0, -1.0):
                    limit = work.upper[column] if sign > 0 else -work.lower[column]
                    is_tighter = limit < (work.old_upper[column] if sign > 0 else -work.old_lower[column])
                    if is_tighter and recorded[column] and count < len(found.binary):
                        found.binary[count] = binary
                        found.value[count] = value
                        found.column[count] = column
                        found.sign[count], found.limit[count] = sign, limit
                        count += 1
            _undo_changes(work)
            if not feasible:
                if not _try(rows, work, binary, 1.0 - value):
                    _undo_changes(work)
                    return -1
                _keep_changes(work)
                count = before
        if count > before:
            _try(rows, work, binary, 0.5)
            for at in range(before, count):
                column = found.column[at]
                found.halfway[at] = work.upper[column] if found.sign[at] > 0 else -work.lower[column]
            _undo_changes(work)
    return count
