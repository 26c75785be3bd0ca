"""The vectors and matrices that presolve works on.

A *table* has a row for each position. It has a column for each of the rank's scenarios, or one that serves them all.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.parallel.communicator import Communicator
from sspar.problem.combining import dense_places
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field

SHARED = -1


def over_scenarios(table: Floats, comm: Communicator) -> Floats:
    """Collective: the sum over all ranks' scenarios, as a table of the first stage."""
    return comm.broadcast_array(comm.sum(table.sum(axis=1)))[:, None]


class Extremes(NamedTuple):
    """The extremes over the scenarios of all ranks."""

    least: Floats
    most: Floats

    @classmethod
    def of(cls, shared: Floats, positions: Ints, table: Floats, comm: Communicator) -> "Extremes":
        """Collective. `table` replaces the `shared` numbers at `positions`."""
        extremes = np.array([-shared, shared]) if table.shape[1] else np.full((2, len(shared)), -np.inf)
        extremes[:, positions] = -table.min(axis=1, initial=np.inf), table.max(axis=1, initial=-np.inf)
        lowest, highest = comm.max(extremes)
        return cls(-lowest, highest)

    @property
    def size(self) -> Floats:
        return np.maximum(-self.least, self.most)


class WorkingVector:
    """One vector of a stage. Indexing by distinct positions reads or writes a table. All ranks write the same ones."""

    def __init__(self, scenarios: ScenarioSet, field: Field, comm: Communicator) -> None:
        self._comm, self._count = comm, len(scenarios)
        self.shared = scenarios.core.values(field).copy()
        positions, values = scenarios.changes_of(field)
        self._hold(positions, values.T)

    def _hold(self, positions: Ints, table: Floats) -> None:
        self.varying, self._table = positions, table
        self._slots = np.full(len(self.shared), SHARED)
        self._slots[positions] = np.arange(len(positions))

    def __getitem__(self, at: Ints) -> Floats:
        slots = self._slots[at]
        varies = slots != SHARED
        if self._count and not varies.any():
            return self.shared[at, None]
        table = np.repeat(self.shared[at, None], self._count, axis=1)
        table[varies] = self._table[slots[varies]]
        return table

    def __setitem__(self, at: Ints, table: Floats) -> None:
        vars(self).pop("range", None)
        if not self._count:
            return
        self.shared[at] = table[:, 0]
        varies, stays = (table != table[:, :1]).any(axis=1), ~np.isin(self.varying, at)
        if varies.any():
            self._hold(np.append(self.varying[stays], at[varies]), np.vstack([self._table[stays], table[varies]]))
        elif not stays.all():
            self._hold(self.varying[stays], self._table[stays])

    @cached_property
    def range(self) -> Extremes:
        """Collective."""
        return Extremes.of(self.shared, self.varying, self._table, self._comm)

    def compacted(self, kept: Bools) -> tuple[Floats, Changes]:
        positions = np.sort(self.varying[kept[self.varying]])
        values = np.ascontiguousarray(self._table[self._slots[positions]].T)
        return self.shared[kept], Changes(np.cumsum(kept)[positions] - 1, values)


