"""What is generated from the spec's declarations: starter specs, the JSON Schema and the tables of the manual."""

import json
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from sspar.driver.option_use import USES
from sspar.jobs.spec.faults import kinds_of, sections_of
from sspar.jobs.spec.job_spec import SPEC_VERSION, JobSpec, Solver
from sspar.jobs.spec.problem import ProblemSpec

TABLES_MARKER = "<!-- `make docs` writes what follows from the declarations in sspar/jobs. -->"

_TYPE_NAMES = {"boolean": "true, false", "string": "text", "array": "list", "time-span": "duration"}
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def problem_kinds() -> dict[str, type[BaseModel]]:
    models = sections_of(JobSpec.model_fields["problem"].annotation)
    return {kind: model for model in models for kind in kinds_of(model)}


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | JobSpec.model_json_schema()


def starter_spec(kind: str) -> str:
    """A valid spec in which a key is set if its declaration has an example, and is a comment otherwise."""
    lines = ["# A job for sspar. Paths are relative to this file. A key that is commented out shows its default."]
    lines += [f"version: {SPEC_VERSION}", f"name: {kind}", f"# output: runs/{kind}"]
    for name, field in JobSpec.model_fields.items():
        if name == "problem":
            lines += ["", "problem:", f"  kind: {kind}", *_starter_keys(problem_kinds()[kind])]
        elif sections := sections_of(field.annotation):
            lines += ["", f"{name}:", *_starter_keys(sections[0])]
    return "\n".join(lines) + "\n"


def _starter_keys(model: type[BaseModel]) -> Iterator[str]:
    properties = model.model_json_schema()["properties"]
    for name, field in _keys(model):
        choices = f" One of: {', '.join(properties[name]['enum'])}." if "enum" in properties[name] else ""
        text = f"{field.description}{choices}".replace("`", "")
        yield from textwrap.wrap(text, 110, initial_indent="  ## ", subsequent_indent="  ## ")
        yield f"  {name}: {_yaml(field.examples[0])}" if field.examples else f"  # {name}: {_default(model, name)}"
        for section in sections_of(field.annotation):
            yield f"  ## Its keys: {', '.join(section.model_fields)}."


def reference_tables() -> str:
    """Markdown with a heading and a table for each section of the spec."""
    parts = [_table("Top level", JobSpec)]
    for name, field in JobSpec.model_fields.items():
        inner: dict[str, type[BaseModel]] = {}
        for model in sections_of(field.annotation):
            kinds = f", kind `{kinds_of(model)[0]}`" if name == "problem" else ""
            parts.append(_table(f"`{name}`{kinds}", model))
            inner |= {key: section for key, item in _keys(model) for section in sections_of(item.annotation)}
        parts += [_table(f"`{name}.{key}`", section) for key, section in inner.items()]
    return "\n".join(parts)


def _table(title: str, model: type[BaseModel]) -> str:
    properties = model.model_json_schema()["properties"]
    lines = [f"### {title}", "", (model.__doc__ or "").partition("\n")[0], ""]
    headings = ["Key", "Values", "Default", "Meaning", *(["Read by"] if model is Solver else [])]
    lines += [f"| {' | '.join(headings)} |", "|---" * len(headings) + "|"]
    for name, field in _keys(model):
        if not sections_of(field.annotation):
            default = "required" if field.is_required() else f"`{_default(model, name)}`"
            readers = f" {USES[name].readers} |" if model is Solver else ""
            lines.append(f"| `{name}` | {_values(properties[name])} | {default} | {field.description} |{readers}")
    return "\n".join(lines) + "\n"


def _keys(model: type[BaseModel]) -> list[tuple[str, FieldInfo]]:
    """A problem's keys start with its own, and `kind` is in the heading."""
    keys = [(name, field) for name, field in model.model_fields.items() if name != "kind" or not _is_problem(model)]
    return sorted(keys, key=lambda key: key[0] in ProblemSpec.model_fields)


def _is_problem(model: type[BaseModel]) -> bool:
    return model in problem_kinds().values()


def _default(model: type[BaseModel], name: str) -> str:
    return _yaml(model.model_construct().model_dump(mode="json", include={name})[name])


def _yaml(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _values(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return ", ".join(_values(choice) for choice in schema["anyOf"] if choice.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{choice}`" for choice in schema.get("enum", [schema.get("const")]))
    kind = schema.get("format") or schema["type"]
    limits = ", ".join(f"{sign} {schema[key]:g}" for key, sign in _LIMITS.items() if key in schema)
    return f"{_TYPE_NAMES.get(kind, kind)} {limits}".rstrip()


def updated_page(page: str) -> str:
    """The manual's page with the tables after its marker written anew."""
    return f"{page.partition(TABLES_MARKER)[0]}{TABLES_MARKER}\n\n{reference_tables()}"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(updated_page(path.read_text("utf-8")), "utf-8")
