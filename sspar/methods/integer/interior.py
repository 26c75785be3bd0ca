"""Relaxations by the interior-point method, each only as far as the search needs."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from sspar.driver.options import SolverOptions
from sspar.methods.integer.lagrangian import Lagrangian, Proof
from sspar.methods.integer.relaxation import INNER_LOGGERS, Clock, Goal, Relaxed
from sspar.methods.integer.restriction import restricted
from sspar.methods.ipm import method as ipm
from sspar.methods.nested import only_warnings
from sspar.mip.domain import Box
from sspar.problem.check import scenario_weights
from sspar.problem.scaling import equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import Stopped
from sspar.solving.interface import Context, Monitor, State, Status

log = logging.getLogger(__name__)

# The Lagrangian bound nets each column's two multipliers, so its gap is a few times smaller than the iterate's own.
_LEAD = 4.0
# An iterate's objective tells where the optimum lies only once its scaled rows hold this well.
_FEASIBLE = 1e-7
# Finer than this, stopping early saves less than the test for it costs.
_FINEST_ACCURACY = 1e-6
_SECONDS_BETWEEN_LINES = 5.0


class InteriorRelaxations:
    """Each solve is a run of `ipm` on the node's own problem, which a watcher interrupts when the goal is met."""

    is_cheap = False

    def __init__(
        self, problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context, clock: Clock
    ) -> None:
        self._problem, self._scenarios, self._options, self._context = problem, scenarios, options, context
        scaling = equilibrate(problem.first, scenarios, problem.scenarios.count, context.comm)
        self._clock, self._lagrangian = clock, Lagrangian(problem, scenarios, scaling, context.comm)
        self._weights = scenario_weights(scenarios.probabilities, problem.scenarios.count)[:, None]
        self._watcher: _Watcher | None = None
        own = -(-problem.scenarios.count // context.comm.size)
        first, second = problem.first, problem.second
        self.start_bytes = 8.0 * (first.columns + first.rows + own * (second.columns + second.rows))

    def progress(self) -> State | None:
        state = self._watcher.snapshot() if self._watcher and self._watcher.snapshot else None
        return state if state and state.by_scenario else None

    def solve(self, box: Box, goal: Goal, start: Any = None) -> Relaxed:
        problem, scenarios = restricted(self._problem, self._scenarios, box)
        resume = start if isinstance(start, State) and self._fits(start) else None
        guess = start if isinstance(start, WarmStart) else None
        watcher = _Watcher(goal, self._clock, problem.sign, lambda at: self._lagrangian.prove(self._point(at), box))
        context, self._watcher = replace(self._context, monitor=watcher, resume=resume, warm_start=guess), watcher
        try:
            with only_warnings(*INNER_LOGGERS):
                outcome = ipm.solve(problem, scenarios, self._options, context)
        finally:
            self._watcher = watcher.snapshot = None
        # The proof is that of the last iterate, which need not be the run's best point.
        solution = self._point(watcher.unfinished) if watcher.unfinished else outcome.solution
        status = watcher.status or outcome.status
        if solution is None or status is Status.ITERATION_LIMIT:
            if watcher.is_stopped:
                raise Stopped(status)
            is_decided = status in (Status.INFEASIBLE, Status.UNBOUNDED)
            return Relaxed(
                status if is_decided else Status.NUMERICAL_ERROR, inf if status is Status.INFEASIBLE else -inf
            )
        proof = watcher.proof or self._lagrangian.prove(solution, box)
        if watcher.is_stopped:
            raise Stopped(status, proof.bound)
        np.clip(solution.first_values, problem.first.lower, problem.first.upper, out=solution.first_values)
        guess = WarmStart(
            solution.first_values, solution.first_duals, solution.second_values, solution.second_duals / self._weights
        )
        return Relaxed(status, proof.bound, proof.objective, solution, proof.reduced, guess, watcher.unfinished)

    def _fits(self, state: State) -> bool:
        """A checkpoint of another release may have other cuts."""
        return state.by_scenario["nodes"].shape[1] == self._problem.second.columns + self._problem.second.rows

    def _point(self, state: State) -> Solution:
        x, x_duals = np.split(state.shared["nodes"][0], [self._problem.first.columns])
        y, duals = np.split(state.by_scenario["nodes"], [self._problem.second.columns], axis=1)
        return Solution(x.copy(), -x_duals, y.copy(), -self._weights * duals)


class _Watcher(Monitor):
    """Interrupts a solve that has met its goal, which leaves `proof` and `unfinished`, or that the clock stops."""

    def __init__(self, goal: Goal, clock: Clock, sign: float, prove: Callable[[State], Proof]) -> None:
        self._goal, self._clock, self._sign, self._prove = goal, clock, sign, prove
        self._latest: Mapping[str, float] | None = None
        self._spoke_at = inf
        self.snapshot: Callable[[], State] | None = None
        self.status: Status | None = None
        self.is_stopped = False
        self.proof: Proof | None = None
        self.unfinished: State | None = None

    def record(self, iteration: Mapping[str, float]) -> None:
        self._latest, self._spoke_at = iteration, min(self._spoke_at, iteration["seconds"])
        if iteration["seconds"] >= self._spoke_at + _SECONDS_BETWEEN_LINES:
            self._spoke_at = iteration["seconds"]
            log.info(
                "Interior-point iteration %d of this relaxation: gap %.1e", iteration["iteration"], iteration["gap"]
            )

    def poll(self, snapshot: Callable[[], State], stopping: bool) -> bool:
        self.snapshot, latest, self._latest = snapshot, self._latest, None
        self.status = self._clock.check()
        self.is_stopped = self.status is not None
        if self.is_stopped or latest is None:
            return self.is_stopped
        is_due = self._clock.limits.seconds >= self._goal.pause_at
        if is_due or self._may_be_done(latest):
            state = snapshot()
            proof = self._prove(state)
            if (is_done := self._is_done(proof, latest)) or is_due:
                self.status, self.proof, self.unfinished = (
                    Status.OPTIMAL if is_done else Status.TIME_LIMIT,
                    proof,
                    state,
                )
        return self.status is not None

    def _may_be_done(self, latest: Mapping[str, float]) -> bool:
        cutoff, accuracy, _ = self._goal
        objective, bound = self._sign * latest["objective"], self._sign * latest["bound"]
        if max(bound, objective - (objective - bound) / _LEAD) >= cutoff:
            return True
        return accuracy >= _FINEST_ACCURACY and latest["gap"] <= _LEAD * accuracy and objective < cutoff

    def _is_done(self, proof: Proof, latest: Mapping[str, float]) -> bool:
        cutoff, accuracy, _ = self._goal
        is_accurate = proof.objective - proof.bound < accuracy * max(abs(proof.objective), 1.0)
        is_accurate &= accuracy >= _FINEST_ACCURACY and latest["primal"] <= _FEASIBLE
        return proof.bound >= cutoff or (is_accurate and proof.objective < cutoff)
