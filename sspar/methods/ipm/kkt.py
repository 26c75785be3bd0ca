"""The block-angular Newton system, solved through the Schur complement of its scenarios."""

import logging
from typing import NamedTuple, Protocol

import numpy as np

from sspar.compiled.lane_types import WIDTH
from sspar.linalg.sparse.backsolve import BacksolveFactor
from sspar.linalg.sparse.grouped import GroupedFactor, PatternGroup, Patterns
from sspar.linalg.sparse.partial import BlockElimination, PartialFactor
from sspar.methods.ipm import tuning
from sspar.methods.ipm.analysis import Analysed, analyse_block, analyse_scenarios
from sspar.methods.ipm.block import Block
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.ipm.space import Space, Vector
from sspar.methods.ipm.top import top_system

log = logging.getLogger(__name__)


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


class SchurSystem:
    """A `KktSystem` in double precision. The scenarios are eliminated on their ranks, which leaves a `TopSystem`."""

    is_precise = False

    def __init__(self, space: Space, options: IpmOptions) -> None:
        self._space, self._timers = space, space.timers
        self._is_column = space.blocks.first.is_column, space.blocks.second.is_column
        self._scenarios, analyses = _scenario_factors(space, options)
        self._top = top_system(space, self._scenarios, options)
        self.regularization = Regularization(0.0, 0.0)
        ratio = solves_per_factorization([*analyses, *self._top.analyses], self._top.dense_order)
        self.solves_per_factorization = space.comm.broadcast(ratio)

    def close(self) -> None:
        self._top.close()

    def factor(self, diagonal: Vector, regularization: Regularization) -> None:
        first_shift, shift = (np.where(side, regularization.primal, -regularization.dual) for side in self._is_column)
        self.regularization = regularization
        with self._timers.phase("scenarios.factor"):
            self._scenarios.factor(diagonal.second, shift)
        self._top.factor(diagonal.first, first_shift)

    def solve(self, rhs: Vector, out: Vector) -> None:
        with self._timers.phase("scenarios.solve"):
            pull = self._scenarios.forward(rhs.second, out.second)
        with self._timers.phase("communication.solve"):
            self._space.comm.sum(pull)
        with self._timers.phase("first_stage.sparse"):
            self._top.solve(rhs.first, pull, out.first)
        with self._timers.phase("scenarios.solve"):
            self._scenarios.backward(out.first[0, self._space.linking], out.second)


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
