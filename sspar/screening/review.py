"""Hold a solution of a restricted problem against the whole one."""

from dataclasses import dataclass, replace

import numpy as np

from sspar.arrays import Floats
from sspar.problem.check import scenario_weights
from sspar.problem.loaded import LoadedProblem
from sspar.problem.products import Operator
from sspar.problem.solution import Solution
from sspar.screening.decision import DecisionPricing, PricedDecision, differs
from sspar.screening.restriction import Restriction
from sspar.screening.structure import NO_CHAIN, Screenable
from sspar.screening.working_set import WorkingSet


@dataclass(frozen=True)
class ReviewedPoint:
    """`solution` is a point of the whole problem, from a solve over the working set `chosen`.

    The measures are those of the worst scenario, and are positive where something is wrong. For ramp `rows` and `flows`
    they say how far each lies beyond a bound, and for `columns` by what share each one's price exceeds its cost.
    `pull` is what the scenarios' duals take off the first stage's costs.
    """

    chosen: WorkingSet
    solution: Solution
    rows: Floats
    flows: Floats
    columns: Floats
    pull: Floats
    priced: PricedDecision | None

    @classmethod
    def of(
        cls,
        problem: LoadedProblem,
        structure: Screenable,
        pricing: DecisionPricing,
        restriction: Restriction,
        point: Solution,
    ) -> "ReviewedPoint":
        """Collective. `point` is one of the restricted problem."""
        solution, flows = restriction.with_flows(problem, point)
        scenarios, comm, x = problem.local, problem.comm, solution.first_values
        network, shedding, ramps = structure.network, structure.shedding, structure.chain != NO_CHAIN
        values, duals = solution.second_values, solution.second_duals
        rows, columns = np.full(problem.second.rows, -np.inf), np.full(problem.second.columns, -np.inf)
        bounds = scenarios.core.row_lower[ramps], scenarios.core.row_upper[ramps]
        rows[ramps] = _excess(values @ structure.ramps.T, *bounds)
        prices = duals @ structure.shedding_entries / scenarios.core.cost[shedding] - scenarios.probabilities[:, None]
        weights = scenario_weights(scenarios.probabilities, problem.count)
        columns[shedding] = (prices / weights[:, None]).max(axis=0, initial=-np.inf)
        if "technology" in scenarios.changes:
            pull = Operator(scenarios, "technology").transposed_times(scenarios, duals).total.sum(axis=0)
        else:
            pull = duals.sum(axis=0) @ scenarios.core.technology
        rows, overloads, columns = map(comm.max, (rows, _excess(flows, network.lower, network.upper), columns))
        priced = pricing.price(problem.first, x, comm.sum(pull))
        solution = replace(solution, first_duals=priced.duals) if priced else solution
        return cls(restriction.chosen, solution, rows, overloads, columns, pull, priced)

    @property
    def violation(self) -> float:
        """Of the bounds that the working set leaves out."""
        return float(max(self.rows[~self.chosen.rows].max(initial=0), self.flows[~self.chosen.flows].max(initial=0)))

    @property
    def leak(self) -> float:
        """How far the flows of the working set have paid to leave their bounds."""
        return float(self.flows[self.chosen.flows].max(initial=0.0))

    @property
    def undercut(self) -> float:
        """Of the columns that the working set leaves out."""
        return float(self.columns[~self.chosen.columns].max(initial=0.0))

    @property
    def frees_columns(self) -> bool:
        """Whether pricing moves a first-stage column that the working set holds."""
        return self.priced is None or bool(
            (differs(self.priced.best, self.solution.first_values) & ~self.chosen.free).any()
        )

    @property
    def gain(self) -> float:
        """The most that the best decision could cost less, at these prices."""
        return self.priced.gain if self.priced else np.inf


def _excess(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """The farthest that each goes beyond a bound: as a share of half its range, or else of that bound or of one."""
    half, nearest = (upper - lower) / 2, np.minimum(np.abs(lower), np.abs(upper))
    scale = np.where((half > 0) & (half < np.inf), half, np.where(nearest < np.inf, np.maximum(nearest, 1.0), 1.0))
    return (np.maximum(lower - values, values - upper) / scale).max(axis=0, initial=-np.inf)
