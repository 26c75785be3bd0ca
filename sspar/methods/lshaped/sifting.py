"""The master problem in a box, on the few columns that matter.

Cuts are dense, so the master's time goes with the number of its columns, and in a large first stage most of them stay
at their lower bound. Those are left out until their reduced costs ask for them.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.cuts import CutPool
from sspar.problem.basis_states import AT_LOWER, BASIC
from sspar.problem.stage import Stage
from sspar.subsolvers.highs import Highs


class Sifter:
    """`base` is the master without cuts, with θ in the given `unit`. The statuses are those of the last basis."""

    def __init__(self, base: Stage, pool: CutPool, unit: float, highs: Highs, solve: Callable[[Highs], object]) -> None:
        self._base, self._unit = base, unit
        self._pool = pool
        self._highs, self._solve = highs, solve
        self._reduced: Floats | None = None
        self.ids: Ints = np.empty(0, np.int64)
        self.column_status: Ints = np.full(base.columns, AT_LOWER, np.int8)
        self.row_status: Ints = np.full(base.rows, BASIC, np.int8)

    @property
    def active(self) -> Ints:
        return self.ids[self.row_status[self._base.rows :] != BASIC]

    def minimize(self, lower: Floats, upper: Floats, resting: Bools) -> Floats:
        """The best x between `lower` and `upper` on the chosen columns. Only `resting` ones may stay at `lower`."""
        base = self._base
        cuts, groups = self._pool.cuts, self._pool.groups.count
        self._follow_pool()
        moving, free = self._choose(resting), np.full(groups, np.inf)
        x, at = lower.copy(), np.append(moving, len(lower) + np.arange(groups))
        x[moving] = 0.0
        narrow = cuts._replace(constants=cuts.constants + cuts.slopes @ x, slopes=cuts.slopes[:, moving])
        rows, floors = narrow.as_rows(groups, self._unit)
        shift = base.matrix[:, : len(x)] @ x
        program = Stage(
            base.cost[at],
            sparse.vstack([base.matrix[:, at].tocsr(), rows], format="csr"),
            row_lower=np.append(base.row_lower - shift, floors),
            row_upper=np.append(base.row_upper - shift, np.full(len(floors), np.inf)),
            lower=np.append(lower[moving], -free),
            upper=np.append(upper[moving], free),
        )
        self._highs.load(program)
        if self._reduced is not None:
            self._highs.set_basis(self.column_status[at], self.row_status)
        self._solve(self._highs)
        values, duals = self._highs.point()
        x[moving] = values[: len(moving)]
        on_rows, on_cuts = np.split(duals, [base.rows])
        pull = (on_cuts * cuts.row_factors(self._unit)) @ cuts.slopes
        self._reduced = (base.cost - on_rows @ base.matrix)[: len(x)] + pull
        self.column_status[at], self.row_status = self._highs.basis()
        return x

    def _follow_pool(self) -> None:
        ids, top = self._pool.ids, self._base.rows
        status = np.full(len(ids), BASIC, np.int8)
        status[np.isin(ids, self.ids)] = self.row_status[top:][np.isin(self.ids, ids)]
        self.ids, self.row_status = ids, np.append(self.row_status[:top], status)

    def _choose(self, resting: Bools) -> Ints:
        if self._reduced is None:
            return np.arange(len(resting))
        chosen = ~resting | (self.column_status[: len(resting)] != AT_LOWER)
        idle = np.flatnonzero(~chosen)
        chosen[idle[np.argsort(self._reduced[idle], kind="stable")[: tuning.SPARE_COLUMNS]]] = True
        return np.flatnonzero(chosen)
