import errno
import fcntl
import os
import subprocess
import sys

import pytest

from sspar.errors import InputError
from sspar.jobs.spec.reader import load_spec
from sspar.jobs.store.run_directory import Record, RunDirectory

HOLDER = """
import sys
from sspar.jobs.store.run_directory import Record, RunDirectory
directory = RunDirectory(sys.argv[1])
with directory.locked():
    directory.write_record(Record("running"))
    print(flush=True)
    sys.stdin.read()
"""


def test_a_live_job_keeps_others_out_and_a_killed_one_does_not(tmp_path):
    directory = RunDirectory(tmp_path / "run")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, directory.path], **pipes) as holder:
        holder.stdout.readline()
        assert directory.status().state == "running"
        with pytest.raises(InputError, match="another job"):
            directory.create(load_spec(tmp_path), force=True)
        holder.kill()
    assert directory.status().state == "failed"
    directory.create(load_spec(tmp_path))
    assert directory.status().state == "queued"


def test_without_locks_the_recorded_process_decides(tmp_path, monkeypatch, caplog):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    directory = RunDirectory(tmp_path)
    with directory.locked():
        directory.write_record(Record("running", host=os.uname().nodename, pid=os.getpid()))
    assert "without locks" in caplog.text
    assert directory.status().state == "running"
    with pytest.raises(InputError, match="another job"), directory.locked():
        pass
    with subprocess.Popen(["true"]) as ended:
        directory.update_record(pid=ended.pid)
    assert directory.status().state == "failed"


def test_a_users_own_files_are_safe_even_from_force(tmp_path):
    (tmp_path / "spec.yaml").write_text("mine")
    with pytest.raises(InputError, match="no run directory"):
        RunDirectory(tmp_path).create(load_spec(tmp_path), force=True)
    assert (tmp_path / "spec.yaml").read_text() == "mine"


def test_a_record_cannot_name_files_outside_its_directory(tmp_path):
    directory = RunDirectory(tmp_path / "run")
    directory.create(load_spec(tmp_path))
    for path in (tmp_path / "outside", directory.path / "mine", directory.declare("table.csv")):
        path.touch()
    directory.update_record(files=["table.csv", "../outside", "..", "", "."])
    directory.create(load_spec(tmp_path), force=True)
    assert {path.name for path in tmp_path.rglob("[!.]*")} == {"outside", "run", "mine", "spec.yaml", "state.json"}


@pytest.mark.parametrize(("text", "cause"), [("{", "damaged"), ("[]", "no format"), ('{"format": 2}', "upgrade")])
def test_a_record_that_cannot_be_read(tmp_path, text, cause):
    (tmp_path / "state.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        RunDirectory(tmp_path).status()
