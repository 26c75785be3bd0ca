import numpy as np

from sspar.parallel.communicator import Communicator
from sspar.problem.scaling import equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.transforms.scale import Scale
from tests.random_problems import random_problem
from tests.support import loaded


def spread(first, scenarios):
    parts = [first.matrix.data, scenarios.values("matrix").ravel(), scenarios.values("technology").ravel()]
    sizes = np.abs(np.concatenate(parts))
    return sizes.max() / sizes[sizes > 0].min()


def test_scaling_undoes_bad_units_with_powers_of_two():
    problem = random_problem(3, scenarios=4, size=12, scaling=4).problem
    scenarios = problem.scenarios.load(range(4))
    scaling = equilibrate(problem.first, scenarios, 4, Communicator())
    assert spread(problem.first, scenarios) > 1e8
    scaled = Scale(scaling).apply(loaded(problem))
    assert spread(scaled.first, scaled.local) < 1e4
    factors = np.concatenate([*scaling.first, *scaling.second, [scaling.cost]])
    assert (np.frexp(factors)[0] == 0.5).all()


def test_bounds_that_are_noise_do_not_set_the_units():
    def units(noise):
        bounds = np.repeat([noise, 64.0], 5)
        first, second = (
            Stage(np.ones(10), lower=bounds, upper=bounds),
            Stage([1.0], [[1.0]], technology=np.ones((1, 10))),
        )
        return equilibrate(first, ScenarioSet.of(second), 1, Communicator()).second.columns

    assert units(1e-11) == units(0.0) == 64


def test_kept_columns_keep_their_units():
    problem = random_problem(3, scenarios=4, size=12, scaling=4).problem
    kept = np.arange(problem.first.columns + problem.second.columns) % 2 == 0
    scaling = equilibrate(problem.first, problem.scenarios.load(range(4)), 4, Communicator(), kept)
    factors = np.append(scaling.first.columns, scaling.second.columns)
    assert (factors[kept] == 1).all()
    assert (factors[~kept] != 1).any()


def test_a_column_with_only_tiny_entries_keeps_a_unit_near_its_range():
    # The second plant is all but never available.
    first = Stage([100.0, 100.0], upper=10.0)
    second = Stage([1.0, 1.0], np.eye(2), technology=-np.diag([0.5, 1e-8]), row_upper=0.0, upper=20.0)
    units = equilibrate(first, ScenarioSet.of(second), 1, Communicator()).first.columns
    assert (units <= 64).all()
