"""Relaxations by the dual simplex method, each from its parent's basis."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from sspar.arrays import Ints
from sspar.driver.options import SolverOptions
from sspar.methods.integer.lagrangian import Lagrangian
from sspar.methods.integer.relaxation import INNER_LOGGERS, Clock, Goal, Relaxed
from sspar.methods.integer.restriction import restricted
from sspar.methods.nested import only_warnings
from sspar.methods.simplex import method as simplex
from sspar.methods.simplex.phases import PAUSE_SECONDS, Phases
from sspar.methods.simplex.program import Program, now
from sspar.mip.domain import Box
from sspar.problem.certificates import proves_infeasible
from sspar.problem.check import relative_gap
from sspar.problem.scaling import equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import Stopped
from sspar.solving.interface import Context, Monitor, State, Status

# The tolerances of the scaled problem. The next is tried while the proven bound falls short of the objective.
_TOLERANCES = (1e-8, 1e-10, 1e-11)
# A re-solve that takes this many pivots for each variable has stalled.
_PIVOTS_PER_VARIABLE = 20
# A point is suspect if it leaves the bounds that the rows imply by this share, as a big M lets it, or if a scaled
# value is so large that it could hide a violation.
_LEAK, _FAR_POINT = 1e-5, 1e6


class _States(NamedTuple):
    first: Ints
    second: Ints


class _StalledError(Exception):
    """The pivots of one solve have run out."""


class SimplexRelaxations:
    """One program, whose factors and edge weights pass from a solve to the next unless that names another start."""

    is_cheap = True

    def __init__(
        self, problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context, clock: Clock
    ) -> None:
        self._problem, self._scenarios, self._options, self._context = problem, scenarios, options, context
        count, comm = problem.scenarios.count, context.comm
        with context.timers.phase("setup.layout"):
            self._scaling = equilibrate(problem.first, scenarios, count, comm)
            self._program = Program(*self._scaling.apply(problem.first, scenarios), count, comm, context.timers)
        self._clock, self._lagrangian = clock, Lagrangian(problem, scenarios, self._scaling, comm)
        self._in_hand: _States | None = None
        self._last_good: _States | None = None
        self.start_bytes = float(self._program.size / comm.size)

    def progress(self) -> State | None:
        return None

    def solve(self, box: Box, goal: Goal, start: Any = None) -> Relaxed:
        start = start if isinstance(start, _States) else self._last_good
        relaxed = (start and self._from_basis(box, start)) or self._afresh(box)
        if relaxed.solution:
            x, self._last_good = relaxed.solution.first_values, relaxed.start or self._last_good
            np.clip(x, *box.for_solver(self._problem.first), out=x)
        return relaxed

    def _from_basis(self, box: Box, start: _States) -> Relaxed | None:
        """None if the re-solve fails, or its point is suspect."""
        program, unit = self._program, self._scaling.first.columns
        lower, upper = box.for_solver(self._problem.first)
        program.stage = program.stage.with_values({"lower": lower / unit, "upper": upper / unit})
        program.load_bounds()
        if start is not self._in_hand:
            program.set_basis(*start)
        self._in_hand = None
        try:
            relaxed = self._optimize(box)
        except _StalledError:
            return None
        if relaxed.solution is None:
            return relaxed if relaxed.status is Status.INFEASIBLE else None
        y = relaxed.solution.second_values
        outside = np.maximum(box.recourse.lower - y, y - box.recourse.upper) > _LEAK * (1 + np.abs(y))
        if program.largest(outside.any() or np.abs(program.lp.variables["value"]).max(initial=0.0) > _FAR_POINT):
            return None
        self._in_hand = _States(program.first["state"].copy(), program.second["state"].copy())
        return relaxed._replace(start=self._in_hand)

    def _afresh(self, box: Box) -> Relaxed:
        """The whole simplex method, with its own start and its diagnosis, on the node's own problem."""
        listener = _Listener(self._clock)
        context = replace(self._context, monitor=listener)
        with only_warnings(*INNER_LOGGERS):
            outcome = simplex.solve(*restricted(self._problem, self._scenarios, box), self._options, context)
        if listener.status:
            raise Stopped(listener.status)
        if outcome.status is not Status.OPTIMAL or outcome.solution is None:
            return Relaxed(outcome.status, inf if outcome.status is Status.INFEASIBLE else -inf)
        proof, basis = self._lagrangian.prove(outcome.solution, box), outcome.basis
        start = basis and _States(
            np.append(basis.first_columns, basis.first_rows), np.hstack([basis.second_columns, basis.second_rows])
        )
        return Relaxed(Status.OPTIMAL, proof.bound, proof.objective, outcome.solution, proof.reduced, start)

    def _optimize(self, box: Box) -> Relaxed:
        program, lp = self._program, self._program.lp
        phases, best = Phases(program, self._pause), Relaxed(Status.NUMERICAL_ERROR)
        lp.iterations, lp.iteration_limit = 0, _PIVOTS_PER_VARIABLE * program.size + 10_000
        lp.deadline = now() + PAUSE_SECONDS
        for tolerance in _TOLERANCES:
            lp.primal_tolerance = lp.dual_tolerance = tolerance
            status = phases.solve("dual") if tolerance == _TOLERANCES[0] else phases.finish()
            if status is not Status.OPTIMAL:
                is_first = tolerance == _TOLERANCES[0]
                is_proven = is_first and status is Status.INFEASIBLE and self._proves_infeasible(phases, box)
                return Relaxed(status, inf) if is_proven else best
            with self._context.timers.phase("scenarios.check"):
                solution = self._scaling.unscale(program.solution())
                proof = self._lagrangian.prove(solution, box)
            if proof.bound > best.bound:
                best = Relaxed(status, proof.bound, proof.objective, solution, proof.reduced)
            if proof.bound > proof.objective or relative_gap(proof.objective, proof.bound) <= self._options.tolerance:
                break
        return best

    def _proves_infeasible(self, phases: Phases, box: Box) -> bool:
        lower, upper = box.for_solver(self._problem.first)
        node = replace(self._problem, first=self._problem.first.with_values({"lower": lower, "upper": upper}))
        with self._context.timers.phase("scenarios.check"):
            farkas = phases.farkas(self._scaling)
            return proves_infeasible(node, self._scenarios, farkas, self._scaling, self._context.comm)

    def _pause(self) -> None:
        lp = self._program.lp
        self._clock.require_time()
        if lp.iterations >= lp.iteration_limit:
            raise _StalledError
        lp.deadline = now() + PAUSE_SECONDS


class _Listener(Monitor):
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.status: Status | None = None

    def poll(self, snapshot: Callable[[], State], stopping: bool) -> bool:
        self.status = self.status or self._clock.check()
        return self.status is not None

    def signalled(self) -> bool:
        return self._clock.limits.is_due()
