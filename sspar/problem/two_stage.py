"""The two-stage stochastic program."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.parallel.communicator import Communicator
from sspar.problem.linking_row import LinkingRow
from sspar.problem.scenarios import RelaxedSource, ScenarioSet, ScenarioSource
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage
from sspar.problem.tree import ScenarioTree

NO_PERIOD = -1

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
class AddedRows:
    """Marks a problem as `original` with linking `rows`, which follow the rows of its first stage."""

    rows: tuple[LinkingRow, ...]
    original: "TwoStageProblem"


class NodeWeights(NamedTuple):
    """For each column and then each row of both stages, about how likely it is to matter, given its stage.

    The nodes within a stage have costs and duals in proportion to their probabilities. An interior-point method that
    weighs their barrier terms alike takes several times the iterations. The weights do not change the problem.
    """

    first: Floats
    second: Floats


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

    With a `tree` there are more stages: a scenario is a path, and those through a node share that node's columns.
    `periods` has the time of each second-stage column, or NO_PERIOD, so that a long horizon can be cut into blocks.
    A problem `has_links` if its scenarios come with `Links`, as those under `linking_rows` do.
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
    tree: ScenarioTree | None = None
    periods: Ints | None = field(default=None, compare=False)
    linking_rows: AddedRows | None = None
    has_links: bool = False
    node_weights: NodeWeights | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.first.technology.shape[1]:
            raise InputError("the first stage has no technology matrix")
        if self.second.technology.shape[1] != self.first.columns and not self.has_links:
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
    def model(self) -> "TwoStageProblem":
        """The problem in whose columns and rows results are given: without its risk measure and its linking rows."""
        neutral = self.neutral
        return neutral.linking_rows.original if neutral.linking_rows else neutral

    @property
    def stages(self) -> int:
        return self.tree.stages if self.tree else 2

    @property
    def couples_scenarios(self) -> bool:
        """Whether the scenarios depend on each other even when the model's first stage is fixed."""
        return bool(self.tree or self.linking_rows)

    def require_separate_scenarios(self, purpose: str) -> None:
        """Refuse what takes the scenarios one by one. `purpose` is the subject of the message."""
        if self.tree:
            cause = f"the scenarios of a tree of {self.stages} stages share the decisions of their nodes"
            raise InputError(f"{purpose} needs two stages: {cause}")
        if self.linking_rows:
            cause = f"the linking row {self.linking_rows.rows[0].name} ties them together"
            raise InputError(f"{purpose} needs scenarios that can be solved one by one: {cause}")

    @property
    def integers(self) -> int:
        """The number of integer columns in the first stage and one scenario."""
        return int(self.first.integer.sum() + self.second.integer.sum())

    @property
    def total_columns(self) -> int:
        """Those of the extensive form."""
        if self.tree:
            return self.first.columns + int(self.tree.nodes[self.tree.stages_of(self.second.columns)].sum())
        return self.first.columns + self.scenarios.count * self.second.columns

    @property
    def total_rows(self) -> int:
        """Those of the extensive form. A tree has fewer, as its scenarios share some."""
        return self.first.rows + self.scenarios.count * self.second.rows

    @property
    def layout_in_words(self) -> str:
        count = self.scenarios.count
        blocks = "1 block" if count == 1 else f"{count:,} blocks"
        return f"a top of {self.first.columns:,} columns and {blocks} of {self.second.columns:,}"

    @property
    def widened_entries(self) -> int:
        """At most how many numbers it takes to write the scenarios' technology matrices without their links."""
        return self.scenarios.count**2 * self.second.technology.nnz if self.has_links else 0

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
            linking_rows=self.linking_rows
            and replace(self.linking_rows, original=self.linking_rows.original.relaxed()),
        )
