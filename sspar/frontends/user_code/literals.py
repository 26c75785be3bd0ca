"""What the text of a job spec means to a user's model, where no declared type says."""

import re
from collections.abc import Callable
from typing import Any

from sspar.errors import InputError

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
