"""What the text of a job spec means to a user's model, where no declared type says."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from sspar.errors import InputError

# The keys of `problem` whose own keys have no declared type. Only there do quotes matter.
UNTYPED_KEYS = ("parameters", "data")

_WORDS = {"true": True, "false": False, ".inf": float("inf"), "+.inf": float("inf"), "-.inf": -float("inf")}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]*(_[0-9]+)*)")
_REAL = re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)")


class Quoted(str):
    """Text that would read as a number, true or false, and that its quotes keep as text."""

    __slots__ = ()


def reads_as_literal(text: str) -> bool:
    return bool(_INTEGER.fullmatch(text) or _REAL.fullmatch(text)) or text.lower() in _WORDS


def quoted(text: str) -> str:
    return Quoted(text) if reads_as_literal(text) else text


def literal(value: Any) -> Any:
    """Text that reads as a number, true or false becomes that, in lists and mappings too, unless it is `Quoted`."""
    if isinstance(value, dict):
        written: dict[Any, Any] = {}
        for key in value:
            if (earlier := written.setdefault(literal(key), key)) != key:
                raise InputError(f"the keys {earlier} and {key} are the same number: quote them if they are names")
        return {meant: literal(value[key]) for meant, key in written.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    if isinstance(value, Quoted):
        return str(value)
    if not isinstance(value, str):
        return value
    if _INTEGER.fullmatch(value):
        return int(value)
    return float(value) if _REAL.fullmatch(value) else _WORDS.get(value.lower(), value)


def with_texts(tree: Any, change: Callable[[str], str]) -> Any:
    """A copy of `tree` with `change` applied to every key and every value that is text."""
    if isinstance(tree, dict):
        return {with_texts(key, change): with_texts(value, change) for key, value in tree.items()}
    if isinstance(tree, list):
        return [with_texts(item, change) for item in tree]
    return change(tree) if isinstance(tree, str) else tree


def with_quotes_that_matter(spec: dict[str, Any]) -> dict[str, Any]:
    """Quotes keep a key as text, and with it a quoted value that names such a key, as in a list of depots."""
    plain: dict[str, Any] = with_texts(spec, str)
    if isinstance(problem := spec.get("problem"), dict):
        given = {name: problem[name] for name in UNTYPED_KEYS if name in problem}
        keys = set(_quoted_keys(given))
        plain["problem"] |= with_texts(given, lambda text: text if text in keys else str(text))
    return plain


def with_quotes_shown(tree: Any) -> Any:
    """For a comparison through JSON, which would not tell `"7"` from `7`."""
    return with_texts(tree, lambda text: f'"{text}"' if isinstance(text, Quoted) else text)


def _quoted_keys(tree: Any) -> Iterator[str]:
    if isinstance(tree, dict):
        yield from (key for key in tree if isinstance(key, Quoted))
        tree = list(tree.values())
    if isinstance(tree, list):
        for item in tree:
            yield from _quoted_keys(item)
