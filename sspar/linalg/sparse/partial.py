"""Eliminate the interior of bordered matrices by a partial LDLᵀ factorization without pivoting."""

from typing import Protocol

import numpy as np

from sspar.arrays import Floats
from sspar.compiled.kernel import kernel
from sspar.compiled.lanes import backwards, batched_zeros, lanes, stream
from sspar.linalg.sparse import fronts
from sspar.linalg.sparse.analysis import MAX_WIDTH, SymbolicAnalysis
from sspar.linalg.sparse.assembly import Assembly, assemble_chunk, plan_assembly
from sspar.linalg.sparse.border import BorderMap, add_border, load_common, load_own
from sspar.linalg.sparse.fronts import TILE, BatchedFactors, FrontWorkspace
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.linalg.sparse.schur import OwnTerms, Strip, add_schur, form_own_terms
from sspar.linalg.sparse.substitution import substitute_backward, substitute_forward
from sspar.parallel.pool import ThreadPool

# Up to this order each thread keeps a Schur complement of its own, and adds to it while a batch is in cache.
# Beyond it the threads share out columns, and the complement is never whole unless the caller makes it so.
SMALL_BORDER = 512


class BlockElimination(Protocol):
    """Block elimination for the system, with one interior x_s for each matrix and a common border x_B,

        (K_s + diagonal_s) x_s + B_s x_B = r_s,        Σ_s weight_s B_sᵀ x_s + C x_B = r_B.

    The caller solves with C + S, where S = −Σ_s weight_s B_sᵀ (K_s + diagonal_s)⁻¹ B_s.
    """

    def factor(self, diagonal: Floats, regularization: Floats) -> None:
        """Factor each K_s plus the batched `diagonal` plus `regularization`, whose signs are those of the pivots."""

    def add_schur_columns(self, start: int, stop: int, out: Floats) -> None:
        """Add S[i, j], for start ≤ j < stop and i ≥ j, to `out[j - k, i - k]`: its rows run from some k to the end."""

    def forward(self, rhs: Floats, out: Floats) -> Floats:
        """Begin a solve in the batched `out`, and return what must be added to r_B."""

    def backward(self, x_border: Floats, out: Floats) -> None:
        """Finish the solve that `forward` began: `out` becomes the x_s."""


def workspace_entries(analysis: SymbolicAnalysis) -> tuple[int, ...]:
    """The lengths of the arrays of a `FrontWorkspace`."""
    return (
        analysis.size,
        fronts.SCALED_ENTRIES + MAX_WIDTH,
        fronts.front_entries(analysis.structure),
        fronts.TILE_STRIDE,
    )


