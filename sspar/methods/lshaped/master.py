"""The master problem: the first stage with a variable θ for each group's mean cost, held up by the pool's cuts."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.cuts import FEASIBILITY, CutPool
from sspar.methods.lshaped.sifting import Sifter
from sspar.problem.basis_states import BASIC
from sspar.problem.editing import with_columns, with_rows
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.transforms.auxiliary import elastic, receded
from sspar.subsolvers.highs import Deadline, Highs, HighsStatus, Settings

log = logging.getLogger(__name__)


class MasterError(Exception):
    """HiGHS gave no verdict on a master problem."""


class Bound(NamedTuple):
    """A minimum of the model, and the multipliers of the first-stage rows and of the cuts `ids` that prove it."""

    x: Floats
    value: float
    first_duals: Floats
    ids: Ints
    multipliers: Floats


class _PoolLp:
    """An instance of HiGHS whose last rows follow the pool, so that each solve starts from the basis of the last."""

    def __init__(self, base: Stage, pool: CutPool, unit: float, tolerance: float, deadline: Deadline) -> None:
        self._rows, self._pool = base.rows, pool
        self._unit, self._tolerance = unit, tolerance
        self.highs = new_master(base, deadline)
        self.ids = self.active = np.empty(0, np.int64)
        self.values = self.duals = np.empty(0)

    def follow_pool(self) -> None:
        pool = self._pool
        self.highs.delete_rows(self._rows + np.flatnonzero(~np.isin(self.ids, pool.ids)))
        self.highs.add_rows(*pool.cuts.rows_at(np.flatnonzero(pool.ids > self.ids.max(initial=-1)), self._unit))
        self.ids = pool.ids

    def solve(self, *others: HighsStatus) -> HighsStatus:
        self.follow_pool()
        status = solve_master(self.highs, self._tolerance, *others)
        if status is HighsStatus.OPTIMAL:
            self.values, self.duals = self.highs.point()
            self.active = self.ids[self.highs.basis()[1][self._rows :] != BASIC]
        return status


class Master:
    """Questions to the model `first-stage cost + Σ weight θ`. Every group must have a cut, except in `nearest`."""

    def __init__(self, first: Stage, pool: CutPool, tolerance: float, linearize: bool, deadline: Deadline) -> None:
        self.first, self.pool = first, pool
        self.tolerance, self.deadline = tolerance, deadline
        self._quadratic_tries = 0 if linearize else tuning.QP_FAILURES
        self._programs: dict[str, _PoolLp] = {}
        self._unit = 1.0
        self._scale = float(pool.groups.count)
        self._sifter: Sifter | None = None
        self._held_by_quadratic = np.empty(0, np.int64)

    def value(self, x: Floats) -> float:
        return float(self.first.offset + self.first.cost @ x + self.pool.groups.weights @ self.pool.model(x))

    def active(self) -> Ints:
        """The cuts that hold up the last solution of some program."""
        programs: list[_PoolLp | Sifter] = [*self._programs.values(), *filter(None, [self._sifter])]
        return np.concatenate([self._held_by_quadratic, *(program.active for program in programs)])

    def nearest(self, point: Floats) -> Floats | None:
        """The closest point in the 1-norm that meets the first stage and the feasibility cuts; None if none does."""
        first = with_feasibility_cuts(self.first, self.pool)
        point, rows = np.clip(point, first.lower, first.upper), first.matrix
        lower, upper = first.row_lower - rows @ point, first.row_upper - rows @ point
        if np.maximum(lower, -upper).max(initial=0.0) <= self.tolerance:
            return point
        if not first.columns:
            return None
        room = np.append(first.upper - point, point - first.lower)
        moves = Stage(np.ones(len(room)), sparse.hstack([rows, -rows]), row_lower=lower, row_upper=upper, upper=room)
        highs = new_master(moves, self.deadline)
        try:
            solve_master(highs, self.tolerance)
        except MasterError:
            highs.load(elastic(moves))
            solve_master(highs, self.tolerance)
            if highs.objective > tuning.LEAST_INFEASIBILITY * self.tolerance:
                return None
        up, down = np.reshape(highs.point().values[: moves.columns], (2, -1))
        return self._inside(point + up - down)

    def minimize(self) -> Bound | None:
        """The model's minimum, which bounds the problem's; None if the model is unbounded."""
        program, stepped = self._program("bound"), self._sifter
        if stepped is not None and stepped.ids is self.pool.ids:
            program.follow_pool()
            program.highs.set_basis(stepped.column_status, stepped.row_status)
        if program.solve(HighsStatus.UNBOUNDED) is not HighsStatus.OPTIMAL:
            return None
        rows, groups = self.first.rows, self.pool.cuts.groups
        multipliers = np.maximum(program.duals[rows:], 0.0) / self._scale
        x = self._inside(program.values)
        value = self.first.offset + self._cost() @ program.values / self._scale
        # A group of tiny probability is below the dual tolerance, and may have no multiplier: any cut of it will do.
        multipliers[groups != FEASIBILITY] += np.finfo(float).tiny ** 0.5
        totals = np.bincount(groups + 1, multipliers)
        totals[0] = 1.0
        return Bound(x, float(value), program.duals[:rows] / self._scale, program.ids, multipliers / totals[groups + 1])

    def descent_direction(self) -> Floats:
        """The direction within the unit box along which the model falls fastest for ever."""
        cone, columns = receded(ScenarioSet.of(self._with_cuts())).core, self.first.columns
        box = np.append(np.ones(columns), np.full(cone.columns - columns, np.inf))
        boxed = cone.replace(lower=np.maximum(cone.lower, -box), upper=np.minimum(cone.upper, box))
        solve_master(highs := new_master(boxed, self.deadline), self.tolerance)
        return highs.point().values[:columns]

    def within(self, centre: Floats, radius: float) -> Floats:
        """A minimum of the model in a box around `centre`, over the columns that look worth moving."""
        if self._sifter is None:
            solve = partial(solve_master, tolerance=self.tolerance)
            self._sifter = Sifter(self._base(), self.pool, self._unit, new_master(None, self.deadline), solve)
        lower, upper = np.maximum(self.first.lower, centre - radius), np.minimum(self.first.upper, centre + radius)
        return self._inside(self._sifter.minimize(lower, upper, centre <= self.first.lower))

    def proximal(self, centre: Floats, sigma: float, reach: float) -> Floats:
        """The minimum of the model plus ‖x − centre‖² / 2σ; linearized, plus ‖x − centre‖∞ `reach` / σ."""
        if (x := self._quadratic(centre, sigma, None)) is not None:
            return x
        program = self._distance_program(centre, np.inf)
        cost = np.append(self._cost(), self._scale * reach / sigma)
        program.highs.set_costs(cost)
        # A linear penalty need not stop a descent, so the step is also kept to a few times its expected length.
        program.highs.set_bounds(np.array([len(cost) - 1]), np.zeros(1), np.array([2 * reach]))
        program.solve()
        return self._inside(program.values)

    def project(self, centre: Floats, level: float) -> Floats:
        """The point nearest to `centre` at which the model is at most `level`: in the 2-norm, or else the ∞-norm."""
        if (x := self._quadratic(centre, 1.0, level)) is not None:
            return x
        program = self._distance_program(centre, level)
        program.solve()
        return self._inside(program.values)

    def choose_unit(self, x: Floats) -> None:
        """Fit the unit of θ to the costs at x. The programs are built anew if it was far off."""
        unit = theta_unit(self.pool, x)
        if not (self._programs or self._sifter) or not 1 / 30 < unit / self._unit < 30:
            self._unit = unit
            self._programs, self._sifter = {}, None

    def _cost(self) -> Floats:
        return self._scale * np.append(self.first.cost, self._unit * self.pool.groups.weights)

    def _inside(self, values: Floats) -> Floats:
        return np.clip(values[: self.first.columns], self.first.lower, self.first.upper)

    def _base(self) -> Stage:
        return with_thetas(self.first, self.pool, self._unit)

    def _with_cuts(self) -> Stage:
        return with_rows(self._base(), *self.pool.cuts.as_rows(self.pool.groups.count, self._unit))

    def _program(self, purpose: str) -> _PoolLp:
        if purpose not in self._programs:
            self._programs[purpose] = _PoolLp(self._base(), self.pool, self._unit, self.tolerance, self.deadline)
        return self._programs[purpose]

    def _distance_program(self, centre: Floats, level: float) -> _PoolLp:
        """Minimize a last column t ≥ ‖x − centre‖∞, with the model at most `level`."""
        columns, free = self.first.columns, np.full(self.first.columns, np.inf)
        lower = np.concatenate([centre, -free, [-np.inf]])
        upper = np.concatenate([free, centre, [(level - self.first.offset) / self._unit]])
        if "distance" not in self._programs:
            base = self._base()
            wider = with_columns(base.replace(cost=np.zeros(base.columns)), [1.0])
            picks, ones = sparse.eye_array(columns, base.columns), np.ones((columns, 1))
            model = sparse.csr_array(base.cost[None] / (self._scale * self._unit))
            rows = sparse.block_array([[picks, ones], [picks, -ones], [model, None]])
            distance = with_rows(wider, rows, lower, upper)
            self._programs["distance"] = _PoolLp(distance, self.pool, self._unit, self.tolerance, self.deadline)
        program = self._programs["distance"]
        program.highs.set_row_bounds(self.first.rows, lower, upper)
        return program

    def _quadratic(self, centre: Floats, sigma: float, level: float | None) -> Floats | None:
        """The proximal point, or the projection on a `level`; None if the step is to be linearized."""
        if not self._quadratic_tries or not self.first.columns:
            return None
        model, columns = self._with_cuts(), self.first.columns
        cost = model.cost / self._scale
        if level is not None:
            model = with_rows(model, cost[None] / self._unit, upper=(level - self.first.offset) / self._unit)
        # The solver is accurate only near the origin, so the program is written in the step.
        origin = np.append(centre, self.pool.model(centre) / self._unit)
        activity = model.matrix @ origin
        program = model.replace(
            cost=sigma * cost * (level is None),
            quadratic=sparse.diags_array(1.0 * (np.arange(model.columns) < columns)),
            **{name: model.values(name) - origin for name in ("lower", "upper")},
            **{name: model.values(name) - activity for name in ("row_lower", "row_upper")},
        )
        limit = tuning.QP_ITERATIONS_PER_VARIABLE * (program.rows + program.columns)
        highs = Highs({"qp_iteration_limit": limit}, self.deadline)
        highs.listen()
        if _suits_qp_solver(program) and highs.load(program) and highs.run(tuning.QP_SECONDS) is HighsStatus.OPTIMAL:
            step, duals = highs.point()
            x = self._inside(centre + step[:columns])
            if is_within_rows(with_feasibility_cuts(self.first, self.pool), x, self.tolerance):
                holding = duals[self.first.rows :][: len(self.pool)] != 0
                self._held_by_quadratic = self.pool.ids[holding]
                return x
        self._quadratic_tries -= 1
        if not self._quadratic_tries:
            log.info("HiGHS keeps failing on quadratic master problems: the steps are linearized from here")
        return None


def with_feasibility_cuts(first: Stage, pool: CutPool) -> Stage:
    cuts = pool.cuts.where(pool.cuts.groups == FEASIBILITY)
    return with_rows(first, cuts.slopes, upper=-cuts.constants)


def is_within_rows(program: Stage, x: Floats, tolerance: float) -> bool:
    activity = program.matrix @ x
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper) / (1 + np.abs(activity))
    return bool(excess.max(initial=0.0) <= tolerance)


def _suits_qp_solver(program: Stage) -> bool:
    sizes = np.abs(program.matrix.data[program.matrix.data != 0])
    # An entry below the least that HiGHS takes is dropped.
    span = sizes.max(initial=0.0) / sizes.min(where=sizes > 1e-12, initial=np.inf)
    return bool(max(span, np.abs(program.cost).max()) <= tuning.QP_RANGE)


def theta_unit(pool: CutPool, x: Floats) -> float:
    size = pool.groups.weights @ np.abs(pool.model(x))
    return float(2.0 ** round(np.log2(max(size / tuning.THETA_SIZE, 1.0))))


def with_thetas(first: Stage, pool: CutPool, unit: float) -> Stage:
    """The master without cuts. Its objective lacks the offset, and is multiplied by the number of groups.

    That undoes the groups' probabilities, as HiGHS's dual tolerance is absolute.
    """
    plain = first.replace(cost=pool.groups.count * first.cost, offset=0.0, integer=False, column_names=None)
    return with_columns(plain, pool.groups.count * unit * pool.groups.weights, lower=-np.inf)


def new_master(program: Stage | None, deadline: Deadline) -> Highs:
    highs = Highs({"large_matrix_value": np.inf}, deadline)
    if program:
        highs.load(program)
    return highs


def solve_master(highs: Highs, tolerance: float, *others: HighsStatus) -> HighsStatus:
    """Raises MasterError unless the status is OPTIMAL or one of the `others`."""
    verdicts = (HighsStatus.OPTIMAL, *others)
    # The unit of θ has scaled the cuts already, and HiGHS's own scaling costs a quarter of the time.
    is_large_and_cold = highs.columns >= tuning.LARGE_MASTER and not highs.has_basis
    first: Settings = {"presolve": "on"} if is_large_and_cold else {"simplex_scale_strategy": 0}
    status = highs.solve_lp(tolerance, verdicts, hot=[first])
    if status not in verdicts:
        raise MasterError(f"HiGHS ended a master problem with the status {status.label}")
    return status
