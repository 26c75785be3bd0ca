"""Write the tables of docs/job-spec.md from the job spec's declarations: `make docs`."""

import sys
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sspar.driver.options import USES
from sspar.jobs.spec.faults import kinds_of, sections_of
from sspar.jobs.spec.job_spec import JobSpec, Solver
from sspar.jobs.spec.reference import default_of, keys_of

TABLES_MARKER = "<!-- `make docs` writes what follows from the declarations in sspar/jobs. -->"

_TYPE_NAMES = {"boolean": "true, false", "string": "text", "array": "list", "time-span": "duration"}
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def reference_tables() -> str:
    """Markdown with a heading and a table for each section of the spec."""
    parts = [_table("Top level", JobSpec)]
    for name, field in JobSpec.model_fields.items():
        inner: dict[str, type[BaseModel]] = {}
        for model in sections_of(field.annotation):
            kinds = f", kind `{kinds_of(model)[0]}`" if name == "problem" else ""
            parts.append(_table(f"`{name}`{kinds}", model))
            inner |= {key: section for key, item in keys_of(model) for section in sections_of(item.annotation)}
        parts += [_table(f"`{name}.{key}`", section) for key, section in inner.items()]
    return "\n".join(parts)


def _table(title: str, model: type[BaseModel]) -> str:
    properties = model.model_json_schema()["properties"]
    lines = [f"### {title}", "", (model.__doc__ or "").partition("\n")[0], ""]
    headings = ["Key", "Values", "Default", "Meaning", *(["Read by"] if model is Solver else [])]
    lines += [f"| {' | '.join(headings)} |", "|---" * len(headings) + "|"]
    for name, field in keys_of(model):
        if not sections_of(field.annotation):
            default = "required" if field.is_required() else f"`{default_of(model, name)}`"
            readers = f" {USES[name].readers} |" if model is Solver else ""
            lines.append(f"| `{name}` | {_values(properties[name])} | {default} | {field.description} |{readers}")
    return "\n".join(lines) + "\n"


def _values(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return ", ".join(_values(choice) for choice in schema["anyOf"] if choice.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{choice}`" for choice in schema.get("enum", [schema.get("const")]))
    kind = schema.get("format") or schema["type"]
    limits = ", ".join(f"{sign} {schema[key]:.10g}" for key, sign in _LIMITS.items() if key in schema)
    return f"{_TYPE_NAMES.get(kind, kind)} {limits}".rstrip()


def updated_page(page: str) -> str:
    """The manual's page with the tables after its marker written anew."""
    return f"{page.partition(TABLES_MARKER)[0]}{TABLES_MARKER}\n\n{reference_tables()}"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(updated_page(path.read_text("utf-8")), "utf-8")
