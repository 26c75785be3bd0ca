"""The check that every claim of optimality must pass: plain NumPy on the problem as the user gave it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.problem.scaling import Scaling, StageScale, equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import MATRIX_FIELDS, Field
from sspar.problem.two_stage import TwoStageProblem

# The check measures each row and column against its own terms, which is stricter than the norms of the scaled
# problem that methods work to. It allows this multiple of the tolerance.
CHECK_MARGIN = 100.0

# A bound this many times farther away than the value is large cannot back a multiplier: rounding error in the
# multiplier, times the distance, would swamp the gap. Ignoring a bound only relaxes the problem, so it is safe.
FAR = 1e4

# A scenario's residuals are relative to its weight. This share of the mean probability is the least weight, since
# a scenario of probability zero still has constraints, and so multipliers.
LEAST_WEIGHT = 1e-2

# A residual is relative to a unit plus its own terms. The unit is one, unless the user's units make all the numbers of
# that row or column so small that anything would pass: it is at most this many units of the equilibrated problem.
LARGEST_UNIT = 16.0

# A point whose integer columns are this close to whole numbers must be feasible with those numbers too.
_NEARLY_WHOLE = 1e-3
_ROUNDING = float(np.finfo(np.float64).eps)


def scenario_weights(probabilities: Floats, count: int) -> Floats:
    return np.maximum(probabilities, LEAST_WEIGHT / count)


@dataclass(frozen=True)
class Assessment:
    """How good a point is, for the problem as a minimization.

    `primal` is the largest violation of a row or bound and `dual` the largest part of a multiplier that no bound
    backs, each relative to a unit plus the size of the terms in its own row or column. `bound` is the dual objective.
    `doubt` is how much of the two objectives those residuals and rounding could account for.
    """

    objective: float
    bound: float
    primal: float
    dual: float
    integrality: float
    scenario_costs: Floats
    doubt: float = 0.0

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def error(self) -> float:
        """The worst measure of a continuous solution; NaN if any is. A basis has no gap, however infeasible it is."""
        return float(np.max([self.primal, self.dual, self.gap, self.doubt / max(abs(self.objective), 1.0)]))


def relative_gap(objective: float, bound: float) -> float:
    return abs(objective - bound) / max(abs(objective), 1.0)


def assess(
    problem: TwoStageProblem,
    scenarios: ScenarioSet,
    solution: Solution,
    comm: Communicator,
    pool: ThreadPool | None = None,
    scaling: Scaling | None = None,
) -> Assessment:
    """Collective: recompute the objective, the dual bound and the residuals of `solution`.

    `scaling` is that of `equilibrate`, where the caller has it already.
    """
    x, count = solution.first_values, problem.scenarios.count
    scaling = scaling or equilibrate(problem.first, scenarios, count, comm)
    weights = scenario_weights(scenarios.probabilities, count)
    second = _Stage.of(scenarios, scaling.second, scaling.cost)
    costs = np.empty(len(scenarios))
    slices = list(scenarios.slices())

    def task(_thread: int, start: int, stop: int) -> tuple[Floats, Floats, Floats]:
        sums, worst, pull = np.zeros(2), np.zeros(3), np.zeros((2, len(x)))
        for at in slices[start:stop]:
            part, y, duals = scenarios.part(at.start, at.stop), solution.second_values[at], solution.second_duals[at]
            costs[at], part_sums, residuals = second.assess(part, x, y, duals, weights[at], _NOTHING)
            sums += part_sums
            worst = np.maximum(worst, [*residuals.max(axis=1), _fractionality(y[:, problem.second.integer])])
            pull += np.sum(second.technology.transposed_times(part, duals), axis=1)
        return sums, worst, pull

    sums, worsts, pulls = zip(*(pool.split(len(slices), task) if pool else [task(0, 0, len(slices))]), strict=True)
    worst, pull = np.max(worsts, axis=0), np.sum(pulls, axis=0)
    expected = comm.sum(np.append(scenarios.probabilities @ costs, sum(sums)))
    comm.sum(pull)

    first = ScenarioSet.of(problem.first)
    first_cost, first_sums, residuals = _Stage.of(first, scaling.first, scaling.cost).assess(
        first, x[:0], x[None], solution.first_duals[None], np.ones(1), _Terms(*pull)
    )
    worst = np.maximum(worst, [*residuals[:, 0], _fractionality(x[problem.first.integer])])
    primal, dual, integrality = comm.max(np.nan_to_num(worst, nan=np.inf)).tolist()
    objective, dual_objective, doubt = comm.broadcast_array(expected + np.append(first_cost, first_sums)).tolist()
    if 0 < integrality <= _NEARLY_WHOLE:
        # A column at 1e-7 passes for zero, and yet opens a row in which its entry is 1e7.
        x, y = (
            np.where(stage.integer, np.round(values), values)
            for stage, values in ((problem.first, x), (problem.second, solution.second_values))
        )
        whole = replace(solution, first_values=x, second_values=y)
        primal = max(primal, assess(problem, scenarios, whole, comm, pool, scaling).primal)
    return Assessment(objective, dual_objective, primal, dual, integrality, costs, doubt)


def strict_residuals(
    scenarios: ScenarioSet, x: Floats, y: Floats, duals: Floats, scale: StageScale, cost: float
) -> Floats:
    """A row each of the scenarios' primal and dual residuals, with nothing to hide behind.

    A scenario weighs its probability, however small. Terms that cancel are no excuse, and their rounding counts.
    """
    stage, residuals = _Stage.of(scenarios, scale, cost, strict=True), [np.empty((2, 0))]
    weights = np.where(scenarios.probabilities > 0, np.maximum(scenarios.probabilities, 1e-100), 1.0)
    for at in scenarios.slices():
        part = scenarios.part(at.start, at.stop)
        residuals.append(stage.assess(part, x, y[at], duals[at], weights[at], _NOTHING)[2])
    return np.hstack(residuals)


class _Terms(NamedTuple):
    """Sums of terms, and the sums of their magnitudes."""

    total: Floats
    size: Floats


_NOTHING = _Terms(np.zeros(1), np.zeros(1))


class _Operator:
    """Multiplies each scenario's vector by that scenario's version of one matrix."""

    def __init__(self, scenarios: ScenarioSet, field: Field) -> None:
        self._field, matrix = field, getattr(scenarios.core, field)
        positions = scenarios.changes_of(field).positions
        self._rows, self._columns = (index[positions] for index in scenarios.core.coordinates(field))
        self._into_rows = self._into_columns = None
        if count := len(positions):
            self._into_rows, self._into_columns = (
                sparse.csc_array((np.ones(count), index, np.arange(count + 1)), shape=(length, count))
                for index, length in zip((self._rows, self._columns), matrix.shape, strict=True)
            )
            matrix = matrix.copy()
            matrix.data[positions] = 0.0
        self._shared = (matrix, abs(matrix) if matrix.nnz else matrix)

    @cached_property
    def _transposed(self) -> tuple:
        return tuple(matrix.T for matrix in self._shared)

    def times(self, part: ScenarioSet, vectors: Floats) -> _Terms:
        return self._apply(part, vectors, self._shared, self._columns, self._into_rows)

    def transposed_times(self, part: ScenarioSet, vectors: Floats) -> _Terms:
        return self._apply(part, vectors, self._transposed, self._rows, self._into_columns)

    def _apply(
        self, part: ScenarioSet, vectors: Floats, shared: tuple, sources: np.ndarray, into: sparse.csc_array | None
    ) -> _Terms:
        by_entry = np.ascontiguousarray(vectors.T)
        total, size = shared[0] @ by_entry, shared[1] @ np.abs(by_entry)
        if into is not None:
            terms = part.changes[self._field].values.T * by_entry[sources]
            total, size = total + into @ terms, size + into @ np.abs(terms)
        return _Terms(total.T, size.T)


class _Units(NamedTuple):
    """What counts as one in the values of some rows or columns, and in their multipliers."""

    value: Floats
    multiplier: Floats
    strict: bool

    @classmethod
    def of(cls, natural: Floats, cost: float, strict: bool) -> "_Units":
        if strict:
            return cls(natural, 1 / (cost * natural), strict)
        return cls(np.minimum(LARGEST_UNIT * natural, 1.0), np.minimum(LARGEST_UNIT / (cost * natural), 1.0), strict)


class _Stage(NamedTuple):
    matrix: _Operator
    technology: _Operator
    quadratic: _Operator
    column_units: _Units
    row_units: _Units

    @classmethod
    def of(cls, scenarios: ScenarioSet, scale: StageScale, cost: float, strict: bool = False) -> "_Stage":
        matrix, technology, quadratic = (_Operator(scenarios, field) for field in MATRIX_FIELDS)
        columns, rows = (_Units.of(natural, cost, strict) for natural in (scale.columns, 1 / scale.rows))
        return cls(matrix, technology, quadratic, columns, rows)

    def assess(
        self, part: ScenarioSet, x: Floats, y: Floats, duals: Floats, weights: Floats, pull: _Terms
    ) -> tuple[Floats, Floats, Floats]:
        """Each scenario's cost; their share of the dual objective and of the doubt; a row each of their two residuals.

        `x` are the earlier stage's values; `pull` is what the later stage's duals take off the costs.
        """
        cost, offset = part.values("cost"), part.values("offset")[:, 0]
        share = (part.probabilities / weights)[:, None]
        duals = duals / weights[:, None]
        rows, linked = self.matrix.times(part, y), self.technology.times(part, np.broadcast_to(x, (len(part), len(x))))
        prices = self.matrix.transposed_times(part, duals)
        gradient, gradient_size, curvature = cost, np.abs(cost), np.zeros(len(part))
        if part.core.quadratic.nnz:
            slope = self.quadratic.times(part, y)
            gradient, gradient_size = gradient + slope.total, gradient_size + slope.size
            curvature = 0.5 * _dots(y, slope.total)

        reduced = _Terms(share * gradient - prices.total - pull.total, share * gradient_size + prices.size + pull.size)
        activity = _Terms(rows.total + linked.total, rows.size + linked.size)
        on_columns, column_residuals = _against_bounds(
            _Terms(y, np.abs(y)), reduced, part.values("lower"), part.values("upper"), self.column_units
        )
        on_rows, row_residuals = _against_bounds(
            activity, _Terms(duals, np.abs(duals)), part.values("row_lower"), part.values("row_upper"), self.row_units
        )
        sums = (on_columns + on_rows) @ weights + [part.probabilities @ (offset - curvature), 0.0]
        return offset + _dots(cost, y) + curvature, sums, np.maximum(column_residuals, row_residuals)


def _against_bounds(
    values: _Terms, multipliers: _Terms, lower: Floats, upper: Floats, units: _Units
) -> tuple[Floats, Floats]:
    """By scenario: the sum of multiplier times bound and the doubt, and the largest primal and dual violation.

    The doubt prices each violation at all the terms of its multiplier: they cancel only as long as the basis holds.
    """
    scale = units.value + values.size
    violation = np.maximum(np.maximum(lower - values.total, values.total - upper), 0.0)
    backing = np.where(multipliers.total > 0, lower, upper)
    backed = np.abs(backing) <= FAR * scale
    unbacked = np.abs(multipliers.total) * ~backed
    support = _dots(multipliers.total, np.where(backed, backing, 0.0))
    doubt = _dots(violation + _ROUNDING * values.size, multipliers.size) + _dots(unbacked, np.abs(values.total))
    if units.strict:
        residuals = (
            (violation + _ROUNDING * values.size) / (units.value + np.abs(values.total)),
            (unbacked + _ROUNDING * multipliers.size) / (units.multiplier + np.abs(multipliers.total)),
        )
    else:
        residuals = violation / scale, unbacked / (units.multiplier + multipliers.size)
    return np.array([support, doubt]), np.array([residual.max(axis=1, initial=0.0) for residual in residuals])


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)


def _fractionality(values: Floats) -> float:
    return float(np.abs(values - np.round(values)).max(initial=0.0))
