"""Find the reductions that hold in every scenario.

A rule yields steps, and each is made before the rule goes on. Rules are collective, and look only at numbers that all
ranks share. A contradiction is left where it is, for the method to prove.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.problem.basis_states import AT_LOWER, AT_UPPER, BETWEEN
from sspar.problem.transforms.presolve import steps
from sspar.problem.transforms.presolve.model import ROUNDING, WorkingModel
from sspar.problem.transforms.presolve.tables import WorkingMatrix

# A larger term of a row counts as infinite: it would swallow the others' digits.
_HUGE = 1e8
# A column or row that nothing pushes there is not put at a bound beyond this.
_FAR = 1e6
# An empty row may miss zero by this much. The check on the problem as given has the last word.
_EMPTY_ROW_SLACK = 1e-9
# A pivot is at least this share of its row's largest entry, and a doubleton's entries are within this ratio.
_LEAST_PIVOT = 1e-3
# A cost this many times the cheap ones is a penalty. Passed on to other columns, it would swallow their costs' digits.
_PENALTY = 1e5
_CHEAP_PERCENTILE = 10
# A rule whose steps must not overlap makes so many in a round at most.
_MOST_BATCHES = 4


class PlannedStep(NamedTuple):
    """A step that is yet to be made, with the two arrays of its constructor."""

    kind: type[steps.Step]
    stage: int
    one: Ints
    other: Ints


class _Counts(NamedTuple):
    """For each row or each column of a stage: its entries, those that vary, and those in the other stage's part."""

    entries: Ints
    varying: Ints
    linking: Ints

    @classmethod
    def of_rows(cls, model: WorkingModel, stage: int) -> "_Counts":
        return cls._of(dict(model.in_rows_of(stage)), stage)

    @classmethod
    def of_columns(cls, model: WorkingModel, stage: int) -> "_Counts":
        return cls._of({rows: block.transposed for rows, block in model.in_columns_of(stage)}, stage)

    @classmethod
    def _of(cls, blocks: dict[int, WorkingMatrix], stage: int) -> "_Counts":
        length = blocks[stage].shape[0]
        counts = {other: np.bincount(block.rows, minlength=length) for other, block in blocks.items()}
        varying = [np.bincount(block.rows[block.varies], minlength=length) for block in blocks.values()]
        entries = np.sum(list(counts.values()), axis=0)
        return cls(entries, np.sum(varying, axis=0), entries - counts[stage])

    @property
    def is_plain(self) -> Bools:
        return (self.varying == 0) & (self.linking == 0)


class _Activity:
    """The least value of `sign` times each row, in any scenario: a finite sum, and how many terms are infinite."""

    def __init__(self, model: WorkingModel, stage: int, sign: float) -> None:
        count = len(model.stages[stage].has_row)
        self._sums, self._infinite = np.zeros(count), np.zeros(count)
        for other, block in model.in_rows_of(stage):
            bounds = model.stages[other].lower.range.least, model.stages[other].upper.range.most
            terms, varies = _least_terms(sign * block.most, block.columns, *bounds), block.varies
            terms[varies] = np.minimum(
                terms[varies], _least_terms(sign * block.least[varies], block.columns[varies], *bounds)
            )
            is_infinite = np.abs(terms) >= _HUGE
            terms[is_infinite] = 0.0
            self._sums += np.bincount(block.rows, terms, count)
            self._infinite += np.bincount(block.rows[is_infinite], minlength=count)
            if other == stage:
                self._rows, self._terms, self._is_infinite = block.rows, terms, is_infinite

    @property
    def least(self) -> Floats:
        return np.where(self._infinite > 0, -np.inf, self._sums)

    def least_without(self, at: Ints) -> Floats:
        """That of the rows of some entries in the stage's own columns, each without its entry."""
        rows = self._rows[at]
        return np.where(self._infinite[rows] > self._is_infinite[at], -np.inf, self._sums[rows] - self._terms[at])


def _least_terms(entries: Floats, columns: Ints, lower: Floats, upper: Floats) -> Floats:
    return entries * np.where(entries > 0, lower[columns], np.where(entries < 0, upper[columns], 0.0))


