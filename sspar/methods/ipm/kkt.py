"""The block-angular Newton system, solved through the Schur complement of its scenarios."""

import logging
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.compiled.lane_types import WIDTH
from sspar.linalg.dense.interface import DenseOptions, Placement
from sspar.linalg.dense.saddle_point import create_solver
from sspar.linalg.sparse.analysis import SymbolicAnalysis, analyse
from sspar.linalg.sparse.backsolve import BacksolveFactor
from sspar.linalg.sparse.grouped import GroupedFactor, PatternGroup, Patterns
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.linalg.sparse.partial import BlockElimination, PartialFactor
from sspar.methods.ipm import tuning
from sspar.methods.ipm.block import Block
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.ipm.space import Space, Vector

log = logging.getLogger(__name__)

Analysed = tuple[float, SymbolicAnalysis]
"""How many scenarios have an analysis, and that analysis."""


class Regularization(NamedTuple):
    """What is added to the diagonal of the columns, and taken off that of the rows."""

    primal: float
    dual: float


class KktSystem(Protocol):
    """Factors of the system, with K_s = [[Q_s, W_sᵀ], [W_s, 0]] + diagonal_s and B_s = [[0, 0], [T_s, 0]],

        K_s u_s + B_s u_0 = r_s  for each scenario,        Σ_s weight_s B_sᵀ u_s + K_0 u_0 = r_0.

    A vector has a batched array for the first stage and one for the rank's scenarios, with an entry for each column
    and then each row. Every method is collective.
    """

    solves_per_factorization: float
    """How many solves take as long as one factorization."""
    regularization: Regularization
    """That of the factors in hand."""
    is_precise: bool
    """Whether the factors have so many digits that they need no regularization against their own rounding."""

    def factor(self, diagonal: Vector, regularization: Regularization) -> None:
        """Factor the system with this diagonal, regularized. May raise FactorizationError, on every rank."""

    def solve(self, rhs: Vector, out: Vector) -> None:
        """Write the solution of the regularized system to `out`, and leave `rhs` as it is."""

    def close(self) -> None:
        """Give back any communicators."""


class FirstStageSplit(NamedTuple):
    """The first stage's variables as those eliminated sparsely and those of the dense block, linking columns first.

    `bordered` has the entries that touch a sparse variable; `inside` is the lower triangle of the others.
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

    def __init__(self, space: Space, options: IpmOptions) -> None:
        self._space, self._timers = space, space.timers
        self._linking_count = len(space.linking)
        first, second = space.blocks
        self._split = split_first_stage(first, space.linking)
        self._is_column = first.is_column, second.is_column
        self._scenarios, analyses = _scenario_factors(space, options)
        self._first = PartialFactor(self._split.bordered, analyse_first_stage(first, self._split), space.pool)
        rows = len(self._split.dense) - self._linking_count
        settings = dense_placement(options), dense_options(options)
        self._dense = create_solver(self._linking_count, rows, space.comm, space.pool, space.timers, *settings)
        self._sparse_part = self._split.bordered.vector()
        self.regularization = Regularization(0.0, 0.0)
        self.solves_per_factorization = space.comm.broadcast(solves_per_factorization(analyses, len(self._split.dense)))

    def close(self) -> None:
        self._dense.close()

    def factor(self, diagonal: Vector, regularization: Regularization) -> None:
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
        split, linking = self._split, self._linking_count
        with self._timers.phase("scenarios.solve"):
            pull = self._scenarios.forward(rhs.second, out.second)
        with self._timers.phase("communication.solve"):
            self._space.comm.sum(pull)
        with self._timers.phase("first_stage.sparse"):
            dense = rhs.first[0, split.dense]
            dense[:linking] += pull + self._first.forward(rhs.first.take(split.sparse, axis=1), self._sparse_part)
            self._dense.solve(dense)
            self._first.backward(dense[:linking], self._sparse_part)
            out.first[0, split.dense], out.first[0, split.sparse] = dense, self._sparse_part[0]
        with self._timers.phase("scenarios.solve"):
            self._scenarios.backward(dense[:linking], out.second)

    def _add_schur_columns(self, start: int, stop: int, out: Floats) -> None:
        with self._timers.phase("scenarios.schur"):
            self._scenarios.add_schur_columns(start, stop, out)
        # Every rank has the first stage's factor, so each forms its own share of these columns.
        share = self._space.comm.share(stop - start)
        with self._timers.phase("first_stage.sparse"):
            self._first.add_schur_columns(start + share.start, start + share.stop, out)


def _scenario_factors(space: Space, options: IpmOptions) -> tuple[BlockElimination, list[Analysed]]:
    """One analysis serves all the rank's scenarios, unless groups by pattern take fewer operations."""
    block, count = space.blocks.second, space.total_scenarios
    if options.schur == "partial" and (groups := _groups_by_pattern(block)):
        log.info("The scenarios are factored in groups by pattern: rank 0 has %s", f"{len(groups):,}")
        analyses = [analyse_block(block, matrices, len(members)) for members, matrices in groups]
        copies = [len(members) * count / block.count for members, _ in groups]
        return GroupedFactor(groups, analyses, block.matrices.width, space.pool), list(
            zip(copies, analyses, strict=True)
        )
    analysis = analyse_scenarios(block, count, options)
    kind = PartialFactor if options.schur == "partial" else BacksolveFactor
    return kind(block.matrices, analysis, space.pool), [(count, analysis)]


