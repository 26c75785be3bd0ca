"""A primal and dual point of a two-stage problem."""

from dataclasses import dataclass
from typing import TypeVar

from sspar.arrays import Floats


@dataclass(frozen=True)
class Solution:
    """The first stage, and one rank's scenarios with one row for each.

    Duals belong to the rows of the extensive form as a minimization: each is the objective's rate of change with
    the row's active bound. A scenario's duals therefore carry its probability.
    """

    first_values: Floats
    first_duals: Floats
    second_values: Floats
    second_duals: Floats


@dataclass(frozen=True)
class WarmStart:
    """A guess at a solution. Second-stage duals are divided by the probability.

    The second-stage arrays are vectors that serve every scenario, or have one row for each of the rank's scenarios.
    """

    first_values: Floats
    first_duals: Floats
    second_values: Floats
    second_duals: Floats


AnyPoint = TypeVar("AnyPoint", Solution, WarmStart)
