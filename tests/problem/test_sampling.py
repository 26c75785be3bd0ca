import itertools

import numpy as np
import pytest
from scipy import stats

from sspar.problem.sampling import Discrete, Enumeration, Normal, Sample, Uniform, latin_hypercube, monte_carlo

COIN = Discrete(np.array([[0.0, 5.0], [1.0, 6.0]]), np.array([0.3, 0.7]))
DIE = Discrete(np.arange(5.0)[:, None], np.array([0.0, 0.5, 0.0, 0.49, 0.0]))
FACTORS = [COIN, DIE, Normal(np.array([2.0]), np.array([3.0])), Uniform(np.array([1.0]), np.array([4.0]))]


def table(indices, probabilities, outcomes):
    return np.column_stack([probabilities, outcomes])


@pytest.mark.parametrize(
    "source",
    [Sample(FACTORS, table, 10), Sample(FACTORS, table, 10, 3, "latin_hypercube"), Enumeration([COIN, DIE], table)],
)
def test_any_split_gives_the_same_scenarios(source):
    pieces = [source.load(range(start, stop)) for start, stop in itertools.pairwise([0, 3, 3, 4, 10, 10])]
    assert np.array_equal(np.vstack(pieces), source.load(range(10)))


def test_enumeration_lists_every_combination():
    expected = [
        [COIN.probabilities[side] * DIE.probabilities[face], *COIN.outcomes[side], face]
        for side, face in itertools.product(range(2), range(5))
    ]
    assert Enumeration([COIN, DIE], table).load(range(10)).tolist() == expected


@pytest.mark.parametrize("sampling", ["monte_carlo", "latin_hypercube"])
def test_a_sample_has_the_factors_distributions(sampling):
    _, side, _, face, normal, uniform = Sample(FACTORS, table, 20000, 1, sampling).load(range(20000)).T
    assert side.mean() == pytest.approx(0.7, abs=0.01)
    assert set(face) == {1, 3}
    assert stats.kstest(normal, stats.norm(2, 3).cdf).pvalue > 0.001
    assert stats.kstest(uniform, stats.uniform(1, 4).cdf).pvalue > 0.001


@pytest.mark.parametrize("count", [1, 2, 3, 5, 16, 17, 1000])
def test_a_latin_hypercube_has_one_point_in_each_stratum(count):
    strata = np.floor(latin_hypercube(5, range(count), 9, count) * count)
    assert np.array_equal(np.sort(strata, axis=0), np.tile(np.arange(count)[:, None], 9))


@pytest.mark.parametrize("levels", [monte_carlo(1, range(1000), 200), latin_hypercube(1, range(1000), 200, 1000)])
def test_columns_are_as_uncorrelated_as_independent_ones(levels):
    scores = np.corrcoef(levels.T)[np.triu_indices(200, 1)] * np.sqrt(999)
    assert scores.std() == pytest.approx(1, abs=0.03)
    assert np.abs(scores).max() < 5


def test_the_end_of_a_huge_sample_costs_only_its_own_length():
    assert latin_hypercube(1, range(10**9 - 4, 10**9), 3, 10**9).shape == (4, 3)


def test_seeds_keep_their_samples():
    """Stored runs are resumed from their seed, so these numbers must be the same in every release."""
    assert monte_carlo(1, range(7, 8), 2).tolist() == [[0.7832330531975084, 0.4579471211965399]]
    assert latin_hypercube(1, range(7, 8), 2, 10).tolist() == [[0.7783233053197509, 0.24579471211965398]]
    assert not np.isin(monte_carlo(2, range(100), 2), monte_carlo(1, range(100), 2)).any()
