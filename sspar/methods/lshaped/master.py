"""The master problem: the first stage with a variable θ for each group's mean cost, held up by the pool's cuts."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.methods.lshaped.cuts import FEASIBILITY, CutPool
from sspar.methods.lshaped.recession import at_infinity
from sspar.methods.lshaped.sifting import Sifter
from sspar.problem.stage import Stage
from sspar.problem.transforms.elastic import elastic
from sspar.subsolvers.batch.product_form import BASIC
from sspar.subsolvers.highs import (
    Deadline,
    Highs,
    Settings,
    add_rows,
    configure,
    get_basis,
    listen,
    new_highs,
    pass_model,
    run_serially,
    set_basis,
    tolerances,
)

log = logging.getLogger(__name__)

# HiGHS's tolerances are absolute, so θ is measured in a unit that brings the scenarios' costs down to this size.
THETA_SIZE = 1e3
# The first stage is infeasible when its rows and feasibility cuts miss by this many tolerances in all.
LEAST_INFEASIBILITY = 100.0
# HiGHS's QP solver can cycle or return poor points. These limit each solve, and the failures before it is given up.
QP_ITERATIONS_PER_LINE, QP_SECONDS, QP_FAILURES = 10, 10.0, 5
# It can also corrupt the process's memory, if the entries span more than this or a cost is larger.
QP_RANGE = 1e13


class MasterError(Exception):
    """HiGHS gave no verdict on a master problem."""


class Bound(NamedTuple):
    """A minimum of the model, and the multipliers of the first-stage rows and of the cuts `ids` that prove it."""

    x: Floats
    value: float
    first_duals: Floats
    ids: Ints
    multipliers: Floats


class _Program:
    """An instance of HiGHS whose last rows follow the pool, so that each solve starts from the basis of the last."""

    def __init__(self, base: Stage, pool: CutPool, unit: float, tolerance: float, deadline: Deadline) -> None:
        self._rows, self._pool, self._unit, self._tolerance = base.rows, pool, unit, tolerance
        self.highs = new_master(deadline)
        pass_model(self.highs, base)
        self.ids = self.active = np.empty(0, np.int64)
        self.values = self.duals = np.empty(0)

    def follow_pool(self) -> None:
        pool = self._pool
        gone = np.flatnonzero(~np.isin(self.ids, pool.ids)).astype(np.int32)
        if len(gone):
            self.highs.deleteRows(len(gone), self._rows + gone)
        add_rows(self.highs, *pool.cuts.rows_at(np.flatnonzero(pool.ids > self.ids.max(initial=-1)), self._unit))
        self.ids = pool.ids

    def solve(self, verdicts: tuple[str, ...] = ("kOptimal",)) -> str:
        self.follow_pool()
        status = solve_master(self.highs, self._tolerance, verdicts)
        if status == "kOptimal":
            point = self.highs.getSolution()
            self.values, self.duals = np.array(point.col_value), np.array(point.row_dual)
            self.active = self.ids[get_basis(self.highs)[1][self._rows :] != BASIC]
        return status


class Master:
    """Questions to the model `first-stage cost + Σ weight θ`. Every group must have a cut, except in `nearest`."""

    def __init__(self, first: Stage, pool: CutPool, tolerance: float, linearize: bool, deadline: Deadline) -> None:
        self.first, self.pool, self.tolerance, self.deadline = first, pool, tolerance, deadline
        self._quadratic_tries = 0 if linearize else QP_FAILURES
        self._programs: dict[str, _Program] = {}
        self._unit = 1.0
        # Undoes the groups' probabilities, as HiGHS's dual tolerance is absolute.
        self._scale = float(pool.groups.count)
        self._sifter: Sifter | None = None
        self._held_by_quadratic = np.empty(0, np.int64)

    def value(self, x: Floats) -> float:
        return float(self.first.offset + self.first.cost @ x + self.pool.groups.weights @ self.pool.model(x))

    def active(self) -> Ints:
        """The cuts that hold up the last solution of some program."""
        programs: list[_Program | Sifter] = [*self._programs.values(), *filter(None, [self._sifter])]
        return np.concatenate([self._held_by_quadratic, *(program.active for program in programs)])

    def nearest(self, point: Floats) -> Floats | None:
        """The closest point in the 1-norm that meets the first stage and the feasibility cuts; None if none does."""
        first, cuts = self.first, self.pool.cuts.where(self.pool.cuts.groups == FEASIBILITY)
        point, rows = np.clip(point, first.lower, first.upper), sparse.vstack([first.matrix, cuts.slopes])
        lower = np.append(first.row_lower, np.full(len(cuts.groups), -np.inf)) - rows @ point
        upper = np.append(first.row_upper, -cuts.constants) - rows @ point
        if np.maximum(lower, -upper).max(initial=0.0) <= self.tolerance:
            return point
        if not first.columns:
            return None
        room = np.append(first.upper - point, point - first.lower)
        moves = Stage(np.ones(len(room)), sparse.hstack([rows, -rows]), row_lower=lower, row_upper=upper, upper=room)
        highs = new_master(self.deadline)
        pass_model(highs, moves)
        try:
            solve_master(highs, self.tolerance, ("kOptimal",))
        except MasterError:
            pass_model(highs, elastic(moves))
            solve_master(highs, self.tolerance, ("kOptimal",))
            if highs.getObjectiveValue() > LEAST_INFEASIBILITY * self.tolerance:
                return None
        up, down = np.reshape(highs.getSolution().col_value[: moves.columns], (2, -1))
        return self._inside(point + up - down)

    def minimize(self) -> Bound | None:
        """The model's minimum, which bounds the problem's; None if the model is unbounded."""
        program, stepped = self._program("bound"), self._sifter
        if stepped is not None and stepped.ids is self.pool.ids:
            program.follow_pool()
            set_basis(program.highs, stepped.column_status, stepped.row_status)
        if program.solve(("kOptimal", "kUnbounded")) != "kOptimal":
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
        whole, columns = self._whole(), self.first.columns
        box = np.append(np.ones(columns), np.full(whole.columns - columns, np.inf))
        cone = whole.replace(
            row_lower=at_infinity(whole.row_lower),
            row_upper=at_infinity(whole.row_upper),
            lower=np.maximum(at_infinity(whole.lower), -box),
            upper=np.minimum(at_infinity(whole.upper), box),
        )
        highs = new_master(self.deadline)
        pass_model(highs, cone)
        solve_master(highs, self.tolerance, ("kOptimal",))
        return np.array(highs.getSolution().col_value[:columns])

    def within(self, centre: Floats, radius: float) -> Floats:
        """A minimum of the model in a box around `centre`, over the columns that look worth moving."""
        if self._sifter is None:
            solve = partial(solve_master, tolerance=self.tolerance, verdicts=("kOptimal",))
            self._sifter = Sifter(self._base(), self.pool, self._unit, new_master(self.deadline), solve)
        lower, upper = np.maximum(self.first.lower, centre - radius), np.minimum(self.first.upper, centre + radius)
        return self._inside(self._sifter.minimize(lower, upper, centre <= self.first.lower))

    def proximal(self, centre: Floats, sigma: float, reach: float) -> Floats:
        """The minimum of the model plus ‖x − centre‖² / 2σ; linearized, plus ‖x − centre‖∞ `reach` / σ."""
        if (x := self._quadratic(centre, sigma, None)) is not None:
            return x
        program = self._distance_program(centre, np.inf)
        cost = np.append(self._cost(), self._scale * reach / sigma)
        program.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        # A linear penalty need not stop a descent, so the step is also kept to a few times its expected length.
        program.highs.changeColBounds(len(cost) - 1, 0.0, 2 * reach)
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
            self._unit, self._programs, self._sifter = unit, {}, None

    def _cost(self) -> Floats:
        return self._scale * np.append(self.first.cost, self._unit * self.pool.groups.weights)

    def _inside(self, values: Floats) -> Floats:
        return np.clip(values[: self.first.columns], self.first.lower, self.first.upper)

    def _base(self) -> Stage:
        first, free = self.first, np.full(self.pool.groups.count, np.inf)
        return Stage(
            self._cost(),
            sparse.hstack([first.matrix, sparse.csc_array((first.rows, len(free)))]),
            row_lower=first.row_lower,
            row_upper=first.row_upper,
            lower=np.append(first.lower, -free),
            upper=np.append(first.upper, free),
        )

    def _whole(self) -> Stage:
        rows, lower = self.pool.cuts.as_rows(self.pool.groups.count, self._unit)
        return with_rows(self._base(), rows, lower, np.full(len(lower), np.inf))

    def _program(self, purpose: str) -> _Program:
        if purpose not in self._programs:
            self._programs[purpose] = _Program(self._base(), self.pool, self._unit, self.tolerance, self.deadline)
        return self._programs[purpose]

    def _distance_program(self, centre: Floats, level: float) -> _Program:
        """Minimize a last column t ≥ ‖x − centre‖∞, with the model at most `level`."""
        columns, free = self.first.columns, np.full(self.first.columns, np.inf)
        lower = np.concatenate([centre, -free, [-np.inf]])
        upper = np.concatenate([free, centre, [(level - self.first.offset) / self._unit]])
        if "distance" not in self._programs:
            base = self._base()
            wider = Stage(
                np.append(np.zeros(base.columns), 1.0),
                sparse.hstack([base.matrix, sparse.csc_array((base.rows, 1))]),
                row_lower=base.row_lower,
                row_upper=base.row_upper,
                lower=np.append(base.lower, 0.0),
                upper=np.append(base.upper, np.inf),
            )
            picks, ones = sparse.eye_array(columns, base.columns), np.ones((columns, 1))
            model = sparse.csr_array(base.cost[None] / (self._scale * self._unit))
            rows = sparse.block_array([[picks, ones], [picks, -ones], [model, None]])
            self._programs["distance"] = _Program(
                with_rows(wider, rows, lower, upper), self.pool, self._unit, self.tolerance, self.deadline
            )
        program = self._programs["distance"]
        for row, bounds in enumerate(zip(lower, upper, strict=True), self.first.rows):
            program.highs.changeRowBounds(row, *bounds)
        return program

    def _quadratic(self, centre: Floats, sigma: float, level: float | None) -> Floats | None:
        """The proximal point, or the projection on a `level`; None if the step is to be linearized."""
        if not self._quadratic_tries or not self.first.columns:
            return None
        whole, columns = self._whole(), self.first.columns
        cost = whole.cost / self._scale
        if level is not None:
            ceiling = np.array([(level - self.first.offset) / self._unit])
            whole = with_rows(whole, sparse.csr_array(cost[None] / self._unit), np.array([-np.inf]), ceiling)
        # The solver is accurate only near the origin, so the program is written in the step.
        origin = np.append(centre, self.pool.model(centre) / self._unit)
        activity = whole.matrix @ origin
        program = whole.replace(
            cost=sigma * cost * (level is None),
            quadratic=sparse.diags_array(1.0 * (np.arange(whole.columns) < columns)),
            **{name: whole.values(name) - origin for name in ("lower", "upper")},
            **{name: whole.values(name) - activity for name in ("row_lower", "row_upper")},
        )
        limit = QP_ITERATIONS_PER_LINE * (program.rows + program.columns)
        highs = new_highs({"qp_iteration_limit": limit}, self.deadline)
        listen(highs)
        if _suits_qp_solver(program) and pass_model(highs, program) and run_serially(highs, QP_SECONDS) == "kOptimal":
            point = highs.getSolution()
            step = np.array(point.col_value)
            x = self._inside(centre + step[:columns])
            if self._admits(x):
                holding = np.array(point.row_dual)[self.first.rows :][: len(self.pool)] != 0
                self._held_by_quadratic = self.pool.ids[holding]
                return x
        self._quadratic_tries -= 1
        if not self._quadratic_tries:
            log.info(
                "HiGHS has failed on %d quadratic master problems: the steps are linearized from here", QP_FAILURES
            )
        return None

    def _admits(self, x: Floats) -> bool:
        first, cuts = self.first, self.pool.cuts.where(self.pool.cuts.groups == FEASIBILITY)
        activity = first.matrix @ x
        excess = np.maximum(first.row_lower - activity, activity - first.row_upper) / (1 + np.abs(activity))
        return bool(np.append(excess, cuts.constants + cuts.slopes @ x).max(initial=0.0) <= self.tolerance)


def _suits_qp_solver(program: Stage) -> bool:
    sizes = np.abs(program.matrix.data[program.matrix.data != 0])
    # An entry below the least that HiGHS takes is dropped.
    span = sizes.max(initial=0.0) / sizes.min(where=sizes > 1e-12, initial=np.inf)
    return bool(max(span, np.abs(program.cost).max()) <= QP_RANGE)


def theta_unit(pool: CutPool, x: Floats) -> float:
    size = pool.groups.weights @ np.abs(pool.model(x))
    return float(2.0 ** round(np.log2(max(size / THETA_SIZE, 1.0))))


def with_rows(program: Stage, rows: sparse.sparray, lower: Floats, upper: Floats) -> Stage:
    return program.replace(
        matrix=sparse.vstack([program.matrix, rows]),
        technology=None,
        row_names=None,
        row_lower=np.append(program.row_lower, lower),
        row_upper=np.append(program.row_upper, upper),
    )


def new_master(deadline: Deadline) -> Highs:
    return new_highs({"large_matrix_value": np.inf}, deadline)


def solve_master(highs: Highs, tolerance: float, verdicts: tuple[str, ...]) -> str:
    """Solve from the last basis, then afresh and more loosely, until the status is one of `verdicts`."""
    usual: Settings = {
        "presolve": "off",
        "simplex_strategy": 1,
        "simplex_scale_strategy": 2,
        "solver": "simplex",
        **tolerances(tolerance),
    }
    looser = tolerances(min(100 * tolerance, 1e-6))
    # The unit of θ has scaled the cuts already, and HiGHS's own scaling costs a quarter of the time.
    unscaled: Settings = {"simplex_scale_strategy": 0}
    attempts: tuple[Settings, ...] = (
        unscaled,
        {},
        {"simplex_strategy": 4},
        {"presolve": "on"},
        looser,
        {"solver": "ipx"},
    )
    for attempt in attempts:
        configure(highs, {**usual, **attempt})
        if attempt is not unscaled:
            highs.clearSolver()
        status = run_serially(highs)
        if status in verdicts:
            return status
    raise MasterError(f"HiGHS ended a master problem with the status {status[1:]}")
