"""Many sparse symmetric matrices that share a pattern and most of their values."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.compiled.kernel import inlined, kernel
from sspar.compiled.lanes import Pointer, batched_zeros, lanes, splat
from sspar.linalg.sparse.border import BorderMap, add_border, load_common, load_own
from sspar.parallel.pool import ThreadPool


class _Product(NamedTuple):
    """The shared entries of both triangles by rows, and the varying entries of one."""

    starts: Ints
    columns: Ints
    shared: Floats
    varying_rows: Ints
    varying_columns: Ints
    varying: Floats


@dataclass(frozen=True)
class BorderedMatrices:
    """The matrices [[K_s, B_s], [B_sᵀ, 0]], one for each lane of `weights`, with K_s of order `interior`.

    `rows` and `columns` give each entry once, from either triangle. The first entries have the values `shared` in
    all the matrices; the others have theirs in the batched array `varying`. Whatever reaches the border is summed
    over the matrices with the batched `weights`, which have one entry and are zero in spare lanes. With `links`,
    each matrix has its own part of a longer border.
    """

    interior: int
    border: int
    rows: Ints
    columns: Ints
    shared: Floats
    varying: Floats
    weights: Floats
    links: BorderMap | None = None
    _work_of_threads: dict[int, Floats] = field(default_factory=dict, init=False)

    @property
    def size(self) -> int:
        return self.interior + self.border

    @property
    def batches(self) -> int:
        return len(self.weights)

    @property
    def width(self) -> int:
        return self.weights.shape[2] if self.weights.ndim == 3 else 1

    @cached_property
    def border_map(self) -> BorderMap:
        return self.links or BorderMap.common_to_all(self.border)

    def vector(self) -> Floats:
        """A batched array of zeros, with an entry for each node of the interior."""
        return batched_zeros(self.batches, self.interior, self.width)

    def select(self, entries: Bools, border: int) -> "BorderedMatrices":
        """The matrices with only some of their entries, and a border of the given order."""
        count = len(self.shared)
        values = self.shared[entries[:count]], np.ascontiguousarray(self.varying[:, entries[count:]])
        return BorderedMatrices(self.interior, border, self.rows[entries], self.columns[entries], *values, self.weights)

    def multiply(
        self, pool: ThreadPool, x: Floats, x_border: Floats, out: Floats, diagonal: Floats | None = None
    ) -> Floats:
        """Write (K_s + diagonal_s) x_s + B_s x_border to `out`, and return Σ weight_s B_sᵀ x_s."""
        added, links = x[:0] if diagonal is None else diagonal, self.border_map

        def task(thread: int, start: int, stop: int) -> Floats:
            total, work = np.zeros(links.size), self._work(thread)
            _multiply(self.product, links, self.weights, added, x, x_border, out, total, work, start, stop)
            return total

        return sum(pool.split(self.batches, task), np.zeros(links.size))

    @cached_property
    def product(self) -> _Product:
        count = len(self.shared)
        rows, columns = self.rows[:count], self.columns[:count]
        apart = rows != columns
        ends = np.concatenate([rows, columns[apart]]), np.concatenate([columns, rows[apart]])
        both = sparse.csr_array((np.concatenate([self.shared, self.shared[apart]]), ends), shape=(self.size,) * 2)
        indices = (both.indptr, both.indices, self.rows[count:], self.columns[count:])
        starts, shared_columns, varying_rows, varying_columns = (array.astype(np.int32) for array in indices)
        return _Product(starts, shared_columns, both.data, varying_rows, varying_columns, self.varying)

    def _work(self, thread: int) -> Floats:
        if thread not in self._work_of_threads:
            self._work_of_threads[thread] = batched_zeros(2, self.size, self.width)
        return self._work_of_threads[thread]


@kernel
def _multiply(
    matrices: _Product,
    links: BorderMap,
    weights: Floats,
    diagonal: Floats,
    x: Floats,
    x_border: Floats,
    out: Floats,
    total: Floats,
    work: Floats,
    start: int,
    stop: int,
) -> None:
    interior, border = x.shape[1], links.own.shape[1] + len(links.common)
    whole, tail = lanes(work, 0), lanes(work, 1)
    load_common(links, x_border, whole + interior)
    for batch in range(start, stop):
        load_own(links, batch, x_border, whole + interior)
        source, result, added = lanes(x, batch), lanes(out, batch), lanes(diagonal, batch)
        for node in range(interior):
            whole[node] = source[node]
        for node in range(interior):
            value = _row_product(matrices, node, whole)
            result[node] = value + added[node] * whole[node] if len(diagonal) else value
        for node in range(interior, interior + border):
            tail[node] = _row_product(matrices, node, whole)
        values = lanes(matrices.varying, batch)
        for entry in range(len(matrices.varying_rows)):
            row, column = matrices.varying_rows[entry], matrices.varying_columns[entry]
            (result if row < interior else tail)[row] += values[entry] * whole[column]
            if row != column:
                (result if column < interior else tail)[column] += values[entry] * whole[row]
        add_border(links, batch, lanes(weights, batch), tail + interior, total)


@inlined
def _row_product(matrices: _Product, row: int, x: Pointer) -> Pointer:
    """The shared entries of one row times `x`."""
    value = splat(x, 0.0)
    for entry in range(np.uint32(matrices.starts[row]), np.uint32(matrices.starts[row + 1])):
        value += matrices.shared[entry] * x[matrices.columns[entry]]
    return value
