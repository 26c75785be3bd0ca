"""A row that sums over a long time, such as a yearly cap, as a sum of one share for each piece of the horizon."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.problem.editing import with_columns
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
        core, count = scenarios.core.replace(column_names=None, row_names=None), len(self._sums)
        if not count:
            return scenarios.with_core(core)
        (down, across), shares = core.coordinates("matrix"), np.arange(count)
        down[self._moved] = core.rows + self._shares
        down = np.concatenate([down, self._sums, core.rows + shares])
        across = np.append(across, np.tile(core.columns + shares, 2))
        entries = np.append(core.matrix.data, np.repeat([1.0, -1.0], count))
        wider = with_columns(core, np.zeros(count), lower=-np.inf)
        taller = wider.replace(
            matrix=sparse.csc_array((entries, (down, across)), (core.rows + count, wider.columns)),
            technology=sparse.vstack([core.technology, sparse.csc_array((count, core.technology.shape[1]))], "csc"),
            row_lower=np.append(core.row_lower, np.zeros(count)),
            row_upper=np.append(core.row_upper, np.zeros(count)),
        )
        changes = dict(scenarios.changes)
        if varying := changes.get("matrix"):
            positions = np.argsort(np.lexsort((down, across)))[varying.positions]
            changes["matrix"] = Changes(np.sort(positions), varying.values.take(np.argsort(positions), axis=1))
        return replace(scenarios, core=taller, changes=changes)

    def extended(self, values: Floats, duals: Floats) -> tuple[Floats, Floats]:
        """A guess with the shares and their rows, at the core's coefficients. Both have a row for each scenario."""
        core, shape = self._core, (len(self._sums), self._core.columns)
        ends = self._shares, core.coordinates("matrix")[1][self._moved]
        parts = sparse.csr_array((core.matrix.data[self._moved], ends), shape)
        return np.hstack([values, values @ parts.T]), np.hstack([duals, duals[:, self._sums]])
