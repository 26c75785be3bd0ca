"""List what users may rely on: `python tools/public_surface.py > tests/public_surface/VERSION.json`.

The list is that of the sspar which Python imports. It maps each fact about the Python API, the command line and the job
spec to its value. `tests/test_public_surface.py` requires every stored fact to hold, so a release adds a list and never
edits one.
"""

import argparse
import dataclasses
import inspect
import json
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import sspar
import sspar.cli

Facts = Iterator[tuple[str, Any]]

_PUBLIC_DUNDERS = ("__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__")
_LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_UPPER_LIMITS = ("maximum", "exclusiveMaximum")


def surface() -> dict[str, Any]:
    schema = json.loads(subprocess.check_output([sys.executable, "-P", "-m", "sspar", "schema"]))
    facts = dict(spec_facts("spec", schema, schema["$defs"]))
    for name in sspar.__all__:
        facts |= python_facts(f"sspar.{name}", getattr(sspar, name))
    facts |= parser_facts("sspar", sspar.cli._parser(None))
    for command in sspar.cli.COMMANDS:
        (commands,) = (action for action in sspar.cli._parser(command)._actions if isinstance(action.choices, dict))
        facts |= parser_facts(f"sspar {command}", commands.choices[command])
    return facts


def breaks(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """The stored facts that no longer hold. Whatever only accepts more than before is no break."""
    found = []
    for fact, value in stored.items():
        aspect, now = fact.rpartition(": ")[2], current.get(fact)
        if aspect in _LOWER_LIMITS:
            holds = now is None or now <= value
        elif aspect in _UPPER_LIMITS:
            holds = now is None or now >= value
        elif aspect == "requires":
            holds = now is not None and set(now) <= set(value)
        else:
            holds = fact in current and now == value
        if not holds:
            found.append(f"{fact} was {value!r}, and is {repr(now) if fact in current else 'gone'}")
    return found


def python_facts(name: str, item: Any) -> Facts:
    """A function's or a constructor's signature, and a class's public members."""
    yield from _signature_facts(name, item)
    if not inspect.isclass(item):
        return
    own = [base for base in item.__mro__ if base.__module__ != "builtins"]
    for base in item.__mro__[1:]:
        if base.__module__ == "builtins" and base is not object:
            yield f"{name}: is a {base.__name__}", True
    members = {member for base in own for member in (*vars(base), *inspect.get_annotations(base), *_assigned(base))}
    for member in sorted(members):
        if not member.startswith("_") or member in _PUBLIC_DUNDERS:
            value = inspect.getattr_static(item, member, None)
            is_method = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
            yield f"{name}.{member}: kind", "method" if is_method else "attribute"
            if is_method and member not in _PUBLIC_DUNDERS:
                yield from _signature_facts(f"{name}.{member}", getattr(item, member))


def _assigned(owner: type) -> list[str]:
    """The attributes that a constructor sets on `self`."""
    constructor = vars(owner).get("__init__")
    if constructor is None or dataclasses.is_dataclass(owner):
        return []
    targets = re.findall(r"^\s*(self\..*?)(?::[^=\n]*)? = ", inspect.getsource(constructor), re.MULTILINE)
    return re.findall(r"self\.(\w+)", " ".join(targets))


def _signature_facts(name: str, function: Callable[..., Any]) -> Facts:
    required = []
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{name}: {parameter.kind.description}", True
            continue
        argument = f"{name}({parameter.name})"
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield f"{argument}: by keyword", True
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{argument}: position", position
        if parameter.default is parameter.empty:
            required.append(parameter.name)
        else:
            yield f"{argument}: default", _shown(parameter.default)
    yield f"{name}: requires", required


def _shown(default: Any) -> str:
    """A dataclass with all its own defaults is shown without them, since it may gain fields."""
    if dataclasses.is_dataclass(default) and default == type(default)():
        return f"{type(default).__name__}()"
    return repr(default)


def parser_facts(name: str, parser: argparse.ArgumentParser) -> Facts:
    positionals = [action for action in parser._actions if not action.option_strings]
    required = []
    for action in parser._actions:
        for flag in action.option_strings or [f"argument {positionals.index(action) + 1}"]:
            yield f"{name} {flag}: action", type(action).__name__.strip("_")
            yield f"{name} {flag}: values", action.nargs
            yield f"{name} {flag}: default", action.default
            yield from ((f"{name} {flag}: accepts {choice}", True) for choice in action.choices or ())
            if action.required:
                required.append(flag)
    yield f"{name}: requires", required


def spec_facts(key: str, schema: Mapping[str, Any], definitions: Mapping[str, Any]) -> Facts:
    """From the JSON Schema. The keys of `problem` are listed for each kind, as `spec.problem[hydro].seed`."""
    for aspect in ("default", *_LOWER_LIMITS, *_UPPER_LIMITS):
        if aspect in schema:
            yield f"{key}: {aspect}", schema[aspect]
    if "$ref" in schema:
        yield from spec_facts(key, definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if "discriminator" in schema:
        for kind, reference in schema["discriminator"]["mapping"].items():
            yield from spec_facts(f"{key}[{kind}]", {"$ref": reference}, definitions)
    for option in schema.get("anyOf", ()):
        yield from spec_facts(key, option, definitions)
    if "items" in schema:
        yield from spec_facts(f"{key}[]", schema["items"], definitions)
    if "enum" in schema or "const" in schema:
        yield from ((f"{key}: accepts {choice!r}", True) for choice in schema.get("enum") or [schema["const"]])
    elif kinds := schema.get("type"):
        yield from ((f"{key}: accepts any {kind}", True) for kind in ([kinds] if isinstance(kinds, str) else kinds))
    if "properties" in schema:
        yield f"{key}: requires", schema.get("required", [])
        for name, inner in schema["properties"].items():
            yield from spec_facts(f"{key}.{name}", inner, definitions)


if __name__ == "__main__":
    lines = (f" {json.dumps(fact)}: {json.dumps(value)}" for fact, value in surface().items())
    print("{", ",\n".join(lines), "}", sep="\n")
