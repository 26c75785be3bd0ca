"""Relaxations by the interior-point method on a working set. Their bounds are those of the whole problem."""

import logging
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

from sspar.arrays import Bools, Floats
from sspar.methods.integer import tuning
from sspar.methods.integer.interior import InteriorRelaxations
from sspar.methods.integer.lagrangian import Lagrangian, Proof
from sspar.methods.integer.relaxation import Goal, Relaxed
from sspar.methods.ipm.rounds import Look, ScreenedRounds
from sspar.methods.ipm.tuning import POLISHING_ITERATIONS
from sspar.mip.domain import Box
from sspar.problem.check import CHECK_MARGIN, assess, relative_gap
from sspar.problem.loaded import LoadedProblem
from sspar.screening.restriction import Restriction
from sspar.screening.structure import Screenable
from sspar.screening.tuning import FEWEST_SCENARIOS
from sspar.screening.working_set import WorkingSet
from sspar.solving.control import Control, Stopped
from sspar.solving.interface import State, Status

log = logging.getLogger(__name__)


class Priced(NamedTuple):
    """What a solve leaves for the next: its free columns, its decision, and the scenarios' pull on that."""

    free: Bools
    x: Floats
    pull: Floats


class Needs:
    """The flows and columns that solves have needed, on problems that differ at most in their cuts."""

    def __init__(self) -> None:
        self._latest: tuple[WorkingSet, Screenable] | None = None

    def __bool__(self) -> bool:
        return self._latest is not None

    def note(self, chosen: WorkingSet, structure: Screenable) -> None:
        self._latest = chosen, structure

    def add(self, chosen: WorkingSet, structure: Screenable) -> None:
        self.note(self.added_to(chosen, structure), structure)

    def added_to(self, chosen: WorkingSet, structure: Screenable) -> WorkingSet:
        if self._latest is None:
            return chosen
        other = structure.adopted(*self._latest)
        flows, columns = chosen.flows | other.flows, chosen.columns | other.columns
        return replace(chosen, flows=flows, columns=columns, penalty=max(chosen.penalty, other.penalty))


