"""The values of a case's statements, the operators on them, and the limits on the work that they may take."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats

MAX_DEPTH = 64
# A few statements can double a table again and again. Beyond the numbers written in it, a case may compute this many.
MAX_COMPUTED = 2 * 10**6
# A larger case has larger tables to work on.
COMPUTED_PER_CHARACTER = 20
# A loop need never end. This many operations take a few seconds, and each character of the text allows one more.
MAX_OPERATIONS = 500_000


class EvaluationError(Exception):
    """Why a statement has no value. The interpreter adds the file and the line."""


class Budget:
    """Each method is called before the work that it counts."""

    def __init__(self, characters: int) -> None:
        self._most_numbers = MAX_COMPUTED + COMPUTED_PER_CHARACTER * characters
        self._most_operations = MAX_OPERATIONS + characters
        self._numbers = self._operations = 0

    def compute(self, rows: int, columns: int = 1) -> None:
        self._numbers += max(rows, 1) * max(columns, 1)
        if self._numbers > (limit := self._most_numbers):
            raise EvaluationError(f"the statements up to here compute more than the limit of {limit:,} numbers")

    def operate(self, operations: int = 1) -> None:
        self._operations += operations
        if self._operations > (limit := self._most_operations):
            raise EvaluationError(f"the statements up to here take more than the limit of {limit:,} operations")


class String(str):
    """Text in double quotes, which is one string to MATLAB and a row of characters to Octave."""

    __slots__ = ()


class NameTable:
    """A matrix of characters or strings, or a ragged cell array. It can be stored and transposed, but not read."""


class Handle(NamedTuple):
    """`@name`."""

    name: str


@dataclass
class Assignment:
    """A variable's or a field's value. `row_lines` locates a table's rows."""

    value: Any
    line: int
    row_lines: list[int] = field(default_factory=list)


Structure = dict[str, Assignment]
Value = np.ndarray | str | Structure | NameTable | Handle
"""An array has two dimensions. It holds floats, booleans or, for a cell array, other values."""

_OPERATORS: dict[str, np.ufunc] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "~=": np.not_equal},
    **{"&": np.logical_and, "|": np.logical_or},
}


def scalar(number: float) -> np.ndarray:
    return np.array([[number]], bool if isinstance(number, bool) else float)


def cells(items: Sequence[Value], shape: tuple[int, ...] = (1, 1)) -> np.ndarray:
    """A cell array of `items`, row by row."""
    return np.fromiter(items, object, len(items)).reshape(shape)


