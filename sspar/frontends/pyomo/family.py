"""The ways in which users give one Pyomo model for each scenario."""

import inspect
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from sspar.errors import InputError
from sspar.frontends.user_code.arguments import parameters_of, require_fit

# What scenario functions call the size of the sample, and a number that they add to the scenario's to seed a generator.
COUNTS = ("num_scens", "scenario_count", "scenarios")
OFFSETS = ("seedoffset", "seed_offset", "start_seed")
# Keeps an offset, with a scenario's number added, within what NumPy's RandomState takes as a seed. It is prime.
OFFSET_MODULUS = 2**31 - 1


@dataclass(frozen=True)
class Family:
    """`make(s)` builds the model of the scenario called `names[s]`. `sample(count, seed)` gives another family."""

    names: Sequence[Any]
    make: Callable[[int], Any]
    sample: "Callable[[int, int], Family] | None" = None

    def model(self, number: int) -> Any:
        with _errors_unlogged():
            model = self.make(number)
        if not isinstance(model, BlockData) or not model.is_constructed():
            raise InputError(f"the function must return a ConcreteModel or an instance, not {type(model).__name__}")
        return model


def family_of(
    model: Any,
    scenarios: int | Sequence[Any] | None,
    parameters: Mapping[str, Any],
    seed: int | None,
    data: Sequence[Any] | None,
    is_plain: bool,
) -> Family:
    """`is_plain` says that the first stage is named, so that the function need not follow mpi-sppy's convention."""
    if not isinstance(model, BlockData):
        if not callable(model):
            raise InputError(f"expected a scenario function or a Pyomo model, not {type(model).__name__}")
        leading = next(iter(parameters_of(model).values()), None)
        if data is None and leading and leading.name not in parameters:
            return _ScenarioFunction(model, parameters, is_plain).family(scenarios, seed)
        require_fit(model, parameters)
        with _errors_unlogged():
            model = model(**parameters)
        if not isinstance(model, BlockData):
            raise InputError(f"the function must return a Pyomo model, not {type(model).__name__}")
    elif parameters:
        raise InputError("`parameters` are for a function, and this is a model: `data` sets its Params")
    if seed is not None:
        raise InputError("`seed` would have no effect on a model whose scenarios are given as `data`")
    items = [{}] if data is None else list(data)
    if scenarios is None:
        scenarios = len(items)
    names = range(scenarios) if isinstance(scenarios, int) else scenarios
    if len(names) != len(items) or not items:
        raise InputError(f"{len(names)} scenarios need as many items of `data`, or a function that takes the scenario")
    return Family(names, lambda number: _instance(model, items[number]))


def _instance(model: Any, data: Any) -> Any:
    """`data` is a data file for an AbstractModel, or the values of Params."""
    if isinstance(data, str | os.PathLike):
        if model.is_constructed():
            raise InputError("a data file needs an AbstractModel; give a ConcreteModel the values of mutable Params")
        if not os.path.isfile(data):  # noqa: PTH113  (`Path.is_file` raises on a name that is too long)
            raise InputError("no such data file", data)
        return model.create_instance(os.fspath(data))
    if not isinstance(data, Mapping):
        raise InputError(f"an item of `data` must be a file or a mapping of Params to values, not {data!r}")
    if not model.is_constructed():
        for name in data:
            _parameter(model, name)
        indexed = {name: value if isinstance(value, Mapping) else {None: value} for name, value in data.items()}
        return model.create_instance({None: indexed})
    instance = model.clone()
    for name, value in data.items():
        parameter = _parameter(instance, name)
        if parameter.ctype is not pyo.Param or not parameter.parent_component().mutable:
            raise InputError(f"`data` sets {name}, which must be declared as Param(..., mutable=True)")
        (parameter.store_values if parameter.is_indexed() else parameter.set_value)(value)
    return instance


