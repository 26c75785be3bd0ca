"""Both back ends against dense NumPy, on real ranks. One launch for each number of ranks runs all the cases."""

import json
from functools import cache

import pytest

from tests.linalg.dense import conformance
from tests.linalg.dense.conformance import CASES, PLACEMENTS
from tests.support import needs_mpi, run_ranks

pytestmark = [needs_mpi, pytest.mark.parametrize("ranks", [1, 2, 3, 4, 6])]


@cache
def launch(ranks):
    # Without this setting MPICH's waiting ranks spin, and starve the working ones where ranks outnumber cores.
    done = run_ranks(ranks, conformance.__file__, check=False, env={"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"})
    return json.loads(done.stdout) if done.returncode == 0 else done.stderr


def seen_by_all(ranks, key):
    by_rank = launch(ranks)
    assert isinstance(by_rank, list), by_rank
    assert [seen[key] for seen in by_rank] == [by_rank[0][key]] * ranks
    return by_rank[0][key]


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_solutions_are_accurate_and_the_same_on_every_rank(ranks, placement):
    for name, case in CASES.items():
        if not case.poison:
            seen = seen_by_all(ranks, f"{name} {placement}")
            assert seen["repairs"] == case.repairs, name
            assert seen["backward"] < 1e-14, name
            assert case.repairs or case.n + case.m == 0 or seen["forward"] < 1e-14, name


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_every_rank_raises_on_a_hopeless_matrix(ranks, placement):
    for name, case in CASES.items():
        if case.poison:
            assert seen_by_all(ranks, f"{name} {placement}") == {"breakdown": case.poison[0]}, name


def test_auto_distributes_only_large_matrices(ranks):
    assert seen_by_all(ranks, "auto") == ["replicated", "distributed" if ranks > 1 else "replicated"]


def test_public_solver_counts_a_shared_array_once(ranks):
    assert seen_by_all(ranks, "public") < 1e-13
