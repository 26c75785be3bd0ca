"""A row that sums over a long time, such as a yearly cap, as a sum of one share for each piece of the horizon."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.transforms.horizon.plan import TOP, PieceTimes, long_rows, row_times


class SplitSums:
    """Each share is a last column without a period, and a last row makes it equal to the piece's part of the sum.

    `columns` and `rows` are the times in the scenario that has them.
    """

    def __init__(self, core: Stage, columns: PieceTimes) -> None:
        rows, pieces = row_times(core, columns), columns.piece.max() + 1
        is_long, (down, across) = long_rows(core, columns, rows), core.coordinates("matrix")
        self._moved = np.flatnonzero(is_long[down] & (columns.piece[across] != TOP))
        keys = down[self._moved] * pieces + columns.piece[across[self._moved]]
        distinct, self._shares = np.unique(keys, return_inverse=True)
        self._sums, of_shares = np.divmod(distinct, pieces)
        self._core, count = core, len(distinct)
        self.columns = PieceTimes(np.append(columns.piece, np.full(count, TOP)), np.append(columns.step, 0 * of_shares))
        # The shares' rows come after the last step, where they leave the order of the others alone.
        last = np.full(count, columns.step.max() + 1)
        self.rows = PieceTimes(np.append(np.where(is_long, TOP, rows.piece), of_shares), np.append(rows.step, last))

    def applied(self, scenarios: ScenarioSet) -> ScenarioSet:
        """Without names. What does not change is shared and not copied, as a scenario may be very large."""
        given, core, count = scenarios.core, copy(scenarios.core), len(self._sums)
        core.column_names = core.row_names = None
        core.rows, core.columns, shares = given.rows + count, given.columns + count, np.arange(count)
        appended = {
            "cost": 0.0,
            "lower": -np.inf,
            "upper": np.inf,
            "row_lower": 0.0,
            "row_upper": 0.0,
            "integer": False,
        }
        for field, value in appended.items():
            setattr(core, field, np.append(getattr(given, field), np.full(count, value)))
        linked, curved, own = given.technology, given.quadratic, given.matrix
        core.technology = sparse.csc_array((linked.data, linked.indices, linked.indptr), (core.rows, linked.shape[1]))
        starts = np.pad(curved.indptr, (0, count), "edge")
        core.quadratic = sparse.csc_array((curved.data, curved.indices, starts), (core.columns,) * 2)

        down = np.append(own.indices, np.column_stack([self._sums, given.rows + shares]).astype(own.indices.dtype))
        down[self._moved] = given.rows + self._shares
        starts = np.append(own.indptr, (own.nnz + 2 * (shares + 1)).astype(own.indptr.dtype))
        numbered = sparse.csc_array((np.arange(len(down)), down, starts), (core.rows, core.columns))
        numbered.sort_indices()
        entries = np.append(own.data, np.tile([1.0, -1.0], count))[numbered.data]
        core.matrix = sparse.csc_array((entries, numbered.indices, starts), numbered.shape)
        changes = dict(scenarios.changes)
        if varying := changes.get("matrix"):
            _, old, new = np.intersect1d(varying.positions, numbered.data, assume_unique=True, return_indices=True)
            changes["matrix"] = Changes(np.sort(new), varying.values.take(old[np.argsort(new)], axis=1))
        return replace(scenarios, core=core, changes=changes)

    def extended(self, values: Floats, duals: Floats) -> tuple[Floats, Floats]:
        """A guess with the shares and their rows, at the core's coefficients. Both have a row for each scenario."""
        core, shape = self._core, (len(self._sums), self._core.columns)
        ends = self._shares, core.coordinates("matrix")[1][self._moved]
        parts = sparse.csr_array((core.matrix.data[self._moved], ends), shape)
        return np.hstack([values, values @ parts.T]), np.hstack([duals, duals[:, self._sums]])
