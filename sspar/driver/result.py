"""The checked result of a solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sspar.arrays import Floats
from sspar.problem.basis import Basis
from sspar.problem.nodes import NodeDecisions
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.tree import ScenarioTree
from sspar.solving.interface import Status


@dataclass(frozen=True)
class Result:
    """Objectives and costs are in the problem's own sense. Where the method ended with no point they are None.

    `solution`, `local_scenarios` and `scenario_costs` cover this rank's scenarios; the rest is the same on all ranks.
    """

    status: Status
    method: str
    iterations: int
    scenarios: int
    objective: float | None
    bound: float | None
    gap: float | None
    first_stage: Mapping[str, float] = field(repr=False)
    residuals: Mapping[str, float | None]
    ranks: int
    threads: int
    seconds: float
    timers: Mapping[str, Mapping[str, float]] = field(repr=False)
    peak_memory_mb: float
    notes: tuple[str, ...]
    solution: Solution | None = field(repr=False)
    local_scenarios: ScenarioSet = field(repr=False)
    scenario_costs: Floats | None = field(repr=False)
    warm_start: WarmStart | None = field(repr=False)
    """The first stage and the mean scenario: a small start for a similar problem."""
    basis: Basis | None = field(default=None, repr=False)
    """The last basis of the simplex method, with this rank's scenarios."""
    method_reason: str | None = None
    """Why `auto` chose the method; None where the caller named it."""
    risk: Mapping[str, Any] | None = None
    """Under a risk measure: `measure`, `alpha`, `weight`, and the `mean`, `var` and `cvar` of the total cost."""
    reduction: Mapping[str, Any] | None = field(default=None, repr=False)
    """After a reduction: the `scenarios` before, those `kept`, their `probabilities`, and the `distance` between."""
    attempts: tuple[Mapping[str, Any], ...] = field(default=(), repr=False)
    """Each run of a method, in order, with its `method`, `status` and `seconds`."""
    linking_rows: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict, repr=False)
    """The `value` and the `dual` of each linking row. The dual is the objective's rate of change with the bound."""
    tree: ScenarioTree | None = field(default=None, repr=False)

    @property
    def stages(self) -> int:
        return self.tree.stages if self.tree else 2

    @cached_property
    def nodes(self) -> Mapping[str, Mapping[str, float]]:
        """Of a tree: node → column → value, for the root and the nodes on this rank's scenarios."""
        if self.tree is None or self.solution is None:
            return {}
        return NodeDecisions(self.tree, self.first_stage, self.local_scenarios, self.solution.second_values)
