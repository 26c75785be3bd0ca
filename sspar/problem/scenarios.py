"""Scenarios as differences from a shared core."""

from collections.abc import Callable, Collection, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.problem.links import NO_LINK, Links
from sspar.problem.stage import Field, Stage


class Changes(NamedTuple):
    """The entries of one field that vary: scenario k has `values[k]` at the distinct `positions` of the field.

    Positions index `Stage.values(field)`. Values replace the core's, and an absent bound is a true infinity.
    """

    positions: Ints
    values: Floats

    def joined(self, other: "Changes") -> "Changes":
        """Both sets of changes, whose positions must differ, in the order of their positions."""
        positions = np.append(self.positions, other.positions)
        order = np.argsort(positions)
        return Changes(positions[order], np.hstack([self.values, other.values]).take(order, axis=1))


@dataclass(frozen=True)
class ScenarioSet:
    """Consecutive scenarios of a problem. The patterns of `core` cover the entries of all of them.

    With `links` they are blocks, each of which has first-stage columns of its own behind its technology matrix.
    """

    indices: range
    probabilities: Floats
    core: Stage
    changes: Mapping[Field, Changes]
    links: Links | None = None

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

    def values_at(self, field: Field, positions: Ints) -> Floats:
        """The same for some sorted `positions`, among which are all that vary."""
        table = np.tile(self.core.values(field)[positions], (len(self), 1))
        varying, values = self.changes_of(field)
        table[:, np.searchsorted(positions, varying)] = values
        return table

    def linear_entries(self) -> tuple[Floats, Changes]:
        """The core's entries in the technology matrix and then in the recourse matrix, and those that vary."""
        core, (positions, values) = self.core, self.changes_of("matrix")
        varying = self.changes_of("technology").joined(Changes(core.technology.nnz + positions, values))
        return np.append(core.technology.data, core.matrix.data), varying

    @property
    def first_columns(self) -> int:
        return self.links.columns if self.links else self.core.technology.shape[1]

    def at_border(self, x: Floats) -> Floats:
        """What each scenario's technology matrix multiplies at the decision x. It may be read-only."""
        return self.links.gathered(x) if self.links else np.broadcast_to(x, (len(self), len(x)))

    def from_border(self, table: Floats) -> Floats:
        """The transpose of `at_border`: a vector of the first stage, from a row for each scenario."""
        return self.links.summed(table) if self.links else table.sum(axis=0)

    def linking_columns(self) -> Bools:
        """The first-stage columns that have an entry other than zero in some of these scenarios."""
        used = self.used_border()
        if self.links is None:
            return used
        own, common = np.split(used, [self.links.own.shape[1]])
        linked = np.append(self.links.own[:, own], self.links.common[common])
        return np.bincount(linked + 1, minlength=self.links.columns + 1)[1:] > 0

    def used_border(self) -> Bools:
        """The columns of the technology matrix that have an entry other than zero in some of these scenarios."""
        is_nonzero = self.core.technology.data != 0
        is_nonzero[self.changes_of("technology").positions] = True
        columns = self.core.coordinates("technology")[1][is_nonzero]
        return np.bincount(columns, minlength=self.core.technology.shape[1]) > 0

    def part(self, start: int, stop: int) -> "ScenarioSet":
        """The scenarios from `start` to `stop`, counted within this set. No data is copied."""
        changes = {field: Changes(at, values[start:stop]) for field, (at, values) in self.changes.items()}
        links = self.links and self.links.of(slice(start, stop))
        return ScenarioSet(self.indices[start:stop], self.probabilities[start:stop], self.core, changes, links)

    def take(self, positions: Ints, start: int = 0) -> "ScenarioSet":
        """A copy of the scenarios at these `positions` within the set, numbered anew from `start`."""
        changes = {field: Changes(at, values[positions]) for field, (at, values) in self.changes.items()}
        indices, links = range(start, start + len(positions)), self.links and self.links.of(positions)
        return ScenarioSet(indices, self.probabilities[positions], self.core, changes, links)

    def pieces(self, entries: int = 2**16) -> Iterator[tuple[slice, "ScenarioSet"]]:
        """Cut the set so that a vector per scenario of a piece has about `entries` numbers and stays in cache."""
        step = max(entries // max(self.core.columns + self.core.rows, 1), 1)
        for start in range(0, len(self), step):
            yield slice(start, start + step), self.part(start, start + step)

    def mapped(self, fields: Collection[Field], change: Callable[[Field, Floats], Floats]) -> "ScenarioSet":
        """The set with `change` applied to each number of these fields."""
        core = self.core.with_values({field: change(field, self.core.values(field)) for field in fields})
        changes = {
            field: Changes(at, change(field, values) if field in fields else values)
            for field, (at, values) in self.changes.items()
        }
        return replace(self, core=core, changes=changes)

    def with_core(self, core: Stage, without: Collection[Field] = ()) -> "ScenarioSet":
        """The set on a core that keeps its entries' positions. The fields `without` no longer vary."""
        changes = {field: varying for field, varying in self.changes.items() if field not in without}
        return replace(self, core=core, changes=changes)

    def relaxed(self) -> "ScenarioSet":
        core = copy(self.core)
        core.integer = np.zeros_like(core.integer)
        return replace(self, core=core)

    def stage(self, position: int) -> Stage:
        """One scenario, counted within this set, as a stage of its own."""
        single = self.part(position, position + 1).widened()
        return single.core.with_values({field: single.values(field)[0] for field in single.changes})

    def widened(self) -> "ScenarioSet":
        """The same scenarios without links: the technology matrix has every first-stage column.

        Each scenario then has a number for every entry of the others, so the size goes with the square of their count.
        """
        if self.links is None:
            return self
        rows, places = self.core.coordinates("technology")
        columns, height = self.links.table()[:, places], max(self.core.rows, 1)
        scenarios, entries = np.nonzero(columns != NO_LINK)
        keys, at = np.unique(columns[scenarios, entries] * height + rows[entries], return_inverse=True)
        table = np.zeros((len(self), len(keys)))
        table[scenarios, at] = self.values("technology")[scenarios, entries]
        varying = np.flatnonzero((table != table[:1]).any(axis=0))
        starts = np.searchsorted(keys, height * np.arange(self.links.columns + 1))
        core, shape = copy(self.core), (self.core.rows, self.links.columns)
        core.technology = sparse.csc_array((table[:1].sum(axis=0), keys % height, starts), shape)
        changes = dict(self.with_core(core, without=["technology"]).changes)
        if len(varying):
            changes["technology"] = Changes(varying, table.take(varying, axis=1))
        return ScenarioSet(self.indices, self.probabilities, core, changes)


class ScenarioSource(Protocol):
    """Makes scenarios on demand. Scenario s is the same whatever range it is asked for in.

    A source that knows the distribution behind its scenarios also has a `sampler`.
    """

    @property
    def count(self) -> int: ...

    def load(self, indices: range) -> ScenarioSet:
        """The scenarios `indices`, a range of step 1 that may be empty, at a cost proportional to their number."""


@dataclass(frozen=True)
class Held:
    """A source of `count` scenarios, of which those that this rank may ask for are in memory."""

    scenarios: ScenarioSet
    count: int

    def load(self, indices: range) -> ScenarioSet:
        start = self.scenarios.indices.start
        return self.scenarios.part(indices.start - start, indices.stop - start)


Sampler = Callable[[int, int], ScenarioSource]
"""The size and the seed of a sample → its equally likely scenarios."""


def sampler_of(source: ScenarioSource) -> Sampler | None:
    return getattr(source, "sampler", None)


@dataclass(frozen=True)
class MappedSource:
    """The scenarios of `source` after a `change`."""

    source: ScenarioSource
    change: Callable[[ScenarioSet], ScenarioSet]

    @property
    def count(self) -> int:
        return self.source.count

    def load(self, indices: range) -> ScenarioSet:
        return self.change(self.source.load(indices))


@dataclass(frozen=True)
class RelaxedSource(MappedSource):
    """The scenarios of `source`, and its further samples, with no integer column in their core."""

    change: Callable[[ScenarioSet], ScenarioSet] = ScenarioSet.relaxed

    @property
    def sampler(self) -> Sampler | None:
        draw = sampler_of(self.source)
        return (lambda count, seed: RelaxedSource(draw(count, seed))) if draw else None


def unrelaxed(source: ScenarioSource) -> ScenarioSource:
    """The source as it was before any relaxation."""
    return source.source if isinstance(source, RelaxedSource) else source
