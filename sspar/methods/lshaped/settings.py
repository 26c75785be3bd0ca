"""What `auto` means for the L-shaped method's options. docs/l-shaped.md has the measurements behind it."""

import numpy as np

from sspar.methods.options import SolverOptions
from sspar.problem.two_stage import TwoStageProblem

AUTO_GROUPS = 100
# A sample starts closer than the mean scenario does. It is taken when it is a small share of the scenarios, and has
# few enough rows and columns for HiGHS to solve at once.
SAMPLE_SIZE, LEAST_SCENARIOS_FOR_SAMPLE, LARGEST_SAMPLE = 8, 100, 40_000


def group_count(problem: TwoStageProblem, options: SolverOptions) -> int:
    count = problem.scenarios.count
    wanted = {"auto": AUTO_GROUPS, "single": 1, "multi": count}.get(str(options.cuts)) or int(options.cuts)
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
