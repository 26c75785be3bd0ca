"""Checks for any number of ranks: `python -m tests.methods.simplex.conformance random|instances COUNT [NAME...]`.

COUNT is the number of seeds, or the most scenarios that an instance may have.
"""

import json
import sys

import sspar
from sspar.parallel.world import world
from tests.methods.simplex.reference import assert_close, assert_matches_highs, assert_optimal_basis
from tests.random_problems import random_problem
from tests.support import DATA

ALGORITHMS = ("dual", "primal")


def check_random(seed, first_basis="slack"):
    status = ("optimal", "optimal", "infeasible", "unbounded")[seed % 4]
    size, scaling = (6, 12, 25)[seed % 3], (0, 0, 0, 1, 2)[seed % 5]
    planted = random_problem(seed, status=status, size=size, scaling=scaling, quadratic=False)
    for algorithm in ALGORITHMS:
        result = sspar.solve(planted.problem, "simplex", threads=1, algorithm=algorithm, first_basis=first_basis)
        assert result.status == status, (seed, algorithm, result.status)
        assert_matches_highs(planted.problem, result)
        if status == "optimal":
            assert_close(result.objective, planted.objective)


def linear_instances(most_scenarios):
    """Name → the entry of expected.json, for those whose optimum HiGHS gave."""
    path = DATA / "smps" / "expected.json"
    entries = json.loads(path.read_text()) if path.exists() else {}
    return {
        name: entry
        for name, entry in entries.items()
        if entry.keys() & {"relaxed", "aggregated"} and entry["scenarios"] <= most_scenarios and name[:3] != "qp_"
    }


def check_instance(name, entry, first_basis="auto"):
    problem = sspar.read_smps(DATA / "smps" / name, aggregate_stages="aggregated" in entry).relaxed()
    for algorithm in ALGORITHMS:
        result = sspar.solve(problem, "simplex", threads=1, algorithm=algorithm, first_basis=first_basis)
        assert result.status == "optimal", (name, algorithm, result.status)
        assert_close(result.objective, entry.get("relaxed", entry.get("aggregated")), 1e-6)
        assert_optimal_basis(problem, result)


if __name__ == "__main__":
    what, count, *names = sys.argv[1:]
    if what == "random":
        names = range(int(count))
        for seed in names:
            check_random(seed, "subset" if seed % 7 == 1 else "slack")
    else:
        entries = linear_instances(int(count))
        names = names or list(entries)
        for name in names:
            check_instance(name, entries[name])
    if world().rank == 0:
        print(f"{len(names)} checked")
