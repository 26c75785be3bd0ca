"""The check that every claim of optimality must pass: plain NumPy on the problem as the user gave it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.parallel.pool import ThreadPool
from sspar.problem.loaded import LoadedProblem
from sspar.problem.products import Operators, Terms
from sspar.problem.scaling import StageScale
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Field

# The check measures each row and column against its own terms, which is stricter than the norms of the scaled
# problem that methods work to. It allows this multiple of the tolerance.
CHECK_MARGIN = 100.0

# Branch and bound works to this accuracy in rows and in integrality, whatever the tolerance.
INTEGER_TOLERANCE = 1e-5

# A bound this many times farther away than the value is large cannot back a multiplier: rounding error in the
# multiplier, times the distance, would swamp the gap. Ignoring a bound only relaxes the problem, so it is safe.
FAR = 1e4

# A scenario's residuals are relative to its weight. This share of the mean probability is the least weight, since
# a scenario of probability zero still has constraints, and so multipliers.
LEAST_WEIGHT = 1e-2

# A residual is relative to a unit plus its own terms. The unit is one, unless the user's units make all the numbers of
# that row or column so small that anything would pass: it is at most this many units of the equilibrated problem.
LARGEST_UNIT = 16.0

# A sum that is under this share of its terms may be zero, for all that solves in double precision can tell.
CANCELLED = 1e-13

# A small dual residual proves nothing if its column can travel far, so residuals are also charged at a horizon, in
# units of the equilibrated problem.
_HORIZON = 1e5
# Once they add up to this share of the smallest cost, they may be all that is left of it, and the horizon is far.
_SHARE_OF_COST = 1e-3
_FAR_HORIZON = 1e10
# Rounding keeps that charge from following a smaller tolerance than this.
LEAST_FAR_GAP = 1e-8
# Where the point is far out already, the horizon is this many times as far.
_FARTHER = 1e2
# Nor does a small violation prove much if mending it is expensive, whatever the multipliers in hand say. So violations
# are also charged at this price, in the same units.
_HIGH_PRICE = 1e3

# A point with an entry this large may hide a violation behind its size.
_FAR_POINT = 1e2
# It is suspect if the violation could be as large as this.
_HIDDEN = 1e-5

# A point whose integer columns are this close to integers must be feasible with those integers too.
_NEARLY_INTEGRAL = 1e-3
_ROUNDING = float(np.finfo(np.float64).eps)


def scenario_weights(probabilities: Floats, count: int) -> Floats:
    return np.maximum(probabilities, LEAST_WEIGHT / count)


@dataclass(frozen=True)
class Assessment:
    """How good a point is, for the problem as a minimization.

    `primal` is the largest violation of a row or bound and `dual` the largest part of a multiplier that no bound
    backs, each relative to a unit plus the size of the terms in its own row or column. `doubt` is how much of the
    objective the violations and rounding could account for.

    A multiplier that no bound backs is a slope along which the cost may fall. `bound` is the dual objective less the
    slopes' `worth` over `distances`, which say how far from zero each column and row of both stages has gone.
    `slopes` leaves out those that are rounding. `far_gap` is the gap that they would leave at the horizon, and
    `far_doubt` what the violations would cost at a high price.
    """

    objective: float
    bound: float
    primal: float
    dual: float
    integrality: float
    scenario_costs: Floats
    doubt: float
    worth: float
    slopes: Floats
    distances: Floats
    far_gap: float
    far_doubt: float

    def is_optimal(self, tolerance: float) -> bool:
        """For a continuous problem."""
        is_safe = max(self.far_gap, self.far_doubt) <= CHECK_MARGIN * max(tolerance, LEAST_FAR_GAP)
        return self.error <= CHECK_MARGIN * tolerance and is_safe

    def within(self, distances: Floats) -> "Assessment":
        """The same with a bound that also holds for feasible points within these distances."""
        farther = np.maximum(distances, self.distances)
        more = float(self.slopes @ (farther - self.distances))
        return replace(self, bound=self.bound - more, worth=self.worth + more, distances=farther)

    def is_integer_feasible(self, allowed: float = 0.0) -> bool:
        return max(self.primal, self.integrality) <= max(allowed, INTEGER_TOLERANCE)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def primal_error(self) -> float:
        """The worst measure of the violations alone."""
        return max(self.primal, self.doubt / max(abs(self.objective), 1.0), self.far_doubt)

    @property
    def error(self) -> float:
        """The worst measure of a continuous solution; NaN if any is. A basis has no gap, however infeasible it is."""
        doubt = (self.doubt + self.worth) / max(abs(self.objective), 1.0)
        return float(np.max([self.primal, self.dual, self.gap, doubt]))


def relative_gap(objective: float, bound: float) -> float:
    return abs(objective - bound) / max(abs(objective), 1.0)


def assess(problem: LoadedProblem, solution: Solution, pool: ThreadPool | None = None) -> Assessment:
    """Collective: recompute the objective, the dual bound and the residuals of `solution`."""
    scenarios, comm = problem.local, problem.comm
    x, scaling = solution.first_values, problem.scaling()
    weights = scenario_weights(scenarios.probabilities, problem.count)
    second = _StageCheck.of(scenarios, scaling.second, scaling.cost)
    costs = np.empty(len(scenarios))
    pieces = list(scenarios.pieces())

    def task(_thread: int, start: int, stop: int) -> tuple[Floats, Floats, Floats]:
        sums, maxima = np.zeros(_SUMS + second.width), np.zeros(_MAXIMA + second.width)
        pull = np.zeros((2, len(x)))
        for at, part in pieces[start:stop]:
            y, duals = solution.second_values[at], solution.second_duals[at]
            costs[at], found = second.assess(part, x, y, duals, weights[at], _NOTHING)
            sums += found.sums(float(part.probabilities @ costs[at]))
            maxima = np.maximum(maxima, found.maxima(y[:, problem.second.integer]))
            pull += second.operators.pull(part, duals)
        return sums, maxima, pull

    parts = pool.split(len(pieces), task) if pool else [task(0, 0, len(pieces))]
    own_sums, own_maxima, own_pulls = zip(*parts, strict=True)
    sums, maxima = comm.sum(np.sum(own_sums, axis=0)), comm.max(np.max(own_maxima, axis=0))
    pull = Terms(*comm.sum(np.sum(own_pulls, axis=0)))

    first = ScenarioSet.of(problem.first)
    first_check = _StageCheck.of(first, scaling.first, scaling.cost)
    first_cost, found = first_check.assess(first, x[:0], x[None], solution.first_duals[None], np.ones(1), pull)
    first_sums, first_maxima = found.sums(first_cost[0]), found.maxima(x[problem.first.integer])
    sums[:_SUMS] += first_sums[:_SUMS]
    maxima[:_MAXIMA] = np.maximum(maxima[:_MAXIMA], first_maxima[:_MAXIMA])
    # Every rank takes rank 0's figures, to the last digit.
    sums = comm.broadcast_array(np.append(sums, first_sums[_SUMS:]))
    maxima = comm.broadcast_array(np.append(maxima, first_maxima[_MAXIMA:]))
    objective, bound, doubt, worth, steepness, violation = sums[:_SUMS].tolist()
    primal, dual, integrality = maxima[:_MAXIMA].tolist()
    if 0 < integrality <= _NEARLY_INTEGRAL:
        # A column at 1e-7 passes for zero, and yet opens a row in which its entry is 1e7.
        x, y = (
            np.where(stage.integer, np.round(values), values)
            for stage, values in ((problem.first, x), (problem.second, solution.second_values))
        )
        primal = max(primal, assess(problem, replace(solution, first_values=x, second_values=y), pool).primal)
    size = max(abs(objective), 1.0)
    slopes, distances = sums[_SUMS:], maxima[_MAXIMA:]
    horizon = _horizon(problem, steepness, size)
    far_gap = max(steepness * horizon, _FARTHER * float(slopes @ distances)) / size
    far_doubt = violation * _HIGH_PRICE / (scaling.cost * size)
    return Assessment(
        objective, bound, primal, dual, integrality, costs, doubt, worth, slopes, distances, far_gap, far_doubt
    )


def primal_figures(problem: LoadedProblem, solution: Solution, pool: ThreadPool) -> tuple[float, float, Floats]:
    """Collective: the objective, the scenarios' largest relative violation, and the costs of this rank's."""
    scenarios, x = problem.local, solution.first_values
    operators, costs, pieces = Operators.of(scenarios), np.empty(len(scenarios)), list(scenarios.pieces())

    def task(_thread: int, start: int, stop: int) -> float:
        worst = 0.0
        for at, part in pieces[start:stop]:
            y = solution.second_values[at]
            costs[at] = part.values("offset")[:, 0] + _dots(part.values("cost"), y)
            if part.core.quadratic.nnz:
                costs[at] += 0.5 * _dots(y, operators.quadratic.times(part, y).total)
            sides: tuple[tuple[Terms, Field, Field], ...] = (
                (Terms.of(y), "lower", "upper"),
                (operators.activities(part, x, y), "row_lower", "row_upper"),
            )
            for (total, size), lower, upper in sides:
                violation = np.maximum(part.values(lower) - total, total - part.values(upper)) / (1 + size)
                worst = max(worst, float(np.nan_to_num(violation.max(initial=0.0), nan=np.inf)))
        return worst

    worst = problem.comm.largest(max(pool.split(len(pieces), task), default=0.0))
    return problem.first.cost_of(x) + problem.comm.total(scenarios.probabilities @ costs), worst, costs


def _horizon(problem: LoadedProblem, steepness: float, size: float) -> float:
    """Collective: the far horizon if residuals of this steepness could be all that is left of a cost that matters."""
    least, scaling = np.inf, problem.scaling()
    for part, scale in ((ScenarioSet.of(problem.first), scaling.first), (problem.local, scaling.second)):
        positions, values = part.changes_of("cost")
        for costs in (np.abs(part.core.cost) * scale.columns, np.abs(values) * scale.columns[positions]):
            least = min(least, costs.min(where=costs * _FAR_HORIZON > LEAST_FAR_GAP * size, initial=np.inf))
    return _FAR_HORIZON if problem.comm.any(steepness > _SHARE_OF_COST * least) else _HORIZON


def may_hide_violation(problem: LoadedProblem, point: Solution) -> bool:
    """Collective: the check holds a row to the size of its terms, and along a flat ray those can grow at will."""
    x, y = point.first_values, point.second_values
    scaling, worst = problem.scaling(), 0.0
    extremes = np.maximum(y.max(axis=0, initial=0.0), -y.min(axis=0, initial=0.0))
    if np.append(np.abs(x) / scaling.first.columns, extremes / scaling.second.columns).max(initial=0) > _FAR_POINT:
        first = ScenarioSet.of(problem.first)
        own = strict_residuals(first, x[:0], x[None], point.first_duals[None], scaling.first, scaling.cost)
        later = strict_residuals(problem.local, x, y, point.second_duals, scaling.second, scaling.cost)
        worst = np.append(own[0], later[0]).max()
    return problem.comm.any(worst > _HIDDEN)


def strict_residuals(
    scenarios: ScenarioSet, x: Floats, y: Floats, duals: Floats, scale: StageScale, cost: float
) -> Floats:
    """A row each of the scenarios' primal and dual residuals, with nothing to hide behind.

    A scenario weighs its probability, however small. Terms that cancel are no excuse, and their rounding counts.
    """
    stage, residuals = _StageCheck.of(scenarios, scale, cost, strict=True), [np.empty((2, 0))]
    weights = np.where(scenarios.probabilities > 0, np.maximum(scenarios.probabilities, 1e-100), 1.0)
    for at, part in scenarios.pieces():
        residuals.append(stage.assess(part, x, y[at], duals[at], weights[at], _NOTHING)[1].residuals)
    return np.hstack(residuals)


_NOTHING = Terms.of(np.zeros(1))
# How many of the figures in `_Findings.sums` and `_Findings.maxima` are single numbers.
_SUMS = 6
_MAXIMA = 3


class _Findings(NamedTuple):
    """Some scenarios' share of an `Assessment`. `residuals` has a row each of their primal and dual ones.

    `steepness` is the sum of the slopes over one scaled unit, and `violation` that of the violations in scaled units.
    """

    bound: float
    doubt: float
    worth: float
    steepness: float
    violation: float
    slopes: Floats
    distances: Floats
    residuals: Floats

    def joined(self, other: "_Findings", constant: float) -> "_Findings":
        return _Findings(
            self.bound + other.bound + constant,
            self.doubt + other.doubt,
            self.worth + other.worth,
            self.steepness + other.steepness,
            self.violation + other.violation,
            np.append(self.slopes, other.slopes),
            np.append(self.distances, other.distances),
            np.maximum(self.residuals, other.residuals),
        )

    def sums(self, objective: float) -> Floats:
        """What adds up over scenarios: `_SUMS` numbers, then the slopes."""
        return np.append([objective, self.bound, self.doubt, self.worth, self.steepness, self.violation], self.slopes)

    def maxima(self, integers: Floats) -> Floats:
        """What the worst scenario decides: `_MAXIMA` numbers, then the distances."""
        figures = np.append([*self.residuals.max(axis=1), _fractionality(integers)], self.distances)
        return np.nan_to_num(figures, nan=np.inf, posinf=np.inf)


class _CheckUnits(NamedTuple):
    """What counts as one in the values of some rows or columns and in their multipliers, and their scaled unit."""

    value: Floats
    multiplier: Floats
    natural: Floats
    strict: bool

    @classmethod
    def of(cls, natural: Floats, cost: float, strict: bool) -> "_CheckUnits":
        if strict:
            return cls(natural, 1 / (cost * natural), natural, strict)
        value, multiplier = np.minimum(LARGEST_UNIT * natural, 1.0), np.minimum(LARGEST_UNIT / (cost * natural), 1.0)
        return cls(value, multiplier, natural, strict)


class _StageCheck(NamedTuple):
    operators: Operators
    column_units: _CheckUnits
    row_units: _CheckUnits

    @classmethod
    def of(cls, scenarios: ScenarioSet, scale: StageScale, cost: float, strict: bool = False) -> "_StageCheck":
        columns, rows = (_CheckUnits.of(natural, cost, strict) for natural in (scale.columns, 1 / scale.rows))
        return cls(Operators.of(scenarios), columns, rows)

    @property
    def width(self) -> int:
        return len(self.column_units.value) + len(self.row_units.value)

    def assess(
        self, part: ScenarioSet, x: Floats, y: Floats, duals: Floats, weights: Floats, pull: Terms
    ) -> tuple[Floats, _Findings]:
        """Each scenario's cost, and what else they show.

        `x` are the earlier stage's values; `pull` is what the later stage's duals take off the costs.
        """
        cost, offset = part.values("cost"), part.values("offset")[:, 0]
        share = (part.probabilities / weights)[:, None]
        duals = duals / weights[:, None]
        prices = self.operators.matrix.transposed_times(part, duals)
        gradient, gradient_size = Terms.of(cost)
        curvature = np.zeros(len(part))
        if part.core.quadratic.nnz:
            slope = self.operators.quadratic.times(part, y)
            gradient, gradient_size = gradient + slope.total, gradient_size + slope.size
            curvature = 0.5 * _dots(y, slope.total)

        reduced = Terms(share * gradient - prices.total - pull.total, share * gradient_size + prices.size + pull.size)
        bounds = part.values("lower"), part.values("upper")
        on_columns = _against_bounds(Terms.of(y), reduced, *bounds, weights, self.column_units)
        activity, bounds = self.operators.activities(part, x, y), (part.values("row_lower"), part.values("row_upper"))
        on_rows = _against_bounds(activity, Terms.of(duals), *bounds, weights, self.row_units)
        constant = float(part.probabilities @ (offset - curvature))
        return offset + _dots(cost, y) + curvature, on_columns.joined(on_rows, constant)


def _against_bounds(
    values: Terms, multipliers: Terms, lower: Floats, upper: Floats, weights: Floats, units: _CheckUnits
) -> _Findings:
    """The doubt prices each violation at all the terms of its multiplier: they cancel only while the basis holds."""
    scale, distances = units.value + values.size, np.abs(values.total)
    violation = np.maximum(np.maximum(lower - values.total, values.total - upper), 0.0)
    backing = np.where(multipliers.total > 0, lower, upper)
    backed = np.abs(backing) <= FAR * scale
    unbacked = np.abs(multipliers.total) * ~backed
    if units.strict:
        residuals = (
            (violation + _ROUNDING * values.size) / (units.value + distances),
            (unbacked + _ROUNDING * multipliers.size) / (units.multiplier + np.abs(multipliers.total)),
        )
    else:
        residuals = violation / scale, unbacked / (units.multiplier + multipliers.size)
    # Rounding errors have random signs, so within a scenario their squares add up.
    rounding = _ROUNDING * values.size * multipliers.size
    support, worth = _dots(multipliers.total, np.where(backed, backing, 0.0)), _dots(unbacked, distances)
    slopes = weights @ np.maximum(unbacked - CANCELLED * multipliers.size, 0.0)
    return _Findings(
        bound=float(weights @ (support - worth)),
        doubt=float(weights @ (_dots(violation, multipliers.size) + np.sqrt(_dots(rounding, rounding)))),
        worth=float(weights @ worth),
        steepness=slopes @ units.natural,
        violation=float(weights @ np.maximum(violation - CANCELLED * scale, 0.0) @ (1 / units.natural)),
        slopes=slopes,
        distances=distances.max(axis=0, initial=0.0),
        residuals=np.array([residual.max(axis=1, initial=0.0) for residual in residuals]),
    )


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)


def _fractionality(values: Floats) -> float:
    return float(np.abs(values - np.round(values)).max(initial=0.0))
