"""A run without a verdict names the first cause, in the log and in its notes."""

import numpy as np
import pytest

import sspar
from sspar.linalg.dense.interface import FactorizationError
from sspar.methods.ipm.newton import Newton
from sspar.methods.simplex.phases import Phases
from sspar.solving.interface import Status
from sspar.subsolvers.highs import Highs, HighsStatus
from tests.methods.test_extensive import newsvendor


def break_down(*_):
    raise FactorizationError(0, 1)


def spoil(newton, *_):
    newton.point.second.unknowns[:] = np.nan


@pytest.mark.parametrize(
    ("method", "owner", "name", "fault", "cause"),
    [
        ("ipm", Newton, "factor", break_down, "a factorization broke down"),
        ("ipm", Newton, "advance", spoil, "the iterate holds numbers that are not finite"),
        ("ipm", Newton, "advance", lambda *_: None, "the iterations stopped making progress"),
        ("simplex", Phases, "solve", lambda *_: Status.NUMERICAL_ERROR, "the pivots were too unstable for a verdict"),
        ("extensive", Highs, "run_for", lambda *_, **__: HighsStatus.SOLVE_ERROR, "HiGHS gave no verdict"),
    ],
)
def test_a_failure_is_named(monkeypatch, caplog, method, owner, name, fault, cause):
    caplog.set_level("INFO")
    monkeypatch.setattr(owner, name, fault)
    monkeypatch.setattr(Phases, "finish", lambda _: Status.NUMERICAL_ERROR)
    result = sspar.solve(newsvendor(4), method, threads=1)
    assert (result.status, result.notes) == ("numerical_error", (f"Method {method} reached no verdict: {cause}.",))
    assert f"This attempt has failed: {cause}" in caplog.text


def test_a_run_that_recovers_has_no_note(monkeypatch):
    factor, faults = Newton.factor, [break_down]
    monkeypatch.setattr(Newton, "factor", lambda *given: (faults.pop() if faults else factor)(*given))
    result = sspar.solve(newsvendor(4), "ipm", threads=1)
    assert (faults, result.status, result.notes) == ([], "optimal", ())
