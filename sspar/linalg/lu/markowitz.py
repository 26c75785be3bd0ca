"""Markowitz elimination with threshold pivoting, for a matrix of any shape and rank.

Columns that get no pivot are rejected. Rows that get none are left over: they take the last steps, each with a
multiple of its own unit column, so the factors are always those of a square, regular matrix.
"""

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import inlined, subroutine
from sspar.compiled.native import word, words
from sspar.compiled.struct import Struct
from sspar.linalg.lu.factors import L_COLUMNS, L_ROWS, U_COLUMNS, U_ROWS, Factors
from sspar.linalg.lu.vector import TINY

DONE, WORKSPACE_FULL, FACTORS_FULL = words(3)
NONE = -1

# A pivot has at least this share of the largest entry in its column, which bounds the multipliers by 10.
_THRESHOLD = 0.1
# A column of a scaled matrix with nothing larger left depends on those before it.
_SMALLEST_PIVOT = 1e-10
# Lines searched for a pivot once one is in hand (Zlatev).
_SEARCHED = 4
_UNLISTED = -2


class Elimination(Struct):
    """The matrix to factor, in the `given_*` arrays by columns, and the workspace.

    Afterwards `column_of_step` is NONE for a row left over, and `step_of_column` for a rejected column.

    Columns and then rows are the `lines` of the active matrix: each has `count` entries from `start` in a pool, where
    only a column's have values. Lines of one kind and count form a list. Finished entries of L and U go to `done_*`.
    """

    columns: int
    given_start: Ints
    given_index: Ints
    given_value: Floats
    column_of_step: Ints
    step_of_column: Ints
    step_of_row: Ints
    steps: int
    start: Ints
    count: Ints
    room: Ints
    index: Ints
    value: Floats
    top: int
    head: Ints
    after: Ints
    before: Ints
    offset_of_row: Ints
    done_row: Ints
    done_column: Ints
    done_value: Floats
    done: int

    @classmethod
    def sized(cls, rows: int, columns: int, entries: int) -> "Elimination":
        """For matrices of `rows` rows, and up to so many columns and entries."""
        pool = 4 * (entries + rows + columns) + 16
        lengths = dict.fromkeys(("start", "count", "room", "after", "before"), rows + columns)
        lengths |= dict.fromkeys(("column_of_step", "step_of_row", "offset_of_row"), rows)
        lengths |= dict.fromkeys(("index", "done_row", "done_column"), pool)
        lengths |= {"given_start": columns + 1, "given_index": entries, "step_of_column": columns}
        lengths["head"] = 2 * max(rows, columns) + 2
        integers = {name: np.empty(length, np.int32) for name, length in lengths.items()}
        floats = {"given_value": np.empty(entries), "value": np.empty(pool), "done_value": np.empty(pool)}
        return cls(columns=0, steps=0, top=0, done=0, **integers, **floats)

    def grow(self) -> None:
        for name in ("index", "value", "done_row", "done_column", "done_value"):
            old = getattr(self, name)
            setattr(self, name, np.empty(2 * len(old), old.dtype))


@subroutine
def factorize(active: Elimination, factors: Factors, matrix: int, filler: float) -> int:
    """Factor the given matrix into `factors`. Rows left over get `filler` times their unit column.

    Return DONE, or what must grow before another try.
    """
    _load(active, factors.inverse[matrix])
    while active.steps < min(factors.order, active.columns):
        row, column = _find_pivot(active)
        if row == NONE:
            break
        if not _pivot(active, row, column, factors.inverse[matrix]):
            return WORKSPACE_FULL
    for row in range(factors.order):
        if active.step_of_row[row] == NONE:
            active.step_of_row[row], active.column_of_step[active.steps] = active.steps, NONE
            factors.inverse[matrix, active.steps] = 1.0 / filler
            active.steps += 1
        factors.step_of_row[matrix, row] = active.step_of_row[row]
        factors.row_of_step[matrix, active.step_of_row[row]] = row
    # Leave room for etas: as many entries as the factors have, beyond what `is_full` reserves.
    if 3 * active.done + 4 * factors.order + 4 > factors.index.shape[1]:
        return FACTORS_FULL
    _store(active, factors, matrix)
    return DONE


