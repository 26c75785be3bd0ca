"""A method's word is never enough, nor that of HiGHS."""

from dataclasses import replace
from time import perf_counter

import numpy as np
import pytest

import sspar
from sspar import Scenario, Stage, build_problem
from sspar.methods import extensive
from sspar.methods.simplex import phases
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.problem.certificates import Farkas, Ray
from sspar.problem.solution import Solution
from sspar.solving.best_point import BestPoint
from sspar.solving.interface import Context, Monitor, Outcome, Status
from sspar.subsolvers import gathered
from sspar.subsolvers.highs import Highs
from tests.methods.test_extensive import newsvendor
from tests.random_problems import random_problem
from tests.support import loaded


def after_claim(monkeypatch, problem, claim):
    monkeypatch.setattr(extensive, "solve", lambda *_: claim)
    return sspar.solve(problem, "extensive")


def test_no_verdict_stands_without_its_certificate(monkeypatch):
    problem = newsvendor(4)
    point = sspar.solve(problem, "extensive").solution
    farkas = Farkas(point.first_duals, point.second_duals)
    ray = Ray(point, np.ones_like(point.first_values), np.zeros_like(point.second_values))
    for status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.OPTIMAL):
        for certificate in (None, farkas, ray):
            assert (
                after_claim(monkeypatch, problem, Outcome(status, 1, certificate=certificate)).status
                == "numerical_error"
            )


@pytest.mark.parametrize(
    ("bound", "status", "reported"),
    [(3.375, "optimal", 3.375), (3.0, "numerical_error", 3.0), (3.5, "numerical_error", None)],
)
def test_a_bound_above_the_point_is_void(monkeypatch, bound, status, reported):
    problem = newsvendor(4, integer=True)
    result = after_claim(
        monkeypatch, problem, Outcome(Status.OPTIMAL, 1, sspar.solve(problem, "extensive").solution, bound)
    )
    assert (result.status, result.bound) == (status, pytest.approx(reported))


@pytest.mark.parametrize("claim", [Status.UNBOUNDED, Status.INFEASIBLE, Status.OPTIMAL])
def test_what_simplex_says_at_a_wrong_basis_does_not_count(monkeypatch, claim):
    planted, solve, lies = random_problem(3, quadratic=False), phases.Phases.solve, [claim]
    monkeypatch.setattr(phases.Phases, "solve", lambda *given: lies.pop() if lies else solve(*given))
    result = sspar.solve(planted.problem, "simplex")
    assert not lies
    assert result.status == "numerical_error" or result.objective == pytest.approx(planted.objective)


def test_a_clean_up_that_runs_out_claims_no_optimum(monkeypatch):
    monkeypatch.setattr("sspar.methods.simplex.tuning.MOST_ROUNDS", 0)
    monkeypatch.setattr(phases.Phases, "_dual", lambda self: self._program.compute_values())
    assert sspar.solve(newsvendor(4), "simplex").status == "numerical_error"


def test_a_search_of_highs_that_stops_short_in_the_continuous_columns_is_refuted(monkeypatch):
    read, searches = gathered._read_answer, []

    def wasteful(highs, ending, program, scale):
        answer = read(highs, ending, program, scale)
        if program.integer.any() and not searches:
            searches.append(answer)
            answer.values[-1] += 1.0
            return answer._replace(bound=program.cost_of(answer.values))
        return answer

    monkeypatch.setattr(gathered, "_read_answer", wasteful)
    result = sspar.solve(newsvendor(4, integer=True), "extensive")
    assert (len(searches), result.status, result.objective, result.bound) == (1, "optimal", *[pytest.approx(3.375)] * 2)


def test_a_scenario_is_solved_again_when_highs_contradicts_its_own_point(monkeypatch):
    """HiGHS's presolve can return a point that costs more than the objective and the bound that it reports."""
    second = Stage([3.0, 5.0], [[2.0, 3.0]], technology=[[4.0]], upper=9.0, integer=True)
    problem = build_problem(Stage([9.0], upper=1.0, integer=True), second, lambda s: Scenario(row_lower=[4.5 + s]), 2)
    load, lies = Highs.load, []

    def with_a_false_objective(highs, program, scale=1.0):
        if program.integer.any() and program.columns == 2 and highs._highs.getOptionValue("presolve")[1] != "off":
            lies.append(program)
            program = program.replace(offset=-1.0)
        return load(highs, program, scale)

    monkeypatch.setattr(Highs, "load", with_a_false_objective)
    result = sspar.solve(problem, "lshaped", subproblems="highs", threads=1)
    assert lies
    assert (result.status, result.objective) == ("optimal", pytest.approx((8 + 9) / 2))


def test_a_point_that_a_feasible_one_refutes_is_not_kept():
    """Along y₀ = y₁ the cost falls by 10⁻¹² a unit, which only the far point shows to matter."""
    first = Stage([1.0, -1 - 2.0**-40, 1.0], [[-1.0, 1.0, 0.0]], row_upper=0.0, lower=[0, 0, 1], upper=[1e9, np.inf, 1])
    problem = build_problem(first, Stage([]), lambda s: Scenario(), 1)
    near = Solution(np.array([0.0, 0.0, 1.0]), np.array([-1.0]), np.zeros((1, 0)), np.zeros((1, 0)))
    far = replace(near, first_values=np.array([1e9, 1e9, 1.0]), first_duals=np.zeros(1))
    for order in ((near, far), (far, near)):
        with ThreadPool() as pool:
            context = Context(Communicator(), pool, Timers(), Monitor(), perf_counter())
            best = BestPoint(loaded(problem).in_own_units(), 1e-8, context)
            best.offer(order[0])
            assert best.is_acceptable == (order[0] is near)
            best.offer(order[1])
        assert (best.solution is far, best.is_acceptable) == (True, False)


def test_hipo_survives_a_program_whose_rows_are_all_free():
    """It crashed the process on this one."""
    from tests.differential.families import case

    drawn = case(5256)
    assert sspar.solve(drawn.draft.problem("free rows"), "extensive").objective == pytest.approx(drawn.objective)
