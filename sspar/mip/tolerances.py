"""When a number counts as an integer inside a search. The check has a looser tolerance of its own."""

import numpy as np

from sspar.arrays import Bools, Floats
from sspar.problem.stage import BOUND_SLACK, Stage

# So close to an integer, rounding a value moves no row by more than the check allows, even behind a big M.
INTEGRALITY = 1e-9
# A shorter branching says nothing of the gain for each unit, and counts as this long.
SHORTEST_BRANCH = 0.01


def rounded(stage: Stage, x: Floats) -> Floats:
    """With no negative zero, so that equal points have equal bytes."""
    return np.where(stage.integer, np.rint(x), x) + 0.0


def snapped(x: Floats, stage: Stage) -> Floats:
    """A point that is feasible to the tolerance, put exactly within its bounds and on integers."""
    return rounded(stage, np.clip(x, stage.lower, stage.upper))


def with_integer_bounds(stage: Stage) -> Stage:
    lower = np.where(stage.integer, np.ceil(stage.lower - BOUND_SLACK), stage.lower)
    upper = np.where(stage.integer, np.floor(stage.upper + BOUND_SLACK), stage.upper)
    return stage.with_values({"lower": lower, "upper": upper})


def binary_columns(stage: Stage) -> Bools:
    return stage.integer & (stage.lower > -1 + BOUND_SLACK) & (stage.upper < 2 - BOUND_SLACK)
