"""Solve a problem in rounds: each over a working set, until a review of its iterate shows that the set must grow."""

import logging
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sspar.methods.ipm import tuning
from sspar.methods.ipm.algorithm import Iteration, PredictorCorrector
from sspar.methods.ipm.newton import Newton, unknowns_of
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.ipm.setup import newton_for, start_at
from sspar.methods.ipm.state import Arrays, fits, save_point, solution_at
from sspar.problem.combining import mean_scenario
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import WarmStart
from sspar.problem.transforms.scale import Scale
from sspar.screening import tuning as screening
from sspar.screening.decision import DecisionPricing
from sspar.screening.restriction import Restriction
from sspar.screening.review import ReviewedPoint
from sspar.screening.selection import Selection
from sspar.screening.structure import Screenable
from sspar.screening.working_set import WorkingSet
from sspar.solving.control import Control, only_warnings
from sspar.solving.interface import State
from sspar.solving.warm_start import warm_start_at

log = logging.getLogger(__name__)

Watch = Callable[[Iteration, float], bool]
"""Collective: hears each iteration and the unit of its objective, and says whether to have it reviewed at once."""


class Look(NamedTuple):
    """A reviewed iterate, with its `error` and its `objective` in the restricted problem.

    At that error, it `is_feasible` if the working set lacks no row or flow that would matter, `has_recourse` if it
    lacks no column of the scenarios either, and `is_complete` if it also lacks nothing of the first stage.
    """

    review: ReviewedPoint
    error: float
    objective: float
    is_feasible: bool
    has_recourse: bool
    is_complete: bool
    has_failed: bool


