"""A first trial point: a given decision, an earlier run's, or the optimum of a much smaller problem."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sspar.arrays import Floats
from sspar.driver.options import SolverOptions
from sspar.errors import InputError
from sspar.methods.lshaped.settings import SAMPLE_SIZE, crash_name
from sspar.parallel.world import fail_together
from sspar.problem.extensive_form import extensive_form
from sspar.problem.mean import mean_of, mean_scenario
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Context
from sspar.subsolvers.highs import Deadline, Halted, listen, new_highs, pass_model, run_serially

log = logging.getLogger(__name__)


def starting_point(
    problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context, deadline: Deadline
) -> Floats:
    """Collective. The point need not be feasible."""
    comm, point = context.comm, np.zeros(problem.first.columns)
    if options.start is not None:
        return _named(problem, options.start)
    if (decision := context.warm_decision(problem)) is not None:
        return np.array(decision, dtype=np.float64)
    crash = crash_name(problem, options)
    if crash == "none" or not len(point):
        return point
    means = comm.gather(mean_scenario(scenarios)) if crash == "mean" else []
    with fail_together(comm):
        if comm.rank == 0:
            parts = _sample(problem) if crash == "sample" else [ScenarioSet.of(mean_of(means))]
            with suppress(Halted):
                point[:] = _optimum(extensive_form(problem, parts), deadline)[: len(point)]
    return comm.broadcast_array(point)


def _optimum(program: Stage, deadline: Deadline) -> Floats:
    highs = new_highs({}, deadline)
    listen(highs)
    if pass_model(highs, program) and run_serially(highs) == "kOptimal":
        return np.array(highs.getSolution().col_value)
    log.info("The crash problem gave no optimum: starting from the feasible point nearest to zero")
    return np.zeros(program.columns)


def _named(problem: TwoStageProblem, values: dict[str, float]) -> Floats:
    known = set(problem.first_names)
    if unknown := [name for name in values if name not in known]:
        raise InputError(f"solver.start names {unknown[0]!r}, which is not a column of the first stage")
    return np.array([values.get(name, 0.0) for name in problem.first_names], dtype=np.float64)


def _sample(problem: TwoStageProblem) -> list[ScenarioSet]:
    """Scenarios spread evenly over the numbering, equally likely."""
    count = problem.scenarios.count
    size = min(SAMPLE_SIZE, count)
    chosen = ((2 * k + 1) * count // (2 * size) for k in range(size))
    return [replace(problem.scenarios.load(range(s, s + 1)), probabilities=np.full(1, 1 / size)) for s in chosen]
