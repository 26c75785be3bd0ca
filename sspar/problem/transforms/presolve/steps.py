"""The reductions. Each is made on many rows or columns at once, in all scenarios, and knows its way back.

The constructor makes the reduction, and `undo` turns a point of the problem after it into one of the problem before.
Both are collective. A checkpoint names a step by its class's place in `KINDS`, so what a class does must not change.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.linalg.groups import owners
from sspar.problem.basis_states import AT_LOWER, AT_UPPER, BASIC, BETWEEN
from sspar.problem.stage import BOUND_SLACK
from sspar.problem.transforms.presolve.model import FIRST, ROUNDING, WorkingModel, WorkingStage, without_rounding
from sspar.problem.transforms.presolve.tables import WorkingVector, over_scenarios

NO_PARTNER = -1
# Bounds that cross by this share of their size have met.
_CROSSING = 1e-12
_NO_STATES = np.empty((0, 0), np.int8)


class StagePoint(NamedTuple):
    """Tables in the numbering of the problem as given. A row that is gone has the dual zero, and is basic."""

    values: Floats
    duals: Floats
    column_states: Ints = _NO_STATES
    row_states: Ints = _NO_STATES


@dataclass
class Trail:
    """A point on its way back. A Farkas vector goes without `costs`, and a ray without `constants`."""

    stages: list[StagePoint]
    costs: bool = True
    constants: bool = True
    has_basis: bool = False


class Step(Protocol):
    def __init__(self, model: WorkingModel, stage: int, one: Ints, other: Ints) -> None: ...

    def undo(self, trail: Trail) -> None: ...


class _Pricing:
    """Some columns' costs and entries, as they stand before a step."""

    def __init__(self, model: WorkingModel, stage: int, columns: Ints) -> None:
        own = model.stages[stage]
        self._stage, self._probabilities = stage, own.probabilities
        self._comm = model.comm
        self._cost, self._curvature = own.cost[columns], own.quadratic.of_rows(columns)
        self._parts = [(rows, block.of_columns(columns).transposed) for rows, block in model.in_columns_of(stage)]

    def reduced_costs(self, trail: Trail) -> Floats:
        stage, gradient = self._stage, self._cost
        if len(self._curvature):
            gradient = gradient + self._curvature.times(trail.stages[stage].values)
        reduced = gradient * (trail.costs * self._probabilities)
        for rows, part in self._parts:
            prices = part.times(trail.stages[rows].duals)
            reduced -= prices if rows == stage else over_scenarios(prices, self._comm)
        return reduced


class RemoveColumns:
    """Fix `columns` at their `sides`. BETWEEN puts a free column at zero."""

    def __init__(self, model: WorkingModel, stage: int, columns: Ints, sides: Ints) -> None:
        self._stage, self._columns = stage, columns
        lower, upper = model.stages[stage].lower[columns], model.stages[stage].upper[columns]
        wanted = np.select([sides == AT_LOWER, sides == AT_UPPER], [-np.inf, np.inf])
        self._values = np.clip(wanted[:, None], lower, upper)
        self._states = np.select([self._values == lower, self._values == upper], [AT_LOWER, AT_UPPER], BETWEEN)
        model.drop_columns(stage, columns, self._values)

    def undo(self, trail: Trail) -> None:
        point = trail.stages[self._stage]
        point.values[self._columns] = trail.constants * self._values
        if trail.has_basis:
            point.column_states[self._columns] = self._states


class RemoveRows:
    """Drop `rows` that every point within the bounds satisfies."""

    def __init__(self, model: WorkingModel, stage: int, rows: Ints, _: Ints) -> None:
        model.drop_rows(stage, rows)

    def undo(self, trail: Trail) -> None:
        """They are basic, with no dual."""


