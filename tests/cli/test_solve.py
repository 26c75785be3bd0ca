import csv
import re
import sys

import numpy as np
import pytest

from sspar.jobs.store.run_directory import RunDirectory
from tests.newsvendor import COST_PER_PRODUCT, ORDER, contents, result_of, sspar, write_newsvendor
from tests.support import needs_mpi, run_ranks

NO_MPI = {"MPI4PY_LIBMPI": "/absent/libmpi.so"}
NON_CONVEX = "QUADOBJ\n sell0 sell0 -1\n"
IMPORT_TIMES = [sys.executable, "-X", "importtime", "-m", "sspar"]


@pytest.fixture
def here(tmp_path):
    write_newsvendor(tmp_path / "news")
    return tmp_path


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def imported(done):
    return set(re.findall(r"\| +(\w+)$", done.stderr, re.MULTILINE))


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=needs_mpi)])
def test_the_run_directory(tmp_path, ranks):
    write_newsvendor(tmp_path / "news", names=["=1+1", "buy"])
    (tmp_path / "job.yaml").write_text("problem: {path: news}\nsave: {second_stage: true, duals: true}\n")
    run = tmp_path / "a 'b' $(id) %j"
    done = sspar("solve", "job.yaml", "--ranks", ranks, "--threads", 2, "--out", run.name, cwd=tmp_path)

    result = result_of(run)
    assert (result["format"], result["status"], result["scenarios"]) == (1, "optimal", 16)
    assert result["objective"] == pytest.approx(2 * COST_PER_PRODUCT)
    assert result["first_stage"] == pytest.approx({"=1+1": ORDER, "buy": ORDER})
    assert result["layout"] == {"ranks": ranks, "threads": 2}
    assert len(result["timers_by_rank"]) == ranks
    assert [row["name"] for row in rows(run / "first_stage.csv")] == ["'=1+1", "buy"]

    scenarios, sales = rows(run / "scenarios.csv"), rows(run / "second_stage.csv")
    assert [row["scenario"] for row in sales] == [row["scenario"] for row in scenarios] == list(map(str, range(16)))
    costs = [-3 * (float(row["sell0"]) + float(row["sell1"])) for row in sales]
    assert [float(row["cost"]) for row in scenarios] == pytest.approx(costs)
    assert 2 * ORDER + np.dot([float(row["probability"]) for row in scenarios], costs) == pytest.approx(-75)
    # One more unit of stock in every scenario is worth what it costs to buy.
    assert sum(float(row["stock0"]) for row in rows(run / "second_stage_duals.csv")) == pytest.approx(-1, abs=1e-6)

    directory = RunDirectory(run)
    assert directory.iterations()[-1]["iteration"] == result["iterations"]
    assert (directory.status().state, directory.status().exit_code) == ("finished", 0)
    assert done.stdout.count("Status      optimal") == (run / "log.txt").read_text().count("Status      optimal") == 1
    assert not re.search(r"[\x1b\r]", done.stdout)
    assert not list(run.glob(".*.partial"))


def test_a_finished_run_is_replaced_only_by_force_and_only_with_good_input(here):
    extensive = ["--method", "extensive", "--out", "run"]
    sspar("solve", "news", *extensive, "--set", "save.duals=true", cwd=here)
    before = contents(here / "run")
    assert "--force" in sspar("solve", "news", *extensive, cwd=here, code=2).stderr
    write_newsvendor(here / "bad", extra=NON_CONVEX)
    assert "not convex" in sspar("solve", "bad", *extensive, "--force", cwd=here, code=2).stderr
    assert "finished already" in sspar("resume", "run", cwd=here).stdout
    assert contents(here / "run") == before

    write_newsvendor(here / "infeasible", budget=-1)
    sspar("solve", "infeasible", *extensive, "--force", cwd=here, code=3)
    assert (result_of(here / "run")["status"], result_of(here / "run")["objective"]) == ("infeasible", None)
    assert not list(here.glob("run/*.csv"))


def test_runs_without_a_named_directory_are_numbered(here):
    for _ in range(2):
        assert "Status" not in sspar("solve", "news/news.sto", "--method", "extensive", "--quiet", cwd=here).stdout
    assert sorted(path.parent.name for path in here.glob("runs/*/result.json")) == ["news", "news-2"]


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=needs_mpi)])
def test_a_bad_file_gives_one_message_and_leaves_nothing(here, ranks):
    stoch = here / "news/news.sto"
    stoch.write_text(stoch.read_text().replace("demand0 20", "demand0 twenty"))
    done = sspar("solve", "news", "--ranks", ranks, cwd=here, code=2)
    assert re.fullmatch(r"sspar: error: \S+news.sto:4: .*twenty.*\n", done.stderr)
    assert not (here / "runs").exists()


