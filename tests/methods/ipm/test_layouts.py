import json

import pytest

from tests.methods.ipm.solve_on_ranks import outcomes
from tests.support import needs_mpi, run_ranks


@pytest.fixture(scope="module")
def serial():
    return outcomes(1)


@needs_mpi
@pytest.mark.parametrize(("ranks", "threads"), [(2, 1), (1, 2), (3, 1), (2, 2)])
def test_every_layout_gives_the_answer_of_one_core(serial, ranks, threads):
    found = json.loads(run_ranks(ranks, "-m", "tests.methods.ipm.solve_on_ranks", threads).stdout)
    for name, (status, objective, _) in serial.items():
        assert status == (name if name in ("infeasible", "unbounded") else "optimal")
        assert found[name] == [status, objective and pytest.approx(objective, rel=1e-7), ranks], name