class Narrowing:
    """The bounds of some variables, each of which is `constant` plus `ratio` times a partner with bounds of its own.

    A variable is a column or a row's activity. `is_sound` marks those whose bounds do not cross.
    """

    def __init__(
        self,
        own: tuple[Floats, Floats],
        partner: tuple[Floats, Floats],
        ratio: Floats,
        constant: Floats | None = None,
        integer: Bools | None = None,
    ) -> None:
        self._rises = ratio[:, None] > 0
        ends = [ratio[:, None] * bound for bound in partner]
        if constant is not None:
            ends = [without_rounding(constant + end, np.abs(constant)) for end in ends]
        lower, upper = np.minimum(*ends), np.maximum(*ends)
        if integer is not None and integer.any():
            lower = np.where(integer[:, None], np.ceil(lower - BOUND_SLACK), lower)
            upper = np.where(integer[:, None], np.floor(upper + BOUND_SLACK), upper)
        self._raised, self._lowered = lower > own[0], upper < own[1]
        lower, upper = np.maximum(lower, own[0]), np.minimum(upper, own[1])
        has_met = np.isfinite(lower) & (upper - lower <= _CROSSING * np.abs(lower))
        self.is_sound = upper - lower >= -_CROSSING * np.abs(lower)
        meeting = np.where(self._raised, upper, lower)
        self.lower, self.upper = np.where(has_met, meeting, lower), np.where(has_met, meeting, upper)

    def store(self, lower: WorkingVector, upper: WorkingVector, at: Ints) -> None:
        lower[at], upper[at] = self.lower, self.upper

    def partners_share(self, multipliers: Floats) -> Floats:
        """The multipliers that rest on a bound that came from the partner."""
        return multipliers * np.where(multipliers > 0, self._raised, self._lowered)

    def exchange(self, multipliers: Floats, states: Ints) -> tuple[Ints, Ints]:
        """The states of the variables and their partners. One that is at its partner's bound becomes basic."""
        is_fixed = (self.lower == self.upper) & (states != BASIC)
        states = np.where(is_fixed, np.where(multipliers > 0, AT_LOWER, AT_UPPER), states)
        enters = ((states == AT_LOWER) & self._raised) | ((states == AT_UPPER) & self._lowered)
        side = np.where((states == AT_LOWER) == self._rises, AT_LOWER, AT_UPPER)
        return np.where(enters, BASIC, states), np.where(enters, side, BASIC)


class ShortRows:
    """Rows whose only entries are in `columns`; or equations, each with an entry in one of the `partners` too."""

    def __init__(self, model: WorkingModel, stage: int, rows: Ints, columns: Ints) -> None:
        own, block = model.stages[stage], model.blocks[stage, stage].of_rows(rows)
        is_own = block.columns == columns[block.rows]
        self.entries = np.bincount(block.rows, block.most * is_own, len(rows))
        self.partners = np.full(len(rows), NO_PARTNER)
        self.partners[block.rows[~is_own]] = block.columns[~is_own]
        self.has_partners = not is_own.all()
        bounds, integer = (own.lower[columns], own.upper[columns]), own.integer[columns]
        if self.has_partners:
            ratio = -np.bincount(block.rows, block.most * ~is_own, len(rows)) / self.entries
            limits, constant = (own.lower[self.partners], own.upper[self.partners]), own.row_lower[rows]
            self.narrowing = Narrowing(bounds, limits, ratio, constant / self.entries[:, None], integer)
        else:
            limits = own.row_lower[rows], own.row_upper[rows]
            self.narrowing = Narrowing(bounds, limits, 1 / self.entries, integer=integer)


