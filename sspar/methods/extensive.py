"""Method `extensive`: HiGHS solves the deterministic equivalent on rank 0."""

import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter, sleep
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.errors import InputError, SsparError
from sspar.methods.highs import library, new_highs, pass_model
from sspar.methods.interface import Context, Outcome, State, Status
from sspar.methods.options import SolverOptions
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together
from sspar.problem.check import assess, relative_gap
from sspar.problem.extensive_form import extensive_form
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem

log = logging.getLogger(__name__)

# HiGHS counts rows, columns and entries in 32 bits.
MAX_ENTRIES = 2**31 - 1
POLL_SECONDS = 0.05
# HiGHS hears no request to stop in presolve or in a long factorization. After this long it is left behind.
GRACE_SECONDS = 3.0
# The range that HiGHS allows for its feasibility tolerances starts here; the end is its default.
TIGHTEST, LOOSEST = 1e-10, 1e-7
# Scaling the objective up stops before costs reach the size at which the simplex method's ratio test fails.
LARGEST_COST = 1e9
# Within a tenth of the peaks of the simplex method on storm, ssn and 20term with a few hundred scenarios.
BASE_BYTES, BYTES_PER_LINE, BYTES_PER_ENTRY = 150e6, 550, 130


class _Answer(NamedTuple):
    """What HiGHS found, in the units of the extensive form."""

    status: Status
    iterations: int = 0
    values: Floats | None = None
    duals: Floats | None = None
    bound: float | None = None


def refusal(problem: TwoStageProblem) -> str | None:
    if problem.integers and problem.is_quadratic:
        return "cannot solve an integer problem with quadratic costs: set relax_integers for a bound"
    if not problem.first.columns + problem.second.columns:
        return "cannot solve a problem without columns"
    if max(_size(problem)) > MAX_ENTRIES:
        return f"cannot hold this problem: HiGHS takes at most {MAX_ENTRIES:,} rows, columns and entries"
    return None


def estimate_memory(problem: TwoStageProblem, options: SolverOptions, ranks: int, threads: int) -> float:
    """For the simplex method. A search tree takes more, by an amount that cannot be known beforehand."""
    lines, entries = _size(problem)
    return BASE_BYTES + BYTES_PER_LINE * lines + BYTES_PER_ENTRY * entries


def _size(problem: TwoStageProblem) -> tuple[int, int]:
    """The rows plus columns, and the matrix entries, of the extensive form."""
    stages = ((1, problem.first), (problem.scenarios.count, problem.second))
    return (
        sum(copies * (stage.rows + stage.columns) for copies, stage in stages),
        sum(copies * (stage.matrix.nnz + stage.technology.nnz + stage.quadratic.nnz) for copies, stage in stages),
    )


def solve(problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context) -> Outcome:
    comm, timers = context.comm, context.timers
    if context.resume is not None:
        log.warning("Method extensive saves no state, so the resumed run starts again from the beginning")
    if context.warm_start is not None:
        log.warning("Method extensive does not use a warm start")
    if comm.size > 1:
        log.info("Method extensive solves on rank 0 alone; the other ranks wait")
    with timers.phase("communication.gather"):
        parts = comm.gather(scenarios)
    job = None
    with timers.phase("setup.extensive_form"), fail_together(comm):
        if comm.rank == 0:
            program = extensive_form(problem, parts)
            deadline = context.started + (options.time_limit or np.inf)
            job = _Job(program, _objective_scale(program, parts), options, deadline)
    with timers.phase("first_stage.highs"):
        _watch(job, context)
    with fail_together(comm):
        answer = job.answer() if job else _Answer(Status.NUMERICAL_ERROR)
    with timers.phase("communication.scatter"):
        outcome = _scatter(answer, problem, scenarios, comm)
    if outcome.status is Status.TIME_LIMIT:
        context.monitor.poll(_no_state, True)
    return _recorded(outcome, problem, scenarios, context)


def _objective_scale(program: Stage, parts: list[ScenarioSet]) -> float:
    """A power of two that undoes the smallest probability, since HiGHS's dual tolerance is absolute."""
    probabilities = np.concatenate([part.probabilities for part in parts])
    wanted = 1 / max(probabilities[probabilities > 0].min(initial=1.0), 1e-2 / len(probabilities))
    largest = max(np.abs(program.cost).max(initial=0.0), np.abs(program.quadratic.data).max(initial=0.0))
    if largest > 0:
        wanted = min(max(wanted, 1 / largest), max(LARGEST_COST / largest, 1.0))
    return float(2.0 ** np.round(np.log2(wanted)))


def _no_state() -> State:
    return State("extensive", 0, {}, {})


