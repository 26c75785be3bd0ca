"""One run of HiGHS on a thread of its own, which leaves the main thread free for signals and for MPI."""

import logging
import threading
from time import perf_counter
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.errors import SsparError
from sspar.problem.stage import Stage
from sspar.solving.interface import Status
from sspar.subsolvers.highs import Highs, Settings, interrupt_when, new_highs, pass_model

log = logging.getLogger(__name__)

# HiGHS hears no request to stop in presolve or in a long factorization. After this long it is left behind.
GRACE_SECONDS = 1.0

_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.UNBOUNDED,
    "kTimeLimit": Status.TIME_LIMIT,
    "kIterationLimit": Status.ITERATION_LIMIT,
    "kInterrupt": Status.INTERRUPTED,
}


class Answer(NamedTuple):
    """What HiGHS claims, in the units of the program."""

    status: Status
    iterations: int = 0
    values: Floats | None = None
    duals: Floats | None = None
    bound: float | None = None


class Job:
    """HiGHS is given the costs of `program` times `scale`. `deadline` is a time of `perf_counter`."""

    def __init__(self, program: Stage, scale: float, settings: Settings, deadline: float) -> None:
        self._program, self._scale, self._settings, self._deadline = program, scale, settings, deadline
        self._stop = threading.Event()
        self._result: Answer | BaseException | None = None
        self._incumbent = Answer(Status.NUMERICAL_ERROR)
        self._thread = threading.Thread(target=self._run, name="highs", daemon=True)

    def advance(self, interrupted: bool, seconds: float) -> bool:
        """Let HiGHS work for so long, and say whether the wait is over."""
        if interrupted and not self._stop.is_set():
            self._stop.set()
            self._deadline = min(self._deadline, perf_counter())
        if self._thread.ident is None:
            if interrupted:
                return True
            self._thread.start()
        try:
            self._thread.join(seconds)
        except KeyboardInterrupt:
            self._stop.set()
            self._thread.join(GRACE_SECONDS)
            raise
        return not self._thread.is_alive() or perf_counter() > self._deadline + GRACE_SECONDS

    def answer(self) -> Answer:
        if isinstance(self._result, BaseException):
            raise self._result
        status = Status.INTERRUPTED if self._stop.is_set() else Status.TIME_LIMIT
        self._stop.set()
        return self._result or self._incumbent._replace(status=status)

    def _run(self) -> None:
        try:
            self._result = self._solve()
        except BaseException as error:
            self._result = error

    def _solve(self) -> Answer:
        highs = new_highs({**self._settings, "time_limit": max(self._deadline - perf_counter(), 0.0)})
        if not pass_model(highs, self._program, self._scale):
            log.warning("HiGHS rejects the problem: it takes no matrix entry of 1e15 or more")
            return Answer(Status.NUMERICAL_ERROR)
        if self._settings.get("solver") == "hipo":
            _add_idle_row(highs)
        interrupt_when(highs, self._stop.is_set, self._keep)
        highs.run()
        return _read_answer(highs, self._program, self._scale)

    def _keep(self, values: Floats, bound: float) -> None:
        """A search that has to be left behind still gives its best solution."""
        proven = bound / self._scale if np.isfinite(bound) else None
        self._incumbent = Answer(Status.NUMERICAL_ERROR, 0, values, np.zeros(self._program.rows), proven)


def _add_idle_row(highs: Highs) -> None:
    """HiPO drops free and empty rows, and can crash the process if none is left. This one is over two new columns."""
    columns = highs.getNumCol() + np.arange(2, dtype=np.int32)
    highs.addVars(2, np.zeros(2), np.ones(2))
    highs.addRow(1.0, 1.0, 2, columns, np.ones(2))


def _read_answer(highs: Highs, program: Stage, scale: float) -> Answer:
    name, info, point = highs.getModelStatus().name, highs.getInfo(), highs.getSolution()
    if name == "kMemoryLimit":
        raise SsparError("HiGHS ran out of memory on the extensive form")
    status = _STATUSES.get(name, Status.NUMERICAL_ERROR)
    if status is Status.NUMERICAL_ERROR:
        log.info("HiGHS ended with the status: %s", highs.modelStatusToString(highs.getModelStatus()))
    counts = (info.simplex_iteration_count, info.ipm_iteration_count, info.qp_iteration_count)
    iterations = sum(max(count, 0) for count in counts)
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return Answer(status, iterations)
    bound = info.mip_dual_bound / scale if program.integer.any() and np.isfinite(info.mip_dual_bound) else None
    feasible, has_ended = 2, status in (Status.OPTIMAL, Status.NUMERICAL_ERROR)
    if not point.value_valid or not (has_ended or info.primal_solution_status == feasible):
        return Answer(status, iterations, bound=bound)
    duals = np.array(point.row_dual[: program.rows]) / scale if point.dual_valid else np.zeros(program.rows)
    return Answer(status, iterations, np.array(point.col_value[: program.columns]), duals, bound)
