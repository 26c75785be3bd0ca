"""The checks that must hold on any number of ranks. Run as a script, it makes them all on those of `mpiexec`."""

import json
from itertools import groupby

import numpy as np

import sspar
from tests.methods.integer.cases import by_highs, facilities, random_integer, require_match
from tests.support import DATA

NODE_METHODS = ("simplex", "ipm")
STATUSES = ("optimal", "optimal", "optimal", "unbounded", "optimal", "optimal", "infeasible")


def farmer(node_method):
    expected = json.loads((DATA / "smps" / "expected.json").read_text())["farmer"]
    problem = sspar.read_smps(DATA / "smps" / "farmer")
    result = require_match(problem, ("optimal", expected["integer"]), 1e-8, node_method=node_method)
    assert result.bound > expected["relaxed"] + 100


def random_problems(node_method, seeds):
    statuses = set()
    for seed in seeds:
        problem = random_integer(seed, STATUSES[seed % len(STATUSES)])
        statuses.add(require_match(problem, by_highs(problem), node_method=node_method).status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


def sites(node_method):
    for problem in (facilities(1, 6), facilities(2, 6, outside=False), facilities(3, 4, largest=3, maximize=True)):
        assert require_match(problem, by_highs(problem), node_method=node_method).iterations > 1


def commitment(node_method, **options):
    problem = sspar.commitment_problem("synthetic:30", **{"hours": 6, "scenarios": 3, "start": 4} | options)
    expected = by_highs(problem)
    result = require_match(problem, expected, node_method=node_method)
    assert sspar.solve(problem, "ipm", relax_integers=True, threads=1).objective < expected[1] * (1 - 1e-4)
    require_schedule(problem, result.first_stage)


def require_schedule(problem, first_stage):
    """States are 0 or 1, and no unit, having run before the first hour, switches again too soon."""
    study = problem.tabulate.study
    hours = len(study.load)
    for unit, min_up, min_down in zip(study.case.units.number, study.rules.min_up, study.rules.min_down, strict=True):
        states = [first_stage[f"on_{unit}_h{hour}"] for hour in range(hours)]
        assert set(states) <= {0.0, 1.0}
        runs = [(state, len(list(run))) for state, run in groupby([1.0, *states])]
        assert all(length >= (min_up if state else min_down) for state, length in runs[1:-1]), (unit, states)
        starts = [first_stage[f"start_{unit}_h{hour}"] for hour in range(hours)]
        np.testing.assert_allclose(starts, np.diff([1.0, *states]).clip(0), atol=1e-5)


if __name__ == "__main__":
    for name in NODE_METHODS:
        if DATA.is_dir():
            farmer(name)
        random_problems(name, range(7))
        commitment(name)
    # One rank has no scenario.
    lone = facilities(4, 4, scenarios=1, largest=2)
    for name in NODE_METHODS:
        require_match(lone, by_highs(lone), node_method=name)