def _watch(job: "_Job | None", context: Context) -> None:
    """Collective: wait for rank 0's job, and pass on a request to stop. Waiting ranks sleep, as MPI would spin."""
    interrupted = False
    while True:
        if not interrupted:
            interrupted = context.monitor.poll(_no_state, False)
        if job is None:
            sleep(POLL_SECONDS)
        if context.comm.broadcast(job is not None and job.advance(interrupted)):
            return


def _scatter(answer: _Answer, problem: TwoStageProblem, scenarios: ScenarioSet, comm: Communicator) -> Outcome:
    """Collective: give each rank its share of rank 0's answer."""
    status, iterations, bound, solved = comm.broadcast(
        (answer.status, answer.iterations, answer.bound, answer.values is not None)
    )
    if not solved:
        return Outcome(status, iterations, bound=bound)
    counts = comm.allgather(len(scenarios))

    def deal(whole: Floats | None, first: int, second: int) -> tuple[Floats, Floats]:
        shared = comm.broadcast_array(np.empty(first) if whole is None else whole[:first].copy())
        own, nothing = np.empty((len(scenarios), second)), [0] * comm.size
        sizes = nothing if whole is None else [count * second for count in counts]
        comm.exchange(np.empty(0) if whole is None else whole[first:], sizes, own.ravel(), [own.size, *nothing[1:]])
        return shared, own

    first_values, second_values = deal(answer.values, problem.first.columns, problem.second.columns)
    first_duals, second_duals = deal(answer.duals, problem.first.rows, problem.second.rows)
    return Outcome(status, iterations, Solution(first_values, first_duals, second_values, second_duals), bound)


def _recorded(outcome: Outcome, problem: TwoStageProblem, scenarios: ScenarioSet, context: Context) -> Outcome:
    """Collective: give the monitor its one row, that of the final point."""
    if outcome.solution is None:
        return outcome
    with context.timers.phase("scenarios.check"):
        found = assess(problem, scenarios, outcome.solution, context.comm)
    bound = found.bound if not problem.integers else -np.inf if outcome.bound is None else outcome.bound
    context.monitor.record(
        {
            "iteration": outcome.iterations,
            "objective": problem.sign * found.objective,
            "bound": problem.sign * bound,
            "gap": relative_gap(found.objective, bound),
            "primal": found.primal,
            "dual": 0.0 if problem.integers else found.dual,
            "seconds": perf_counter() - context.started,
        }
    )
    return replace(outcome, assessment=found)


class _Job:
    """HiGHS at work on a thread of its own, which leaves the main thread free for signals and for MPI."""

    def __init__(self, program: Stage, scale: float, options: SolverOptions, deadline: float) -> None:
        self._stop = threading.Event()
        self._deadline = deadline
        self._result: _Answer | BaseException | None = None
        self._work = lambda: _Highs(options, deadline, self._stop.is_set).solve(program, scale)
        self._thread = threading.Thread(target=self._run, name="highs", daemon=True)

    def _run(self) -> None:
        try:
            self._result = self._work()
        except BaseException as error:
            self._result = error

    def advance(self, interrupted: bool) -> bool:
        """Let HiGHS work for a moment, and say whether the wait is over."""
        if interrupted and not self._stop.is_set():
            self._stop.set()
            self._deadline = min(self._deadline, perf_counter())
        if self._thread.ident is None:
            if interrupted:
                return True
            self._thread.start()
        try:
            self._thread.join(POLL_SECONDS)
        except KeyboardInterrupt:
            self._stop.set()
            self._thread.join(GRACE_SECONDS)
            raise
        return not self._thread.is_alive() or perf_counter() > self._deadline + GRACE_SECONDS

    def answer(self) -> _Answer:
        if isinstance(self._result, BaseException):
            raise self._result
        status = Status.INTERRUPTED if self._stop.is_set() else Status.TIME_LIMIT
        self._stop.set()
        return self._result or _Answer(status)


