"""YAML as nested mappings and lists of text, with the line of every key.

PyYAML would read `1e-8` as text, `30:00` as 1800, `no` as false and `0123` as 83. Here every scalar but null stays
text, and the type of the key that it belongs to decides what it means. Text in quotes that could pass for a number,
true or false is `Quoted`, for the places that have no type.
"""

from pathlib import Path
from typing import Any

import yaml

from sspar.errors import InputError
from sspar.frontends.user_code.literals import Quoted, quoted

Keys = tuple[str | int, ...]

NULLS = frozenset({"", "~", "null", "Null", "NULL"})
# Aliases let a few lines stand for an endless or a vast tree, so these count what they stand for.
MAX_VALUES = 200_000
MAX_CHARACTERS = 2**23
MAX_DEPTH = 20

_TEXT_TAG = "tag:yaml.org,2002:str"
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")}


def parse_yaml(text: str, source: Path | str, single_quotes: bool = True) -> tuple[Any, dict[Keys, int]]:
    """The document's tree, and the line of each key or list item by its path from the root.

    Without `single_quotes`, only double quotes make text `Quoted`.
    """
    try:
        loader = _Loader(text, source)
        root = loader.get_single_node()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, source) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"YAML does not allow the character U+{error.character:04X}", source, line) from None
    except InputError:
        raise
    except (ValueError, OverflowError):
        cause = "not valid YAML: the number of an escape or a directive is out of range"
        raise InputError(cause, source, loader.get_mark().line + 1) from None
    builder = _TreeBuilder(source, single_quotes)
    return None if root is None else builder.build(root, ()), builder.lines


class Bare(str):
    """Text that `dump_yaml` writes without quotes, though it looks like a number, true or false."""

    __slots__ = ()


def dump_yaml(tree: Any) -> str:
    return yaml.dump(tree, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**20)


class _Dumper(yaml.SafeDumper):
    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, Quoted):
            return yaml.ScalarNode(_TEXT_TAG, str(data), style='"')
        if isinstance(data, Bare):
            # PyYAML leaves out the quotes if the tag is the one that it would guess.
            return yaml.ScalarNode(self.resolve(yaml.ScalarNode, str(data), (True, False)), str(data))
        return super().represent_data(data)


class _Loader(yaml.BaseLoader):
    """Gives up at the limits, without reading the rest."""

    def __init__(self, text: str, source: Path | str) -> None:
        super().__init__(text)
        self._source = source
        self._nodes = self._depth = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        # The key of a mapping comes without an index, and is no value.
        if index is not None:
            self._nodes += 1
        if excess := _excess(self._nodes, 0, self._depth):
            raise InputError(excess, self._source, self.get_mark().line + 1)
        self._depth += 1
        is_tagged_text = getattr(self.peek_event(), "tag", None) == _TEXT_TAG
        node = super().compose_node(parent, index)
        if is_tagged_text and isinstance(node, yaml.ScalarNode):
            node.style = '"'
        self._depth -= 1
        return node


def _excess(values: int, characters: int, depth: int) -> str | None:
    if depth > MAX_DEPTH:
        return f"the YAML is too deeply nested for a job spec: the limit is {MAX_DEPTH} levels"
    if values > MAX_VALUES or characters > MAX_CHARACTERS:
        limit = f"{MAX_VALUES:,} values" if values > MAX_VALUES else f"{MAX_CHARACTERS:,} characters"
        return f"the YAML is too large for a job spec: the limit is {limit}, with its aliases written out"
    return None


def _syntax_error(error: yaml.MarkedYAMLError, text: str, source: Path | str) -> InputError:
    cause = ", ".join(filter(None, (error.context, error.problem)))
    line = error.problem_mark.line + 1 if error.problem_mark else None
    if "'\\t'" in cause:
        cause = "a tab, where YAML allows only spaces"
    elif "\xa0" in text:
        pasted = text.count("\n", 0, text.index("\xa0")) + 1
        cause += f"; line {pasted} has a no-break space, which YAML does not take for a space"
    elif "escape" in cause:
        cause += "; put text that holds backslashes in single quotes"
    elif error.context_mark and error.context_mark.line + 1 != line:
        cause += f" (it began on line {error.context_mark.line + 1})"
    return InputError(f"not valid YAML: {cause}", source, line)


class _TreeBuilder:
    def __init__(self, source: Path | str, single_quotes: bool) -> None:
        self.lines: dict[Keys, int] = {}
        self._source = source
        self._unquoted_styles = (None,) if single_quotes else (None, "'")
        self._values = self._characters = 0

    def build(self, node: yaml.Node, keys: Keys, depth: int = 0) -> Any:
        self._values += 1
        self._characters += len(node.value) if isinstance(node, yaml.ScalarNode) else 0
        if excess := _excess(self._values, self._characters, depth):
            raise self._error(excess, node)
        if node.tag not in _PLAIN_TAGS:
            raise self._error(f"the tag {node.tag} is not supported; quote text that starts with !", node)
        if isinstance(node, yaml.ScalarNode):
            return None if node.style is None and node.value in NULLS else self._text(node)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys, depth + 1)
        self.lines.update({(*keys, index): _line(item) for index, item in enumerate(node.value)})
        return [self.build(item, (*keys, index), depth + 1) for index, item in enumerate(node.value)]

    def _text(self, node: yaml.ScalarNode) -> str:
        # JSON escapes a character beyond U+FFFF as two halves, which PyYAML leaves apart.
        text: str = node.value.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "surrogatepass")
        return text if node.style in self._unquoted_styles or node.tag != _TEXT_TAG else quoted(text)

    def _mapping(self, node: yaml.Node, keys: Keys, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error("a key must be a word", key)
            name = self._text(key)
            path = (*keys, name)
            self._characters += len(name)
            if name == "<<" and key.style is None:
                self._inherit(inherited, value, keys, depth)
            elif name in own:
                raise self._error(f"the key {name!r} is given twice, first on line {self.lines[path]}", key)
            else:
                self.lines[path] = _line(key)
                own[name] = self.build(value, path, depth)
        # The mapping's own spelling of a key holds, in the place of the inherited one.
        spelling = {name: name for name in own}
        return {spelling.get(name, name): value for name, value in (inherited | own).items()}

    def _inherit(self, merged: dict[str, Any], node: yaml.Node, keys: Keys, depth: int) -> None:
        self._values += 1
        for parent in node.value if isinstance(node, yaml.SequenceNode) else [node]:
            if not isinstance(parent, yaml.MappingNode):
                raise self._error("<< must be followed by a mapping", parent)
            for key, value in self.build(parent, keys, depth).items():
                merged.setdefault(key, value)

    def _error(self, cause: str, node: yaml.Node) -> InputError:
        return InputError(cause, self._source, _line(node))


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1
