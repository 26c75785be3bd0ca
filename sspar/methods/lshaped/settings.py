"""What the L-shaped method accepts, and what `auto` means for its options. docs/l-shaped.md has the measurements."""

import numpy as np

from sspar.arrays import Bools, Ints
from sspar.driver.options import SolverOptions
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem

AUTO_GROUPS = 100
# An integer master is solved at every node, so a small one gets only a group for each column, and at least these.
LEAST_INTEGER_GROUPS = 10
# A sample starts closer than the mean scenario does. It is taken when it is a small share of the scenarios, and has
# few enough rows and columns for HiGHS to solve at once.
SAMPLE_SIZE, LEAST_SCENARIOS_FOR_SAMPLE, LARGEST_SAMPLE = 8, 100, 40_000


def linking_columns(second: Stage) -> Bools:
    return np.diff(second.technology.indptr) > 0


def binary_columns(first: Stage) -> Bools:
    return first.integer & (first.lower > -1 + 1e-6) & (first.upper < 2 - 1e-6)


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


def group_count(problem: TwoStageProblem, options: SolverOptions) -> int:
    count = problem.scenarios.count
    auto = min(max(problem.first.columns, LEAST_INTEGER_GROUPS), AUTO_GROUPS) if problem.integers else AUTO_GROUPS
    wanted = {"auto": auto, "single": 1, "multi": count}.get(str(options.cuts)) or int(options.cuts)
    return min(wanted, count)


def regularization_name(options: SolverOptions) -> str:
    return "trust_region" if options.regularization == "auto" else options.regularization


def crash_name(problem: TwoStageProblem, options: SolverOptions) -> str:
    if options.crash != "auto":
        return options.crash
    small = SAMPLE_SIZE * (problem.second.rows + problem.second.columns) <= LARGEST_SAMPLE
    return "sample" if small and problem.scenarios.count >= LEAST_SCENARIOS_FOR_SAMPLE else "mean"


def lp_tolerance(options: SolverOptions) -> float:
    """For the master and the subproblems: well inside the gap, and within the range that HiGHS works in."""
    return float(np.clip(options.tolerance / 10, 1e-10, 1e-7))
