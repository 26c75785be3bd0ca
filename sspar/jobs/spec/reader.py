"""From a command's target and overrides to a job spec, and from a spec back to YAML."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from sspar.errors import InputError
from sspar.formats.text import read_text
from sspar.frontends.user_code import literals
from sspar.jobs.spec.job_spec import JobSpec
from sspar.jobs.spec.problem import PathOrigin
from sspar.jobs.spec.yaml_text import MAX_CHARACTERS, NULLS, Bare, Keys, dump_yaml, parse_yaml

SPEC_SUFFIXES = (".yaml", ".yml", ".json")

# A stored spec without this line is of format 1. That put every key of `parameters` and `data` that reads as a number
# in single quotes, and meant the number.
_FORMAT_LINE = "# Stored by sspar in format 2."
# Every stored spec has these keys in this order. A starter spec, which also lists every key, has another.
_STORED_ORDER = ["version", "name", "problem", "solver", "resources", "scheduler", "checkpoint", "save", "output"]
# Keys of every release that span the methods, so that only a list of all keys has them together.
_ALL_METHODS_KEYS = {"max_iterations", "schur", "linearize", "kappa", "start", "first_basis", "warm_start"}
_KEY_PART = re.compile(r"""(?:^|\.)(?:(["'])(.*?)\1(?=\.|$)|([^.]*))""")

# Two ways to say one thing: the one on the command line replaces the other in the file.
_RIVALS = {"resources.ranks": "ranks_per_node", "resources.ranks_per_node": "ranks", "resources.nodes": "ranks"}


class Override(NamedTuple):
    """A value from the command line for a dotted key. `flag` is how the user gave it."""

    key: str
    value: Any
    flag: str = "--set"

    @classmethod
    def parse(cls, assignment: str) -> "Override":
        """Read `dotted.key=value`. The value is plain text unless it is null, quoted, a [list] or a {mapping}."""
        key, equals, text = (part.strip() for part in assignment.partition("="))
        flag = f"--set {assignment}"
        if not equals or not all(key.split(".")):
            raise InputError("expected dotted.key=value, as in solver.tolerance=1e-6", flag)
        if text in NULLS or text.startswith(("[", "{", "'", '"')):
            return cls(key, parse_yaml(text, flag)[0], flag)
        return cls(key, text, flag)


def load_spec(target: str | Path, overrides: Sequence[Override] = ()) -> JobSpec:
    """The spec in a YAML file, or that for solving an SMPS file or folder, with the overrides and absolute paths."""
    path = Path(target)
    if not os.path.exists(path):  # noqa: PTH110  (`Path.exists` raises on a name that is too long)
        raise InputError("no such file or folder", path)
    lines: dict[Keys, int] = {}
    tree: Any = {"problem": {"path": str(path.absolute())}}
    if path.suffix.lower() in SPEC_SUFFIXES and not path.is_dir():
        tree, lines = _read_tree(path)
    lists_defaults = _lists_every_key(tree)
    # A section whose keys are all commented out is null.
    tree = {key: value for key, value in tree.items() if value is not None or key not in JobSpec.model_fields}
    tree.setdefault("name", _default_name(path))
    for override in overrides:
        _apply(override, tree, [other.key for other in overrides])
    if isinstance(tree.get("problem"), dict):
        tree["problem"].setdefault("kind", "smps")
    overridden = {name for override in overrides for name in _field_names(override.key, override.value)}
    origin = PathOrigin(path.absolute().parent, overridden)
    try:
        spec = JobSpec.model_validate(literals.with_quotes_that_matter(tree), context=origin)
    except ValidationError as error:
        raise _located(error, path, lines, overrides) from None
    if not lists_defaults:
        return spec
    chosen = {name: _as_chosen(getattr(spec, name), overridden) for name in ("solver", "checkpoint")}
    return spec.model_copy(update=chosen)


def dump_spec(spec: JobSpec) -> str:
    """YAML with every key, from which `load_spec` gives the same spec in any folder."""
    tree = spec.model_dump(mode="json")
    for name in tree["problem"].keys() & literals.UNTYPED_KEYS:
        tree["problem"][name] = literals.with_texts(getattr(spec.problem, name), _as_written)
    return f"{_FORMAT_LINE}\n{dump_yaml(tree)}"


def _as_written(text: str) -> str:
    return Bare(text) if literals.reads_as_literal(text) and not isinstance(text, literals.Quoted) else text


def _read_tree(path: Path) -> tuple[dict[str, Any], dict[Keys, int]]:
    text = read_text(path, limit=MAX_CHARACTERS)
    if path.suffix.lower() == ".json":
        # JSON may be indented with tabs, which YAML refuses.
        text = re.sub(r"(?m)^[ \t]+", lambda indent: " " * len(indent[0]), text)
    tree, lines = parse_yaml(text, path)
    if not isinstance(tree, dict):
        raise InputError("a job spec is a mapping with the key `problem`; `sspar init smps` prints one", path, 1)
    if _is_stored(tree) and _FORMAT_LINE not in text:
        tree, lines = parse_yaml(text, path, single_quotes=False)
    return tree, lines


def _is_stored(tree: dict[str, Any]) -> bool:
    """By its content, since a run's `spec.yaml` may be copied elsewhere."""
    return _lists_every_key(tree) and [name for name in tree if name in _STORED_ORDER] == _STORED_ORDER


def _lists_every_key(tree: dict[str, Any]) -> bool:
    return isinstance(tree.get("solver"), dict) and tree["solver"].keys() >= _ALL_METHODS_KEYS


def _as_chosen(section: BaseModel, overridden: set[str]) -> BaseModel:
    """A stored spec lists defaults that the user never set, so they must not count as set."""
    defaults = type(section)()
    chosen = {name for name, value in section if name in overridden or value != getattr(defaults, name)}
    return section.model_construct(chosen, **dict(section))


def _default_name(target: Path) -> str:
    name = target.resolve().name if target.is_dir() else Path(target.name.removesuffix(".gz")).stem
    return "".join(letter if letter.isprintable() else "_" for letter in name).strip() or "job"


def _apply(override: Override, tree: dict[str, Any], given: Sequence[str]) -> None:
    """A part of the dotted key may be in quotes. A key that the spec has already keeps its spelling."""
    *sections, key = (literals.quoted(part[2]) if part[1] else part[3] for part in _KEY_PART.finditer(override.key))
    for section in sections:
        if tree.get(section) is None:
            tree[section] = {}
        tree = tree[section]
        if not isinstance(tree, dict):
            raise InputError(f"{section} is a value and has no keys", override.flag)
    tree[key] = override.value
    if (rival := _RIVALS.get(override.key)) and f"resources.{rival}" not in given:
        tree.pop(rival, None)


def _field_names(key: str, value: Any) -> list[str]:
    if isinstance(value, dict):
        return [name for item in value.items() for name in _field_names(*item)]
    return [key.rpartition(".")[2]]


def _located(error: ValidationError, path: Path, lines: dict[Keys, int], overrides: Sequence[Override]) -> InputError:
    """Every fault at its line, or at the flag that caused it."""
    from sspar.jobs.spec.faults import MAX_FAULTS, dotted, faults_of

    located = []
    for keys, cause in faults_of(error):
        name = f"{dotted(keys).partition('[')[0]}."
        for override in reversed(overrides):
            if name.startswith(f"{override.key}.") or (keys not in lines and override.key.startswith(name)):
                located.append(InputError(cause, override.flag))
                break
        else:
            nearest = (lines[keys[:length]] for length in range(len(keys), 0, -1) if keys[:length] in lines)
            located.append(InputError(cause, path, next(nearest, 1 if lines else None)))
    first, *others = located
    more = ["and perhaps more"] if len(located) == MAX_FAULTS else []
    return InputError("\n".join([first.cause, *map(str, others), *more]), first.path, first.line)
