"""Find the certificate of an infeasible or unbounded problem, in the optima of programs that always have one.

A method solves those programs with its own algorithm, in the units of the equilibrated problem.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sspar.arrays import Bools
from sspar.parallel.communicator import Communicator
from sspar.problem.certificates import Certificate, Farkas, Ray, proves_descent, proves_infeasible, without_noise
from sspar.problem.check import assess, may_hide_violation, scenario_weights, strict_residuals
from sspar.problem.programs import chosen_scenarios, held
from sspar.problem.scaling import Scaling
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage
from sspar.problem.transforms.correction import Correction
from sspar.problem.transforms.outliers import Program, without_far_bounds
from sspar.problem.transforms.rays import least_violation, steepest_ray
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Outcome, Status
from sspar.solving.verdict import is_ray_point

log = logging.getLogger(__name__)

TOLERANCE = 1e-9
"""The accuracy to which a method should solve the programs."""
# An optimum of one of them that is nearer to zero is zero, and a dual residual that is smaller hides no ray.
_ZERO, _RESIDUAL = 1e-12, 1e-7
# How often a solution that proves nothing is corrected.
_CORRECTIONS = 2

Solver = Callable[[TwoStageProblem, ScenarioSet], Solution | None]
"""Collective: the best solution that a method finds for a scaled program, if any. May raise Stopped."""


class Diagnosis:
    """Every method is collective. Integrality is ignored, and certificates are for the problem as given."""

    def __init__(
        self, problem: TwoStageProblem, scenarios: ScenarioSet, scaling: Scaling, comm: Communicator, solver: Solver
    ) -> None:
        self._problem, self._scenarios, self._scaling = problem, scenarios, scaling
        self._comm, self._solver, self._count = comm, solver, problem.scenarios.count

    def certificate(self, point: Solution | None = None) -> Certificate | None:
        """A proof that there is no optimum, if one is found. `point` may be a feasible one."""
        log.info("No optimum yet: testing whether the problem is infeasible or unbounded")
        found = self._sound(point)
        return self.ray_from(found) if isinstance(found, Solution) else found

    def reviewed(self, claim: Outcome) -> Outcome:
        """A claim whose point passes the check, unless that hides a contradiction or a rare scenario's ray.

        A search's claim of UNBOUNDED, whose point is any feasible one, gets its ray here.
        """
        point = claim.solution
        if claim.status not in (Status.OPTIMAL, Status.UNBOUNDED) or point is None:
            return claim
        failed = replace(claim, status=Status.NUMERICAL_ERROR)
        if self._may_hide_violation(point) and not isinstance(found := self.feasibility(), Solution):
            return Outcome(Status.INFEASIBLE, claim.iterations, certificate=found) if found else failed
        is_optimal = claim.status is Status.OPTIMAL
        ray = self._rare_ray(point, self._may_hide_ray(point)) if is_optimal else self.ray_from(point)
        if ray is None:
            return claim
        start = point if self._problem.integers else self._sound(point)
        if isinstance(start, Solution):
            return Outcome(Status.UNBOUNDED, claim.iterations, certificate=replace(ray, point=start))
        return Outcome(Status.INFEASIBLE, claim.iterations, certificate=start) if start else failed

    def feasibility(self) -> Farkas | Solution | None:
        """A proof of either. Far bounds are left out at first: they seldom matter, and spoil the proof."""
        problem, scenarios, scaling, comm = self._problem, self._scenarios, self._scaling, self._comm
        scaled, point = self._scaled(), None
        for program in filter(None, (without_far_bounds(*scaled, comm), scaled)):
            for solution, violation in self._solutions(*least_violation(*program, self._count), self._count):
                x = solution.first_values[: problem.first.columns]
                y = solution.second_values[:, : problem.second.columns]
                found = scaling.unscaled(replace(solution, first_values=x, second_values=y))
                for farkas in self._with_and_without_noise(Farkas(found.first_duals, found.second_duals)):
                    if proves_infeasible(problem, scenarios, farkas, scaling, comm):
                        return farkas
                primal = assess(problem.relaxed(), scenarios, found, comm, scaling=scaling).primal
                if max(primal, violation) <= _RESIDUAL:
                    point = found
            if point:
                return point
        return None

    def ray_from(self, point: Solution) -> Ray | None:
        """A direction that no bound limits, along which the cost falls for ever."""
        everywhere = np.ones(len(self._scenarios), bool)
        return self._ray(point, *self._scaled(), self._count, everywhere) or self._rare_ray(point, self._rare())

    def _sound(self, point: Solution | None) -> Farkas | Solution | None:
        """`point` if a ray may start there, and otherwise what `feasibility` finds."""
        if point is not None and is_ray_point(
            self._problem.relaxed(), self._scenarios, point, self._scaling, self._comm
        ):
            return point
        return self.feasibility()

    def _may_hide_violation(self, point: Solution) -> bool:
        return may_hide_violation(self._problem, self._scenarios, point, self._scaling, self._comm)

    def _may_hide_ray(self, solution: Solution) -> Bools:
        """A rare enough scenario has its ray within any tolerance. As a rule, its duals show that it has none."""
        rare = self._rare()
        if not rare.any() or (self._scenarios.probabilities[~rare].any() and not _rays_vary(self._scenarios)):
            return np.zeros_like(rare)
        point = solution.first_values, solution.second_values, solution.second_duals
        return rare & (
            strict_residuals(self._scenarios, *point, self._scaling.second, self._scaling.cost)[1] > _RESIDUAL
        )

    def _rare(self) -> Bools:
        probabilities = self._scenarios.probabilities
        return (probabilities > 0) & (probabilities < scenario_weights(probabilities, self._count))

    def _rare_ray(self, point: Solution, chosen: Bools) -> Ray | None:
        """A ray that one of the `chosen` scenarios has by itself. They all weigh the same here."""
        if not any(self._comm.allgather(bool(chosen.any()))):
            return None
        first, scenarios = self._scaled()
        rare, count = chosen_scenarios(scenarios, chosen, self._comm)
        log.info("Testing whether one of %s rare scenarios is unbounded", f"{count:,}")
        return self._ray(point, Stage(np.zeros(first.columns), upper=0.0), rare, count, chosen)

    def _ray(self, point: Solution, first: Stage, scenarios: ScenarioSet, count: int, chosen: Bools) -> Ray | None:
        """`scenarios` are the `chosen` ones, scaled."""
        scaling, (cone, later_cones) = self._scaling, steepest_ray(first, scenarios)
        for solution, _ in self._solutions(cone, later_cones, count):
            dx = solution.first_values.clip(cone.lower, cone.upper)
            steps = np.zeros((len(chosen), scenarios.core.columns))
            steps[chosen] = solution.second_values * scaling.second.columns
            for ray in self._with_and_without_noise(Ray(point, dx * scaling.first.columns, steps)):
                if proves_descent(self._problem, self._scenarios, ray, scaling, self._comm):
                    return ray
        return None

    def _with_and_without_noise(self, certificate: Certificate) -> Iterator:
        yield certificate
        yield without_noise(certificate, self._scaling, self._comm)

    def _solutions(self, first: Stage, scenarios: ScenarioSet, count: int) -> Iterator[tuple[Solution, float]]:
        """Ever more accurate solutions of a program, for as long as its optimum may be other than zero.

        Each comes with its objective, in which a scenario has the weight one.
        """
        program, unit = held(first, scenarios, count), Scaling.identity(first, scenarios.core)
        solution = self._solver(program, scenarios)
        for corrections in range(_CORRECTIONS + 1):
            if solution is None:
                return
            objective = count * assess(program, scenarios, solution, self._comm, scaling=unit).objective
            yield solution, objective
            if corrections == _CORRECTIONS or abs(objective) <= _ZERO:
                return
            correction = Correction(first, scenarios, count, solution, self._comm)
            step = self._solver(*correction.program())
            solution = step and correction.applied(step)

    def _scaled(self) -> Program:
        return self._scaling.apply(self._problem.first, self._scenarios)


def _rays_vary(scenarios: ScenarioSet) -> bool:
    """Otherwise all these scenarios have the same rays of their own, and a likely one would show them."""
    for field, (_, values) in scenarios.changes.items():
        if field in ("cost", "matrix", "quadratic") or (np.isinf(values) != np.isinf(values[:1])).any():
            return True
    return False
