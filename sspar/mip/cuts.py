"""Rows that every scenario gains from probing. They cut off fractional decisions and no integer one."""

import logging

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.linalg.groups import largest_in_groups
from sspar.mip.domain import Box, Domain, envelope
from sspar.mip.propagation import Implications
from sspar.mip.switched import CutRows, SwitchedColumns, switched_row_cuts
from sspar.problem.editing import stacked
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.transforms.chain import Transform

log = logging.getLogger(__name__)

# A cut must lower a column's limit, where its binary is ½, by this share of the column's range.
_LEAST_DEPTH = 0.01
# The most binaries in one cut.
_LONGEST_CHAIN = 4
# Limits this close, as a share of the largest, are one level.
_SAME_LEVEL = 1e-6
# Every cut is a row of every scenario, in every solve. So there are only a few, plus a share of the scenario's rows.
_FEW_CUTS = 100
_CUTS_PER_ROW = 0.5
# A larger coefficient would cost the solves more digits than its cut is worth.
_LARGEST = 1e7
# What propagation adds to a limit for safety, as a share of the cut's terms. Scaling would take it for a real number.
_NOISE = 1e-11


def mixing_cuts(found: Implications, domain: Domain, loosest: Stage) -> CutRows:
    """The deepest cuts that the implications give, after Günlük and Pochet.

    Let y ≤ U, and y ≤ L_k where the binary b_k is zero, with L_1 ≤ … ≤ L_n. The first b_k that is zero shows that

        y ≤ L_1 + (L_2 − L_1) b_1 + … + (U − L_n) b_n.

    With one binary this is the implied bound that takes the slack out of a big-M row. A binary that acts at one is
    complemented, and a lower bound is an upper bound of −y.
    """
    first, recourse = domain.box.first, domain.box.recourse
    found, top, depth, level = _chain_members(found, domain.box, loosest)
    bound, new_level = 2 * found.column + (found.sign > 0), _starts(level)
    # Of the binaries that share a level, one chain takes the first and the other the last: on a time line,
    # one looks back and the other ahead.
    members = np.flatnonzero(new_level), np.flatnonzero(np.roll(new_level, -1) & np.isin(bound, bound[~new_level]))
    chain = np.concatenate([2 * bound[at] + number for number, at in enumerate(members)])
    at, head = np.concatenate(members), _starts(chain)
    cut, limit = np.cumsum(head) - 1, found.limit[at]
    step = np.where(np.roll(head, -1), top[at], np.roll(limit, -1)) - limit
    deepest = largest_in_groups(cut, depth[at], head.sum())
    most = _FEW_CUTS + int(_CUTS_PER_ROW * loosest.rows)
    chosen = np.sort(np.argsort(-deepest, kind="stable")[: min(most, np.count_nonzero(deepest >= _LEAST_DEPTH))])

    acts_at_one, count = found.value[at], len(deepest)
    technology = sparse.csr_array(
        (step * (2 * acts_at_one - 1), (cut, found.binary[at])), shape=(count, len(first.lower))
    )
    matrix = sparse.csr_array(
        (found.sign[at][head], (np.arange(count), found.column[at][head])), shape=(count, len(recourse.lower))
    )
    upper = limit[head] + np.bincount(cut, step * acts_at_one, count)
    upper[np.abs(upper) < _NOISE * np.bincount(cut, step, count)] = 0.0
    return CutRows(technology[chosen], matrix[chosen], upper[chosen])


