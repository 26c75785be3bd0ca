import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import sspar
from sspar.analysis.evaluation import out_of_sample
from sspar.analysis.options import ConfidenceOptions
from sspar.analysis.replication import replicate
from sspar.analysis.work import Work
from sspar.driver.options import SolverOptions
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.problem.resampling import Purpose, sample_seeds
from sspar.problem.sampling import Discrete
from tests.analysis.problems import NEWSVENDOR_OPTIMUM, must_meet, newsvendor, newsvendor_cost
from tests.newsvendor import COST_PER_PRODUCT, write_newsvendor

TRIALS = 100
# A true 95% interval covers fewer times than this in one series of 700.
LEAST_COVERED = 88


@pytest.fixture
def work():
    with ThreadPool(1) as pool:
        yield Work(SolverOptions(method="extensive"), Communicator(), pool)


def assert_honest(estimates, truth):
    """The intervals cover as they claim, and are no wider than the means' scatter calls for."""
    means, widths = np.array([estimate.interval for estimate in estimates]).T
    covered = int((np.abs(means - truth) <= widths).sum())
    print(f"covered {covered} of {len(means)}")
    assert covered >= LEAST_COVERED
    assert widths.mean() < 3.3 * means.std()


@pytest.mark.parametrize("kind", ["monte_carlo", "latin_hypercube", "unequal"])
def test_the_interval_of_a_decision_covers_its_true_cost(work, kind):
    problem, x = newsvendor(5, 1, "monte_carlo" if kind == "unequal" else kind), np.array([200 / 3])
    truth = NEWSVENDOR_OPTIMUM
    if kind == "unequal":
        demands = Discrete(np.array([[10.0], [40.0], [90.0]]), np.array([0.1, 0.2, 0.7]))
        problem = replace(problem, scenarios=replace(problem.scenarios, factors=[demands]))
        truth = x[0] - 3 * (0.1 * 10 + 0.2 * 40 + 0.7 * x[0])
    assert_honest([out_of_sample(work, problem, x, 0.0, 400, seed) for seed in range(TRIALS)], truth)


def test_the_interval_of_the_replications_covers_the_true_optimum(work):
    """With 60 scenarios the bias of a sample's optimum is a small share of the half-width."""
    problem, options = newsvendor(60, 1), ConfidenceOptions(replications=5)
    found = [list(replicate(work, problem, options, seed, 0.0, None))[-1] for seed in range(TRIALS)]
    assert_honest(found, NEWSVENDOR_OPTIMUM)


def test_a_maximization_has_its_decision_below_and_its_samples_above():
    def bounds(maximize):
        problem = newsvendor(3, 5, maximize=maximize)
        result = sspar.solve(problem, "extensive")
        found = sspar.analyze(problem, result, confidence={"replications": 60}, method="extensive")
        return found.lower, found.upper, newsvendor_cost(result.first_stage["order"])

    (lower, upper, cost), (least, most, _) = bounds(False), bounds(True)
    assert lower.mean < NEWSVENDOR_OPTIMUM < upper.mean == pytest.approx(cost, abs=1.5 * upper.half_width)
    assert (*least, *most) == pytest.approx((-upper.mean, upper.half_width, -lower.mean, lower.half_width))


def test_cvar_and_a_reduction_bracket_the_true_optimum():
    # Half the mean and half the mean of the worst fifth has the slope 1 − 1.5 (1 − x/100) from x = 20 on.
    order = 100 / 3
    optimum = newsvendor_cost(order) / 2 + (order - 30) / 2
    problem = sspar.with_cvar(sspar.reduce_scenarios(newsvendor(400, 1), 20), alpha=0.8, weight=0.5)
    found = sspar.analyze(problem, sspar.solve(problem), confidence={"scenarios": 300})
    assert optimum - 6 < found.lower.mean - found.lower.half_width < optimum
    assert optimum < found.upper.mean + found.upper.half_width < optimum + 2


def test_the_whole_distribution_has_no_sampling_error(tmp_path):
    problem = sspar.read_smps(write_newsvendor(tmp_path))
    found = sspar.analyze(problem, sspar.solve(problem), confidence=True)
    assert (*found.lower, *found.upper) == pytest.approx((2 * COST_PER_PRODUCT, 0) * 2)
    reduced = sspar.reduce_scenarios(must_meet([1, 2, 3]), 2)
    with pytest.raises(sspar.InputError, match="fixed list"):
        sspar.analyze(reduced, sspar.solve(reduced), confidence=True)


def test_a_decision_without_recourse_on_new_scenarios_has_no_interval():
    listed = must_meet([1])
    problem = sspar.sample_problem(
        listed.first, listed.second, lambda random: sspar.Scenario(row_lower=[-np.inf, random.random()]), 3
    )
    found = sspar.analyze(problem, sspar.solve(problem), confidence={"replications": 2, "evaluation_scenarios": 100})
    assert (found.upper, found.out_of_sample.status) == (None, "infeasible")
    assert 0 < found.out_of_sample.infeasible_scenarios < 100
    assert found.lower is not None


def test_seeds_differ_and_a_longer_series_begins_alike():
    seeds = [seed for base in range(20) for purpose in Purpose for seed in sample_seeds(base, purpose, 20)]
    assert len({*seeds, *range(20)}) == len(seeds) + 20
    assert max(seeds) < 2**31
    assert sample_seeds(1, Purpose.REPLICATION, 20)[:3] == sample_seeds(1, Purpose.REPLICATION, 3)


def test_memory_is_flat_in_the_evaluation_scenarios(work):
    def peak(scenarios):
        tracemalloc.start()
        try:
            found = out_of_sample(work, newsvendor(5, 1, "latin_hypercube"), np.array([50.0]), 0.0, scenarios, 1)
            assert found.mean == pytest.approx(newsvendor_cost(50), abs=0.1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2_000)
    small, large = peak(100_000), peak(600_000)
    print(f"peaks {small} and {large} bytes")
    # One number for each scenario would add 4 MB.
    assert large - small < 400_000
