"""Warnings about keys and options that the method does not read."""

import re

import pytest

from sspar import read_smps, solve
from sspar.driver.options import USES
from sspar.jobs.spec.ignored_keys import warn_of_ignored_keys
from sspar.jobs.spec.job_spec import Solver
from sspar.jobs.spec.reader import Override, dump_spec, load_spec
from tests.newsvendor import sspar, write_newsvendor

INTEGER = "BOUNDS\n UI B buy0 50\n"


def ignored(text):
    return re.findall(r"(?:solver\.)?([\w.]+) is ignored by method", text)


def test_every_option_says_who_reads_it():
    assert USES.keys() == Solver.model_fields.keys()


@pytest.mark.parametrize(
    ("method", "extra", "settings", "expected"),
    [
        ("ipm", "", "schur=backsolve tolerance=1e-6 cuts=multi algorithm=dual mip_gap=0.1", "mip_gap cuts algorithm"),
        ("ipm", "", "start=null", ""),
        ("lshaped", "", "kappa=0.5 crash=mean subproblems=highs linearize=true schur=partial", "schur linearize"),
        ("lshaped", "", "regularization=level linearize=true start.buy0=1 crash=mean", "crash"),
        ("lshaped", "", "start.buy0=1 warm_start=run", "warm_start"),
        ("lshaped", INTEGER, "kappa=0.5 mip_gap=0.1 cuts=single node_method=ipm", "kappa node_method"),
        ("simplex", "", "algorithm=primal first_basis=subset schur=backsolve", "schur"),
        ("simplex", "", "first_basis=ipm schur=backsolve first_stage=replicated", ""),
        ("simplex", "", "first_basis=ipm schur=backsolve warm_start=run", "schur first_basis"),
        ("integer", INTEGER, "algorithm=primal schur=backsolve mip_gap=0.1", "schur"),
        ("integer", INTEGER, "node_method=ipm algorithm=primal schur=backsolve", "algorithm"),
        ("integer", f"{INTEGER}QUADOBJ\n buy0 buy0 1\n", "node_method=simplex schur=backsolve", "node_method"),
        ("extensive", "", "max_iterations=9", ""),
        ("extensive", INTEGER, "max_iterations=9 mip_gap=0.1", "max_iterations"),
    ],
)
def test_which_keys_are_ignored(tmp_path, caplog, method, extra, settings, expected):
    overrides = [Override.parse(f"solver.{setting}") for setting in settings.split()]
    spec = load_spec(write_newsvendor(tmp_path, extra=extra), overrides)
    warn_of_ignored_keys(spec, spec.problem.build(), method)
    assert ignored(caplog.text) == expected.split()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("checkpoint.every=60", "checkpoint.every"),
        ("solver.subproblems=highs solver.schur=backsolve analysis.evpi=true", "schur"),
        ("solver.schur=backsolve solver.cuts=2 analysis.vss=true", "cuts"),
    ],
)
def test_other_sections_and_a_stored_spec(tmp_path, caplog, settings, expected):
    spec = load_spec(write_newsvendor(tmp_path), [*map(Override.parse, settings.split())])
    (tmp_path / "spec.yaml").write_text(dump_spec(spec))
    for each in (spec, load_spec(tmp_path / "spec.yaml")):
        warn_of_ignored_keys(each, each.problem.build(), "extensive")
    assert ignored(caplog.text) == 2 * expected.split()


def test_solve_warns_once_auto_has_chosen_and_integers_are_relaxed(tmp_path, caplog):
    problem = read_smps(write_newsvendor(tmp_path, extra=INTEGER))
    assert solve(problem, relax_integers=True, mip_gap=0.1, kappa=0.5, first_stage="replicated").method == "ipm"
    assert ignored(caplog.text) == ["mip_gap", "kappa"]


def test_each_command_warns_once_and_inner_solves_never(tmp_path):
    write_newsvendor(tmp_path / "news")
    keys = ["--set", "solver.cuts=multi", "--set", "analysis.vss=true"]
    assert ignored(sspar("check", "news", *keys, cwd=tmp_path).stderr) == ["cuts"]
    stopped = sspar("solve", "news", "--out", "run", *keys, "--set", "solver.max_iterations=1", cwd=tmp_path, code=4)
    assert "warning: solver.cuts is ignored by method ipm here. It is read by lshaped" in stopped.stderr
    resumed = sspar("resume", "run", "--set", "solver.max_iterations=null", "--set", "solver.kappa=1", cwd=tmp_path)
    assert ignored(resumed.stderr) == ["cuts", "kappa"]
    assert ignored((tmp_path / "run/log.txt").read_text()) == ["cuts", "cuts", "kappa"]
