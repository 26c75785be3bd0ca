"""A problem under the simplex method: its start, its attempts and checkpoints, and solves from its last basis."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.methods.simplex import tuning
from sspar.methods.simplex.crossover import CrossoverBox, solve_scenarios
from sspar.methods.simplex.options import SimplexOptions
from sspar.methods.simplex.phases import Phases
from sspar.methods.simplex.program import SimplexLp
from sspar.methods.simplex.starts import Guess, find_guess
from sspar.parallel.timers import Timers
from sspar.problem.basis import Basis
from sspar.problem.basis_states import BASIC
from sspar.problem.certificates import Certificate
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution
from sspar.problem.transforms.correction import Correction
from sspar.problem.transforms.scale import Scale
from sspar.solving.best_point import BestPoint
from sspar.solving.control import NO_LIMIT, STOPS, Control, Stopped
from sspar.solving.diagnosis import AUXILIARY_TOLERANCE
from sspar.solving.interface import Context, Failure, Outcome, State, Status, no_state
from sspar.solving.recovery import Attempt, Recovery

log = logging.getLogger(__name__)


class _Stalled(Exception):
    """The start from the slack basis has used up its pivots."""


def solve_once(problem: LoadedProblem, options: SimplexOptions, context: Context) -> Outcome:
    return SimplexRun(problem, context.timers).solve(options, context)


class SimplexRun:
    """Every method is collective."""

    def __init__(self, problem: LoadedProblem, timers: Timers) -> None:
        self.problem = problem
        with timers.phase("setup.scaling"):
            self._scale = Scale(problem.scaling())
        with timers.phase("setup.layout"):
            self._program = SimplexLp(self._scale.apply(problem), timers)
        self._box: CrossoverBox | None = None
        self.has_basis = False

    def change(self, problem: LoadedProblem) -> None:
        """Take other costs and bounds, and keep the basis with its factors and weights."""
        self.problem = problem
        self._program.problem = self._scale.apply(problem)

    def basis(self) -> Basis:
        program = self._program
        first = np.split(program.first["state"].copy(), [self.problem.first.columns])
        second = np.split(program.second["state"].copy(), [program.lp.columns], axis=1)
        return Basis(first[0], first[1], second[0], second[1], self.problem.local.indices, program.count)

    def set_basis(self, basis: Basis) -> None:
        """First-stage rows that the basis does not know start basic."""
        if misfit := basis.misfit(self.problem):
            raise InputError(misfit)
        first, second = basis.part(self.problem.local.indices).states()
        added = np.full(self.problem.first.rows - len(basis.first_rows), BASIC)
        self._program.set_basis(np.append(first, added), second)
        self.has_basis, self._box = True, None

    def solve(self, options: SimplexOptions, context: Context) -> Outcome:
        self._prepare(options, context)
        recovery = Recovery(self.problem, self._control, self._solve_auxiliary)
        outcome = recovery.conclude(self._attempts(recovery))
        if outcome.status not in STOPS:
            self._record(outcome)
        basis = outcome.basis if outcome.status is Status.OPTIMAL else None
        basis = basis or (self.basis() if self.has_basis else None)
        return replace(outcome, iterations=self._program.lp.iterations, basis=basis)

    def _prepare(self, options: SimplexOptions, context: Context) -> None:
        program, resume = self._program, context.resume
        self._options = options
        self._control = Control(options, context, self.problem.sign, self._state)
        # The ranks' patterns may differ, and so may their counts of entries.
        self._first_basis = context.comm.broadcast(options.first_basis_for(self.problem))
        self._recorded = resume.iteration if resume else -1
        self._stall_at(NO_LIMIT)
        program.timers = context.timers
        program.lp.iterations = resume.iteration if resume else 0
        program.load_bounds()

    def _stall_at(self, iteration: int) -> None:
        self._stalls_at = iteration
        self._program.lp.iteration_limit = min(iteration, self._control.iteration_limit)

    def _attempts(self, recovery: Recovery) -> Iterator[Attempt]:
        """Where the user has left the start open, a crossover follows if the slack basis leads nowhere."""
        may_restart = self._options.first_basis == "auto" and self._first_basis == "slack"
        if may_restart:
            pivots = tuning.STALL_PIVOTS_PER_ROW * self.problem.total_rows + tuning.STALL_PIVOTS
            self._stall_at(self._program.lp.iterations + pivots)
        yield partial(self._attempt, recovery.best)
        if Failure.STALLED not in recovery.failures:
            yield partial(self._attempt_with_tiny_pivots, recovery.best)
        if Failure.STALLED not in recovery.failures:
            yield from (recovery.diagnose, recovery.solve_without_outliers, recovery.correct)
        if may_restart:
            yield from (partial(self._attempt_by_crossover, recovery.best), recovery.diagnose, recovery.correct)

    def _attempt(self, best: BestPoint, start: str | None = None) -> Certificate | Failure | None:
        """Go on from the basis in hand, unless `start` names a new one.

        At a stop, the point that a crossover began with is often better than the basis.
        """
        guessed: list[Solution] = []
        try:
            if start or not self.has_basis:
                self._start(start, guessed.append)
            return self._optimize(best)
        except _Stalled:
            return Failure.STALLED
        except Stopped:
            if self.has_basis:
                self._program.load_costs()
                self._program.compute_values()
                self._program.compute_duals()
                best.offer(self._scale.unscale(self._program.solution()))
            for solution in guessed:
                best.offer(solution)
            raise

    def _attempt_with_tiny_pivots(self, best: BestPoint) -> Certificate | Failure | None:
        log.info("Going on from this basis with smaller pivots")
        self._program.lp.least_pivot = tuning.TINY_PIVOT
        try:
            return self._attempt(best)
        finally:
            self._program.lp.least_pivot = tuning.LEAST_PIVOT

    def _attempt_by_crossover(self, best: BestPoint) -> Certificate | Failure | None:
        self._stall_at(NO_LIMIT)
        self._program.load_bounds()
        return self._attempt(best, start="ipm")

    def _start(self, start: str | None, keep: Callable[[Solution], None]) -> None:
        """Without a `start`, the user's comes first."""
        context = self._control.inner_context() if start else self._control.context
        if context.resume:
            self._restore(context.resume)
        elif context.basis and (context.warm_start is None or not context.basis.misfit(self.problem)):
            log.info("Simplex start: the given basis")
            self.set_basis(context.basis)
        elif (decision := context.warm_decision(self.problem)) is not None:
            log.info("Simplex start: a crossover from the decision of the warm start")
            self._cross_over(Guess(decision))
        elif guess := find_guess(self.problem, start or self._first_basis, self._control, solve_once, keep):
            self._cross_over(guess)
        else:
            self._program.set_basis(*self._program.slack_states())
        self.has_basis = True

    def _cross_over(self, guess: Guess) -> None:
        control, scaled = self._control, guess.scaled(self._scale.scaling)
        with control.context.timers.phase("scenarios.start"):
            pivots = solve_scenarios(self._program, scaled, control)
        log.info("Solved the scenarios for that decision in %s pivots, not counted below", f"{pivots:,}")
        self._box = CrossoverBox(scaled.decision)

    def _optimize(self, best: BestPoint) -> Certificate | Failure | None:
        program, phases = self._program, Phases(self._program, self._pause)
        program.allow(tuning.TOLERANCE, self._control.seconds_left)
        if self._box and self._options.algorithm == "dual":
            self._box.solve(program, phases)
            self._box = None
            status = phases.finish()
        else:
            self._box = None
            status = phases.solve(self._options.algorithm)
        try:
            for corrections in range(tuning.CORRECTIONS + 1):
                if status is Status.INFEASIBLE:
                    # What the check accepts stands: a correction may take the rounding of the data for a proof.
                    return None if best.is_acceptable else phases.farkas(self._scale)
                if status is Status.UNBOUNDED:
                    return phases.ray(self._scale)
                solution = program.solution()
                found = best.offer(self._scale.solution_back(self.problem, solution), self.basis())
                if best.is_final or corrections == tuning.CORRECTIONS:
                    break
                # Magnified without need, the rounding in dependent rows would look like a contradiction.
                is_violated = found.primal_error > min(self._options.tolerance, AUXILIARY_TOLERANCE)
                program.correct(Correction(program.problem, solution, primal=is_violated))
                status = phases.finish()
        finally:
            if program.correction:
                program.correct(None)
        return Failure.INACCURATE if status is Status.OPTIMAL else Failure.UNSTABLE_PIVOTS

    def _solve_auxiliary(self, problem: LoadedProblem) -> Solution | None:
        context, problem = self._control.inner_context(), problem.in_own_units()
        run, best = SimplexRun(problem, context.timers), BestPoint(problem, AUXILIARY_TOLERANCE, context)
        run._prepare(self._options.model_copy(update={"max_iterations": None, "first_basis": "slack"}), context)
        run._attempt(best)
        return best.solution

    def _pause(self) -> None:
        self._record()
        self._control.require(self._program.lp.iterations)
        if self._program.lp.iterations >= self._stalls_at:
            raise _Stalled
        self._program.allow(tuning.TOLERANCE, self._control.seconds_left)

    def _record(self, final: Outcome | None = None) -> None:
        """Before the end, the figures are those of the phase's own costs and bounds, in the scaled problem."""
        program, local = self._program, self.problem.local
        iteration = program.lp.iterations
        if final and (found := final.assessment):
            self._control.record(iteration, found.objective, found.bound, found.gap, found.primal, found.dual)
        elif iteration > self._recorded and not program.correction:
            at = program.measure()
            offsets = float(local.probabilities @ local.values("offset")[:, 0])
            offset = self.problem.first.offset + program.total(offsets)
            objective = at.objective / self._scale.scaling.cost + offset
            self._control.record(iteration, objective, np.nan, np.nan, at.primal, at.dual)
            self._recorded = iteration

    def _state(self) -> State:
        """The states, x for its superbasic entries, and the box if there is one. The start has nothing to save."""
        program, unit = self._program, self._scale.scaling.first.columns
        if not self.has_basis:
            return no_state()
        shared: dict[str, Floats] = {
            "states": program.first["state"].astype(np.float32),
            "x": program.first["value"][: len(unit)] * unit,
        }
        if self._box:
            shared |= {"centre": self._box.centre * unit, "radius": np.array([self._box.radius])}
        return State("simplex", program.lp.iterations, shared, {"states": program.second["state"].astype(np.float32)})

    def _restore(self, state: State) -> None:
        program, unit = self._program, self._scale.scaling.first.columns
        program.first["value"][: len(unit)] = state.shared["x"] / unit
        program.set_basis(state.shared["states"].astype(np.int8), state.by_scenario["states"].astype(np.int8))
        if "radius" in state.shared:
            self._box = CrossoverBox(state.shared["centre"] / unit, float(state.shared["radius"][0]))
