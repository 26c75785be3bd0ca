"""The batch script, read and run without Slurm."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from sspar.errors import InputError
from sspar.jobs.spec.job_spec import JobSpec
from sspar.schedulers.script import local_script, slurm_script

AWKWARD = "a b 'c' \"d\" $(touch ran) `touch ran` %j #e;&*"


def spec(**sections):
    return JobSpec.model_validate({"problem": {"kind": "smps", "path": "/news"}, **sections})


def directives(script):
    return [line.removeprefix("#SBATCH ") for line in script.splitlines() if line.startswith("#SBATCH")]


def calls_of(script, folder, monkeypatch):
    """Run a script whose Python and srun only note their arguments."""
    stand_in = folder / "srun"
    note = "import json, sys; print(json.dumps(sys.argv[1:])); sys.exit(7 * sys.argv[1].startswith('--mpi'))"
    stand_in.write_text(f"#!{sys.executable}\n{note}\n")
    stand_in.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(stand_in))
    env = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}", "SLURM_CPUS_PER_TASK": "3"}
    done = subprocess.run(["bash"], input=script(), capture_output=True, text=True, cwd=folder, env=env)
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_the_spec_becomes_directives():
    resources = {"nodes": 4, "ranks_per_node": 8, "threads": 16, "time": "26h30m10s", "memory": "1.5G"}
    scheduler = {"partition": "big", "account": "grid", "qos": "high", "directives": ["--constraint=avx512"]}
    assert directives(slurm_script(spec(name="uc", resources=resources, scheduler=scheduler), Path("/r"), "pmi2")) == [
        *("--job-name=uc", "--nodes=4", "--ntasks=32", "--ntasks-per-node=8", "--cpus-per-task=16"),
        *("--time=1-02:31:00", "--mem=1536M", "--partition=big", "--account=grid", "--qos=high"),
        *('--output="/r/batch.log"', "--open-mode=append", "--signal=USR1@900", "--requeue", "--constraint=avx512"),
    ]


def test_ranks_that_do_not_divide_are_left_for_slurm_to_place():
    found = directives(slurm_script(spec(resources={"nodes": 2, "ranks": 3}), Path("/r"), "pmi2"))
    assert found[1:4] == ["--nodes=2", "--ntasks=3", "--cpus-per-task=1"]


def test_names_and_paths_stay_text(tmp_path, monkeypatch):
    run = tmp_path / AWKWARD
    job = spec(name=AWKWARD, scheduler={"max_requeues": 5})
    srun, wrap_up = calls_of(lambda: slurm_script(job, run, "pmix"), tmp_path, monkeypatch)
    assert srun[:4] == ["--mpi=pmix", "--cpus-per-task=3", "--cpu-bind=cores", "--kill-on-bad-exit=1"]
    assert srun[-4:] == ["resume", str(run), "--threads", "3"]
    assert wrap_up[-6:] == ["wrap-up", str(run), "--exit-code", "7", "--max-requeues", "5"]
    assert directives(slurm_script(job, run, "pmix"))[0] == "--job-name=a_b_c_d_touch_ran_touch_ran_j_e_"
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["two\nlines", "two\rlines", "back\\slash"])
def test_paths_that_slurm_would_misread_are_refused(name):
    with pytest.raises(InputError, match="choose another --out"):
        slurm_script(spec(), Path("/", name), "pmi2")


def test_setup_lines_run_first_and_a_failing_one_ends_the_job(tmp_path, monkeypatch):
    job = spec(scheduler={"setup": ["echo '\"first\"'", "false", "touch ran"]})
    assert calls_of(lambda: local_script(job, tmp_path), tmp_path, monkeypatch) == ["first"]
    assert not (tmp_path / "ran").exists()
