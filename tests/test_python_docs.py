import re

import pytest

from tests.support import ROOT


def test_the_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)
    names = {}
    for block in blocks:
        exec(block, names)
    assert [names[name].status for name in ("result", "plan", "reference")] == ["optimal"] * 3


@pytest.mark.parametrize("page", ["trees", "linking-rows", "time-blocks"])
def test_the_examples_of_other_pages_run(page):
    (block,), names = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text(), re.DOTALL), {}
    exec(block, names)
    assert names["result"].status == "optimal"
