"""What the rows alone say about the columns: bounds for the first stage and for the recourse of every scenario."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.mip.propagation import Implications, PropagationSpace, Rows, probe, propagate
from sspar.mip.tolerances import with_integer_bounds
from sspar.mip.tree import Bounds
from sspar.parallel.communicator import Communicator
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Field, Stage

# Propagation ends after this many passes over the matrix. A bound moves one row further in each at worst.
_PASSES = 50
# Room for implications, for each column of the recourse.
_IMPLICATIONS_PER_COLUMN = 8


class Box(NamedTuple):
    """Bounds that hold for every integer decision of a node, on its first stage and on each scenario's recourse."""

    first: Bounds
    recourse: Bounds
    integer: Bools

    @property
    def is_decided(self) -> bool:
        return bool((self.first.lower == self.first.upper)[self.integer].all())

    def for_solver(self, stage: Stage) -> Bounds:
        """The first stage's own bounds, but the box's on integer columns. A solver has the rows that imply the rest."""
        return Bounds(
            np.where(self.integer, self.first.lower, stage.lower), np.where(self.integer, self.first.upper, stage.upper)
        )


def envelope(scenarios: ScenarioSet, comm: Communicator) -> Stage:
    """Collective: one stage that admits the recourse of every scenario, and is the same on any layout.

    It has the loosest of each bound. A row whose entries differ between scenarios is left empty and free.
    """
    core = scenarios.core

    def greatest(field: Field, sign: float) -> Floats:
        values = sign * core.values(field) if len(scenarios) else np.full(len(core.values(field)), -np.inf)
        positions, varying = scenarios.changes_of(field)
        values[positions] = (sign * varying).max(axis=0, initial=-np.inf)
        return values

    def loosest(field: Field, sign: float) -> Floats:
        return sign * comm.max(greatest(field, sign))

    # The ranks' patterns may differ, so their matrices meet as matrices, not as vectors of values.
    extremes = [
        sparse.hstack([part.technology, part.matrix], format="csr")
        for sign in (1.0, -1.0)
        if len(scenarios)
        for part in [core.with_values({field: sign * greatest(field, sign) for field in ("technology", "matrix")})]
    ]
    shared = comm.broadcast(extremes[0] if comm.rank == 0 else None)
    assert shared is not None
    differs = comm.max(sum((abs(matrix - shared).sum(axis=1) for matrix in extremes), np.zeros(core.rows))) > 0
    kept = sparse.csc_array(sparse.diags_array(1.0 * ~differs) @ shared)
    kept.eliminate_zeros()
    first_columns = core.technology.shape[1]
    return Stage(
        np.zeros(core.columns),
        kept[:, first_columns:],
        technology=kept[:, :first_columns],
        row_lower=np.where(differs, -np.inf, loosest("row_lower", -1.0)),
        row_upper=np.where(differs, np.inf, loosest("row_upper", 1.0)),
        lower=loosest("lower", -1.0),
        upper=loosest("upper", 1.0),
    )


class BothStages(NamedTuple):
    """The rows of the first stage and of one scenario, over the columns of both. Only the first's are integer."""

    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    integer: Bools

    @classmethod
    def of(cls, first: Stage, recourse: Stage) -> "BothStages":
        matrix = sparse.block_array([[first.matrix, None], [recourse.technology, recourse.matrix]], format="csr")
        matrix.eliminate_zeros()
        limits = np.append(first.row_lower, recourse.row_lower), np.append(first.row_upper, recourse.row_upper)
        return cls(matrix, *limits, np.append(first.integer, np.zeros(recourse.columns, bool)))