class MoveBounds:
    """Give `columns` the bounds that their `ShortRows` imply. A singleton row then goes, and a partner is free."""

    def __init__(self, model: WorkingModel, stage: int, rows: Ints, columns: Ints) -> None:
        self._stage, self._rows, self._columns = stage, rows, columns
        self._short, self._pricing = ShortRows(model, stage, rows, columns), _Pricing(model, stage, columns)
        own = model.stages[stage]
        self._short.narrowing.store(own.lower, own.upper, columns)
        if self._short.has_partners:
            far = np.full((len(rows), 1), np.inf)
            own.lower[self._short.partners], own.upper[self._short.partners] = -far, far
        else:
            model.drop_rows(stage, rows)

    def undo(self, trail: Trail) -> None:
        point, short, reduced = trail.stages[self._stage], self._short, self._pricing.reduced_costs(trail)
        point.duals[self._rows] += short.narrowing.partners_share(reduced) / short.entries[:, None]
        if trail.has_basis:
            states, others = short.narrowing.exchange(reduced, point.column_states[self._columns])
            point.column_states[self._columns] = states
            if short.has_partners:
                point.column_states[short.partners] = others
            else:
                point.row_states[self._rows] = others


def parallel_rows(model: WorkingModel, stage: int, rows: Ints, twins: Ints) -> tuple[Floats, Narrowing]:
    """The multiple of each twin that its row is, and the bounds of both together."""
    own, both = model.stages[stage], np.append(rows, twins)
    leading = np.zeros(len(both))
    for _, block in sorted(model.in_rows_of(stage), key=lambda pair: pair[0]):
        matrix = block.of_rows(both).shared()
        is_first = (leading == 0) & (np.diff(matrix.indptr) > 0)
        leading[is_first] = matrix.data[matrix.indptr[:-1][is_first]]
    ratio = leading[: len(rows)] / leading[len(rows) :]
    bounds = own.row_lower[rows], own.row_upper[rows]
    return ratio, Narrowing(bounds, (own.row_lower[twins], own.row_upper[twins]), ratio)


class MergeRows:
    """Give `rows` the bounds of their `twins`, which are multiples of them, and drop those."""

    def __init__(self, model: WorkingModel, stage: int, rows: Ints, twins: Ints) -> None:
        self._stage, self._rows, self._twins = stage, rows, twins
        self._ratio, self._narrowing = parallel_rows(model, stage, rows, twins)
        self._narrowing.store(model.stages[stage].row_lower, model.stages[stage].row_upper, rows)
        model.drop_rows(stage, twins)

    def undo(self, trail: Trail) -> None:
        point = trail.stages[self._stage]
        duals = point.duals[self._rows]
        share = self._narrowing.partners_share(duals)
        point.duals[self._rows], point.duals[self._twins] = duals - share, share * self._ratio[:, None]
        if trail.has_basis:
            states = self._narrowing.exchange(duals, point.row_states[self._rows])
            point.row_states[self._rows], point.row_states[self._twins] = states


class ForceColumns:
    """Drop `rows` that reach their `sides` only with every column at a bound, and fix those. No two share a column."""

    def __init__(self, model: WorkingModel, stage: int, rows: Ints, sides: Ints) -> None:
        own, matrix = model.stages[stage], model.blocks[stage, stage].of_rows(rows).shared()
        self._stage, self._rows, self._sides = stage, rows, sides
        self._starts, self._columns = matrix.indptr[:-1], matrix.indices.astype(np.int64)
        self._owners = owners(matrix)
        # With these signs, a dual and the reduced costs divided by the entries must not be negative.
        self._signs = np.where(sides == AT_LOWER, 1.0, -1.0)[:, None]
        self._entries = self._signs[self._owners] * matrix.data[:, None]
        self._pricing = _Pricing(model, stage, self._columns)
        values = np.where(self._entries > 0, own.upper[self._columns], own.lower[self._columns])
        own.lower[self._columns] = own.upper[self._columns] = values
        model.drop_rows(stage, rows)

    def undo(self, trail: Trail) -> None:
        """A row's dual is the least that leaves no column wanting to move. The last column to yield becomes basic."""
        point, wanted = trail.stages[self._stage], self._pricing.reduced_costs(trail) / self._entries
        duals = np.maximum(np.maximum.reduceat(wanted, self._starts), 0.0)
        point.duals[self._rows] = self._signs * duals
        if trail.has_basis:
            numbers = np.arange(len(wanted))[:, None]
            yields = (wanted == duals[self._owners]) & (wanted > 0)
            last = np.maximum.reduceat(np.where(yields, numbers, -1), self._starts)
            enters = numbers == last[self._owners]
            point.column_states[self._columns] = np.where(
                enters, BASIC, np.where(self._entries > 0, AT_UPPER, AT_LOWER)
            )
            leaves = np.logical_or.reduceat(enters, self._starts)
            point.row_states[self._rows] = np.where(leaves, self._sides[:, None], BASIC)


