"""Find the certificate of an infeasible or unbounded problem, in the optima of programs that always have one.

A method solves those programs with its own algorithm, in the units of the equilibrated problem.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sspar.arrays import Bools
from sspar.problem.certificates import Certificate, Farkas, Ray, proves_descent, proves_infeasible, without_noise
from sspar.problem.check import assess, may_hide_violation, scenario_weights, strict_residuals
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.transforms.auxiliary import Elastic, SteepestRay
from sspar.problem.transforms.chain import Chain
from sspar.problem.transforms.correction import Correction
from sspar.problem.transforms.fixing import FixDecision
from sspar.problem.transforms.outliers import DropFarBounds
from sspar.problem.transforms.relaxing import ChooseScenarios, Relax
from sspar.problem.transforms.scale import Scale
from sspar.solving.interface import Failure, Outcome, Status
from sspar.solving.verdict import is_ray_point

log = logging.getLogger(__name__)

AUXILIARY_TOLERANCE = 1e-9
"""The accuracy to which a method should solve the programs."""
# An optimum of one of them that is nearer to zero is zero.
_ZERO = 1e-12
# A smaller primal residual hides no contradiction, and a smaller dual one no ray.
_RESIDUAL = 1e-7
# How often a solution that proves nothing is corrected.
_CORRECTIONS = 2

AuxiliarySolver = Callable[[LoadedProblem], Solution | None]
"""Collective: the best solution that a method finds for a scaled program, if any. May raise Stopped."""


class Diagnosis:
    """Every method is collective. Integrality is ignored, and certificates are for the problem as given."""

    def __init__(self, problem: LoadedProblem, solver: AuxiliarySolver) -> None:
        self._problem, self._solver = problem, solver

    def certificate(self, point: Solution | None = None) -> Certificate | None:
        """A proof that there is no optimum, if one is found. `point` may be a feasible one."""
        log.info("No optimum yet: testing whether the problem is infeasible or unbounded")
        found = self._ray_point(point)
        return self.ray_from(found) if isinstance(found, Solution) else found

    def reviewed(self, claim: Outcome) -> Outcome:
        """A claim whose point passes the check, unless that hides a contradiction or a rare scenario's ray.

        A search's claim of UNBOUNDED, whose point is any feasible one, gets its ray here.
        """
        point = claim.solution
        if claim.status not in (Status.OPTIMAL, Status.UNBOUNDED) or point is None:
            return claim
        if may_hide_violation(self._problem, point) and not isinstance(found := self.feasibility(), Solution):
            return _refuted(claim, found)
        is_optimal = claim.status is Status.OPTIMAL
        ray = self._rare_ray(point, self._may_hide_ray(point)) if is_optimal else self.ray_from(point)
        if ray is None:
            return claim
        start = point if self._problem.integers else self._ray_point(point)
        if isinstance(start, Solution):
            return Outcome(Status.UNBOUNDED, claim.iterations, certificate=replace(ray, point=start))
        return _refuted(claim, start)

    def feasibility(self) -> Farkas | Solution | None:
        """A proof of either. Far bounds are left out at first: they seldom matter, and spoil the proof."""
        problem, scaled = self._problem, self._scaled()
        near = scaled.then(DropFarBounds())
        for chain in [scaled] if near.problem is scaled.problem else [near, scaled]:
            point = None
            for found, violation in self._solutions(chain.then(Elastic())):
                for farkas in self._with_and_without_noise(Farkas(found.first_duals, found.second_duals)):
                    if proves_infeasible(problem, farkas):
                        return farkas
                if max(assess(problem.relaxed(), found).primal, violation) <= _RESIDUAL:
                    point = found
            if point:
                return point
        return None

    def ray_from(self, point: Solution) -> Ray | None:
        """A direction that no bound limits, along which the cost falls for ever."""
        return self._ray(point, self._scaled()) or self._rare_ray(point, self._rare())

    def _ray_point(self, point: Solution | None) -> Farkas | Solution | None:
        """`point` if a ray may start there, and otherwise what `feasibility` finds."""
        return point if point is not None and is_ray_point(self._problem.relaxed(), point) else self.feasibility()

    def _may_hide_ray(self, solution: Solution) -> Bools:
        """A rare enough scenario has its ray within any tolerance. As a rule, its duals show that it has none."""
        local, scaling = self._problem.local, self._problem.scaling()
        rare = self._rare()
        if not rare.any() or (local.probabilities[~rare].any() and not _rays_vary(local)):
            return np.zeros_like(rare)
        point = solution.first_values, solution.second_values, solution.second_duals
        return rare & (strict_residuals(local, *point, scaling.second, scaling.cost)[1] > _RESIDUAL)

    def _rare(self) -> Bools:
        probabilities = self._problem.local.probabilities
        return (probabilities > 0) & (probabilities < scenario_weights(probabilities, self._problem.count))

    def _rare_ray(self, point: Solution, chosen: Bools) -> Ray | None:
        """A ray that one of the `chosen` scenarios has by itself. They all weigh the same here."""
        if not self._problem.comm.any(chosen.any()):
            return None
        alone = self._scaled().then(ChooseScenarios(chosen), FixDecision(np.zeros(self._problem.first.columns)))
        log.info("Testing whether one of %s rare scenarios is unbounded", f"{alone.problem.count:,}")
        return self._ray(point, alone)

    def _ray(self, point: Solution, chain: Chain) -> Ray | None:
        for direction, _ in self._solutions(chain.then(SteepestRay())):
            for ray in self._with_and_without_noise(Ray(point, direction.first_values, direction.second_values)):
                if proves_descent(self._problem, ray):
                    return ray
        return None

    def _with_and_without_noise(self, certificate: Certificate) -> Iterator:
        yield certificate
        yield without_noise(self._problem, certificate)

    def _solutions(self, chain: Chain) -> Iterator[tuple[Solution, float]]:
        """Ever more accurate solutions of the chain's program, led back, for as long as its optimum may not be zero.

        Each comes with its objective, in which a scenario has the weight one.
        """
        program = chain.problem.in_own_units()
        solution = self._solver(program)
        for corrections in range(_CORRECTIONS + 1):
            if solution is None:
                return
            objective = program.count * assess(program, solution).objective
            yield chain.solution_back(solution), objective
            if corrections == _CORRECTIONS or abs(objective) <= _ZERO:
                return
            solution = corrected(program, solution, self._solver)

    def _scaled(self) -> Chain:
        return Chain(self._problem, Relax(), Scale(self._problem.scaling()))


def corrected(problem: LoadedProblem, solution: Solution, solver: AuxiliarySolver) -> Solution | None:
    """Collective: a solution of a scaled problem after one round of iterative refinement."""
    chain = Chain(problem, Correction(problem, solution))
    step = solver(chain.problem)
    return step and chain.solution_back(step)


def _refuted(claim: Outcome, farkas: Farkas | None) -> Outcome:
    """What becomes of a claim when no point turns out to be feasible beyond doubt."""
    if farkas:
        return Outcome(Status.INFEASIBLE, claim.iterations, certificate=farkas)
    return replace(claim, status=Status.NUMERICAL_ERROR, failure=Failure.INACCURATE)


def _rays_vary(scenarios: ScenarioSet) -> bool:
    """Otherwise all these scenarios have the same rays of their own, and a likely one would show them."""
    for field, (_, values) in scenarios.changes.items():
        if field in ("cost", "matrix", "quadratic") or (np.isinf(values) != np.isinf(values[:1])).any():
            return True
    return False
