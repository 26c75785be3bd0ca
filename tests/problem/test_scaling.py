import numpy as np

from sspar.parallel.communicator import Communicator
from sspar.problem.scaling import equilibrate
from tests.random_problems import random_problem


def spread(first, scenarios):
    parts = [first.matrix.data, scenarios.values("matrix").ravel(), scenarios.values("technology").ravel()]
    sizes = np.abs(np.concatenate(parts))
    return sizes.max() / sizes[sizes > 0].min()


def test_scaling_undoes_bad_units_with_powers_of_two():
    problem = random_problem(3, scenarios=4, size=12, scaling=4).problem
    scenarios = problem.scenarios.load(range(4))
    scaling = equilibrate(problem.first, scenarios, 4, Communicator())
    assert spread(problem.first, scenarios) > 1e8
    assert spread(*scaling.apply(problem.first, scenarios)) < 1e4
    factors = np.concatenate([*scaling.first, *scaling.second, [scaling.cost]])
    assert (np.frexp(factors)[0] == 0.5).all()