@inlined
def _take_step(active: Elimination, row: int, column: int, pivot: float, inverse: Floats) -> None:
    step = active.steps
    active.step_of_row[row], active.step_of_column[column], active.column_of_step[step] = step, step, column
    inverse[step] = 1.0 / pivot
    active.steps = step + 1


@inlined
def _finish(active: Elimination, row: int, column: int, value: float) -> None:
    at = active.done
    active.done_row[at], active.done_column[at], active.done_value[at] = row, column, value
    # Without a branch, a negligible entry is left for the next one to overwrite.
    active.done = at + (abs(value) > TINY)


@subroutine
def _enlist(active: Elimination, line: int) -> None:
    key = 2 * active.count[line] + (line >= active.columns)
    first = active.head[key]
    active.after[line], active.before[line], active.head[key] = first, NONE, line
    if first != NONE:
        active.before[first] = line


@subroutine
def _unlist(active: Elimination, line: int) -> None:
    before, after = active.before[line], active.after[line]
    if before == _UNLISTED:
        return
    if before == NONE:
        active.head[2 * active.count[line] + (line >= active.columns)] = after
    else:
        active.after[before] = after
    if after != NONE:
        active.before[after] = before
    active.before[line] = _UNLISTED


@subroutine
def _load(active: Elimination, inverse: Floats) -> None:
    """Pivot on the columns with one entry, which are most of a basis, and make the rest the active matrix."""
    rows, columns, given = len(inverse), active.columns, active.given_start
    active.steps = active.done = 0
    for key in range(len(active.head)):
        active.head[key] = NONE
    for row in range(rows):
        active.step_of_row[row] = NONE
        active.offset_of_row[row] = NONE
        active.count[columns + row] = 0
    for column in range(columns):
        active.step_of_column[column] = NONE
        if given[column + 1] - given[column] == 1:
            row, value = active.given_index[given[column]], active.given_value[given[column]]
            if active.step_of_row[row] == NONE and abs(value) > _SMALLEST_PIVOT:
                _take_step(active, row, column, value, inverse)
    top = 0
    for column in range(columns):
        active.start[column] = top
        if active.step_of_column[column] == NONE:
            for entry in range(given[column], given[column + 1]):
                row, value = active.given_index[entry], active.given_value[entry]
                if active.step_of_row[row] != NONE:
                    _finish(active, row, column, value)
                elif value != 0.0:
                    active.index[top], active.value[top] = row, value
                    active.count[columns + row] += 1
                    top += 1
        active.count[column] = active.room[column] = top - active.start[column]
    for line in range(columns, columns + rows):
        active.start[line], active.room[line] = top, active.count[line]
        top += active.count[line]
        active.count[line] = 0
    active.top = top
    for column in range(columns):
        for entry in range(active.start[column], active.start[column] + active.count[column]):
            line = columns + active.index[entry]
            active.index[active.start[line] + active.count[line]] = column
            active.count[line] += 1
    for line in range(columns + rows):
        active.before[line] = _UNLISTED
        if active.count[line]:
            _enlist(active, line)


@subroutine
def _best_in_column(active: Elimination, column: int, only_row: int) -> tuple[int, float]:
    """The acceptable pivot of least Markowitz cost, in `only_row` unless that is NONE, and that cost."""
    first, count = active.start[column], active.count[column]
    largest = 0.0
    for entry in range(first, first + count):
        largest = max(largest, abs(active.value[entry]))
    best, least = NONE, np.inf
    for entry in range(first, first + count):
        row, size = active.index[entry], abs(active.value[entry])
        if (only_row < 0 or row == only_row) and size >= _THRESHOLD * largest and size > _SMALLEST_PIVOT:
            # The fraction breaks ties in favour of the larger pivot.
            cost = (count - 1.0) * (active.count[active.columns + row] - 1.0) + 0.5 * (1.0 - size / largest)
            if cost < least:
                best, least = row, cost
    return best, least


