"""The factorization K = L diag(I, −I) Lᵀ of a block-cyclic matrix in place, and solves with it.

As in Elemental, the width of a panel does not depend on the block size. Small blocks then give every rank an equal
share of every step, the panel's triangular solve included, so no rank waits for another's panel, and a panel can end
where Q ends.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from sspar.arrays import Floats
from sspar.linalg.dense import panels
from sspar.linalg.dense.cholesky import Limits
from sspar.linalg.dense.grid import BlockCyclicMatrix
from sspar.parallel.communicator import split_evenly
from sspar.parallel.timers import Timers


class Factorization:
    """For the ranks of the grid, over which every method is collective. Each keeps a copy of L's diagonal blocks."""

    def __init__(self, matrix: BlockCyclicMatrix, n: int, width: int, timers: Timers) -> None:
        self._matrix, self._grid = matrix, matrix.grid
        self._n = n
        self._timers = timers
        rows, columns, order = matrix.rows, matrix.columns, matrix.order
        width = max(min(width, order), 1)
        self._panels = [
            range(start, min(start + width, last))
            for first, last in ((0, n), (n, order))
            for start in range(first, last, width)
        ]
        # A diagonal block travels with one more value, the outcome of its factorization.
        self._blocks = {panel: np.empty(len(panel) ** 2 + 1) for panel in self._panels}
        self._backup = np.empty(width**2 + 1)
        self._first_rows = rows.before(np.append(columns.indices, order))
        # For each grid row, the local columns j for which it owns row j.
        self._mirrors = [np.flatnonzero(rows.owner(columns.indices) == row) for row in range(rows.parts)]
        self._left, self._right = np.empty(width * rows.indices.size), np.empty(width * columns.indices.size)
        self._transit = np.empty(max(self._left.size, self._right.size))

    def factor(self) -> int:
        """Overwrite K by L. Returns the number of repaired pivots, or −1 − j for a breakdown at column j.

        Each panel of Q goes down through A and updates the corner as well, which leaves −(S + A Q⁻¹ Aᵀ) there.
        """
        matrix, n = self._matrix, self._n
        repaired = 0
        for panel in self._panels:
            if panel.start == n:
                corner = matrix.values[matrix.columns.before(n) :, matrix.rows.before(n) :]
                corner *= -1.0  # Not np.negative, which NumPy 2.4 gets wrong for a stride of eight.
            if panel.start in (0, n):
                first = panel.start
                scale = matrix.gather_diagonal(first, n if first < n else matrix.order)
                limits = panels.scale_pivots(scale)
            outcome = self._factor_diagonal(panel, scale[panel.start - first : panel.stop - first], limits)
            if outcome < 0:
                return outcome - panel.start
            repaired += outcome
            if panel.stop < matrix.order:
                self._eliminate(panel)
        return repaired

    def solve(self, x: Floats) -> None:
        """x ← K⁻¹ x. Only vectors move: each rank multiplies by its own entries, and the sums meet at the diagonal."""
        rows, columns, order = self._matrix.rows, self._matrix.columns, self._matrix.order
        pending = np.zeros(rows.indices.size)
        for panel in self._panels:
            here, below = rows.local(panel.start, panel.stop), rows.local(panel.stop, order)
            terms = np.zeros(len(panel))
            terms[rows.indices[here] - panel.start] = pending[here]
            self._substitute(x, panel, terms, transposed=False)
            mine = columns.indices[columns.local(panel.start, panel.stop)]
            panels.add_product(pending[below], self._below(panel), x[mine], False)
        x[self._n :] *= -1.0
        for panel in reversed(self._panels):
            mine = columns.indices[columns.local(panel.start, panel.stop)]
            terms, products = np.zeros(len(panel)), np.zeros(mine.size)
            panels.add_product(products, self._below(panel), x[rows.indices[rows.before(panel.stop) :]], True)
            terms[mine - panel.start] = products
            self._substitute(x, panel, terms, transposed=True)

    def _substitute(self, x: Floats, panel: range, terms: Floats, transposed: bool) -> None:
        piece = x[panel.start : panel.stop]
        with self._timers.phase("communication.solve"):
            piece -= self._grid.members.sum(terms)
        panels.divide_vector(piece, self._block(panel), transposed)

    def _block(self, panel: range) -> Floats:
        return self._blocks[panel][:-1].reshape(len(panel), len(panel))

    def _below(self, panel: range) -> Floats:
        """This rank's entries of the panel, under its diagonal block."""
        matrix = self._matrix
        return matrix.values[matrix.columns.local(panel.start, panel.stop), matrix.rows.before(panel.stop) :]

    def _factor_diagonal(self, panel: range, scale: Floats, limits: Limits) -> int:
        """One rank factors the block for all: nodes with different CPUs might disagree on which pivots to repair."""
        matrix, members = self._matrix, self._grid.members
        rows, columns = matrix.rows.local(panel.start, panel.stop), matrix.columns.local(panel.start, panel.stop)
        message, block = self._blocks[panel], self._block(panel)
        message.fill(0.0)
        places = np.ix_(matrix.columns.indices[columns] - panel.start, matrix.rows.indices[rows] - panel.start)
        block[places] = matrix.values[columns, rows]
        with self._timers.phase("communication.factor"):
            members.sum(message)
        if members.rank == 0:
            message[-1] = panels.factor_diagonal(block, scale, limits, self._backup)
        with self._timers.phase("communication.factor"):
            members.broadcast_array(message)
        return int(message[-1])

    def _eliminate(self, panel: range) -> None:
        matrix = self._matrix
        top, first = matrix.rows.before(panel.stop), matrix.columns.before(panel.stop)
        if self._grid.columns == 1:
            left = self._below(panel)
            panels.divide_rows(left, self._block(panel))
        else:
            left = self._divide_across_row(panel)
        right = self._mirror(left, top, first)
        panels.update_staircase(matrix.values[first:, top:], left, right, self._first_rows[first:] - top)

    def _divide_across_row(self, panel: range) -> Floats:
        """The panel of L in this rank's rows. The ranks of a grid row each solve for some of them, in all columns."""
        columns, peers = self._matrix.columns, self._grid.same_row
        below, width = self._below(panel), len(panel)
        shares = [slice(share.start, share.stop) for share in split_evenly(below.shape[1], peers.size)]
        heights = [share.stop - share.start for share in shares]
        places = [
            owned[columns.before(panel.start, part) : columns.before(panel.stop, part)] - panel.start
            for part, owned in enumerate(columns.owned)
        ]
        sent = _pieces(self._transit, [(len(below), height) for height in heights])
        for piece, share in zip(sent, shares, strict=True):
            piece[:] = below[:, share]
        received = _pieces(self._left, [(place.size, heights[peers.rank]) for place in places])
        with self._timers.phase("communication.factor"):
            peers.exchange(self._transit, _sizes(sent), self._left, _sizes(received))

        slabs = _pieces(self._transit, [(width, height) for height in heights])
        for piece, place in zip(received, places, strict=True):
            slabs[peers.rank][place] = piece
        panels.divide_rows(slabs[peers.rank], self._block(panel))
        with self._timers.phase("communication.factor"):
            peers.allgather_array(self._transit, _sizes(slabs))

        (left,) = _pieces(self._left, [(width, below.shape[1])])
        np.concatenate(slabs, axis=1, out=left)
        below[:] = left[places[peers.rank]]
        return left

    def _mirror(self, left: Floats, top: int, first: int) -> Floats:
        """The panel's rows j for this rank's columns j from local column `first`, given its rows from `top`."""
        peers, width = self._grid.same_column, len(left)
        mirrors = [columns[columns.searchsorted(first) :] for columns in self._mirrors]
        pieces = _pieces(self._transit, [(columns.size, width) for columns in mirrors])
        panels.take_rows(left, self._first_rows[mirrors[peers.rank]] - top, pieces[peers.rank])
        if peers.size == 1:
            return pieces[0]
        with self._timers.phase("communication.factor"):
            peers.allgather_array(self._transit, _sizes(pieces))
        (right,) = _pieces(self._right, [(self._matrix.columns.indices.size - first, width)])
        for piece, columns in zip(pieces, mirrors, strict=True):
            right[columns - first] = piece
        return right


def _pieces(buffer: Floats, shapes: Sequence[tuple[int, int]]) -> list[Floats]:
    """Matrices of these shapes, end to end from the start of the buffer."""
    ends = accumulate(width * height for width, height in shapes)
    return [buffer[end - shape[0] * shape[1] : end].reshape(shape) for shape, end in zip(shapes, ends, strict=True)]


def _sizes(pieces: Sequence[Floats]) -> list[int]:
    return [piece.size for piece in pieces]