class _Highs:
    """Runs of HiGHS that share the options, a deadline and a request to stop."""

    def __init__(self, options: SolverOptions, deadline: float, should_stop: Callable[[], bool]) -> None:
        self._options, self._deadline, self._should_stop = options, deadline, should_stop

    def solve(self, program: Stage, scale: float) -> _Answer:
        if (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any():
            return _Answer(Status.INFEASIBLE)
        if program.quadratic.nnz:
            # HiGHS's QP solver regularizes, and can then take a far point on a ray for the optimum.
            ray = self._run(_recession(program), scale)
            if ray.values is not None and _descends(program, ray.values):
                return self._unbounded_if_feasible(program, ray.iterations)
        answer = self._run(program, scale)
        if answer.status in (Status.UNBOUNDED, Status.INFEASIBLE) and program.cost.any():
            # Presolve's dual reductions confuse the two. Without costs there is nothing to confuse.
            return self._unbounded_if_feasible(program, answer.iterations)
        return answer

    def _unbounded_if_feasible(self, program: Stage, iterations: int) -> _Answer:
        feasible = self._run(program.replace(cost=np.zeros(program.columns), quadratic=None), 1.0)
        iterations += feasible.iterations
        if feasible.status is not Status.OPTIMAL:
            return _Answer(Status.INFEASIBLE if feasible.status is Status.UNBOUNDED else feasible.status, iterations)
        ray = self._run(_recession(program), 1.0)
        if ray.status is not Status.OPTIMAL or ray.values is None:
            return _Answer(ray.status, iterations)
        return _Answer(Status.UNBOUNDED if _descends(program, ray.values) else Status.NUMERICAL_ERROR, iterations)

    def _run(self, program: Stage, scale: float) -> _Answer:
        highs = new_highs(self._settings(scale))
        if not pass_model(highs, program, scale):
            raise InputError("HiGHS rejects the problem: it takes no matrix entry of 1e15 or more")
        highs.setCallback(self._on_progress, None)
        for name, callback in library().cb.HighsCallbackType.__members__.items():
            if name.endswith("Interrupt"):
                highs.startCallback(callback)
        highs.run()
        return _read_answer(highs, program, scale)

    def _on_progress(self, _kind: int, _message: str, _progress: Any, request: Any, _data: None) -> None:
        request.user_interrupt = self._should_stop()

    def _settings(self, scale: float) -> dict[str, bool | float]:
        tolerance = float(np.clip(self._options.tolerance, TIGHTEST, LOOSEST))
        return {
            "time_limit": max(self._deadline - perf_counter(), 0.0),
            "primal_feasibility_tolerance": tolerance,
            "dual_feasibility_tolerance": tolerance,
            "mip_rel_gap": self._options.mip_gap,
            "mip_abs_gap": self._options.mip_gap * scale,
            "qp_regularization_value": tolerance * 1e-3,
            "allow_unbounded_or_infeasible": True,
        }


def _recession(program: Stage) -> Stage:
    """The LP for the direction, within the unit box, along which the cost falls fastest for ever."""

    def at_infinity(bounds: Floats, size: float) -> Floats:
        return np.where(np.isinf(bounds), np.copysign(size, bounds), 0.0)

    curved = program.quadratic.tocsr()
    curved = curved[np.flatnonzero(np.diff(curved.indptr))]
    curved = sparse.diags_array(1 / abs(curved).max(axis=1).toarray().ravel()) @ curved if curved.nnz else curved
    flat = np.zeros(curved.shape[0])
    return Stage(
        program.cost,
        sparse.vstack([program.matrix, curved]),
        row_lower=np.append(at_infinity(program.row_lower, np.inf), flat),
        row_upper=np.append(at_infinity(program.row_upper, np.inf), flat),
        lower=at_infinity(program.lower, 1.0),
        upper=at_infinity(program.upper, 1.0),
    )


def _descends(program: Stage, direction: Floats) -> bool:
    """Whether the fall in cost is more than rounding. A true ray is scaled up until it touches the box."""
    terms = program.cost * direction
    return bool(np.abs(direction).max() > 0.5 and terms.sum() < -LOOSEST * np.abs(terms).sum())


def _read_answer(highs: Any, program: Stage, scale: float) -> _Answer:
    name, info, point = highs.getModelStatus().name, highs.getInfo(), highs.getSolution()
    if name == "kMemoryLimit":
        raise SsparError("HiGHS ran out of memory on the extensive form")
    status = {
        "kOptimal": Status.OPTIMAL,
        "kInfeasible": Status.INFEASIBLE,
        "kUnbounded": Status.UNBOUNDED,
        "kUnboundedOrInfeasible": Status.UNBOUNDED,
        "kTimeLimit": Status.TIME_LIMIT,
        "kIterationLimit": Status.ITERATION_LIMIT,
        "kInterrupt": Status.INTERRUPTED,
    }.get(name, Status.NUMERICAL_ERROR)
    if status is Status.NUMERICAL_ERROR:
        log.warning("HiGHS ended with the status: %s", highs.modelStatusToString(highs.getModelStatus()))
    counts = (info.simplex_iteration_count, info.ipm_iteration_count, info.qp_iteration_count)
    iterations = sum(max(count, 0) for count in counts)
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return _Answer(status, iterations)
    bound = info.mip_dual_bound / scale if program.integer.any() and np.isfinite(info.mip_dual_bound) else None
    feasible = 2
    if not point.value_valid or (status is not Status.OPTIMAL and info.primal_solution_status != feasible):
        return _Answer(status, iterations, bound=bound)
    duals = np.array(point.row_dual) / scale if point.dual_valid else np.zeros(program.rows)
    return _Answer(status, iterations, np.array(point.col_value), duals, bound)
