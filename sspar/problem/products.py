"""Products of the scenarios' matrices with vectors, in plain NumPy and with the sizes of their terms."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import MATRIX_FIELDS, Field


class Terms(NamedTuple):
    """Sums of terms, and the sums of their magnitudes."""

    total: Floats
    size: Floats

    @classmethod
    def of(cls, values: Floats) -> "Terms":
        return cls(values, np.abs(values))


class Operator:
    """Multiplies each scenario's vector by that scenario's version of one matrix."""

    def __init__(self, scenarios: ScenarioSet, field: Field) -> None:
        self._field, matrix = field, getattr(scenarios.core, field)
        positions = scenarios.changes_of(field).positions
        self._rows, self._columns = (index[positions] for index in scenarios.core.coordinates(field))
        self._into_rows = self._into_columns = None
        if count := len(positions):
            self._into_rows, self._into_columns = (
                sparse.csc_array((np.ones(count), index, np.arange(count + 1)), shape=(length, count))
                for index, length in zip((self._rows, self._columns), matrix.shape, strict=True)
            )
            matrix = matrix.copy()
            matrix.data[positions] = 0.0
        self._shared = (matrix, abs(matrix) if matrix.nnz else matrix)

    @cached_property
    def _transposed(self) -> tuple:
        return tuple(matrix.T for matrix in self._shared)

    def times(self, part: ScenarioSet, vectors: Floats) -> Terms:
        return self._apply(part, vectors, self._shared, self._columns, self._into_rows)

    def transposed_times(self, part: ScenarioSet, vectors: Floats) -> Terms:
        return self._apply(part, vectors, self._transposed, self._rows, self._into_columns)

    def _apply(
        self, part: ScenarioSet, vectors: Floats, shared: tuple, sources: np.ndarray, into: sparse.csc_array | None
    ) -> Terms:
        by_entry = np.ascontiguousarray(vectors.T)
        total, size = shared[0] @ by_entry, shared[1] @ np.abs(by_entry)
        if into is not None:
            terms = part.changes[self._field].values.T * by_entry[sources]
            total, size = total + into @ terms, size + into @ np.abs(terms)
        return Terms(total.T, size.T)


class Operators(NamedTuple):
    matrix: Operator
    technology: Operator
    quadratic: Operator

    @classmethod
    def of(cls, scenarios: ScenarioSet) -> "Operators":
        return cls(*(Operator(scenarios, field) for field in MATRIX_FIELDS))

    def activities(self, part: ScenarioSet, x: Floats, y: Floats) -> Terms:
        """T x + W y, with a row for each scenario."""
        own, linked = self.matrix.times(part, y), self.technology.times(part, part.at_border(x))
        return Terms(own.total + linked.total, own.size + linked.size)

    def pull(self, part: ScenarioSet, duals: Floats) -> Floats:
        """What the scenarios' duals take off the first stage's costs, as the two rows of its `Terms`."""
        return np.array([part.from_border(table) for table in self.technology.transposed_times(part, duals)])
