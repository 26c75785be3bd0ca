"""Solve cases with every method that accepts them.

`python -m tests.differential.solves THREADS METHODS PRESOLVE SEED...`, alone or on ranks, prints a line of JSON for
each seed. METHODS are names with commas between them, and PRESOLVE is `on` or `off`.
"""

import json
import logging
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np

import sspar
from sspar.driver.routing import load_method
from sspar.parallel.world import world
from tests.differential.blocks import BLOCK_SEEDS
from tests.differential.families import case

# The seed picks one value of each option.
OPTIONS = {
    "ipm": {
        "schur": ["partial", "partial", "backsolve"],
        "first_stage": ["auto", "replicated", "distributed"],
        "screening": ["auto", "auto", True],
    },
    "simplex": {"algorithm": ["dual", "primal"], "first_basis": ["auto", "slack", "subset", "ipm"]},
    "integer": {"node_method": ["auto", "auto", "simplex", "ipm"], "screening": ["auto", True]},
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
# What the manual allows an optimum's duals at the default tolerance, and ten times its gap.
DUAL_RESIDUAL, DUAL_GAP = 1e-6, 1e-5


def options_for(seed, method):
    rng = np.random.default_rng([seed, 2])
    return {name: values[rng.integers(len(values))] for name, values in OPTIONS.get(method, {}).items()}


def duals_prove_optimum(problem, result):
    """Collective: complementary slackness on the problem as given, in dense NumPy and with no code of the solver's."""
    solution, local, first = result.solution, result.local_scenarios, problem.first
    x, pull, pull_size, gap = solution.first_values, np.zeros(first.columns), np.zeros(first.columns), 0.0

    def gap_of(stage, weight, values, duals, linked, pull, pull_size):
        matrix, curvature = stage.matrix.toarray(), stage.quadratic.toarray()
        reduced = weight * (stage.cost + curvature @ values) - duals @ matrix - pull
        terms = 1 + weight * (abs(stage.cost) + abs(curvature) @ abs(values)) + abs(duals) @ abs(matrix) + pull_size
        on_rows = _slackness(duals, 1 + abs(duals), matrix @ values + linked, stage.row_lower, stage.row_upper)
        return on_rows + _slackness(reduced, terms, values, stage.lower, stage.upper)

    for at, weight in enumerate(local.probabilities):
        stage, duals = local.stage(at), solution.second_duals[at]
        technology = stage.technology.toarray()
        gap += gap_of(stage, weight, solution.second_values[at], duals, technology @ x, 0.0, 0.0)
        pull += duals @ technology
        pull_size += abs(duals) @ abs(technology)
    gap = world().total(gap) + gap_of(first, 1.0, x, solution.first_duals, 0.0, *map(world().sum, (pull, pull_size)))
    return gap <= DUAL_GAP * max(abs(result.objective), 1.0)


def duals_prove_whole_optimum(draft, result):
    """Collective: the same on the whole program of a draft with blocks, where the result has all of its duals."""
    if not draft.has_own_duals:
        return True
    (values, duals), whole = draft.whole_point(result), SimpleNamespace(**draft.whole.arrays())
    gradient = whole.cost + whole.quadratic @ values
    terms = 1 + abs(gradient) + abs(duals) @ abs(whole.matrix)
    gap = _slackness(duals, 1 + abs(duals), whole.matrix @ values, whole.row_lower, whole.row_upper)
    gap += _slackness(gradient - duals @ whole.matrix, terms, values, whole.lower, whole.upper)
    return gap <= DUAL_GAP * max(abs(result.objective), 1.0)


def _slackness(multipliers, terms, values, lower, upper):
    distances = abs(values - np.where(multipliers > 0, lower, upper))
    return abs(multipliers) @ np.where(abs(multipliers) > DUAL_RESIDUAL * terms, distances, 0.0)


def solves(seed, methods, threads=1, presolve=True):
    """Collective: a record for each of the `methods` that accepts the seed's problem."""
    draft, has_blocks = case(seed).draft, seed >= BLOCK_SEEDS
    problem = draft.problem(f"differential_{seed}")
    is_proof = partial(duals_prove_whole_optimum, draft) if has_blocks else partial(duals_prove_optimum, problem)
    for method in methods:
        if method == "auto" or problem.tree or load_method(method).refusal(problem) is None:
            options = options_for(seed, method) | {"presolve": presolve} | (draft.options if has_blocks else {})
            record = {"seed": seed, "method": method, "options": options, "objective": None}
            try:
                result = sspar.solve(problem, method, threads=threads, time_limit=TIME_LIMIT, **options)
            except Exception as error:
                # Some refusals need a look at every scenario.
                refused = "method " if method == "auto" else f"method {method} "
                if isinstance(error, sspar.InputError) and error.cause.startswith(refused):
                    continue
                yield record | {"status": f"{type(error).__name__}: {error}"}
            else:
                has_duals = result.status == "optimal" and not problem.integers
                status = "wrong duals" if has_duals and not is_proof(result) else result.status.value
                yield record | {"status": status, "objective": result.objective}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for seed in map(int, sys.argv[4:]):
        records = list(solves(seed, sys.argv[2].split(","), int(sys.argv[1]), sys.argv[3] == "on"))
        if world().rank == 0:
            print(json.dumps(records), flush=True)
