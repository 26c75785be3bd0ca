"""The batch commands on a machine without Slurm."""

import json
import signal
import subprocess

import pytest

from sspar.jobs.spec.reader import load_spec
from sspar.jobs.store.run_directory import RunDirectory
from tests.batch import LARGE, LONG, eventually, has_pending, held, status_of
from tests.newsvendor import COST_PER_PRODUCT, SSPAR, contents, result_of, sspar, write_newsvendor
from tests.support import needs_mpi

LOCAL = ["--set", "scheduler.kind=local"]


def test_submit_waits_for_the_answer_and_keeps_it(tmp_path):
    write_newsvendor(tmp_path / "news")
    run = tmp_path / "runs" / "a 'b' $(touch ran) %j"
    said = sspar("submit", "news", *LOCAL, "--out", run, "--wait", cwd=tmp_path).stdout
    assert result_of(run)["objective"] == pytest.approx(2 * COST_PER_PRODUCT)
    assert "Status      optimal" in said
    assert "Status      optimal" in sspar("logs", run, cwd=tmp_path).stdout
    assert "finished  optimal" in sspar("status", cwd=tmp_path).stdout
    assert not (tmp_path / "ran").exists()
    before = contents(run)
    assert "nothing to cancel" in sspar("cancel", run, cwd=tmp_path).stdout
    assert "--force" in sspar("submit", "news", *LOCAL, "--out", run, cwd=tmp_path, code=2).stderr
    assert contents(run) == before


def test_bad_input_and_a_dry_run_write_nothing(tmp_path):
    news = write_newsvendor(tmp_path / "news")
    script = sspar("submit", "news", "--set", "scheduler.kind=slurm", "--dry-run", cwd=tmp_path).stdout
    assert "#SBATCH --job-name=news" in script
    assert "memory" in sspar("submit", "news", *LOCAL, "--set", "resources.memory=1M", cwd=tmp_path, code=2).stderr
    (news / "news.sto").write_text("STOCH news\nINDEP DISCRETE\n rhs nowhere 1 later 1\nENDATA\n")
    assert "news.sto:3" in sspar("submit", "news", *LOCAL, cwd=tmp_path, code=2).stderr
    assert list(tmp_path.iterdir()) == [news]


def test_an_evaluation_is_not_continued_as_a_solve(tmp_path):
    run = RunDirectory(tmp_path / "run")
    run.create(load_spec(write_newsvendor(tmp_path / "news")))
    run.update_record(state="interrupted", command="evaluate")
    before = contents(run.path)
    for words in (["submit", "run", *LOCAL, "--wait"], ["resume", "run"]):
        assert "an evaluation cannot be resumed" in sspar(*words, cwd=tmp_path, code=2).stderr
    assert contents(run.path) == before


def test_a_job_that_dies_in_its_setup_has_failed(tmp_path):
    write_newsvendor(tmp_path / "news")
    setup = "scheduler.setup=[no-such-command]"
    done = sspar("submit", "news", *LOCAL, "--set", setup, "--out", "run", "--wait", cwd=tmp_path, code=1)
    assert "ended before the solve began" in done.stderr
    assert status_of(tmp_path / "run")["state"] == "failed"
    assert "no-such-command" in sspar("logs", "run", cwd=tmp_path).stdout


def test_a_job_that_has_not_begun_is_guarded_and_can_be_cancelled(tmp_path):
    write_newsvendor(tmp_path / "news")
    submit = ["submit", "news", *LOCAL, "--set", "scheduler.setup=[sleep 60]", "--out", "run"]
    sspar(*submit, cwd=tmp_path)
    assert status_of(tmp_path / "run")["state"] == "queued"
    assert "sspar cancel" in sspar(*submit, "--force", cwd=tmp_path, code=2).stderr
    sspar("cancel", "run", cwd=tmp_path)
    assert status_of(tmp_path / "run")["state"] == "interrupted"


def test_cancel_keeps_the_work_and_submit_continues_it(tmp_path):
    news, run = write_newsvendor(tmp_path / "news", **LARGE), tmp_path / "run"
    sspar("submit", "news", *LONG, *LOCAL, "--out", run, cwd=tmp_path)
    with held(run) as pid:
        assert status_of(run)["state"] == "running"
        cancel = subprocess.Popen([*SSPAR, "cancel", run])
        eventually(lambda: has_pending(pid, signal.SIGTERM), 60)
    assert cancel.wait(60) == 0
    assert status_of(run)["state"] == "interrupted"

    core = (news / "news.cor").read_text()
    (news / "news.cor").write_text(core.replace("budget 200", "budget 201"))
    assert "news.cor has changed" in sspar("submit", run, cwd=tmp_path, code=2).stderr
    assert status_of(run)["state"] == "interrupted"
    (news / "news.cor").write_text(core)
    assert "Resuming from the checkpoint" in sspar("submit", run, "--wait", cwd=tmp_path).stdout
    assert result_of(run)["status"] == "optimal"


def test_a_ticket_that_names_no_job_is_refused(tmp_path):
    (tmp_path / "state.json").write_text(json.dumps({"format": 1, "state": "queued"}))
    (tmp_path / "submission.json").write_text(json.dumps({"format": 1, "scheduler": "local", "job": "seven"}))
    assert "names no job" in sspar("status", ".", cwd=tmp_path, code=2).stderr


@needs_mpi
def test_doctor_fails_when_ranks_cannot_start(tmp_path):
    report = sspar("doctor", cwd=tmp_path, env={"SSPAR_MPIEXEC": "false"}, code=1).stdout
    verdicts = [tuple(line.split()[:2]) for line in report.splitlines()]
    assert ("failed", "MPI") in verdicts
    assert {("ok", "BLAS"), ("ok", "Kernel"), ("ok", "Threads")} <= set(verdicts)
