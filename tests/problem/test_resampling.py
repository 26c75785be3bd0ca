import numpy as np
import pytest

import sspar
from sspar.problem.resampling import can_sample
from sspar.problem.stage import FIELDS
from tests.support import ROOT


def drawn(scenarios, seed):
    def draw(random):
        return sspar.Scenario(cost=[random.normal()])

    return sspar.sample_problem(sspar.Stage([1.0]), sspar.Stage([1.0]), draw, scenarios, seed, maximize=True)


MAKERS = {
    "arrays": drawn,
    "smps": lambda **sample: sspar.read_smps(ROOT / "examples/demo", **sample),
    "dispatch": lambda **sample: sspar.dispatch_problem("synthetic:10", **sample),
    "hydro": sspar.hydro_problem,
}


def numbers(problem, indices=None):
    scenarios = problem.scenarios.load(indices or range(problem.scenarios.count))
    return np.hstack([scenarios.probabilities[:, None], *(scenarios.values(field) for field in FIELDS)])


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_further_sample_is_what_its_seed_would_have_given(make):
    problem, expected = make(scenarios=3, seed=1), numbers(make(scenarios=5, seed=9))
    assert (numbers(sspar.draw_sample(problem, 5, 9)) == expected).all()
    assert (numbers(sspar.draw_sample(problem, 5, 9), range(2, 4)) == expected[2:4]).all()
    assert (numbers(sspar.draw_sample(problem, 5, 8)) != expected).any(axis=1).all()


def test_risk_is_kept_and_a_reduction_is_not():
    sample = sspar.draw_sample(sspar.with_cvar(sspar.reduce_scenarios(drawn(9, 1), 2), 0.8, 0.3), 6, 4)
    assert (sample.risk.alpha, sample.risk.weight, sample.reduction, sample.notes) == (0.8, 0.3, None, ())
    assert (numbers(sample.neutral) == numbers(drawn(6, 4))).all()


def test_a_fixed_list_has_no_sampler():
    problem = sspar.build_problem(sspar.Stage([1.0]), sspar.Stage([1.0]), lambda s: sspar.Scenario(), 2)
    assert not can_sample(problem)
    with pytest.raises(sspar.InputError, match="fixed list"):
        sspar.draw_sample(problem, 5, 1)


def test_a_drawn_scenario_has_no_probability_of_its_own():
    problem = sspar.sample_problem(sspar.Stage([1.0]), sspar.Stage([1.0]), lambda random: sspar.Scenario(0.5), 3)
    with pytest.raises(sspar.InputError, match="equally likely"):
        problem.scenarios.load(range(1))
