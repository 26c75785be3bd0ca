"""A problem as one rank sees it during a solve."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together
from sspar.problem.scaling import Scaling, equilibrate
from sspar.problem.scenarios import Held, ScenarioSet, ScenarioSource
from sspar.problem.stage import Field, Stage
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import bounds_cross, validate


@dataclass(frozen=True, kw_only=True)
class LoadedProblem(TwoStageProblem):
    """A problem whose scenarios are dealt to the ranks of `comm`. This rank's are `local`."""

    local: ScenarioSet
    comm: Communicator
    known_scaling: Scaling | None = None

    @classmethod
    def of(cls, problem: TwoStageProblem, comm: Communicator, local: ScenarioSet | None = None) -> Self:
        """Collective: load and validate this rank's share of the scenarios, unless `local` gives it."""
        if local is None:
            with fail_together(comm):
                local = load_valid(problem, comm.share(problem.scenarios.count))
        given = {field.name: getattr(problem, field.name) for field in fields(TwoStageProblem)}
        return cls(**given, local=local, comm=comm)

    @classmethod
    def on_one_rank(cls, first: Stage, scenarios: ScenarioSet) -> Self:
        """The problem of these scenarios alone, all equally likely."""
        count = len(scenarios)
        local = replace(scenarios, indices=range(count), probabilities=np.full(count, 1 / count))
        has_links = local.links is not None
        return cls(first, local.core, Held(local, count), has_links=has_links, local=local, comm=Communicator())

    @property
    def count(self) -> int:
        """The scenarios of all ranks."""
        return self.scenarios.count

    def linking_columns(self) -> Ints:
        """Collective: the first-stage columns that have an entry in some scenario."""
        return np.flatnonzero(self.comm.max(self.local.linking_columns().astype(np.float64)))

    def scaling(self) -> Scaling:
        """Collective: the units in which the problem is equilibrated. They are found once."""
        scaling = self.known_scaling or equilibrate(self.first, self.local, self.count, self.comm)
        object.__setattr__(self, "known_scaling", scaling)
        return scaling

    def in_own_units(self) -> Self:
        """For a problem that is scaled already."""
        return replace(self, known_scaling=Scaling.identity(self.first, self.second))

    def with_stages(self, first: Stage, local: ScenarioSet, count: int | None = None) -> Self:
        """Another problem on the same ranks and in the same sense, with `count` scenarios if their number differs."""
        is_same_size = (first.matrix.shape, local.core.matrix.shape) == (
            self.first.matrix.shape,
            self.second.matrix.shape,
        )
        return replace(
            self,
            first=first,
            second=local.core,
            scenarios=Held(local, count or self.count),
            periods=None,
            node_weights=self.node_weights if is_same_size else None,
            has_links=local.links is not None,
            local=local,
            known_scaling=None,
        )

    def widened(self) -> Self:
        """The same problem for code that knows no links: see `ScenarioSet.widened`."""
        return self.with_stages(self.first, self.local.widened()) if self.has_links else self

    def mapped(self, fields: Collection[Field], change: Callable[[Field, Floats], Floats]) -> Self:
        """The problem with `change` applied to each number of these fields, in both stages."""
        first = ScenarioSet.of(self.first).mapped(fields, change).core
        return self.with_stages(first, self.local.mapped(fields, change))

    def relaxed(self) -> Self:
        if not self.integers:
            return self
        relaxed = self.with_stages(self.first.replace(integer=False), self.local.relaxed())
        return replace(relaxed, known_scaling=self.known_scaling)

    def has_crossed_bounds(self) -> bool:
        """Collective: whether some lower bound exceeds its upper bound, which makes the problem infeasible."""
        parts = [ScenarioSet.of(self.first), *(part for _, part in self.local.pieces())]
        return self.comm.any(any(bounds_cross(part).any() for part in parts))


def load_valid(problem: TwoStageProblem, indices: range, source: ScenarioSource | None = None) -> ScenarioSet:
    """Scenarios of the problem or of another `source`, validated, and with the integrality of its second stage."""
    scenarios = (source or problem.scenarios).load(indices)
    validate(problem, scenarios)
    if (scenarios.core.integer == problem.second.integer).all():
        return scenarios
    return scenarios.with_core(scenarios.core.replace(integer=problem.second.integer))
