"""The smaller public instances; `tools/bench instances` runs them all."""

import json

import pytest

import sspar
from tests.support import DATA, needs_data

EXPECTED = json.loads((DATA / "smps" / "expected.json").read_text()) if DATA.is_dir() else {}
VALUES = {name: facts.get("relaxed", facts.get("aggregated")) for name, facts in EXPECTED.items()}


@needs_data
@pytest.mark.parametrize("name", [name for name, value in VALUES.items() if value is not None])
def test_reference_value(name):
    problem = sspar.read_smps(DATA / "smps" / name, aggregate_stages=True, relax_integers=True)
    result = sspar.solve(problem, "ipm", threads=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(VALUES[name], rel=1e-6)
