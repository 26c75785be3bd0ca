"""`method: lshaped`. This module imports no Numba, so that asking whether the method applies costs nothing."""

import logging

import numpy as np

from sspar.driver.options import SolverOptions
from sspar.methods.lshaped.settings import group_count, integer_refusal, linking_columns
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import STOPS
from sspar.solving.interface import Context, Outcome, Status

log = logging.getLogger(__name__)

# Python with NumPy, SciPy, Numba and HiGHS, as measured.
_INTERPRETER = 230e6
# Each group has about this many cuts in the master, beyond the few that each first-stage column takes.
_CUTS_PER_GROUP, _CUTS_PER_COLUMN = 10, 3
# An entry of a cut is held by the pool, and by columns and by rows in two instances of HiGHS.
_BYTES_PER_CUT_ENTRY = 100
# A thread's instance of HiGHS and its workspace.
_BYTES_PER_ROW, _BYTES_PER_ENTRY = 2500, 200
# Vectors of one number a scenario: probabilities, costs, shares, and the columns of scenarios.csv.
_SCALARS = 16


def refusal(problem: TwoStageProblem) -> str | None:
    if problem.is_quadratic:
        return "takes only linear costs, and the problem has quadratic ones: use method ipm"
    if integer_refusal(problem, np.arange(problem.first.columns)) is None:
        return None
    # A scenario may link columns that the second stage itself does not. The solve looks at all of them.
    return integer_refusal(problem, np.flatnonzero(linking_columns(problem.scenarios.load(range(1)).core)))


def estimate_memory(problem: TwoStageProblem, options: SolverOptions, ranks: int, threads: int) -> float:
    """Most of it is the duals behind the cuts, whose number is a guess: it depends on the course of the solve."""
    sample, groups = problem.scenarios.load(range(min(problem.scenarios.count, 2))), group_count(problem, options)
    core, own = sample.core, -(-problem.scenarios.count // ranks)
    linking = int(linking_columns(core).sum())
    cuts = _CUTS_PER_GROUP * groups + _CUTS_PER_COLUMN * linking
    varying = sum(len(changes.positions) for changes in sample.changes.values())
    # An integer problem keeps no duals, but the values of the best decision, of the latest, and of a copy of each.
    kept = 4 * core.columns if problem.integers else cuts / groups * core.rows
    numbers = 2 * varying + core.columns + 3 * core.rows + kept + _SCALARS
    return (
        _INTERPRETER
        + own * (8.0 * numbers + core.columns + core.rows)
        + _BYTES_PER_CUT_ENTRY * cuts * (linking + 5)
        + 16.0 * groups * problem.first.columns
        + threads * (_BYTES_PER_ROW * core.rows + _BYTES_PER_ENTRY * core.matrix.nnz)
    )


def solve(problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context) -> Outcome:
    with context.timers.phase("setup.import"):
        from sspar.methods.lshaped.review import Review
        from sspar.methods.lshaped.run import Run
        from sspar.subsolvers.batch.solver import SubproblemError

        if problem.integers:
            from sspar.methods.lshaped.integer.run import solve_integer

    if problem.integers:
        claim = solve_integer(problem, scenarios, options, context)
        return claim if claim.status in STOPS else Review(problem, scenarios, options, context).of_integer(claim)
    run = Run(problem, scenarios, options, context)
    try:
        claim = run.solve()
    except SubproblemError as error:
        log.warning("%s", error)
        outcome = Review(problem, scenarios, options, context).of_continuous(
            Outcome(Status.NUMERICAL_ERROR, run.iteration)
        )
        if outcome.status is Status.NUMERICAL_ERROR:
            raise
        return outcome
    del run
    return claim if claim.status in STOPS else Review(problem, scenarios, options, context).of_continuous(claim)
