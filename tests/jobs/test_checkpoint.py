import errno
import os
import zipfile

import numpy as np
import pytest

from sspar.errors import InputError, SsparError
from sspar.jobs.store import checkpoint
from sspar.jobs.store.checkpoint import Checkpoints
from sspar.jobs.store.fingerprint import Fingerprint
from sspar.jobs.store.run_directory import RunDirectory
from sspar.parallel.communicator import Communicator
from sspar.solving.interface import State
from tests.support import needs_mpi, run_ranks

FINGERPRINT = Fingerprint([["a.cor", "12"]], {"seed": 3}, "34")


def state(iteration, scenarios=range(5)):
    return State("ipm", iteration, {"x": np.full(2, iteration)}, {"y": iteration * np.outer(scenarios, [1.0, 2.0])})


def checkpoints(folder, comm=None, scenarios=5):
    return Checkpoints(RunDirectory(folder), comm or Communicator(), scenarios, FINGERPRINT)


@pytest.fixture
def run(tmp_path):
    writer = checkpoints(tmp_path)
    for iteration in (1, 2, 3):
        writer.save(state(iteration))
    return tmp_path


def folders(run):
    return sorted(path.name for path in (run / "checkpoint").iterdir())


def test_the_last_two_are_kept(run):
    assert folders(run) == ["000002", "000003"]
    np.testing.assert_equal(vars(checkpoints(run).load("ipm")), vars(state(3)))


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[data.find(b'"iteration": 3') + 13] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("file", ["manifest.json", "shared.npz", "scenarios-0.npz"])
@pytest.mark.parametrize("damage", [flip_a_bit, os.unlink, lambda path: os.truncate(path, 40)])
def test_damage_falls_back_to_the_one_before_which_is_then_kept(run, file, damage, caplog):
    damage(run / "checkpoint/000003" / file)
    reader = checkpoints(run)
    np.testing.assert_equal(vars(reader.load("ipm")), vars(state(2)))
    assert f"is damaged ({file}" in caplog.text
    reader.save(state(3))
    assert folders(run) == ["000002", "000004"]


def test_with_all_damaged_the_solve_starts_again_and_says_so(run, caplog):
    for manifest in run.glob("checkpoint/*/manifest.json"):
        manifest.write_text("[]")
    assert checkpoints(run).load("ipm") is None
    assert "starting from the beginning" in caplog.text


def test_a_full_disk_keeps_the_checkpoints(run, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    writer = checkpoints(run)
    writer.load("ipm")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(SsparError, match="No space left on device; the last checkpoint is kept"):
        writer.save(state(4))
    assert folders(run) == ["000002", "000003"]


def test_another_method_or_a_later_format_is_refused(run, monkeypatch):
    with pytest.raises(InputError, match="of method ipm"):
        checkpoints(run).load("extensive")
    with monkeypatch.context() as later:
        later.setattr(checkpoint, "CHECKPOINT_FORMAT", 99)
        checkpoints(run).save(state(4))
    with pytest.raises(InputError, match="format 99"):
        checkpoints(run).load("ipm")


ON_RANKS = """
import sys
import numpy as np
from sspar.parallel.world import world
from tests.jobs.test_checkpoint import checkpoints, state
comm, iteration, count = world(), int(sys.argv[2]), int(sys.argv[3])
mine = checkpoints(sys.argv[1], comm, count)
np.testing.assert_equal(vars(mine.load("ipm")), vars(state(iteration, comm.share(count))))
mine.save(state(iteration + 1, comm.share(count)))
"""


@needs_mpi
@pytest.mark.parametrize("count", [2, 7])
def test_any_number_of_ranks_reads_what_another_wrote(tmp_path, count):
    checkpoints(tmp_path, scenarios=count).save(state(1, range(count)))
    run_ranks(3, "-c", ON_RANKS, tmp_path, 1, count)
    run_ranks(2, "-c", ON_RANKS, tmp_path, 2, count)
    # Damage that only the last rank can see sends all ranks back.
    os.truncate(max(tmp_path.glob("checkpoint/000003/scenarios-*")), 9)
    run_ranks(2, "-c", ON_RANKS, tmp_path, 2, count)
    np.testing.assert_equal(vars(checkpoints(tmp_path, scenarios=count).load("ipm")), vars(state(3, range(count))))


def test_the_stray_array_that_numpy_2_0_stored_is_passed_over(tmp_path, monkeypatch):
    def savez_of_the_first_release(file, **arrays):
        with zipfile.ZipFile(file, "w") as archive:
            for name, array in (arrays | {"allow_pickle": False}).items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, array)

    monkeypatch.setattr(np, "savez", savez_of_the_first_release)
    checkpoints(tmp_path).save(state(1))
    np.testing.assert_equal(vars(checkpoints(tmp_path).load("ipm")), vars(state(1)))