class Domain:
    """The first stage and the envelope of the scenarios as one system. Nothing here communicates.

    `box` holds for every solution, and `is_empty` says that there is none.
    """

    def __init__(self, first: Stage, recourse: Stage) -> None:
        matrix, row_lower, row_upper, integer = BothStages.of(first, recourse)
        by_column, (rows, columns) = matrix.tocsc(), matrix.shape
        self._columns, self._first_rows = first.columns, first.rows
        self._by_column = by_column
        self._budget = _PASSES * (matrix.nnz + 100)
        self._rows = Rows(
            *(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data),
            *(by_column.indptr.astype(np.int64), by_column.indices.astype(np.int64)),
            row_lower,
            row_upper,
            integer,
        )
        first = with_integer_bounds(first)
        lower, upper = np.append(first.lower, recourse.lower), np.append(first.upper, recourse.upper)
        self._work = PropagationSpace(
            *(lower, upper, np.zeros(rows, np.int64), np.zeros(rows, bool)),
            *(np.zeros(columns, np.int64), np.zeros(columns, bool), np.zeros(columns), np.zeros(columns)),
            np.zeros(3, np.int64),
        )
        self.is_empty = bool((lower > upper).any()) or not self._propagate(self._work, np.arange(rows))

    @property
    def box(self) -> Box:
        return self._box_of(self._work)

    def probe(self) -> Implications:
        """Fix the binary columns that have one feasible value, and return what the others imply for the recourse.

        Only columns that have a row with some binary are listed: what holds for the others follows from those.
        Nor is an implication listed that passes through the first stage's rows: the binary at its end says more.
        """
        work, room = self._work, _IMPLICATIONS_PER_COLUMN * (len(self._work.lower) - self._columns) + 1000
        binaries = np.flatnonzero(self._rows.integer & (work.lower == 0) & (work.upper == 1))
        has_binary = np.zeros(len(work.ring))
        has_binary[self._rows_of(binaries)] = 1.0
        recorded = has_binary @ abs(self._by_column) > 0
        recorded[: self._columns] = False
        found = Implications(
            np.zeros(room, np.int64), np.zeros(room), np.zeros(room, np.int64), *(np.zeros(room) for _ in range(3))
        )
        count = -1 if self.is_empty else probe(self._rows, work, binaries, np.zeros_like(recorded), found)
        if count == 0:
            lower, upper = self._rows.lower.copy(), self._rows.upper.copy()
            lower[: self._first_rows], upper[: self._first_rows] = -np.inf, np.inf
            count = probe(self._rows._replace(lower=lower, upper=upper), work, binaries, recorded, found)
        self.is_empty = count < 0
        if not self.is_empty and (work.lower[binaries] == work.upper[binaries]).any():
            self.is_empty = not self._propagate(work, np.arange(len(work.ring)))
        found = found.chosen(np.arange(count))
        return found._replace(column=found.column - self._columns)

    def within(self, bounds: Bounds) -> Box | None:
        """The bounds of both stages where the first is confined to `bounds`; None if that leaves no solution."""
        work, columns = self._work._replace(lower=self._work.lower.copy(), upper=self._work.upper.copy()), self._columns
        moved = np.flatnonzero((bounds.lower > work.lower[:columns]) | (bounds.upper < work.upper[:columns]))
        work.lower[moved] = np.maximum(work.lower[moved], bounds.lower[moved])
        work.upper[moved] = np.minimum(work.upper[moved], bounds.upper[moved])
        if (work.lower[moved] > work.upper[moved]).any() or not self._propagate(work, self._rows_of(moved)):
            return None
        return self._box_of(work)

    def _box_of(self, work: PropagationSpace) -> Box:
        lower, upper = (np.split(side, [self._columns]) for side in (work.lower, work.upper))
        return Box(Bounds(lower[0], upper[0]), Bounds(lower[1], upper[1]), self._rows.integer[: self._columns])

    def _rows_of(self, columns: Ints) -> Ints:
        starts = self._rows.column_start[columns]
        counts = self._rows.column_start[columns + 1] - starts
        return self._rows.row[np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())]

    def _propagate(self, work: PropagationSpace, seeds: Ints) -> bool:
        return bool(propagate(self._rows, work, seeds, self._budget))
