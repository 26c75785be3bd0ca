"""The arguments of a user's function, from a job spec in which every scalar is text."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from sspar.errors import InputError
from sspar.frontends.user_code.literals import literal


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    with suppress(Exception):  # An annotation in quotes may name what only a type checker imports.
        return inspect.signature(function, eval_str=True).parameters
    return inspect.signature(function).parameters


def typed(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """`given` as the types that the function's annotations name, or else as literals."""
    parameters = parameters_of(function)
    return {name: _typed(name, value, parameters.get(name)) for name, value in given.items()}


def _typed(name: str, value: Any, parameter: inspect.Parameter | None) -> Any:
    if parameter is None or value is None:
        return literal(value)
    if parameter.annotation is parameter.empty:
        return value if isinstance(parameter.default, str) else literal(value)
    try:
        adapter = TypeAdapter(parameter.annotation)
        with suppress(ValidationError, InputError):
            return adapter.validate_python(literal(value))
        return adapter.validate_python(value)
    except PydanticUserError:
        return literal(value)
    except ValidationError as error:
        expected = error.errors()[0]["msg"].removeprefix("Input ").partition(", unable")[0]
        raise InputError(f"the parameter {name!r} {expected}, not {value!r}") from None


def require_fit(function: Callable[..., Any], arguments: Mapping[str, Any], positional: int = 0) -> None:
    """Raise InputError unless the function takes `arguments`, after `positional` others, and needs no more."""
    parameters = list(parameters_of(function).values())[positional:]
    named = [item for item in parameters if item.kind not in (item.VAR_POSITIONAL, item.VAR_KEYWORD)]
    names = [item.name for item in named]
    title = getattr(function, "__name__", "the function")
    unknown = [name for name in arguments if name not in names]
    if unknown and not any(item.kind is item.VAR_KEYWORD for item in parameters):
        nearest = get_close_matches(unknown[0], names, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"it has {', '.join(names) or 'none to set'}"
        raise InputError(f"{title} has no parameter {unknown[0]!r}; {hint}")
    for item in named:
        if item.default is item.empty and item.name not in arguments:
            where = "as `scenarios`" if item.name == "scenarios" else "under `parameters`"
            raise InputError(f"{title} needs a value for {item.name!r}: give it {where}")
