"""A typed session with HiGHS. This is the one module that imports highspy, and only when a session is opened."""

import weakref
from collections.abc import Callable, Collection, Mapping, Sequence
from enum import StrEnum
from math import inf
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.errors import SsparError
from sspar.parallel.background import Stop
from sspar.problem.basis_states import AT_LOWER, AT_UPPER, BASIC, BETWEEN
from sspar.problem.stage import Stage

Settings = Mapping[str, bool | int | float | str]

# On a small program this heuristic alone takes longer than all the rest.
SMALL_MIP: Settings = {"mip_heuristic_run_feasibility_jump": False}
_ALWAYS: Settings = {"output_flag": False, "small_matrix_value": 1e-12, "infinite_cost": inf}
# The dual simplex method, without presolve, from the basis in hand.
_SIMPLEX: Settings = {"solver": "simplex", "simplex_strategy": 1, "simplex_scale_strategy": 2, "presolve": "off"}
# A call back to Python at every pivot would slow down the many short runs. They get this long without one.
_QUIET_SECONDS = 0.5
# Two sums of the same costs agree to this share of their terms.
_SAME_COST = 1e-8
# Our state for each `HighsBasisStatus`, and the other way round.
_STATES = np.array([AT_LOWER, BASIC, AT_UPPER, BETWEEN, BETWEEN], np.int8)
_CODES = np.argsort(_STATES[:4])


class HighsStatus(StrEnum):
    """How a run ended. The values are HiGHS's own names."""

    OPTIMAL = "kOptimal"
    INFEASIBLE = "kInfeasible"
    UNBOUNDED = "kUnbounded"
    UNBOUNDED_OR_INFEASIBLE = "kUnboundedOrInfeasible"
    OBJECTIVE_BOUND = "kObjectiveBound"
    SOLUTION_LIMIT = "kSolutionLimit"
    TIME_LIMIT = "kTimeLimit"
    ITERATION_LIMIT = "kIterationLimit"
    MEMORY_LIMIT = "kMemoryLimit"
    INTERRUPTED = "kInterrupt"
    NOT_SET = "kNotset"
    MODEL_ERROR = "kModelError"
    SOLVE_ERROR = "kSolveError"
    UNKNOWN = "kUnknown"

    @classmethod
    def _missing_(cls, value: object) -> "HighsStatus":
        return cls.UNKNOWN

    @property
    def label(self) -> str:
        return self.value.removeprefix("k")


class Deadline(Protocol):
    """A rank's own view of the time limit and of signals. Any thread may ask."""

    @property
    def seconds_left(self) -> float: ...

    def is_due(self) -> bool: ...


class Halted(Exception):
    """A run on this rank was cut short by its deadline."""


class HighsPoint(NamedTuple):
    values: Floats
    duals: Floats


def tolerances(tolerance: float) -> Settings:
    return {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}


def looser(tolerance: float) -> Settings:
    return tolerances(min(100 * tolerance, 1e-6))


