import ast
from collections import Counter

from tests.support import ROOT


def test_no_two_classes_share_a_name():
    modules = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "sspar").rglob("*.py"))
    names = Counter(node.name.lstrip("_") for tree in modules for node in tree.body if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
