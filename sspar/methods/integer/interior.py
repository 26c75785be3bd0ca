"""Relaxations by the interior-point method, each only as far as the search needs."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from sspar.methods.integer import tuning
from sspar.methods.integer.lagrangian import Lagrangian, Proof
from sspar.methods.integer.relaxation import Goal, Relaxed
from sspar.methods.ipm import method as ipm
from sspar.methods.ipm.state import fits, saved_solution
from sspar.methods.ipm.tuning import FEASIBLE
from sspar.mip.domain import Box
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import WarmStart
from sspar.problem.transforms.fixing import BoundFirstStage
from sspar.problem.transforms.presolve.transform import Presolve
from sspar.solving.control import Control, Stopped, only_warnings
from sspar.solving.interface import Monitor, Snapshot, State, Status, no_state
from sspar.solving.warm_start import warm_start_at

log = logging.getLogger(__name__)


class InteriorRelaxations:
    """Each solve is a run of `ipm` on the node's own problem, which a monitor interrupts when the goal is met."""

    is_cheap = has_working_set = False

    def __init__(self, problem: LoadedProblem, control: Control) -> None:
        self._problem, self._control = problem, control
        self._lagrangian = Lagrangian(problem)
        self._monitor: _GoalMonitor | None = None
        first, second = problem.first, problem.second
        own = -(-problem.count // problem.comm.size)
        self.start_bytes = 8.0 * (first.columns + first.rows + own * (second.columns + second.rows))

    def for_problem(self, problem: LoadedProblem) -> "InteriorRelaxations":
        return InteriorRelaxations(problem, self._control)

    def reduction(self) -> Presolve:
        return Presolve(least_share=0.0)

    def progress(self) -> State | None:
        state = self._monitor.snapshot() if self._monitor else None
        return state if state and state.by_scenario else None

    def solve(self, box: Box, goal: Goal, start: Any = None) -> Relaxed:
        node, control = BoundFirstStage(*box.for_solver(self._problem.first)).apply(self._problem), self._control
        # A checkpoint of another release may have other cuts.
        resume = start if isinstance(start, State) and fits(start, node) else None
        guess = start if isinstance(start, WarmStart) else None
        monitor = _GoalMonitor(
            goal, control, node.sign, lambda at: self._lagrangian.prove(saved_solution(at, node), box)
        )
        context = replace(control.inner_context(), monitor=monitor, resume=resume, warm_start=guess)
        # The monitor reads iterates of the whole problem.
        options = control.options.model_copy(update={"time_limit": None, "max_iterations": None, "screening": False})
        self._monitor = monitor
        try:
            with only_warnings():
                outcome = ipm.solve(node, options, context)  # type: ignore[arg-type]
        finally:
            self._monitor, monitor.snapshot = None, no_state
        # The proof is that of the last iterate, which need not be the run's best point.
        solution = saved_solution(monitor.unfinished, node) if monitor.unfinished else outcome.solution
        status = monitor.status or outcome.status
        if solution is None or status is Status.ITERATION_LIMIT:
            if control.stopped:
                raise Stopped(control.stopped)
            if status is Status.INFEASIBLE:
                return Relaxed(status, inf)
            return Relaxed(status if status is Status.UNBOUNDED else Status.NUMERICAL_ERROR)
        proof = monitor.proof or self._lagrangian.prove(solution, box)
        if control.stopped:
            raise Stopped(control.stopped, proof.bound)
        np.clip(solution.first_values, node.first.lower, node.first.upper, out=solution.first_values)
        guess = warm_start_at(self._problem, solution)
        return Relaxed(status, proof.bound, proof.objective, solution, proof.reduced, guess, monitor.unfinished)


@dataclass
class _GoalMonitor(Monitor):
    """Interrupts a solve when the search stops, or when it has met its goal. That leaves `proof` and `unfinished`."""

    goal: Goal
    control: Control
    sign: float
    prove: Callable[[State], Proof]
    snapshot: Snapshot = no_state
    status: Status | None = None
    proof: Proof | None = None
    unfinished: State | None = None
    _latest: Mapping[str, float] | None = None
    _spoke_at: float = inf

    def record(self, iteration: Mapping[str, float]) -> None:
        self._latest = iteration
        self._spoke_at = min(self._spoke_at, iteration["seconds"])
        if iteration["seconds"] >= self._spoke_at + tuning.SECONDS_BETWEEN_INNER_LINES:
            self._spoke_at = iteration["seconds"]
            log.info("Interior-point iteration %(iteration)d of this relaxation: gap %(gap).1e", iteration)

    def poll(self, snapshot: Snapshot, stopping: bool) -> bool:
        self.snapshot = snapshot
        latest, self._latest = self._latest, None
        if self.control.check() or latest is None:
            return self.control.stopped is not None
        must_pause = self.control.seconds >= self.goal.pause_at
        if must_pause or self._may_be_done(latest):
            state = snapshot()
            proof = self.prove(state)
            if (is_done := self._is_done(proof, latest)) or must_pause:
                self.status = Status.OPTIMAL if is_done else Status.TIME_LIMIT
                self.proof, self.unfinished = proof, state
        return self.status is not None

    def _may_be_done(self, latest: Mapping[str, float]) -> bool:
        cutoff, accuracy = self.goal[:2]
        objective, bound = self.sign * latest["objective"], self.sign * latest["bound"]
        if max(bound, objective - (objective - bound) / tuning.LEAD) >= cutoff:
            return True
        return accuracy >= tuning.FINEST_ACCURACY and latest["gap"] <= tuning.LEAD * accuracy and objective < cutoff

    def _is_done(self, proof: Proof, latest: Mapping[str, float]) -> bool:
        """An iterate's objective tells where the optimum lies only once its rows hold."""
        cutoff, accuracy = self.goal[:2]
        is_accurate = proof.objective - proof.bound < accuracy * max(abs(proof.objective), 1.0)
        is_accurate &= accuracy >= tuning.FINEST_ACCURACY and latest["primal"] <= FEASIBLE
        return proof.bound >= cutoff or (is_accurate and proof.objective < cutoff)