class Highs:
    """An instance of HiGHS whose runs answer to `deadline`. Bases are in the states of `problem.basis`."""

    def __init__(self, settings: Settings | None = None, deadline: Deadline | None = None) -> None:
        import highspy

        self.deadline = deadline
        self._library = highspy
        # The constructor of the subclass `highspy.Highs` prints a banner before output can be switched off.
        self._highs = highspy._Highs()
        self._statuses = np.array([highspy.HighsBasisStatus(code) for code in _CODES], dtype=object)
        self._listens = False
        self.configure({**_ALWAYS, **(settings or {})})

    def configure(self, settings: Settings) -> None:
        refused = self._library.HighsStatus.kError
        for name, value in settings.items():
            if self._highs.setOptionValue(name, value) == refused:
                raise SsparError(f"HiGHS {self._highs.version()} refuses the option {name} = {value}")

    def load(self, program: Stage, scale: float = 1.0) -> bool:
        """Hand over `program` with its costs times `scale`, and say whether HiGHS took it."""
        matrix, triangle = program.matrix, program.quadratic
        if triangle.nnz:
            triangle = sparse.tril(triangle, format="csc")
        by_column = triangular = minimize = 1
        status = self._highs.passModel(
            *(program.columns, program.rows, matrix.nnz, triangle.nnz, by_column, triangular, minimize),
            *(scale * program.offset, scale * program.cost),
            *(program.lower, program.upper, program.row_lower, program.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            *(triangle.indptr.astype(np.int32), triangle.indices.astype(np.int32), scale * triangle.data),
            program.integer.astype(np.int32),
        )
        return bool(status.name != "kError")

    def add_rows(self, starts: Ints, columns: Ints, entries: Floats, lower: Floats) -> None:
        """Append rows, given as in CSR, that have only `lower` bounds."""
        if count := len(lower):
            pattern = starts[:-1].astype(np.int32), columns.astype(np.int32)
            self._highs.addRows(count, lower, np.full(count, inf), len(entries), *pattern, entries)

    def delete_rows(self, rows: Ints) -> None:
        if len(rows):
            self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def set_costs(self, costs: Floats) -> None:
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def set_row_bounds(self, first_row: int, lower: Floats, upper: Floats) -> None:
        for row, bounds in enumerate(zip(lower, upper, strict=True), first_row):
            self._highs.changeRowBounds(row, *bounds)

    def set_basis(self, columns: Ints, rows: Ints) -> None:
        basis = self._library.HighsBasis()
        basis.col_status, basis.row_status = self._statuses[columns].tolist(), self._statuses[rows].tolist()
        basis.valid, basis.alien = True, False
        self._highs.setBasis(basis)

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def start_from(self, values: Floats) -> None:
        """Give branch and bound a first solution."""
        self._highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)

    def listen(self, stop: Stop | None = None, keep: Callable[[Floats, float], None] | None = None) -> None:
        """Ask `stop`, or else the deadline, at every iteration. `keep` is given each better solution, and the bound.

        That suits a run that could not go on after a pause. HiGHS calls both from its own thread.
        """
        kinds, own = self._library.cb.HighsCallbackType, weakref.proxy(self)
        improving = int(kinds.kCallbackMipImprovingSolution)

        def hear(kind: int, _message: str, progress: Any, request: Any, _data: None) -> None:
            if keep and int(kind) == improving:
                keep(np.array(progress.mip_solution), progress.mip_dual_bound)
            else:
                request.user_interrupt = stop() if stop else own.deadline is not None and own.deadline.is_due()

        self._listens = True
        self._highs.setCallback(hear, None)
        for name, kind in kinds.__members__.items():
            if name.endswith("Interrupt") or (keep and int(kind) == improving):
                self._highs.startCallback(kind)

    def run(self, most_seconds: float = inf) -> HighsStatus:
        """Solve on the calling thread alone. Raises Halted when the deadline is due."""
        if self.deadline is None:
            return self.run_for(most_seconds)
        while not self.deadline.is_due():
            seconds = min(self.deadline.seconds_left, most_seconds if self._listens else _QUIET_SECONDS)
            status = self.run_for(seconds)
            if status not in (HighsStatus.TIME_LIMIT, HighsStatus.INTERRUPTED) or seconds == most_seconds < inf:
                return status
            self.listen()
        raise Halted

    def run_for(self, seconds: float, threads: int = 1) -> HighsStatus:
        """One run, whatever the deadline. With no `threads`, HiGHS chooses their number."""
        # The clock that the limit is held against adds up all runs of an instance.
        self.configure({"time_limit": self._highs.getRunTime() + max(seconds, 0.0), "threads": threads})
        earlier = self._status()
        if self._highs.run().name == "kError" and threads and self._status() in (HighsStatus.NOT_SET, earlier):
            # The caller has used HiGHS with more threads before. Its scheduler takes no other number, and the run that
            # it refuses leaves the last one's status in place.
            return self.run_for(seconds, threads=0)
        return self._status()

    def solve_lp(self, tolerance: float, verdicts: Collection[HighsStatus], hot: Sequence[Settings]) -> HighsStatus:
        """Run until the status is one of `verdicts`: from the basis in hand with each of `hot`, and then afresh."""
        loose = looser(tolerance)
        afresh: tuple[Settings, ...] = (
            {},
            {"simplex_strategy": 4},
            {"presolve": "on"},
            loose,
            {**loose, "presolve": "on"},
            {"solver": "ipx"},
        )
        for number, settings in enumerate([*hot, *afresh]):
            self.configure({**_SIMPLEX, **tolerances(tolerance), **settings})
            if number >= len(hot):
                self.forget_basis()
            if (status := self.run()) in verdicts:
                break
        return status

    def point(self) -> HighsPoint:
        """That of the last run. What HiGHS does not have is empty."""
        found = self._highs.getSolution()
        values = np.array(found.col_value if found.value_valid else ())
        return HighsPoint(values, np.array(found.row_dual if found.dual_valid else ()))

    def activities(self) -> Floats:
        return np.array(self._highs.getSolution().row_value)

    def basis(self) -> tuple[Ints, Ints]:
        """The states of the columns and of the rows."""
        basis = self._highs.getBasis()
        columns, rows = (np.fromiter(map(int, codes), np.int8) for codes in (basis.col_status, basis.row_status))
        return _STATES[columns], _STATES[rows]

    @property
    def columns(self) -> int:
        return int(self._highs.getNumCol())

    @property
    def has_basis(self) -> bool:
        return bool(self._highs.getBasis().valid)

    def basic_variables(self) -> Ints:
        """Faster than `basis`. Row i counts as the variable that comes i after the last column."""
        # Without entries HiGHS has no factors to ask, and the rows are the only basis.
        rows = -1 - np.arange(self._highs.getNumRow())
        basic = self._highs.getBasicVariables()[1] if self._highs.getNumNz() else rows
        return np.where(basic >= 0, basic, self.columns - 1 - basic)

    def earlier_solutions(self) -> list[Floats]:
        """Those that a search found before its best, if it was told to save them."""
        return [np.array(found.col_value) for found in self._highs.getSavedMipSolutions()[:-1]]

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    @property
    def mip_bound(self) -> float:
        return float(self._highs.getInfo().mip_dual_bound)

    @property
    def is_feasible(self) -> bool:
        """Whether the point is, however the run ended."""
        return bool(self._highs.getInfo().primal_solution_status == int(self._library.kSolutionStatusFeasible))

    @property
    def iterations(self) -> int:
        info = self._highs.getInfo()
        counts = info.simplex_iteration_count, info.ipm_iteration_count, info.qp_iteration_count
        return sum(max(count, 0) for count in counts)

    @property
    def nodes(self) -> int:
        return max(int(self._highs.getInfo().mip_node_count), 0)

    def write(self, path: Path) -> bool:
        return bool(self._highs.writeModel(str(path)).name != "kError")

    def _status(self) -> HighsStatus:
        return HighsStatus(self._highs.getModelStatus().name)


