"""The integer master: the first stage, a column θ for each group's relaxed cost, and η for what integrality adds."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.methods.lshaped.cuts import FEASIBILITY, CutPool
from sspar.methods.lshaped.integer.background import Stop
from sspar.methods.lshaped.integer.points import Points
from sspar.methods.lshaped.master import new_master, solve_master, with_rows
from sspar.problem.stage import Stage
from sspar.subsolvers.highs import (
    Deadline,
    add_rows,
    feasible_point,
    interrupt_search,
    new_highs,
    pass_model,
    run_serially,
)

# A cut leaves the LP when it has had no multiplier in so many solves. It stays in the pool, and returns when violated.
PATIENCE = 10
# The tolerance at which a node is tried once more before it counts as infeasible.
LENIENT_TOLERANCE = 1e-7
# A fixed column that is still basic may miss its value within the tolerance, and behind a big M that lowers the bound.
# From a slack basis it cannot.
LEAK = 1e-12
# Rounding is a heuristic, and gets little time.
ROUNDING = {"mip_rel_gap": 0.5, "mip_max_nodes": 100, "mip_feasibility_tolerance": 1e-7}
_INTEGER_CUT = -1


class Proposal(NamedTuple):
    """What every rank hears of the master: a point to try, if there is one yet, and a bound on the whole problem."""

    x: Floats | None
    bound: float
    integral: bool = True
    exhausted: bool = False


class Model:
    """The master's columns. HiGHS sees θ and η in `unit`, and the objective without its offset, times `scale`."""

    def __init__(self, first: Stage, pool: CutPool, points: Points, unit: float, deadline: Deadline) -> None:
        self.first, self.pool, self.points, self.unit, self.deadline = first, pool, points, unit, deadline
        self.scale, free = float(pool.groups.count), np.full(pool.groups.count, np.inf)
        self.base = Stage(
            self.scale * np.concatenate([first.cost, unit * pool.groups.weights, [unit]]),
            sparse.hstack([first.matrix, sparse.csc_array((first.rows, len(free) + 1))]),
            row_lower=first.row_lower,
            row_upper=first.row_upper,
            lower=np.concatenate([first.lower, -free, [0.0]]),
            upper=np.concatenate([first.upper, free, [np.inf]]),
        )

    def cost(self, objective: float) -> float:
        return self.first.offset + objective / self.scale

    def decision(self, values: Floats) -> Floats:
        return np.clip(values[: self.first.columns], self.first.lower, self.first.upper)

    def as_mip(self) -> Stage:
        groups = self.pool.groups.count
        linear, floors = self.pool.cuts.as_rows(groups, self.unit)
        linear.resize((len(floors), self.base.columns))
        integer, more = self.points.integer_cuts(0, groups, self.unit)
        floors = np.append(floors, more)
        program = with_rows(self.base, sparse.vstack([linear, integer]), floors, np.full(len(floors), np.inf))
        return program.replace(integer=np.append(self.first.integer, np.zeros(groups + 1)))


class NodeProgram:
    """The master's relaxation within a node's bounds. It holds only the linear cuts that have mattered of late."""

    def __init__(self, model: Model, tolerance: float) -> None:
        self._model, self._tolerance = model, tolerance
        self._highs = new_master(model.deadline)
        pass_model(self._highs, model.base)
        self._integers = np.flatnonzero(model.first.integer).astype(np.int32)
        self.ids: Ints = np.empty(0, np.int64)
        self._used_at: Ints = np.empty(0, np.int64)
        self._solves = self._integer_cuts = 0
        self._add_cuts(np.arange(len(model.pool)))

    def minimize(self, lower: Floats, upper: Floats) -> tuple[Floats, float] | None:
        """The best x with the integer columns in these bounds, and its cost; None if there is none."""
        model, highs = self._model, self._highs
        self._drop_idle_cuts()
        self._add_integer_cuts()
        highs.changeColsBounds(len(lower), self._integers, lower, upper)
        self._solves += 1
        fixed, is_hot = lower == upper, True
        while self._solve():
            point = highs.getSolution()
            values = np.array(point.col_value)
            if is_hot and np.abs(values[self._integers] - lower).max(where=fixed, initial=0.0) > LEAK:
                is_hot = False
                highs.clearSolver()
                continue
            self._used_at[np.array(point.row_dual)[model.first.rows :] != 0] = self._solves
            violated = self._most_violated(values)
            if not len(violated):
                return model.decision(values), model.cost(float(model.base.cost @ values))
            self._add_cuts(violated)
        return None

    def _solve(self) -> bool:
        status = solve_master(self._highs, self._tolerance, ("kOptimal", "kInfeasible", "kUnbounded"))
        if status == "kUnbounded":
            self._add_cuts(np.flatnonzero(~np.isin(self._model.pool.ids, self.ids)))
        if status != "kOptimal":
            status = solve_master(self._highs, LENIENT_TOLERANCE, ("kOptimal", "kInfeasible"))
        return status == "kOptimal"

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
        add_rows(self._highs, starts, columns, entries, lower)
        self.ids, self._used_at = np.append(self.ids, ids), np.append(self._used_at, np.full(len(ids), self._solves))

    def _drop_idle_cuts(self) -> None:
        if self._solves % PATIENCE or not self._solves:
            return
        idle = (self._used_at <= self._solves - PATIENCE) & (self.ids != _INTEGER_CUT)
        # Deleting a row that is not basic would cost the basis.
        basic = self._highs.getBasicVariables()[1] if self._highs.getNumNz() else np.empty(0, np.int64)
        rows = self._model.first.rows + np.arange(len(idle), dtype=np.int32)
        idle &= np.isin(rows, -1 - basic)
        if idle.any():
            self._highs.deleteRows(int(idle.sum()), rows[idle])
            self.ids, self._used_at = self.ids[~idle], self._used_at[~idle]


def rounded(first: Stage, x: Floats) -> Floats:
    return np.where(first.integer, np.rint(x), x) + 0.0


def integer_point_near(
    first: Stage, pool: CutPool, target: Floats, tolerance: float, stop: Stop, deadline: Deadline
) -> Floats | None:
    """A point close to `target` that meets the first stage and the feasibility cuts, if one is quickly found."""
    cuts = pool.cuts.where(pool.cuts.groups == FEASIBILITY)
    program = with_rows(first, cuts.slopes, np.full(len(cuts.groups), -np.inf), -cuts.constants)

    def if_feasible(values: Floats) -> Floats | None:
        x = rounded(first, values.clip(first.lower, first.upper))
        activity = program.matrix @ x
        misses = np.maximum(program.row_lower - activity, activity - program.row_upper) / (1 + np.abs(activity))
        return x if misses.max(initial=0.0) <= tolerance else None

    if (x := if_feasible(target)) is not None:
        return x
    # Within the unit cell around the target the distance is linear, and the point is sought there.
    corner = np.maximum(np.minimum(np.floor(target), first.upper - 1), first.lower)
    part = target - corner
    cell = program.replace(
        cost=first.integer * (1 - 2 * part),
        offset=float(first.integer @ (part - (1 - 2 * part) * corner)),
        lower=np.where(first.integer, corner, first.lower),
        upper=np.where(first.integer, np.minimum(corner + 1, first.upper), first.upper),
    )
    highs = new_highs({"large_matrix_value": np.inf, **ROUNDING}, deadline)
    interrupt_search(highs, stop)
    pass_model(highs, cell)
    run_serially(highs)
    found = feasible_point(highs)
    return None if found is None else if_feasible(found)
