"""One solve: scale, make attempts of growing caution, and find out whether a failure is the problem's own."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter

import numpy as np

from sspar.errors import InputError
from sspar.methods import diagnosis
from sspar.methods.interface import Context, Outcome, State, Status
from sspar.methods.ipm.algorithm import STRATEGIES
from sspar.methods.ipm.newton import Newton
from sspar.methods.ipm.path import Position, follow_path
from sspar.methods.ipm.space import Space
from sspar.methods.ipm.start import cold_start, warm_start
from sspar.methods.ipm.state import current_solution, restore_point, save_point
from sspar.methods.options import SolverOptions
from sspar.problem.check import CHECK_MARGIN, assess
from sspar.problem.scaling import equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import bounds_cross

log = logging.getLogger(__name__)

# Once an iterate passes the check within its margin, this many more try to reach the tolerance itself.
_POLISHING_ITERATIONS = 3
# An iterate of a diagnosing program that has come this near may prove something, even if none comes nearer.
_NEAR_OPTIMUM = 1e-6


class Run:
    """Every method is collective, and every decision rests on numbers that all ranks share."""

    def __init__(
        self, problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context
    ) -> None:
        self._problem, self._scenarios, self._options, self._context = problem, scenarios, options, context
        self._count = problem.scenarios.count
        with context.timers.phase("setup.scaling"):
            self._scaling = equilibrate(problem.first, scenarios, self._count, context.comm)
        self._iteration = context.resume.iteration if context.resume else 0
        self._attempt = int(context.resume.shared["attempt"][0]) if context.resume else 0

    def solve(self) -> Outcome:
        doctor = diagnosis.Diagnosis(
            self._problem, self._scenarios, self._scaling, self._context.comm, self._solve_auxiliary
        )
        try:
            return replace(doctor.confirmed(self._attempts(doctor)), iterations=self._iteration)
        except diagnosis.Stopped as stopped:
            return Outcome(stopped.status, self._iteration)

    def _attempts(self, doctor: diagnosis.Diagnosis) -> Outcome:
        if bounds_cross(self._problem, self._scenarios, self._context.comm):
            log.info("A lower bound exceeds its upper bound")
            return Outcome(Status.INFEASIBLE, self._iteration)
        resume, guess = self._context.resume, self._context.warm_start
        saved = resume if resume and resume.by_scenario else None
        if resume is None or saved is not None:
            outcome = self._attempt_from(saved or guess)
            if outcome.status is Status.NUMERICAL_ERROR and guess is not None and not self._attempt:
                log.info("The warm start led nowhere: starting cold")
                outcome = self._attempt_from(None)
            if outcome.status is not Status.NUMERICAL_ERROR:
                return outcome
        else:
            outcome = Outcome(Status.NUMERICAL_ERROR, self._iteration)
        if not self._attempt:
            if status := doctor.verdict():
                return Outcome(status, self._iteration)
            outcome = doctor.optimum_without_outliers(self._options.tolerance) or outcome
        while outcome.status is Status.NUMERICAL_ERROR and self._attempt + 1 < len(STRATEGIES):
            self._attempt += 1
            log.info("Starting again, from farther inside and with another regularization")
            outcome = self._attempt_from(None)
        return outcome

    def _scaled(self) -> tuple[Stage, ScenarioSet]:
        return self._scaling.apply(self._problem.first, self._scenarios)

    @contextmanager
    def _newton(self, first: Stage, scenarios: ScenarioSet, count: int) -> Iterator[Newton]:
        with self._context.timers.phase("setup.layout"):
            newton = Newton(Space(first, scenarios, count, self._context), self._options)
        del first, scenarios
        yield newton
        newton.system.close()

    def _attempt_from(self, start: State | WarmStart | None) -> Outcome:
        strategy, tolerance = STRATEGIES[self._attempt], self._options.tolerance
        best: Outcome | None = None
        polished, previous_error = 0, np.inf

        def watch(position: Position) -> Status | None:
            nonlocal best, polished, previous_error
            if position.step or not isinstance(start, State):
                self._record(position)
            is_slow, previous_error = position.error > previous_error / 2, position.error
            polished += best is not None
            if position.error <= (CHECK_MARGIN if is_slow else 1.0) * tolerance:
                found = self._outcome(newton, Status.OPTIMAL)
                if _error(found) <= min(CHECK_MARGIN * tolerance, _error(best)):
                    best = found
            if _error(best) <= tolerance or polished == _POLISHING_ITERATIONS:
                return Status.OPTIMAL
            return self._limit(lambda: self._state(newton))

        with self._newton(*self._scaled(), self._count) as newton:
            # Kernels are loaded at their first call, which would distort the phases of an iteration.
            with self._context.timers.whole_phase("setup.start"):
                if isinstance(start, State):
                    restore_point(newton, self._scaling, start.shared, start.by_scenario)
                elif start is not None:
                    warm_start(newton, self._scaling.scale(self._fitting(start)))
                elif not cold_start(newton, strategy.start_distance):
                    return Outcome(Status.NUMERICAL_ERROR, self._iteration)
            status = follow_path(newton, strategy, tolerance, min(self._scaling.cost, 1.0), watch)
            if best is not None:
                return replace(best, iterations=self._iteration)
            return (
                Outcome(status, self._iteration) if status is Status.NUMERICAL_ERROR else self._outcome(newton, status)
            )

    def _fitting(self, guess: WarmStart) -> WarmStart:
        first, second = self._problem.first, self._problem.second
        given = [values.shape[-1] for values in vars(guess).values()]
        if given != [first.columns, first.rows, second.columns, second.rows]:
            raise InputError("the warm start comes from a problem with other numbers of rows or columns")
        return guess

    def _outcome(self, newton: Newton, status: Status) -> Outcome:
        with self._context.timers.phase("scenarios.check"):
            solution = self._scaling.unscale(current_solution(newton))
            found = assess(
                self._problem, self._scenarios, solution, self._context.comm, self._context.pool, self._scaling
            )
        return Outcome(status, self._iteration, solution, assessment=found)

    def _solve_auxiliary(self, problem: TwoStageProblem, scenarios: ScenarioSet) -> Solution | None:
        """The best iterate that came near the optimum. These iterations count, but are not shown."""
        best, least, count = None, _NEAR_OPTIMUM, problem.scenarios.count

        def watch(position: Position) -> Status | None:
            nonlocal best, least
            self._iteration += position.step is not None
            if position.error < least:
                best, least = current_solution(newton), position.error
            if least <= diagnosis.TOLERANCE:
                return Status.OPTIMAL
            if status := self._limit(lambda: self._state(None)):
                raise diagnosis.Stopped(status)
            return None

        with self._newton(problem.first, scenarios, count) as newton:
            for strategy in STRATEGIES:
                if not cold_start(newton, strategy.start_distance):
                    break
                if follow_path(newton, strategy, diagnosis.TOLERANCE, 1 / np.sqrt(count), watch) is Status.OPTIMAL:
                    break
        return best

    def _record(self, position: Position) -> None:
        at, step, unit = position.measures, position.step, self._problem.sign / self._scaling.cost
        # A new start after the first counts as an iteration: it costs one.
        self._iteration += step is not None or self._iteration > 0
        record = {
            "iteration": self._iteration,
            "objective": unit * at.objective,
            "bound": unit * at.dual_objective,
            "gap": position.gap,
            "primal": at.primal,
            "dual": at.dual,
            "seconds": perf_counter() - self._context.started,
            "mu": at.mu,
            "primal_step": step.primal if step else 0.0,
            "dual_step": step.dual if step else 0.0,
            "correctors": step.correctors if step else 0,
        }
        self._context.monitor.record(record)

    def _limit(self, snapshot: Callable[[], State]) -> Status | None:
        context, limit, status = self._context, self._options.time_limit, None
        if self._iteration >= self._options.iteration_limit(500):
            status = Status.ITERATION_LIMIT
        elif limit is not None and context.comm.max(np.array([perf_counter() - context.started]))[0] >= limit:
            status = Status.TIME_LIMIT
        interrupted = context.monitor.poll(snapshot, status is not None)
        return status or (Status.INTERRUPTED if interrupted else None)

    def _state(self, newton: Newton | None) -> State:
        """Without an iterate, the state says that the first attempt failed and is being diagnosed."""
        first, second = save_point(newton, self._scaling) if newton else ({}, {})
        return State("ipm", self._iteration, {**first, "attempt": np.array([float(self._attempt)])}, second)


def _error(outcome: Outcome | None) -> float:
    return outcome.assessment.error if outcome and outcome.assessment else np.inf
