"""Solve cases with every method that accepts them.

`python -m tests.differential.solves THREADS METHODS SEED...`, alone or on ranks, prints a line of JSON for each seed.
METHODS are names with commas between them.
"""

import json
import logging
import sys

import numpy as np

import sspar
from sspar.driver.routing import load_method
from sspar.parallel.world import world
from tests.differential.families import case

# The seed picks one value of each option.
OPTIONS = {
    "ipm": {"schur": ["partial", "partial", "backsolve"], "first_stage": ["auto", "replicated", "distributed"]},
    "simplex": {"algorithm": ["dual", "primal"], "first_basis": ["auto", "slack", "subset", "ipm"]},
    "integer": {"node_method": ["auto", "auto", "simplex", "ipm"]},
    "lshaped": {
        "regularization": ["auto", "none", "proximal", "trust_region", "level"],
        "linearize": [False, True],
        "cuts": ["auto", "single", "multi", 3],
        "kappa": [1.0, 1.0, 0.5],
        "crash": ["auto", "none", "mean", "sample"],
        "subproblems": ["auto", "auto", "highs"],
    },
}
# Hundreds of times what a case takes. A method that reaches it has given no answer.
TIME_LIMIT = 20.0


def options_for(seed, method):
    rng = np.random.default_rng([seed, 2])
    return {name: values[rng.integers(len(values))] for name, values in OPTIONS.get(method, {}).items()}


def solves(seed, methods, threads=1):
    """Collective: a record for each of the `methods` that accepts the seed's problem."""
    problem = case(seed).draft.problem(f"differential_{seed}")
    for method in methods:
        if load_method(method).refusal(problem) is None:
            options = options_for(seed, method)
            record = {"seed": seed, "method": method, "options": options, "objective": None}
            try:
                result = sspar.solve(problem, method, threads=threads, time_limit=TIME_LIMIT, **options)
            except Exception as error:
                # Some refusals need a look at every scenario.
                if isinstance(error, sspar.InputError) and error.cause.startswith(f"method {method} "):
                    continue
                yield record | {"status": f"{type(error).__name__}: {error}"}
            else:
                yield record | {"status": result.status.value, "objective": result.objective}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for seed in map(int, sys.argv[3:]):
        records = list(solves(seed, sys.argv[2].split(","), int(sys.argv[1])))
        if world().rank == 0:
            print(json.dumps(records), flush=True)
