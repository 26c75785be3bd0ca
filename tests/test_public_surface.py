"""What each release offered, by `tools/public_surface.py`. A failure here is a break: never edit the stored lists."""

import argparse
import copy
import json
import runpy
from types import SimpleNamespace

import pytest

from sspar.jobs.spec.reference import json_schema
from tests.support import ROOT

tool = SimpleNamespace(**runpy.run_path(str(ROOT / "tools/public_surface.py")))
STORED = ROOT / "tests/public_surface"


def test_all_that_a_release_offered_is_still_there():
    releases = {path.stem: json.loads(path.read_text()) for path in STORED.glob("*.json")}
    assert {"sspar.Result.objective: kind", "sspar solve --force: default"} <= releases["0.1.0"].keys()
    assert releases["0.1.0"]["spec.problem[dispatch].rolling_cold_solves: default"] is True
    current = tool.surface()
    for version, stored in releases.items():
        assert tool.breaks(stored, current) == [], version


def breaks(describe, before, after):
    return tool.breaks(dict(describe("x", before)), dict(describe("x", after)))


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda renamed, b=1, *, c=2: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_a_signature_may_only_accept_more(changed, is_break):
    assert bool(breaks(tool.python_facts, lambda a, b=1, *, c=2: 0, changed)) == is_break


def test_a_class_keeps_its_members():
    class Before:
        field: int

        def __init__(self):
            self.left, self.right = 0, 1

        def method(self): ...

    class After:
        def __init__(self):
            self.left = 0

        @property
        def method(self): ...

    assert {found.partition(":")[0] for found in breaks(tool.python_facts, Before, After)} == {
        "x.field",
        "x.right",
        "x.method",
        "x.method(self)",
    }


def test_a_flag_keeps_its_name_choices_and_default():
    def parser(flag="--form", choices="ab", default="a"):
        made = argparse.ArgumentParser()
        made.add_argument(flag, choices=list(choices), default=default)
        return made

    assert not breaks(tool.parser_facts, parser(), parser(choices="abc"))
    for changed in (parser(flag="--format"), parser(choices="a"), parser(default="b")):
        assert breaks(tool.parser_facts, parser(), changed)


@pytest.mark.parametrize(
    ("key", "change", "is_break"),
    [
        ("seed", {"minimum": -1}, False),
        ("seed", {"minimum": 1}, True),
        ("seed", {"default": 2}, True),
        ("sampling", {"enum": ["monte_carlo", "latin_hypercube", "sobol"]}, False),
        ("sampling", {"enum": ["monte_carlo"]}, True),
        ("aggregate_stages", None, True),
    ],
)
def test_a_key_of_the_spec_may_only_accept_more(key, change, is_break):
    before = json_schema()
    after = copy.deepcopy(before)
    keys = after["$defs"]["SmpsSpec"]["properties"]
    if change:
        keys[key] |= change
    else:
        del keys[key]
    assert bool(breaks(lambda name, schema: tool.spec_facts(name, schema, schema["$defs"]), before, after)) == is_break