class ScreenedRounds:
    """Every method is collective. Serves one problem, within any bounds on its first stage."""

    def __init__(self, problem: LoadedProblem, options: IpmOptions, control: Control) -> None:
        self._problem, self._options = problem, options
        self._control, self._context = control, control.context
        with self._context.timers.phase("setup.screening"):
            self.structure = Screenable(problem)
        self.pricing = DecisionPricing(problem.first, problem.comm)
        self.selection = Selection(self.structure, self.pricing, problem.comm)
        self._chosen: WorkingSet | None = None
        self._iterate: tuple[Newton, Scale] | None = None
        self.is_quiet = False

    def pilot(self, problem: LoadedProblem) -> WorkingSet:
        """A working set from the mean scenario, and then from a sample if there are many. May raise Stopped."""
        comm, chosen = problem.comm, self.structure.first_working_set()
        if problem.count == 1 or (problem.count < screening.FEWEST_SCENARIOS and self._options.screening == "auto"):
            return chosen
        mean = mean_scenario(problem.local, comm)
        pilots = [(problem.with_stages(problem.first, mean.part(0, int(comm.rank == 0)), 1), screening.PILOT_MARGIN)]
        if problem.count >= tuning.SAMPLED_FROM:
            pilots.append((_sample(problem), screening.SAMPLE_MARGIN))
        for pilot, margin in pilots:
            review = None
            with closing(self.looks(pilot, chosen, tuning.PILOT_ERRORS, self._heed, is_pilot=True)) as looks:
                for look in looks:
                    review = look.review
                    if look.is_complete and look.error <= tuning.PILOT_ERRORS[-1]:
                        break
            self._control.require()
            chosen = self.selection.afresh(review, problem.first, margin) if review else chosen
        return chosen

    def _heed(self, *_: object) -> bool:
        self._control.require()
        return False

    def looks(
        self,
        problem: LoadedProblem,
        chosen: WorkingSet,
        errors: Sequence[float],
        watch: Watch,
        start: State | WarmStart | None = None,
        is_pilot: bool = False,
    ) -> Generator[Look, None, None]:
        """Review the first iterate that reaches each of the falling `errors`, and after the last every iterate.

        The caller stops when it is content. The looks end by themselves only if the rounds get no further.
        """
        most_penalty = chosen.penalty * screening.PENALTY_RISE**screening.MOST_PENALTY_RISES
        failures = 0
        for _ in range(tuning.MOST_ROUNDS):
            self._chosen, last = None if is_pilot else chosen, None
            with closing(self._round(problem, chosen, errors, watch, start, is_pilot)) as looks:
                for last in looks:
                    yield last
                    if not last.is_complete:
                        break
            if last is None:
                return
            with self._context.timers.phase("first_stage.pricing"):
                near, margin = (0.0, 0.0) if is_pilot and chosen.free.all() else (screening.NEAR_FLOW, screening.MARGIN)
                grown = self.selection.grown(last.review, problem.first, near, margin)
            is_leaking = last.review.leak > tuning.ALLOWED_VIOLATION * last.error
            if is_leaking and not last.review.undercut and chosen.penalty < most_penalty:
                grown = replace(grown, penalty=chosen.penalty * screening.PENALTY_RISE)
            failures += last.has_failed
            if failures >= tuning.FAILED_ROUNDS:
                grown = replace(grown, free=np.ones_like(grown.free), rows=np.ones_like(grown.rows))
            if not grown.has_more_than(chosen):
                return
            is_near = last.error < tuning.WARM_ROUND_ERROR
            chosen, start = grown, warm_start_at(problem, last.review.solution) if is_near else None

    def _round(
        self,
        problem: LoadedProblem,
        chosen: WorkingSet,
        errors: Sequence[float],
        watch: Watch,
        start: State | WarmStart | None,
        is_pilot: bool,
    ) -> Generator[Look, None, None]:
        timers, strategy = self._context.timers, tuning.STRATEGIES[0]
        with timers.phase("setup.screening"):
            restriction = Restriction(self.structure, chosen)
            restricted = restriction.apply(problem)
        if restricted.has_crossed_bounds():
            return
        if not self.is_quiet:
            self._describe(restricted, chosen, is_pilot)
        with timers.phase("setup.scaling"):
            scale = Scale(restricted.scaling())
        if isinstance(start, State):
            start = start if fits(start, restricted) else None
        elif start is not None:
            start = restriction.forward(start)
        with only_warnings():
            newton = newton_for(scale.apply(restricted), strategy, self._options, self._context)
        unit, waiting = scale.scaling.cost, list(errors)

        def look(iteration: Iteration, has_failed: bool = False) -> Look:
            with timers.phase("scenarios.review"):
                point = method.notable.nearest.solution() if has_failed else None
                point = scale.unscale(point or solution_at(newton.space, unknowns_of(newton.point)))
                review = ReviewedPoint.of(problem, self.structure, self.pricing, restriction, point)
            error, size = iteration.error, iteration.objective_size / unit
            allowed = tuning.PILOT_VIOLATION if is_pilot else tuning.ALLOWED_VIOLATION * error
            is_feasible = not has_failed and _is_feasible(review, error, allowed)
            has_recourse = is_feasible and review.undercut <= allowed
            is_priced = review.gain <= tuning.ALLOWED_GAIN * error * size or not review.frees_columns
            objective = iteration.measures.objective / unit
            return Look(review, error, objective, is_feasible, has_recourse, has_recourse and is_priced, has_failed)

        try:
            if start_at(newton, scale, start, strategy):
                return
            self._iterate = newton, scale
            method = PredictorCorrector(newton, strategy, min(errors), min(unit, 1.0))
            iteration = None
            for iteration in method.iterations():
                is_due = not waiting or iteration.error <= waiting[0]
                waiting = [error for error in waiting if error < iteration.error]
                if watch(iteration, unit) | is_due:
                    yield look(iteration)
            # The duals of an infeasible restricted problem still point to what it lacks.
            if iteration is not None:
                yield look(iteration, has_failed=True)
        finally:
            self._iterate = None
            newton.system.close()

    def _describe(self, restricted: LoadedProblem, chosen: WorkingSet, is_pilot: bool) -> None:
        network, whole = self.structure.network, self._problem.second
        log.info(
            "%s: %s of %s linking columns, %s of a scenario's %s columns and %s of its %s rows, %s of them for flows",
            f"Pilot on {restricted.count} of the scenarios" if is_pilot else "Working set",
            *(f"{count:,}" for count in (len(restricted.linking_columns()), self.structure.linking.sum())),
            *(f"{count:,}" for count in (restricted.second.columns, whole.columns, restricted.second.rows, whole.rows)),
            f"{(chosen.flows & ~network.is_balance).sum():,}",
        )

    def save(self) -> tuple[Arrays, Arrays]:
        """The shared and the scenarios' part of a state: the working set, and the iterate of the round in hand.

        A pilot has nothing worth saving, so its state says only that the solve is screened.
        """
        if self._chosen is None:
            return WorkingSet.unchosen(), {}
        first, second = save_point(self._iterate[0], self._iterate[1].scaling) if self._iterate else ({}, {})
        return {**first, **self._chosen.save()}, second


def _is_feasible(review: ReviewedPoint, error: float, allowed: float) -> bool:
    """An inexact iterate is somewhat outside the bounds that it has."""
    is_tight = review.leak <= tuning.ALLOWED_LEAK * error or error > tuning.LEAK_ERROR
    return is_tight and review.violation <= allowed


def _sample(problem: LoadedProblem) -> LoadedProblem:
    """Evenly spaced scenarios, with all the probability between them. Each stays on its rank."""
    step, scenarios = problem.count // tuning.SAMPLE, problem.local
    start = scenarios.indices.start
    sample = scenarios.take(np.arange(-start % step, len(scenarios), step), -(-start // step))
    total, taken = problem.comm.sum(np.array([scenarios.probabilities.sum(), sample.probabilities.sum()]))
    sample = replace(sample, probabilities=sample.probabilities * total / (taken or 1.0))
    return problem.with_stages(problem.first, sample, -(-problem.count // step))
