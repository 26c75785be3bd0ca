"""One solve: scale, and make attempts of growing caution."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np

from sspar.driver.options import SolverOptions
from sspar.errors import InputError
from sspar.methods.ipm.algorithm import STRATEGIES, Strategy
from sspar.methods.ipm.kkt import KktSystem, SchurSystem
from sspar.methods.ipm.newton import Newton, nodes_of
from sspar.methods.ipm.path import Position, follow_path
from sspar.methods.ipm.space import Space
from sspar.methods.ipm.start import cold_start, warm_start
from sspar.methods.ipm.state import restore_point, save_point, solution_at
from sspar.methods.ipm.trail import Trail
from sspar.problem.check import CHECK_MARGIN
from sspar.problem.scaling import equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving import diagnosis
from sspar.solving.best_point import NEAR, BestPoint
from sspar.solving.control import Limits, Stopped
from sspar.solving.interface import Context, Outcome, State, Status
from sspar.solving.recovery import Attempt, Recovery

log = logging.getLogger(__name__)

DEFAULT_ITERATIONS = 2000
# Once an iterate passes the check within its margin, this many more try to reach the tolerance itself.
_POLISHING_ITERATIONS = 3


class Run:
    """Every method is collective, and every decision rests on numbers that all ranks share."""

    def __init__(
        self, problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context
    ) -> None:
        self._problem, self._scenarios, self._options, self._context = problem, scenarios, options, context
        self._count, self._limits = problem.scenarios.count, Limits(options.time_limit, context)
        with context.timers.phase("setup.scaling"):
            self._scaling = equilibrate(problem.first, scenarios, self._count, context.comm)
        self._iteration = context.resume.iteration if context.resume else 0
        self._attempt = int(context.resume.shared["attempt"][0]) if context.resume else 0

    def solve(self) -> Outcome:
        recovery = Recovery(
            self._problem, self._scenarios, self._scaling, self._options.tolerance, self._context, self._solve_auxiliary
        )
        outcome = recovery.conclude(self._attempts(recovery), partial(self._look_again, recovery.best))
        return replace(outcome, iterations=self._iteration)

    def _attempts(self, recovery: Recovery) -> Iterator[Attempt]:
        """A resumed run goes on from the attempt that it was in."""
        best = recovery.best
        yield partial(self._first_attempt, best)
        # A problem on which the method came near an optimum probably has one.
        is_near = best.assessment is not None and best.assessment.error <= NEAR
        if not is_near:
            yield recovery.diagnose
        if self._attempt < 1:
            yield partial(self._retry, best, 1)
        if is_near:
            yield recovery.diagnose
        if self._attempt < 2:
            yield from (recovery.solve_without_outliers, recovery.recentre, recovery.correct)
            yield partial(self._retry, best, 2)
        yield recovery.correct

    def _first_attempt(self, best: BestPoint) -> None:
        resume, guess = self._context.resume, self._context.warm_start
        if resume is not None and not resume.by_scenario:
            return
        self._attempt_from(best, resume or guess)
        if guess is not None and not (best.is_acceptable or self._attempt):
            log.info("The warm start led nowhere: starting cold")
            self._attempt_from(best, None)

    def _look_again(self, best: BestPoint) -> None:
        """Only more digits can tell a slight slope from rounding."""
        if not self._attempt:
            log.info("The duals leave room for a better point far away: starting again")
            self._attempt = 1
            self._attempt_from(best, None)

    def _retry(self, best: BestPoint, attempt: int) -> None:
        log.info("Starting again, from farther inside")
        self._attempt = attempt
        self._attempt_from(best, None)

    @contextmanager
    def _newton(self, first: Stage, scenarios: ScenarioSet, count: int, strategy: Strategy) -> Iterator[Newton]:
        timers = self._context.timers
        with timers.phase("setup.layout"):
            space = Space(first, scenarios, count, self._context)
            del first, scenarios
            with timers.phase("setup.analysis"):
                system = (strategy.is_precise and _precise_system(space)) or SchurSystem(space, self._options)
            newton = Newton(space, system)
        yield newton
        system.close()

    def _attempt_from(self, best: BestPoint, start: State | WarmStart | None) -> None:
        strategy, tolerance, scaling = STRATEGIES[self._attempt], self._options.tolerance, self._scaling
        stop: Status | None = None
        polished, previous_error, refuted_by = 0, np.inf, np.inf

        def offer(solution: Solution | None) -> None:
            if solution is not None:
                best.offer(scaling.unscale(solution))

        def watch(position: Position) -> bool:
            nonlocal stop, polished, previous_error, refuted_by
            if position.step or not isinstance(start, State):
                self._record(position)
            is_slow, previous_error = position.error > previous_error / 2, position.error
            polished = polished + 1 if best.is_settled else 0
            if position.error <= (CHECK_MARGIN if is_slow else 1.0) * tolerance:
                offer(solution_at(newton.space, nodes_of(newton.point)))
            if trail.cheapest.value < refuted_by and best.is_refuted_by(trail.cheapest.value / scaling.cost):
                refuted_by = trail.cheapest.value
                offer(trail.cheapest.solution())
            if best.is_final or (best.is_settled and polished >= _POLISHING_ITERATIONS):
                return True
            stop = self._limit(lambda: self._state(newton))
            return stop is not None

        with self._newton(*scaling.apply(self._problem.first, self._scenarios), self._count, strategy) as newton:
            # Kernels are loaded at their first call, which would distort the phases of an iteration.
            with self._context.timers.whole_phase("setup.start"):
                if isinstance(start, State):
                    restore_point(newton, scaling, start.shared, start.by_scenario)
                elif start is not None:
                    warm_start(newton, scaling.scaled(self._fitting(start)))
                is_ready = start is not None or cold_start(newton, strategy.start_distance)
            trail = Trail(newton)
            if is_ready and (newton.system.is_precise or not best.is_acceptable):
                follow_path(newton, strategy, tolerance, min(scaling.cost, 1.0), watch, trail)
            if not best.is_settled:
                offer(trail.nearest.solution())
                if trail.cheapest.nodes or (trail.nearest.nodes and trail.cheapest.value < np.inf):
                    offer(trail.cheapest.solution())
        if stop and not best.is_settled:
            raise Stopped(stop)

    def _fitting(self, guess: WarmStart) -> WarmStart:
        first, second = self._problem.first, self._problem.second
        given = [values.shape[-1] for values in vars(guess).values()]
        if given != [first.columns, first.rows, second.columns, second.rows]:
            raise InputError("the warm start comes from a problem with other numbers of rows or columns")
        return guess

    def _solve_auxiliary(self, problem: TwoStageProblem, scenarios: ScenarioSet) -> Solution | None:
        """The best iterate that came near the optimum. These iterations count, but are not shown."""
        best, least, count = None, NEAR, problem.scenarios.count
        stop: Status | None = None

        def watch(position: Position) -> bool:
            nonlocal stop
            if position.step is not None:
                self._iteration += 1
            if position.error <= diagnosis.TOLERANCE:
                return True
            stop = self._limit(lambda: self._state(None))
            return stop is not None

        for strategy in STRATEGIES[:2]:
            with self._newton(problem.first, scenarios, count, strategy) as newton:
                trail = Trail(newton)
                if cold_start(newton, strategy.start_distance):
                    follow_path(newton, strategy, diagnosis.TOLERANCE, 1 / np.sqrt(count), watch, trail)
                if trail.nearest.value < least:
                    best, least = trail.nearest.solution(), trail.nearest.value
            if stop:
                raise Stopped(stop)
            if least <= diagnosis.TOLERANCE:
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
        return self._limits.check(snapshot, self._iteration >= self._options.iteration_limit(DEFAULT_ITERATIONS))

    def _state(self, newton: Newton | None) -> State:
        """Without an iterate, the state says that the first attempt failed and is being diagnosed."""
        first, second = save_point(newton, self._scaling) if newton else ({}, {})
        return State("ipm", self._iteration, {**first, "attempt": np.array([float(self._attempt)])}, second)


def _precise_system(space: Space) -> KktSystem | None:
    from sspar.methods.ipm.precise_kkt import PreciseSystem, TooLargeError

    try:
        system = PreciseSystem(space)
    except TooLargeError:
        log.info("Factors with 32 digits would be too large: keeping to double precision")
        return None
    log.info("Factoring with 32 digits, which is slower")
    return system
