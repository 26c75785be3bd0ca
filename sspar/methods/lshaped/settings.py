"""What `auto` means for the L-shaped method's options. docs/l-shaped.md has the measurements behind it."""

import numpy as np

from sspar.methods.options import SolverOptions
from sspar.problem.two_stage import TwoStageProblem

AUTO_GROUPS = 100


def group_count(problem: TwoStageProblem, options: SolverOptions) -> int:
    count = problem.scenarios.count
    wanted = {"auto": AUTO_GROUPS, "single": 1, "multi": count}.get(str(options.cuts)) or int(options.cuts)
    return min(wanted, count)


def regularization_name(options: SolverOptions) -> str:
    return "trust_region" if options.regularization == "auto" else options.regularization


def lp_tolerance(options: SolverOptions) -> float:
    """For the master and the subproblems: well inside the gap, and within the range that HiGHS works in."""
    return float(np.clip(options.tolerance / 10, 1e-10, 1e-7))
