"""The first stage's part of the Newton system, once the scenarios have added their Schur complement to it."""

import logging
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.linalg.dense.interface import DenseOptions, Placement
from sspar.linalg.dense.saddle_point import create_solver
from sspar.linalg.sparse.analysis import SymbolicAnalysis
from sspar.linalg.sparse.grouped import GroupedFactor
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.linalg.sparse.partial import BlockElimination, PartialFactor
from sspar.linalg.sparse.scattered import ScatteredSchur
from sspar.methods.ipm import tuning
from sspar.methods.ipm.analysis import Analysed, analyse_block, analyse_pattern, dense_cost, has_barrier
from sspar.methods.ipm.block import Block
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.ipm.space import Space

log = logging.getLogger(__name__)

_NO_BORDER = np.zeros(0)


class TopSystem(Protocol):
    """Vectors are batched arrays of the first stage's variables. Every method is collective."""

    analyses: list[Analysed]
    dense_order: int
    """These two say what is factored, as far as it weighs against the scenarios."""

    def factor(self, diagonal: Floats, regularization: Floats) -> None:
        """After the scenarios have been factored."""

    def solve(self, rhs: Floats, pull: Floats, out: Floats) -> None:
        """`pull` adds to `rhs` at the linking columns. `out` is the same on every rank, to the last digit."""

    def close(self) -> None:
        """Give back any communicators."""


def top_system(space: Space, scenarios: BlockElimination, options: IpmOptions) -> TopSystem:
    """Collective. Only blocks with their own links can leave a sparse complement."""
    split, comm = split_first_stage(space.blocks.first, space.linking), space.comm
    if space.blocks.second.matrices.links is None:
        return DenseTop(space, split, scenarios, options)
    assert isinstance(scenarios, PartialFactor | GroupedFactor)
    schur = ScatteredSchur(scenarios.parts if isinstance(scenarios, GroupedFactor) else [scenarios], comm)
    order = len(split.dense)
    is_open = options.first_stage == "auto" and not options.dense_grid
    if options.first_stage == "sparse" or (is_open and len(schur.rows) < tuning.SPARSE_TOP_SHARE * order**2 / 2):
        top = SparseTop(space, schur)
        cost, limit = top.analyses[0][1].cost, dense_cost(order) / (comm.size * space.pool.threads)
        if not is_open or comm.broadcast(cost < limit + analyse_first_stage(space.blocks.first, split).cost):
            log.info(
                "First stage: sparse, in %.1e operations, as its %s linking columns meet in small groups",
                cost,
                f"{order:,}",
            )
            return top
    return DenseTop(space, split, schur, options)


class SparseTop:
    """A `TopSystem` of which every rank factors all."""

    dense_order = 0

    def __init__(self, space: Space, schur: ScatteredSchur) -> None:
        self._space, self._schur, first = space, schur, space.blocks.first
        self._matrix = with_complement(first, space.linking[schur.rows], space.linking[schur.columns])
        self.analyses: list[Analysed] = [(1, analyse_block(first, self._matrix, 1))]
        self._factor: PartialFactor | None = None

    def close(self) -> None:
        """Nothing is held but memory."""

    def factor(self, diagonal: Floats, regularization: Floats) -> None:
        space = self._space
        with space.timers.phase("scenarios.schur"):
            self._schur.update()
        with space.timers.phase("communication.reduce"):
            self._matrix.varying[0] = space.comm.sum(self._schur.values)
        with space.timers.phase("first_stage.factor"):
            self._factor = self._factor or PartialFactor(self._matrix, self.analyses[0][1], space.pool)
            self._factor.factor(diagonal, regularization)

    def solve(self, rhs: Floats, pull: Floats, out: Floats) -> None:
        assert self._factor is not None
        space, given = self._space, rhs.copy()
        given[0, space.linking] += pull
        with space.timers.phase("first_stage.solve"):
            self._factor.forward(given, out)
            self._factor.backward(_NO_BORDER, out)
        with space.timers.phase("communication.solve"):
            space.comm.broadcast_array(out)


