"""Every variant of the method against the extensive form. As a script it does the same on the ranks of mpiexec."""

import sys
from itertools import product

import sspar
from tests.random_problems import random_problem

REGULARIZATIONS = [
    {"regularization": "none"},
    {"regularization": "trust_region"},
    *({"regularization": name, "linearize": linear} for name in ("proximal", "level") for linear in (False, True)),
]
VARIANTS = [
    regularization | {"cuts": cuts, "kappa": kappa}
    for regularization, cuts, kappa in product(REGULARIZATIONS, ("single", "multi"), (1.0, 0.5))
]
ALL_RANDOM = {"quadratic": False, "random_technology": True, "random_matrix": True, "random_cost": True}


def check_variant(options, seed, **more):
    problem, _, optimum, _ = random_problem(seed, scenarios=2 + seed % 9, **ALL_RANDOM)
    reference = sspar.solve(problem, "extensive", threads=1).objective
    result = sspar.solve(problem, "lshaped", crash="none", **options, **more)
    assert result.status == "optimal", (options, seed, result)
    for value, expected in product((result.objective, result.bound), (reference, optimum)):
        assert abs(value - expected) <= 1e-6 * max(abs(expected), 1), (options, seed, value, expected)


if __name__ == "__main__":
    for number, variant in enumerate(VARIANTS):
        check_variant(variant, int(sys.argv[1]) + number, threads=1)
    for status in ("infeasible", "unbounded"):
        planted = random_problem(3, status=status, scenarios=4, quadratic=False)
        assert sspar.solve(planted.problem, "lshaped", threads=1).status == status
    print("all variants agree")
