"""Scenarios as differences from a shared core."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.problem.stage import Field, Stage


class Changes(NamedTuple):
    """The entries of one field that vary: scenario k has `values[k]` at the distinct `positions` of the field.

    Positions index `Stage.values(field)`. Values replace the core's, and an absent bound is a true infinity.
    """

    positions: Ints
    values: Floats


@dataclass(frozen=True)
class ScenarioSet:
    """Consecutive scenarios of a problem. The patterns of `core` cover the entries of all of them."""

    indices: range
    probabilities: Floats
    core: Stage
    changes: Mapping[Field, Changes]

    @classmethod
    def of(cls, stage: Stage) -> "ScenarioSet":
        """A stage as one certain scenario, so that code for scenarios serves the first stage too."""
        return cls(range(1), np.ones(1), stage, {})

    def __len__(self) -> int:
        return len(self.indices)

    def changes_of(self, field: Field) -> Changes:
        return self.changes.get(field) or Changes(np.empty(0, np.int64), np.empty((len(self), 0)))

    def values(self, field: Field) -> Floats:
        """A field written out, one row per scenario. It is read-only where nothing varies."""
        shared = self.core.values(field)
        table = np.broadcast_to(shared, (len(self), len(shared)))
        if field in self.changes:
            positions, values = self.changes[field]
            table = table.copy()
            table[:, positions] = values
        return table

    def part(self, start: int, stop: int) -> "ScenarioSet":
        """The scenarios from `start` to `stop`, counted within this set. No data is copied."""
        changes = {field: Changes(at, values[start:stop]) for field, (at, values) in self.changes.items()}
        return ScenarioSet(self.indices[start:stop], self.probabilities[start:stop], self.core, changes)

    def slices(self, entries: int = 2**16) -> Iterator[slice]:
        """Cut the set so that a vector per scenario of a part has about `entries` numbers and stays in cache."""
        step = max(entries // max(self.core.columns + self.core.rows, 1), 1)
        return (slice(start, min(start + step, len(self))) for start in range(0, len(self), step))

    def stage(self, position: int) -> Stage:
        """One scenario, counted within this set, as a stage of its own."""
        single = self.part(position, position + 1)
        return self.core.with_values({field: single.values(field)[0] for field in self.changes})


class ScenarioSource(Protocol):
    """Makes scenarios on demand. Scenario s is the same whatever range it is asked for in.

    A source that knows the distribution behind its scenarios also has a `sampler`.
    """

    @property
    def count(self) -> int: ...

    def load(self, indices: range) -> ScenarioSet:
        """The scenarios `indices`, a range of step 1 that may be empty, at a cost proportional to their number."""


Sampler = Callable[[int, int], ScenarioSource]
"""The size and the seed of a sample → its equally likely scenarios."""


def sampler_of(source: ScenarioSource) -> Sampler | None:
    return getattr(source, "sampler", None)
