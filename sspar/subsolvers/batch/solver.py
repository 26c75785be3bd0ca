"""A rank's scenarios as linear programs in the second stage, solved again and again from their stored bases."""

import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.errors import SubsolverError
from sspar.problem.basis_states import AT_LOWER, AT_UPPER, BASIC, BETWEEN
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.subsolvers.batch import sweep
from sspar.subsolvers.batch.product_form import UNKNOWN
from sspar.subsolvers.batch.sweep import Answers, BatchWorkspace
from sspar.subsolvers.batch.violation import ElasticSolver, RowViolations
from sspar.subsolvers.highs import Deadline, Halted, Highs, HighsStatus, looser

# Each pivot of the kernel passes over all rows. On larger scenarios HiGHS's sparser steps win.
MOST_ROWS_FOR_KERNEL = 5000
# A trial point on a feasibility cut misses it by rounding. Rows give way by this many tolerances rather than cut again.
FEASIBILITY_MARGIN = 10.0
# More feasibility cuts from neighbouring scenarios seldom say anything new, unless each has links of its own.
MOST_INFEASIBLE = 4

# Devex weights need no set-up, which counts when a solve takes a few pivots.
_DEVEX = {"simplex_dual_edge_weight_strategy": 1}
# A slack is minus its row's activity, so its state is the row's with the sides swapped.
_OTHER_SIDE = np.array([BASIC, AT_UPPER, AT_LOWER, BETWEEN])


class Infeasibility(NamedTuple):
    """A scenario, counted within the rank, whose rows miss their bounds by `amount` in all, and the proving duals."""

    position: int
    amount: float
    ray: Floats


class _ThreadSolvers(NamedTuple):
    plain: Highs
    elastic: ElasticSolver


