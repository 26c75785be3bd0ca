"""A rank's scenarios as linear programs in the second stage, solved again and again from their stored bases."""

import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import SsparError
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.transforms.elastic import elastic
from sspar.subsolvers.batch.product_form import BASIC, LOWER, UNKNOWN, UPPER, ZERO
from sspar.subsolvers.batch.sweep import (
    Answers,
    Workspace,
    add_slopes,
    gather_data,
    load,
    new_workspace,
    solve_scenarios,
)
from sspar.subsolvers.highs import (
    Deadline,
    Halted,
    Highs,
    Settings,
    configure,
    get_basis,
    new_highs,
    pass_model,
    run_serially,
    set_basis,
    tolerances,
)

# Each pivot of the kernel passes over all rows. On larger scenarios HiGHS's sparser steps win.
MOST_ROWS_FOR_KERNEL = 5000
# A trial point on a feasibility cut misses it by rounding. Rows give way by this many tolerances rather than cut again.
FEASIBILITY_MARGIN = 10.0
# More feasibility cuts from neighbouring scenarios seldom say anything new.
MOST_INFEASIBLE = 4

# Devex weights need no set-up, which counts when a solve takes a few pivots.
_HOT: Settings = {"presolve": "off", "solver": "simplex", "simplex_dual_edge_weight_strategy": 1}
_SLACK_SIDE = np.array([UPPER, BASIC, LOWER, ZERO])


class SubproblemError(SsparError):
    """HiGHS gave no verdict on a scenario."""


class Infeasibility(NamedTuple):
    """A scenario, counted within the rank, whose rows miss their bounds by `amount` in all, and the proving duals."""

    position: int
    amount: float
    ray: Floats


