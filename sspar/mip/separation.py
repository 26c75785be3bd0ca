"""The cuts that relaxed solutions have called for."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.linalg.groups import largest_in_groups, owners
from sspar.mip.cuts import with_cuts
from sspar.mip.domain import BothStages, Box, envelope
from sspar.mip.mir import Inequalities, rounding_cuts
from sspar.mip.switched import CutRows
from sspar.mip.tree import Bounds
from sspar.problem.editing import with_rows
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution
from sspar.problem.transforms.chain import Transform

_SAVED = ("cuts.row", "cuts.column", "cuts.value", "cuts.upper")
# A round looks for cuts at the points of so many scenarios, or of one on each rank if those are more.
_POINTS = 8
# A cut goes if it has this much slack in every scenario.
_IDLE = 0.01
# All cuts together have a few entries, plus this share of those of the first stage and one scenario.
_FEW_ENTRIES = 2000
_ENTRIES_SHARE = 0.2
# An entry under this share of its cut's largest is moved into the right-hand side. A cut with a larger number goes.
_SMALLEST_ENTRY = 1e-7
_LARGEST = 1e7
# A right-hand side under this share of the largest entry is rounding, which scaling would take for a real number.
_NOISE = 1e-11


class SeparatedCuts(Transform):
    """Rows over the first stage's columns and then a scenario's, which hold in every scenario. The same on all ranks.

    Those without a scenario's column become rows of the first stage.
    """

    def __init__(self, rows: Inequalities) -> None:
        self.rows = rows

    @classmethod
    def restored(cls, problem: LoadedProblem, arrays: Mapping[str, Floats]) -> "SeparatedCuts":
        """Those in a checkpoint's arrays, which may have none."""
        row, column, value, upper = (arrays.get(name, np.zeros(0)) for name in _SAVED)
        shape = len(upper), problem.first.columns + problem.second.columns
        return cls(Inequalities(sparse.csr_array((value, (row.astype(int), column.astype(int))), shape), upper))

    def save(self) -> dict[str, Floats]:
        matrix, upper = self.rows
        parts = (owners(matrix), matrix.indices, matrix.data, upper)
        return {name: part.astype(np.float64) for name, part in zip(_SAVED, parts, strict=True) if len(upper)}

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        if not len(self.rows.upper):
            return problem
        matrix, upper = self.rows
        on_first, on_second = matrix[:, : problem.first.columns], matrix[:, problem.first.columns :]
        links = np.diff(on_second.indptr) > 0
        first = with_rows(problem.first, on_first[~links], upper=upper[~links])
        cuts = CutRows(on_first[links], on_second[links], upper[links])
        return problem.with_stages(first, with_cuts(problem.local, cuts))

    def against(self, problem: LoadedProblem, box: Box, relaxed: Solution, turn: int) -> "SeparatedCuts | None":
        """Collective: the cuts that are in use at `relaxed`, and new ones that it violates. None without new ones.

        The `problem` has none of these cuts. Each `turn` looks at other scenarios.
        """
        comm = problem.comm
        kept = self.rows.chosen(np.flatnonzero(comm.max(_excess(self.rows, relaxed).max(0, initial=-np.inf)) > -_IDLE))
        matrix, row_lower, row_upper, integer = BothStages.of(problem.first, envelope(problem.local, comm))
        rows = Inequalities.joined([Inequalities.of(matrix, row_lower, row_upper), kept])
        bounds = Bounds(*map(np.append, box.first, box.recourse))

        step = max(len(problem.local) // max(_POINTS // comm.size, 1), 1)
        points = (np.append(relaxed.first_values, y) for y in relaxed.second_values[turn % step :: step])
        own = [_tidied(rounding_cuts(rows, bounds, integer, point), bounds) for point in points]
        new = Inequalities.joined([cuts for part in comm.allgather(own) for cuts in part]).distinct()
        depth = comm.sum(problem.local.probabilities @ np.maximum(_excess(new, relaxed), 0.0))
        lengths = np.diff(new.matrix.indptr)
        order = np.argsort(-depth / np.sqrt(lengths), kind="stable")[: np.count_nonzero(depth)]
        room = _FEW_ENTRIES + _ENTRIES_SHARE * matrix.nnz - kept.matrix.nnz
        order = order[np.cumsum(lengths[order]) <= room]
        cuts = SeparatedCuts(Inequalities.joined([kept, new.chosen(order)])) if len(order) else None
        return comm.broadcast(cuts)


def _excess(cuts: Inequalities, point: Solution) -> Floats:
    """For each of the rank's scenarios and each cut."""
    width = len(point.first_values)
    return point.second_values @ cuts.matrix[:, width:].T + (cuts.matrix[:, :width] @ point.first_values - cuts.upper)


def _tidied(cuts: Inequalities, bounds: Bounds) -> Inequalities:
    """Without tiny entries, which would cost a solve its digits."""
    matrix, count = cuts.matrix.copy(), len(cuts.upper)
    owner, sizes = owners(matrix), np.abs(matrix.data)
    largest = largest_in_groups(owner, sizes, count)
    tiny = np.flatnonzero(sizes < _SMALLEST_ENTRY * largest[owner])
    entries, columns = matrix.data[tiny], matrix.indices[tiny]
    least = entries * np.where(entries > 0, bounds.lower[columns], bounds.upper[columns])
    upper = cuts.upper - np.bincount(owner[tiny], least, count)
    upper[np.abs(upper) < _NOISE * largest] = 0.0
    matrix.data[tiny] = 0.0
    matrix.eliminate_zeros()
    is_sound = (np.maximum(np.abs(upper), largest) < _LARGEST) & (largest > 0)
    return Inequalities(matrix, upper).chosen(np.flatnonzero(is_sound))
