import os
from pathlib import Path

import pytest

from sspar.parallel import launch
from sspar.parallel.launch import MpiLibrary, find_launcher, find_mpi
from tests.support import MPIEXEC, needs_mpi

STEP = {"SLURM_NTASKS": "8", "SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "1"}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, None),
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, None),
        (STEP | {"SLURM_PTY_PORT": "1", "PMI_RANK": "0"}, None),
        (STEP, ("srun", 2, 1)),
        (STEP | {"PMI_SIZE": "2", "PMI_RANK": "1"}, ("srun", 2, 1)),
        (STEP | {"PMI_SIZE": "8", "PMI_RANK": "5", "MPI_LOCALNRANKS": "4"}, ("MPICH's mpiexec", 8, 5)),
        (STEP | {"OMPI_COMM_WORLD_SIZE": "8", "OMPI_COMM_WORLD_RANK": "5"}, ("Open MPI's mpiexec", 8, 5)),
        ({"PMIX_RANK": "3"}, ("the launcher", 0, 3)),
    ],
)
def test_launchers(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    assert find_launcher() == expected


def test_ranks_sleep_while_they_wait_only_if_cores_are_short(monkeypatch):
    monkeypatch.setattr(launch, "usable_cores", lambda: 4)
    monkeypatch.setenv("SLURM_JOB_NUM_NODES", "2")
    assert launch._waiting_policy(8) == {}
    assert launch._waiting_policy(9)["MPIR_CVAR_ENABLE_HEAVY_YIELD"] == "1"


def test_open_mpi_must_not_bind_a_rank_to_one_core():
    assert "-n 3 --bind-to none --oversubscribe" in " ".join(MpiLibrary("openmpi", None, Path("mpiexec")).command(3))


@pytest.mark.parametrize(
    ("library", "own"), [("site/lib/libmpi.so", "site/bin/mpiexec"), ("usr/lib/x86/libmpi.so", "usr/bin/mpiexec.mpich")]
)
def test_the_librarys_own_mpiexec_comes_before_the_path(tmp_path, monkeypatch, library, own):
    for name in ("other/mpiexec", "usr/bin/mpiexec", own):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "other"))
    assert launch._own_mpiexec("mpich", tmp_path / library) == tmp_path / own


@needs_mpi
def test_the_short_cut_for_wheels_agrees_with_what_mpi4py_loads():
    family, path = launch._probed_library()
    assert (find_mpi().family, find_mpi().path.resolve()) == (family, path.resolve())
    assert find_mpi().mpiexec.samefile(MPIEXEC)
