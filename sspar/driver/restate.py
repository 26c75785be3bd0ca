"""Solve a problem with a risk measure or a reduction, and give the result in the terms of the user's own model."""

import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from sspar.arrays import Floats
from sspar.driver.options import SolverOptions
from sspar.driver.result import Result
from sspar.errors import InputError
from sspar.methods.nested import Listener
from sspar.parallel.world import fail_together
from sspar.problem.programs import at_decision
from sspar.problem.scenarios import ScenarioSet, ScenarioSource
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage
from sspar.problem.transforms.cvar import risk_figures
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Context, Status

log = logging.getLogger(__name__)

Run = Callable[[TwoStageProblem, SolverOptions, Context], Result]

# Outside the tail, a scenario's cost counts with 1 − weight, and the error in it grows by the inverse. Below this
# share the recourse is solved again by itself; at zero, any recourse that stays under the threshold would pass.
LEAST_SHARE_OF_MEAN = 0.05


def run_restated(run: Run, problem: TwoStageProblem, options: SolverOptions, context: Context) -> Result:
    """Collective. Only the warm start and the basis keep the columns and rows that stand for the risk measure."""
    if context.warm_start:
        require_threshold(problem, context.warm_start.first_values)
    result = run(replace(problem, risk=None, reduction=None), options, context)
    if problem.reduction:
        result = replace(result, reduction=asdict(problem.reduction))
    if (risk := problem.risk) is None:
        return result
    if result.status is Status.UNBOUNDED and not risk.is_neutral:
        total = context.comm.sum(np.array([result.local_scenarios.probabilities.sum()]))[0]
        if total < 1 - risk.alpha:
            raise InputError(f"the probabilities sum to {total:.6g}, less than the 1 − alpha that CVaR averages over")
    if not risk.is_neutral:
        result = _without_additions(problem, result, context)
        if 1 - risk.weight < LEAST_SHARE_OF_MEAN and result.solution is not None:
            result = _with_best_recourse(run, risk.original, result, options, context)
    figures: dict[str, float | None] = dict.fromkeys(("mean", "var", "cvar"))
    if result.solution is not None and result.scenario_costs is not None:
        shares = context.comm.allgather(np.stack([result.scenario_costs, result.local_scenarios.probabilities]))
        first_cost = problem.sign * risk.original.first.cost_of(result.solution.first_values)
        found = risk_figures(problem, first_cost, *np.concatenate(shares, axis=1))
        figures = {name: found[name] for name in figures}
    return replace(
        result,
        risk={"measure": "cvar", "alpha": risk.alpha, "weight": risk.weight, **figures},
        seconds=context.comm.broadcast(perf_counter() - context.started),
    )


def require_threshold(problem: TwoStageProblem, first_values: Floats, path: Path | None = None) -> None:
    """Raise InputError if a warm start's `first_values` are those of `problem` without its risk measure."""
    if first_values.size == problem.neutral.first.columns < problem.first.columns:
        cause = "the warm start lacks CVaR's threshold: it must come from a problem with a risk measure too"
        raise InputError(cause, path)


def _without_additions(problem: TwoStageProblem, result: Result, context: Context) -> Result:
    """A scenario's duals are divided by the weight that the measure gives its cost, which leaves its own prices."""
    assert problem.risk is not None
    with context.timers.phase("setup.scenarios"), fail_together(context.comm):
        scenarios = problem.neutral.scenarios.load(result.local_scenarios.indices)
    if (whole := result.solution) is None:
        return replace(result, local_scenarios=scenarios)
    values, costs = np.ascontiguousarray(whole.second_values[:, :-1]), np.empty(len(scenarios))
    for at in scenarios.slices():
        part = scenarios.part(at.start, at.stop)
        costs[at] = part.values("offset")[:, 0] + np.einsum("ij,ij->i", part.values("cost"), values[at])
    weights = (1 - problem.risk.weight) * scenarios.probabilities - whole.second_duals[:, -1]
    factors = np.divide(scenarios.probabilities, weights, out=np.zeros(len(weights)), where=weights > 0)
    solution = Solution(
        whole.first_values[:-1], whole.first_duals, values, factors[:, None] * whole.second_duals[:, :-1]
    )
    return replace(
        result,
        first_stage=dict(zip(problem.neutral.first_names, solution.first_values.tolist(), strict=True)),
        solution=solution,
        local_scenarios=scenarios,
        scenario_costs=problem.sign * costs,
    )


def _with_best_recourse(
    run: Run, neutral: TwoStageProblem, result: Result, options: SolverOptions, context: Context
) -> Result:
    """Lowering a scenario's cost never raises the risk objective, so the point stays optimal."""
    assert result.solution is not None
    if result.status is Status.OPTIMAL:
        log.info("Solving each scenario's recourse for the decision, since CVaR alone leaves it open outside the tail")
        decision = result.solution.first_values
        source = _AtDecision(neutral.scenarios, decision)
        fixed = TwoStageProblem(Stage([]), neutral.second.replace(technology=None), source, maximize=neutral.maximize)
        plain = SolverOptions(
            # With the decision fixed, `integer` has nothing left to branch on.
            method="auto" if result.method == "integer" else result.method,
            tolerance=options.tolerance,
            time_limit=options.time_limit,
            mip_gap=options.mip_gap,
        )
        best = run(
            fixed,
            plain,
            Context(context.comm, context.pool, context.timers, Listener(context.monitor), context.started),
        )
        if best.status is Status.OPTIMAL and best.solution is not None:
            solution = replace(best.solution, first_values=decision, first_duals=result.solution.first_duals)
            return replace(result, solution=solution, scenario_costs=best.scenario_costs)
    note = (
        "The recourse outside CVaR's tail is not proven the best: those scenarios' costs and the mean may be too poor."
    )
    return replace(result, notes=(*result.notes, note))


@dataclass(frozen=True)
class _AtDecision:
    source: ScenarioSource
    decision: Floats

    @property
    def count(self) -> int:
        return self.source.count

    def load(self, indices: range) -> ScenarioSet:
        return at_decision(self.source.load(indices), self.decision).scenarios
