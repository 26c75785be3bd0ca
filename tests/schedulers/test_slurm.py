"""Jobs on a real two-node Slurm: that of `tools/local-slurm` in `$SSPAR_TEST_SLURM`, or else one of our own."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.batch import LARGE, LONG, eventually, has_pending, held, iterations_in, record_of, status_of
from tests.newsvendor import COST_PER_PRODUCT, SSPAR, result_of, sspar, write_newsvendor
from tests.support import ROOT, needs_mpi

pytestmark = needs_mpi

LOCAL_SLURM = ROOT / "tools" / "local-slurm"
TWO_NODES = ["--set", "resources.nodes=2"]
TWO_SMALL_NODES = ["--nodes=2", "--ntasks-per-node=1"]


def environment(folder):
    """What `. FOLDER/env` sets, with this checkout's sspar on the PATH."""
    path = os.pathsep.join([f"{folder}/bin", str(Path(sys.executable).parent), os.environ["PATH"]])
    return {"PATH": path, "SLURM_CONF": f"{folder}/slurm.conf", "MPIR_CVAR_CH4_NETMOD": "ofi", "SSPAR_ROOT": str(ROOT)}


@pytest.fixture(scope="module")
def cluster():
    if running := os.environ.get("SSPAR_TEST_SLURM"):
        yield environment(running)
        return
    # The folder holds sockets, so its path must be short.
    folder = tempfile.mkdtemp(prefix="slurm-", dir="/tmp")
    try:
        Path(folder).chmod(0o755)
        started = subprocess.run([LOCAL_SLURM, "start", folder], capture_output=True, text=True, timeout=200)
        if started.returncode:
            pytest.skip(f"Slurm cannot start here: {started.stderr.strip()}")
        yield environment(folder)
        subprocess.run([LOCAL_SLURM, "stop", folder], check=True, timeout=200)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def slurm(cluster, command, *arguments, cwd=ROOT):
    return sspar(*arguments, command=[command], cwd=cwd, env=cluster).stdout.strip()


def warn(cluster, run, after):
    """Send the signal that Slurm sends near the time limit, and return the job's id."""
    with held(run, after) as pid:
        job = record_of(run)["slurm_job"]
        slurm(cluster, "scancel", "--signal=USR1", job)
        eventually(lambda: has_pending(pid, signal.SIGUSR1), 60)
    return job


def await_end(cluster, job):
    eventually(lambda: job not in slurm(cluster, "squeue", "--noheader", "--format=%i").split(), pause=0.3)
    return dict(word.partition("=")[::2] for word in slurm(cluster, "scontrol", "show", "job", job).split())


def test_submit_solves_on_two_nodes(cluster, tmp_path):
    write_newsvendor(tmp_path / "news")
    run = tmp_path / "a b 'c' \"d\" $(touch ran) %j #e"
    # With a set-up line the script chooses its PMI itself.
    setup = ["--set", "scheduler.setup=['echo on $SLURM_JOB_NODELIST']"]
    # Defaults from a user's profile would send the output elsewhere, and hide the job from squeue.
    profile = cluster | {"SBATCH_OUTPUT": "/dev/null", "SQUEUE_STATES": "PD", "SQUEUE_NAMES": "another"}
    said = sspar("submit", "news", *TWO_NODES, *setup, "--out", run, "--wait", cwd=tmp_path, env=profile).stdout
    assert "on n[1-2]" in said
    assert result_of(run)["layout"] == {"ranks": 2, "threads": 1}
    assert result_of(run)["objective"] == pytest.approx(2 * COST_PER_PRODUCT)
    assert {path.name for path in tmp_path.iterdir()} == {"news", run.name}


def test_submit_passes_on_the_exit_code(cluster, tmp_path):
    write_newsvendor(tmp_path / "news", budget=-1)
    sspar("submit", "news", *TWO_NODES, "--out", "run", "--wait", cwd=tmp_path, env=cluster, code=3)
    assert await_end(cluster, record_of(tmp_path / "run")["slurm_job"])["ExitCode"] == "3:0"


def test_a_job_that_could_never_start_is_not_queued(cluster, tmp_path):
    write_newsvendor(tmp_path / "news")
    refusal = sspar("submit", "news", "--set", "resources.nodes=3", cwd=tmp_path, env=cluster, code=2).stderr
    assert "Slurm cannot run this job" in refusal
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize("name", ["ed24", "uc24"])
def test_plain_sbatch_takes_its_layout_from_the_allocation(cluster, tmp_path, name):
    small = ["--set", "problem.case=synthetic:30", "--scenarios", "4", "--set", "problem.relax_integers=true"]
    script = ROOT / "jobs" / f"{name}.slurm"
    job = slurm(cluster, "sbatch", "--parsable", *TWO_SMALL_NODES, script, *small, cwd=tmp_path)
    ended = await_end(cluster, job)
    assert (ended["JobState"], ended["NumNodes"]) == ("COMPLETED", "2"), (tmp_path / f"slurm-{job}.out").read_text()
    result = result_of(tmp_path / "runs" / f"{name}-{job}")
    assert (result["name"], result["status"], result["layout"]) == (name, "optimal", {"ranks": 2, "threads": 1})