class PartialFactor:
    """The `BlockElimination` that factors the border's rows with the interior, so forming S takes no solves.

    Where the matrices have links, `add_schur_columns` serves only the common part of their border. `own_terms` has the
    rest of S, matrix by matrix, and `ScatteredSchur` puts both in their places.
    """

    def __init__(self, matrices: BorderedMatrices, analysis: SymbolicAnalysis, pool: ThreadPool) -> None:
        self.matrices, self.structure = matrices, analysis.structure
        self._pool = pool
        self._assembly, below_shared = plan_assembly(matrices, analysis)
        self._order = np.argsort(self.structure.position)
        self._bordered = np.flatnonzero(self.structure.border_start < self.structure.row_start[1:])
        self.values = batched_zeros(matrices.batches, analysis.entries, matrices.width)
        self.factors = BatchedFactors(self.structure, below_shared, self.values, matrices.weights)
        sizes = workspace_entries(analysis)
        self.work = [
            FrontWorkspace(*(batched_zeros(1, size, matrices.width) for size in sizes)) for _ in range(pool.threads)
        ]
        self._tiles = [np.empty(TILE * matrices.border) for _ in range(pool.threads)]
        self._small_schur = np.zeros((0, 0))
        self._own = matrices.border_map.own.shape[1]
        self.own_terms = OwnTerms.of(self.structure, matrices) if self._own else None
        # As many as stay in the second-level cache from their factorization to their Schur terms.
        self._batches_per_call = max(2**19 // max(self.values[:1].nbytes, 1), 1)
        self._has_large_fronts = fronts.front_entries(self.structure) > TILE * MAX_WIDTH // 2

    def factor(self, diagonal: Floats, regularization: Floats) -> None:
        ordered = regularization[self._order]
        assembly, signs = self._assembly._replace(regularization=ordered), np.sign(ordered)
        border, batches = self.matrices.border, self.matrices.batches
        order = border - self._own if border - self._own <= SMALL_BORDER else 0

        def task(thread: int, start: int, stop: int) -> Floats:
            strip = Strip(np.zeros((order, order)), self._own, self._own, self._own + order)
            for low in range(start, stop, self._batches_per_call):
                high = min(low + self._batches_per_call, stop)
                _factor(self.factors, assembly, signs, diagonal, self.work[thread], low, high)
                if order:
                    self._add_schur(thread, strip, low, high)
                if self.own_terms:
                    form_own_terms(self.factors, self._bordered, self.own_terms, self.work[thread].scaled, low, high)
            return strip.values

        if 2 * batches <= self._pool.threads and self._has_large_fronts:
            with self._pool.parallel_blas():
                self._small_schur = task(0, 0, batches)
        else:
            self._small_schur = sum(self._pool.split(batches, task), np.zeros((order, order)))

    def add_schur_columns(self, start: int, stop: int, out: Floats) -> None:
        border = self.matrices.border
        origin = border - out.shape[1]
        if border - self._own <= SMALL_BORDER:
            own = self._own
            out[start - origin : stop - origin] += self._small_schur[start - own : stop - own, origin - own :]
            return
        # Strips of equal area, dealt back and forth, balance the threads even where the complement is not uniform.
        threads = self._pool.threads
        areas = np.linspace((border - start) ** 2, (border - stop) ** 2, 2 * threads + 1)
        edges = (border - np.sqrt(areas).round().astype(int)).tolist()

        def task(thread: int, _start: int, _stop: int) -> None:
            for strip in (thread, 2 * threads - 1 - thread):
                self._add_schur(thread, Strip(out, origin, edges[strip], edges[strip + 1]), 0, self.matrices.batches)

        if self.matrices.batches:
            self._pool.split(threads, task)

    def forward(self, rhs: Floats, out: Floats) -> Floats:
        links = self.matrices.border_map

        def task(thread: int, start: int, stop: int) -> Floats:
            total = np.zeros(links.size)
            _forward(self.factors, links, rhs, out, total, self.work[thread], start, stop)
            return total

        return sum(self._pool.split(self.matrices.batches, task), np.zeros(links.size))

    def backward(self, x_border: Floats, out: Floats) -> None:
        def task(thread: int, start: int, stop: int) -> None:
            _backward(self.factors, self.matrices.border_map, x_border, out, self.work[thread], start, stop)

        self._pool.split(self.matrices.batches, task)

    def _add_schur(self, thread: int, strip: Strip, start: int, stop: int) -> None:
        add_schur(self.factors, self._bordered, strip, self.work[thread].scaled, self._tiles[thread], start, stop)


@kernel
def _factor(
    factors: BatchedFactors,
    assembly: Assembly,
    signs: Floats,
    diagonal: Floats,
    work: FrontWorkspace,
    start: int,
    stop: int,
) -> None:
    structure, shared, values, _ = factors
    terms = lanes(work.nodes, 0)
    for batch in range(start, stop):
        factor, varying, added = lanes(values, batch), lanes(assembly.varying, batch), lanes(diagonal, batch)
        for node in range(len(signs)):
            terms[structure.position[node]] = added[node]
        for chunk in range(len(assembly.schedule)):
            for next_up in range(assembly.due[chunk], assembly.due[chunk + 1]):
                assemble_chunk(structure, assembly, assembly.schedule[next_up], varying, factor, terms)
            low, high = assembly.chunk_start[chunk], assembly.chunk_start[chunk + 1]
            fronts.factor_supernodes(structure, shared, signs, factor, work, low, high)


@kernel
def _forward(
    factors: BatchedFactors,
    links: BorderMap,
    rhs: Floats,
    out: Floats,
    total: Floats,
    work: FrontWorkspace,
    start: int,
    stop: int,
) -> None:
    structure, shared, values, weights = factors
    x, position, interior = lanes(work.nodes, 0), structure.position, len(structure.position)
    for batch in range(start, stop):
        source, result = lanes(rhs, batch), lanes(out, batch)
        for node in range(interior):
            x[position[node]] = source[node]
        for link in range(links.own.shape[1] + len(links.common)):
            x[interior + link] = 0.0
        substitute_forward(structure, shared, lanes(values, batch), x)
        for node in range(interior):
            stream(result + node, x[node])
        add_border(links, batch, lanes(weights, batch), x + interior, total)


@kernel
def _backward(
    factors: BatchedFactors,
    links: BorderMap,
    x_border: Floats,
    out: Floats,
    work: FrontWorkspace,
    start: int,
    stop: int,
) -> None:
    structure, shared, values, _ = factors
    x, position, interior = lanes(work.nodes, 0), structure.position, len(structure.position)
    load_common(links, x_border, x + interior)
    for batch in backwards(start, stop):
        load_own(links, batch, x_border, x + interior)
        result = lanes(out, batch)
        for node in range(interior):
            x[node] = result[node]
        substitute_backward(structure, shared, lanes(values, batch), x, lanes(work.scaled, 0))
        for node in range(interior):
            result[node] = x[position[node]]