class ScreenedRelaxations:
    """What one solve has needed of the scenarios stays for the next. The free states follow its `start`.

    Where that is the whole network, `in_play` has the part of it that the solutions have come near to needing.
    """

    is_cheap = False
    has_working_set = True

    def __init__(self, problem: LoadedProblem, control: Control, needs: Needs, in_play: Needs) -> None:
        self._problem, self._control = problem, control
        self._needs, self._in_play = needs, in_play
        self._lagrangian = Lagrangian(problem)
        self._rounds = ScreenedRounds(problem, control.options, control)  # type: ignore[arg-type]
        self._structure = self._rounds.structure
        self._chosen: WorkingSet | None = None
        self._latest: Priced | None = None
        self.start_bytes = 17.0 * problem.first.columns

    @cached_property
    def _whole(self) -> InteriorRelaxations:
        return InteriorRelaxations(self._problem, self._control)

    def for_problem(self, problem: LoadedProblem) -> "ScreenedRelaxations":
        other = ScreenedRelaxations(problem, self._control, self._needs, self._in_play)
        other._chosen = self._chosen and other._structure.adopted(self._chosen, self._structure)
        other._latest, other._rounds.is_quiet = self._latest, self._rounds.is_quiet
        return other

    def reduction(self) -> Restriction:
        """The simplex method is far faster on rows of distribution factors than on a network, however many they are."""
        needed = self._with_all_states(self._needs)
        return Restriction(self._structure, self._with_all_states(self._in_play) if needed.flows.all() else needed)

    def _with_all_states(self, needs: Needs) -> WorkingSet:
        return needs.added_to(self._structure.first_working_set(), self._structure)

    def progress(self) -> State | None:
        return State("ipm", 0, *self._rounds.save())

    def solve(self, box: Box, goal: Goal, start: Any = None) -> Relaxed:
        control, first = self._control, self._problem.first
        first = first.with_values(dict(zip(("lower", "upper"), box.for_solver(first), strict=True)))
        node = replace(self._problem, first=first, known_scaling=self._problem.scaling())
        chosen, resume = self._working_set(node, box, goal, start)
        best, polished = Proof(-inf, inf, first.cost), 0
        # A pause may come at the cold start of a round, which says less about the decision than the round before.
        least_error, decision = inf, first.lower

        def is_urgent(*_: object) -> bool:
            return control.check() is not None or control.seconds >= goal.pause_at

        with closing(self._rounds.looks(node, chosen, self._errors(goal), is_urgent, resume)) as looks:
            for look in looks:
                review = look.review
                with control.context.timers.phase("scenarios.check"):
                    proof = self._lagrangian.prove(review.solution, box)
                best = proof if proof.bound > best.bound else best
                self._chosen = review.chosen
                self._needs.note(review.chosen, self._structure)
                self._latest = Priced(review.chosen.free, review.solution.first_values, review.pull)
                if not look.error > least_error:
                    least_error, decision = look.error, review.solution.first_values
                polished += look.error <= control.options.tolerance
                if control.stopped:
                    raise Stopped(control.stopped, best.bound)
                is_done = self._is_done(node, look, best.bound, goal, polished)
                if is_done or control.seconds >= goal.pause_at:
                    self._rounds.is_quiet = True
                    self._in_play.add(self._rounds.selection.in_play(review), self._structure)
                    status, solution = Status.OPTIMAL if is_done else Status.TIME_LIMIT, review.solution
                    x = solution.first_values if is_done else decision
                    solution = replace(solution, first_values=x.clip(first.lower, first.upper))
                    unfinished = self.progress() if goal.accuracy else None
                    return Relaxed(status, best.bound, look.objective, solution, best.reduced, self._latest, unfinished)
        if goal.is_tentative:
            return Relaxed(Status.NUMERICAL_ERROR, best.bound)
        log.info("Screening gets no further on this relaxation: solving the whole of it")
        return self._whole.solve(box, goal)

    def _working_set(self, node: LoadedProblem, box: Box, goal: Goal, start: Any) -> tuple[WorkingSet, State | None]:
        rounds = self._rounds
        if isinstance(start, State) and (chosen := self._structure.first_working_set().restored(start.shared)):
            return chosen, start
        priced = start if isinstance(start, Priced) else self._latest
        if self._chosen is None or priced is None:
            return self._with_all_states(self._needs) if self._needs and box.is_decided else rounds.pilot(node), None
        if node.count < FEWEST_SCENARIOS:
            return self._with_all_states(self._needs), None
        chosen = replace(self._needs.added_to(self._chosen, self._structure), free=priced.free)
        most_kept = tuning.MOST_FREE_IN_DIVE if goal.is_tentative or priced.free.all() else inf
        with self._control.context.timers.phase("first_stage.pricing"):
            return rounds.selection.within(chosen, priced.x, priced.pull, node.first, most_kept), None

    def _errors(self, goal: Goal) -> list[float]:
        tolerance = self._control.options.tolerance
        errors = [tuning.FIRST_LOOK if goal.accuracy else tuning.FIRST_EXACT_LOOK]
        while errors[-1] > tolerance:
            errors.append(max(errors[-1] / (tuning.LOOK_STEP if goal.accuracy else tuning.EXACT_LOOK_STEP), tolerance))
        return errors

    def _is_done(self, node: LoadedProblem, look: Look, bound: float, goal: Goal, polished: int) -> bool:
        tolerance = self._control.options.tolerance
        if bound >= goal.cutoff:
            return True
        if look.is_complete and look.error <= tolerance:
            # The scaled error does not show what a violation is worth.
            allowed = tolerance * (CHECK_MARGIN if polished > POLISHING_ITERATIONS else 1.0)
            is_proven = goal.is_tentative or relative_gap(look.objective, bound) <= CHECK_MARGIN * tolerance
            return is_proven and assess(node, look.review.solution, self._control.context.pool).primal_error <= allowed
        # The bound already pays for the columns that the working set lacks.
        is_accurate = look.objective - bound < goal.accuracy * max(abs(look.objective), 1.0)
        is_accurate |= goal.is_tentative and look.has_recourse
        return look.is_feasible and goal.accuracy > 0 and is_accurate and look.objective < goal.cutoff