def test_the_scaling_job_runs_its_layouts_as_steps(cluster, tmp_path):
    small = ["--set", "problem.case=synthetic:30", "--out", "study"]
    script = ROOT / "jobs" / "scaling.slurm"
    job = slurm(cluster, "sbatch", "--parsable", *TWO_SMALL_NODES, script, *small, cwd=tmp_path)
    assert await_end(cluster, job)["JobState"] == "COMPLETED", (tmp_path / f"slurm-{job}.out").read_text()
    rows = json.loads((tmp_path / "study" / "scaling.json").read_text())["layouts"]
    assert [(row["ranks"], row["nodes"], row["iterations"]) for row in rows] == [(1, 1, 5), (2, 2, 5)]


def test_scale_queues_a_job_for_each_layout(cluster, tmp_path):
    write_newsvendor(tmp_path / "news")
    spread = ["--set", "resources.ranks_per_node=1"]
    sspar("scale", "news", "--layouts", "1x1,2x1", *spread, "--out", "study", cwd=tmp_path, env=cluster)
    jobs = [record_of(tmp_path / "study" / layout)["slurm_job"] for layout in ("1x1", "2x1")]
    assert [await_end(cluster, job)["NumNodes"] for job in jobs] == ["1", "2"]


def test_cancel_takes_a_job_out_of_the_queue(cluster, tmp_path):
    write_newsvendor(tmp_path / "news")
    sspar("submit", "news", "--set", "scheduler.directives=[--hold]", "--out", "run", cwd=tmp_path, env=cluster)
    waiting = status_of(tmp_path / "run", cluster)
    assert waiting["state"] == "queued"
    sspar("cancel", "run", cwd=tmp_path, env=cluster)
    assert await_end(cluster, str(waiting["submission"]["job"]))["JobState"] == "CANCELLED"
    assert status_of(tmp_path / "run", cluster)["state"] == "interrupted"


def test_cancel_stops_a_running_job_with_a_checkpoint(cluster, tmp_path):
    write_newsvendor(tmp_path / "news", **LARGE)
    run = tmp_path / "run"
    sspar("submit", "news", *LONG, *TWO_NODES, "--out", run, cwd=tmp_path, env=cluster)
    with held(run) as pid:
        cancel = subprocess.Popen([*SSPAR, "cancel", run], env=os.environ | cluster)
        eventually(lambda: has_pending(pid, signal.SIGTERM), 60)
    assert cancel.wait(100) == 0
    assert await_end(cluster, record_of(run)["slurm_job"])["Restarts"] == "0"
    assert status_of(run, cluster)["state"] == "interrupted"
    assert list(run.glob("checkpoint/*/manifest.json"))


def test_a_killed_rank_fails_the_job(cluster, tmp_path):
    write_newsvendor(tmp_path / "news", **LARGE)
    run = tmp_path / "run"
    sspar("submit", "news", *LONG, *TWO_NODES, "--out", run, cwd=tmp_path, env=cluster)
    with held(run) as pid:
        os.kill(pid, signal.SIGKILL)
    assert await_end(cluster, record_of(run)["slurm_job"])["ExitCode"] == "1:0"
    assert status_of(run, cluster)["state"] == "failed"


def test_a_requeued_job_reaches_the_unbroken_objective_and_requeues_are_bounded(cluster, tmp_path):
    write_newsvendor(tmp_path / "news", **LARGE)
    sspar("solve", "news", *LONG, "--out", "unbroken", cwd=tmp_path)
    run, once = tmp_path / "run", ["--set", "scheduler.max_requeues=1"]
    sspar("submit", "news", *LONG, *TWO_NODES, *once, "--out", run, cwd=tmp_path, env=cluster)
    job = warn(cluster, run, after=2)
    eventually(lambda: record_of(run)["state"] == "queued", 60)
    assert status_of(run, cluster)["state"] == "queued"
    assert warn(cluster, run, after=iterations_in(run) + 1) == job
    ended = await_end(cluster, job)
    assert (ended["Restarts"], ended["ExitCode"]) == ("1", "4:0")

    sspar("submit", run, "--wait", cwd=tmp_path, env=cluster)
    assert sspar("logs", run, cwd=tmp_path).stdout.count("Resuming from the checkpoint") == 2
    assert result_of(run)["objective"] == pytest.approx(result_of(tmp_path / "unbroken")["objective"], rel=1e-8)


def test_a_plain_sbatch_job_requeues_itself_and_finishes(cluster, tmp_path):
    size, run = ["--scenarios", "48"], tmp_path / "run"
    sspar("solve", ROOT / "configs" / "smoke.yaml", *size, "--threads", 1, "--out", "unbroken", cwd=tmp_path)
    slurm(cluster, "sbatch", *TWO_SMALL_NODES, ROOT / "jobs" / "smoke.slurm", *size, "--out", run, cwd=tmp_path)
    ended = await_end(cluster, warn(cluster, run, after=2))
    assert (ended["Restarts"], ended["JobState"]) == ("1", "COMPLETED")
    assert "Resuming from the checkpoint" in (run / "log.txt").read_text()
    assert result_of(run)["objective"] == pytest.approx(result_of(tmp_path / "unbroken")["objective"], rel=1e-7)
