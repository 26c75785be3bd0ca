"""Bounds, cuts, proofs and rounding, each against linear programs that SciPy solves."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import sspar
from sspar.methods.integer.lagrangian import Lagrangian
from sspar.mip.cuts import mixing_cuts, with_cuts
from sspar.mip.domain import Domain, envelope
from sspar.mip.rounding import Rounding
from sspar.parallel.communicator import Communicator
from sspar.problem.scenarios import Held
from sspar.problem.solution import Solution
from tests.methods.integer.cases import by_highs, facilities, random_integer
from tests.methods.integer.conformance import require_schedule
from tests.support import loaded


def probed(problem):
    scenarios = problem.scenarios.load(range(problem.scenarios.count))
    recourse = envelope(scenarios, Communicator())
    domain = Domain(problem.first, recourse)
    return scenarios, domain, mixing_cuts(domain.probe(), domain, recourse)


def strengthened(problem):
    scenarios, _, cuts = probed(problem)
    longer = with_cuts(scenarios, cuts)
    return replace(problem, second=longer.core, scenarios=Held(longer, len(longer)))


def certain(first, second):
    return sspar.build_problem(first, second, lambda s: sspar.Scenario(), 1)


def test_probing_fixes_a_binary_that_no_single_row_decides():
    """Opening the first site needs both others, which exclude each other."""
    first = sspar.Stage(np.ones(3), [[1, -1, 0], [1, 0, -1], [0, 1, 1]], row_upper=[0, 0, 1], upper=1, integer=True)
    _, domain, _ = probed(certain(first, sspar.Stage([1.0], [[1.0]], technology=np.zeros((1, 3)))))
    assert domain.box.first.upper.tolist() == [0, 1, 1]


def test_the_recourse_bounds_a_general_integer():
    second = sspar.Stage([1.0], [[1.0]], technology=[[3.0]], row_lower=20, upper=4)
    assert probed(certain(sspar.Stage([1.0], integer=True), second))[1].box.first.lower.tolist() == [6]


@pytest.mark.parametrize(("entry", "limit", "cut"), [(-1000.0, 0.0, (-5, 0)), (1000.0, 1000.0, (5, 5))])
def test_a_big_m_shrinks_to_the_bound(entry, limit, cut):
    second = sspar.Stage([-1.0], [[1.0]], technology=[[entry]], row_upper=limit, upper=5)
    cuts = probed(certain(sspar.Stage([1.0], upper=1, integer=True), second))[2]
    assert (cuts.technology.toarray().item(), cuts.upper.item()) == pytest.approx(cut, abs=1e-9)
    assert cuts.matrix.toarray().item() == 1


def test_no_whole_decision_of_a_ramped_unit_violates_a_cut():
    hours, steps = 5, np.diff(np.eye(5), axis=0)
    second = sspar.Stage(
        np.zeros(hours),
        np.vstack([np.eye(hours), steps]),
        technology=np.vstack([-10 * np.eye(hours), 0 * steps]),
        row_lower=[-np.inf] * hours + [-3] * 4,
        row_upper=[0] * hours + [3] * 4,
    )
    cuts = probed(certain(sspar.Stage(np.ones(hours), upper=1, integer=True), second))[2]
    assert any(np.allclose(row, [0, -1, -3, -3, -3]) for row in cuts.technology.toarray())
    for x in map(np.array, product([0, 1], repeat=hours)):
        rows = LinearConstraint(
            second.matrix, *(side - second.technology @ x for side in (second.row_lower, second.row_upper))
        )
        for on_y, room in zip(cuts.matrix.toarray(), cuts.upper - cuts.technology @ x, strict=True):
            assert -milp(-on_y, constraints=rows, bounds=Bounds(0, np.inf)).fun <= room + 1e-9


@pytest.mark.parametrize(
    "build", [lambda: facilities(1, 6), lambda: sspar.commitment_problem("synthetic:30", hours=6, scenarios=2, start=4)]
)
def test_cuts_raise_the_relaxation_and_keep_the_optimum(build):
    problem = build()
    stronger = strengthened(problem)
    assert by_highs(stronger)[1] == pytest.approx(by_highs(problem)[1], rel=1e-8)
    assert by_highs(stronger.relaxed())[1] > by_highs(problem.relaxed())[1] * (1 + 1e-5)


def test_the_bound_holds_for_any_multipliers_and_is_tight_for_the_best():
    finite = 0
    for seed in range(12):
        problem, rng = random_integer(seed, quadratic=seed % 2).relaxed(), np.random.default_rng(seed)
        domain = probed(problem)[1]
        result, prove = (sspar.solve(problem, "ipm", threads=1), Lagrangian(loaded(problem)).prove)
        if result.status != "optimal":
            continue
        optimum, proof = problem.sign * result.objective, prove(result.solution, domain.box)
        assert (proof.bound, proof.objective) == pytest.approx((optimum, optimum), rel=1e-6, abs=1e-6)
        for noise in (1e-3, 1.0):
            off = Solution(*(part + noise * rng.normal(size=part.shape) for part in vars(result.solution).values()))
            bound = prove(off, domain.box).bound
            assert bound <= optimum + 1e-7
            finite += np.isfinite(bound)
    assert finite >= 4


def test_rounding_keeps_minimum_up_and_down_times():
    problem = sspar.commitment_problem("synthetic:60", hours=12, scenarios=1)
    domain, first = probed(problem)[1], problem.first
    rounding = Rounding(loaded(problem), domain, SimpleNamespace(seconds_left=np.inf, is_due=lambda: False))
    for seed in range(3):
        x = np.random.default_rng(seed).random(first.columns)
        whole = rounding.nearest(x, domain.box.first, 0.5)
        assert 0.5 < np.mean(whole == x[first.integer].round()) < 1
        fixed = domain.within(rounding.fixing(whole, domain.box.first)).first
        require_schedule(problem, dict(zip(problem.first_names, fixed.lower, strict=True)))
