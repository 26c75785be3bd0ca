"""HiGHS on an extensive form that rank 0 gathers, with the answer dealt out to the ranks again."""

import logging
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.errors import SsparError
from sspar.parallel.background import Stop, supervised
from sspar.parallel.world import fail_together
from sspar.problem.editing import with_columns, with_rows
from sspar.problem.extensive_form import extensive_form
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import STOPS, Control, Stopped
from sspar.solving.diagnosis import AUXILIARY_TOLERANCE
from sspar.solving.interface import Outcome, Status
from sspar.subsolvers.highs import Highs, HighsStatus, Settings, tolerances

log = logging.getLogger(__name__)

# HiGHS counts rows, columns and entries in 32 bits.
MAX_ENTRIES = 2**31 - 1
# HiGHS hears no request to stop in presolve or in a long factorization. After this long it is left behind.
GRACE_SECONDS = 1.0
# The least feasibility tolerance that HiGHS allows, and its default.
TIGHTEST = 1e-10
LOOSEST = 1e-7
# Scaling the objective up stops before costs reach the size at which the simplex method's ratio test fails.
LARGEST_COST = 1e9
# The active-set method can cycle. It gets this many iterations for each row and column.
_ACTIVE_SET_PATIENCE = 50

CAREFUL: Settings = {"presolve": "off", **tolerances(TIGHTEST)}
_LINEAR: tuple[Settings, ...] = ({}, CAREFUL, {**CAREFUL, "simplex_strategy": 4}, {**CAREFUL, "solver": "ipx"})
_QUADRATIC: tuple[Settings, ...] = (
    {"solver": "hipo"},
    {"solver": "qpasm"},
    {"solver": "hipo", "ipm_optimality_tolerance": 1e-12, **CAREFUL},
)

_STATUSES = {
    HighsStatus.OPTIMAL: Status.OPTIMAL,
    HighsStatus.INFEASIBLE: Status.INFEASIBLE,
    HighsStatus.UNBOUNDED: Status.UNBOUNDED,
    HighsStatus.UNBOUNDED_OR_INFEASIBLE: Status.UNBOUNDED,
    HighsStatus.TIME_LIMIT: Status.TIME_LIMIT,
    HighsStatus.ITERATION_LIMIT: Status.ITERATION_LIMIT,
    HighsStatus.INTERRUPTED: Status.INTERRUPTED,
}


class HighsAnswer(NamedTuple):
    """What HiGHS claims, in the units of the program."""

    status: Status
    iterations: int = 0
    values: Floats | None = None
    duals: Floats | None = None
    bound: float | None = None


def settings_in_turn(problem: TwoStageProblem) -> tuple[Settings, ...]:
    """What is tried on a continuous problem, until an answer is accepted."""
    return _QUADRATIC if problem.is_quadratic else _LINEAR