def _priorities(numbers: Ints) -> Ints:
    """Distinct and scattered, so that a fair share of a chain's members beat both their neighbours."""
    return numbers * 2654435761 % 2**32


def _disjoint(block: WorkingMatrix, rows: Ints) -> Ints:
    """Some of these rows, no two of which have a column in common."""
    part = block.of_rows(rows)
    priorities, best = _priorities(rows)[part.rows], np.zeros(block.shape[1], np.int64)
    np.maximum.at(best, part.columns, priorities)
    return np.delete(rows, part.rows[priorities < best[part.columns]])


def _firsts(keys: Ints) -> Ints:
    return np.unique(keys, return_index=True)[1]


def fixed_columns(model: WorkingModel, stage: int) -> Iterator[PlannedStep]:
    """Fixed and empty columns, and those that neither a row nor their cost keeps from a bound."""
    own = model.stages[stage]
    cannot_fall, cannot_rise = np.zeros((2, len(own.has_column)), bool)
    for rows, block in model.in_columns_of(stage):
        has_lower = (model.stages[rows].row_lower.range.most > -np.inf)[block.rows]
        has_upper = (model.stages[rows].row_upper.range.least < np.inf)[block.rows]
        cannot_fall[block.columns[((block.most > 0) & has_lower) | ((block.least < 0) & has_upper)]] = True
        cannot_rise[block.columns[((block.most > 0) & has_upper) | ((block.least < 0) & has_lower)]] = True
    cost = own.cost.range
    is_idle = ~cannot_fall & ~cannot_rise & (cost.size == 0)
    is_idle &= (own.lower.range.most == -np.inf) & (own.upper.range.least == np.inf)
    falls = ~cannot_fall & (cost.least >= 0) & (own.lower.range.size < _FAR)
    rises = ~cannot_rise & (cost.most <= 0) & (own.upper.range.size < _FAR)
    chosen = own.is_removable & (own.holds(np.equal, own.lower, own.upper) | is_idle | falls | rises)
    if own.integer.any():
        chosen &= ~own.integer | own.holds(_are_integers, own.lower, own.upper)
    sides = np.select([is_idle, falls, rises], [BETWEEN, AT_LOWER, AT_UPPER], AT_LOWER)
    yield PlannedStep(steps.RemoveColumns, stage, np.flatnonzero(chosen), sides[chosen])


def _are_integers(lower: Floats, upper: Floats) -> Bools:
    return (lower == np.round(lower)) & (upper == np.round(upper))


def singleton_rows(model: WorkingModel, stage: int) -> Iterator[PlannedStep]:
    counts, block = _Counts.of_rows(model, stage), model.blocks[stage, stage]
    waiting = block.where((counts.is_plain & (counts.entries == 1))[block.rows])
    for _ in range(_MOST_BATCHES):
        if not len(at := _firsts(waiting.columns)):
            return
        yield _moving_bounds(model, stage, waiting.rows[at], waiting.columns[at])
        waiting = waiting.where(~np.isin(np.arange(len(waiting)), at))


def _moving_bounds(model: WorkingModel, stage: int, rows: Ints, columns: Ints) -> PlannedStep:
    is_sound = model.stages[stage].always(steps.ShortRows(model, stage, rows, columns).narrowing.is_sound)
    return PlannedStep(steps.MoveBounds, stage, rows[is_sound], columns[is_sound])


