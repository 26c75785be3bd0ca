"""The block-angular Newton system, solved through the Schur complement of its scenarios."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.driver.options import SolverOptions
from sspar.linalg.dense.saddle_point import create_solver
from sspar.linalg.sparse.analysis import SymbolicAnalysis, analyse
from sspar.linalg.sparse.backsolve import BacksolveFactor
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.linalg.sparse.partial import BlockElimination, PartialFactor
from sspar.methods.ipm.block import Block
from sspar.methods.ipm.space import Space, Vector

# Eliminating a column first makes a clique of its rows, which costs little up to this many.
_SHORT_COLUMN = 10
_EXPECTED_ITERATIONS = 40
# Inequalities over linking columns join the dense block while they add no more than this, or its order, to it.
_FEW_ROWS = 256
# What finding one direction costs for each entry of L and for each node, in a factorization's multiply-adds.
_SOLVE_ENTRY_COST, _SOLVE_NODE_COST = 20, 100


class Regularization(NamedTuple):
    """What is added to the diagonal of the columns, and taken off that of the rows."""

    primal: float
    dual: float


class KktSystem(Protocol):
    """Factors of the system, with K_s = [[Q_s, W_sᵀ], [W_s, 0]] + diagonal_s and B_s = [[0, 0], [T_s, 0]],

        K_s u_s + B_s u_0 = r_s  for each scenario,        Σ_s weight_s B_sᵀ u_s + K_0 u_0 = r_0.

    Every method is collective.
    """

    solves_per_factorization: float
    """How many solves take as long as one factorization."""
    regularization: Regularization
    """That of the factors in hand."""
    is_precise: bool
    """Whether the factors have so many digits that they need no regularization against their own rounding."""

    def factor(self, diagonal: Vector, regularization: Regularization) -> None: ...

    def solve(self, rhs: Vector, out: Vector) -> None: ...

    def close(self) -> None: ...


class FirstStageSplit(NamedTuple):
    """The first stage's nodes as those eliminated sparsely and those of the dense block, linking columns first.

    `bordered` has the entries that touch a sparse node; `inside` is the lower triangle of the others.
    """

    sparse: Ints
    dense: Ints
    bordered: BorderedMatrices
    inside: sparse.coo_array


class SchurSystem:
    """A `KktSystem` in double precision.

    The scenarios are eliminated on their ranks, and so is the part of the first stage that links to none. What
    remains is a dense saddle-point system over the linking columns and the rows that have no other columns.
    """

    is_precise = False

    def __init__(self, space: Space, options: SolverOptions) -> None:
        self._space, self._timers, self._links = space, space.timers, len(space.linking)
        first, second = space.blocks
        self._split = split_first_stage(first, space.linking)
        self._is_column = first.is_column, second.is_column
        kind = PartialFactor if options.schur == "partial" else BacksolveFactor
        analysis = analyse_scenarios(second, space.total_scenarios, options)
        self._scenarios: BlockElimination = kind(second.matrices, analysis, space.pool)
        self._first = PartialFactor(self._split.bordered, analyse_first_stage(first, self._split), space.pool)
        rows = len(self._split.dense) - self._links
        self._dense = create_solver(self._links, rows, space.comm, space.pool, space.timers, options.first_stage)
        self._sparse_part = self._split.bordered.vector()
        self.regularization = Regularization(0.0, 0.0)
        count, order = space.total_scenarios, len(self._split.dense)
        factoring = count * analysis.multiply_adds + order**3 / 6
        solving = count * (_SOLVE_ENTRY_COST * analysis.entries + _SOLVE_NODE_COST * analysis.size)
        self.solves_per_factorization = space.comm.broadcast(
            factoring / (solving + _SOLVE_ENTRY_COST * order**2 / 2 + 1)
        )

    def close(self) -> None:
        self._dense.close()

    def factor(self, diagonal: Vector, regularization: Regularization) -> None:
        """Collective: factor the regularized system."""
        first_shift, shift = (np.where(side, regularization.primal, -regularization.dual) for side in self._is_column)
        split, self.regularization = self._split, regularization
        with self._timers.phase("scenarios.factor"):
            self._scenarios.factor(diagonal.second, shift)
        with self._timers.phase("first_stage.sparse"):
            self._first.factor(diagonal.first.take(split.sparse, axis=1), first_shift[split.sparse])
            corner = np.arange(len(split.dense))
            values = np.concatenate([split.inside.data, (diagonal.first[0] + first_shift)[split.dense]])
            ends = tuple(np.concatenate([index, corner]) for index in split.inside.coords)
            known = sparse.coo_array((values, ends), shape=split.inside.shape)
        self._dense.assemble(self._add_schur_columns, known)
        self._dense.factor()

    def solve(self, rhs: Vector, out: Vector) -> None:
        """Collective: solve with the factors of the regularized system."""
        split, links = self._split, self._links
        with self._timers.phase("scenarios.solve"):
            pull = self._scenarios.forward(rhs.second, out.second)
        with self._timers.phase("communication.solve"):
            self._space.comm.sum(pull)
        with self._timers.phase("first_stage.sparse"):
            dense = rhs.first[0, split.dense]
            dense[:links] += pull + self._first.forward(rhs.first.take(split.sparse, axis=1), self._sparse_part)
            self._dense.solve(dense)
            self._first.backward(dense[:links], self._sparse_part)
            out.first[0, split.dense], out.first[0, split.sparse] = dense, self._sparse_part[0]
        with self._timers.phase("scenarios.solve"):
            self._scenarios.backward(dense[:links], out.second)

    def _add_schur_columns(self, start: int, stop: int, out: Floats) -> None:
        with self._timers.phase("scenarios.schur"):
            self._scenarios.add_schur_columns(start, stop, out)
        # Every rank has the first stage's factor, so each forms its own share of these columns.
        share = self._space.comm.share(stop - start)
        with self._timers.phase("first_stage.sparse"):
            self._first.add_schur_columns(start + share.start, start + share.stop, out)


def multiply(space: Space, x: Vector, out: Vector, diagonal: Vector | None = None) -> None:
    """Collective: `out` = the matrix of `KktSystem` times `x`, with or without a diagonal."""
    first, second = space.blocks
    first_diagonal, second_diagonal = diagonal or (None, None)
    with space.timers.phase("scenarios.multiply"):
        pull = second.matrices.multiply(space.pool, x.second, x.first[0, space.linking], out.second, second_diagonal)
    with space.timers.phase("communication.multiply"):
        space.comm.sum(pull)
    with space.timers.phase("first_stage.vectors"):
        first.matrices.multiply(space.pool, x.first, pull[:0], out.first, first_diagonal)
        out.first[0, space.linking] += pull


def split_first_stage(block: Block, linking: Ints) -> FirstStageSplit:
    """A row over linking columns alone stays dense: eliminated first, its tiny pivot would swamp the complement."""
    matrices = block.matrices
    is_linking = np.zeros(block.nodes, bool)
    is_linking[linking] = True
    kept = np.zeros(block.nodes, bool)
    kept[matrices.rows] = True
    kept[matrices.rows[~is_linking[matrices.columns]]] = False
    kept &= ~block.is_column
    if kept.sum() > max(len(linking), _FEW_ROWS):
        kept &= ~np.isnan(block.layout.pin.shared)
    dense, rest = np.concatenate([linking, np.flatnonzero(kept)]), np.flatnonzero(~(kept | is_linking))
    position = np.argsort(np.concatenate([rest, dense]))
    rows, columns = position[matrices.rows], position[matrices.columns]
    inside = np.minimum(rows, columns) >= len(rest)
    entries = rows[~inside], columns[~inside], matrices.shared[~inside]
    bordered = BorderedMatrices(len(rest), len(linking), *entries, matrices.varying, matrices.weights)
    ends = rows[inside] - len(rest), columns[inside] - len(rest)
    return FirstStageSplit(rest, dense, bordered, sparse.coo_array((matrices.shared[inside], ends), (len(dense),) * 2))


def analyse_scenarios(block: Block, count: int, options: SolverOptions) -> SymbolicAnalysis:
    matrices = block.matrices
    if options.schur == "backsolve":
        matrices = matrices.select(np.maximum(matrices.rows, matrices.columns) < matrices.interior, 0)
    return analyse_block(block, matrices, count)


def analyse_block(block: Block, matrices: BorderedMatrices, count: int) -> SymbolicAnalysis:
    """`matrices` have the block's nodes as their interior."""
    return _analyse(matrices, _has_barrier(block), count)


def analyse_first_stage(block: Block, split: FirstStageSplit) -> SymbolicAnalysis:
    return _analyse(split.bordered, _has_barrier(block)[split.sparse], 1)


def _has_barrier(block: Block) -> Bools:
    return block.is_column & ((np.diff(block.layout.bound_start) > 0) | ~np.isnan(block.layout.pin.shared))


def _analyse(matrices: BorderedMatrices, bounded_columns: Bools, scenarios: int) -> SymbolicAnalysis:
    """Short bounded columns go first, as in the normal equations, so that their rows get sound pivots."""
    apart = matrices.rows != matrices.columns
    rows, columns = matrices.rows[apart], matrices.columns[apart]
    early = np.append(bounded_columns, np.zeros(matrices.border, bool))
    early &= np.bincount(np.concatenate([rows, columns]), minlength=matrices.size) <= _SHORT_COLUMN
    early[rows[early[rows] & early[columns]]] = False
    return analyse(matrices, early, _EXPECTED_ITERATIONS * scenarios)
