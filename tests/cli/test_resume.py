"""Stopped and killed runs, on real processes. `SSPAR_KILL_ROUNDS=20` lengthens the test of killed ranks."""

import os
import random
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from sspar.jobs.store.run_directory import RunDirectory
from sspar.parallel.launch import find_mpi
from tests.newsvendor import SSPAR, contents, result_of, sspar, write_newsvendor
from tests.support import needs_mpi

KILL_ROUNDS = int(os.environ.get("SSPAR_KILL_ROUNDS", 3))
# Enough work for a signal to arrive well before the end.
LONG = ["--scenarios", "20000", "--method", "ipm"]


@pytest.fixture
def here(tmp_path):
    write_newsvendor(tmp_path / "news", products=8, budget=200)
    return tmp_path


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    sspar("solve", write_newsvendor(folder / "news", products=8, budget=200), *LONG, "--out", "run", cwd=folder)
    return result_of(folder / "run")


@contextmanager
def started(here, *arguments):
    words = [*SSPAR, "solve", "news", *LONG, "--out", "run", *map(str, arguments)]
    with subprocess.Popen(words, cwd=here, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as job:
        try:
            yield job
        finally:
            job.kill()


def wait_for(condition, job=None):
    deadline = time.monotonic() + 200
    while not (value := condition()):
        assert time.monotonic() < deadline
        assert job is None or job.poll() is None, job.stdout.read()
        time.sleep(0.001)
    return value


def descendants(pid):
    try:
        children = [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
    except OSError:
        return []
    return children + [other for child in children for other in descendants(child)]


def ranks_of(job, count=2):
    """The ranks' process ids, once all are there: they are below mpiexec and, with MPICH, its proxy."""
    below, launchers = descendants(job.pid), 2 if find_mpi().family == "mpich" else 1
    return below[launchers:] if len(below) == launchers + count else []


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def assert_as_unbroken(run, unbroken):
    result = result_of(run)
    assert result["status"] == "optimal"
    assert result["objective"] == pytest.approx(unbroken["objective"], rel=1e-7)
    assert abs(result["iterations"] - unbroken["iterations"]) <= 2
    numbers = [line["iteration"] for line in RunDirectory(run).iterations()]
    assert numbers == list(range(numbers[0], result["iterations"] + 1))
    assert numbers[0] <= 1


@needs_mpi
def test_limits_save_the_work_for_any_layout(here, unbroken):
    sspar("solve", "news", *LONG, "--out", "run", "--set", "solver.max_iterations=3", cwd=here, code=4)
    assert result_of(here / "run")["status"] == "iteration_limit"
    assert "sspar resume" in sspar("solve", "news", "--out", "run", cwd=here, code=2).stderr
    (here / "run").rename(here / "moved")
    sspar("resume", "moved", "--ranks", 3, "--set", "solver.max_iterations=5", cwd=here, code=4)
    limits = ["--set", "solver.max_iterations=99", "--set", "solver.time_limit=1ms"]
    sspar("resume", "moved", "--ranks", 1, *limits, cwd=here, code=4)
    assert result_of(here / "moved")["status"] == "time_limit"
    done = sspar("resume", "moved", "--ranks", 2, "--set", "solver.time_limit=null", cwd=here)
    assert "Resuming from the checkpoint of iteration 5" in done.stdout
    assert_as_unbroken(here / "moved", unbroken)


@pytest.mark.parametrize(
    ("name", "ranks"),
    [("SIGINT", 1), *(pytest.param(name, 2, marks=needs_mpi) for name in ("SIGINT", "SIGTERM", "SIGUSR1"))],
)
def test_a_signal_saves_the_work(here, unbroken, name, ranks):
    directory = RunDirectory(here / "run")
    with started(here, "--ranks", ranks) as job:
        wait_for(directory.holds_run, job)
        job.send_signal(signal.Signals[name])
        assert job.wait(200) == 4, job.stdout.read()
    heard = "SIGUSR1" if ranks > 1 and find_mpi().family == "openmpi" else name
    assert (directory.status().state, directory.status().signal) == ("interrupted", heard)
    assert result_of(directory.path)["status"] == "interrupted"
    assert "Resuming from" in sspar("solve", "news", *LONG, "--out", "run", "--resume", cwd=here).stdout
    assert_as_unbroken(directory.path, unbroken)


def test_a_changed_input_is_refused_and_a_moved_one_is_not(here):
    sspar("solve", "news", "--scenarios", 50, "--out", "run", "--set", "solver.max_iterations=2", cwd=here, code=4)
    before = contents(here / "run")
    assert "problem.seed has changed" in sspar("resume", "run", "--set", "problem.seed=9", cwd=here, code=2).stderr
    shutil.copytree(here / "news", here / "copy")
    stoch = here / "news/news.sto"
    stoch.write_text(stoch.read_text().replace("demand7 40", "demand7 41"))
    assert "news.sto has changed" in sspar("resume", "run", cwd=here, code=2).stderr
    assert contents(here / "run") == before
    sspar("resume", "run", "--set", "problem.path=copy", "--set", "solver.max_iterations=99", cwd=here)


def test_a_checkpoint_that_cannot_be_written_keeps_the_last(here, unbroken):
    sspar("solve", "news", *LONG, "--out", "run", "--set", "solver.max_iterations=2", cwd=here, code=4)
    before = contents(here / "run/checkpoint")
    small_files = ["sh", "-c", 'ulimit -f 2000 && exec "$@"', "sh", *SSPAR]
    often = ["--set", "solver.max_iterations=99", "--set", "checkpoint.every=1ms"]
    done = sspar("resume", "run", *often, cwd=here, command=small_files, code=1)
    assert "File too large; the last checkpoint is kept" in done.stderr
    assert RunDirectory(here / "run").status().state == "failed"
    assert contents(here / "run/checkpoint") == before
    sspar("resume", "run", "--set", "checkpoint.every=null", cwd=here)
    assert_as_unbroken(here / "run", unbroken)


def test_two_jobs_cannot_share_a_directory(here, unbroken):
    with started(here) as job:
        wait_for((here / "run/spec.yaml").exists, job)
        job.send_signal(signal.SIGSTOP)
        assert RunDirectory(here / "run").status().state == "running"
        for words in (["resume", "run"], ["solve", "news", "--out", "run", "--force"]):
            assert "another job is running" in sspar(*words, cwd=here, code=2).stderr
        job.send_signal(signal.SIGCONT)
        assert job.wait(200) == 0
    assert_as_unbroken(here / "run", unbroken)


@needs_mpi
def test_no_rank_outlives_a_killed_launcher(here):
    with started(here, "--ranks", 2) as job:
        wait_for((here / "run/spec.yaml").exists, job)
        ranks = ranks_of(job)
        job.kill()
    assert len(ranks) == 2
    wait_for(lambda: not any(map(is_alive, ranks)))
    # A killed process holds the directory's lock until the last of its threads has gone.
    wait_for(lambda: RunDirectory(here / "run").status().state != "running")
    assert RunDirectory(here / "run").status().state == "failed"


@needs_mpi
def test_a_crash_by_signal_4_is_not_exit_code_4(here):
    with started(here, "--ranks", 2) as job:
        wait_for((here / "run/spec.yaml").exists, job)
        os.kill(ranks_of(job)[1], signal.SIGILL)
        assert job.wait(30) == 1


@needs_mpi
@pytest.mark.parametrize("round_", range(KILL_ROUNDS))
def test_a_killed_rank(here, unbroken, round_):
    """In turn: while starting, during a checkpoint, and at any moment after some iteration."""
    dice, directory = random.Random(round_), RunDirectory(here / "run")
    with started(here, "--ranks", 2, "--set", "checkpoint.every=1ms") as job:
        ranks = wait_for(lambda: ranks_of(job), job)
        if round_ % 3 == 0:
            time.sleep(dice.uniform(0, 0.8))
        else:
            iterations = dice.randint(1, unbroken["iterations"] - 4)
            wait_for(lambda: len(directory.iterations()) >= iterations, job)
            if round_ % 3 == 1:
                wait_for((directory.checkpoint_folder / "next.partial").exists, job)
            time.sleep(dice.uniform(0, 0.005 if round_ % 3 == 1 else 0.05))
        os.kill(dice.choice(ranks), signal.SIGKILL)
        killed = time.monotonic()
        assert job.wait(30) == 1, job.stdout.read()
    wait_for(lambda: not any(map(is_alive, ranks)))
    left = sorted(path.name for path in directory.checkpoint_folder.glob("*"))
    print(f"round {round_}: ended {time.monotonic() - killed:.2f} s after the kill, leaving checkpoints {left}")
    assert directory.status().state == "failed"
    done = sspar("resume", "run", "--ranks", dice.randint(1, 3), "--set", "checkpoint.every=null", cwd=here)
    assert "damaged" not in done.stderr
    assert not list(directory.path.rglob("*.partial"))
    assert_as_unbroken(directory.path, unbroken)