def redundant_rows(model: WorkingModel, stage: int) -> Iterator[PlannedStep]:
    """Rows that the columns' bounds imply, empty ones among them, and rows that force their columns to a bound."""
    own, counts = model.stages[stage], _Counts.of_rows(model, stage)
    least, most = _Activity(model, stage, 1.0).least, -_Activity(model, stage, -1.0).least
    lower, upper = own.row_lower.range, own.row_upper.range
    slack = np.where(counts.entries == 0, _EMPTY_ROW_SLACK, 0.0)
    rows = np.flatnonzero(own.has_row & (least >= lower.most - slack) & (most <= upper.least + slack))
    yield PlannedStep(steps.RemoveRows, stage, rows, rows)

    at_lower = np.isfinite(most) & (most == lower.least) & (most == lower.most)
    at_upper = np.isfinite(least) & (least == upper.least) & (least == upper.most)
    forcing = np.flatnonzero(own.has_row & counts.is_plain & (counts.entries > 0) & (at_lower | at_upper))
    if len(forcing):
        # Where a column's bound varies, the extreme above is that of the loosest scenario alone.
        block = model.blocks[stage, stage].of_rows(forcing)
        lower_varies, upper_varies = (side.range.least != side.range.most for side in (own.lower, own.upper))
        goes_up = (block.most > 0) == at_lower[forcing][block.rows]
        varies = np.where(goes_up, upper_varies[block.columns], lower_varies[block.columns])
        chosen = _disjoint(model.blocks[stage, stage], np.delete(forcing, block.rows[varies]))
        yield PlannedStep(steps.ForceColumns, stage, chosen, np.where(at_lower[chosen], AT_LOWER, AT_UPPER))
        # They go at once. Another rule could make one of them basic, and the row's dual would then not suit it.
        yield from fixed_columns(model, stage)


def duplicate_rows(model: WorkingModel, stage: int) -> Iterator[PlannedStep]:
    """Rows that are multiples of each other have the same ratio of two random sums of their entries."""
    own, counts = model.stages[stage], _Counts.of_rows(model, stage)
    rows = np.flatnonzero((counts.varying == 0) & (counts.entries > 1))
    sums = np.zeros((2, len(own.has_row)))
    for other, block in model.in_rows_of(stage):
        weights = np.random.default_rng(other).uniform(1.0, 2.0, (2, block.shape[1]))
        sums += [np.bincount(block.rows, block.most * weight[block.columns], sums.shape[1]) for weight in weights]
    keys = model.comm.broadcast_array(np.arctan(sums[0, rows] / sums[1, rows]))
    rows, keys = rows[np.argsort(keys, kind="stable")], np.sort(keys)
    for _ in range(_MOST_BATCHES):
        follows = np.diff(keys, prepend=-np.inf) <= 1e-12
        numbers = np.arange(len(rows))
        at = np.flatnonzero((numbers - np.maximum.accumulate(numbers * ~follows)) % 2)
        if not len(at):
            return
        kept, twins = np.minimum(rows[at - 1], rows[at]), np.maximum(rows[at - 1], rows[at])
        ratio, narrowing = steps.parallel_rows(model, stage, kept, twins)
        is_twin = own.always(narrowing.is_sound)
        for _, block in model.in_rows_of(stage):
            one, other = block.of_rows(kept).shared(), block.of_rows(twins).shared().multiply(ratio[:, None])
            is_twin[(abs(one - other) > ROUNDING * abs(one)).nonzero()[0]] = False
        yield PlannedStep(steps.MergeRows, stage, kept[is_twin], twins[is_twin])
        rows[at - 1] = kept
        rows, keys = np.delete(rows, at), np.delete(keys, at)


def _pivots(model: WorkingModel, stage: int, rows: _Counts, columns: _Counts) -> Bools:
    """The entries of the stage's own block that a row could be solved for, as far as their numbers go."""
    own, block = model.stages[stage], model.blocks[stage, stage]
    largest = np.zeros(len(own.has_row))
    for _, part in model.in_rows_of(stage):
        np.maximum.at(largest, part.rows, np.abs(part.most))
    costs = np.concatenate([each.cost.range.size[each.has_column] for each in model.stages])
    most_cost = _PENALTY * np.percentile(costs[costs > 0], _CHEAP_PERCENTILE) if costs.any() else np.inf
    may_go = own.is_removable & ~own.integer & (columns.varying == 0) & (own.cost.range.size <= most_cost)
    is_large = np.abs(block.most) >= _LEAST_PIVOT * largest[block.rows]
    return may_go[block.columns] & (rows.varying == 0)[block.rows] & is_large


