import re

from tests.support import ROOT


def test_the_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)
    names = {}
    for block in blocks:
        exec(block, names)
    assert [names[name].status for name in ("result", "plan", "reference")] == ["optimal"] * 3
