"""Method `extensive`: HiGHS solves the deterministic equivalent on rank 0."""

import logging
from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np

from sspar.driver.options import SolverOptions
from sspar.problem.check import CHECK_MARGIN, LEAST_FAR_GAP, assess, relative_gap
from sspar.problem.programs import held, with_integers_at
from sspar.problem.scaling import Scaling, equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import bounds_cross
from sspar.solving.control import STOPS, TIME_OR_SIGNAL, Stopped
from sspar.solving.diagnosis import Diagnosis
from sspar.solving.gathered import CAREFUL, MAX_ENTRIES, TIGHTEST, GatheredSolver, no_state, settings_in_turn
from sspar.solving.interface import Context, Outcome, Status
from sspar.solving.recovery import Recovery
from sspar.solving.verdict import decide
from sspar.subsolvers.highs import Settings

log = logging.getLogger(__name__)

# HiGHS's tolerances are absolute, in the units that it is given. Those suit it if the entries lie within this range.
SMALLEST_ENTRY, LARGEST_ENTRY = 1e-4, 1e5
# Within a tenth of the peaks of the simplex method on storm, ssn and 20term with a few hundred scenarios.
BASE_BYTES, BYTES_PER_LINE, BYTES_PER_ENTRY = 150e6, 550, 130

_WHOLE: Settings = {"mip_feasibility_tolerance": TIGHTEST}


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
        context.monitor.poll(no_state, True)
    _record(outcome, problem, context)
    return outcome


class _Run:
    """Every method is collective. No claim of HiGHS on a continuous problem stands until it has been checked."""

    def __init__(
        self, problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context
    ) -> None:
        self._problem, self._scenarios, self._options, self._context = problem, scenarios, options, context
        self._solver = GatheredSolver(options, context)
        with context.timers.phase("setup.scaling"):
            self._scaling = equilibrate(problem.first, scenarios, problem.scenarios.count, context.comm)

    def solve(self) -> Outcome:
        return replace(
            self._search() if self._problem.integers else self._optimize(), iterations=self._solver.iterations
        )

    def _optimize(self) -> Outcome:
        problem, tolerance = self._problem, self._options.tolerance
        recovery = Recovery(problem, self._scenarios, self._scaling, tolerance, self._context, self._solver.solve)

        def attempt(scaling: Scaling, settings: Settings) -> None:
            outcome = self._attempt(scaling, settings)
            if outcome.solution:
                recovery.best.offer(outcome.solution)
            if outcome.status in STOPS:
                raise Stopped(outcome.status)

        def retry(scaling: Scaling, settings: Settings) -> None:
            log.info("Starting again, with other settings of HiGHS")
            attempt(scaling, settings)

        plans = [(self._scaling, settings) for settings in settings_in_turn(problem)]
        as_given = Scaling.identity(problem.first, problem.second), plans[0][1]
        plans.insert(0 if self._has_fair_units() else len(plans), as_given)
        remedies = recovery.correct, recovery.diagnose, recovery.solve_without_outliers
        retries = (partial(retry, *plan) for plan in plans[1:])
        return recovery.conclude([partial(attempt, *plans[0]), *remedies, *retries, recovery.correct])

    def _search(self) -> Outcome:
        """HiGHS's bound has no certificate. In units that do not suit it, a second search must confirm the first."""
        problem, scenarios, comm = self._problem, self._scenarios, self._context.comm
        doctor = Diagnosis(problem, scenarios, self._scaling, comm, self._solver.solve)
        integer = np.append(problem.first.integer, problem.second.integer)
        scaled = equilibrate(problem.first, scenarios, problem.scenarios.count, comm, integer)
        as_given, is_fair = Scaling.identity(problem.first, problem.second), self._has_fair_units()
        plans: list[tuple[Scaling, Settings]] = [(as_given, {}), (scaled, _WHOLE), (scaled, {**_WHOLE, **CAREFUL})]
        if not is_fair:
            plans = [(scaled, {}), (as_given, _WHOLE), (scaled, _WHOLE), (as_given, {**_WHOLE, **CAREFUL}), plans[-1]]
        best, bounds, refusals = Outcome(Status.NUMERICAL_ERROR, 0), list[float](), 0
        needed = 1 if is_fair else 2
        try:
            for number, (scaling, settings) in enumerate(plans):
                if number:
                    log.info("Searching again, with other settings of HiGHS")
                outcome = self._attempt(scaling, settings)
                best = _cheaper(best, self._checked(outcome))
                if outcome.bound is not None:
                    bounds.append(outcome.bound)
                if outcome.status in STOPS:
                    raise Stopped(outcome.status)
                if outcome.status is Status.OPTIMAL and outcome.solution:
                    best = _cheaper(best, self._with_integers_fixed(outcome.solution))
                elif proven := self._without_optimum(doctor, scaling, settings, best):
                    refusals += 1
                    if proven.certificate or refusals == needed:
                        return proven
                if len(self._closing(best, bounds)) >= needed:
                    break
        except Stopped as stopped:
            return replace(best, status=stopped.status, bound=min(bounds, default=None))
        if closing := self._closing(best, bounds):
            return doctor.reviewed(replace(best, status=Status.OPTIMAL, bound=min(closing)))
        return replace(best, status=Status.NUMERICAL_ERROR, bound=min(bounds, default=None))

    def _with_integers_fixed(self, solution: Solution) -> Outcome:
        """The best continuous columns for a point's integers. They mend its rounding, and may refute the bound."""
        problem, scenarios = self._problem, self._scenarios
        if problem.integers == problem.first.columns + problem.second.columns:
            return Outcome(Status.NUMERICAL_ERROR, 0)
        first = with_integers_at(ScenarioSet.of(problem.first), problem.first.integer, solution.first_values[None])
        fixed = with_integers_at(scenarios, problem.second.integer, solution.second_values)
        stage, scaled = self._scaling.apply(first.stage(0), fixed)
        outcome = self._solver.run(held(stage, scaled, problem.scenarios.count), scaled, {}, self._scaling.cost)
        if outcome.status in TIME_OR_SIGNAL:
            raise Stopped(outcome.status)
        return self._checked(replace(outcome, solution=outcome.solution and self._scaling.unscale(outcome.solution)))

    def _without_optimum(
        self, doctor: Diagnosis, scaling: Scaling, settings: Settings, best: Outcome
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

    def _closing(self, best: Outcome, bounds: list[float]) -> list[float]:
        """The bounds that would make the point optimal. None does while its violations could account for the gap."""
        allowed = self._options.mip_gap + CHECK_MARGIN * max(self._options.tolerance, LEAST_FAR_GAP)
        if best.assessment is None or best.assessment.far_doubt > allowed:
            return []
        claims = (replace(best, status=Status.OPTIMAL, bound=bound) for bound in bounds)
        verdicts = (decide(self._problem, self._scenarios, claim, self._options, self._context) for claim in claims)
        return [bound for bound, verdict in zip(bounds, verdicts, strict=True) if verdict.status is Status.OPTIMAL]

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
        outcome = self._solver.run(replace(problem, first=first), scenarios, settings, scaling.cost * with_costs)
        bound = None if outcome.bound is None else outcome.bound / scaling.cost
        return Outcome(outcome.status, 0, outcome.solution and scaling.unscale(outcome.solution), bound)


def _cheaper(best: Outcome, other: Outcome) -> Outcome:
    """A point gains nothing by the violations that the check forgives."""

    def cost(outcome: Outcome) -> float:
        found = outcome.assessment
        return found.objective + found.far_doubt * max(abs(found.objective), 1.0) if found else np.inf

    return other if cost(other) < cost(best) else best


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