class Subproblems:
    """`bases` has each scenario's status of every column and slack. `counts` says how the solves went.

    A cost of +inf marks a scenario that is infeasible or was skipped, and -inf one that is unbounded.
    """

    def __init__(
        self,
        scenarios: ScenarioSet,
        threads: int,
        tolerance: float,
        only_highs: bool,
        folder: Path | None,
        deadline: Deadline | None = None,
    ) -> None:
        core = scenarios.core
        self.scenarios, self._tolerance, self._folder = scenarios, tolerance, folder
        self.deadline = deadline
        self._compiled = not only_highs and 0 < core.rows <= MOST_ROWS_FOR_KERNEL
        self._data = gather_data(scenarios)
        self._spaces = [new_workspace(scenarios) for _ in range(threads)]
        self._unbounded = False
        self._solvers: dict[int, Highs] = {}
        self._continuous = core.replace(integer=False, offset=0.0)
        self.offsets = scenarios.values("offset")[:, 0]
        self.bases = np.full((len(scenarios), max(core.columns + core.rows, 1)), UNKNOWN, np.int8)
        self._distances = np.full(len(scenarios), -1, np.int32)
        self.counts = [Counter[str]() for _ in range(threads)]

    def new_answers(self, with_values: bool = False) -> Answers:
        count, core = len(self.scenarios), self.scenarios.core
        return Answers(
            np.full(count, np.inf), np.zeros((count, core.rows)), np.zeros((count * with_values, core.columns))
        )

    def solve(
        self, thread: int, part: range, x: Floats, answers: Answers, lenient: bool = False
    ) -> list[Infeasibility]:
        """Solve the scenarios `part` at the decision x. Those that the deadline leaves no time for are skipped.

        With `lenient`, all are solved, and rows give way as far as they must.
        """
        deadline = None if lenient else self.deadline
        technology, space, counts = self._data.technology, self._spaces[thread], self.counts[thread]
        linked = np.zeros(self.scenarios.core.rows)
        np.add.at(linked, technology.row, technology.value * x[technology.column])
        found: list[Infeasibility] = []
        at = part.start
        while at < part.stop and len(found) < MOST_INFEASIBLE and not (deadline and deadline.is_due()):
            if at and self.bases[at, 0] == UNKNOWN:
                self.bases[at] = self.bases[at - 1 if at > part.start else 0]
            if self._compiled and not self._unbounded:
                at, pivots, reused = solve_scenarios(
                    self._data, at, part.stop, x, linked, self.bases, self._distances, answers, space, self._tolerance
                )
                counts.update(pivots=pivots, reused=reused)
            if at < part.stop:
                load(self._data, at, x, linked, space.matrix, space.program)
                if thread not in self._solvers:
                    self._solvers[thread] = new_highs({})
                self._solvers[thread].deadline = deadline
                with suppress(Halted):
                    found += self._solve_with_highs(self._solvers[thread], at, self._program(space), answers, lenient)
                counts["highs"] += 1
                at += 1
        return found

    def slopes(self, weights: Floats, duals: Floats, starts: Ints, stops: Ints) -> Floats:
        """For each range of scenarios, the weighted sum of the gradients in x that their `duals` give."""
        slopes = np.zeros((len(starts), self.scenarios.core.technology.shape[1]))
        add_slopes(self._data.technology, weights, duals, starts, stops, slopes)
        return slopes

    def slope_of_ray(self, found: Infeasibility) -> Floats:
        return -(self.scenarios.stage(found.position).technology.T @ found.ray)

    def _program(self, space: Workspace) -> Stage:
        columns, (cost, lower, upper) = self._continuous.columns, space.program
        bounds = {"lower": lower[:columns], "upper": upper[:columns]}
        rows = {"row_lower": -upper[columns:], "row_upper": -lower[columns:]}
        return self._continuous.with_values({"cost": cost[:columns], "matrix": space.matrix.values, **bounds, **rows})  # type: ignore[dict-item]

    def _solve_with_highs(
        self, highs: Highs, at: int, program: Stage, answers: Answers, lenient: bool
    ) -> list[Infeasibility]:
        if self._unbounded or not self._data.probabilities[at]:
            # Only feasibility matters: the scenario's cost has no weight, or another's has no bound.
            program = program.with_values({"cost": np.zeros(program.columns)})
        status = self._run(highs, program, self.bases[at])
        if status == "kInfeasible" and program.columns and highs.getBasis().valid:
            # The basis that proves this is a better start than none, for the next trial point and for the neighbours.
            columns, rows = (np.minimum(statuses, ZERO) for statuses in get_basis(highs))
            self.bases[at] = np.append(columns, _SLACK_SIDE[rows])
        if status != "kOptimal":
            # Without costs on its columns, any basis of the scenario is dual feasible for the elastic program.
            basis = np.insert(self.bases[at], program.columns, np.full(2 * program.rows, LOWER))
            status = self._run(highs, elastic(program), basis if self.bases[at, 0] != UNKNOWN else None, feasible=True)
            if status != "kOptimal":
                raise self._failure(highs, at, program, status)
            point = highs.getSolution()
            under, over = np.array(point.col_value[program.columns :]).reshape(2, -1)
            amount, ray = float(under.sum() + over.sum()), np.array(point.row_dual)
            size = 1.0 + np.abs(ray) @ np.abs(point.row_value)
            if amount > FEASIBILITY_MARGIN * self._tolerance * size and not lenient:
                return [Infeasibility(at, amount, ray)]
            wider = {"row_lower": program.row_lower - 2 * under, "row_upper": program.row_upper + 2 * over}
            program = program.with_values(wider)  # type: ignore[arg-type]
            status = self._run(highs, program, feasible=True)
        if status == "kOptimal":
            self._keep(highs, at, program, answers)
        elif status == "kUnbounded":
            self._unbounded = True
        else:
            raise self._failure(highs, at, program, status)
        if self._unbounded:
            answers.costs[at] = -np.inf
        return []

    def _run(self, highs: Highs, program: Stage, basis: Ints | None = None, feasible: bool = False) -> str:
        """Try twice from `basis`, then afresh in other ways, until HiGHS gives a verdict that can be true."""
        if not program.columns:
            violation = np.maximum(program.row_lower, -program.row_upper).max(initial=0.0)
            return "kOptimal" if violation <= self._tolerance else "kInfeasible"
        looser = tolerances(min(100 * self._tolerance, 1e-6))
        can_descend = np.isinf(np.where(program.cost > 0, program.lower, program.upper))[program.cost != 0].any()
        verdicts = ["kOptimal", *["kUnbounded"] * bool(can_descend), *["kInfeasible"] * (not feasible)]
        status = "kModelError"
        attempts: tuple[Settings, ...] = ({}, looser, {"simplex_strategy": 4}, looser, {**looser, "presolve": "on"})
        for number, attempt in enumerate(attempts):
            configure(highs, {**_HOT, "simplex_strategy": 1, **tolerances(self._tolerance), **attempt})
            if not pass_model(highs, program):
                break
            if basis is not None and basis[0] != UNKNOWN and number < 2:
                set_basis(highs, basis[: program.columns], _SLACK_SIDE[basis[program.columns :][: program.rows]])
            status = run_serially(highs)
            if status in verdicts:
                break
        return status

    def _keep(self, highs: Highs, at: int, program: Stage, answers: Answers) -> None:
        if not program.columns:
            answers.costs[at] = 0.0
            return
        point = highs.getSolution()
        values, activities = np.array(point.col_value), np.array(point.row_value)
        answers.costs[at], answers.duals[at] = program.cost @ values, point.row_dual
        if len(answers.values):
            answers.values[at] = values
        sides = (
            _sides(values, program.lower, program.upper),
            _sides(-activities, -program.row_upper, -program.row_lower),
        )
        basis = np.concatenate(sides)
        # Without entries HiGHS has no factors to ask, and the slacks are the only basis.
        basic = highs.getBasicVariables()[1] if highs.getNumNz() else -1 - np.arange(program.rows)
        basis[np.where(basic >= 0, basic, program.columns - 1 - basic)] = BASIC
        self.bases[at] = basis

    def _failure(self, highs: Highs, at: int, program: Stage, status: str) -> SubproblemError:
        scenario = self.scenarios.indices[at]
        path = (self._folder or Path(tempfile.mkdtemp(prefix="sspar-"))) / f"subproblem-{scenario}.mps"
        configure(highs, {"large_matrix_value": np.inf})
        saved = pass_model(highs, program) and highs.writeModel(str(path)).name != "kError"
        where = f"it is saved as {path}" if saved else f"it could not be saved as {path}"
        return SubproblemError(f"HiGHS cannot solve the subproblem of scenario {scenario} ({status[1:]}): {where}")


def _sides(values: Floats, lower: Floats, upper: Floats) -> Ints:
    return np.where(upper - values < values - lower, UPPER, np.where(np.isfinite(lower), LOWER, ZERO))
