"""Eliminate the interior of bordered matrices with one solve for each column of the border."""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import inlined, kernel
from sspar.compiled.lanes import Lanes, Pointer, lane_sum, lanes, splat
from sspar.linalg.sparse.analysis import SymbolicAnalysis
from sspar.linalg.sparse.fronts import BatchedFactors, FrontWorkspace
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.linalg.sparse.partial import PartialFactor
from sspar.linalg.sparse.schur import Strip
from sspar.linalg.sparse.substitution import substitute_backward, substitute_forward
from sspar.parallel.pool import ThreadPool

_NO_BORDER = np.zeros(0)


class _Coupling(NamedTuple):
    """The B_s by columns. `entries` index the matrices' shared values, and beyond them their varying ones."""

    starts: Ints
    nodes: Ints
    entries: Ints
    shared: Floats
    varying: Floats


class BacksolveFactor:
    """The `Elimination` that factors K_s alone and forms B_sᵀK_s⁻¹B_s column by column.

    `analysis` is that of the interior without the border.
    """

    def __init__(self, matrices: BorderedMatrices, analysis: SymbolicAnalysis, pool: ThreadPool) -> None:
        link = np.maximum(matrices.rows, matrices.columns) - matrices.interior
        self._border, self._pool = matrices.select(link >= 0, matrices.border), pool
        self._interior = PartialFactor(matrices.select(link < 0, 0), analysis, pool)
        self._correction = matrices.vector()
        link = link[link >= 0]
        entries = np.argsort(link, kind="stable")
        nodes = analysis.position[np.minimum(self._border.rows, self._border.columns)[entries]]
        starts = np.searchsorted(link[entries], np.arange(matrices.border + 1))
        self._coupling = _Coupling(starts, nodes, entries, self._border.shared, self._border.varying)

    def factor(self, diagonal: Floats, regularization: Floats) -> None:
        self._interior.factor(diagonal, regularization)

    def add_schur_columns(self, start: int, stop: int, out: Floats) -> None:
        def task(thread: int, low: int, high: int) -> None:
            strip = Strip(out, self._border.border - out.shape[1], start + low, start + high)
            _add_columns(self._interior.factors, self._coupling, strip, self._interior.work[thread])

        self._pool.split(stop - start, task)

    def forward(self, rhs: Floats, out: Floats) -> Floats:
        self._solve(rhs, out)
        return -self._border.multiply(self._pool, out, np.zeros(self._border.border), self._correction)

    def backward(self, x_border: Floats, out: Floats) -> None:
        self._border.multiply(self._pool, out, x_border, self._correction)
        self._solve(self._correction, self._correction)
        out -= self._correction

    def _solve(self, rhs: Floats, out: Floats) -> None:
        self._interior.forward(rhs, out)
        self._interior.backward(_NO_BORDER, out)


@kernel
def _add_columns(factors: BatchedFactors, coupling: _Coupling, strip: Strip, work: FrontWorkspace) -> None:
    structure, shared, values, weights = factors
    x, starts = lanes(work.nodes, 0), coupling.starts
    for batch in range(len(values)):
        factor, varying, weight = lanes(values, batch), lanes(coupling.varying, batch), lanes(weights, batch)[0]
        for column in range(strip.start, strip.stop):
            for node in range(len(structure.position)):
                x[node] = 0.0
            for at in range(starts[column], starts[column + 1]):
                x[coupling.nodes[at]] += _value(coupling, varying, at)
            substitute_forward(structure, shared, factor, x)
            substitute_backward(structure, shared, factor, x, lanes(work.scaled, 0))
            for row in range(column, len(starts) - 1):
                total = splat(x, 0.0)
                for at in range(starts[row], starts[row + 1]):
                    total += _value(coupling, varying, at) * x[coupling.nodes[at]]
                strip.values[column - strip.origin, row - strip.origin] -= lane_sum(weight * total)


@inlined
def _value(coupling: _Coupling, varying: Pointer, at: int) -> Lanes:
    entry, count = coupling.entries[at], len(coupling.shared)
    return splat(varying, coupling.shared[entry]) if entry < count else varying[entry - count]
