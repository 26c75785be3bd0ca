import pytest

from sspar.parallel import world
from sspar.parallel.communicator import Communicator
from tests.newsvendor import write_newsvendor
from tests.support import needs_mpi, run_ranks

TOGETHER = """
from sspar.errors import InputError, SsparError
from sspar.parallel.world import fail_together, world
comm = world()
class Unpicklable(Exception):
    def __reduce__(self):
        raise TypeError
for error in (InputError("bad", "a.sto", 7), Unpicklable("odd"), None):
    try:
        with fail_together(comm):
            if comm.rank and error:
                raise error
        seen = "nothing"
    except Exception as caught:
        seen = f"{type(caught).__name__} {str(caught).splitlines()[0]}"
    if everyone := comm.gather(seen):
        print(*everyone, sep="|")
"""


@needs_mpi
def test_a_failure_on_some_ranks_is_raised_on_all():
    assert run_ranks(3, "-c", TOGETHER).stdout.splitlines() == [
        "|".join(["InputError a.sto:7: bad"] * 3),
        "SsparError rank 1 failed: Unpicklable: odd|Unpicklable odd|SsparError rank 1 failed: Unpicklable: odd",
        "nothing|nothing|nothing",
    ]


SCRIPT = """
import sys
import sspar
from sspar.driver import run as driver
from sspar.parallel.world import world
if world().rank in {failing}:
    driver.checked_result = lambda *_: 1 / 0
try:
    sspar.solve(sspar.read_smps(sys.argv[1]), method="extensive")
except {caught}:
    pass
"""


@needs_mpi
@pytest.mark.parametrize(("failing", "caught"), [([0], "KeyError"), ([1, 2], "KeyError"), ([1], "Exception")])
def test_an_exception_in_a_script_ends_all_ranks_with_one_message(tmp_path, failing, caught):
    script = SCRIPT.format(failing=failing, caught=caught)
    done = run_ranks(3, "-c", script, write_newsvendor(tmp_path), check=False, timeout=60)
    assert done.returncode == 1
    assert done.stderr.count("ZeroDivisionError") == 1
    assert f"rank {failing[0]} failed" in done.stderr
    assert "Abort" not in done.stderr


EARLY = """
import os, sys
import sspar
if (os.environ.get("PMI_RANK") or os.environ["PMIX_RANK"]) == "1":
    1 / 0
sspar.solve(sspar.read_smps(sys.argv[1]), method="extensive")
"""


@needs_mpi
def test_an_exception_before_mpi_has_started_ends_all_ranks(tmp_path):
    done = run_ranks(2, "-c", EARLY, write_newsvendor(tmp_path), check=False, timeout=60)
    assert done.returncode not in (0, 124)
    assert done.stderr.count("ZeroDivisionError") == 1


class Cluster(Communicator):
    def __init__(self, ranks):
        self.ranks = ranks

    def allgather(self, item):
        return self.ranks if isinstance(item, tuple) else [item]


@pytest.mark.parametrize(
    ("ranks", "allowance", "threads"),
    [
        ([("a", range(12))] * 3 + [("b", range(12))], None, 4),
        ([("a", range(6)), ("a", range(6, 12))], None, 6),
        ([("a", range(12))] * 2, 4, 2),
        ([("a", range(2))] * 3, None, 1),
    ],
)
def test_threads_are_a_share_of_the_nodes_cores(monkeypatch, ranks, allowance, threads):
    monkeypatch.setenv("SLURMD_NODENAME", "a")
    monkeypatch.setattr(world, "affinity", lambda: ranks[0][1])
    monkeypatch.setattr(world, "core_allowance", lambda: allowance)
    assert world.default_threads(Cluster(ranks)) == threads


def test_a_memory_error_is_described_with_or_without_details():
    assert world.describe(MemoryError()).startswith("out of memory (no details):")
    assert world.describe(MemoryError("3 GB")).startswith("out of memory (3 GB):")