def test_integrality_is_dropped_only_on_request(here):
    write_newsvendor(here / "news", extra="BOUNDS\n UI bnd buy0 100\n")
    assert "integer" in sspar("solve", "news", "--method", "ipm", cwd=here, code=2).stderr
    done = sspar("solve", "news", "--method", "ipm", "--set", "problem.relax_integers=true", cwd=here)
    assert "Integrality is relaxed" in done.stdout


def test_the_sense_can_be_overridden(here):
    sspar("solve", "news", "--method", "extensive", "--set", "problem.sense=maximize", "--out", "run", cwd=here)
    # The costliest plan spends the whole budget and sells nothing.
    assert (result_of(here / "run")["sense"], result_of(here / "run")["objective"]) == ("maximize", pytest.approx(1000))


def test_a_job_too_large_for_memory_is_refused_with_a_layout_that_fits(here):
    done = sspar("solve", "news", "--scenarios", 10**7, "--set", "resources.memory=1G", cwd=here, code=2)
    assert re.search(r"it would fit with [\d,]+ ranks on [\d,]+ nodes", done.stderr)
    assert not (here / "runs").exists()


def test_a_warm_start(here):
    sspar("solve", "news", "--out", "first", cwd=here)
    sspar("solve", "news", "--out", "first", "--force", "--set", "solver.warm_start=first", cwd=here)
    assert result_of(here / "first")["objective"] == pytest.approx(2 * COST_PER_PRODUCT)
    write_newsvendor(here / "wider", products=3)
    done = sspar("solve", "wider", "--set", "solver.warm_start=first", cwd=here, code=2)
    assert "has 2 first-stage columns, and this problem has 3" in done.stderr
    (here / "first/warm_start.npz").write_text("PK")
    assert "damaged" in sspar("check", "news", "--set", "solver.warm_start=first", cwd=here, code=2).stderr


def test_threads_need_no_mpi_library(here):
    sspar("solve", "news", "--threads", 2, "--out", "run", cwd=here, env=NO_MPI)
    assert result_of(here / "run")["objective"] == pytest.approx(2 * COST_PER_PRODUCT)
    assert "[mpich]" in sspar("solve", "news", "--ranks", 2, cwd=here, env=NO_MPI, code=1).stderr


@needs_mpi
def test_separate_one_rank_jobs_are_noticed_before_a_file_is_written(here):
    plain_srun = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
    done = sspar("solve", "news", cwd=here, env=plain_srun, code=2)
    assert "srun started 2 tasks" in done.stderr
    assert "srun --mpi=" in done.stderr
    done = sspar("solve", "news", cwd=here, env={"OMPI_COMM_WORLD_SIZE": "2"}, code=2)
    assert "Open MPI's mpiexec" in done.stderr
    assert [path.name for path in here.iterdir()] == ["news"]


@needs_mpi
def test_the_ranks_of_a_launcher_are_joined(here):
    solve = ["-m", "sspar", "solve", here / "news", "--method", "extensive", "--out", here / "run"]
    assert run_ranks(2, *solve, "--ranks", 3, check=False).returncode == 2
    run_ranks(2, *solve, "--set", "resources.ranks_per_node=5")
    assert result_of(here / "run")["layout"]["ranks"] == 2


BROKEN = """
import os, sys
from sspar.cli import main
from sspar.driver import run as driver
from sspar.problem import loaded
if (os.environ.get("PMI_RANK") or os.environ["PMIX_RANK"]) == "{rank}":
    (driver if hasattr(driver, "{function}") else loaded).{function} = lambda *_: 1 / 0
sys.exit(main())
"""


@needs_mpi
@pytest.mark.parametrize(("rank", "function"), [(0, "checked_result"), (1, "checked_result"), (1, "validate")])
def test_an_exception_on_one_rank_ends_all_with_one_message(here, rank, function):
    solve = ["solve", here / "news", "--method", "extensive", "--out", here / "run"]
    done = run_ranks(2, "-c", BROKEN.format(rank=rank, function=function), *solve, check=False, timeout=60)
    assert done.returncode == 1
    assert done.stderr.count("sspar: error") == done.stderr.count(f"rank {rank} failed: ZeroDivisionError") == 1
    record = RunDirectory(here / "run").status()
    assert record.state == "failed"
    assert "ZeroDivisionError" in record.error


@pytest.mark.parametrize("words", [["--help"], ["solve", "--help"], ["init", "smps"], ["schema"]])
def test_light_commands_import_no_numerics(tmp_path, words):
    modules = imported(sspar(*words, cwd=tmp_path, command=IMPORT_TIMES))
    assert "argparse" in modules
    assert not modules & {"numpy", "numba", "mpi4py"}


@needs_mpi
def test_the_launching_process_imports_no_numerics(here):
    (here / "job.yaml").write_text("problem: {path: news}\nsolver: {method: extensive}\nresources: {ranks_per_node: 2}")
    modules = imported(sspar("solve", "job.yaml", cwd=here, command=IMPORT_TIMES))
    assert result_of(here / "runs/job")["layout"]["ranks"] == 2
    assert "pydantic" in modules
    assert not modules & {"numpy", "numba", "mpi4py"}
