"""Work out the values that a case file assigns, without executing it.

A case is a MATLAB function. This reads the part of the language that cases use: assignments of numbers, strings,
matrices and cell arrays, arithmetic, and assignments to parts of a table, by which many cases convert their units.
Any other statement could change the data unseen, so it is refused.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.formats.matpower.columns import INDEX_FUNCTIONS

MAX_DEPTH = 64
# A few statements can double a table again and again. Beyond the numbers written in it, a case may compute this many,
# and so many more for each character of its text.
MAX_COMPUTED, COMPUTED_PER_CHARACTER = 2 * 10**6, 20

_BLOCK_END = re.compile(r"^[ \t]*%\}[ \t]*$", re.MULTILINE)
_BLOCK_COMMENT = re.compile(rf"^[ \t]*%\{{[ \t]*\n.*?{_BLOCK_END.pattern}", re.MULTILINE | re.DOTALL)
_BLANKS = re.compile(r"(?:[^\S\n]+|[%#].*|\.\.\..*\n?)*")
_BETWEEN_STATEMENTS = re.compile(r"(?:[\s;,]+|[%#].*)*")
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?(?![\w.]\w|\w)")
_NAME = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*")
_STRING = re.compile(r"'[^'\n]*(?:''[^'\n]*)*'|\"[^\"\n]*\"")
_HEADER = re.compile(r"function\b(?:\s*(?:\[[^\]]*\]|(\w+))\s*=)?[^\n%;]*")
_PLAIN_ROW = re.compile(r"([-+\d.eE \t]+)(?:;[ \t]*)?(?:%.*)?\n")
_SIGNED_ELEMENT = re.compile(r"(?<=\s)[-+]\S")

_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


@dataclass
class Assignment:
    """A variable's value: a 2-D array, a string, or a list for a cell array. `row_lines` locates a table's rows."""

    value: Any
    line: int
    row_lines: list[int] = field(default_factory=list)
    shared: bool = True
    """Whether another variable may hold the same array, so that an assignment to a part must copy it first."""


def evaluate(text: str, path: Path) -> dict[str, Assignment]:
    """The fields of the case that `text` builds; for a version-1 file, which has no structure, its variables."""
    script = _Script(text, path)
    with np.errstate(all="ignore"):
        script.run()
    prefix = f"{script.output}."
    fields = {name.removeprefix(prefix): item for name, item in script.variables.items() if name.startswith(prefix)}
    return fields or script.variables


def _without_block_comments(text: str) -> str:
    """The search stops at the last `%}`, or each `%{` after it would be followed to the end of the file."""
    end = max((closer.end() for closer in _BLOCK_END.finditer(text)), default=0)
    return _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text[:end]) + text[end:]


class _Script:
    """A recursive-descent reader whose methods each consume one construct and return its value."""

    def __init__(self, text: str, path: Path) -> None:
        self.text = _without_block_comments(text) if "%{" in text else text
        self.path = path
        self.output = "mpc"
        self.variables: dict[str, Assignment] = {}
        self.at = 0
        self._counted = (0, 1)
        self._row_lines: list[int] = []
        self._extents: list[int] = []
        self._depth = self._computed = 0

    def run(self) -> None:
        self.match(_BETWEEN_STATEMENTS)
        if header := self.match(_HEADER):
            self.output = header[1] or self.output
        while self.match(_BETWEEN_STATEMENTS) and self.at < len(self.text):
            name = self.match(_NAME)
            if name and name[0] in ("return", "end", "endfunction"):
                if name[0] != "return" and self.match(_BETWEEN_STATEMENTS) and self.at < len(self.text):
                    raise self.unsupported()
                return
            if name and name[0] == "define_constants":
                for columns in INDEX_FUNCTIONS.values():
                    self.define(list(columns), columns)
            elif name:
                self.assignment(name[0])
            elif self.take("["):
                self.column_names()
            else:
                raise self.unsupported()
            if self.peek() not in ("", "\n", ";", ","):
                raise self.unsupported()

    def line(self) -> int:
        start, line = self._counted
        self._counted = (self.at, line + self.text.count("\n", start, self.at))
        return self._counted[1]

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.path, self.line())

    def unsupported(self) -> InputError:
        statement = self.text.split("\n")[self.line() - 1].strip()[:80]
        return self.error(
            f"cannot interpret {statement!r}: a case is read, never executed, and may hold only assignments and "
            "arithmetic. Load it in MATPOWER and write it out with savecase"
        )

    def spend(self, numbers: int) -> None:
        """Call this before computing so many numbers."""
        self._computed += numbers
        if self._computed > (limit := MAX_COMPUTED + COMPUTED_PER_CHARACTER * len(self.text)):
            raise self.error(f"the statements up to here compute more than the limit of {limit:,} numbers")

    def peek(self) -> str:
        self.at = _BLANKS.match(self.text, self.at).end()  # type: ignore[union-attr]
        return self.text[self.at : self.at + 1]

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        self.peek()
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
        return found

    def take(self, *symbols: str) -> str | None:
        self.peek()
        for symbol in symbols:
            if self.text.startswith(symbol, self.at):
                self.at += len(symbol)
                return symbol
        return None

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.unsupported()

    def column_names(self) -> None:
        """`[PQ, PV, ...] = idx_bus`, after its bracket."""
        names = []
        while name := self.match(_NAME):
            names.append(name[0])
            self.take(",")
        self.expect("]")
        self.expect("=")
        source = self.match(_NAME)
        if not source or source[0] not in INDEX_FUNCTIONS:
            raise self.unsupported()
        self.define(names, INDEX_FUNCTIONS[source[0]])

    def define(self, names: list[str], columns: dict[str, int]) -> None:
        for name, number in zip(names, columns.values(), strict=False):
            self.variables[name] = Assignment(np.full((1, 1), float(number)), self.line())

    def assignment(self, name: str) -> None:
        line = self.line()
        if name in self.variables and self.take("("):
            variable = self.variables[name]
            part = self.subscripts(name, self.numeric(variable.value))
            self.expect("=")
            value = self.numeric(self.expression())
            if variable.shared:
                self.spend(variable.value.size)
                variable.value, variable.shared = variable.value.copy(), False
            table = variable.value
            if value.size != 1 and value.squeeze().shape != table[part].squeeze().shape:
                raise self.error(f"a value of size {value.shape} is assigned to a part of size {table[part].shape}")
            table[part] = value if value.size == 1 else value.reshape(table[part].shape)
        else:
            self.expect("=")
            self._row_lines = []
            self.variables[name] = Assignment(self.expression(), line, self._row_lines)

    def subscripts(self, name: str, table: Floats) -> tuple[np.ndarray, ...]:
        """`rows, columns)` as an index into `table`."""
        picks = []
        for extent, closer in zip(table.shape, ",)", strict=True):
            self._extents.append(extent)
            pick = np.arange(1.0, extent + 1) if self.take(":") else self.numeric(self.expression()).ravel()
            self._extents.pop()
            if not ((pick >= 1) & (pick <= extent) & (pick % 1 == 0)).all():
                raise self.error(f"an index lies outside {name}, which has size {table.shape}")
            picks.append(pick.astype(int) - 1)
            self.expect(closer)
        self.spend(max(len(picks[0]), 1) * max(len(picks[1]), 1))
        return np.ix_(*picks)

    def numeric(self, value: Any) -> Floats:
        if not isinstance(value, np.ndarray):
            raise self.error("text stands where a number is needed")
        return value

    def expression(self, in_matrix: bool = False) -> Any:
        value = self.sum(in_matrix)
        if not self.take(":"):
            return value
        first, last = self.numeric(value), self.numeric(self.sum(in_matrix))
        longest = max(self._extents, default=len(self.text))
        if first.size != 1 or last.size != 1 or not abs(last - first) <= longest:
            raise self.unsupported()
        self.spend(int(abs(last - first).item()))
        return np.arange(first.item(), np.floor(last.item() - first.item()) + first.item() + 0.5)[None]

    def sum(self, in_matrix: bool) -> Any:
        value = self.product(in_matrix)
        # Between brackets `a -b` is two elements, while `a - b` and `a-b` are one.
        while self.peek() in ("+", "-") and not (in_matrix and _SIGNED_ELEMENT.match(self.text, self.at)):
            value = self.apply(self.take("+", "-") or "", value, self.product(in_matrix))
        return value

    def product(self, in_matrix: bool) -> Any:
        value = self.factor(in_matrix)
        while symbol := self.take("*", "/", ".*", "./"):
            value = self.apply(symbol, value, self.factor(in_matrix))
        return value

    def factor(self, in_matrix: bool) -> Any:
        if self._depth > MAX_DEPTH:
            raise self.error(f"brackets and signs are nested too deeply: the limit is {MAX_DEPTH}")
        self._depth += 1
        sign = self.take("+", "-")
        value = self.apply(sign, np.zeros((1, 1)), self.factor(in_matrix)) if sign else self.power(in_matrix)
        self._depth -= 1
        return value

    def power(self, in_matrix: bool) -> Any:
        value = self.operand(in_matrix)
        while symbol := self.take("^", ".^"):
            exponent = self.apply(self.take("+", "-") or "+", np.zeros((1, 1)), self.operand(in_matrix))
            value = self.apply(symbol, value, exponent)
        return value

    def apply(self, symbol: str, left: Any, right: Any) -> Floats:
        scalars = (self.numeric(left).size == 1, self.numeric(right).size == 1)
        elementwise = {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(symbol, True)
        if not elementwise or not (any(scalars) or left.shape == right.shape):
            raise self.error(f"cannot apply {symbol} to values of sizes {left.shape} and {right.shape}")
        self.spend(max(left.size, right.size))
        return _OPERATIONS[symbol[-1]](left, right)

    def operand(self, in_matrix: bool) -> Any:
        if number := self.match(_NUMBER):
            return np.full((1, 1), float(number[0].lower().replace("d", "e")))
        if string := self.match(_STRING):
            return string[0][1:-1].replace("''", "'")
        if name := self.match(_NAME):
            called = (self.text[self.at : self.at + 1] if in_matrix else self.peek()) == "("
            return self.named(name[0], called)
        opener = self.take("(", "[", "{")
        if opener == "(":
            value = self.expression()
            self.expect(")")
        elif opener == "[":
            value = self.matrix()
        elif opener == "{":
            return [element for _, row in self.rows("}") for element in row]
        else:
            raise self.unsupported()
        if self.text.startswith("'", self.at):
            self.at += 1
            return self.numeric(value).T
        return value

    def named(self, name: str, called: bool) -> Any:
        if name in self.variables:
            variable = self.variables[name]
            if called and self.take("("):
                return self.numeric(variable.value)[self.subscripts(name, variable.value)]
            variable.shared = True
            return variable.value
        if name in _FUNCTIONS and called and self.take("("):
            argument = self.numeric(self.expression())
            self.expect(")")
            self.spend(argument.size)
            return _FUNCTIONS[name](argument)
        if name == "end" and self._extents:
            return np.full((1, 1), float(self._extents[-1]))
        if name not in _CONSTANTS:
            raise self.unsupported()
        return np.full((1, 1), _CONSTANTS[name])

    def matrix(self) -> Floats:
        lines: list[int] = []
        table: list[list[float]] = []
        for line, row in self.rows("]"):
            if not isinstance(row[0], float):
                blocks = [block for block in map(self.numeric, row) if block.size]
                if len({len(block) for block in blocks}) > 1:
                    raise InputError("the parts of this row differ in height", self.path, line)
                self.spend(sum(block.size for block in blocks))
                table += np.hstack(blocks).tolist() if blocks else []
            else:
                table.append(row)
            lines += [line] * (len(table) - len(lines))
        widths = np.array([len(row) for row in table], dtype=int)
        usual = int(np.bincount(widths).argmax()) if table else 0
        if (widths != usual).any():
            odd = int((widths != usual).argmax())
            raise InputError(f"this row has {widths[odd]} numbers, but others have {usual}", self.path, lines[odd])
        self._row_lines = lines
        return np.array(table, dtype=np.float64).reshape(len(table), usual)

    def rows(self, closer: str) -> list[tuple[int, list[Any]]]:
        """The line and the elements of each row up to `closer`."""
        opened, rows = self.line(), []
        while not self.take(closer):
            if self.at >= len(self.text):
                raise InputError(f"this table has no closing {closer}: is the file cut short?", self.path, opened)
            line = self.line()
            if row := self.plain_row() or self.row(closer):
                rows.append((line, row))
        return rows

    def plain_row(self) -> list[float] | None:
        """A whole line of plain numbers, read at once: nearly all of a case is such lines."""
        if found := _PLAIN_ROW.match(self.text, self.at):
            with suppress(ValueError):
                numbers = list(map(float, found[1].split()))
                self.at = found.end()
                return numbers
        return None

    def row(self, closer: str) -> list[Any]:
        elements = []
        while self.peek() not in ("", closer) and not self.take(";", "\n"):
            elements.append(self.expression(in_matrix=True))
            self.take(",")
        return elements