def _parameter(model: Any, name: str) -> Any:
    component = model.find_component(name)
    if not hasattr(component, "ctype"):
        raise InputError(f"`data` sets {name}, but the model has no mutable Param of that name")
    return component


class _ScenarioFunction:
    """A function whose first argument is the scenario: its name, or its number for a plain function that wants none."""

    def __init__(self, function: Callable[..., Any], parameters: Mapping[str, Any], is_plain: bool) -> None:
        self._function, self._parameters = function, dict(parameters)
        leading, *others = parameters_of(function).values()
        self._accepted = {item.name: item for item in others}
        inner = inspect.unwrap(function.func if isinstance(function, partial) else function)
        self._namer = getattr(inner, "__globals__", {}).get("scenario_names_creator")
        by_convention = self._namer or not is_plain or getattr(inner, "__name__", "") == "scenario_creator"
        wants_name = by_convention or leading.annotation is str or "name" in leading.name
        self._takes_number = leading.annotation is int or not wants_name
        self._offset = next((name for name in OFFSETS if name in self._accepted), None)

    def family(self, scenarios: int | Sequence[Any] | None, seed: int | None) -> Family:
        if scenarios is None:
            scenarios = next((self._parameters[name] for name in COUNTS if self._parameters.get(name)), None)
        if scenarios is None:
            raise InputError("the number of scenarios is unknown: give `scenarios`, or their names")
        listed = None if isinstance(scenarios, Integral) else list(scenarios)  # type: ignore[arg-type]
        count = int(scenarios) if listed is None else len(listed)  # type: ignore[arg-type]
        if count < 1:
            raise InputError("a problem needs at least one scenario")
        seeded = "seed" in self._accepted or self._offset is not None
        can_sample = listed is None and (seeded or self._has_further_names(count))
        if seed is not None and not (seeded or can_sample):
            raise InputError("`seed` would have no effect: give the scenario function a parameter `seed`")

        counts = {name: count for name in COUNTS if name in self._accepted or name in self._parameters}
        arguments = self._parameters | counts
        # A function that adds an offset to the scenario's number gets disjoint ranges from consecutive seeds.
        start = None if seed is None else seed * count % OFFSET_MODULUS
        if "seed" in self._accepted:
            if seed is not None or self._accepted["seed"].default is inspect.Parameter.empty:
                arguments["seed"] = arguments.get("seed", 1) if seed is None else seed
        elif self._offset and start is not None:
            arguments[self._offset] = start
        require_fit(self._function, arguments, positional=1)
        names = self._names(count, None if seeded else start) if listed is None else listed
        return Family(names, lambda at: self._function(names[at], **arguments), self.family if can_sample else None)

    def _has_further_names(self, count: int) -> bool:
        """mpi-sppy draws a new sample by asking `scenario_names_creator` for names from another `start`."""
        with suppress(Exception):  # It may take no `start`, or know only one list.
            return set(self._names(count, count)).isdisjoint(self._names(count, None))
        return False

    def _names(self, count: int, start: int | None) -> Sequence[Any]:
        if self._takes_number:
            return range(count)
        if not self._namer:
            return [f"scen{number}" for number in range(count)]
        names = list(self._namer(count) if start is None else self._namer(count, start=start))
        if len(names) != count:
            raise InputError(f"scenario_names_creator returned {len(names)} names for {count} scenarios")
        return names


@contextmanager
def _errors_unlogged() -> Iterator[None]:
    """Pyomo prints an error in a rule, twice, before it raises it. Only the rule's index is worth keeping."""
    logger, held = logging.getLogger("pyomo.core"), list[logging.LogRecord]()

    def passes(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            held.append(record)
        return record.levelno < logging.ERROR

    logger.addFilter(passes)
    try:
        yield
    except Exception as error:
        if held and (heading := held[0].getMessage().partition("\n")[0]).startswith("Rule failed"):
            error.add_note(heading.rstrip(":"))
        raise
    finally:
        logger.removeFilter(passes)
    for record in held:
        logger.handle(record)
