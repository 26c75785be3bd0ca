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

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.parallel.communicator import Communicator
from sspar.problem.editing import behind, stacked, with_columns
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import Changes, MappedSource, ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Field, Stage
from sspar.problem.transforms.chain import Transform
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
    transform = MeanCvar.of(risk)
    links = problem.scenarios.load(range(0)).links if problem.has_links else None
    stages = transform.apply(
        LoadedProblem.of(problem, Communicator(), replace(ScenarioSet.of(problem.second), links=links))
    )
    source = MappedSource(problem.scenarios, transform.of_scenarios)
    return replace(problem, first=stages.first, second=stages.second, scenarios=source, tabulate=None, risk=risk)


def tail_of(losses: Floats, probabilities: Floats, alpha: float) -> tuple[float, float]:
    """The value at risk and the conditional value at risk."""
    losses, probabilities = losses[probabilities > 0], probabilities[probabilities > 0]
    worst_first = np.argsort(-losses)
    beyond = np.searchsorted(np.cumsum(probabilities[worst_first]), 1 - alpha + _ROUNDING, side="right")
    threshold = losses[worst_first[min(int(beyond), len(losses) - 1)]]
    return threshold, threshold + probabilities @ np.maximum(losses - threshold, 0) / (1 - alpha)


def risk_figures(problem: TwoStageProblem, first_cost: float, costs: Floats, probabilities: Floats) -> dict[str, float]:
    """The `mean`, `var` and `cvar` of the total cost, and the `objective` that the risk measure makes of them.

    `costs` are the second-stage costs of all scenarios. Costs, given and returned, are in the problem's own sense.
    """
    assert problem.risk is not None
    sign, weight = problem.sign, problem.risk.weight
    mean = float(probabilities[probabilities > 0] @ (sign * costs[probabilities > 0]))
    threshold, cvar = tail_of(sign * costs, probabilities, problem.risk.alpha)
    cvar = cvar if problem.risk.alpha else mean
    figures = {"mean": mean, "var": threshold, "cvar": cvar, "objective": (1 - weight) * mean + weight * cvar}
    return {name: float(first_cost + sign * value) for name, value in figures.items()}


@dataclass(frozen=True)
class MeanCvar(Transform):
    """The threshold is measured in `unit`."""

    alpha: float
    weight: float
    unit: float

    @classmethod
    def of(cls, risk: Risk) -> "MeanCvar":
        """The unit is a power of two near the typical price, so that t is a quantity like the other columns.

        In money it would dwarf them, and set the size of the L-shaped method's trust region by itself.
        """
        costs = risk.original.second.cost
        prices = np.abs(costs[costs != 0])
        return cls(risk.alpha, risk.weight, float(2 ** np.round(np.log2(prices).mean())) if len(prices) else 1.0)

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        # Messages and exported files name the threshold, even among columns that have only numbers.
        named = problem.first.replace(column_names=problem.first_names)
        name = _new_name("cvar_threshold", named.column_names)
        first = with_columns(named, [self.weight * self.unit], lower=-np.inf, names=name)
        return problem.with_stages(first, self.of_scenarios(problem.local))

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        """A scenario's duals are divided by the weight that the measure gives its cost, which leaves its own prices.

        Scenarios that are coupled have no prices of their own, and keep the duals of the risk objective.
        """
        probabilities, own = problem.local.probabilities, super().solution_back(problem, solution)
        if problem.couples_scenarios:
            return own
        weights = (1 - self.weight) * probabilities - solution.second_duals[:, -1]
        factors = np.divide(probabilities, weights, out=np.zeros(len(weights)), where=weights > 0)
        values = np.ascontiguousarray(own.second_values)
        return replace(own, second_values=values, second_duals=factors[:, None] * own.second_duals)

    def of_scenarios(self, scenarios: ScenarioSet) -> ScenarioSet:
        core = scenarios.core
        if core.quadratic.count_nonzero() or scenarios.changes_of("quadratic").values.any():
            raise InputError(
                "CVaR needs linear second-stage costs, and these are quadratic: "
                "its rows would be quadratic constraints, which sspar does not solve"
            )
        mean = scenarios.mapped(("cost", "offset"), lambda _, costs: (1 - self.weight) * costs)
        name = _new_name("cvar_excess", core.column_names)
        wider = with_columns(mean.core.replace(quadratic=None), [self.weight / (1 - self.alpha)], names=name)
        linked = behind(mean.with_core(wider, without=["quadratic"]), scenarios.first_columns + 1, may_link=True)
        return stacked(linked, self._excess_row(scenarios))

    def _excess_row(self, scenarios: ScenarioSet) -> ScenarioSet:
        """The row Q − t − u ≤ 0, with an entry for each column that has a cost in some scenario."""
        core, costs = scenarios.core, scenarios.changes_of("cost")
        priced = np.union1d(np.flatnonzero(core.cost), costs.positions)
        entries = np.append(core.cost[priced], -1.0), np.append(priced, core.columns), [0, len(priced) + 1]
        row = Stage(
            np.zeros(core.columns + 1),
            sparse.csr_array(entries, (1, core.columns + 1)),
            technology=np.append(np.zeros(core.technology.shape[1]), -self.unit)[None],
            row_upper=-core.offset,
            row_names=_new_name("cvar", core.row_names),
        )
        changes: dict[Field, Changes] = {}
        if "cost" in scenarios.changes:
            changes["matrix"] = Changes(np.searchsorted(priced, costs.positions), costs.values)
        if offsets := scenarios.changes.get("offset"):
            changes["row_upper"] = Changes(offsets.positions, -offsets.values)
        return replace(scenarios, core=row, changes=changes)


def _new_name(name: str, taken: Sequence[str] | None) -> list[str]:
    while name in (taken or ()):
        name += "_"
    return [name]
