"""The check that every claim of optimality must pass: plain NumPy on the problem as the user gave it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Field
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


def scenario_weights(probabilities: Floats, count: int) -> Floats:
    return np.maximum(probabilities, LEAST_WEIGHT / count)


@dataclass(frozen=True)
class Assessment:
    """How good a point is, for the problem as a minimization.

    `primal` is the largest violation of a row or bound and `dual` the largest part of a multiplier that no bound
    backs, each relative to one plus the size of the terms in its own row or column. `bound` is the dual objective.
    """

    objective: float
    bound: float
    primal: float
    dual: float
    integrality: float
    scenario_costs: Floats

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def error(self) -> float:
        """The worst of the three measures of a continuous solution; NaN if any is."""
        return float(np.max([self.primal, self.dual, self.gap]))


def relative_gap(objective: float, bound: float) -> float:
    return abs(objective - bound) / max(abs(objective), 1.0)


def assess(
    problem: TwoStageProblem,
    scenarios: ScenarioSet,
    solution: Solution,
    comm: Communicator,
    pool: ThreadPool | None = None,
) -> Assessment:
    """Collective: recompute the objective, the dual bound and the residuals of `solution`."""
    x = solution.first_values
    weights = scenario_weights(scenarios.probabilities, problem.scenarios.count)
    operators = _Operators.of(scenarios)
    costs = np.empty(len(scenarios))
    slices = list(scenarios.slices())

    def task(_thread: int, start: int, stop: int) -> tuple[float, Floats, Floats]:
        bound, worst, pull = 0.0, np.zeros(3), np.zeros((2, len(x)))
        for at in slices[start:stop]:
            part, y, duals = scenarios.part(at.start, at.stop), solution.second_values[at], solution.second_duals[at]
            linked = operators.technology.times(part, np.broadcast_to(x, (len(part), len(x))))
            costs[at], part_bound, residuals = _assess_stage(part, operators, y, duals, weights[at], linked, _NOTHING)
            bound += part_bound
            worst = np.maximum(worst, [*residuals, _fractionality(y[:, problem.second.integer])])
            pull += np.sum(operators.technology.transposed_times(part, duals), axis=1)
        return bound, worst, pull

    bounds, worsts, pulls = zip(*(pool.split(len(slices), task) if pool else [task(0, 0, len(slices))]), strict=True)
    worst, pull = np.max(worsts, axis=0), np.sum(pulls, axis=0)
    expected = comm.sum(np.array([scenarios.probabilities @ costs, sum(bounds)]))
    comm.sum(pull)

    first = ScenarioSet.of(problem.first)
    first_cost, first_bound, residuals = _assess_stage(
        first, _Operators.of(first), x[None], solution.first_duals[None], np.ones(1), _NOTHING, _Terms(*pull)
    )
    worst = np.maximum(worst, [*residuals, _fractionality(x[problem.first.integer])])
    primal, dual, integrality = comm.max(np.nan_to_num(worst, nan=np.inf)).tolist()
    objective, dual_objective = comm.broadcast_array(expected + np.array([first_cost[0], first_bound])).tolist()
    return Assessment(objective, dual_objective, primal, dual, integrality, costs)


class _Terms(NamedTuple):
    """Sums of terms, and the sums of their magnitudes."""

    total: Floats
    size: Floats


_NOTHING = _Terms(np.zeros(1), np.zeros(1))


class _Operator:
    """Multiplies each scenario's vector by that scenario's version of one matrix."""

    def __init__(self, scenarios: ScenarioSet, field: Field) -> None:
        self._field = field
        matrix = getattr(scenarios.core, field).copy()
        positions = scenarios.changes_of(field).positions
        self._rows, self._columns = (index[positions] for index in scenarios.core.coordinates(field))
        ones, order = np.ones(len(positions)), np.arange(len(positions))
        self._into_rows = sparse.csr_array((ones, (self._rows, order)), shape=(matrix.shape[0], len(order)))
        self._into_columns = sparse.csr_array((ones, (self._columns, order)), shape=(matrix.shape[1], len(order)))
        matrix.data[positions] = 0.0
        self._shared = (matrix, abs(matrix))
        self._transposed = (matrix.T, abs(matrix.T))

    def times(self, part: ScenarioSet, vectors: Floats) -> _Terms:
        return self._apply(part, vectors, self._shared, self._columns, self._into_rows)

    def transposed_times(self, part: ScenarioSet, vectors: Floats) -> _Terms:
        return self._apply(part, vectors, self._transposed, self._rows, self._into_columns)

    def _apply(
        self, part: ScenarioSet, vectors: Floats, shared: tuple, sources: np.ndarray, into: sparse.csr_array
    ) -> _Terms:
        by_entry = np.ascontiguousarray(vectors.T)
        total, size = shared[0] @ by_entry, shared[1] @ np.abs(by_entry)
        if len(sources):
            terms = part.changes[self._field].values.T * by_entry[sources]
            total, size = total + into @ terms, size + into @ np.abs(terms)
        return _Terms(total.T, size.T)


class _Operators(NamedTuple):
    matrix: _Operator
    technology: _Operator
    quadratic: _Operator

    @classmethod
    def of(cls, scenarios: ScenarioSet) -> "_Operators":
        return cls(*(_Operator(scenarios, field) for field in ("matrix", "technology", "quadratic")))


def _assess_stage(
    part: ScenarioSet, operators: _Operators, y: Floats, duals: Floats, weights: Floats, linked: _Terms, pull: _Terms
) -> tuple[Floats, float, Floats]:
    """Each scenario's cost, their share of the dual objective, and their primal and dual residual.

    `linked` is what the earlier stage adds to the rows; `pull` is what the later stage's duals take off the costs.
    """
    cost, offset = part.values("cost"), part.values("offset")[:, 0]
    share = (part.probabilities / weights)[:, None]
    duals = duals / weights[:, None]
    rows = operators.matrix.times(part, y)
    prices = operators.matrix.transposed_times(part, duals)
    gradient, gradient_size, curvature = cost, np.abs(cost), np.zeros(len(part))
    if part.core.quadratic.nnz:
        slope = operators.quadratic.times(part, y)
        gradient, gradient_size = gradient + slope.total, gradient_size + slope.size
        curvature = 0.5 * np.einsum("ij,ij->i", y, slope.total)

    reduced = _Terms(share * gradient - prices.total - pull.total, share * gradient_size + prices.size + pull.size)
    activity = _Terms(rows.total + linked.total, rows.size + linked.size)
    on_columns, column_residuals = _against_bounds(
        _Terms(y, np.abs(y)), reduced, part.values("lower"), part.values("upper")
    )
    on_rows, row_residuals = _against_bounds(
        activity, _Terms(duals, np.abs(duals)), part.values("row_lower"), part.values("row_upper")
    )
    bound = weights @ (on_columns + on_rows) + part.probabilities @ (offset - curvature)
    costs = offset + np.einsum("ij,ij->i", cost, y) + curvature
    return costs, float(bound), np.maximum(column_residuals, row_residuals)


def _against_bounds(values: _Terms, multipliers: _Terms, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Each scenario's sum of multiplier times bound, and the largest relative primal and dual violation."""
    scale = 1.0 + values.size
    violation = np.maximum(lower - values.total, values.total - upper) / scale
    backing = np.where(multipliers.total > 0, lower, upper)
    backed = np.abs(backing) <= FAR * scale
    unbacked = np.abs(multipliers.total) / (1.0 + multipliers.size) * ~backed
    support = np.einsum("ij,ij->i", multipliers.total, np.where(backed, backing, 0.0))
    return support, np.array([violation.max(initial=0.0), unbacked.max(initial=0.0)])


def _fractionality(values: Floats) -> float:
    return float(np.abs(values - np.round(values)).max(initial=0.0))