class MipAnswer(NamedTuple):
    """`point` is the best solution, however the search ended. `bound` is for the scaled costs."""

    status: HighsStatus
    point: Floats | None
    bound: float
    highs: Highs

    @property
    def is_sound(self) -> bool:
        """Whether the search ran to its end or to a limit, so that its bound holds."""
        return self.status in (HighsStatus.OPTIMAL, HighsStatus.INTERRUPTED, HighsStatus.SOLUTION_LIMIT)

    @property
    def finds_nothing(self) -> bool:
        """Whether there is no solution below the `objective_bound`."""
        return self.status in (HighsStatus.INFEASIBLE, HighsStatus.OBJECTIVE_BOUND)


def solve_mip(
    program: Stage, settings: Settings, deadline: Deadline, stop: Stop, scale: float = 1.0, start: Floats | None = None
) -> MipAnswer:
    """Branch and bound, with the costs times `scale`. It ends as INTERRUPTED when `stop` says so, or at the deadline.

    Presolve can return a point that has another cost than HiGHS says, or deny the solution that it was to `start`
    from. The search is then repeated without it.
    """
    for presolve in ("choose", "off"):
        highs = Highs({"presolve": presolve, **settings})
        highs.listen(stop)
        if not highs.load(program, scale):
            return MipAnswer(HighsStatus.MODEL_ERROR, None, -inf, highs)
        if start is not None:
            highs.start_from(start)
        # Where HiGHS does not ask `stop`, the time limit ends it a little later.
        status = highs.run_for(deadline.seconds_left + _QUIET_SECONDS)
        point = highs.point().values if highs.is_feasible else None
        if status is HighsStatus.TIME_LIMIT:
            status = HighsStatus.INTERRUPTED
        if point is not None:
            terms = scale * np.append(program.cost * point, program.offset)
            if abs(highs.objective - terms.sum()) > _SAME_COST * (1.0 + np.abs(terms).sum()):
                status = HighsStatus.SOLVE_ERROR
        if program.integer.any():
            answer = MipAnswer(status, point, highs.mip_bound, highs)
        else:
            answer = MipAnswer(status, point, highs.objective if status is HighsStatus.OPTIMAL else -inf, highs)
        if answer.is_sound or (answer.finds_nothing and start is None):
            return answer
    return answer._replace(status=HighsStatus.SOLVE_ERROR) if answer.finds_nothing else answer
