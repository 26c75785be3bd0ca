"""What is generated from the spec's declarations: starter specs and the JSON Schema."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from sspar.jobs.spec.faults import kinds_of, sections_of
from sspar.jobs.spec.job_spec import SPEC_VERSION, JobSpec
from sspar.jobs.spec.problem import ProblemSpec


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
    for name, field in keys_of(model):
        choices = f" One of: {', '.join(properties[name]['enum'])}." if "enum" in properties[name] else ""
        text = f"{field.description}{choices}".replace("`", "")
        yield from textwrap.wrap(text, 110, initial_indent="  ## ", subsequent_indent="  ## ")
        yield f"  {name}: {_yaml(field.examples[0])}" if field.examples else f"  # {name}: {default_of(model, name)}"
        for section in sections_of(field.annotation):
            yield f"  ## Its keys: {', '.join(section.model_fields)}."


def keys_of(model: type[BaseModel]) -> list[tuple[str, FieldInfo]]:
    """A problem's keys start with its own, and `kind` is in the heading."""
    keys = [(name, field) for name, field in model.model_fields.items() if name != "kind" or not _is_problem(model)]
    return sorted(keys, key=lambda key: key[0] in ProblemSpec.model_fields)


def _is_problem(model: type[BaseModel]) -> bool:
    return model in problem_kinds().values()


def default_of(model: type[BaseModel], name: str) -> str:
    return _yaml(model.model_construct().model_dump(mode="json", include={name})[name])


def _yaml(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)
