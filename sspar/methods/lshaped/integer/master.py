"""The integer master: the first stage, a column θ for each group's relaxed cost, and η for what integrality adds."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.cuts import FEASIBILITY, CutPool
from sspar.methods.lshaped.integer.points import Points
from sspar.methods.lshaped.master import is_within_rows, new_master, solve_master, with_feasibility_cuts, with_thetas
from sspar.mip.rounding import nearest_integer_point
from sspar.mip.tolerances import snapped
from sspar.mip.tree import Bounds
from sspar.parallel.background import Stop
from sspar.problem.editing import with_columns, with_rows
from sspar.problem.stage import Stage
from sspar.subsolvers.highs import Deadline, HighsStatus

_INTEGER_CUT = -1


class Proposal(NamedTuple):
    """What every rank hears of the master: a point to try, if there is one yet, and a bound on the whole problem."""

    x: Floats | None
    bound: float
    integral: bool = True
    exhausted: bool = False


class IntegerMaster:
    """The master's columns. HiGHS sees θ and η in `unit`, and the objective without its offset, times `scale`."""

    def __init__(self, first: Stage, pool: CutPool, points: Points, unit: float, deadline: Deadline) -> None:
        self.first, self.deadline = first, deadline
        self.pool, self.points = pool, points
        self.unit, self.scale = unit, float(pool.groups.count)
        self.base = with_columns(with_thetas(first, pool, unit), [self.scale * unit])

    def cost(self, objective: float) -> float:
        return self.first.offset + objective / self.scale

    def decision(self, values: Floats) -> Floats:
        return np.clip(values[: self.first.columns], self.first.lower, self.first.upper)

    def as_mip(self) -> Stage:
        groups = self.pool.groups.count
        linear, floors = self.pool.cuts.as_rows(groups, self.unit)
        linear.resize((len(floors), self.base.columns))
        integer, more = self.points.integer_cuts(0, groups, self.unit)
        program = with_rows(self.base, sparse.vstack([linear, integer]), np.append(floors, more))
        return program.replace(integer=np.append(self.first.integer, np.zeros(groups + 1)))


class NodeProgram:
    """The master's relaxation within a node's bounds. It holds only the linear cuts that have mattered of late."""

    def __init__(self, model: IntegerMaster, tolerance: float) -> None:
        self._model, self._tolerance = model, tolerance
        self._highs = new_master(model.base, model.deadline)
        self._integers = np.flatnonzero(model.first.integer)
        self.ids: Ints = np.empty(0, np.int64)
        self._used_at: Ints = np.empty(0, np.int64)
        self._solves = self._integer_cuts = 0
        self._add_cuts(np.arange(len(model.pool)))

    def minimize(self, bounds: Bounds) -> tuple[Floats | None, float]:
        """The best x with the integer columns in these bounds, and its cost; None and +inf if there is none."""
        model, highs = self._model, self._highs
        self._drop_idle_cuts()
        self._add_integer_cuts()
        lower, upper = bounds.lower[self._integers], bounds.upper[self._integers]
        highs.set_bounds(self._integers, lower, upper)
        self._solves += 1
        fixed, is_hot = lower == upper, True
        while self._solve():
            values, duals = highs.point()
            if is_hot and np.abs(values[self._integers] - lower).max(where=fixed, initial=0.0) > tuning.LEAK:
                is_hot = False
                highs.forget_basis()
                continue
            self._used_at[duals[model.first.rows :] != 0] = self._solves
            violated = self._most_violated(values)
            if not len(violated):
                return model.decision(values), model.cost(float(model.base.cost @ values))
            self._add_cuts(violated)
        return None, np.inf

    def _solve(self) -> bool:
        status = solve_master(self._highs, self._tolerance, HighsStatus.INFEASIBLE, HighsStatus.UNBOUNDED)
        if status is HighsStatus.UNBOUNDED:
            self._add_cuts(np.flatnonzero(~np.isin(self._model.pool.ids, self.ids)))
        if status is not HighsStatus.OPTIMAL:
            status = solve_master(self._highs, tuning.LENIENT_TOLERANCE, HighsStatus.INFEASIBLE)
        return status is HighsStatus.OPTIMAL

    def _most_violated(self, values: Floats) -> Ints:
        """Positions in the pool: each group's deepest cut that the LP lacks, and the deepest feasibility cut."""
        model, cuts = self._model, self._model.pool.cuts
        # The last column's place serves the feasibility cuts, which hold zero up.
        theta = np.append(model.unit * values[model.first.columns : -1], 0.0)
        depths = cuts.constants + cuts.slopes @ values[: model.first.columns] - theta[cuts.groups]
        depths[np.searchsorted(model.pool.ids, self.ids[self.ids != _INTEGER_CUT])] = 0.0
        deep = np.flatnonzero(depths > self._tolerance)
        deep = deep[(depths[deep] > self._tolerance * model.unit) | (cuts.groups[deep] == FEASIBILITY)]
        if not len(deep):
            return deep
        deep = deep[np.argsort(-depths[deep], kind="stable")]
        return deep[np.unique(cuts.groups[deep], return_index=True)[1]]

    def _add_cuts(self, positions: Ints) -> None:
        pool = self._model.pool
        self._add(*pool.cuts.rows_at(positions, self._model.unit), pool.ids[positions])

    def _add_integer_cuts(self) -> None:
        model = self._model
        if new := len(model.points.cut_points) - self._integer_cuts:
            rows, lower = model.points.integer_cuts(self._integer_cuts, model.pool.groups.count, model.unit)
            self._add(rows.indptr, rows.indices, rows.data, lower, np.full(new, _INTEGER_CUT))
            self._integer_cuts += new

    def _add(self, starts: Ints, columns: Ints, entries: Floats, lower: Floats, ids: Ints) -> None:
        self._highs.add_rows(starts, columns, entries, lower)
        self.ids, self._used_at = np.append(self.ids, ids), np.append(self._used_at, np.full(len(ids), self._solves))

    def _drop_idle_cuts(self) -> None:
        if self._solves % tuning.CUT_PATIENCE or not self._solves:
            return
        idle = (self._used_at <= self._solves - tuning.CUT_PATIENCE) & (self.ids != _INTEGER_CUT)
        # Deleting a row that is not basic would cost the basis.
        rows = self._model.first.rows + np.arange(len(idle))
        idle &= np.isin(self._model.base.columns + rows, self._highs.basic_variables())
        self._highs.delete_rows(rows[idle])
        self.ids, self._used_at = self.ids[~idle], self._used_at[~idle]


def integer_point_near(
    first: Stage, pool: CutPool, target: Floats, tolerance: float, stop: Stop, deadline: Deadline
) -> Floats | None:
    """A point close to `target` that meets the first stage and the feasibility cuts, if one is quickly found."""
    program = with_feasibility_cuts(first, pool)
    if is_within_rows(program, nearest := snapped(target, first), tolerance):
        return nearest
    down = np.maximum(np.minimum(np.floor(target), first.upper - 1), first.lower)[first.integer]
    rise = 1 - 2 * (target[first.integer] - down)
    x = nearest_integer_point(program, down, rise, np.ones(len(down)), tuning.ROUNDING_GAP, deadline, stop)
    return x if x is not None and is_within_rows(program, x, tolerance) else None
