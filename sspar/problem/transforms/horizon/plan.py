"""Which rows and columns of a scenario go to which piece of its horizon, and which couple pieces."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Ints
from sspar.linalg.groups import largest_in_groups, least_in_groups, ranks_in_groups
from sspar.parallel.communicator import split_evenly
from sspar.problem.stage import Stage
from sspar.problem.two_stage import NO_PERIOD

TOP = -1
"""In place of a piece, for what couples pieces and so joins the first stage."""

# A row with more entries than this outside its own piece is a sum over time. It costs less to split the sum.
_FEW_ENTRIES = 24


class PieceTimes(NamedTuple):
    """The `piece` of each of some rows or columns, and its `step`: the number of its period within the piece."""

    piece: Ints
    step: Ints

    @classmethod
    def of(cls, periods: Ints, columns: int, pieces: int) -> "PieceTimes":
        """The pieces get equally many of the periods that occur. Columns after those of `periods` have none."""
        piece, step = np.full(columns, TOP), np.zeros(columns, np.int64)
        timed = np.flatnonzero(periods != NO_PERIOD)
        distinct, numbers = np.unique(periods[timed], return_inverse=True)
        starts = np.array([part.start for part in split_evenly(len(distinct), pieces)])
        piece[timed] = np.searchsorted(starts, numbers, side="right") - 1
        step[timed] = numbers - starts[piece[timed]]
        return cls(piece, step)


def row_times(core: Stage, columns: PieceTimes) -> PieceTimes:
    """A row is at home in the last of the pieces that have most of its entries, at its latest step there."""
    down, across = core.coordinates("matrix")
    down, across = (index[columns.piece[across] != TOP] for index in (down, across))
    pieces = columns.piece[across]
    counts = sparse.csr_array((np.ones(len(down)), (down, pieces)), (core.rows, pieces.max(initial=0) + 1)).tocoo()
    best = least_in_groups(counts.row, -(counts.data * counts.shape[1] + counts.col))
    home = np.full(core.rows, TOP)
    home[counts.row[best]] = counts.col[best]
    is_home = pieces == home[down]
    return PieceTimes(home, largest_in_groups(down[is_home], columns.step[across[is_home]], core.rows))


def long_rows(core: Stage, columns: PieceTimes, rows: PieceTimes) -> Bools:
    down, _ = _foreign_entries(core, columns, rows)
    return np.bincount(down, minlength=core.rows) > _FEW_ENTRIES


def _foreign_entries(core: Stage, columns: PieceTimes, rows: PieceTimes) -> tuple[Ints, Ints]:
    down, across = core.coordinates("matrix")
    is_foreign = (columns.piece[across] != TOP) & (columns.piece[across] != rows.piece[down])
    return down[is_foreign], across[is_foreign]


class Places(NamedTuple):
    """`table[k, slot]` is the row or column that piece k has in a slot, or −1. The `top` ones are in no piece.

    `piece` and `slot` say the same for each row or column. The slot of one in the top is its number there.
    """

    table: Ints
    top: Ints
    piece: Ints
    slot: Ints

    @classmethod
    def of(cls, times: PieceTimes, is_top: Bools, pieces: int) -> "Places":
        """Pieces that are alike get the same slots: by step, and within a step in the order of the scenario."""
        steps = times.step.max(initial=0) + 1
        order = ranks_in_groups(times.piece * steps + times.step, np.zeros(len(is_top)))
        kept, top = np.flatnonzero(~is_top), np.flatnonzero(is_top)
        slot = np.empty(len(is_top), np.int64)
        distinct, slot[kept] = np.unique((order * steps + times.step)[kept], return_inverse=True)
        slot[top] = np.arange(len(top))
        table = np.full((pieces, len(distinct)), -1)
        table[times.piece[kept], slot[kept]] = kept
        return cls(table, top, np.where(is_top, TOP, times.piece), slot)


def places_of(core: Stage, columns: PieceTimes, rows: PieceTimes, pieces: int) -> tuple[Places, Places]:
    """Those of the rows and of the columns. A column that a row of another piece uses is a state at a cut."""
    is_top = columns.piece == TOP
    is_top[_foreign_entries(core, columns, rows)[1]] = True
    if len(down := core.coordinates("quadratic")[0]) > np.count_nonzero(core.quadratic.diagonal()):
        from scipy.sparse.csgraph import connected_components

        # No quadratic term may couple a block to the top.
        across = core.coordinates("quadratic")[1]
        count, groups = connected_components(
            sparse.csr_array((np.ones(len(down)), (down, across)), core.quadratic.shape)
        )
        is_torn = is_top[down] | (columns.piece[down] != columns.piece[across])
        is_top |= (np.bincount(groups[down[is_torn]], minlength=count) > 0)[groups]
    down, across = core.coordinates("matrix")
    is_top_row = np.bincount(down[~is_top[across]], minlength=core.rows) == 0
    return Places.of(rows, is_top_row, pieces), Places.of(columns, is_top, pieces)
