"""Columns that equations determine, as the balances and Kirchhoff's law determine a grid's flows and angles.

With those columns y_D, the equations read B y_D = b − A z in the other columns z of both stages. A bound on one of y_D
is then a row of B⁻¹A: in a grid, a line's power transfer distribution factors. Only the bounds that matter need one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from sspar.arrays import Floats, Ints
from sspar.linalg.groups import ranks_in_groups
from sspar.linalg.lu.markowitz import NONE
from sspar.linalg.lu.rank import pivots
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import on_first_rank
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.screening import tuning


class DistributionFactors(NamedTuple):
    technology: sparse.csr_array
    matrix: sparse.csr_array


class EliminatedNetwork:
    """The equations `rows`, solved for as many *flows*. Collective to make, and only then.

    The first flows are the scenario's `columns`. Each of the others is the residual of an equation that is left over,
    such as an island's balance, and is bounded by zero. `part` numbers the independent parts, such as hours.
    """

    def __init__(self, core: Stage, candidates: Ints, comm: Communicator) -> None:
        rows = np.unique(core.matrix[:, candidates].indices)
        equations = sparse.csc_array(core.matrix[:, candidates][rows])
        order, chosen = on_first_rank(comm, pivots, equations) if len(rows) else (rows, rows)
        self.rows: Ints = rows[order]
        self.columns: Ints = candidates[chosen[chosen != NONE]]
        self.size, left_over = len(rows), len(rows) - len(self.columns)
        self.lower = np.append(core.lower[self.columns], np.zeros(left_over))
        self.upper = np.append(core.upper[self.columns], np.zeros(left_over))
        self.is_balance = np.arange(self.size) >= len(self.columns)

        whole = sparse.hstack([core.technology, core.matrix], format="csr")[self.rows]
        self.entries = whole.nnz
        own = core.technology.shape[1] + self.columns
        self._square = square = sparse.hstack(
            [whole[:, own], sparse.eye_array(self.size, left_over, k=-len(self.columns))], "csc"
        )
        is_other = np.ones(whole.shape[1])
        is_other[own] = 0.0
        self._others = sparse.csr_array(whole @ sparse.diags_array(is_other))
        self._others.eliminate_zeros()
        self._first_columns = core.technology.shape[1]
        self._lu = splu(square, permc_spec="NATURAL", diag_pivot_thresh=0.01) if self.size else None
        self.part: Ints = connected_components(square + sparse.eye_array(self.size), directed=False)[1]
        self.part_of_columns = np.full(whole.shape[1], NONE)
        self.part_of_columns[self._others.indices] = np.repeat(self.part, np.diff(self._others.indptr))
        self.part_of_columns = self.part_of_columns[self._first_columns :]
        self._factors = sparse.csr_array((0, whole.shape[1]))
        self._place = np.full(self.size, NONE)

    def unloaded_flows(self, scenarios: ScenarioSet) -> Floats:
        """B⁻¹b, with a row for each scenario, or a single one if b does not vary."""
        varies = np.isin(scenarios.changes_of("row_lower").positions, self.rows).any()
        return self._solve((scenarios if varies else ScenarioSet.of(scenarios.core)).values("row_lower")[:, self.rows])

    def flows(self, unloaded: Floats, x: Floats, y: Floats) -> Floats:
        first = self._others[:, : self._first_columns] @ x
        return unloaded - self._solve((self._others[:, self._first_columns :] @ y.T).T + first)

    def duals(self, multipliers: Floats) -> Floats:
        """Those of the equations, from those of all flows' `factors`."""
        return self._solve(multipliers, "T")

    def multipliers(self, duals: Floats) -> Floats:
        """The other way round, from the duals of all a scenario's rows."""
        return duals[:, self.rows] @ self._square

    def factors(self, flows: Ints) -> DistributionFactors:
        """These rows of B⁻¹A. Each is computed once."""
        if len(new := flows[self._place[flows] == NONE]):
            self._place[new] = self._factors.shape[0] + np.arange(len(new))
            self._factors = sparse.vstack([self._factors, self._new_factors(new)], format="csr")
        rows = self._factors[self._place[flows]]
        return DistributionFactors(rows[:, : self._first_columns], rows[:, self._first_columns :])

    def _new_factors(self, flows: Ints) -> sparse.csr_array:
        """Flows of different parts share a solve."""
        turn = ranks_in_groups(self.part[flows], np.zeros(len(flows)))
        units = np.zeros((turn.max() + 1, self.size))
        units[turn, flows] = 1.0
        solved = self._solve(units, "T")
        owner = np.zeros((len(units), self.part.max() + 1), np.int64)
        owner[turn, self.part[flows]] = np.arange(len(flows))
        turns, rows = np.nonzero(solved)
        shape = len(flows), self.size
        inverse = sparse.csr_array((solved[turns, rows], (owner[turns, self.part[rows]], rows)), shape)
        factors = inverse @ self._others
        sizes = np.repeat(abs(inverse).max(axis=1).toarray().ravel(), np.diff(factors.indptr))
        factors.data[np.abs(factors.data) < tuning.FACTOR_NOISE * sizes * self._column_sizes()[factors.indices]] = 0.0
        factors.eliminate_zeros()
        return factors

    def _column_sizes(self) -> Floats:
        return np.bincount(self._others.indices, np.abs(self._others.data), self._others.shape[1]).astype(np.float64)

    def _solve(self, table: Floats, transposed: str = "N") -> Floats:
        return self._lu.solve(np.asfortranarray(table.T), transposed).T if self._lu and len(table) else table