def _chain_members(found: Implications, box: Box, loosest: Stage) -> tuple[Implications, Floats, Floats, Ints]:
    """The implications that chains are made of, in the order of column, level and binary.

    With each come the column's own limit, the depth of the implication's own cut, and the number of its level.
    """
    top = np.where(found.sign > 0, box.recourse.upper[found.column], -box.recourse.lower[found.column])
    span, bound = top - found.limit, 2 * found.column + (found.sign > 0)
    usable = (np.maximum(np.abs(top), span) < _LARGEST) & (span > _SAME_LEVEL * (1 + np.abs(top)))
    order = np.flatnonzero(usable & (box.first.lower < box.first.upper)[found.binary])
    order = order[np.lexsort((found.limit[order], bound[order]))]
    found, top = found.chosen(order), top[order]
    new_bound = _starts(bound[order])
    group = np.cumsum(new_bound) - 1
    widest = span[order][new_bound][group]
    level = np.cumsum(new_bound | (np.diff(found.limit, prepend=-np.inf) > _SAME_LEVEL * widest))
    rung = level - level[new_bound][group]
    # The relaxation's limit is concave in the binary, so where it is on the chord at ½ the cut says nothing new.
    depth = (np.minimum(found.halfway, top) - (found.limit + top) / 2) / widest

    # A chain begins with a binary that has a row with the column. It goes on only if that row has nothing else, or
    # the binary's own cut is deep: otherwise the row passes on what the chains of its other columns say.
    is_neighbour, is_switch = _share_rows(loosest, found)
    begins = is_neighbour & (rung == 0)
    goes_on = np.isin(group, group[begins & (is_switch | (depth >= _LEAST_DEPTH))])
    kept = np.flatnonzero(begins | (goes_on & (rung > 0) & (rung < _LONGEST_CHAIN)))
    kept = kept[np.lexsort((found.binary[kept], level[kept]))]
    return found.chosen(kept), top[kept], depth[kept], level[kept]


def _share_rows(stage: Stage, found: Implications) -> tuple[Bools, Bools]:
    """Whether each implication's binary and column have a row in common, and whether they have one to themselves."""
    technology, matrix = (sparse.csc_array(part != 0, dtype=float) for part in (stage.technology, stage.matrix))
    alone = technology.sum(axis=1) + matrix.sum(axis=1) == 2
    common = technology[:, found.binary].multiply(matrix[:, found.column])
    return common.sum(axis=0) > 0, (1.0 * alone) @ common > 0


def _switches(found: Implications, stage: Stage) -> SwitchedColumns:
    """The upper limits that a binary sets at zero, by a row that the two have to themselves."""
    found = found.chosen(np.flatnonzero(_share_rows(stage, found)[1] & (found.sign > 0) & (found.value == 0)))
    return SwitchedColumns(found.binary, found.column, found.limit)


def _starts(keys: Ints) -> Bools:
    return np.diff(keys, prepend=-1) != 0


def with_cuts(scenarios: ScenarioSet, cuts: CutRows) -> ScenarioSet:
    """The scenarios with the cuts as their last rows."""
    rows = Stage(np.zeros(scenarios.core.columns), cuts.matrix, technology=cuts.technology, row_upper=cuts.upper)
    return stacked(scenarios, ScenarioSet.of(rows))


class Probing(Transform):
    """Collective: probe the first stage's binaries, which leaves `domain`, and add the cuts that they give.

    At an integer decision a scenario's own rows imply the cuts. None has an entry in a column that is `uncut`.
    """

    def __init__(self, problem: LoadedProblem, uncut: Bools | None = None) -> None:
        first, recourse = problem.first, envelope(problem.local, problem.comm)
        self.domain = Domain(first, recourse)
        found = self.domain.probe()
        found = found if uncut is None else found.chosen(np.flatnonzero(~uncut[found.column]))
        switched = switched_row_cuts(_switches(found, recourse), self.domain.box, recourse)
        self._cuts = CutRows.joined(mixing_cuts(found, self.domain, recourse), switched)
        widest = self.domain.box.first
        moved = ((widest.lower > first.lower) | (widest.upper < first.upper))[first.integer].sum()
        count = len(self._cuts.upper)
        log.info("Probing: %d integer columns have tighter bounds, and each scenario gains %d cuts", moved, count)
        if self.domain.is_empty:
            log.info("The bounds that the rows imply leave no integer decision")

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        if not len(self._cuts.upper):
            return problem
        return problem.with_stages(problem.first, with_cuts(problem.local, self._cuts))
