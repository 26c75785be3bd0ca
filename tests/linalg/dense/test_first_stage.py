"""The interior-point method with either back end. Run as a script, this file is the ranks' program."""

import json
from functools import cache

import pytest

import sspar
from sspar.parallel.world import world
from tests.random_problems import random_problem
from tests.support import needs_mpi, run_ranks

PLACEMENTS = ("replicated", "distributed")


def problems():
    yield random_problem(3, scenarios=7, quadratic=True, rank_deficient=True).problem
    # Enough linking columns for several panels, and for the Schur complement to be formed in strips.
    yield sspar.commitment_problem("synthetic:240", hours=18, scenarios=3).relaxed()


@cache
def extensive_objectives():
    return [sspar.solve(problem, "extensive", threads=1).objective for problem in problems()]


@needs_mpi
@pytest.mark.parametrize("ranks", [1, 2, 3, 4, 6])
def test_distributed_first_stage_reaches_the_replicated_objective(ranks):
    done = run_ranks(ranks, "-m", "tests.linalg.dense.test_first_stage", env={"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"})
    for reference, (replicated, distributed) in zip(extensive_objectives(), json.loads(done.stdout), strict=True):
        assert replicated["status"] == distributed["status"] == "optimal"
        assert distributed["objective"] == pytest.approx(replicated["objective"], rel=1e-7)
        assert distributed["objective"] == pytest.approx(reference, rel=1e-6)


def outcome(problem, placement):
    result = sspar.solve(problem, "ipm", threads=1, first_stage=placement)
    return {"status": result.status, "objective": result.objective, "iterations": result.iterations}


if __name__ == "__main__":
    outcomes = [[outcome(problem, placement) for placement in PLACEMENTS] for problem in problems()]
    if world().rank == 0:
        print(json.dumps(outcomes))
