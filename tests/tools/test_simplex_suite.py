"""The simplex suite's logic on a small problem. Nothing here depends on how long anything takes."""

import pytest

import sspar
from tests.support import ROOT


@pytest.mark.parametrize(("peer", "package"), [("highs-dual", "highspy"), ("clp-dual", "cylp")])
def test_a_peer_takes_over_the_basis_and_finds_it_optimal(peer, package, tmp_path, monkeypatch):
    pytest.importorskip(package)
    monkeypatch.syspath_prepend(ROOT / "tools")
    from benchmarks.solvers import attempt

    problem = sspar.read_smps(ROOT / "examples" / "demo", scenarios=3, seed=1)
    result = sspar.solve(problem, "simplex")
    result.basis.save(tmp_path / "basis.npz")
    sspar.write_mps(problem, tmp_path / "demo.mps")
    tried = attempt(peer, tmp_path / "demo.mps", 300, 4e9, {"basis": tmp_path / "basis.npz", "iterations": 9})
    assert (tried.status, tried.objective, tried.iterations) == ("optimal", pytest.approx(result.objective), 0)
