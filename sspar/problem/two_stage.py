"""The two-stage stochastic program."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sspar.errors import InputError
from sspar.parallel.communicator import Communicator
from sspar.problem.scenarios import RelaxedSource, ScenarioSet, ScenarioSource
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage

Table = Mapping[str, Sequence[Any] | np.ndarray]
"""Column heading, with its unit → values."""

Tabulator = Callable[[Solution, ScenarioSet, Communicator], Mapping[str, Table]]
"""Collective: a model's own view of a solution, as table name → table. Only rank 0's return value is used."""


@dataclass(frozen=True)
class Risk:
    """Marks a problem as the mean-CVaR form of `original`, whose columns and rows come first in each stage."""

    alpha: float
    weight: float
    original: "TwoStageProblem"

    @property
    def is_neutral(self) -> bool:
        """Whether the objective is the mean after all, so that no column or row was added."""
        return self.weight == 0 or self.alpha == 0


@dataclass(frozen=True)
class Reduction:
    """Scenario k of a reduced problem is number `kept[k]` of the `scenarios` that it had before.

    `distance` is the Kantorovich distance between the two distributions. `relative_distance` is its ratio to that of
    the best single scenario.
    """

    scenarios: int
    kept: tuple[int, ...]
    probabilities: tuple[float, ...]
    distance: float
    relative_distance: float

    @property
    def note(self) -> str:
        return f"Scenario reduction kept {len(self.kept):,} of {self.scenarios:,} scenarios: the result is for those."


@dataclass(frozen=True)
class TwoStageProblem:
    """Minimize the cost of `first` plus the probability-weighted costs of the scenarios.

    `second` gives the sizes, names and integrality that all scenarios share; their numbers come from `scenarios`.
    A maximization is stored with its costs negated, and `maximize` turns the sign back in what is reported.
    `notes` are what a reader of the result must know, such as that the problem is a relaxation.
    """

    first: Stage
    second: Stage
    scenarios: ScenarioSource
    name: str = "problem"
    maximize: bool = False
    notes: tuple[str, ...] = ()
    tabulate: Tabulator | None = None
    risk: Risk | None = None
    reduction: Reduction | None = None

    def __post_init__(self) -> None:
        if self.first.technology.shape[1]:
            raise InputError("the first stage has no technology matrix")
        if self.second.technology.shape[1] != self.first.columns:
            raise InputError(
                f"technology has {self.second.technology.shape[1]} columns, "
                f"but the first stage has {self.first.columns}"
            )
        if self.scenarios.count < 1:
            raise InputError("a problem needs at least one scenario")

    @property
    def sign(self) -> float:
        """The factor from the stored minimization to the problem's own sense."""
        return -1.0 if self.maximize else 1.0

    @property
    def neutral(self) -> "TwoStageProblem":
        """The problem without its risk measure, and so without the columns and rows that stand for it."""
        return self.risk.original if self.risk else self

    @property
    def integers(self) -> int:
        """The number of integer columns in the first stage and one scenario."""
        return int(self.first.integer.sum() + self.second.integer.sum())

    @property
    def total_rows(self) -> int:
        """Those of the extensive form."""
        return self.first.rows + self.scenarios.count * self.second.rows

    @property
    def is_quadratic(self) -> bool:
        return bool(self.first.quadratic.nnz or self.second.quadratic.nnz)

    @property
    def first_names(self) -> Sequence[str]:
        return self.first.column_names or [f"x{column}" for column in range(self.first.columns)]

    @property
    def second_names(self) -> Sequence[str]:
        return self.second.column_names or [f"y{column}" for column in range(self.second.columns)]

    def relaxed(self) -> "TwoStageProblem":
        """The problem without integrality."""
        if not self.integers:
            return self
        return replace(
            self,
            first=self.first.replace(integer=False),
            second=self.second.replace(integer=False),
            scenarios=RelaxedSource(self.scenarios) if self.second.integer.any() else self.scenarios,
            notes=(*self.notes, "Integrality is relaxed: the objective is a bound on the integer optimum."),
            risk=self.risk and replace(self.risk, original=self.risk.original.relaxed()),
        )
