"""Integer problems, and their optima from HiGHS on the extensive form or from trying every decision."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import sspar
from sspar.problem.extensive_form import extensive_form
from tests.random_problems import random_problem


def random_integer(seed, status="optimal", **features):
    """A random program whose whole points are not the planted one, since its first stage is in other units."""
    problem, rng = (
        random_problem(seed, status=status, **{"quadratic": False} | features).problem,
        np.random.default_rng(seed),
    )
    first = problem.first
    integer = (rng.random(first.columns) < 0.7) | (np.arange(first.columns) == 0)
    reach = np.inf if status == "unbounded" else 12.0
    first = first.replace(
        cost=first.cost + rng.normal(size=first.columns) * integer * (status != "unbounded"),
        lower=np.where(integer, np.maximum(first.lower - rng.uniform(0, 3, first.columns), -reach), first.lower),
        upper=np.where(integer, np.minimum(first.upper + rng.uniform(0, 3, first.columns), reach), first.upper),
        row_lower=first.row_lower - rng.uniform(0, 2, first.rows),
        row_upper=first.row_upper + rng.uniform(0, 2, first.rows),
        integer=integer,
    )
    return replace(problem, first=first)


def facilities(seed, sites=8, clients=6, scenarios=5, outside=True, curvature=0.0, largest=1, maximize=False):
    """Open sites, of up to `largest` modules each, to serve random demands. Without an `outside` supplier the recourse
    is incomplete. A site's capacity is random too, and a client takes at most 12 from one site.
    """
    rng, sign = np.random.default_rng(seed), -1.0 if maximize else 1.0
    capacity, flows = rng.integers(15, 45, sites) / largest, sites * clients
    first = sspar.Stage(
        sign * rng.uniform(3, 5, sites) * capacity,
        rng.integers(1, 6, (1, sites)),
        row_upper=2.5 * sites * largest,
        upper=largest,
        integer=True,
    )
    matrix = np.block(
        [
            [np.kron(np.eye(sites), np.ones(clients)), np.zeros((sites, clients))],
            [np.tile(np.eye(clients), sites), np.eye(clients)],
        ]
    )

    def technology(shares):
        return np.vstack([-np.diag(capacity * shares), np.zeros((clients, sites))])

    second = sspar.Stage(
        sign * np.append(rng.uniform(1, 9, flows), np.full(clients, 20.0)),
        matrix,
        technology=technology(1.0),
        row_upper=np.append(np.zeros(sites), np.full(clients, np.inf)),
        upper=np.append(np.full(flows, 12.0), np.full(clients, np.inf if outside else 0.0)),
        quadratic=sign * curvature * np.eye(flows + clients) if curvature else None,
    )

    def scenario(s):
        draws = np.random.default_rng([seed, s])
        shares = np.where(np.arange(sites) < 2, draws.uniform(0.7, 1.0, sites), 1.0)
        demand = draws.uniform(0.5, 1.5, clients) * 0.4 * largest * capacity.sum() / clients
        return sspar.Scenario(technology=technology(shares), row_lower=np.append(np.full(sites, -np.inf), demand))

    return sspar.build_problem(first, second, scenario, scenarios, maximize=maximize)


def whole_form(problem):
    return extensive_form(problem, [problem.scenarios.load(range(problem.scenarios.count))])


def by_highs(problem):
    """The status and the optimum. Feasibility is asked without costs, since presolve confuses it with boundedness."""
    whole = whole_form(problem)

    def run(cost, integer):
        rows, bounds = (
            LinearConstraint(whole.matrix, whole.row_lower, whole.row_upper),
            Bounds(whole.lower, whole.upper),
        )
        return milp(cost, integrality=integer, constraints=rows, bounds=bounds, options={"mip_rel_gap": 1e-9})

    if run(0 * whole.cost, whole.integer).status == 2:
        return "infeasible", None
    if run(whole.cost, None).status != 0:
        return "unbounded", None
    found = run(whole.cost, whole.integer)
    assert found.status == 0
    return "optimal", problem.sign * (found.fun + whole.offset)


def by_enumeration(problem):
    """The optimum of a small problem whose first stage is all integer, quadratic costs included."""
    first, relaxed, values = problem.first, problem.relaxed(), []
    for x in product(*(range(int(low), int(high) + 1) for low, high in zip(first.lower, first.upper, strict=True))):
        result = sspar.solve(replace(relaxed, first=relaxed.first.replace(lower=x, upper=x)), "extensive", threads=1)
        assert result.status in ("optimal", "infeasible")
        values += [problem.sign * result.objective] if result.status == "optimal" else []
    return problem.sign * min(values)


def require_match(problem, expected, mip_gap=1e-6, **options):
    """Solve, and hold the status, the objective, the bound and the decision to `expected`."""
    (status, optimum), result = expected, sspar.solve(problem, "integer", threads=1, mip_gap=mip_gap, **options)
    assert result.status == status, (problem.name, result)
    if status == "optimal":
        size, x = max(abs(result.objective), 1.0), result.solution.first_values[problem.first.integer]
        assert -1e-6 <= problem.sign * (result.objective - optimum) / size <= mip_gap + 1e-6, (problem.name, result)
        assert problem.sign * (result.bound - optimum) / size <= 1e-6, (problem.name, result)
        assert result.gap <= mip_gap + 1e-6
        assert (x == x.round()).all()
    else:
        assert (result.objective, result.bound, result.first_stage) == (None, None, {})
    return result
