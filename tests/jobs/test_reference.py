import re

import pytest

from sspar.jobs.spec.reader import load_spec
from sspar.jobs.spec.reference import json_schema, problem_kinds, starter_spec
from tests.support import ROOT
from tools.spec_reference import updated_page


def test_the_manual_is_current():
    page = (ROOT / "docs/job-spec.md").read_text()
    assert page == updated_page(page), "run `make docs`"
    assert "| None |" not in page


@pytest.mark.parametrize("kind", problem_kinds())
def test_a_starter_is_valid_and_its_comments_show_the_defaults(kind, tmp_path):
    (tmp_path / "plain.yaml").write_text(starter_spec(kind))
    (tmp_path / "full.yaml").write_text(re.sub(r"(?m)^  # ", "  ", starter_spec(kind)))
    assert load_spec(tmp_path / "plain.yaml").problem.kind == kind
    assert load_spec(tmp_path / "full.yaml") == load_spec(tmp_path / "plain.yaml")


def test_the_schema_is_closed_and_needs_only_a_problem():
    schema = json_schema()
    assert schema["required"] == ["problem"]
    assert schema["$defs"]["Solver"]["additionalProperties"] is False


@pytest.mark.parametrize("config", sorted(ROOT.glob("configs/*.yaml")), ids=lambda path: path.name)
def test_the_shipped_specs_are_valid(config):
    assert all(file.exists() for file in load_spec(config).problem.input_files())
