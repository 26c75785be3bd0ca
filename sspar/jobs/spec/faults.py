"""Put pydantic's findings in a user's words, with the nearest valid key or value."""

import re
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, ValidationError

from sspar.jobs.spec.job_spec import JobSpec
from sspar.jobs.spec.yaml_text import Keys

MAX_FAULTS = 20

_EXPECTED = {
    "int_parsing": "should be a whole number",
    "int_type": "should be a whole number",
    "float_parsing": "should be a number",
    "float_type": "should be a number",
    "bool_parsing": "should be true or false",
    "bool_type": "should be true or false",
    "string_type": "should be text",
    "path_type": "should be a path",
    "list_type": "should be a list, as in [a, b]",
    "model_type": "should be a mapping of keys to values",
    "model_attributes_type": "should be a mapping of keys to values",
}


class KeyFault(NamedTuple):
    keys: Keys
    cause: str


def faults_of(error: ValidationError) -> list[KeyFault]:
    """One fault for each key, up to MAX_FAULTS. Unknown keys come first: a misspelt key is also a missing one."""
    causes: dict[Keys, str] = {}
    for finding in sorted(error.errors(), key=lambda finding: finding["type"] != "extra_forbidden"):
        keys, owner = _follow(finding["loc"])
        if finding["type"] == "union_tag_invalid":
            keys = (*keys, "kind")
        if keys not in causes:
            causes[keys] = _cause(finding, keys, owner)
        if len(causes) == MAX_FAULTS:
            break
    return [KeyFault(keys, cause) for keys, cause in causes.items()]


def dotted(keys: Keys) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")


def sections_of(annotation: Any) -> list[type[BaseModel]]:
    """The models that a field may hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in sections_of(argument)]


def kinds_of(model: type[BaseModel]) -> tuple[str, ...]:
    return get_args(model.model_fields["kind"].annotation) if "kind" in model.model_fields else ()


def _follow(location: Keys) -> tuple[Keys, type[BaseModel]]:
    """The keys in pydantic's location, which also names the branches of unions, and the model that has the last."""
    keys: list[str | int] = []
    owner: type[BaseModel] = JobSpec
    inside, tagged = [owner], False
    for step in location:
        if tagged:
            inside = [model for model in inside if step in kinds_of(model)]
            tagged = False
        elif isinstance(step, int):
            keys.append(step)
        elif inside:
            keys.append(step)
            owner = inside[0]
            field = owner.model_fields.get(step)
            inside, tagged = (sections_of(field.annotation), bool(field.discriminator)) if field else ([], False)
    return tuple(keys), owner


def _cause(finding: Mapping[str, Any], keys: Keys, owner: type[BaseModel]) -> str:
    kind, given, context = finding["type"], finding["input"], finding.get("ctx", {})
    name = dotted(keys) or "a job spec"
    if kind == "extra_forbidden":
        return f"unknown key {name!r}; {_advice(keys, owner)}"
    if kind == "missing":
        return f"the key {name!r} is missing"
    if kind in ("literal_error", "union_tag_invalid"):
        given = context.get("tag", given)
        choices = re.findall(r"'([^']*)'", context.get("expected") or context["expected_tags"])
        nearest = _nearest(str(given), choices)
        hint = f"; did you mean {nearest!r}?" if nearest else ""
        return f"{name} should be one of {', '.join(choices)}, not {_shown(given)}{hint}"
    expected = _EXPECTED.get(kind) or finding["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if isinstance(given, dict) and kind == "value_error":
        return f"{name}: {expected}"
    return f"{name} {expected}, not {_shown(given)}" if expected.startswith("should") else f"{name}: {expected}"


def _advice(keys: Keys, owner: type[BaseModel]) -> str:
    key = str(keys[-1])[:200]
    if re.fullmatch(r"\w+[:=]\S+", key):
        return "write `key: value`, with a space after the colon"
    homes = sorted({path for path in _all_keys(JobSpec) if key in (path, path.rpartition(".")[2])})
    if dotted(keys) in homes:
        return "nest the keys in the file" if "." in key else f"kind {kinds_of(owner)[0]} does not have it"
    if homes:
        return f"did you mean {' or '.join(map(repr, homes))}?"
    if nearest := _nearest(key, owner.model_fields):
        return f"did you mean {dotted((*keys[:-1], nearest))!r}?"
    return f"the keys here are {', '.join(owner.model_fields)}"


def _all_keys(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield name
        for section in sections_of(field.annotation):
            yield from (f"{name}.{key}" for key in _all_keys(section))


def _nearest(word: str, choices: Iterable[str]) -> str | None:
    return next(iter(get_close_matches(word[:200].lower(), list(choices), n=1, cutoff=0.5)), None)


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "nothing" if value is None else repr(value if len(str(value)) <= 80 else f"{value!s:.80}...")
