import json

import pytest

from sspar import InputError, read_smps, solve
from tests.support import DATA, needs_data

pytestmark = needs_data

LISTING = DATA / "smps" / "expected.json"
EXPECTED = json.loads(LISTING.read_text()) if LISTING.exists() else {}
if EXPECTED:
    # The listing allows an LP-format core to be refused, but sspar reads it.
    EXPECTED["pysp_farmer_lpcore"] = {"stages": 2, "relaxed": EXPECTED["pysp_farmer"]["relaxed"]}


def having(key, most_columns=None):
    def is_quick(facts):
        return facts.get("scenarios", 1) * facts.get("columns", [0, 0])[1] <= most_columns

    return [name for name, facts in EXPECTED.items() if key in facts and (not most_columns or is_quick(facts))]


@pytest.mark.parametrize("name", having("rows"))
def test_sizes(name):
    facts, path = EXPECTED[name], DATA / "smps" / name
    if facts["stages"] > 2:
        assert read_smps(path).stages == facts["stages"]
        return
    listable = isinstance(facts["scenarios"], int) and facts["scenarios"] <= 10**6
    if not listable:
        with pytest.raises(InputError, match="--scenarios"):
            read_smps(path)
    problem = read_smps(path, None if listable else 7)
    stages = (problem.first, problem.second)
    assert [stage.rows for stage in stages] == facts["rows"]
    assert [stage.columns for stage in stages] == facts["columns"]
    assert [stage.integer.sum() for stage in stages] == facts["integers"]
    assert problem.scenarios.count == (facts["scenarios"] if listable else 7)


@pytest.mark.parametrize("name", having("refuse"))
def test_refusals_name_the_file_and_line(name):
    with pytest.raises(InputError, match=rf"{name}/[\w.-]+:\d+: "):
        read_smps(DATA / "smps" / name, scenarios=10)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        (name, key)
        for key, most in (("relaxed", 15000), ("aggregated", 15000), ("integer", 100))
        for name in having(key, most)
    ],
)
def test_values(name, key):
    problem = read_smps(DATA / "smps" / name, aggregate_stages=key == "aggregated", relax_integers=key != "integer")
    result = solve(problem, "extensive")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(EXPECTED[name][key], rel=1e-6)


TREES = json.loads((DATA / "multistage" / "expected.json").read_text()) if EXPECTED else {}


@pytest.mark.parametrize("name", [name for name, facts in TREES.items() if facts["scenarios"] < 2000])
def test_trees(name):
    problem, facts = read_smps(DATA / "multistage" / name, relax_integers=True), TREES[name]
    assert (problem.stages, problem.scenarios.count) == (facts["stages"], facts["scenarios"])
    result = solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(facts.get("relaxed", facts.get("relaxed_published")), rel=1e-6)