def doubleton_equations(model: WorkingModel, stage: int) -> Iterator[PlannedStep]:
    """The shorter column goes, and its bounds become the other's."""
    own = model.stages[stage]
    for _ in range(_MOST_BATCHES):
        counts, block = _Counts.of_rows(model, stage), model.blocks[stage, stage]
        is_doubleton = counts.is_plain & (counts.entries == 2) & own.holds(np.equal, own.row_lower, own.row_upper)
        if not is_doubleton.any():
            return
        lengths = _Counts.of_columns(model, stage)
        is_pivot = _pivots(model, stage, counts, lengths)
        is_doubleton[block.rows[np.abs(block.most) < _LEAST_PIVOT * _row_sizes(block)[block.rows]]] = False
        rows = _disjoint(block, np.unique(block.rows[is_pivot & is_doubleton[block.rows]]))
        if not len(rows):
            return
        at = np.flatnonzero(np.isin(block.rows, rows))
        at = at[np.lexsort((block.columns[at], lengths.entries[block.columns[at]], ~is_pivot[at], block.rows[at]))]
        going, staying = block.columns[at].reshape(-1, 2).T
        yield (moving := _moving_bounds(model, stage, rows, staying))
        yield PlannedStep(steps.Substitute, stage, moving.one, going[np.isin(rows, moving.one)])


def _row_sizes(block: WorkingMatrix) -> Floats:
    return np.bincount(block.rows, np.abs(block.most), block.shape[0]).astype(np.float64)


def free_columns(model: WorkingModel, stage: int) -> Iterator[PlannedStep]:
    """Columns whose bounds a row implies: singletons, and those that an equation replaces without adding entries."""
    own, block = model.stages[stage], model.blocks[stage, stage]
    counts, lengths = _Counts.of_rows(model, stage), _Counts.of_columns(model, stage)
    across, down = counts.entries[block.rows], lengths.entries[block.columns]
    is_equation = own.holds(np.equal, own.row_lower, own.row_upper)[block.rows]
    fill = (across - 1) * (down - 1) - (across + down - 1)
    is_wanted = ((down == 1) | is_equation) & (fill <= 0) & (lengths.linking == 0)[block.columns]
    if not len(at := np.flatnonzero(is_wanted & _pivots(model, stage, counts, lengths))):
        return
    rows, columns, entries = block.rows[at], block.columns[at], block.most[at]
    low = (own.row_lower.range.least[rows] + _Activity(model, stage, -1.0).least_without(at)) / entries
    high = (own.row_upper.range.most[rows] - _Activity(model, stage, 1.0).least_without(at)) / entries
    is_free = np.minimum(low, high) >= own.lower.range.most[columns]
    is_free &= np.maximum(low, high) <= own.upper.range.least[columns]
    at = at[is_free][np.lexsort((columns[is_free], rows[is_free], fill[at][is_free]))]
    at = at[np.sort(_firsts(block.rows[at]))]
    at = at[_firsts(block.columns[at])]
    rows, columns = block.rows[at], block.columns[at]

    bounds = steps.active_bounds(own, rows, own.cost[columns] / block.most[at, None])
    is_chosen = own.always(np.abs(bounds) < np.where(is_equation[at, None], np.inf, _FAR))
    meeting, priorities = block.of_rows(rows).of_columns(columns), _priorities(rows)
    losers = np.where(priorities[meeting.rows] < priorities[meeting.columns], meeting.rows, meeting.columns)
    is_chosen[losers[meeting.rows != meeting.columns]] = False
    yield PlannedStep(steps.Substitute, stage, rows[is_chosen], columns[is_chosen])


Rule = Callable[[WorkingModel, int], Iterator[PlannedStep]]

# The rules that clear away what fixed columns leave behind.
REMOVALS: dict[str, Rule] = {
    "fixed, empty and dominated columns": fixed_columns,
    "singleton rows": singleton_rows,
    "redundant and forcing rows": redundant_rows,
}
RULES: dict[str, Rule] = {
    **REMOVALS,
    "duplicate rows": duplicate_rows,
    "doubleton equations": doubleton_equations,
    "free columns": free_columns,
}
