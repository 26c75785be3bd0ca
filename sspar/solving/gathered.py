"""HiGHS on an extensive form that rank 0 gathers, with the answer dealt out to the ranks again."""

from dataclasses import replace
from time import perf_counter, sleep

import numpy as np

from sspar.arrays import Floats
from sspar.driver.options import SolverOptions
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together
from sspar.problem.extensive_form import extensive_form
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving import diagnosis
from sspar.solving.control import STOPS, Limits, Stopped
from sspar.solving.interface import Context, Outcome, State, Status
from sspar.subsolvers.highs import Settings, tolerances
from sspar.subsolvers.highs_job import Answer, Job

# HiGHS counts rows, columns and entries in 32 bits.
MAX_ENTRIES = 2**31 - 1
# The ranks meet soon at first, which suits a small problem, and then at the second interval.
FIRST_POLL_SECONDS, POLL_SECONDS = 1e-3, 0.05
# The range that HiGHS allows for its feasibility tolerances starts here; the end is its default.
TIGHTEST, LOOSEST = 1e-10, 1e-7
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


def settings_in_turn(problem: TwoStageProblem) -> tuple[Settings, ...]:
    """What is tried on a continuous problem, until an answer is accepted."""
    return _QUADRATIC if problem.is_quadratic else _LINEAR


class GatheredSolver:
    """Every method is collective. `iterations` are those of all runs so far, and `options` limit them."""

    def __init__(self, options: SolverOptions, context: Context) -> None:
        self._options, self._context, self._limits = options, context, Limits(options.time_limit, context)
        self.iterations = 0

    def solve(self, problem: TwoStageProblem, scenarios: ScenarioSet) -> Solution | None:
        """A `diagnosis.Solver`."""
        for settings in settings_in_turn(problem):
            outcome = self.run(problem, scenarios, {**tolerances(diagnosis.TOLERANCE), **settings}, 1.0)
            if outcome.status in STOPS:
                raise Stopped(outcome.status)
            if outcome.status is Status.OPTIMAL:
                return outcome.solution
        return None

    def run(self, problem: TwoStageProblem, scenarios: ScenarioSet, settings: Settings, unit: float) -> Outcome:
        """One run of HiGHS. `unit` is what one unit of the user's objective is in these costs; zero drops them."""
        comm, timers, job = self._context.comm, self._context.timers, None
        with timers.phase("communication.gather"):
            parts = comm.gather(scenarios)
        with timers.phase("setup.extensive_form"), fail_together(comm):
            if comm.rank == 0:
                program = extensive_form(problem, parts)
                if not unit:
                    program = program.replace(cost=np.zeros(program.columns), offset=0.0)
                scale = _objective_scale(program, parts)
                deadline = perf_counter() + self._limits.seconds_left
                job = Job(program, scale, {**self._settings(program, scale * unit), **settings}, deadline)
        with timers.phase("first_stage.highs"):
            _watch(job, self._context)
        with fail_together(comm):
            answer = job.answer() if job else Answer(Status.NUMERICAL_ERROR)
        with timers.phase("communication.scatter"):
            outcome = _scatter(answer, problem, scenarios, comm)
        self.iterations += outcome.iterations
        if outcome.status is Status.ITERATION_LIMIT and self.iterations < self._options.iteration_limit(MAX_ENTRIES):
            return replace(outcome, status=Status.NUMERICAL_ERROR)
        return outcome

    def _settings(self, program: Stage, unit: float) -> Settings:
        options = self._options
        tolerance = float(np.clip(options.tolerance, TIGHTEST, LOOSEST))
        left = int(np.clip(options.iteration_limit(MAX_ENTRIES) - self.iterations, 0, MAX_ENTRIES))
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


def no_state() -> State:
    return State("extensive", 0, {}, {})


def _watch(job: Job | None, context: Context) -> None:
    """Collective: wait for rank 0's job, and pass on a request to stop. Waiting ranks sleep, as MPI would spin."""
    interrupted, seconds = False, FIRST_POLL_SECONDS
    while True:
        if not interrupted:
            interrupted = context.monitor.poll(no_state, False)
        if job is None:
            sleep(seconds)
        if context.comm.broadcast(job is not None and job.advance(interrupted, seconds)):
            return
        seconds = min(2 * seconds, POLL_SECONDS)


def _scatter(answer: Answer, problem: TwoStageProblem, scenarios: ScenarioSet, comm: Communicator) -> Outcome:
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
