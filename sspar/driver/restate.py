"""Solve a problem with a risk measure, a reduction or linking rows, and give the result in the user's own terms."""

import logging
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from sspar.arrays import Floats
from sspar.driver.options import SolverOptions
from sspar.driver.result import Result
from sspar.errors import InputError
from sspar.parallel.world import fail_together
from sspar.problem.loaded import LoadedProblem, load_valid
from sspar.problem.transforms.chain import Chain, cut_to_size
from sspar.problem.transforms.cvar import MeanCvar, risk_figures
from sspar.problem.transforms.fixing import FixDecision
from sspar.problem.transforms.linking import row_values
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import Control
from sspar.solving.interface import Context, Status

log = logging.getLogger(__name__)

Run = Callable[[TwoStageProblem, SolverOptions, Context], Result]

# Outside the tail, a scenario's cost counts with 1 − weight, and the error in it grows by the inverse. Below this
# share the recourse is solved again by itself; at zero, any recourse that stays under the threshold would pass.
LEAST_SHARE_OF_MEAN = 0.05
_SHARED_OPTIONS = {"tolerance", "mip_gap", "time_limit", "presolve"}


def run_restated(run: Run, problem: TwoStageProblem, options: SolverOptions, context: Context) -> Result:
    """Collective. Only the warm start and the basis keep the columns and rows that were added."""
    if context.warm_start:
        require_threshold(problem, context.warm_start.first_values)
    result = run(replace(problem, risk=None, reduction=None, linking_rows=None), options, context)
    if problem.reduction:
        result = replace(result, reduction=asdict(problem.reduction))
    if (risk := problem.risk) is None:
        return _without_linking_rows(problem, result, context)
    if result.status is Status.UNBOUNDED and not risk.is_neutral:
        total = context.comm.total(result.local_scenarios.probabilities.sum())
        if total < 1 - risk.alpha:
            raise InputError(f"the probabilities sum to {total:.6g}, less than the 1 − alpha that CVaR averages over")
    if not risk.is_neutral:
        neutral = _loaded_as(risk.original, result, context)
        result = _in_own_terms(neutral, MeanCvar.of(risk), result)
        if 1 - risk.weight < LEAST_SHARE_OF_MEAN and result.solution is not None:
            result = _with_best_recourse(run, neutral, result, options, context)
    result = _without_linking_rows(risk.original, result, context)
    figures: dict[str, float | None] = dict.fromkeys(("mean", "var", "cvar"))
    if result.solution is not None and result.scenario_costs is not None:
        shares = context.comm.allgather(np.stack([result.scenario_costs, result.local_scenarios.probabilities]))
        first_cost = problem.sign * problem.model.first.cost_of(result.solution.first_values)
        found = risk_figures(problem, first_cost, *np.concatenate(shares, axis=1))
        figures = {name: found[name] for name in figures}
    return replace(
        result,
        risk={"measure": "cvar", "alpha": risk.alpha, "weight": risk.weight, **figures},
        seconds=context.comm.broadcast(perf_counter() - context.started),
    )


def _loaded_as(problem: TwoStageProblem, result: Result, context: Context) -> LoadedProblem:
    with context.timers.phase("setup.scenarios"), fail_together(context.comm):
        return LoadedProblem.of(problem, context.comm, load_valid(problem, result.local_scenarios.indices))


def _without_linking_rows(problem: TwoStageProblem, result: Result, context: Context) -> Result:
    """The result in the model's own columns and rows, with the value and the dual of each linking row."""
    if (added := problem.linking_rows) is None:
        return result
    model = _loaded_as(added.original, result, context)
    if result.solution is None:
        return replace(result, local_scenarios=model.local)
    solution = cut_to_size(model, result.solution)
    values = row_values(added, solution, model.local, context.comm)
    duals = problem.sign * result.solution.first_duals[model.first.rows :]
    rows = {
        row.name: {"value": value, "dual": None if problem.integers else dual + 0.0}
        for row, value, dual in zip(added.rows, values.tolist(), duals.tolist(), strict=True)
    }
    first_stage = dict(zip(model.first_names, solution.first_values.tolist(), strict=True))
    return replace(result, first_stage=first_stage, solution=solution, local_scenarios=model.local, linking_rows=rows)


def require_threshold(problem: TwoStageProblem, first_values: Floats, path: Path | None = None) -> None:
    """Raise InputError if a warm start's `first_values` are those of `problem` without its risk measure."""
    if first_values.size == problem.neutral.first.columns < problem.first.columns:
        cause = "the warm start lacks CVaR's threshold: it must come from a problem with a risk measure too"
        raise InputError(cause, path)


def _in_own_terms(neutral: LoadedProblem, transform: MeanCvar, result: Result) -> Result:
    """The result for the problem without the columns and rows of its risk measure."""
    if result.solution is None:
        return replace(result, local_scenarios=neutral.local)
    solution, costs = transform.solution_back(neutral, result.solution), np.empty(len(neutral.local))
    for at, part in neutral.local.pieces():
        costs[at] = part.values("offset")[:, 0] + np.einsum("ij,ij->i", part.values("cost"), solution.second_values[at])
    return replace(
        result,
        first_stage=dict(zip(neutral.first_names, solution.first_values.tolist(), strict=True)),
        solution=solution,
        local_scenarios=neutral.local,
        scenario_costs=neutral.sign * costs,
    )


def _with_best_recourse(
    run: Run, neutral: LoadedProblem, result: Result, options: SolverOptions, context: Context
) -> Result:
    """Lowering a scenario's cost never raises the risk objective, so the point stays optimal."""
    assert result.solution is not None
    if result.status is Status.OPTIMAL and not neutral.couples_scenarios:
        log.info("Solving each scenario's recourse for the decision, since CVaR alone leaves it open outside the tail")
        fixed = Chain(replace(neutral, reduction=None), FixDecision(result.solution.first_values))
        # With the decision fixed, `integer` has nothing left to branch on.
        method = "auto" if result.method == "integer" else result.method
        plain = SolverOptions(method=method, **options.model_dump(include=_SHARED_OPTIONS))
        best = run(fixed.problem, plain, Control(options, context).inner_context())
        if best.status is Status.OPTIMAL and best.solution is not None:
            solution = replace(fixed.solution_back(best.solution), first_duals=result.solution.first_duals)
            return replace(result, solution=solution, scenario_costs=best.scenario_costs)
    note = (
        "The recourse outside CVaR's tail is not proven the best: those scenarios' costs and the mean may be too poor."
    )
    return replace(result, notes=(*result.notes, note))