def is_cells(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def kind_of(value: Value) -> str:
    if isinstance(value, np.ndarray):
        return "a cell array" if is_cells(value) else "a number"
    return {dict: "a structure", Handle: "a function"}.get(type(value), "text")


def array(value: Value) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise EvaluationError(f"{kind_of(value)} stands where a matrix or a cell array is needed")
    return value


def numeric(value: Value) -> Floats:
    if not isinstance(value, np.ndarray) or is_cells(value):
        raise EvaluationError(f"{kind_of(value)} stands where a number is needed")
    return value.astype(float, copy=False)


def logical(value: Value) -> Bools:
    numbers = numeric(value)
    if np.isnan(numbers).any():
        raise EvaluationError("NaN is neither true nor false")
    return numbers != 0


def one_number(value: Value) -> float:
    if (numbers := numeric(value)).size != 1:
        raise EvaluationError(f"a value of size {numbers.shape} stands where one number is needed")
    return float(numbers.item())


def one_integer(value: Value) -> int:
    if not (number := one_number(value)).is_integer():
        raise EvaluationError(f"{number:g} stands where a whole number is needed")
    return int(number)


def text(value: Value) -> str:
    if not isinstance(value, str):
        raise EvaluationError(f"{kind_of(value)} stands where one line of text is needed")
    return value


def stored(value: Value, budget: Budget, depth: int = 0) -> Value:
    """`value` as a variable or a cell may keep it: no later assignment to a part of one name changes another's.

    An array is made read-only, with the one that it is a view of, so that such an assignment copies it first.
    """
    if depth > MAX_DEPTH:
        raise EvaluationError(f"structures and cell arrays are nested too deeply: the limit is {MAX_DEPTH}")
    if isinstance(value, dict):
        budget.operate(len(value))
        return {
            name: Assignment(stored(item.value, budget, depth + 1), item.line, item.row_lines)
            for name, item in value.items()
        }
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
        if isinstance(value.base, np.ndarray):
            value.base.flags.writeable = False
        if depth and is_cells(value):
            budget.operate(value.size)
            for item in value.flat:
                stored(item, budget, depth + 1)
    return value


def transposed(value: Value) -> Value:
    return NameTable() if isinstance(value, str | NameTable) else array(value).T


def elementwise(operation: np.ufunc, left: np.ndarray, right: np.ndarray, budget: Budget) -> np.ndarray:
    """A single row or column is repeated to fit the other operand."""
    sizes = list(zip(left.shape, right.shape, strict=True))
    if any(one != other and 1 not in (one, other) for one, other in sizes):
        raise EvaluationError(f"values of sizes {left.shape} and {right.shape} cannot be combined")
    budget.compute(*map(max, sizes))
    return operation(left, right)


def real(result: Floats, *operands: Floats) -> Floats:
    """NumPy gives NaN where MATLAB goes on with a complex number."""
    if (np.isnan(result) & np.isfinite(sum(operands))).any():
        raise EvaluationError("the result is a complex number")
    return result


def binary(symbol: str, left: Value, right: Value, budget: Budget) -> np.ndarray:
    if symbol in ("==", "~=") and type(left) is str and type(right) is str:
        budget.operate(len(left) + len(right))
        left, right = (np.array([[*map(ord, side)]], float) for side in (left, right))
    if symbol in ("&", "|"):
        return elementwise(_OPERATORS[symbol], logical(left), logical(right), budget)
    one, other = numeric(left), numeric(right)
    if symbol == "*" and one.size != 1 and other.size != 1 and one.shape[1] == len(other):
        budget.compute(len(one) * max(len(other), 1), other.shape[1])
        return one @ other
    # Without a dot, these three work element by element only with such scalar operands.
    scalars = (one.size == 1, other.size == 1)
    if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(symbol, True):
        raise EvaluationError(f"cannot apply {symbol} to values of sizes {one.shape} and {other.shape}")
    result = elementwise(_OPERATORS[symbol.removeprefix(".")], one, other, budget)
    return real(result, one, other) if symbol.endswith("^") else result


def number_range(first: float, step: float, last: float, budget: Budget) -> Floats:
    """As in MATLAB, an end that is missed only by rounding is reached: `0:0.1:0.3` has four numbers."""
    if not np.isfinite([first, step, last]).all():
        raise EvaluationError("a range needs finite numbers")
    rounding = 2 * np.finfo(float).eps * max(abs(first), abs(last))
    steps = (last - first) / step + min(rounding / abs(step), 0.25) if step else -1.0
    count = int(np.floor(np.clip(steps, -1, 2**53))) + 1
    budget.compute(count)
    numbers = first + step * np.arange(count, dtype=float)
    if count > 1 and abs(numbers[-1] - last) <= rounding:
        numbers[-1] = last
    return numbers[None]


def joined(parts: Sequence[Value], axis: int, budget: Budget) -> Value:
    """The `parts` of a matrix one below another (`axis` 0) or side by side (1). Empty ones take no room."""
    if len(parts) == 1:
        return parts[0]
    if any(map(is_cells, parts)):
        parts = [part if is_cells(part) else _as_cells(part, budget) for part in parts]
    elif any(isinstance(part, str | NameTable) for part in parts):
        return _joined_text(parts, axis, budget)
    arrays = [array(part) for part in parts]
    blocks = [block for block in arrays if block.size]
    if len({block.shape[1 - axis] for block in blocks}) > 1:
        raise EvaluationError(f"the parts of this {'row differ in height' if axis else 'table differ in width'}")
    budget.compute(sum(block.size for block in blocks))
    kind = np.result_type(*{block.dtype for block in arrays})
    return np.concatenate(blocks, axis, dtype=kind) if blocks else np.empty((0, 0), kind)


def _as_cells(value: Value, budget: Budget) -> np.ndarray:
    is_empty = isinstance(value, np.ndarray) and not value.size
    return cells([], (0, 0)) if is_empty else cells([stored(value, budget, 1)])


def _joined_text(parts: Sequence[Value], axis: int, budget: Budget) -> Value:
    parts = [part for part in parts if not isinstance(part, np.ndarray) or part.size]
    if not all(isinstance(part, str | NameTable) for part in parts):
        raise EvaluationError("text stands where a number is needed")
    lines = [part for part in parts if type(part) is str]
    if len(lines) < len(parts) or (axis == 0 and len(lines) > 1):
        return NameTable()
    budget.compute(sum(map(len, lines)))
    return "".join(lines)
