"""Relaxations by the dual simplex method, each from its parent's basis."""

from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from sspar.arrays import Ints
from sspar.methods.integer import tuning
from sspar.methods.integer.lagrangian import Lagrangian
from sspar.methods.integer.relaxation import Goal, Relaxed
from sspar.methods.simplex import method as simplex
from sspar.methods.simplex.phases import Phases
from sspar.methods.simplex.program import SimplexLp
from sspar.mip.domain import Box
from sspar.problem.certificates import proves_infeasible
from sspar.problem.check import relative_gap
from sspar.problem.loaded import LoadedProblem
from sspar.problem.transforms.fixing import BoundFirstStage
from sspar.problem.transforms.presolve.transform import Presolve
from sspar.problem.transforms.scale import Scale
from sspar.solving.control import Control, only_warnings
from sspar.solving.interface import State, Status


class _States(NamedTuple):
    first: Ints
    second: Ints


class _StalledError(Exception):
    """The pivots of one solve have run out."""


class SimplexRelaxations:
    """One program, whose factors and edge weights pass from a solve to the next unless that names another start."""

    is_cheap = True
    has_working_set = False

    def __init__(self, problem: LoadedProblem, control: Control) -> None:
        self._problem, self._control = problem, control
        self._timers = control.context.timers
        with self._timers.phase("setup.layout"):
            self._scale = Scale(problem.scaling())
            self._program = SimplexLp(self._scale.apply(problem), self._timers)
        self._lagrangian = Lagrangian(problem)
        self._in_hand: _States | None = None
        self._last_good: _States | None = None
        self.start_bytes = float(self._program.size / problem.comm.size)

    def for_problem(self, problem: LoadedProblem) -> "SimplexRelaxations":
        return SimplexRelaxations(problem, self._control)

    def reduction(self) -> Presolve:
        return Presolve(least_share=0.0)

    def progress(self) -> State | None:
        return None

    def solve(self, box: Box, goal: Goal, start: Any = None) -> Relaxed:
        start = start if isinstance(start, _States) else self._last_good
        relaxed = (start and self._from_basis(box, start)) or self._afresh(box)
        if relaxed.solution:
            self._last_good = relaxed.start or self._last_good
            x = relaxed.solution.first_values
            np.clip(x, *box.for_solver(self._problem.first), out=x)
        return relaxed

    def _from_basis(self, box: Box, start: _States) -> Relaxed | None:
        """None if the re-solve fails, or its point is suspect."""
        program, unit = self._program, self._scale.scaling.first.columns
        lower, upper = box.for_solver(self._problem.first)
        first = program.problem.first.with_values({"lower": lower / unit, "upper": upper / unit})
        program.problem = replace(program.problem, first=first)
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
        outside = np.maximum(box.recourse.lower - y, y - box.recourse.upper) > tuning.LEAK * (1 + np.abs(y))
        if program.comm.any(outside.any() or np.abs(program.lp.variables["value"]).max(initial=0.0) > tuning.FAR_POINT):
            return None
        self._in_hand = _States(program.first["state"].copy(), program.second["state"].copy())
        return relaxed._replace(start=self._in_hand)

    def _afresh(self, box: Box) -> Relaxed:
        """The whole simplex method, with its own start and its diagnosis, on the node's own problem."""
        node = BoundFirstStage(*box.for_solver(self._problem.first)).apply(self._problem)
        with only_warnings():
            outcome = self._control.solve_inner(simplex.solve, node)
        if outcome.status is not Status.OPTIMAL or outcome.solution is None:
            return Relaxed(outcome.status, inf if outcome.status is Status.INFEASIBLE else -inf)
        proof, basis = self._lagrangian.prove(outcome.solution, box), outcome.basis
        start = basis and _States(*basis.states())
        return Relaxed(Status.OPTIMAL, proof.bound, proof.objective, outcome.solution, proof.reduced, start)

    def _optimize(self, box: Box) -> Relaxed:
        program, lp = self._program, self._program.lp
        phases, best = Phases(program, self._pause), Relaxed(Status.NUMERICAL_ERROR)
        lp.iterations, lp.iteration_limit = 0, tuning.PIVOTS_PER_VARIABLE * program.size + 10_000
        for tolerance in tuning.SIMPLEX_TOLERANCES:
            program.allow(tolerance)
            is_first = tolerance == tuning.SIMPLEX_TOLERANCES[0]
            status = phases.solve("dual") if is_first else phases.finish()
            if status is not Status.OPTIMAL:
                is_proven = is_first and status is Status.INFEASIBLE and self._proves_infeasible(phases, box)
                return Relaxed(status, inf) if is_proven else best
            with self._timers.phase("scenarios.check"):
                solution = self._scale.unscale(program.solution())
                proof = self._lagrangian.prove(solution, box)
            if proof.bound > best.bound:
                best = Relaxed(status, proof.bound, proof.objective, solution, proof.reduced)
            gap = relative_gap(proof.objective, proof.bound)
            if proof.bound > proof.objective or gap <= self._control.options.tolerance:
                break
        return best

    def _proves_infeasible(self, phases: Phases, box: Box) -> bool:
        lower, upper = box.for_solver(self._problem.first)
        node = replace(self._problem, first=self._problem.first.with_values({"lower": lower, "upper": upper}))
        with self._timers.phase("scenarios.check"):
            return proves_infeasible(node, phases.farkas(self._scale))

    def _pause(self) -> None:
        lp = self._program.lp
        self._control.require()
        if lp.iterations >= lp.iteration_limit:
            raise _StalledError
        self._program.allow(lp.primal_tolerance)
