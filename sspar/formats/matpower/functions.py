"""The functions that a case may call. Each depends on its arguments alone, and refuses a form that it does not know."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.formats.matpower.columns import DCLINE, INDEX_FUNCTIONS
from sspar.formats.matpower.indexing import empty_cells, shape_of_found
from sspar.formats.matpower.values import (
    Assignment,
    Budget,
    EvaluationError,
    Handle,
    Value,
    array,
    cells,
    elementwise,
    is_cells,
    logical,
    numeric,
    one_integer,
    one_number,
    real,
    scalar,
    stored,
    text,
)


class Call(NamedTuple):
    """`outputs` is the number of results that the statement takes."""

    name: str
    arguments: list[Value]
    outputs: int
    line: int
    budget: Budget

    def taking(self, least: int, most: int | None = None) -> list[Value]:
        if not least <= len(self.arguments) <= (most or least):
            raise self.unsupported()
        return self.arguments

    def unsupported(self) -> EvaluationError:
        return EvaluationError(f"this use of {self.name} is not supported")


Results = list[Value]


def results_of(call: Call) -> Results:
    """As many results as the call takes."""
    if call.name not in _SHAPE_FUNCTIONS:
        for argument in call.arguments:
            if isinstance(argument, np.ndarray):
                charge = call.budget.operate if is_cells(argument) else call.budget.compute
                charge(max(argument.size, *argument.shape))
            elif isinstance(argument, str):
                call.budget.compute(len(argument))
    results = FUNCTIONS[call.name](call)
    if len(results) < call.outputs:
        raise call.unsupported()
    return results[: call.outputs]


def _shape(call: Call) -> tuple[int, ...]:
    value = call.arguments[0]
    if type(value) is str:
        return (1, len(value)) if value else (0, 0)
    return (1, 1) if isinstance(value, dict) else array(value).shape


def _measure(of_shape: Callable[[tuple[int, ...]], float], call: Call) -> Results:
    call.taking(1)
    return [scalar(of_shape(_shape(call)))]


def _size(call: Call) -> Results:
    if len(call.taking(1, 2)) == 2:
        return [scalar(_shape(call)[_axis(call, call.arguments[1])])]
    return [np.array([_shape(call)], float)] if call.outputs == 1 else [*map(scalar, _shape(call))]


def _axis(call: Call, dimension: Value) -> int:
    if one_integer(dimension) not in (1, 2):
        raise call.unsupported()
    return one_integer(dimension) - 1


def _dimensions(call: Call, given: list[Value]) -> tuple[int, int]:
    """From `()`, `(n)`, `(m, n)` or `([m n])`."""
    if len(given) == 1 and numeric(given[0]).shape == (1, 2):
        given = [*map(scalar, numeric(given[0])[0])]
    if len(given) > 2:
        raise call.unsupported()
    sizes = [max(one_integer(size), 0) for size in given] or [1]
    call.budget.compute(sizes[0], sizes[-1])
    return sizes[0], sizes[-1]


def _filled(value: float, call: Call) -> Results:
    return [np.full(_dimensions(call, call.arguments), value)]


def _repmat(call: Call) -> Results:
    table = array(call.taking(2, 3)[0])
    (down, across) = _dimensions(call, call.arguments[1:])
    call.budget.compute(len(table) * down, table.shape[1] * across)
    return [np.tile(table, (down, across))]


def _reshape(call: Call) -> Results:
    table = array(call.taking(2, 3)[0])
    shape = _dimensions(call, call.arguments[1:])
    if shape[0] * shape[1] != table.size:
        raise EvaluationError(f"a value of size {table.shape} cannot take the size {shape}")
    return [table.reshape(shape, order="F")]


def _each_number(function: Callable[[Floats], np.ndarray], call: Call) -> Results:
    numbers = numeric(call.taking(1)[0])
    return [real(function(numbers), numbers)]


def _round(numbers: Floats) -> Floats:
    """Halves go away from zero, where NumPy takes the even neighbour."""
    return np.trunc(numbers) + np.sign(numbers) * (np.abs(numbers - np.trunc(numbers)) >= 0.5)


def _remainder(call: Call) -> Results:
    dividend, divisor = map(numeric, call.taking(2))
    # With other divisors MATLAB corrects for rounding, by a rule that it does not publish.
    if not ((divisor % 1 == 0) & (divisor != 0)).all():
        raise call.unsupported()
    return [elementwise(np.mod if call.name == "mod" else np.fmod, dividend, divisor, call.budget)]


def _first_long_axis(table: np.ndarray) -> int:
    return 1 if len(table) == 1 else 0


def _reduced(reduce: Callable[..., np.ndarray], convert: Callable[[Value], np.ndarray], call: Call) -> Results:
    table = convert(call.taking(1, 2)[0])
    if len(call.arguments) == 2:
        return [reduce(table, axis=_axis(call, call.arguments[1]), keepdims=True)]
    return [reduce(table, axis=None if table.shape == (0, 0) else _first_long_axis(table), keepdims=True)]


def _extreme(choose: np.ufunc, call: Call) -> Results:
    """`min` and `max`, which pass over NaN."""
    table, *others = map(numeric, call.taking(1, 3))
    kind = np.result_type(*(array(argument).dtype for argument in call.arguments[: 2 if len(others) == 1 else 1]))
    if len(others) == 1:
        return [elementwise(choose, table, others[0], call.budget).astype(kind)]
    if others and others[0].size:
        raise call.unsupported()
    axis = _axis(call, others[1]) if others else _first_long_axis(table)
    if not table.shape[axis]:
        return [table, table]
    best = choose.reduce(table, axis=axis, keepdims=True)
    return [best.astype(kind), (table == best).argmax(axis=axis, keepdims=True) + 1.0]


def _find(call: Call) -> Results:
    table = numeric(call.taking(1, 2)[0])
    places = np.flatnonzero(table.ravel("F"))
    if len(call.arguments) == 2:
        if (most := one_integer(call.arguments[1])) < 1:
            raise call.unsupported()
        places = places[: min(most, len(places))]
    found = [places] if call.outputs == 1 else np.divmod(places, max(len(table), 1))[::-1]
    return [(numbers + 1.0).reshape(shape_of_found(table, len(places))) for numbers in found]


def _unique(call: Call) -> Results:
    table = numeric(call.taking(1)[0])
    distinct = np.unique(table, equal_nan=False).astype(array(call.arguments[0]).dtype)
    return [distinct.reshape(shape_of_found(table, len(distinct)))]


def _ismember(call: Call) -> Results:
    sought, among = call.taking(2)
    if is_cells(among):
        sought = sought if is_cells(sought) else cells([text(sought)])
        keys, members = ([*map(text, array(side).ravel("F"))] for side in (sought, among))
        first = {member: place for place, member in reversed([*enumerate(members, 1)])}
        places = np.array([first.get(key, 0) for key in keys], float).reshape(array(sought).shape, order="F")
    else:
        numbers = numeric(sought)
        # NaN sorts last and equals nothing, so every search ends on an element.
        distinct, at = np.unique(np.append(numeric(among).ravel("F"), np.nan), return_index=True)
        nearest = np.searchsorted(distinct, numbers)
        places = np.where(distinct[nearest] == numbers, at[nearest] + 1.0, 0.0)
    return [places > 0, places]


def _strcmp(call: Call) -> Results:
    def same(one: Value, other: Value) -> bool:
        if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
            return False
        call.budget.compute(len(text(one)) + len(text(other)))
        return text(one).lower() == text(other).lower() if call.name == "strcmpi" else one == other

    left, right = (array(side) if is_cells(side) else cells([side]) for side in call.taking(2))
    if left.shape != right.shape and 1 not in (left.size, right.size):
        raise call.unsupported()
    return [np.frompyfunc(same, 2, 1)(left, right).astype(bool)]


def _isfield(call: Call) -> Results:
    structure, name = call.taking(2)
    return [scalar(isinstance(structure, dict) and text(name) in structure)]


def _struct(call: Call) -> Results:
    names, values = call.arguments[::2], call.arguments[1::2]
    # A cell array among the values would make an array of structures.
    if len(names) != len(values) or any(map(is_cells, values)):
        raise call.unsupported()
    return [{text(name): Assignment(value, call.line) for name, value in zip(names, values, strict=True)}]


def _rmfield(call: Call) -> Results:
    structure, name = call.taking(2)
    if not isinstance(structure, dict) or text(name) not in structure:
        raise EvaluationError(f"there is no field {text(name)} to remove")
    call.budget.operate(len(structure))
    return [{key: item for key, item in structure.items() if key != name}]


def _digits(call: Call, value: Value) -> str:
    """Other numbers are printed with a precision that depends on their size."""
    if not abs(one_number(value)) < 1e15 or not one_number(value).is_integer():
        raise call.unsupported()
    return str(one_integer(value))


def _sprintf(call: Call) -> Results:
    """With `%d` and `%s`, as names are made."""
    template, *values = call.taking(1, len(call.arguments))
    plain, *pieces = re.split("%([ds])", text(template))
    if len(pieces) != 2 * len(values) or re.search(r"[%\\]", plain + "".join(pieces)):
        raise call.unsupported()
    pieces[::2] = [text(v) if kind == "s" else _digits(call, v) for kind, v in zip(pieces[::2], values, strict=True)]
    return [type(text(template))(plain + "".join(pieces))]


def _num2cell(call: Call) -> Results:
    table = array(call.taking(1)[0])
    call.budget.operate(numeric(table).size)
    return [cells([*table.reshape(-1, 1, 1).copy()], table.shape)]


def _cellfun(call: Call) -> Results:
    """A named function on each cell of one array."""
    handle, table, *option = call.taking(2, 4)
    is_known = isinstance(handle, Handle) and handle.name in FUNCTIONS and is_cells(table)
    if not is_known or len(option) == 1 or (option and text(option[0]).lower() != "uniformoutput"):
        raise call.unsupported()
    assert isinstance(handle, Handle)
    each = (call._replace(name=handle.name, arguments=[item], outputs=1) for item in array(table).flat)
    results = [stored(results_of(inner)[0], call.budget, 1) for inner in each]
    if option and not one_number(option[1]):
        return [cells(results, array(table).shape)]
    kind = array(results[0]).dtype if results else float
    return [np.array([*map(one_number, results)], kind).reshape(array(table).shape)]


def _constants(numbers: list[float], call: Call) -> Results:
    call.taking(0)
    return [*map(scalar, numbers)]


def _idx_dcline(call: Call) -> Results:
    call.taking(0)
    return [{name: Assignment(scalar(number), call.line) for name, number in DCLINE.items()}]


_SHAPE_FUNCTIONS: dict[str, Callable[[Call], Results]] = {
    "size": _size,
    "numel": partial(_measure, lambda shape: shape[0] * shape[1]),
    "length": partial(_measure, lambda shape: 0 if 0 in shape else max(shape)),
    "isempty": partial(_measure, lambda shape: 0 in shape),
}
_OF_EACH_NUMBER: dict[str, Callable[[Floats], np.ndarray]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan", "sign")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "isinf", "isnan", "isfinite")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "fix": np.trunc, "round": _round},
    **{"double": np.positive, "logical": logical},
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False, "pi": np.pi}
_FILLS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}

FUNCTIONS: dict[str, Callable[[Call], Results]] = {
    **_SHAPE_FUNCTIONS,
    **{name: partial(_each_number, function) for name, function in _OF_EACH_NUMBER.items()},
    **{name: partial(_filled, value) for name, value in _FILLS.items()},
    **{name: partial(_constants, [*columns.values()]) for name, columns in INDEX_FUNCTIONS.items()},
    "idx_dcline": _idx_dcline,
    "eps": partial(_constants, [float(np.finfo(float).eps)]),
    # MATPOWER calls a case without arguments.
    "nargin": partial(_constants, [0]),
    "sum": partial(_reduced, np.sum, numeric),
    "any": partial(_reduced, np.any, logical),
    "all": partial(_reduced, np.all, logical),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "mod": _remainder,
    "rem": _remainder,
    "find": _find,
    "unique": _unique,
    "ismember": _ismember,
    "repmat": _repmat,
    "reshape": _reshape,
    "strcmp": _strcmp,
    "strcmpi": _strcmp,
    "num2str": lambda call: [_digits(call, call.taking(1)[0])],
    "sprintf": _sprintf,
    "cell": lambda call: [empty_cells(*_dimensions(call, call.taking(1, 2)))],
    "num2cell": _num2cell,
    "cellfun": _cellfun,
    "struct": _struct,
    "isfield": _isfield,
    "rmfield": _rmfield,
}
