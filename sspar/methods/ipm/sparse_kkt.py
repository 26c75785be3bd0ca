"""The Newton system of `kkt` as one sparse matrix, for few scenarios behind many linking columns."""

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.lanes import from_batches, to_batches
from sspar.linalg.sparse.analysis import SymbolicAnalysis
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.linalg.sparse.partial import PartialFactor
from sspar.methods.ipm.analysis import analyse_pattern, has_barrier
from sspar.methods.ipm.block import Block
from sspar.methods.ipm.kkt import Regularization, solves_per_factorization
from sspar.methods.ipm.space import Pair, Space, Vector

_NO_BORDER = np.zeros(0)


def placed_entries(blocks: Pair[Block], linking: Ints, scenarios: range) -> Ints:
    """The rows and the columns in the whole matrix of the entries of these scenarios, one after the other."""
    matrices = blocks.second.matrices
    starts = blocks.first.variables + matrices.interior * np.array(scenarios, np.int64)[:, None]
    home = np.append(np.zeros(matrices.interior, np.int64), linking)
    ends = matrices.rows, matrices.columns
    return np.array([np.where(index < matrices.interior, starts + index, home[index]).ravel() for index in ends])


def analyse_whole(
    blocks: Pair[Block], count: int, ends: Ints, values: Floats
) -> tuple[BorderedMatrices, SymbolicAnalysis]:
    """The first stage and `count` scenarios, whose entries have these `ends` and `values`."""
    first, second = blocks
    top = first.matrices
    entries = np.append(top.rows, ends[0]), np.append(top.columns, ends[1]), np.append(top.shared, values)
    matrix = BorderedMatrices(first.variables + count * second.variables, 0, *entries, top.varying, top.weights)
    return matrix, analyse_pattern(matrix, np.append(has_barrier(first), np.tile(has_barrier(second), count)), 1)


class SparseSystem:
    """A `KktSystem` with no dense block. Every rank factors all of it.

    With each scenario's unknowns multiplied by the square root of its weight, the matrix is symmetric.
    """

    is_precise = False

    def __init__(self, space: Space) -> None:
        self._space, (first, second) = space, space.blocks
        comm, count = space.comm, space.total_scenarios
        self._roots = np.sqrt(space.weights)[:, None]
        matrices = second.matrices
        values = np.hstack([np.tile(matrices.shared, (second.count, 1)), from_batches(matrices.varying, second.count)])
        values[:, np.maximum(matrices.rows, matrices.columns) >= matrices.interior] *= self._roots
        counts = comm.allgather(second.count)
        own = range(sum(counts[: comm.rank]), sum(counts[: comm.rank + 1]))
        ends, parts = zip(
            *comm.allgather((placed_entries(space.blocks, space.linking, own), values.ravel())), strict=True
        )
        self._matrix, self.analysis = analyse_whole(space.blocks, count, np.hstack(ends), np.concatenate(parts))
        self._lengths = [each * second.variables for each in counts]
        self._own = slice(own.start * second.variables, own.stop * second.variables)
        self._is_column = np.append(first.is_column, np.tile(second.is_column, count))
        self._factor: PartialFactor | None = None
        self._solved = self._matrix.vector()
        self.regularization = Regularization(0.0, 0.0)
        self.solves_per_factorization = comm.broadcast(solves_per_factorization([(1, self.analysis)], 0))

    def close(self) -> None:
        """Nothing is held but memory."""

    def factor(self, diagonal: Vector, regularization: Regularization) -> None:
        self.regularization, whole = regularization, self._gathered(diagonal, 1.0)
        with self._space.timers.phase("first_stage.factor"):
            self._factor = self._factor or PartialFactor(self._matrix, self.analysis, self._space.pool)
            self._factor.factor(whole, np.where(self._is_column, regularization.primal, -regularization.dual))

    def solve(self, rhs: Vector, out: Vector) -> None:
        assert self._factor is not None
        space, (first, second) = self._space, self._space.blocks
        whole = self._gathered(rhs, self._roots)
        with space.timers.phase("first_stage.solve"):
            self._factor.forward(whole, self._solved)
            self._factor.backward(_NO_BORDER, self._solved)
        with space.timers.phase("communication.solve"):
            top, below = np.split(space.comm.broadcast_array(self._solved[0]), [first.variables])
        out.first[0] = top
        own = below[self._own].reshape(second.count, second.variables) / self._roots
        out.second[:] = to_batches(own, second.matrices.width)

    def _gathered(self, vector: Vector, factors: Floats | float) -> Floats:
        whole, first = np.empty_like(self._solved), self._space.blocks.first.variables
        whole[0, :first], below = vector.first[0], whole[0, first:]
        below[self._own] = (factors * from_batches(vector.second, self._space.blocks.second.count)).ravel()
        with self._space.timers.phase("communication.solve"):
            self._space.comm.allgather_array(below, self._lengths)
        return whole
