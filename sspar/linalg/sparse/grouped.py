"""Eliminate bordered matrices in groups, where the pattern of all of them together is much denser than each one's."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.compiled.lanes import from_batches, to_batches
from sspar.linalg.sparse.analysis import SymbolicAnalysis
from sspar.linalg.sparse.border import BorderMap
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.linalg.sparse.partial import PartialFactor
from sspar.parallel.pool import ThreadPool

T = TypeVar("T")


class PatternGroup(NamedTuple):
    """The `members` among some matrices that have the same varying entries other than zero, and their `matrices`."""

    members: Ints
    matrices: BorderedMatrices


class Patterns:
    """The distinct patterns of the first `count` of some matrices. `entries` are those of the densest."""

    def __init__(self, matrices: BorderedMatrices, count: int) -> None:
        self._matrices, self._varying = matrices, from_batches(matrices.varying, count)
        self._weights = from_batches(matrices.weights, count)
        self._has_entry: Bools = self._varying != 0
        self.entries = len(matrices.shared) + int(self._has_entry.sum(axis=1).max(initial=0))

    def members(self) -> list[Ints]:
        packed = np.packbits(self._has_entry, axis=1)
        numbers = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
        return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])

    def group(self, members: Ints, width: int) -> PatternGroup:
        whole, present = self._matrices, self._has_entry[members[0]]
        kept = np.append(np.ones(len(whole.shared), bool), present)
        varying, weights = (
            to_batches(self._varying[members][:, present], width),
            to_batches(self._weights[members], width),
        )
        weights.reshape(-1)[len(members) :] = 0.0
        entries = whole.rows[kept], whole.columns[kept], whole.shared, varying
        links = whole.links and BorderMap.of(whole.links.own[members], *whole.links[1:], width)
        return PatternGroup(members, BorderedMatrices(whole.interior, whole.border, *entries, weights, links))


class _FactoredGroup(NamedTuple):
    members: Ints
    factor: PartialFactor
    vector: Floats

    def own(self, rows: Floats) -> Floats:
        return to_batches(rows[self.members], self.factor.matrices.width)


class GroupedFactor:
    """The `BlockElimination` that has an analysis and a `PartialFactor` for each group.

    Threads share out the groups if there are enough, and otherwise each group's batches.
    """

    def __init__(
        self, groups: Sequence[PatternGroup], analyses: Sequence[SymbolicAnalysis], width: int, pool: ThreadPool
    ) -> None:
        self._width, self._count = width, sum(len(group.members) for group in groups)
        largest = max(len(group.members) for group in groups)
        self._pool, inner = (pool, ThreadPool()) if largest * pool.threads <= self._count else (ThreadPool(), pool)
        self._factors = [
            _FactoredGroup(members, PartialFactor(matrices, analysis, inner), matrices.vector())
            for (members, matrices), analysis in zip(groups, analyses, strict=True)
        ]

    @property
    def parts(self) -> list[PartialFactor]:
        return [group.factor for group in self._factors]

    def factor(self, diagonal: Floats, regularization: Floats) -> None:
        rows = from_batches(diagonal, self._count)
        self._each(lambda group: group.factor.factor(group.own(rows), regularization))

    def add_schur_columns(self, start: int, stop: int, out: Floats) -> None:
        for group in self._factors:
            group.factor.add_schur_columns(start, stop, out)

    def forward(self, rhs: Floats, out: Floats) -> Floats:
        rows = from_batches(rhs, self._count)
        return np.sum(self._each(lambda group: group.factor.forward(group.own(rows), group.vector)), axis=0)

    def backward(self, x_border: Floats, out: Floats) -> None:
        rows = np.empty((self._count, out.shape[1]))

        def finish(group: _FactoredGroup) -> None:
            group.factor.backward(x_border, group.vector)
            rows[group.members] = from_batches(group.vector, len(group.members))

        self._each(finish)
        out[:] = to_batches(rows, self._width)

    def _each(self, task: Callable[[_FactoredGroup], T]) -> list[T]:
        parts = self._pool.split(len(self._factors), lambda _, start, stop: list(map(task, self._factors[start:stop])))
        return [result for part in parts for result in part]
