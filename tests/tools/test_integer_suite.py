"""The integer suite's logic on a tiny problem. Nothing here depends on how long anything takes."""

from tests.support import ROOT
from tests.tools.test_bench import bench


def test_highs_confirms_a_schedule_within_the_gap():
    settings = ["problem.case=synthetic:20", "problem.hours=3", "solver.method=integer"]
    small = [word for setting in settings for word in ("--set", setting)]
    code, [row] = bench(
        "integer", ROOT / "configs" / "uc12.yaml", *small, "--scenarios", 2, "--gap", 0.002, "--cap", 99
    )
    assert (code, row["Method"], row["Check"]) == (0, "integer", "ok")
    assert float(row["Gap proven"]) <= float(row["Gap asked"]) == 0.002
    assert float(row["Bound"]) <= float(row["Its objective"]) * (1 + 1e-9)
