"""A problem under the simplex method: its start, its limits and checkpoints, and solves from its last basis."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np

from sspar.arrays import Floats
from sspar.driver.options import SolverOptions
from sspar.errors import InputError
from sspar.methods.nested import Listener
from sspar.methods.simplex.crossover import Box, solve_scenarios
from sspar.methods.simplex.phases import PAUSE_SECONDS, Phases
from sspar.methods.simplex.program import LEAST_PIVOT, Program, now
from sspar.methods.simplex.starts import chosen_start, find_guess
from sspar.problem.basis import BASIC, Basis
from sspar.problem.certificates import Certificate
from sspar.problem.scaling import Scaling, equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.transforms.correction import Correction
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.best_point import BestPoint
from sspar.solving.control import STOPS, Limits, Stopped
from sspar.solving.diagnosis import TOLERANCE
from sspar.solving.interface import Context, Outcome, State, Status
from sspar.solving.recovery import Attempt, Recovery

log = logging.getLogger(__name__)

# The tolerance on bounds and reduced costs of the scaled problem. A vertex is usually far more accurate. If the check
# on the unscaled problem says otherwise, the solve goes on with what is left of them magnified, so many times at most.
_TOLERANCE, _CORRECTIONS = 1e-7, 5
# Behind a big M, an entry this small may be the only way on.
_TINY_PIVOT = 1e-13
_NO_LIMIT = 2**62
# From the slack basis, a few pivots for each row are usual. So many mean that the bases on the way are ill-conditioned.
_PIVOTS_PER_ROW, _LEAST_PATIENCE = 15, 10_000


class _Stalled(Exception):
    pass


class Run:
    """Every method is collective. `options` and `context` are those of the solve in hand, and may be replaced."""

    def __init__(
        self,
        problem: TwoStageProblem,
        scenarios: ScenarioSet,
        options: SolverOptions,
        context: Context,
        scaling: Scaling | None = None,
    ) -> None:
        self.problem, self.scenarios, self.options, self.context = problem, scenarios, options, context
        count, comm, timers = problem.scenarios.count, context.comm, context.timers
        with timers.phase("setup.scaling"):
            self._scaling = scaling or equilibrate(problem.first, scenarios, count, comm)
        with timers.phase("setup.layout"):
            self._program = Program(*self._scaling.apply(problem.first, scenarios), count, comm, timers)
        self._box: Box | None = None
        self._recorded = -1
        self._stalls_at = _NO_LIMIT
        self.has_basis = False

    def change(self, problem: TwoStageProblem, scenarios: ScenarioSet) -> None:
        """Take other costs and bounds, and keep the basis with its factors and weights."""
        self.problem, self.scenarios = problem, scenarios
        self._program.stage, self._program.scenarios = self._scaling.apply(problem.first, scenarios)

    def basis(self) -> Basis:
        program = self._program
        first = np.split(program.first["state"].copy(), [program.stage.columns])
        second = np.split(program.second["state"].copy(), [program.lp.columns], axis=1)
        return Basis(first[0], first[1], second[0], second[1], self.scenarios.indices, program.count)

    def set_basis(self, basis: Basis) -> None:
        """First-stage rows that the basis does not know start basic."""
        if misfit := basis.misfit(self.problem):
            raise InputError(misfit)
        basis, added = basis.part(self.scenarios.indices), self.problem.first.rows - len(basis.first_rows)
        first = np.concatenate([basis.first_columns, basis.first_rows, np.full(added, BASIC)])
        self._program.set_basis(first, np.hstack([basis.second_columns, basis.second_rows]))
        self.has_basis, self._box = True, None

    def solve(self) -> Outcome:
        self._prepare()
        recovery = Recovery(
            self.problem, self.scenarios, self._scaling, self.options.tolerance, self.context, self._solve_auxiliary
        )
        outcome = recovery.conclude(self._attempts(recovery))
        if outcome.status not in STOPS:
            self._record(outcome)
        basis = outcome.basis if outcome.status is Status.OPTIMAL else None
        basis = basis or (self.basis() if self.has_basis else None)
        return replace(outcome, iterations=self._program.lp.iterations, basis=basis)

    def _attempts(self, recovery: Recovery) -> Iterator[Attempt]:
        best, options = recovery.best, self.options
        is_own_start = options.first_basis == "auto" and chosen_start(self.problem, options) == "slack"
        if is_own_start:
            rows = self.problem.first.rows + self.problem.scenarios.count * self.problem.second.rows
            self._stall_at(self._program.lp.iterations + _PIVOTS_PER_ROW * rows + _LEAST_PATIENCE)
        yield partial(self._attempt, best)
        if self._program.lp.iterations < self._stalls_at:
            yield partial(self._attempt_with_tiny_pivots, best)
        if self._program.lp.iterations < self._stalls_at:
            yield from (recovery.diagnose, recovery.solve_without_outliers, recovery.correct)
        if is_own_start:
            yield partial(self._attempt_by_crossover, best)
            yield from (recovery.diagnose, recovery.correct)

    def _stall_at(self, iteration: int) -> None:
        self._stalls_at = iteration
        self._program.lp.iteration_limit = min(iteration, self.options.iteration_limit(_NO_LIMIT))

    def _attempt_by_crossover(self, best: BestPoint) -> Certificate | None:
        log.info("The pivots lead nowhere: starting again")
        options, context = self.options, self.context
        self._stall_at(_NO_LIMIT)
        self._program.load_bounds()
        self.options = options.model_copy(update={"first_basis": "ipm"})
        self.context = replace(context, resume=None, warm_start=None, basis=None)
        try:
            return self._attempt(best, starts_afresh=True)
        finally:
            self.options, self.context = options, context

    def _attempt(self, best: BestPoint, starts_afresh: bool = False) -> Certificate | None:
        """At a stop, the point that the crossover began with is often better than the basis in hand."""
        guessed: list[Solution] = []
        try:
            if starts_afresh or not self.has_basis:
                self._start(guessed.append)
            return self._optimize(best)
        except _Stalled:
            return None
        except Stopped:
            if self.has_basis:
                self._program.load_costs()
                self._program.compute_values()
                self._program.compute_duals()
                best.offer(self._solution())
            for solution in guessed:
                best.offer(solution)
            raise

    def _attempt_with_tiny_pivots(self, best: BestPoint) -> Certificate | None:
        log.info("Going on from this basis with smaller pivots")
        self._program.lp.least_pivot = _TINY_PIVOT
        try:
            return self._attempt(best)
        finally:
            self._program.lp.least_pivot = LEAST_PIVOT

    def _prepare(self) -> None:
        program, resume = self._program, self.context.resume
        program.timers, lp = self.context.timers, program.lp
        lp.iterations = resume.iteration if resume else 0
        self._stall_at(_NO_LIMIT)
        lp.primal_tolerance = lp.dual_tolerance = _TOLERANCE
        self._recorded = lp.iterations if resume else -1
        self._limits = Limits(self.options.time_limit, self.context)
        program.load_bounds()

    def _start(self, keep: Callable[[Solution], None]) -> None:
        context, program = self.context, self._program
        if context.resume:
            self._restore(context.resume)
        elif context.basis and (context.warm_start is None or not context.basis.misfit(self.problem)):
            log.info("Simplex start: the given basis")
            self.set_basis(context.basis)
        elif (guess := find_guess(self.problem, self.scenarios, self.options, context, _solve, keep)) is None:
            program.set_basis(*program.slack_states())
        else:
            scaled = guess.scaled(self._scaling)
            with context.timers.phase("scenarios.start"):
                poll = partial(self._limits.require, self._state)
                pivots = solve_scenarios(program, scaled, context.pool, self._limits.is_due, poll)
            log.info("Solved the scenarios for that decision in %s pivots, not counted below", f"{pivots:,}")
            self._box = Box(scaled.decision)
        self.has_basis = True

    def _optimize(self, best: BestPoint) -> Certificate | None:
        program, lp = self._program, self._program.lp
        phases = Phases(program, self._pause)
        lp.deadline = now() + min(PAUSE_SECONDS, self._limits.seconds_left)
        if self._box and self.options.algorithm == "dual":
            self._box.solve(program, phases)
            self._box, status = None, phases.finish()
        else:
            self._box, status = None, phases.solve(self.options.algorithm)
        try:
            for corrections in range(_CORRECTIONS + 1):
                if status is Status.INFEASIBLE:
                    # What the check accepts stands: a correction may take the rounding of the data for a proof.
                    return None if best.is_acceptable else phases.farkas(self._scaling)
                if status is Status.UNBOUNDED:
                    return phases.ray(self._scaling)
                solution = program.solution()
                found = best.offer(self._scaling.unscaled(solution), self.basis())
                if best.is_final or corrections == _CORRECTIONS:
                    break
                # Magnified without need, the rounding in dependent rows would look like a contradiction.
                magnifies = found.primal_error > min(self.options.tolerance, TOLERANCE), True
                program.correct(
                    Correction(program.stage, program.scenarios, program.count, solution, program.comm, magnifies)
                )
                status = phases.finish()
        finally:
            if program.correction:
                program.correct(None)
        return None

    def _solve_auxiliary(self, problem: TwoStageProblem, scenarios: ScenarioSet) -> Solution | None:
        context, unit = self.context, Scaling.identity(problem.first, scenarios.core)
        inner = replace(context, monitor=Listener(context.monitor), resume=None, warm_start=None, basis=None)
        options = self.options.model_copy(update={"max_iterations": None, "first_basis": "slack"})
        run, best = Run(problem, scenarios, options, inner, unit), BestPoint(problem, scenarios, unit, TOLERANCE, inner)
        run._prepare()
        run._attempt(best)
        return best.solution

    def _solution(self) -> Solution:
        return self._scaling.unscale(self._program.solution())

    def _pause(self) -> None:
        lp = self._program.lp
        self._record()
        self._limits.require(self._state, lp.iterations >= self.options.iteration_limit(_NO_LIMIT))
        if lp.iterations >= self._stalls_at:
            raise _Stalled
        lp.deadline = now() + min(PAUSE_SECONDS, self._limits.seconds_left)

    def _record(self, final: Outcome | None = None) -> None:
        """Before the end, the figures are those of the phase's own costs and bounds, in the scaled problem."""
        program, sign = self._program, self.problem.sign
        if final and (found := final.assessment):
            figures = sign * found.objective, sign * found.bound, found.gap, found.primal, found.dual
        elif program.lp.iterations > self._recorded and not program.correction:
            at, scenarios = program.measure(), self.scenarios
            offset = self.problem.first.offset + program.total(
                float(scenarios.probabilities @ scenarios.values("offset")[:, 0])
            )
            figures = sign * (at.objective / self._scaling.cost + offset), np.nan, np.nan, at.primal, at.dual
        else:
            return
        self._recorded = program.lp.iterations
        named = dict(zip(("objective", "bound", "gap", "primal", "dual"), map(float, figures), strict=True))
        seconds = perf_counter() - self.context.started
        self.context.monitor.record({"iteration": self._recorded, **named, "seconds": seconds})

    def _state(self) -> State:
        """The states, x for its superbasic entries, and the box if there is one. The start has nothing to save."""
        program, unit = self._program, self._scaling.first.columns
        if not self.has_basis:
            return State("simplex", 0, {}, {})
        shared: dict[str, Floats] = {
            "states": program.first["state"].astype(np.float32),
            "x": program.first["value"][: len(unit)] * unit,
        }
        if self._box:
            shared |= {"centre": self._box.centre * unit, "radius": np.array([self._box.radius])}
        return State("simplex", program.lp.iterations, shared, {"states": program.second["state"].astype(np.float32)})

    def _restore(self, state: State) -> None:
        program, unit = self._program, self._scaling.first.columns
        program.first["value"][: len(unit)] = state.shared["x"] / unit
        program.set_basis(state.shared["states"].astype(np.int8), state.by_scenario["states"].astype(np.int8))
        if "radius" in state.shared:
            self._box = Box(state.shared["centre"] / unit, float(state.shared["radius"][0]))


def _solve(problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context) -> Outcome:
    return Run(problem, scenarios, options, context).solve()