@dataclass(frozen=True)
class WorkingMatrix:
    """A matrix whose pattern is that of all ranks' scenarios together, in no order.

    An entry lies from `least` to `most`. If those differ, its `slot` is a row of `table`. A varying and a shared entry
    may have the same place, and then add up.
    """

    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    least: Floats
    most: Floats
    slots: Ints
    table: Floats

    @classmethod
    def of(cls, scenarios: ScenarioSet, field: Field, comm: Communicator) -> "WorkingMatrix":
        """Collective."""
        matrix, (positions, values) = getattr(scenarios.core, field), scenarios.changes_of(field)
        own = dense_places(matrix)
        places, at = comm.broadcast(own), np.arange(len(own))
        if comm.any(not np.array_equal(own, places)):
            places = np.unique(np.concatenate([places, *comm.allgather(np.setdiff1d(own, places))]))
            at = np.searchsorted(places, own)
        shared = np.zeros(len(places))
        shared[at] = matrix.data
        least, most = Extremes.of(shared, at[positions], values.T, comm)
        varies = least != most
        slots = np.where(varies, np.cumsum(varies) - 1, SHARED)
        table = np.repeat(shared[varies, None], len(scenarios), axis=1)
        listed = varies[at[positions]]
        table[slots[at[positions[listed]]]] = values.T[listed]
        columns, rows = np.divmod(places, max(matrix.shape[0], 1))
        return cls(matrix.shape, rows, columns, least, most, slots, table).where(varies | (most != 0))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def varies(self) -> Bools:
        return self.slots != SHARED

    @property
    def transposed(self) -> "WorkingMatrix":
        return replace(self, shape=(self.shape[1], self.shape[0]), rows=self.columns, columns=self.rows)

    def where(self, chosen: Bools) -> "WorkingMatrix":
        at = np.flatnonzero(chosen)
        arrays = self.rows[at], self.columns[at], self.least[at], self.most[at], self.slots[at]
        return WorkingMatrix(self.shape, *arrays, self.table)

    def of_rows(self, rows: Ints) -> "WorkingMatrix":
        """The matrix of these rows, in their order."""
        numbers = np.full(self.shape[0], -1)
        numbers[rows] = np.arange(len(rows))
        part = self.where(numbers[self.rows] >= 0)
        return replace(part, shape=(len(rows), self.shape[1]), rows=numbers[part.rows])

    def of_columns(self, columns: Ints) -> "WorkingMatrix":
        return self.transposed.of_rows(columns).transposed

    def shared(self) -> sparse.csr_array:
        """The entries that do not vary."""
        return sparse.csr_array((self.most * ~self.varies, (self.rows, self.columns)), self.shape)

    def with_shared(self, matrix: sparse.coo_array) -> "WorkingMatrix":
        """The same with `matrix` in place of the entries that do not vary."""
        own = self.where(self.varies)
        rows, columns = np.append(own.rows, matrix.row), np.append(own.columns, matrix.col)
        values = np.append(own.least, matrix.data), np.append(own.most, matrix.data)
        return WorkingMatrix(
            self.shape, rows, columns, *values, np.append(own.slots, np.full(matrix.nnz, SHARED)), own.table
        )

    def times(self, vectors: Floats, magnitudes: bool = False) -> Floats:
        """The product with a table, or the sum of its terms' `magnitudes`."""
        size = abs if magnitudes else lambda numbers: numbers
        product, own = size(self.shared()) @ size(vectors), self.where(self.varies)
        if len(own):
            into_rows = sparse.csr_array(
                (np.ones(len(own)), (own.rows, np.arange(len(own)))), (self.shape[0], len(own))
            )
            product = product + into_rows @ size(self.table[own.slots] * vectors[own.columns])
        return product

    def compacted(self, rows: Bools, columns: Bools) -> tuple[sparse.csc_array, Changes]:
        """As a field of the rank's scenarios, without the entries that are zero in all of those."""
        is_nonzero = np.append(self.table.any(axis=1), True)
        own, shape = self.where(is_nonzero[self.slots]), (int(rows.sum()), int(columns.sum()))
        own_places = (np.cumsum(columns)[own.columns] - 1) * shape[0] + np.cumsum(rows)[own.rows] - 1
        places, at = np.unique(own_places, return_inverse=True)
        values = np.bincount(at, own.most * ~own.varies, len(places)).astype(np.float64)
        order = np.argsort(at[own.varies])
        positions = at[own.varies][order]
        table = self.table[own.slots[own.varies][order]] + values[positions, None]
        if len(positions):
            values[positions] = table[:, 0]
        in_column, in_row = np.divmod(places, max(shape[0], 1))
        matrix = sparse.csc_array((values, in_row, np.searchsorted(in_column, np.arange(shape[1] + 1))), shape)
        return matrix, Changes(positions, np.ascontiguousarray(table.T))
