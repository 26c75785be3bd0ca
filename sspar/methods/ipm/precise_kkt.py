"""The Newton system of `kkt`, factored with 32 digits and next to no regularization.

Regularization acts as a brake on each step. Where the optimum lies a million typical units away, or the duals do, the
least that double precision needs already keeps the iterate from getting there.
"""

import numpy as np

from sspar.arrays import Floats
from sspar.compiled.lanes import from_batches, to_batches
from sspar.linalg.sparse.analysis import SymbolicAnalysis
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.linalg.sparse.precise import PreciseFactor, sum_of
from sspar.methods.ipm import tuning
from sspar.methods.ipm.analysis import analyse_block
from sspar.methods.ipm.block import Block
from sspar.methods.ipm.kkt import Regularization
from sspar.methods.ipm.space import Space, Vector
from sspar.parallel.communicator import Communicator
from sspar.parallel.machine import available_memory
from sspar.parallel.world import ranks_on_node

# Three doubles hold a sum over the ranks to more digits than its parts have.
_PIECES = 3
_BYTES_PER_ENTRY = 16


class TooLargeError(Exception):
    """The factors would take too long or too much memory, on some rank."""


class PreciseSystem:
    """A `KktSystem`. Each rank eliminates its scenarios, and factors the whole first stage with their complement."""

    solves_per_factorization = 10.0
    regularization = Regularization(0.0, 0.0)
    is_precise = True

    def __init__(self, space: Space) -> None:
        self._space, linking = space, space.linking
        first, second = space.blocks
        self._require_room(len(linking) ** 3 / 6, len(linking) ** 2)
        below, beside = (linking[index] for index in np.tril_indices(len(linking)))
        own = first.matrices
        with_complement = np.append(own.rows, below), np.append(own.columns, beside)
        ones = np.ones(len(with_complement[0]))
        top = BorderedMatrices(first.variables, 0, *with_complement, ones, own.varying, own.weights)
        analyses = analyse_block(first, top, 1), analyse_block(second, second.matrices, space.total_scenarios)
        rounds = -(-second.count // space.pool.threads)
        self._require_room(
            analyses[0].multiply_adds + rounds * analyses[1].multiply_adds,
            analyses[0].entries + second.count * (analyses[1].entries + len(second.matrices.rows)),
        )
        ends = np.append(own.rows, np.tile(below, _PIECES)), np.append(own.columns, np.tile(beside, _PIECES))
        self._first = self._factor_of(first, analyses[0], ends, np.ones(1))
        self._scenarios = self._factor_of(
            second, analyses[1], (second.matrices.rows, second.matrices.columns), space.weights
        )

    def _require_room(self, multiply_adds: float, entries: float) -> None:
        comm = self._space.comm
        room = min(tuning.PRECISE_BYTES, tuning.PRECISE_MEMORY_SHARE * available_memory() / ranks_on_node(comm))
        if comm.any(multiply_adds > tuning.PRECISE_MULTIPLY_ADDS or _BYTES_PER_ENTRY * entries > room):
            raise TooLargeError

    def _factor_of(self, block: Block, analysis: SymbolicAnalysis, ends: tuple, weights: Floats) -> PreciseFactor:
        """The diagonal and the regularization follow the entries at `ends`. Their sum would round the latter away."""
        rows, columns = (np.concatenate([index, *[np.arange(block.variables)] * 2]) for index in ends)
        return PreciseFactor(analysis, rows, columns, np.where(block.is_column, 1.0, -1.0), weights, self._space.pool)

    def close(self) -> None:
        """Nothing is held but memory."""

    def factor(self, diagonal: Vector, regularization: Regularization) -> None:
        (first, second), timers = self._space.blocks, self._space.timers
        self.regularization = regularization
        with timers.phase("scenarios.factor"):
            varying = from_batches(second.matrices.varying, second.count)
            complement = self._scenarios.factor(_values(second, varying, diagonal.second, regularization))
        with timers.phase("communication.reduce"):
            complement = _exact_sum(complement, self._space.comm)
        with timers.phase("first_stage.factor"):
            self._first.factor(_values(first, complement.reshape(1, -1), diagonal.first, regularization))

    def solve(self, rhs: Vector, out: Vector) -> None:
        space, second = self._space, self._space.blocks.second
        with space.timers.phase("scenarios.solve"):
            pull = self._scenarios.forward(from_batches(rhs.second, second.count))
        with space.timers.phase("communication.solve"):
            pull = _exact_sum(pull, space.comm)
        with space.timers.phase("first_stage.solve"):
            given = rhs.first.astype(complex)
            given[0, space.linking] = sum_of(np.vstack([pull, rhs.first[:, space.linking]]))
            self._first.forward(given)
            solved = self._first.backward(np.empty(0, complex))
            out.first[:] = solved.real
        with space.timers.phase("scenarios.solve"):
            out.second[:] = to_batches(self._scenarios.backward(solved[0, space.linking]).real, second.matrices.width)


def _values(block: Block, further: Floats, diagonal: Floats, regularization: Regularization) -> Floats:
    """A row for each scenario: the shared entries, the `further` ones, the diagonal and the regularization."""
    shift = np.where(block.is_column, regularization.primal, -regularization.dual)
    shared, shifts = (np.tile(row, (block.count, 1)) for row in (block.matrices.shared, shift))
    return np.hstack([shared, further, from_batches(diagonal, block.count), shifts])


def _exact_sum(parts: Floats, comm: Communicator) -> Floats:
    """Collective: the sum of all ranks' rows, as `_PIECES` rows that add up to it (Rump, Ogita and Oishi 2008).

    Adding and subtracting a large power of two cuts every part at the same binary digit, so the pieces above that digit
    add up without rounding, in any order.
    """
    headroom = 2.0 ** np.ceil(np.log2(comm.total(len(parts))) + 1)
    cut = np.ldexp(headroom, np.frexp(comm.max(np.abs(parts).max(axis=0)))[1])
    pieces = np.empty((_PIECES, parts.shape[1]))
    for piece in pieces:
        leading = (parts + cut) - cut
        piece[:] = leading.sum(axis=0)
        parts = parts - leading
        cut *= headroom * 2.0**-53
    return comm.sum(pieces)
