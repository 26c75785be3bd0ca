"""Tell whether a problem is infeasible or unbounded, from the optima of programs that always have one.

A method solves those programs with its own algorithm. The verdict rests on the independent check of its solutions.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sspar.arrays import Bools, Floats
from sspar.methods.interface import Outcome, Status
from sspar.parallel.communicator import Communicator
from sspar.problem.auxiliary import least_violation, steepest_ray
from sspar.problem.check import CHECK_MARGIN, Assessment, assess, scenario_weights, strict_residuals
from sspar.problem.outliers import Program, penalty_level, settle_penalties, with_costs_capped, without_far_bounds
from sspar.problem.programs import Held
from sspar.problem.scaling import Scaling, equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem

log = logging.getLogger(__name__)

TOLERANCE = 1e-9
"""The accuracy to which a method should solve the programs, which are scaled."""
# Their optimum counts as nonzero beyond this, if it is also this many times what its residuals could account for.
_CLEAR, _SAFETY = 1e-7, 10.0
# The residuals that a point, a ray or the multipliers of a proof may have.
_RESIDUAL = 1e-7
# A point with an entry this large may hide a violation behind its size, and is suspect if that could be the second.
_FAR_POINT, _HIDDEN = 1e2, 1e-5

Solver = Callable[[TwoStageProblem, ScenarioSet], Solution | None]
"""Collective: the best solution that a method finds for a scaled program, if any. May raise Stopped."""


class Stopped(Exception):
    """A limit or a signal ends the solve."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Diagnosis:
    """Every method is collective. Integrality is ignored."""

    def __init__(
        self, problem: TwoStageProblem, scenarios: ScenarioSet, scaling: Scaling, comm: Communicator, solver: Solver
    ) -> None:
        self._problem, self._scenarios, self._scaling = problem, scenarios, scaling
        self._comm, self._solver, self._count = comm, solver, problem.scenarios.count

    def verdict(self) -> Status | None:
        """INFEASIBLE or UNBOUNDED if that is proved, and otherwise None."""
        log.info("No optimum yet: testing whether the problem is infeasible or unbounded")
        is_feasible = self._is_feasible()
        if is_feasible is None:
            return None
        return Status.INFEASIBLE if not is_feasible else Status.UNBOUNDED if self.has_ray() else None

    def has_ray(self) -> bool:
        """Whether the cost falls for ever along some direction that no bound limits."""
        return self._descends(*self._scaled(), self._count) or self._has_rare_ray(self._rare())

    def confirmed(self, claim: Outcome) -> Outcome:
        """`claim`, unless its point hides that the problem is infeasible, or that a rare scenario is unbounded."""
        if claim.status not in (Status.OPTIMAL, Status.UNBOUNDED) or claim.solution is None:
            return claim
        try:
            if self._may_hide_violation(claim.solution) and self._is_feasible() is False:
                return Outcome(Status.INFEASIBLE, claim.iterations, basis=claim.basis)
            if claim.status is Status.UNBOUNDED or self._has_rare_ray(self._may_hide_ray(claim.solution)):
                return Outcome(Status.UNBOUNDED, claim.iterations, basis=claim.basis)
        except Stopped as stopped:
            return replace(claim, status=stopped.status)
        return claim

    def optimum_without_outliers(self, tolerance: float) -> Outcome | None:
        """Solve without far bounds and with milder penalties, and check the result on the true problem."""
        first, scenarios = scaled = self._scaled()
        program, level = without_far_bounds(*scaled, self._comm), penalty_level(*scaled, self._comm)
        if level is not None:
            program = with_costs_capped(*(program or scaled), level)
        if program is None:
            return None
        log.info("Solving once more, with the bounds and costs tamed that dwarf the others")
        scaling = equilibrate(*program, self._count, self._comm)
        solution = self._solver(*_held(*scaling.apply(*program), self._count))
        if solution is None:
            return None
        scaling.unscale(solution)
        if level is not None:
            settle_penalties(ScenarioSet.of(first), solution.first_values[None], level)
            settle_penalties(scenarios, solution.second_values, level)
        self._scaling.unscale(solution)
        found = assess(self._problem, self._scenarios, solution, self._comm, scaling=self._scaling)
        is_optimal = found.error <= CHECK_MARGIN * tolerance
        return Outcome(Status.OPTIMAL, 0, solution, assessment=found) if is_optimal else None

    def _is_feasible(self) -> bool | None:
        """None if neither is proved. Far bounds are left out at first: they seldom matter, and spoil the proof."""
        first, scenarios = scaled = self._scaled()
        for program in filter(None, (without_far_bounds(*scaled, self._comm), scaled)):
            solution, found = self._solve(*least_violation(*program, self._count), self._count)
            if solution is None or found is None:
                continue
            # One scenario's violation is enough, though it has only its share of the objective.
            if found.dual <= _RESIDUAL and found.bound > max(_CLEAR / self._count, _SAFETY * found.doubt):
                return False
            x, y = solution.first_values[: first.columns], solution.second_values[:, : scenarios.core.columns]
            point = replace(solution, first_values=x, second_values=y)
            if self._assess(first, scenarios, self._count, point).primal <= _RESIDUAL:
                return True
        return None

    def _may_hide_violation(self, solution: Solution) -> bool:
        """The check holds a row to the size of its terms, and along a flat ray those can grow at will."""
        scaling, x, y = self._scaling, solution.first_values, solution.second_values
        extremes = np.maximum(y.max(axis=0, initial=0.0), -y.min(axis=0, initial=0.0))
        worst = 0.0
        if np.append(np.abs(x) / scaling.first.columns, extremes / scaling.second.columns).max(initial=0) > _FAR_POINT:
            first = ScenarioSet.of(self._problem.first)
            own = strict_residuals(first, x[:0], x[None], solution.first_duals[None], scaling.first, scaling.cost)
            worst = np.append(own[0], self._strict_residuals(solution)[0]).max()
        return any(self._comm.allgather(worst > _HIDDEN))

    def _may_hide_ray(self, solution: Solution) -> Bools:
        """A rare enough scenario has its ray within any tolerance. As a rule, its duals show that it has none."""
        rare = self._rare()
        if not rare.any() or (self._scenarios.probabilities[~rare].any() and not _rays_vary(self._scenarios)):
            return np.zeros_like(rare)
        return rare & (self._strict_residuals(solution)[1] > _RESIDUAL)

    def _strict_residuals(self, solution: Solution) -> Floats:
        point = solution.first_values, solution.second_values, solution.second_duals
        return strict_residuals(self._scenarios, *point, self._scaling.second, self._scaling.cost)

    def _rare(self) -> Bools:
        probabilities = self._scenarios.probabilities
        return (probabilities > 0) & (probabilities < scenario_weights(probabilities, self._count))

    def _has_rare_ray(self, chosen: Bools) -> bool:
        """Whether one of the `chosen` scenarios has a ray of its own. They all weigh the same here."""
        counts = self._comm.allgather(int(chosen.sum()))
        if not (count := sum(counts)):
            return False
        log.info("Testing whether one of %s rare scenarios is unbounded", f"{count:,}")
        (first, scenarios), start = self._scaled(), sum(counts[: self._comm.rank])
        changes = {field: given._replace(values=given.values[chosen]) for field, given in scenarios.changes.items()}
        own = counts[self._comm.rank]
        rare = ScenarioSet(range(start, start + own), np.full(own, 1 / count), scenarios.core, changes)
        return self._descends(Stage(np.zeros(first.columns), upper=0.0), rare, count)

    def _descends(self, first: Stage, scenarios: ScenarioSet, count: int) -> bool:
        _, found = self._solve(*steepest_ray(first, scenarios), count)
        if found is None or found.primal > _RESIDUAL:
            return False
        return max(found.objective, found.bound) < -max(_CLEAR / count, _SAFETY * found.doubt)

    def _scaled(self) -> Program:
        return self._scaling.apply(self._problem.first, self._scenarios)

    def _solve(self, first: Stage, scenarios: ScenarioSet, count: int) -> tuple[Solution | None, Assessment | None]:
        solution = self._solver(*_held(first, scenarios, count))
        return solution, self._assess(first, scenarios, count, solution) if solution else None

    def _assess(self, first: Stage, scenarios: ScenarioSet, count: int, solution: Solution) -> Assessment:
        unit = Scaling.identity(first, scenarios.core)
        return assess(*_held(first, scenarios, count), solution, self._comm, scaling=unit)


def _held(first: Stage, own: ScenarioSet, count: int) -> tuple[TwoStageProblem, ScenarioSet]:
    """A continuous problem, and this rank's scenarios of it."""
    return TwoStageProblem(first, own.core, Held(own, count)).relaxed(), own


def _rays_vary(scenarios: ScenarioSet) -> bool:
    """Otherwise all these scenarios have the same rays of their own, and a likely one would show them."""
    for field, (_, values) in scenarios.changes.items():
        if field in ("cost", "matrix", "quadratic") or (np.isinf(values) != np.isinf(values[:1])).any():
            return True
    return False
