"""One solve: scale, and make attempts of growing caution."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sspar.errors import InputError
from sspar.methods.ipm import tuning
from sspar.methods.ipm.algorithm import Iteration, PredictorCorrector
from sspar.methods.ipm.newton import Newton, unknowns_of
from sspar.methods.ipm.newton_kernels import StepLengths
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.ipm.setup import newton_for, start_at
from sspar.methods.ipm.state import save_point, solution_at
from sspar.problem.check import CHECK_MARGIN
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.transforms.scale import Scale
from sspar.screening.scope import screens
from sspar.screening.working_set import WorkingSet
from sspar.solving.best_point import NEAR
from sspar.solving.control import Control, Stopped
from sspar.solving.diagnosis import AUXILIARY_TOLERANCE
from sspar.solving.interface import Context, Failure, Outcome, State
from sspar.solving.recovery import Attempt, Recovery

if TYPE_CHECKING:
    from sspar.methods.ipm.rounds import ScreenedRounds

log = logging.getLogger(__name__)


class IpmRun:
    """Every method is collective, and every decision rests on numbers that all ranks share."""

    def __init__(self, problem: LoadedProblem, options: IpmOptions, context: Context) -> None:
        self._problem, self._options = problem, options
        self._context = context
        self._control = Control(options, context, problem.sign, self._state, tuning.DEFAULT_ITERATIONS)
        self._recovery = Recovery(problem, self._control, self._solve_auxiliary)
        self._scale = Scale(problem.scaling())
        self._iteration = context.resume.iteration if context.resume else 0
        self._attempt = int(context.resume.shared["attempt"][0]) if context.resume else 0
        self._iterate: Newton | None = None
        self._guess = context.warm_start and self._fitting(context.warm_start)
        self._rounds: ScreenedRounds | None = None

    def solve(self) -> Outcome:
        return replace(self._recovery.conclude(self._attempts(), self._look_again), iterations=self._iteration)

    def _attempts(self) -> Iterator[Attempt]:
        """A resumed run goes on from the attempt that it was in."""
        recovery, best = self._recovery, self._recovery.best
        resume = self._context.resume
        if WorkingSet.is_in(resume.shared) if resume else screens(self._problem, self._options.screening):
            yield self._screened_attempt
            log.info("Screening gets no further: solving the whole problem")
        yield self._first_attempt
        # A problem on which the method came near an optimum probably has one.
        is_near = best.assessment is not None and best.assessment.error <= NEAR
        if not is_near:
            yield recovery.diagnose
        if self._attempt < 1:
            yield partial(self._retry, 1)
        if is_near:
            yield recovery.diagnose
        if self._attempt < 2:
            yield from (recovery.solve_without_outliers, recovery.recentre, recovery.correct)
            yield partial(self._retry, 2)
        yield recovery.correct

    def _screened_attempt(self) -> Failure | None:
        with self._context.timers.phase("setup.import"):
            from sspar.methods.ipm.rounds import ScreenedRounds

        best, control, resume = self._recovery.best, self._control, self._context.resume
        self._rounds = rounds = ScreenedRounds(self._problem, self._options, control)
        chosen = resume and rounds.structure.first_working_set().restored(resume.shared)
        tolerance, polished = self._options.tolerance, 0
        errors = [*(error for error in tuning.REVIEWED_ERRORS if error > CHECK_MARGIN * tolerance), tolerance]

        def watch(iteration: Iteration, unit: float) -> bool:
            if iteration.alpha or not (resume and self._iteration == resume.iteration):
                self._record(iteration, unit)
            return control.check(self._iteration) is not None

        start = resume if chosen else self._guess
        with closing(rounds.looks(self._problem, chosen or rounds.pilot(self._problem), errors, watch, start)) as looks:
            for look in looks:
                if control.stopped or look.error <= CHECK_MARGIN * tolerance:
                    best.offer(look.review.solution)
                polished = polished + 1 if best.is_settled else 0
                if control.stopped or best.is_final or polished > tuning.POLISHING_ITERATIONS:
                    break
        if control.stopped and not best.is_settled:
            raise Stopped(control.stopped)
        self._rounds = None
        return Failure.STALLED

    def _first_attempt(self) -> Failure | None:
        resume, guess = self._context.resume, self._guess
        if resume and WorkingSet.is_in(resume.shared):
            resume = None
        if resume is not None and not resume.by_scenario:
            return None
        failure = self._attempt_from(resume or guess)
        if guess is None or self._recovery.best.is_acceptable or self._attempt:
            return failure
        log.info("The warm start led nowhere: starting cold")
        return self._attempt_from(None)

    def _look_again(self) -> None:
        """Only more digits can tell a slight slope from rounding."""
        if not self._attempt:
            log.info("The duals leave room for a better point far away: starting again")
            self._attempt = 1
            self._attempt_from(None)

    def _retry(self, attempt: int) -> Failure | None:
        log.info("Starting again, from farther inside")
        self._attempt = attempt
        return self._attempt_from(None)

    @contextmanager
    def _newton(self, scaled: LoadedProblem, strategy: tuning.Strategy) -> Iterator[Newton]:
        newton = newton_for(scaled, strategy, self._options, self._context)
        del scaled
        yield newton
        self._iterate = None
        newton.system.close()

    def _attempt_from(self, start: State | WarmStart | None) -> Failure | None:
        strategy, tolerance = tuning.STRATEGIES[self._attempt], self._options.tolerance
        best, unit = self._recovery.best, self._scale.scaling.cost
        polished = 0
        previous_error = refuted_by = np.inf

        def offer(solution: Solution | None) -> None:
            if solution is not None:
                best.offer(self._scale.unscale(solution))

        def is_done(iteration: Iteration) -> bool:
            nonlocal polished, previous_error, refuted_by
            if iteration.alpha or not isinstance(start, State):
                self._record(iteration, unit)
            is_slow = iteration.error > previous_error / 2
            previous_error = iteration.error
            polished = polished + 1 if best.is_settled else 0
            if iteration.error <= (CHECK_MARGIN if is_slow else 1.0) * tolerance:
                offer(solution_at(newton.space, unknowns_of(newton.point)))
            if cheapest.value < refuted_by and best.is_refuted_by(cheapest.value / unit):
                refuted_by = cheapest.value
                offer(cheapest.solution())
            if best.is_final or (best.is_settled and polished >= tuning.POLISHING_ITERATIONS):
                return True
            return self._control.check(self._iteration) is not None

        with self._newton(self._scale.apply(self._problem), strategy) as newton:
            method = PredictorCorrector(newton, strategy, tolerance, min(unit, 1.0))
            nearest, cheapest = method.notable.nearest, method.notable.cheapest
            failure = start_at(newton, self._scale, start, strategy)
            if failure is None and (newton.system.is_precise or not best.is_acceptable):
                self._iterate = newton
                failure = method.run(is_done)
            if not best.is_settled:
                offer(nearest.solution())
                if cheapest.unknowns or (nearest.unknowns and cheapest.value < np.inf):
                    offer(cheapest.solution())
        if self._control.stopped and not best.is_settled:
            raise Stopped(self._control.stopped)
        return failure

    def _fitting(self, guess: WarmStart) -> WarmStart:
        first, second = self._problem.first, self._problem.second
        given = [values.shape[-1] for values in vars(guess).values()]
        if given != [first.columns, first.rows, second.columns, second.rows]:
            raise InputError("the warm start comes from a problem with other numbers of rows or columns")
        return guess

    def _solve_auxiliary(self, problem: LoadedProblem) -> Solution | None:
        """The best iterate that came near the optimum. These iterations count, but are not shown."""
        best, least = None, NEAR

        def is_done(iteration: Iteration) -> bool:
            if iteration.alpha:
                self._iteration += 1
            return iteration.error <= AUXILIARY_TOLERANCE or self._control.check(self._iteration) is not None

        for strategy in tuning.STRATEGIES[:2]:
            with self._newton(problem, strategy) as newton:
                method = PredictorCorrector(newton, strategy, AUXILIARY_TOLERANCE, 1 / np.sqrt(problem.count))
                if start_at(newton, self._scale, None, strategy) is None:
                    method.run(is_done)
                if method.notable.nearest.value < least:
                    best, least = method.notable.nearest.solution(), method.notable.nearest.value
            if self._control.stopped:
                raise Stopped(self._control.stopped)
            if least <= AUXILIARY_TOLERANCE:
                break
        return best

    def _record(self, iteration: Iteration, unit: float) -> None:
        at, alpha = iteration.measures, iteration.alpha or StepLengths(0.0, 0.0)
        # A new start after the first counts as an iteration: it costs one.
        if iteration.alpha or self._iteration:
            self._iteration += 1
        objective, bound = (value / unit for value in (at.objective, at.dual_objective))
        own = {"mu": at.mu, "primal_step": alpha.primal, "dual_step": alpha.dual, "correctors": iteration.correctors}
        self._control.record(self._iteration, objective, bound, iteration.gap, at.primal, at.dual, **own)

    def _state(self) -> State:
        """Without an iterate, the state says that the first attempt failed and is being diagnosed."""
        first, second = save_point(self._iterate, self._scale.scaling) if self._iterate else ({}, {})
        if self._rounds:
            first, second = self._rounds.save()
        return State("ipm", self._iteration, {**first, "attempt": np.array([float(self._attempt)])}, second)
