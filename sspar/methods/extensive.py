"""Method `extensive`: HiGHS solves the deterministic equivalent on rank 0."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from sspar.problem.check import CHECK_MARGIN, LEAST_FAR_GAP, assess, relative_gap
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scaling import Scaling, equilibrate
from sspar.problem.solution import Solution
from sspar.problem.transforms.chain import Chain
from sspar.problem.transforms.fixing import FixIntegers
from sspar.problem.transforms.scale import Scale
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import STOPS, TIME_OR_SIGNAL, Control, Stopped
from sspar.solving.diagnosis import Diagnosis
from sspar.solving.interface import Context, Failure, Outcome, State, Status
from sspar.solving.memory import HIGHS, INTERPRETER
from sspar.solving.options import CommonOptions
from sspar.solving.recovery import Recovery
from sspar.solving.verdict import decide
from sspar.subsolvers.gathered import CAREFUL, MAX_ENTRIES, TIGHTEST, GatheredSolver, settings_in_turn
from sspar.subsolvers.highs import Settings

log = logging.getLogger(__name__)

# HiGHS's tolerances are absolute, in the units that it is given. Those suit it if the entries lie within this range.
SMALLEST_ENTRY = 1e-4
LARGEST_ENTRY = 1e5
# Within a tenth of the peaks of the simplex method on storm, ssn and 20term with a few hundred scenarios.
BYTES_PER_VARIABLE = 550
BYTES_PER_ENTRY = 130
# What reading, presolving and scaling leave behind for each entry of the two stages. It counts with few scenarios.
BYTES_PER_CORE_ENTRY = 600
# A search holds the program as given, as presolved, in its relaxation and in its heuristics' sub-MIPs.
COPIES_IN_SEARCH = 4

_TIGHT: Settings = {"mip_feasibility_tolerance": TIGHTEST}


def refusal(problem: TwoStageProblem) -> str | None:
    if problem.integers and problem.is_quadratic:
        return "cannot solve an integer problem with quadratic costs: set relax_integers for a bound"
    if not problem.first.columns + problem.second.columns:
        return "cannot solve a problem without columns"
    if max(_size(problem)) > MAX_ENTRIES:
        return f"cannot hold this problem: HiGHS takes at most {MAX_ENTRIES:,} rows, columns and entries"
    return None


def estimate_memory(problem: TwoStageProblem, options: CommonOptions, ranks: int, threads: int) -> float:
    """For the simplex method, or the root of a search. A tree takes more, by an amount that cannot be known."""
    variables, entries = _size(problem)
    program = BYTES_PER_VARIABLE * variables + BYTES_PER_ENTRY * entries
    core = problem.first.matrix.nnz + problem.second.matrix.nnz + problem.second.technology.nnz
    return INTERPRETER + HIGHS + BYTES_PER_CORE_ENTRY * core + (COPIES_IN_SEARCH if problem.integers else 1) * program


def _size(problem: TwoStageProblem) -> tuple[int, int]:
    """The rows plus columns, and the matrix entries, of the extensive form."""
    stages = ((1, problem.first), (problem.scenarios.count, problem.second))
    return (
        sum(copies * (stage.rows + stage.columns) for copies, stage in stages),
        sum(copies * (stage.matrix.nnz + stage.technology.nnz + stage.quadratic.nnz) for copies, stage in stages),
    )


def solve(problem: LoadedProblem, options: CommonOptions, context: Context) -> Outcome:
    if context.resume is not None:
        log.warning("Method extensive saves no state, so the resumed run starts again from the beginning")
    if context.warm_start is not None:
        log.warning("Method extensive does not use a warm start")
    if context.comm.size > 1:
        log.info("Method extensive solves on rank 0 alone; the other ranks wait")
    if problem.has_crossed_bounds():
        return Outcome(Status.INFEASIBLE, 0)
    control = Control(options, context, problem.sign, lambda: State("extensive", 0, {}, {}))
    outcome = ExtensiveRun(problem, control).solve()
    if outcome.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT):
        control.save_checkpoint()
    if found := outcome.assessment:
        bound, dual = found.bound, found.dual
        if problem.integers:
            bound, dual = -np.inf if outcome.bound is None else outcome.bound, 0.0
        gap = relative_gap(found.objective, bound)
        control.record(outcome.iterations, found.objective, bound, gap, found.primal, dual)
    return outcome


class ExtensiveRun:
    """Every method is collective. No claim of HiGHS on a continuous problem stands until it has been checked."""

    def __init__(self, problem: LoadedProblem, control: Control) -> None:
        self._problem, self._control = problem, control
        self._solver = GatheredSolver(control)
        self._as_given = Scaling.identity(problem.first, problem.second)
        self._has_fair_units = _has_fair_units(problem)

    def solve(self) -> Outcome:
        outcome = self._search() if self._problem.integers else self._optimize()
        return replace(outcome, iterations=self._solver.iterations)

    def _optimize(self) -> Outcome:
        recovery = Recovery(self._problem, self._control, self._solver.solve)

        def attempt(scaling: Scaling, settings: Settings) -> Failure | None:
            outcome = self._run(scaling, settings)
            if outcome.solution:
                recovery.best.offer(outcome.solution)
            if outcome.status in STOPS:
                raise Stopped(outcome.status)
            return {Status.OPTIMAL: Failure.INACCURATE, Status.NUMERICAL_ERROR: Failure.SUBSOLVER}.get(outcome.status)

        def retry(scaling: Scaling, settings: Settings) -> Failure | None:
            log.info("Starting again, with other settings of HiGHS")
            return attempt(scaling, settings)

        plans = [(self._problem.scaling(), settings) for settings in settings_in_turn(self._problem)]
        plans.insert(0 if self._has_fair_units else len(plans), (self._as_given, plans[0][1]))
        remedies = recovery.correct, recovery.diagnose, recovery.solve_without_outliers
        retries = (partial(retry, *plan) for plan in plans[1:])
        return recovery.conclude([partial(attempt, *plans[0]), *remedies, *retries, recovery.correct])

    def _search_plans(self) -> list[tuple[Scaling, Settings]]:
        problem, careful = self._problem, {**_TIGHT, **CAREFUL}
        integer = np.append(problem.first.integer, problem.second.integer)
        scaled = equilibrate(problem.first, problem.local, problem.count, problem.comm, kept=integer)
        if self._has_fair_units:
            return [(self._as_given, {}), (scaled, _TIGHT), (scaled, careful)]
        return [(scaled, {}), (self._as_given, _TIGHT), (scaled, _TIGHT), (self._as_given, careful), (scaled, careful)]

    def _search(self) -> Outcome:
        """HiGHS's bound has no certificate. In units that do not suit it, a second search must confirm the first."""
        diagnosis, best = Diagnosis(self._problem, self._solver.solve), Outcome(Status.NUMERICAL_ERROR, 0)
        bounds: list[float] = []
        closing: list[float] = []
        refusals, needed = 0, 1 if self._has_fair_units else 2
        try:
            for number, plan in enumerate(self._search_plans()):
                if number:
                    log.info("Searching again, with other settings of HiGHS")
                outcome = self._run(*plan)
                best = _cheaper(best, self._checked(outcome))
                if outcome.bound is not None:
                    bounds.append(outcome.bound)
                if outcome.status in STOPS:
                    raise Stopped(outcome.status)
                if outcome.status is Status.OPTIMAL and outcome.solution:
                    best = _cheaper(best, self._with_integers_fixed(outcome.solution))
                elif proven := self._without_optimum(diagnosis, best, *plan):
                    refusals += 1
                    if proven.certificate or refusals == needed:
                        return proven
                closing = [bound for bound in bounds if self._closes(best, bound)]
                if len(closing) >= needed:
                    break
            if closing:
                return diagnosis.reviewed(replace(best, status=Status.OPTIMAL, bound=min(closing)))
        except Stopped as stopped:
            return replace(best, status=stopped.status, bound=min(bounds, default=None))
        return replace(best, status=Status.NUMERICAL_ERROR, bound=min(bounds, default=None), failure=Failure.INACCURATE)

    def _with_integers_fixed(self, solution: Solution) -> Outcome:
        """The best continuous columns for a point's integers. They mend its rounding, and may refute the bound."""
        problem = self._problem
        if problem.integers == problem.first.columns + problem.second.columns:
            return Outcome(Status.NUMERICAL_ERROR, 0)
        fixed = Chain(problem, FixIntegers(solution), Scale(problem.scaling()))
        outcome = self._solver.run(fixed.problem, {}, problem.scaling().cost)
        if outcome.status in TIME_OR_SIGNAL:
            raise Stopped(outcome.status)
        return self._checked(replace(outcome, solution=outcome.solution and fixed.solution_back(outcome.solution)))

    def _without_optimum(
        self, diagnosis: Diagnosis, best: Outcome, scaling: Scaling, settings: Settings
    ) -> Outcome | None:
        """Presolve's dual reductions confuse infeasible with unbounded. Without costs there are none."""
        found = best if best.solution else self._checked(self._run(scaling, settings, with_costs=False))
        if found.status in STOPS:
            raise Stopped(found.status)
        if found.status is Status.INFEASIBLE:
            return found
        claim = diagnosis.reviewed(replace(found, status=Status.UNBOUNDED))
        return claim if claim.certificate else None

    def _checked(self, outcome: Outcome) -> Outcome:
        """A search's outcome, without its point unless the check finds that feasible."""
        if outcome.solution is None:
            return outcome
        with self._control.context.timers.phase("scenarios.check"):
            found = assess(self._problem, outcome.solution, self._control.context.pool)
        return replace(outcome, assessment=found) if found.is_integer_feasible() else replace(outcome, solution=None)

    def _closes(self, best: Outcome, bound: float) -> bool:
        """Whether the bound makes the point optimal. None does while its violations could account for the gap."""
        options = self._control.options
        allowed = options.mip_gap + CHECK_MARGIN * max(options.tolerance, LEAST_FAR_GAP)
        if best.assessment is None or best.assessment.far_doubt > allowed:
            return False
        claim = replace(best, status=Status.OPTIMAL, bound=bound)
        return decide(self._problem, claim, options).status is Status.OPTIMAL

    def _run(self, scaling: Scaling, settings: Settings, with_costs: bool = True) -> Outcome:
        scale = Scale(scaling)
        known = self._control.context.incumbent
        start = known and scale.forward(known)
        outcome = self._solver.run(scale.apply(self._problem), settings, scaling.cost if with_costs else 0.0, start)
        bound = None if outcome.bound is None else outcome.bound / scaling.cost
        return Outcome(outcome.status, 0, outcome.solution and scale.unscale(outcome.solution), bound)


def _has_fair_units(problem: LoadedProblem) -> bool:
    entries = [problem.first.matrix.data]
    for field in ("matrix", "technology"):
        entries += [problem.local.core.values(field), problem.local.changes_of(field).values.ravel()]
    sizes = np.abs(np.concatenate(entries))
    return not problem.comm.any(((sizes > 0) & (sizes < SMALLEST_ENTRY)).any() or (sizes > LARGEST_ENTRY).any())


def _cheaper(best: Outcome, other: Outcome) -> Outcome:
    """A point gains nothing by the violations that the check forgives."""

    def cost(outcome: Outcome) -> float:
        found = outcome.assessment
        return found.objective + found.far_doubt * max(abs(found.objective), 1.0) if found else np.inf

    return other if cost(other) < cost(best) else best
