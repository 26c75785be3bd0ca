"""Run by test_layouts.py on real ranks: prints the status and objective of several problems."""

import json
import sys

import sspar
from sspar.parallel.world import world
from tests.random_problems import random_problem
from tests.support import ROOT


def problems():
    yield "demo", sspar.read_smps(ROOT / "examples" / "demo", scenarios=19), {}
    yield "backsolve", random_problem(1, scenarios=7).problem, {"schur": "backsolve"}
    yield "fewer scenarios than ranks", random_problem(2, scenarios=1).problem, {}
    yield "quadratic", random_problem(3, scenarios=10, quadratic=True, zero_probability=True).problem, {}
    yield "infeasible", random_problem(4, status="infeasible", scenarios=2).problem, {}
    yield "unbounded", random_problem(5, status="unbounded", scenarios=2).problem, {}


def outcomes(threads):
    results = {name: sspar.solve(problem, "ipm", threads=threads, **options) for name, problem, options in problems()}
    return {name: [result.status, result.objective, result.ranks] for name, result in results.items()}


if __name__ == "__main__":
    found = outcomes(int(sys.argv[1]))
    if world().rank == 0:
        print(json.dumps(found))
