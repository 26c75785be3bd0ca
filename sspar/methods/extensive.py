"""Method `extensive`: HiGHS solves the deterministic equivalent on rank 0."""

import logging
from dataclasses import replace
from functools import partial
from time import perf_counter, sleep

import numpy as np

from sspar.arrays import Floats
from sspar.methods import diagnosis
from sspar.methods.highs import Settings, tolerances
from sspar.methods.highs_job import Answer, Job
from sspar.methods.interface import Context, Outcome, State, Status
from sspar.methods.limits import STOPS, Limits, Stopped
from sspar.methods.options import SolverOptions
from sspar.methods.recovery import Recovery
from sspar.methods.verdict import decide
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together
from sspar.problem.check import assess, relative_gap
from sspar.problem.extensive_form import extensive_form
from sspar.problem.scaling import Scaling, equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import bounds_cross

log = logging.getLogger(__name__)

# HiGHS counts rows, columns and entries in 32 bits.
MAX_ENTRIES = 2**31 - 1
# The ranks meet soon at first, which suits a small problem, and then at the second interval.
FIRST_POLL_SECONDS, POLL_SECONDS = 1e-3, 0.05
# The range that HiGHS allows for its feasibility tolerances starts here; the end is its default.
TIGHTEST, LOOSEST = 1e-10, 1e-7
# Scaling the objective up stops before costs reach the size at which the simplex method's ratio test fails.
LARGEST_COST = 1e9
# HiGHS's tolerances are absolute, in the units that it is given. Those suit it if the entries lie within this range.
SMALLEST_ENTRY, LARGEST_ENTRY = 1e-4, 1e5
# Within a tenth of the peaks of the simplex method on storm, ssn and 20term with a few hundred scenarios.
BASE_BYTES, BYTES_PER_LINE, BYTES_PER_ENTRY = 150e6, 550, 130

# What is tried in turn, until the independent check accepts an answer.
_CAREFUL: Settings = {"presolve": "off", **tolerances(TIGHTEST)}
_LINEAR: tuple[Settings, ...] = ({}, _CAREFUL, {**_CAREFUL, "simplex_strategy": 4}, {**_CAREFUL, "solver": "ipx"})
_QUADRATIC: tuple[Settings, ...] = (
    {"solver": "hipo"},
    {"solver": "qpasm"},
    {"solver": "hipo", "ipm_optimality_tolerance": 1e-12, **_CAREFUL},
)
_INTEGER: tuple[Settings, ...] = (
    {},
    {"mip_feasibility_tolerance": TIGHTEST},
    {"mip_feasibility_tolerance": TIGHTEST, **_CAREFUL},
)
# The active-set method can cycle. It gets this many iterations for each row and column.
_ACTIVE_SET_PATIENCE = 50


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
    if context.resume is not None:
        log.warning("Method extensive saves no state, so the resumed run starts again from the beginning")
    if context.warm_start is not None:
        log.warning("Method extensive does not use a warm start")
    if context.comm.size > 1:
        log.info("Method extensive solves on rank 0 alone; the other ranks wait")
    if bounds_cross(problem, scenarios, context.comm):
        return Outcome(Status.INFEASIBLE, 0)
    outcome = _Run(problem, scenarios, options, context).solve()
    if outcome.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT):
        context.monitor.poll(_no_state, True)
    _record(outcome, problem, context)
    return outcome


