"""The least violation of a scenario's rows, in an elastic program that is kept from one solve to the next."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.problem.editing import with_columns
from sspar.problem.stage import Stage
from sspar.problem.transforms.auxiliary import elastic
from sspar.subsolvers.highs import Highs, HighsStatus, looser


class RowViolations(NamedTuple):
    """How far each row is `under` and `over` its bounds, the duals that prove it, and the rows' `activities`."""

    under: Floats
    over: Floats
    duals: Floats
    activities: Floats


class ElasticSolver:
    """Each row's activity is a column too. So another scenario or decision changes only columns' bounds.

    The basis and its factors then stay dual feasible, and a few pivots do.
    """

    def __init__(self, highs: Highs, tolerance: float) -> None:
        self.highs, self._tolerance = highs, tolerance
        self._entries: Floats | None = None

    def solve(self, program: Stage) -> RowViolations | HighsStatus:
        """For programs of one pattern. The status is that of a failure."""
        columns, rows = program.columns, program.rows
        if not np.array_equal(self._entries, program.matrix.data):  # type: ignore[arg-type]
            basis = self.highs.basis() if self._entries is not None and self.highs.has_basis else None
            equations = elastic(program).replace(row_lower=0.0, row_upper=0.0)
            if not self.highs.load(with_columns(equations, np.zeros(rows), -sparse.eye_array(rows))):
                return HighsStatus.MODEL_ERROR
            if basis:
                self.highs.set_basis(*basis)
            self._entries = program.matrix.data.copy()
        bounded = np.append(np.arange(columns), columns + 2 * rows + np.arange(rows))
        self.highs.set_bounds(
            bounded, np.append(program.lower, program.row_lower), np.append(program.upper, program.row_upper)
        )
        status = self.highs.solve_lp(self._tolerance, [HighsStatus.OPTIMAL], hot=[{}, looser(self._tolerance)])
        if status is not HighsStatus.OPTIMAL:
            return status
        values, duals = self.highs.point()
        under, over, activities = values[columns:].reshape(3, rows)
        return RowViolations(under, over, duals, activities)
