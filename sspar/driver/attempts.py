"""Run the method that was named, or those of `auto`'s plan in turn, until the check bears one out."""

import logging
from collections import deque
from copy import copy
from dataclasses import replace
from time import perf_counter, sleep
from typing import Any

from sspar.driver import stalls
from sspar.driver.beside import HighsBeside
from sspar.driver.options import SolverOptions
from sspar.driver.presolved import Presolved
from sspar.driver.routing import Choice, fallbacks, load_method
from sspar.driver.tally import VERDICTS, Tally
from sspar.driver.watch import AttemptMonitor, Overtaken
from sspar.errors import InputError, SubsolverError
from sspar.problem.basis import Basis
from sspar.problem.solution import WarmStart
from sspar.solving.best_point import NEAR
from sspar.solving.control import STOPS, Control
from sspar.solving.interface import Context, Failure, Outcome, State, Status
from sspar.solving.memory import MemoryBudget
from sspar.solving.verdict import decide

log = logging.getLogger(__name__)

_PAUSE = 0.005
# HiGHS runs beside a method only with this many times its estimated memory at hand, for its tree and for that method.
_ROOM_FOR_HIGHS = 4.0
_TURN_IS_OVER = "has had its turn"


class Attempts:
    """Every method is collective. `made` has an entry for each run of a method, as in `result.json`."""

    def __init__(self, presolved: Presolved, choice: Choice, options: SolverOptions, context: Context) -> None:
        self._presolved, self._given = presolved, presolved.given
        self._options, self._context = options, context
        self._is_auto = options.method == "auto"
        others = fallbacks(presolved.problem, choice.method) if self._is_auto else []
        self._waiting = deque([choice, *map(Choice, others)])
        self._set_aside: dict[str, State] = {}
        self._beside: HighsBeside | None = None
        self._iterations = 0
        self._start: tuple[WarmStart | None, Basis | None] = context.warm_start, context.basis
        self._error: SubsolverError | None = None
        self.made: list[dict[str, Any]] = []
        self.tally = Tally(self._given, choice, options, context)

    def solve(self) -> Outcome:
        self._beside = self._highs_beside()
        try:
            status = self._follow_plan()
        except Overtaken:
            status = Status.INTERRUPTED
        except BaseException:
            if self._beside:
                self._beside.close()
            raise
        finally:
            self._context.pool.take_core_back()
        self._end_beside(wants_point=status in STOPS)
        if self.tally.has_verdict:
            status = self.tally.best.status
        if status is Status.NUMERICAL_ERROR and self._error:
            raise self._error
        return replace(self.tally.best, status=status, iterations=self._iterations)

    def _follow_plan(self) -> Status:
        while self._waiting:
            choice = self._waiting.popleft()
            if choice.method == "extensive" and self._beside and self._beside.started:
                if stopped := self._wait_for_highs():
                    return stopped
                continue
            if choice.method == "extensive":
                self._end_beside()
            if self._admits(choice) and (status := self._attempt(choice)) is not Status.NUMERICAL_ERROR:
                return status
        return Status.NUMERICAL_ERROR

    def _admits(self, choice: Choice) -> bool:
        """The first method must fit in memory. A later one that does not is passed over."""
        try:
            if self._context.require_fit:
                with self._context.timers.phase("setup.analysis"):
                    self._context.require_fit(choice.method, self._presolved.problem)
        except InputError as error:
            if not self.made:
                raise
            log.info("Method %s is passed over: %s", choice.method, error)
            return False
        if self.made:
            log.info("Going on with method %s, as %s", choice.method, choice.reason)
        return True

    def _attempt(self, choice: Choice) -> Status:
        """NUMERICAL_ERROR says that the plan goes on."""
        name, began = choice.method, perf_counter()
        resume = self._set_aside.pop(name, None) if self.made else self._context.resume
        counted_from = self._iterations - resume.iteration if self.made and resume else self._iterations
        monitor = self._monitor(name, counted_from)
        try:
            claim = self._run(name, resume, monitor)
        except Overtaken:
            self._iterations = max(self._iterations, monitor.latest)
            self._note(name, Status.INTERRUPTED, perf_counter() - began)
            raise
        self._iterations = counted_from + claim.iterations
        with self._context.timers.phase("scenarios.check"):
            verdict = decide(self._given, claim, self._options, self._context.pool)
        verdict = self.tally.add(verdict, choice)
        self._note(name, verdict.status, perf_counter() - began)
        if self.tally.has_verdict:
            return self.tally.best.status
        if monitor.reason and verdict.status is Status.INTERRUPTED and not monitor.was_signalled:
            self._move_on(name, monitor.reason, monitor.state)
        elif verdict.status is Status.NUMERICAL_ERROR:
            self._after_failure(name, claim, verdict)
        elif verdict.status is Status.ITERATION_LIMIT and self._options.max_iterations is None and self._waiting:
            self._move_on(name, "has used up its iterations", None)
        else:
            return verdict.status
        return Status.NUMERICAL_ERROR

    def _run(self, name: str, resume: State | None, monitor: AttemptMonitor) -> Outcome:
        options, (guess, basis) = self._options, self._start
        if options.max_iterations is not None:
            left = max(options.max_iterations - monitor.counted_from, 0)
            options = options.model_copy(update={"max_iterations": left})
        context = replace(self._context, monitor=monitor, resume=resume, warm_start=guess, basis=basis)
        if name == "extensive" and self.made:
            context = replace(context, warm_start=None, incumbent=self.tally.incumbent)
        try:
            return self._presolved.solve(load_method(name), options, context)
        except SubsolverError as error:
            if not (self._waiting or self._presolved.is_reduced):
                raise
            log.warning("%s", error)
            self._error = error
            iterations = max(monitor.latest - monitor.counted_from, 0)
            return Outcome(Status.NUMERICAL_ERROR, iterations, failure=Failure.SUBSOLVER)

    def _after_failure(self, name: str, claim: Outcome, verdict: Outcome) -> None:
        """Presolve and a cut can cost digits, so the method first does without, from any point near the optimum."""
        failure = verdict.failure or Failure.INACCURATE
        if self._presolved.is_reduced:
            self._set_aside.clear()
            self._waiting.appendleft(Choice(name, self._presolved.give_up().format(failure)))
            found = verdict.assessment
            if name != "extensive" and found and (found.is_integer_feasible() or found.error <= NEAR):
                self._start = self.tally.warm_start(), verdict.basis if name == "simplex" else None
            return
        if verdict.status is not claim.status:
            log.warning("Method %s ended as %s, which the independent check does not bear out", name, claim.status)
        self._move_on(name, f"reached no verdict ({failure})", None)

    def _move_on(self, name: str, reason: str, state: State | None) -> None:
        """A search that is left with its `state` has another turn later. So has HiGHS, while that is still to come."""
        if not self._waiting:
            return
        if state is not None:
            others = [choice for choice in self._waiting if choice.method != "extensive"]
            self._waiting = deque([Choice("extensive"), Choice(name), *others])
            self._set_aside[name] = state
        elif name == "extensive" and reason == _TURN_IS_OVER:
            self._waiting.append(Choice(name))
        self._waiting[0] = self._waiting[0]._replace(reason=f"{name} {reason}")
        is_decision = self._given.integers or self._waiting[0].method == "lshaped"
        if is_decision and self.tally.best.solution:
            self._start = self.tally.warm_start(), None

    def _note(self, name: str, status: Status, seconds: float) -> None:
        self.made.append({"method": name, "status": status.value, "seconds": self._context.comm.broadcast(seconds)})

    def _monitor(self, name: str, counted_from: int) -> AttemptMonitor:
        context, problem = self._context, self._presolved.problem
        monitor = AttemptMonitor(context.monitor, context.comm, counted_from)
        monitor.is_overtaken, monitor.on_poll = self._is_overtaken, self._share_cores
        monitor.on_objective = self.tally.note_objective
        waiting = [choice.method for choice in self._waiting]
        if self._is_auto and stalls.may_leave(self._options):
            if not problem.integers:
                if name == "lshaped" and waiting[:1] == ["ipm"]:
                    budget = MemoryBudget.measured(context.comm, context.pool.threads, context.node_memory)
                    monitor.stall_rule = stalls.SlowerThanIpm(problem, self._options, context, budget.memory)
            elif name == "extensive" and self._set_aside:
                turn = 2 * self.made[-1]["seconds"]
                monitor.stall_rule = lambda history: _TURN_IS_OVER if history.seconds > turn else None
            elif "extensive" in waiting and self._beside is None and stalls.suits_highs(problem):
                spent = sum(attempt["seconds"] for attempt in self.made)
                monitor.stall_rule, monitor.keeps_state = stalls.StuckSearch(problem, self._options, spent), True
        return monitor

    def _highs_beside(self) -> HighsBeside | None:
        presolved, context = copy(self._presolved), self._context
        is_waiting = any(choice.method == "extensive" for choice in list(self._waiting)[1:])
        has_core = context.comm.size == 1 and context.pool.threads > 1
        if not (is_waiting and has_core and stalls.may_leave(self._options) and stalls.suits_highs(presolved.problem)):
            return None
        budget = MemoryBudget.measured(context.comm, context.pool.threads, context.node_memory)
        needed = load_method("extensive").estimate_memory(presolved.problem, self._options, 1, 1)
        if _ROOM_FOR_HIGHS * needed > budget.memory:
            return None

        def checked(claim: Outcome) -> Outcome:
            return decide(self._given, presolved.led_back(claim), self._options)

        beside = HighsBeside(presolved.problem, self._options, stalls.head_start(presolved.problem), checked)
        if self._given.integers:
            beside.begin()
        return beside

    def _share_cores(self) -> None:
        """The method is under way, which begins its head start. Once HiGHS runs, that has one of the cores."""
        if self._beside:
            self._beside.begin()
            if self._beside.started:
                self._context.pool.lend_core()

    def _is_overtaken(self) -> bool:
        outcome = self._beside.outcome if self._beside else None
        return outcome is not None and outcome.status in VERDICTS and not self.tally.refutes(outcome)

    def _wait_for_highs(self) -> Status | None:
        assert self._beside is not None
        log.info("Waiting for HiGHS")
        control = Control(self._options, self._context)
        while self._beside.outcome is None and not control.check():
            sleep(_PAUSE)
        self._end_beside(wants_point=True)
        return self.tally.best.status if self.tally.has_verdict else control.stopped

    def _end_beside(self, wants_point: bool = False) -> None:
        beside, self._beside = self._beside, None
        if beside is None:
            return
        beside.close(wants_point)
        if beside.started and (outcome := beside.outcome):
            was_open = not self.tally.has_verdict
            reason = f"HiGHS, beside {self.made[0]['method']}, had the answer first"
            outcome = self.tally.add(outcome, Choice("extensive", reason))
            self._note("extensive", outcome.status, beside.seconds)
            if was_open and self.tally.has_verdict:
                log.info("HiGHS has the answer, after %.2f s", beside.seconds)
                self._iterations += outcome.iterations