def active_bounds(stage: WorkingStage, rows: Ints, duals: Floats) -> Floats:
    """The bounds at which such duals hold the rows. Without a dual it is the one nearer to zero."""
    lower, upper = stage.row_lower[rows], stage.row_upper[rows]
    return np.where((duals > 0) | ((duals == 0) & (np.abs(lower) <= np.abs(upper))), lower, upper)


class Substitute:
    """Solve `rows` for `columns`, whose bounds cannot bind. No such column has an entry in another of these rows.

    A row is an equation, or else its column's only one: then the column's cost holds it at a bound.
    """

    def __init__(self, model: WorkingModel, stage: int, rows: Ints, columns: Ints) -> None:
        own = model.stages[stage]
        self._stage, self._rows, self._columns = stage, rows, columns
        self._pricing = _Pricing(model, stage, columns)
        pivots = model.blocks[stage, stage].of_rows(rows).of_columns(columns).shared().diagonal()
        self._pivots, cost = pivots[:, None], own.cost[columns]
        bounds = active_bounds(own, rows, cost / self._pivots)
        self._sides = np.where(bounds == own.row_lower[rows], AT_LOWER, AT_UPPER)
        self._constants = bounds / self._pivots

        # Each column is its constant less these multiples of the others.
        self._multiples = {}
        for other, block in model.in_rows_of(stage):
            part = block.of_rows(rows)
            part = part.where((part.columns != columns[part.rows]) | (other != stage))
            self._multiples[other] = sparse.csr_array(sparse.diags_array(1 / pivots) @ part.shared())
        model.drop_rows(stage, rows)
        removed = {below: block.of_columns(columns).shared() for below, block in model.in_columns_of(stage)}
        model.drop_columns(stage, columns, self._constants)
        for other, multiples in self._multiples.items():
            self._pass_on_costs(model, other, multiples, cost)
            for below, matrix in removed.items():
                if (change := matrix @ multiples).nnz:
                    _subtract(model, (below, other), change, abs(matrix) @ abs(multiples))

    def _pass_on_costs(self, model: WorkingModel, other: int, multiples: sparse.csr_array, cost: Floats) -> None:
        touched = np.unique(multiples.indices).astype(np.int64)
        part = multiples[:, touched].T
        change, size = part @ cost, abs(part) @ np.abs(cost)
        if other == FIRST != self._stage and not model.links:
            probabilities = model.stages[self._stage].probabilities
            change, size = (over_scenarios(table * probabilities, model.comm) for table in (change, size))
        costs = model.stages[other].cost
        costs[touched] = without_rounding(costs[touched] - change, size)

    def undo(self, trail: Trail) -> None:
        point = trail.stages[self._stage]
        others = sum(multiples @ trail.stages[other].values for other, multiples in self._multiples.items())
        point.values[self._columns] = trail.constants * self._constants - others
        point.duals[self._rows] = self._pricing.reduced_costs(trail) / self._pivots
        if trail.has_basis:
            point.column_states[self._columns], point.row_states[self._rows] = BASIC, self._sides


def _subtract(model: WorkingModel, key: tuple[int, int], change: sparse.csr_array, sizes: sparse.csr_array) -> None:
    difference = model.blocks[key].shared() - change
    kept = sparse.coo_array(difference.multiply(abs(difference) > ROUNDING * sizes))
    kept.eliminate_zeros()
    model.blocks[key] = model.blocks[key].with_shared(kept)


KINDS: tuple[type[Step], ...] = (RemoveColumns, RemoveRows, MoveBounds, MergeRows, ForceColumns, Substitute)
