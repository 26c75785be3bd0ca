"""Take first-stage columns out of the scenarios' rows: those that are fixed, and those that an equation gives."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sspar.arrays import Bools
from sspar.problem.editing import with_columns_emptied
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage

_ROUNDING = 1e-13


class Border:
    """`first` keeps all its columns and rows, so a scenario's duals mean the same as before.

    In commitment, a start-up beside a shut-down that is held at zero is the difference of two states. Written so, it
    does not widen the dense block, and a row that it empties is seen to be empty.
    `replaceable` marks the linking columns whose entries are the same in all scenarios.
    """

    def __init__(self, first: Stage, replaceable: Bools) -> None:
        is_fixed, equations = first.lower == first.upper, np.flatnonzero(first.row_lower == first.row_upper)
        matrix = sparse.csr_array(first.matrix[equations])
        pattern = sparse.csr_array(matrix != 0, dtype=float)
        is_closed = pattern @ (1.0 * (~is_fixed & ~replaceable)) == 0
        rows, columns = pattern.nonzero()
        may_go = is_closed[rows] & (~is_fixed & (pattern.sum(axis=0) == 1))[columns]
        rows, at = np.unique(rows[may_go], return_index=True)
        self._replaced = columns[may_go][at]
        pivots = matrix[rows][:, self._replaced].diagonal()
        self._multiples = sparse.diags_array(1 / pivots) @ matrix[rows]
        self._multiples.data[np.isin(self._multiples.indices, self._replaced)] = 0.0
        self._leaving, self._values = is_fixed, np.where(is_fixed, first.lower, 0.0)
        self._leaving[self._replaced], self._values[self._replaced] = True, first.row_lower[equations[rows]] / pivots

    def narrowed(self, scenarios: ScenarioSet) -> ScenarioSet:
        if len(self._replaced):
            old = scenarios.core.technology
            going = old[:, self._replaced]
            new = old - going @ self._multiples
            new = sparse.csc_array(new.multiply(abs(new) > _ROUNDING * abs(going) @ abs(self._multiples)))
            new.eliminate_zeros()
            scenarios = replace(scenarios, core=scenarios.core.replace(technology=new))
        return with_columns_emptied(scenarios, "technology", self._leaving, self._values)
