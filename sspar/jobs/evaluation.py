"""The job that evaluates a given decision, and the files that it writes."""

import logging
from dataclasses import asdict
from time import perf_counter
from typing import Any

import numpy as np

from sspar.analysis.decision_file import read_decision
from sspar.analysis.evaluation import Evaluation, evaluate_decision
from sspar.analysis.work import Work
from sspar.driver.result import Result
from sspar.errors import InputError
from sspar.files import write_table, write_text
from sspar.jobs.job import Job, heard_signal
from sspar.jobs.outputs import scenario_table, summary
from sspar.jobs.session import Session
from sspar.jobs.store.run_directory import RunDirectory
from sspar.parallel.world import fail_together, on_first_rank
from sspar.problem.check import relative_gap
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.memory import peak_memory_mb

log = logging.getLogger(__name__)

MOST_VIOLATIONS_LISTED = 100


def evaluate_job(job: Job, session: Session, work: Work, problem: TwoStageProblem) -> dict[str, Any]:
    """Collective: evaluate and write the tables. Return the content of `result.json`."""
    assert job.decision is not None
    spec = job.spec
    comm, timers = work.comm, work.timers
    if getattr(spec.problem, "rolling_steps", 1) > 1:
        raise InputError("a rolling horizon has no single first stage to evaluate: set problem.rolling_steps=1")
    with fail_together(comm):
        problem.require_separate_scenarios("evaluating a decision")
    if spec.save.second_stage or spec.save.duals:
        log.warning("An evaluation keeps only the scenarios' costs, so the keys of `save` have no effect")
    with timers.phase("setup.decision"):
        x = on_first_rank(comm, read_decision, job.decision, problem.neutral)
    new_scenarios = spec.analysis.confidence.evaluation_scenarios if spec.analysis.confidence else None
    found = evaluate_decision(work, problem, x, new_scenarios, job.seed)
    with timers.phase("output.files"):
        on_first_rank(comm, session.commit)
        on_first_rank(comm, _write_tables, session.directory, problem, found)
    section = {
        "decision": str(job.decision),
        "first_stage_cost": found.first_stage_cost,
        "violation_count": len(found.violations),
        "violations": [asdict(violation) for violation in found.violations[:MOST_VIOLATIONS_LISTED]],
        "infeasible_scenarios": found.infeasible_scenarios,
        "infeasible_probability": found.infeasible_probability,
        "out_of_sample": asdict(found.out_of_sample) if found.out_of_sample else None,
    }
    content = summary(spec.name, problem.neutral, _as_result(found, problem, work), comm.gather(dict(timers.seconds)))
    signal = heard_signal(job.stop, comm) if found.status == "interrupted" else None
    return content | {"signal": signal, "evaluation": section}


def _write_tables(directory: RunDirectory, problem: TwoStageProblem, found: Evaluation) -> None:
    write_text(directory.iterations_file, "")
    write_table(directory.path / "first_stage.csv", {"name": found.first_stage, "value": found.first_stage.values()})
    if found.probabilities is None or found.scenario_costs is None:
        return
    losses = problem.sign * found.scenario_costs
    statuses = np.array(["optimal", "infeasible", "unbounded", "numerical_error"], dtype=object)
    status = statuses[np.select([losses == np.inf, losses == -np.inf, np.isnan(losses)], [1, 2, 3])]
    costs = np.where(np.isinf(losses), np.nan, found.scenario_costs)
    table = scenario_table(problem.neutral, found.probabilities, costs)
    write_table(directory.path / "scenarios.csv", {**table, "status": status})


def _as_result(found: Evaluation, problem: TwoStageProblem, work: Work) -> Result:
    """The evaluation in the terms of a solve, so that `result.json` has all its usual keys."""
    objective, bound = found.objective, found.bound
    risk, reduction = problem.risk, problem.neutral.reduction
    figures = found.risk or dict.fromkeys(("mean", "var", "cvar"))
    return Result(
        status=found.status,
        method="evaluate",
        iterations=0,
        scenarios=problem.scenarios.count,
        objective=objective,
        bound=bound,
        gap=None if objective is None or bound is None else relative_gap(objective, bound),
        first_stage=found.first_stage,
        residuals={"primal": None, "dual": None},
        ranks=work.comm.size,
        threads=work.pool.threads,
        seconds=perf_counter() - work.started,
        timers={},
        peak_memory_mb=max(work.comm.allgather(peak_memory_mb())),
        notes=(*problem.notes, *found.notes),
        solution=None,
        local_scenarios=ScenarioSet.of(problem.second).part(0, 0),
        scenario_costs=None,
        warm_start=None,
        risk={"measure": "cvar", "alpha": risk.alpha, "weight": risk.weight, **figures} if risk else None,
        reduction=asdict(reduction) if reduction else None,
    )