def _groups_by_pattern(block: Block) -> list[PatternGroup]:
    """Empty, unless the pattern of all is much denser than that of each, and costs more than the groups would."""
    entries = len(block.matrices.rows)
    if block.count < 2 or entries < tuning.DENSER_UNION * len(block.matrices.shared):
        return []
    patterns = Patterns(block.matrices, block.count)
    if entries <= tuning.DENSER_UNION * patterns.entries:
        return []
    members = patterns.members()
    one = analyse_block(block, patterns.group(members[0], 1).matrices, len(members[0]))
    each = tuning.GROUP_COST + tuning.GROUP_COST_PER_ENTRY * patterns.entries
    grouped = tuning.NARROW_PENALTY * block.count * one.cost + len(members) * each
    if grouped > block.count * analyse_block(block, block.matrices, 1).cost:
        return []
    return [patterns.group(some, WIDTH if tuning.NARROW_PENALTY * len(some) >= WIDTH else 1) for some in members]


def solves_per_factorization(analyses: list[Analysed], order: int) -> float:
    """For sparse factors and a dense block of this order."""
    factoring, solving = order**3 / 6, tuning.SOLVE_ENTRY_COST * order**2 / 2 + 1
    for copies, analysis in analyses:
        factoring += copies * analysis.multiply_adds
        solving += copies * (tuning.SOLVE_ENTRY_COST * analysis.entries + tuning.SOLVE_UNKNOWN_COST * analysis.size)
    return factoring / solving


def dense_placement(options: IpmOptions) -> Placement:
    return "auto" if options.first_stage == "sparse" else options.first_stage


def dense_options(options: IpmOptions) -> DenseOptions:
    given = {name: getattr(options, f"dense_{name}") for name in ("block_size", "buffer_size", "grid", "reduce")}
    return DenseOptions(**{name: value for name, value in given.items() if value is not None})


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
    is_linking = np.zeros(block.variables, bool)
    is_linking[linking] = True
    kept = np.zeros(block.variables, bool)
    kept[matrices.rows] = True
    kept[matrices.rows[~is_linking[matrices.columns]]] = False
    kept &= ~block.is_column
    if kept.sum() > max(len(linking), tuning.FEW_DENSE_ROWS):
        kept &= ~np.isnan(block.layout.pin.shared)
    dense, rest = np.concatenate([linking, np.flatnonzero(kept)]), np.flatnonzero(~(kept | is_linking))
    position = np.argsort(np.concatenate([rest, dense]))
    rows, columns = position[matrices.rows], position[matrices.columns]
    inside = np.minimum(rows, columns) >= len(rest)
    entries = rows[~inside], columns[~inside], matrices.shared[~inside]
    bordered = BorderedMatrices(len(rest), len(linking), *entries, matrices.varying, matrices.weights)
    ends = rows[inside] - len(rest), columns[inside] - len(rest)
    return FirstStageSplit(rest, dense, bordered, sparse.coo_array((matrices.shared[inside], ends), (len(dense),) * 2))


def analyse_scenarios(block: Block, count: int, options: IpmOptions) -> SymbolicAnalysis:
    matrices = block.matrices
    if options.schur == "backsolve":
        matrices = matrices.select(np.maximum(matrices.rows, matrices.columns) < matrices.interior, 0)
    return analyse_block(block, matrices, count)


def analyse_block(block: Block, matrices: BorderedMatrices, count: int) -> SymbolicAnalysis:
    """`matrices` have the block's variables as their interior."""
    return analyse_pattern(matrices, has_barrier(block), count)


def analyse_first_stage(block: Block, split: FirstStageSplit) -> SymbolicAnalysis:
    return analyse_pattern(split.bordered, has_barrier(block)[split.sparse], 1)


def has_barrier(block: Block) -> Bools:
    return block.is_column & ((np.diff(block.layout.bound_start) > 0) | ~np.isnan(block.layout.pin.shared))


def analyse_pattern(matrices: BorderedMatrices, bounded_columns: Bools, scenarios: int) -> SymbolicAnalysis:
    """Short bounded columns go first, as in the normal equations, so that their rows get sound pivots."""
    apart = matrices.rows != matrices.columns
    rows, columns = matrices.rows[apart], matrices.columns[apart]
    early = np.append(bounded_columns, np.zeros(matrices.border, bool))
    early &= np.bincount(np.concatenate([rows, columns]), minlength=matrices.size) <= tuning.SHORT_COLUMN
    early[rows[early[rows] & early[columns]]] = False
    return analyse(matrices, early, tuning.EXPECTED_ITERATIONS * scenarios)