class GatheredSolver:
    """Every method is collective. `iterations` are those of all runs so far, and `control` limits them."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self.iterations = 0

    def solve(self, problem: LoadedProblem) -> Solution | None:
        """An `AuxiliarySolver`."""
        for settings in settings_in_turn(problem):
            outcome = self.run(problem, {**tolerances(AUXILIARY_TOLERANCE), **settings}, 1.0)
            if outcome.status in STOPS:
                raise Stopped(outcome.status)
            if outcome.status is Status.OPTIMAL:
                return outcome.solution
        return None

    def run(self, problem: LoadedProblem, settings: Settings, unit: float, start: Solution | None = None) -> Outcome:
        """One run of HiGHS. `unit` is what one unit of the user's objective is in these costs; zero drops them.

        A search begins with the feasible point `start`.
        """
        control, timers = self._control, self._control.context.timers
        if stopped := control.check():
            return Outcome(stopped, 0)
        with timers.phase("communication.gather"):
            parts = problem.comm.gather(problem.local)
            recourse = problem.comm.gather(start.second_values.ravel()) if start else []
        job, incumbents = None, [HighsAnswer(Status.INTERRUPTED)]
        with timers.phase("setup.extensive_form"), fail_together(problem.comm):
            if parts:
                program = extensive_form(problem, parts)
                if not unit:
                    program = program.replace(cost=np.zeros(program.columns), offset=0.0)
                scale = _objective_scale(program, parts)
                settings = {**self._settings(program, scale * unit), **settings}
                first = np.concatenate([start.first_values, *recourse]) if start else None
                job = partial(self._solve, program, scale, settings, first, incumbents)
        with timers.phase("first_stage.highs"):
            answer = supervised(job, control.check, problem.comm, GRACE_SECONDS) or incumbents[-1]
        if answer.status is Status.INTERRUPTED:
            answer = answer._replace(status=control.stopped or answer.status)
        with timers.phase("communication.scatter"):
            outcome = _scatter(answer, problem)
        self.iterations += outcome.iterations
        if outcome.status is Status.ITERATION_LIMIT and self.iterations < self._control.iteration_limit:
            return replace(outcome, status=Status.NUMERICAL_ERROR)
        return outcome

    def _solve(
        self,
        program: Stage,
        scale: float,
        settings: Settings,
        start: Floats | None,
        incumbents: list[HighsAnswer],
        stop: Stop,
    ) -> HighsAnswer:
        """With the costs times `scale`. Should a search be left behind, its best solution is in `incumbents`."""

        def keep(values: Floats, bound: float) -> None:
            proven = bound / scale if np.isfinite(bound) else None
            incumbents[:] = [HighsAnswer(Status.INTERRUPTED, 0, values, np.zeros(program.rows), proven)]

        highs = Highs(settings)
        if not highs.load(_with_idle_row(program) if settings.get("solver") == "hipo" else program, scale):
            log.warning("HiGHS rejects the problem: it takes no matrix entry of 1e15 or more")
            return HighsAnswer(Status.NUMERICAL_ERROR)
        highs.listen(stop, keep)
        if start is not None:
            highs.start_from(start)
        return _read_answer(highs, highs.run_for(self._control.seconds_left, threads=0), program, scale)

    def _settings(self, program: Stage, unit: float) -> Settings:
        options = self._control.options
        tolerance = float(np.clip(options.tolerance, TIGHTEST, LOOSEST))
        left = int(np.clip(self._control.iteration_limit - self.iterations, 0, MAX_ENTRIES))
        limits = {
            "simplex_iteration_limit": left,
            "ipm_iteration_limit": min(left, 1000),
            "qp_iteration_limit": min(left, _ACTIVE_SET_PATIENCE * (program.rows + program.columns)),
        }
        return {
            **tolerances(tolerance),
            **({} if program.integer.any() else limits),
            "ipm_optimality_tolerance": tolerance / 10,
            "mip_rel_gap": options.mip_gap,
            "mip_abs_gap": options.mip_gap * unit,
            "qp_regularization_value": tolerance * 1e-3,
            "allow_unbounded_or_infeasible": True,
        }


def _objective_scale(program: Stage, parts: list[ScenarioSet]) -> float:
    """A power of two that undoes the smallest probability, since HiGHS's dual tolerance is absolute."""
    probabilities = np.concatenate([part.probabilities for part in parts])
    wanted = 1 / max(probabilities[probabilities > 0].min(initial=1.0), 1e-2 / len(probabilities))
    largest = max(np.abs(program.cost).max(initial=0.0), np.abs(program.quadratic.data).max(initial=0.0))
    if largest > 0:
        wanted = min(max(wanted, 1 / largest), max(LARGEST_COST / largest, 1.0))
    return float(2.0 ** np.round(np.log2(wanted)))


def _scatter(answer: HighsAnswer, problem: LoadedProblem) -> Outcome:
    """Collective: give each rank its share of rank 0's answer."""
    comm, scenarios = problem.comm, problem.local
    outcome = comm.broadcast(Outcome(answer.status, answer.iterations, bound=answer.bound))
    if not comm.any(answer.values is not None):
        return outcome
    counts = comm.allgather(len(scenarios))

    def deal(joined: Floats | None, first: int, second: int) -> tuple[Floats, Floats]:
        shared = comm.broadcast_array(np.empty(first) if joined is None else joined[:first].copy())
        own, nothing = np.empty((len(scenarios), second)), [0] * comm.size
        sizes = nothing if joined is None else [count * second for count in counts]
        comm.exchange(np.empty(0) if joined is None else joined[first:], sizes, own.ravel(), [own.size, *nothing[1:]])
        return shared, own

    first_values, second_values = deal(answer.values, problem.first.columns, problem.second.columns)
    first_duals, second_duals = deal(answer.duals, problem.first.rows, problem.second.rows)
    return replace(outcome, solution=Solution(first_values, first_duals, second_values, second_duals))


def _with_idle_row(program: Stage) -> Stage:
    """HiPO drops free and empty rows, and can crash the process if none is left. This one is over two new columns."""
    row = np.append(np.zeros(program.columns), np.ones(2))[None]
    return with_rows(with_columns(program, np.zeros(2), upper=1.0), row, 1.0, 1.0)


def _read_answer(highs: Highs, ending: HighsStatus, program: Stage, scale: float) -> HighsAnswer:
    if ending is HighsStatus.MEMORY_LIMIT:
        raise SsparError("HiGHS ran out of memory on the extensive form")
    status = _STATUSES.get(ending, Status.NUMERICAL_ERROR)
    if status is Status.NUMERICAL_ERROR:
        log.info("HiGHS ended with the status: %s", ending.label)
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return HighsAnswer(status, highs.iterations)
    bound = highs.mip_bound / scale if program.integer.any() and np.isfinite(highs.mip_bound) else None
    values, duals = highs.point()
    if not len(values) or not (status in (Status.OPTIMAL, Status.NUMERICAL_ERROR) or highs.is_feasible):
        return HighsAnswer(status, highs.iterations, bound=bound)
    duals = duals[: program.rows] / scale if len(duals) else np.zeros(program.rows)
    return HighsAnswer(status, highs.iterations, values[: program.columns], duals, bound)
