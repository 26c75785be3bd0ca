"""The master problem in a box, on the few columns that matter.

Cuts are dense, so the master's time goes with the number of its columns, and in a large first stage most of them stay
at their lower bound. Those are left out until their reduced costs ask for them.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.methods.highs import Highs, get_basis, new_highs, pass_model, set_basis
from sspar.methods.lshaped.product_form import BASIC, LOWER
from sspar.problem.stage import Stage

# So many of the idle columns join each solve: those that the last one found most attractive. A step need not be the
# best in its box, so there is no second round.
SPARE_COLUMNS = 100


class Sifter:
    """Solves programs that differ in their bounds and last rows. The statuses are those of the last basis."""

    def __init__(self, base: Stage, solve: Callable[[Highs], object]) -> None:
        self._base, self._solve = base, solve
        self._top = base.matrix.tocsr()
        self._highs = new_highs({"large_matrix_value": np.inf})
        self._reduced: Floats | None = None
        self.ids: Ints = np.empty(0, np.int64)
        self.column_status: Ints = np.full(base.columns, LOWER, np.int8)
        self.row_status: Ints = np.full(base.rows, BASIC, np.int8)

    @property
    def active(self) -> Ints:
        return self.ids[self.row_status[self._base.rows :] != BASIC]

    def minimize(
        self, ids: Ints, cuts: sparse.csr_array, floors: Floats, lower: Floats, upper: Floats, resting: Bools
    ) -> Floats:
        """The base with the rows `cuts` ≥ `floors`, named `ids`. Only `resting` columns may be left at `lower`."""
        base, status = self._base, np.full(len(ids), BASIC, np.int8)
        status[np.isin(ids, self.ids)] = self.row_status[base.rows :][np.isin(self.ids, ids)]
        self.ids, self.row_status = ids, np.append(self.row_status[: base.rows], status)
        matrix = sparse.vstack([self._top, cuts], format="csr")
        row_lower, row_upper = np.append(base.row_lower, floors), np.append(base.row_upper, np.inf + floors)
        chosen = self._choose(resting)
        values = np.where(chosen, 0.0, lower)
        shift, at = matrix @ values, np.flatnonzero(chosen)
        program = Stage(
            base.cost[at],
            matrix[:, at],
            row_lower=row_lower - shift,
            row_upper=row_upper - shift,
            lower=lower[at],
            upper=upper[at],
        )
        pass_model(self._highs, program)
        if self._reduced is not None:
            set_basis(self._highs, self.column_status[at], self.row_status)
        self._solve(self._highs)
        point = self._highs.getSolution()
        values[at], self._reduced = point.col_value, base.cost - np.array(point.row_dual) @ matrix
        self.column_status[at], self.row_status = get_basis(self._highs)
        return values

    def _choose(self, resting: Bools) -> Bools:
        if self._reduced is None:
            return np.ones(len(resting), bool)
        chosen = ~resting | (self.column_status != LOWER)
        idle = np.flatnonzero(~chosen)
        chosen[idle[np.argsort(self._reduced[idle], kind="stable")[:SPARE_COLUMNS]]] = True
        return chosen
