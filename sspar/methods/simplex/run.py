"""A problem under the simplex method: its start, its limits and checkpoints, and solves from its last basis."""

import logging
from dataclasses import replace
from time import perf_counter

import numpy as np

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.methods.diagnosis import TOLERANCE, Diagnosis, Stopped
from sspar.methods.interface import Context, Outcome, State, Status
from sspar.methods.nested import Listener
from sspar.methods.options import SolverOptions
from sspar.methods.simplex.crossover import Box, solve_scenarios
from sspar.methods.simplex.phases import Phases
from sspar.methods.simplex.program import Program, now
from sspar.methods.simplex.starts import Guess, find_guess
from sspar.problem.basis import BASIC, Basis
from sspar.problem.check import CHECK_MARGIN, assess
from sspar.problem.scaling import equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.two_stage import TwoStageProblem

log = logging.getLogger(__name__)

# The tolerance on bounds and reduced costs of the scaled problem. A vertex is usually far more accurate. If the check
# on the unscaled problem says otherwise, the solve goes on with the next.
_TOLERANCES = (1e-7, 1e-9, 1e-11)
# Between two lines of the log, and two chances to hear a signal.
_PAUSE_SECONDS = 1.0
_NO_LIMIT = 2**62


class Run:
    """Every method is collective. `options` and `context` are those of the solve in hand, and may be replaced."""

    def __init__(
        self, problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context
    ) -> None:
        self.problem, self.scenarios, self.options, self.context = problem, scenarios, options, context
        count, comm, timers = problem.scenarios.count, context.comm, context.timers
        with timers.phase("setup.scaling"):
            self._scaling = equilibrate(problem.first, scenarios, count, comm)
        with timers.phase("setup.layout"):
            self._program = Program(*self._scaling.apply(problem.first, scenarios), count, comm, timers)
        self._box: Box | None = None
        self._recorded = -1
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
        lp = self._program.lp
        self._prepare()
        if self._program.bounds_cross():
            log.info("A lower bound exceeds its upper bound")
            return Outcome(Status.INFEASIBLE, lp.iterations)
        try:
            if not self.has_basis:
                self._start()
            outcome = self._judged(self._optimize())
            self._record(outcome)
            return replace(outcome, iterations=lp.iterations, basis=outcome.basis or self.basis())
        except Stopped as stopped:
            return self._last_point(stopped.status) if self.has_basis else Outcome(stopped.status, lp.iterations)

    def _prepare(self) -> None:
        program, resume = self._program, self.context.resume
        program.timers, lp = self.context.timers, program.lp
        lp.iterations = resume.iteration if resume else 0
        lp.iteration_limit = _NO_LIMIT if self.options.max_iterations is None else self.options.max_iterations
        lp.primal_tolerance = lp.dual_tolerance = _TOLERANCES[0]
        self._recorded = lp.iterations if resume else -1
        program.load_bounds()

    def _start(self) -> None:
        context, program = self.context, self._program
        if context.resume:
            self._restore(context.resume)
        elif context.basis and (context.warm_start is None or not context.basis.misfit(self.problem)):
            log.info("Simplex start: the given basis")
            self.set_basis(context.basis)
        elif (guess := find_guess(self.problem, self.scenarios, self.options, context, _solve)) is None:
            program.set_basis(*program.slack_states())
        else:
            recourse = None if guess.recourse is None else guess.recourse / self._scaling.second.columns
            scaled = Guess(guess.decision / self._scaling.first.columns, recourse)
            with context.timers.phase("scenarios.start"):
                pivots = solve_scenarios(
                    program, scaled, context.pool, now() + self.context.seconds_left(self.options), self._poll
                )
            log.info("Solved the scenarios for that decision in %s pivots, not counted below", f"{pivots:,}")
            self._box = Box(scaled.decision)
        self.has_basis = True

    def _optimize(self) -> Outcome:
        program, lp = self._program, self._program.lp
        phases = Phases(program, self._pause)
        lp.deadline = now() + min(_PAUSE_SECONDS, self.context.seconds_left(self.options))
        if self._box and self.options.algorithm == "dual":
            self._box.solve(program, phases)
            self._box, status = None, phases.finish()
        else:
            self._box, status = None, phases.solve(self.options.algorithm)
        best = self._outcome(status)
        for tolerance in _TOLERANCES[1:]:
            if _error(best) <= self.options.tolerance:
                break
            lp.primal_tolerance = lp.dual_tolerance = tolerance
            found = self._outcome(phases.finish())
            # What the check accepts stands: so tight a tolerance may take rounding for a ray.
            if found.status is best.status or _error(best) > CHECK_MARGIN * self.options.tolerance:
                best = min(best, found, key=_error)
        return best

    def _judged(self, claim: Outcome) -> Outcome:
        tolerance, comm = self.options.tolerance, self.context.comm
        diagnosis = Diagnosis(self.problem, self.scenarios, self._scaling, comm, self._solve_auxiliary)
        if claim.status is Status.INFEASIBLE:
            return Outcome(claim.status, claim.iterations)
        if _error(claim) <= CHECK_MARGIN * tolerance:
            return diagnosis.confirmed(claim)
        if status := diagnosis.verdict():
            return Outcome(status, claim.iterations)
        rescued = diagnosis.optimum_without_outliers(tolerance)
        return diagnosis.confirmed(rescued) if rescued else replace(claim, status=Status.NUMERICAL_ERROR)

    def _solve_auxiliary(self, problem: TwoStageProblem, scenarios: ScenarioSet) -> Solution | None:
        context = self.context
        inner = replace(context, monitor=Listener(context.monitor), resume=None, warm_start=None, basis=None)
        options = self.options.model_copy(
            update={"max_iterations": None, "first_basis": "slack", "tolerance": TOLERANCE}
        )
        run = Run(problem, scenarios, options, inner)
        run._prepare()
        run._start()
        return run._optimize().solution

    def _last_point(self, status: Status) -> Outcome:
        self._program.load_costs()
        self._program.compute_values()
        self._program.compute_duals()
        return self._outcome(status)

    def _outcome(self, status: Status) -> Outcome:
        with self.context.timers.phase("scenarios.check"):
            solution = self._scaling.unscale(self._program.solution())
            found = assess(self.problem, self.scenarios, solution, self.context.comm, scaling=self._scaling)
            return Outcome(status, self._program.lp.iterations, solution, assessment=found, basis=self.basis())

    def _pause(self) -> None:
        lp = self._program.lp
        self._record()
        self._poll(Status.ITERATION_LIMIT if lp.iterations >= lp.iteration_limit else None)
        lp.deadline = now() + min(_PAUSE_SECONDS, self.context.seconds_left(self.options))

    def _poll(self, status: Status | None = None) -> None:
        if status is None and self._program.largest(-self.context.seconds_left(self.options)) >= 0.0:
            status = Status.TIME_LIMIT
        if self.context.monitor.poll(self._state, status is not None) or status:
            raise Stopped(status or Status.INTERRUPTED)

    def _record(self, final: Outcome | None = None) -> None:
        """Before the end, the figures are those of the phase's own costs and bounds, in the scaled problem."""
        program, sign = self._program, self.problem.sign
        if final and (found := final.assessment):
            figures = sign * found.objective, sign * found.bound, found.gap, found.primal, found.dual
        elif program.lp.iterations > self._recorded:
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


def _error(outcome: Outcome) -> float:
    """How far the check is from bearing out a claim. A ray counts only if it starts from a feasible point."""
    if outcome.status is Status.INFEASIBLE:
        return 0.0
    assert outcome.assessment is not None
    found = outcome.assessment
    return float(np.nan_to_num(found.primal if outcome.status is Status.UNBOUNDED else found.error, nan=np.inf))