def with_complement(first: Block, rows: Ints, columns: Ints) -> BorderedMatrices:
    """The first stage's matrix, with room for these further entries as its varying ones."""
    own = first.matrices
    ends = np.append(own.rows, rows), np.append(own.columns, columns)
    return BorderedMatrices(first.variables, 0, *ends, own.shared, np.zeros((1, len(rows))), own.weights)


class DenseTop:
    """A `TopSystem` that eliminates sparsely what links to no scenario.

    What remains is a dense saddle-point system over the linking columns and the rows that have no other columns.
    """

    def __init__(
        self,
        space: Space,
        split: "FirstStageSplit",
        scenarios: BlockElimination | ScatteredSchur,
        options: IpmOptions,
    ) -> None:
        self._space, self._timers, self._split = space, space.timers, split
        self._scenarios = scenarios
        self._first = PartialFactor(split.bordered, analyse_first_stage(space.blocks.first, split), space.pool)
        self.analyses: list[Analysed] = []
        self.dense_order, linking = len(split.dense), len(space.linking)
        settings = dense_placement(options), dense_options(options)
        self._dense = create_solver(
            linking, self.dense_order - linking, space.comm, space.pool, space.timers, *settings
        )
        self._sparse_part = split.bordered.vector()

    def close(self) -> None:
        self._dense.close()

    def factor(self, diagonal: Floats, regularization: Floats) -> None:
        split = self._split
        if isinstance(self._scenarios, ScatteredSchur):
            with self._timers.phase("scenarios.schur"):
                self._scenarios.update()
        with self._timers.phase("first_stage.sparse"):
            self._first.factor(diagonal.take(split.sparse, axis=1), regularization[split.sparse])
            corner = np.arange(len(split.dense))
            values = np.concatenate([split.inside.data, (diagonal[0] + regularization)[split.dense]])
            ends = tuple(np.concatenate([index, corner]) for index in split.inside.coords)
            known = sparse.coo_array((values, ends), shape=split.inside.shape)
        self._dense.assemble(self._add_schur_columns, known)
        self._dense.factor()

    def solve(self, rhs: Floats, pull: Floats, out: Floats) -> None:
        split, linking = self._split, len(pull)
        dense = rhs[0, split.dense]
        dense[:linking] += pull + self._first.forward(rhs.take(split.sparse, axis=1), self._sparse_part)
        self._dense.solve(dense)
        self._first.backward(dense[:linking], self._sparse_part)
        out[0, split.dense], out[0, split.sparse] = dense, self._sparse_part[0]

    def _add_schur_columns(self, start: int, stop: int, out: Floats) -> None:
        with self._timers.phase("scenarios.schur"):
            self._scenarios.add_schur_columns(start, stop, out)
        # Every rank has the first stage's factor, so each forms its own share of these columns.
        share = self._space.comm.share(stop - start)
        with self._timers.phase("first_stage.sparse"):
            self._first.add_schur_columns(start + share.start, start + share.stop, out)


class FirstStageSplit(NamedTuple):
    """The first stage's variables as those eliminated sparsely and those of the dense block, linking columns first.

    `bordered` has the entries that touch a sparse variable; `inside` is the lower triangle of the others.
    """

    sparse: Ints
    dense: Ints
    bordered: BorderedMatrices
    inside: sparse.coo_array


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


def analyse_first_stage(block: Block, split: FirstStageSplit) -> SymbolicAnalysis:
    return analyse_pattern(split.bordered, has_barrier(block)[split.sparse], 1)


def dense_placement(options: IpmOptions) -> Placement:
    return "auto" if options.first_stage == "sparse" else options.first_stage


def dense_options(options: IpmOptions) -> DenseOptions:
    given = {name: getattr(options, f"dense_{name}") for name in ("block_size", "buffer_size", "grid", "reduce")}
    return DenseOptions(**{name: value for name, value in given.items() if value is not None})