class BatchSolver:
    """`bases` has each scenario's state of every column and slack. `counts` says how the solves went.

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
        self.scenarios, self.tolerance = scenarios, tolerance
        self.deadline = deadline
        self._folder = folder
        self.is_compiled = not only_highs and 0 < core.rows <= MOST_ROWS_FOR_KERNEL
        self._data = sweep.gather_data(scenarios)
        self._spaces = [sweep.new_workspace(scenarios) for _ in range(threads)]
        self._unbounded = False
        self._solvers: dict[int, _ThreadSolvers] = {}
        self._continuous = core.replace(integer=False, offset=0.0)
        self.offsets = scenarios.values("offset")[:, 0]
        self.bases = np.full((len(scenarios), max(core.columns + core.rows, 1)), UNKNOWN, np.int8)
        self._was_infeasible = np.zeros(len(scenarios), bool)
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
        space, counts = self._spaces[thread], self.counts[thread]
        linked = self._linked(x)
        found: list[Infeasibility] = []
        at, most = part.start, len(part) if self.scenarios.links else MOST_INFEASIBLE
        while at < part.stop and len(found) < most and not (deadline and deadline.is_due()):
            if at and self.bases[at, 0] == UNKNOWN:
                self.bases[at] = self.bases[at - 1 if at > part.start else 0]
            if self.is_compiled and not self._unbounded:
                at, pivots, reused = sweep.solve_scenarios(
                    self._data, at, part.stop, x, linked, self.bases, self._distances, answers, space, self.tolerance
                )
                counts.update(pivots=pivots, reused=reused)
            if at < part.stop:
                if thread not in self._solvers:
                    self._solvers[thread] = _ThreadSolvers(Highs(_DEVEX), ElasticSolver(Highs(_DEVEX), self.tolerance))
                solvers = self._solvers[thread]
                solvers.plain.deadline = solvers.elastic.highs.deadline = deadline
                with suppress(Halted):
                    found += self._solve_with_highs(solvers, at, self.program(thread, at, x), answers, lenient)
                counts["highs"] += 1
                at += 1
        return found

    def slopes(self, weights: Floats, duals: Floats, starts: Ints, stops: Ints) -> Floats:
        """For each range of scenarios, the weighted sum of the gradients in x that their `duals` give."""
        slopes = np.zeros((len(starts), self.scenarios.first_columns))
        sweep.add_slopes(self._data.technology, weights, duals, starts, stops, slopes)
        return slopes

    def sparse_slopes(self, weights: Floats, duals: Floats, starts: Ints, stops: Ints) -> sparse.csr_array:
        """The same for blocks with their own links, each of which reaches few of the first stage's columns."""
        technology, lengths = self._data.technology, stops - starts
        ranges = np.repeat(np.arange(len(starts)), lengths)
        blocks = np.arange(len(ranges)) + (stops - np.cumsum(lengths))[ranges]
        terms = (
            -weights[blocks, None] * technology.varying_value[blocks] * duals[np.ix_(blocks, technology.varying_row)]
        )
        ends = np.repeat(ranges, terms.shape[1]), technology.varying_column[blocks].ravel()
        slopes = sparse.csr_array((terms.ravel(), ends), (len(starts), self.scenarios.first_columns))
        slopes.eliminate_zeros()
        return slopes

    def slope_of_ray(self, found: Infeasibility) -> Floats:
        return -(self.scenarios.stage(found.position).technology.T @ found.ray)

    def workspace(self, thread: int, at: int, x: Floats) -> BatchWorkspace:
        """The thread's memory, with one scenario at the decision x in it."""
        space = self._spaces[thread]
        sweep.load(self._data, at, x, self._linked(x), space.matrix, space.program)
        return space

    def program(self, thread: int, at: int, x: Floats) -> Stage:
        """The same as a continuous program without its offset. It is valid until the thread's next call."""
        space = self.workspace(thread, at, x)
        columns, (cost, lower, upper) = self._continuous.columns, space.program
        bounds = {"lower": lower[:columns], "upper": upper[:columns]}
        rows = {"row_lower": -upper[columns:], "row_upper": -lower[columns:]}
        return self._continuous.with_values({"cost": cost[:columns], "matrix": space.matrix.values, **bounds, **rows})  # type: ignore[dict-item]

    def _linked(self, x: Floats) -> Floats:
        """The part of T x that all scenarios share."""
        technology = self._data.technology
        terms = technology.value * x[technology.column]
        return np.bincount(technology.row, terms, self.scenarios.core.rows).astype(np.float64)

    def _solve_with_highs(
        self, solvers: _ThreadSolvers, at: int, program: Stage, answers: Answers, lenient: bool
    ) -> list[Infeasibility]:
        highs = solvers.plain
        if self._unbounded or not self._data.probabilities[at]:
            # Only feasibility matters: the scenario's cost has no weight, or another's has no bound.
            program = program.with_values({"cost": np.zeros(program.columns)})
        # On an infeasible scenario the simplex method often ends with no verdict, and the elastic program never does.
        status = HighsStatus.NOT_SET if self._was_infeasible[at] else self._run(highs, program, self.bases[at])
        if status is HighsStatus.INFEASIBLE and program.columns and highs.has_basis:
            # The basis that proves this is a better start than none, for the next trial point and for the neighbours.
            columns, rows = highs.basis()
            self.bases[at] = np.append(columns, _OTHER_SIDE[rows])
        if status is not HighsStatus.OPTIMAL:
            least = solvers.elastic.solve(program) if program.rows else RowViolations(*np.empty((4, 0)))
            if isinstance(least, HighsStatus):
                raise self._failure(highs, at, program, least)
            amount, size = float(least.under.sum() + least.over.sum()), np.abs(least.duals) @ np.abs(least.activities)
            self._was_infeasible[at] = amount > FEASIBILITY_MARGIN * self.tolerance * (1.0 + size) and not lenient
            if self._was_infeasible[at]:
                return [Infeasibility(at, amount, least.duals)]
            lower, upper = program.row_lower - 2 * least.under, program.row_upper + 2 * least.over
            program = program.with_values({"row_lower": lower, "row_upper": upper})
            status = self._run(highs, program, self.bases[at], feasible=True)
        if status is HighsStatus.OPTIMAL:
            self._keep(highs, at, program, answers)
        elif status is HighsStatus.UNBOUNDED:
            self._unbounded = True
        else:
            raise self._failure(highs, at, program, status)
        if self._unbounded:
            answers.costs[at] = -np.inf
        return []

    def _run(self, highs: Highs, program: Stage, basis: Ints, feasible: bool = False) -> HighsStatus:
        """Solve from `basis`: once, or if the program is `feasible`, until HiGHS gives a verdict that can be true."""
        if not program.columns:
            violation = np.maximum(program.row_lower, -program.row_upper).max(initial=0.0)
            return HighsStatus.OPTIMAL if violation <= self.tolerance else HighsStatus.INFEASIBLE
        verdicts = {HighsStatus.OPTIMAL} if feasible else set(HighsStatus)
        if np.isinf(np.where(program.cost > 0, program.lower, program.upper))[program.cost != 0].any():
            verdicts.add(HighsStatus.UNBOUNDED)
        if not highs.load(program):
            return HighsStatus.MODEL_ERROR
        if basis[0] != UNKNOWN:
            highs.set_basis(basis[: program.columns], _OTHER_SIDE[basis[program.columns :]])
        return highs.solve_lp(self.tolerance, verdicts, hot=[{}, looser(self.tolerance)])

    def _keep(self, highs: Highs, at: int, program: Stage, answers: Answers) -> None:
        if not program.columns:
            answers.costs[at] = 0.0
            return
        values, answers.duals[at] = highs.point()
        answers.costs[at] = program.cost @ values
        if len(answers.values):
            answers.values[at] = values
        self.bases[at, : program.columns] = _sides(values, program.lower, program.upper)
        self.bases[at, program.columns :] = _sides(-highs.activities(), -program.row_upper, -program.row_lower)
        self.bases[at, highs.basic_variables()] = BASIC

    def _failure(self, highs: Highs, at: int, program: Stage, status: HighsStatus) -> SubsolverError:
        scenario = self.scenarios.indices[at]
        path = (self._folder or Path(tempfile.mkdtemp(prefix="sspar-"))) / f"subproblem-{scenario}.mps"
        highs.configure({"large_matrix_value": np.inf})
        saved = highs.load(program) and highs.write(path)
        where = f"it is saved as {path}" if saved else f"it could not be saved as {path}"
        return SubsolverError(f"HiGHS cannot solve the subproblem of scenario {scenario} ({status.label}): {where}")


def _sides(values: Floats, lower: Floats, upper: Floats) -> Ints:
    return np.where(upper - values < values - lower, AT_UPPER, np.where(np.isfinite(lower), AT_LOWER, BETWEEN))
