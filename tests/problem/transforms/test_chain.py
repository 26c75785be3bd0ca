"""What comes back through a chain must pass the check, which knows no transform."""

import numpy as np
import pytest

import sspar
from sspar.problem.certificates import Farkas, Ray, proves_descent, proves_infeasible
from sspar.problem.check import assess
from sspar.problem.transforms.auxiliary import Elastic, SteepestRay
from sspar.problem.transforms.chain import Chain
from sspar.problem.transforms.correction import Correction
from sspar.problem.transforms.fixing import BoundFirstStage, FixDecision, FixIntegers
from sspar.problem.transforms.relaxing import ChooseScenarios, DropCosts, Relax
from sspar.problem.transforms.scale import Scale
from tests.methods.test_extensive import newsvendor
from tests.random_problems import random_problem
from tests.support import loaded


def through(chain, method="extensive"):
    result = sspar.solve(chain.problem, method, threads=1)
    assert result.status == "optimal"
    return chain.solution_back(result.solution), chain.basis_back(result.basis)


@pytest.mark.parametrize("seed", range(8))
def test_values_duals_and_a_basis_come_back_from_other_units(seed):
    planted = random_problem(seed, quadratic=False, scaling=2)
    problem = loaded(planted.problem)
    scaled = Chain(problem, Relax(), Scale(problem.scaling()))
    solution, basis = through(scaled.then(Scale(scaled.problem.scaling())), "simplex")
    found = assess(problem, solution)
    assert found.is_optimal(1e-8)
    assert problem.sign * found.objective == pytest.approx(planted.objective)
    assert sspar.solve(planted.problem, "simplex", warm_start=basis).iterations <= 2


@pytest.mark.parametrize("seed", range(8))
def test_fixing_the_optimal_decision_keeps_the_optimum(seed):
    planted = random_problem(seed, quadratic=False)
    problem = loaded(planted.problem)
    x = sspar.solve(planted.problem, "extensive").solution.first_values
    some = np.arange(len(x)) % 2 == 0
    bounds = BoundFirstStage(np.where(some, x, problem.first.lower), np.where(some, x, problem.first.upper))
    for transform in (bounds, FixDecision(x)):
        found = assess(problem, through(Chain(problem, transform))[0])
        assert (problem.sign * found.objective, found.primal) == pytest.approx((planted.objective, 0), abs=1e-6)


def test_integers_are_relaxed_and_fixed():
    problem = loaded(newsvendor(4, integer=True))
    point = through(Chain(problem, Relax()))[0]
    assert point.first_values == pytest.approx([2.5])
    point.first_values[:] = 1.2
    assert through(Chain(problem, FixIntegers(point)))[0].second_values.ravel() == pytest.approx([0, 0.5, 1.5, 2.5])


def test_scenarios_that_were_left_out_come_back_as_zeros_and_with_no_basis():
    chosen = ChooseScenarios(np.array([False, True, False, True]))
    solution, basis = through(Chain(loaded(newsvendor(4)), chosen, FixDecision(np.ones(1))), "simplex")
    assert solution.second_values.ravel() == pytest.approx([0, 0.5, 0, 2.5])
    assert solution.second_duals.ravel() == pytest.approx([0, 1.5, 0, 1.5])
    assert basis is None


def test_a_correction_leads_from_a_rough_point_to_the_optimum():
    problem = loaded(newsvendor(4))
    rough = sspar.solve(newsvendor(4), "extensive").solution
    rough.first_values[:] += 1e-4
    assert not assess(problem, rough).is_optimal(1e-10)
    assert assess(problem, through(Chain(problem, Correction(problem, rough)))[0]).is_optimal(1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_the_auxiliary_programs_give_certificates(seed):
    infeasible, unbounded = (loaded(random_problem(seed, status=kind).problem) for kind in ("infeasible", "unbounded"))
    least = through(Chain(infeasible, Scale(infeasible.scaling()), Elastic()))[0]
    assert infeasible.has_crossed_bounds() or proves_infeasible(
        infeasible, Farkas(least.first_duals, least.second_duals)
    )
    point = through(Chain(unbounded, DropCosts()))[0]
    direction = through(Chain(unbounded, Scale(unbounded.scaling()), SteepestRay()))[0]
    assert assess(unbounded, point).primal < 1e-8
    assert proves_descent(unbounded, Ray(point, direction.first_values, direction.second_values))
