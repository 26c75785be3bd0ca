"""Integer problems against HiGHS on the extensive form. As a script it does the same on the ranks of mpiexec."""

import json
import sys
from collections import Counter

import numpy as np
import pytest

import sspar
from tests.support import DATA

QUICK_INSTANCES = ("farmer", "scip_sslp_5_25_5", "scip_sslp_5_25_50_LB", "sslp_5_25_50", "sslp_15_45_10")


def integer_problem(seed, size=6):
    """Even seeds have integer recourse and binary linking columns; odd ones general integers and continuous recourse.

    Most are feasible by construction, with rows that leave the recourse incomplete both as an LP and in integers.
    """
    rng = np.random.default_rng(seed)
    integer_recourse, denominator, count = seed % 2 == 0, rng.choice([1, 4]), int(rng.integers(1, 7))
    columns, own, rows = rng.integers(2, size + 1, 3)

    def numbers(*shape, density=1.0):
        return rng.integers(-5 * denominator, 5 * denominator + 1, shape) / denominator * (rng.random(shape) < density)

    def around(values, exact):
        slack = rng.choice([0, 1, 2.5, 6, np.inf], (2, *values.shape), p=[0.1, 0.15, 0.15, 0.2, 0.4])
        slack[:, exact] = 0
        return values - slack[0], values + slack[1]

    linking, integer = rng.random(columns) < 0.75, rng.random(columns) < 0.7
    binary = linking & integer_recourse
    integer[0] |= not integer_recourse
    x = np.where(binary, rng.integers(0, 2, columns), rng.integers(-2, 5, columns))
    lower, upper = np.where(binary, 0, x - 3.5), np.where(binary, 1, x + rng.choice([2, 9], columns))
    matrix = numbers(int(rng.integers(0, 3)), columns, density=0.7)
    limits = around(matrix @ x, np.zeros(len(matrix), bool))
    first = sspar.Stage(
        numbers(columns),
        matrix,
        row_lower=limits[0],
        row_upper=limits[1],
        lower=lower,
        upper=upper,
        integer=integer | binary,
        offset=rng.integers(-9, 9),
        row_names=[f"limit_{row}" for row in range(len(matrix))],
    )

    whole = (rng.random(own) < 0.7) & integer_recourse
    whole[0] = integer_recourse
    recourse, technology = numbers(rows, own, density=0.7), numbers(rows, columns, density=0.7) * linking
    exact, free = rng.random(rows) < 0.15, ~whole & (rng.random(own) < 0.3)
    weights = rng.random(count) * (rng.random(count) < 0.9) + (np.arange(count) == 0)
    scenarios = []
    for weight in weights / weights.sum():
        y, varied = rng.integers(0, 4, own), recourse + numbers(rows, own, density=0.1 * (seed % 3 == 0))
        linked = technology * rng.choice([1, 2])
        limits = around(varied @ y + linked @ x + (seed % 7 == 0) * rng.choice([0, 0.5], rows), exact)
        fields = {"cost": numbers(own), "matrix": varied, "technology": linked, "offset": float(rng.integers(3))}
        top = np.where(free, np.inf, y + rng.choice([0, 1, 2.5, 5], own))
        scenarios.append(sspar.Scenario(weight, row_lower=limits[0], row_upper=limits[1], upper=top, **fields))
    second = sspar.Stage(np.zeros(own), recourse, technology=technology, integer=whole)
    return sspar.build_problem(first, second, scenarios.__getitem__, count, maximize=bool(rng.random() < 0.4))


def server_location(sites=5, clients=9, count=4):
    """Maximize the revenue of the clients that turn up, each served whole by one open site, or by none."""
    rng = np.random.default_rng(1)
    demand, revenue = rng.integers(4, 20, (2, sites, clients))
    rows = np.vstack([np.kron(np.eye(sites), np.ones(clients)) * demand.ravel(), np.tile(np.eye(clients), sites)])
    first = sspar.Stage(-rng.integers(12, 25, sites), upper=1, integer=True)
    second = sspar.Stage(revenue.ravel(), rows, technology=-22 * np.eye(len(rows), sites), upper=1, integer=True)
    present = np.hstack([np.zeros((count, sites)), rng.random((count, clients)) < 0.75])
    return sspar.build_problem(first, second, lambda s: sspar.Scenario(row_upper=present[s]), count, maximize=True)


def check_seed(seed, size=6, **options):
    problem = integer_problem(seed, size)
    reference = sspar.solve(problem, "extensive", threads=1, mip_gap=0)
    result = sspar.solve(problem, "lshaped", **{"threads": 1, **options})
    assert result.status == reference.status, (seed, result, reference)
    if result.status == "optimal":
        expected = pytest.approx(reference.objective, rel=1e-5, abs=1e-5)
        assert (result.objective, result.bound) == (expected, expected), (seed, result, reference)
        assert_integral(problem, result)
    return str(result.status)


def assert_integral(problem, result):
    solution = result.solution
    for values in (solution.first_values[problem.first.integer], solution.second_values[:, problem.second.integer]):
        assert np.array_equal(values, values.round())
    assert result.residuals["primal"] < 1e-6


def check_commitment(**options):
    problem = sspar.commitment_problem("synthetic:30", hours=4, scenarios=3)
    result = sspar.solve(problem, "lshaped", **options)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(sspar.solve(problem, "extensive", threads=1).objective, rel=2e-6)
    assert_integral(problem, result)


def check_instance(name, **options):
    expected = json.loads((DATA / "smps" / "expected.json").read_text())[name]
    result = sspar.solve(problem := sspar.read_smps(DATA / "smps" / name), "lshaped", **options)
    value = pytest.approx(expected.get("integer", expected.get("integer_published")), rel=2e-6)
    assert (result.status, result.objective, result.bound) == ("optimal", value, value)
    assert_integral(problem, result)


if __name__ == "__main__":
    print(Counter(check_seed(seed) for seed in range(int(sys.argv[1]), int(sys.argv[2]))))
    check_commitment(threads=1)
    for instance in QUICK_INSTANCES if DATA.is_dir() else ():
        check_instance(instance, threads=1)
    print("all agree")