@subroutine
def _find_pivot(active: Elimination) -> tuple[int, int]:
    """Search columns and rows by rising count. A line without a pivot leaves its list until it changes."""
    best_row = NONE
    best_column = NONE
    least = np.inf
    searched = 0
    for key in range(2, len(active.head)):
        line = word(active.head[key])
        while line != NONE:
            is_row, found = line >= active.columns, False
            for entry in range(active.count[line] if is_row else 1):
                column = word(active.index[active.start[line] + entry]) if is_row else line
                row, cost = _best_in_column(active, column, line - active.columns)
                found |= row != NONE
                if cost < least:
                    best_row, best_column, least = row, column, cost
            if found:
                searched += 1
            if searched == _SEARCHED or least < (key // 2 - 1.0) ** 2 + 1.0:
                return best_row, best_column
            following = active.after[line]
            if not found:
                _unlist(active, line)
            line = following
        if least < (key // 2 - 1.0) ** 2 + 1.0:
            break
    return best_row, best_column


@subroutine
def _remove(active: Elimination, line: int, index: int) -> float:
    """Take an entry out of a line, and the line out of its list. Return the entry's value."""
    _unlist(active, line)
    at = word(active.start[line])
    active.count[line] -= 1
    last = at + active.count[line]
    while active.index[at] != index:
        at += 1
    value = active.value[at]
    active.index[at], active.value[at] = active.index[last], active.value[last]
    return value


@subroutine
def _append(active: Elimination, line: int, index: int, value: float) -> bool:
    count = active.count[line]
    if count == active.room[line]:
        old, new = active.start[line], active.top
        if new + 2 * count + 4 > len(active.index):
            return False
        for k in range(count):
            active.index[new + k], active.value[new + k] = active.index[old + k], active.value[old + k]
        active.start[line] = new
        active.room[line] = 2 * count + 4
        active.top = new + 2 * count + 4
    active.index[active.start[line] + count], active.value[active.start[line] + count] = index, value
    active.count[line] = count + 1
    return True


@subroutine
def _pivot(active: Elimination, row: int, column: int, inverse: Floats) -> bool:
    """Eliminate with one pivot. Return False if the workspace is full."""
    columns, offset_of_row = active.columns, active.offset_of_row
    if active.done + active.count[column] + active.count[columns + row] > len(active.done_row):
        return False
    pivot = _remove(active, column, row)
    _remove(active, columns + row, column)
    _take_step(active, row, column, pivot, inverse)
    below = range(active.start[column], active.start[column] + active.count[column])
    for entry in below:
        active.value[entry] /= pivot
        _finish(active, active.index[entry], column, active.value[entry])
        _remove(active, columns + active.index[entry], column)
    for beside in range(active.start[columns + row], active.start[columns + row] + active.count[columns + row]):
        other = word(active.index[beside])
        factor = _remove(active, other, row)
        _finish(active, row, other, factor)
        if active.count[column] and abs(factor) > TINY:
            count = active.count[other]
            for offset in range(count):
                offset_of_row[active.index[active.start[other] + offset]] = offset
            for entry in below:
                target, change = word(active.index[entry]), -factor * active.value[entry]
                if offset_of_row[target] != NONE:
                    active.value[active.start[other] + offset_of_row[target]] += change
                elif not (_append(active, other, target, change) and _append(active, columns + target, other, 0.0)):
                    return False
            for offset in range(count):
                offset_of_row[active.index[active.start[other] + offset]] = NONE
        _enlist(active, other)
    for entry in below:
        _enlist(active, columns + active.index[entry])
    return True


@subroutine
def _store(active: Elimination, factors: Factors, matrix: int) -> None:
    """Sort the finished entries into the four parts, by counting."""
    start, index, value = factors.start[matrix], factors.index[matrix], factors.value[matrix]
    for at in range(len(start)):
        start[at] = 0
    for entry in range(active.done):
        i, j = active.step_of_row[active.done_row[entry]], active.step_of_column[active.done_column[entry]]
        active.done_row[entry], active.done_column[entry] = i, j
        if j != NONE:
            start[4 * j + (U_COLUMNS if i < j else L_COLUMNS)] += 1
            start[4 * i + (U_ROWS if i < j else L_ROWS)] += 1
    total = 0
    for part in range(4):
        for at in range(part, len(start), 4):
            total += start[at]
            start[at] = total
    for entry in range(active.done):
        i, j = active.done_row[entry], active.done_column[entry]
        if j != NONE:
            by_column, by_row = 4 * j + (U_COLUMNS if i < j else L_COLUMNS), 4 * i + (U_ROWS if i < j else L_ROWS)
            start[by_column] -= 1
            start[by_row] -= 1
            index[start[by_column]], index[start[by_row]] = i, j
            value[start[by_column]] = value[start[by_row]] = active.done_value[entry]
    factors.used[matrix] = total
    factors.marks[matrix, 0] = total
    factors.etas[matrix] = 0
