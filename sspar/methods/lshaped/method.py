"""`method: lshaped`. This module imports no Numba, so that asking whether the method applies costs nothing."""

import logging

import numpy as np

from sspar.arrays import Ints
from sspar.errors import InputError, SubsolverError
from sspar.methods.lshaped.options import LShapedOptions
from sspar.mip.tolerances import binary_columns
from sspar.problem.loaded import LoadedProblem
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import STOPS
from sspar.solving.interface import Context, Failure, Outcome, Status
from sspar.solving.memory import HIGHS, INTERPRETER, KERNELS, RankShare, links_refusal

log = logging.getLogger(__name__)

# Each group has about this many cuts in the master, beyond the few that each first-stage column takes.
_CUTS_PER_GROUP = 10
_CUTS_PER_COLUMN = 3
# An iteration adds one cut to a group, so a few groups do not reach that number within the usual iterations.
_MOST_CUTS_PER_GROUP = 50
# An entry of a cut is held by the pool, and by columns and by rows in two instances of HiGHS.
_BYTES_PER_CUT_ENTRY = 100
# A thread's instance of HiGHS and its workspace.
_BYTES_PER_ROW = 2500
_BYTES_PER_ENTRY = 200
# Vectors of one number a scenario: probabilities, costs, shares, and the columns of scenarios.csv.
_SCALARS = 16


def refusal(problem: TwoStageProblem) -> str | None:
    if problem.is_quadratic:
        return "takes only linear costs, and the problem has quadratic ones: use method ipm"
    if problem.integers and (refused := links_refusal(problem)):
        return refused
    if integer_refusal(problem, np.arange(problem.first.columns)) is None:
        return None
    # A scenario may link columns that the second stage itself does not. The solve looks at all of them.
    return integer_refusal(problem, np.flatnonzero(RankShare.of(problem).sample.linking_columns()))


def integer_refusal(problem: TwoStageProblem, linking: Ints) -> str | None:
    """An integer cut singles out one corner of the unit cube, so integer recourse needs binary `linking` columns."""
    first = problem.first
    others = linking[~(binary_columns(first) | (first.lower == first.upper))[linking]]
    if not len(others) or not problem.second.integer.any():
        return None
    more = f" and {len(others) - 1:,} more are" if len(others) > 1 else " is"
    return (
        "takes integer recourse only if the first-stage columns in the scenarios' rows are binary, "
        f"and {problem.first_names[others[0]]}{more} not: "
        "use method extensive, or set problem.relax_integers to solve the relaxation"
    )


def estimate_memory(problem: TwoStageProblem, options: LShapedOptions, ranks: int, threads: int) -> float:
    """Most of it is the duals behind the cuts, whose number is a guess: it depends on the course of the solve."""
    share, groups = RankShare.of(problem, ranks), options.groups_for(problem)
    core, linking = share.sample.core, int(share.sample.linking_columns().sum())
    cuts = _CUTS_PER_GROUP * groups + min(_CUTS_PER_COLUMN * linking, _MOST_CUTS_PER_GROUP * groups)
    # An integer problem keeps no duals, but the values of the best decision, of the latest, and of a copy of each.
    kept = 4 * core.columns if problem.integers else cuts / groups * core.rows
    numbers = 2 * share.varying + core.columns + 3 * core.rows + kept + _SCALARS
    return (
        (INTERPRETER + KERNELS + HIGHS)
        + share.scenarios * (8.0 * numbers + core.columns + core.rows)
        + _BYTES_PER_CUT_ENTRY * cuts * (linking + 5)
        + 16.0 * groups * (linking if problem.has_links else problem.first.columns)
        + _BYTES_PER_ROW * problem.first.rows
        + threads * (_BYTES_PER_ROW * core.rows + _BYTES_PER_ENTRY * core.matrix.nnz)
    )


def solve(problem: LoadedProblem, options: LShapedOptions, context: Context) -> Outcome:
    with context.timers.phase("setup.import"):
        from sspar.methods.lshaped.review import Review
        from sspar.methods.lshaped.run import LShapedRun

        if problem.integers:
            from sspar.methods.lshaped.integer.run import solve_integer

    problem = problem.widened() if problem.integers else problem
    review = Review(problem, options, context)
    if problem.integers:
        linking = problem.linking_columns()
        if refused := integer_refusal(problem, linking):
            raise InputError(f"method lshaped {refused}")
        claim = solve_integer(problem, linking, options, context)
        return claim if claim.status in STOPS else review.of_integer(claim)
    run = LShapedRun(problem, options, context)
    try:
        claim = run.solve()
    except SubsolverError as error:
        log.warning("%s", error)
        outcome = review.of_continuous(Outcome(Status.NUMERICAL_ERROR, run.iteration, failure=Failure.SUBSOLVER))
        if outcome.status is Status.NUMERICAL_ERROR:
            raise
        return outcome
    del run
    return claim if claim.status in STOPS else review.of_continuous(claim)
