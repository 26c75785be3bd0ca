import pytest

import sspar
from sspar.parallel.communicator import Communicator
from tests.methods.ipm.kkt_conformance import BACK_ENDS, check
from tests.random_problems import random_problem
from tests.support import needs_mpi, run_ranks


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_back_end_solves_the_stated_system(back_end):
    for seed in range(12):
        check(back_end, seed, Communicator(), threads=1 + seed % 2)


@needs_mpi
def test_all_back_ends_on_more_ranks_than_scenarios():
    assert run_ranks(4, "-m", "tests.methods.ipm.kkt_conformance", timeout=300).stdout.count("conforms") == 4


def test_the_dense_options_reach_the_dense_solver():
    planted = random_problem(1)
    settings = {"first_stage": "distributed", "dense_block_size": 1, "dense_buffer_size": 5, "dense_reduce": "full"}
    assert sspar.solve(planted.problem, dense_grid=[1, 1], **settings).objective == pytest.approx(planted.objective)
    with pytest.raises(sspar.InputError, match="a 2 × 3 grid needs 6 ranks"):
        sspar.solve(planted.problem, dense_grid=[2, 3], **settings)
    with pytest.raises(sspar.InputError, match="dense_block_size: Input should be greater than or equal to 1"):
        sspar.solve(planted.problem, dense_block_size=0)
