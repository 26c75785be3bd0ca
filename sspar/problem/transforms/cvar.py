"""Mean-CVaR as a transformation, whose result is an ordinary two-stage problem.

A constant passes through both the mean and CVaR, so the first stage's cost stays where it is and only the scenarios'
costs Q enter Rockafellar and Uryasev's formula:

    (1 − weight) E[Q] + weight · min over t of (t + E[max(Q − t, 0)] / (1 − alpha)).

The threshold t, in a unit of its own, becomes the last column of the first stage. Each scenario gains a last column
u ≥ 0 for its excess, and a last row Q − t − u ≤ 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.problem.scenarios import Changes, ScenarioSet, ScenarioSource
from sspar.problem.stage import Stage
from sspar.problem.two_stage import Risk, TwoStageProblem

# Probabilities that sum to 1 − alpha on paper may miss it by this much in floating point.
_ROUNDING = 1e-12


def with_cvar(problem: TwoStageProblem, alpha: float = 0.95, weight: float = 0.5) -> TwoStageProblem:
    """The problem whose objective is (1 − weight) × mean + weight × CVaR of the total cost.

    CVaR is the mean over the worst 1 − alpha of the probability: the highest costs, or the lowest profits.
    """
    if not isinstance(alpha, Real) or not 0 <= float(alpha) < 1:
        raise InputError(f"alpha must be at least 0 and below 1, not {alpha!r}")
    if not isinstance(weight, Real) or not 0 <= float(weight) <= 1:
        raise InputError(f"weight must be from 0 to 1, not {weight!r}")
    if problem.risk:
        raise InputError("the problem has a risk measure already")
    risk = Risk(float(alpha), float(weight), problem)
    if risk.is_neutral:
        return replace(problem, risk=risk)
    source = _AverseSource(problem.scenarios, risk.alpha, risk.weight, _threshold_unit(problem.second))
    second = source.transformed(ScenarioSet.of(problem.second)).core
    # Messages and exported files name the threshold, even among columns that have only numbers.
    named = problem.first.replace(column_names=problem.first_names)
    first = _with_column(named, "cvar_threshold", risk.weight * source.unit, -np.inf)
    return replace(problem, first=first, second=second, scenarios=source, tabulate=None, risk=risk)


def risk_figures(problem: TwoStageProblem, first_cost: float, costs: Floats, probabilities: Floats) -> dict[str, float]:
    """The `mean`, `var` and `cvar` of the total cost, and the `objective` that the risk measure makes of them.

    `costs` are the second-stage costs of all scenarios. Costs, given and returned, are in the problem's own sense.
    """
    assert problem.risk is not None
    sign, weight, tail = problem.sign, problem.risk.weight, 1 - problem.risk.alpha
    losses, probabilities = sign * costs[probabilities > 0], probabilities[probabilities > 0]
    worst_first = np.argsort(-losses)
    beyond = np.searchsorted(np.cumsum(probabilities[worst_first]), tail + _ROUNDING, side="right")
    threshold = losses[worst_first[min(int(beyond), len(losses) - 1)]]
    mean = probabilities @ losses
    cvar = threshold + probabilities @ np.maximum(losses - threshold, 0) / tail if problem.risk.alpha else mean
    figures = {"mean": mean, "var": threshold, "cvar": cvar, "objective": (1 - weight) * mean + weight * cvar}
    return {name: float(first_cost + sign * value) for name, value in figures.items()}


def _threshold_unit(second: Stage) -> float:
    """A power of two near the typical price, so that t is a quantity like the other columns.

    In money it would dwarf them, and set the size of the L-shaped method's trust region by itself.
    """
    prices = np.abs(second.cost[second.cost != 0])
    return float(2 ** np.round(np.log2(prices).mean())) if len(prices) else 1.0


@dataclass(frozen=True)
class _AverseSource:
    source: ScenarioSource
    alpha: float
    weight: float
    unit: float

    @property
    def count(self) -> int:
        return self.source.count

    def load(self, indices: range) -> ScenarioSet:
        return self.transformed(self.source.load(indices))

    def transformed(self, scenarios: ScenarioSet) -> ScenarioSet:
        core, costs, share = scenarios.core, scenarios.changes_of("cost"), 1 - self.weight
        if core.quadratic.count_nonzero() or scenarios.changes_of("quadratic").values.any():
            raise InputError(
                "CVaR needs linear second-stage costs, and these are quadratic: "
                "its rows would be quadratic constraints, which sspar does not solve"
            )
        priced = np.union1d(np.flatnonzero(core.cost), costs.positions)
        averse = self._core(core, priced)

        changes = dict(scenarios.changes)
        changes.pop("quadratic", None)
        if "cost" in changes:
            changes["cost"] = Changes(costs.positions, share * costs.values)
        if "cost" in changes or "matrix" in changes:
            # The new row's entry is the last of its column, so it moves the entries of all later columns on by one.
            positions, values = scenarios.changes_of("matrix")
            moved = positions + np.searchsorted(priced, core.coordinates("matrix")[1][positions])
            in_row = averse.matrix.indptr[costs.positions + 1].astype(np.int64) - 1
            changes["matrix"] = _joined(Changes(moved, values), Changes(in_row, costs.values))
        if "offset" in changes:
            positions, values = changes["offset"]
            changes["offset"] = Changes(positions, share * values)
            changes["row_upper"] = _joined(scenarios.changes_of("row_upper"), Changes(np.array([core.rows]), -values))
        return ScenarioSet(scenarios.indices, scenarios.probabilities, averse, changes)

    def _core(self, core: Stage, priced: Ints) -> Stage:
        """`priced` are the columns that have a cost in some scenario."""
        wider = _with_column(core, "cvar_excess", self.weight / (1 - self.alpha), 0.0)
        linked = core.technology.shape[1]
        return wider.replace(
            cost=np.append((1 - self.weight) * core.cost, wider.cost[-1]),
            offset=(1 - self.weight) * core.offset,
            quadratic=None,
            matrix=_with_row(core.matrix, np.append(priced, core.columns), np.append(core.cost[priced], -1.0)),
            technology=_with_row(core.technology, np.array([linked]), np.array([-self.unit])),
            row_lower=np.append(core.row_lower, -np.inf),
            row_upper=np.append(core.row_upper, -core.offset),
            row_names=_with_name(core.row_names, "cvar"),
        )


def _with_column(stage: Stage, name: str, cost: float, lower: float) -> Stage:
    """The stage with one more continuous column, which is in no row."""
    matrix, quadratic = stage.matrix.copy(), stage.quadratic.copy()
    matrix.resize(stage.rows, stage.columns + 1)
    quadratic.resize(stage.columns + 1, stage.columns + 1)
    return stage.replace(
        cost=np.append(stage.cost, cost),
        matrix=matrix,
        quadratic=quadratic,
        lower=np.append(stage.lower, lower),
        upper=np.append(stage.upper, np.inf),
        integer=np.append(stage.integer, False),
        column_names=_with_name(stage.column_names, name),
    )


def _with_row(matrix: sparse.csc_array, columns: Ints, values: Floats) -> sparse.coo_array:
    """The matrix with one more column, and one more row that has `values` at `columns`. Stored zeros are kept."""
    old, (height, width) = matrix.tocoo(), matrix.shape
    places = np.append(old.row, np.full(len(columns), height)), np.append(old.col, columns)
    return sparse.coo_array((np.append(old.data, values), places), shape=(height + 1, width + 1))


def _with_name(names: Sequence[str] | None, name: str) -> list[str] | None:
    if names is None:
        return None
    listed = list(names)
    while name in listed:
        name += "_"
    return [*listed, name]


def _joined(left: Changes, right: Changes) -> Changes:
    positions = np.append(left.positions, right.positions)
    order = np.argsort(positions)
    return Changes(positions[order], np.hstack([left.values, right.values]).take(order, axis=1))