class _Run:
    """Every method is collective. No claim of HiGHS on a continuous problem stands until it has been checked."""

    def __init__(
        self, problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context
    ) -> None:
        self._problem, self._scenarios, self._options, self._context = problem, scenarios, options, context
        self._iterations = 0
        with context.timers.phase("setup.scaling"):
            self._scaling = equilibrate(problem.first, scenarios, problem.scenarios.count, context.comm)
        self._limits = Limits(options.time_limit, context)

    def solve(self) -> Outcome:
        return replace(self._search() if self._problem.integers else self._optimize(), iterations=self._iterations)

    def _optimize(self) -> Outcome:
        problem, tolerance = self._problem, self._options.tolerance
        recovery = Recovery(problem, self._scenarios, self._scaling, tolerance, self._context, self._solve_auxiliary)

        def attempt(scaling: Scaling, settings: Settings) -> None:
            outcome = self._attempt(scaling, settings)
            if outcome.solution:
                recovery.best.offer(outcome.solution)
            if outcome.status in STOPS:
                raise Stopped(outcome.status)

        def retry(scaling: Scaling, settings: Settings) -> None:
            log.info("Starting again, with other settings of HiGHS")
            attempt(scaling, settings)

        plans = [(self._scaling, settings) for settings in _attempts(problem)]
        as_given = Scaling.identity(problem.first, problem.second), plans[0][1]
        plans.insert(0 if self._has_fair_units() else len(plans), as_given)
        remedies = recovery.correct, recovery.diagnose, recovery.solve_without_outliers
        retries = (partial(retry, *plan) for plan in plans[1:])
        return recovery.conclude([partial(attempt, *plans[0]), *remedies, *retries, recovery.correct])

    def _search(self) -> Outcome:
        problem, scenarios, comm = self._problem, self._scenarios, self._context.comm
        doctor = diagnosis.Diagnosis(problem, scenarios, self._scaling, comm, self._solve_auxiliary)
        integer = np.append(problem.first.integer, problem.second.integer)
        scaled = equilibrate(problem.first, scenarios, problem.scenarios.count, comm, integer)
        scaling = Scaling.identity(problem.first, problem.second) if self._has_fair_units() else scaled
        best = Outcome(Status.NUMERICAL_ERROR, 0)
        try:
            for settings in _INTEGER:
                outcome = self._checked(self._attempt(scaling, settings))
                best = _better(best, outcome)
                if outcome.status in STOPS:
                    raise Stopped(outcome.status)
                if outcome.status is not Status.OPTIMAL:
                    if proven := self._without_optimum(doctor, scaling, settings, best):
                        return proven
                elif self._closes_gap(best):
                    return doctor.reviewed(replace(best, status=Status.OPTIMAL))
                log.info("Starting again, with other settings of HiGHS")
                scaling = scaled
        except Stopped as stopped:
            return replace(best, status=stopped.status)
        return best

    def _without_optimum(
        self, doctor: diagnosis.Diagnosis, scaling: Scaling, settings: Settings, best: Outcome
    ) -> Outcome | None:
        """Presolve's dual reductions confuse infeasible with unbounded. Without costs there are none."""
        found = best if best.solution else self._checked(self._attempt(scaling, settings, with_costs=False))
        if found.status in STOPS:
            raise Stopped(found.status)
        if found.status is Status.INFEASIBLE:
            return found
        claim = doctor.reviewed(replace(found, status=Status.UNBOUNDED))
        return claim if claim.certificate else None

    def _checked(self, outcome: Outcome) -> Outcome:
        """A search's outcome, without its point unless the check finds that feasible."""
        if outcome.solution is None:
            return outcome
        context = self._context
        with context.timers.phase("scenarios.check"):
            found = assess(self._problem, self._scenarios, outcome.solution, context.comm, context.pool, self._scaling)
        return replace(outcome, assessment=found) if found.is_whole_and_feasible() else replace(outcome, solution=None)

    def _closes_gap(self, best: Outcome) -> bool:
        claim = replace(best, status=Status.OPTIMAL)
        return decide(self._problem, self._scenarios, claim, self._options, self._context).status is Status.OPTIMAL

    def _has_fair_units(self) -> bool:
        scenarios, entries = self._scenarios, [self._problem.first.matrix.data]
        for field in ("matrix", "technology"):
            entries += [scenarios.core.values(field), scenarios.changes_of(field).values.ravel()]
        sizes = np.abs(np.concatenate(entries))
        is_fair = ((sizes == 0) | ((sizes >= SMALLEST_ENTRY) & (sizes <= LARGEST_ENTRY))).all()
        return all(self._context.comm.allgather(bool(is_fair)))

    def _attempt(self, scaling: Scaling, settings: Settings, with_costs: bool = True) -> Outcome:
        problem = self._problem
        first, scenarios = scaling.apply(problem.first, self._scenarios)
        outcome = self._run(replace(problem, first=first), scenarios, settings, scaling.cost * with_costs)
        bound = None if outcome.bound is None else outcome.bound / scaling.cost
        return Outcome(outcome.status, 0, outcome.solution and scaling.unscale(outcome.solution), bound)

    def _solve_auxiliary(self, problem: TwoStageProblem, scenarios: ScenarioSet) -> Solution | None:
        for settings in _attempts(problem):
            outcome = self._run(problem, scenarios, {**tolerances(diagnosis.TOLERANCE), **settings}, 1.0)
            if outcome.status in STOPS:
                raise Stopped(outcome.status)
            if outcome.status is Status.OPTIMAL:
                return outcome.solution
        return None

    def _run(self, problem: TwoStageProblem, scenarios: ScenarioSet, settings: Settings, unit: float) -> Outcome:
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
        self._iterations += outcome.iterations
        if outcome.status is Status.ITERATION_LIMIT and self._iterations < self._options.iteration_limit(MAX_ENTRIES):
            return replace(outcome, status=Status.NUMERICAL_ERROR)
        return outcome

    def _settings(self, program: Stage, unit: float) -> Settings:
        options = self._options
        tolerance = float(np.clip(options.tolerance, TIGHTEST, LOOSEST))
        left = int(np.clip(options.iteration_limit(MAX_ENTRIES) - self._iterations, 0, MAX_ENTRIES))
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


def _attempts(problem: TwoStageProblem) -> tuple[Settings, ...]:
    return _INTEGER if problem.integers else _QUADRATIC if problem.is_quadratic else _LINEAR


def _better(best: Outcome, search: Outcome) -> Outcome:
    """The cheaper of two checked points, with the later search's bound."""
    found, kept = search.assessment, best.assessment
    chosen = search if found and (kept is None or found.objective < kept.objective) else best
    return replace(chosen, status=Status.NUMERICAL_ERROR, bound=search.bound)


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


def _watch(job: Job | None, context: Context) -> None:
    """Collective: wait for rank 0's job, and pass on a request to stop. Waiting ranks sleep, as MPI would spin."""
    interrupted, seconds = False, FIRST_POLL_SECONDS
    while True:
        if not interrupted:
            interrupted = context.monitor.poll(_no_state, False)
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


def _record(outcome: Outcome, problem: TwoStageProblem, context: Context) -> None:
    """Give the monitor its one row, that of the final point."""
    if (found := outcome.assessment) is None:
        return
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
