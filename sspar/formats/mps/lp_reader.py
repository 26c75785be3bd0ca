"""Read a file in the CPLEX LP format."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sspar.errors import InputError
from sspar.formats.limits import MAX_TEXT_BYTES
from sspar.formats.mps.model import NOWHERE, Entry, MpsModel
from sspar.formats.mps.records import quoted
from sspar.formats.text import read_text
from sspar.problem.stage import INFINITE_BOUND

OBJECTIVE_WORDS = r"(?:min|max)(?:imi[sz]e|imum)?"
_BLOCK_COMMENT = re.compile(r"\\\*(?:(?!\\\*).)*?\*\\", re.DOTALL)
_SECTION = re.compile(
    rf"\s*(?:(?P<objective>{OBJECTIVE_WORDS})|(?P<rows>subject\s+to|such\s+that|s\.t\.|st\.?)|(?P<bounds>bounds?)"
    r"|(?P<general>generals?|gen|integers?)|(?P<binary>binary|binaries|bin)|(?P<end>end)"
    r"|(?P<unsupported>semi-continuous|semis?|sos|lazy\s+constraints|user\s+cuts|general\s+constraints|pwlobj))"
    r"(?=\s|$)(?!\s*[:<>=]|\s+free\s*$)",
    re.IGNORECASE,
)
_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|(?i:inf(?:inity)?)(?![^\s+\-<>=]))"
    r"|(?P<relation><=?|>=?|=[<>=]?)|(?P<symbol>->|[-+:\[\]^*/])"
    r"|(?P<name>(?:\[[^\s\[\]]*\]|[^\s\-+:\[\]^*<>=]+)+)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def without_comments(text: str) -> list[str]:
    """The lines of an LP file. Some writers let a comment run over several lines, from `\\*` to `*\\`."""
    text = _BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n") or " ", text)
    return [line.partition("\\")[0] for line in text.split("\n")]


def read_lp(path: Path) -> MpsModel:
    return _LpReader(path).read()


def _tokens(lines: list[str]) -> Iterator[_Token]:
    for number, line in enumerate(lines, 1):
        section = _SECTION.match(line)
        if section:
            yield _Token("section", f"{section.lastgroup} {section[0].strip().lower()}", number)
        for match in _TOKEN.finditer(line, section.end() if section else 0):
            yield _Token(str(match.lastgroup), match[0], number)
    # Two, so that the parser can always look one token ahead.
    yield from [_Token("section", "eof", len(lines))] * 2


class _LpReader:
    def __init__(self, path: Path) -> None:
        self.model = MpsModel(path)
        # Some writers put a whole objective on one line.
        text = read_text(path, comment="\\", longest_line=MAX_TEXT_BYTES)
        self.tokens = list(_tokens(without_comments(text.rstrip())))
        self.at = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def read(self) -> MpsModel:
        statements = {"rows": self._row, "bounds": self._bound, "general": self._integer, "binary": self._binary}
        if not self.next.text.startswith("objective "):
            raise self._unexpected("Minimize or Maximize")
        self.model.maximize = self._take("section", "a section").text.startswith("objective max")
        self._objective()
        while not self.next.text.startswith("end "):
            if self.next.text == "eof":
                raise self._error("the file ends without End: it may have been cut short")
            header = self._take("section", "+, − or a section")
            section, _, written = header.text.partition(" ")
            while self.next.kind != "section":
                if section not in statements:
                    raise InputError(f"this {quoted(written)} section is not supported", self.model.path, header.line)
                statements[section]()
        self.at += 1
        if self.next.text != "eof":
            raise self._error("the file goes on after End")
        return self.model

    def _objective(self) -> None:
        row = self.model.objective = self.model.add_row(self._label() or "obj", "N")
        self.model.put(("rhs", (row, NOWHERE)), -self._expression(row))

    def _row(self) -> None:
        model, line = self.model, self.next.line
        name = self._label() or f"c{len(model.rows)}"
        if name in model.rows:
            raise InputError(f"row {quoted(name)} is declared twice", model.path, line)
        row = model.add_row(name, "E")
        far = self._leading_limit()
        model.constants[row] = self._expression(row)
        sense = model.senses[row] = self._relation()
        rhs = self._signed_number()
        self._put(("rhs", (row, NOWHERE)), rhs, line)
        if far is not None:
            limit, far_sense = far
            if far_sense != sense or sense == "E" or (limit > rhs if sense == "L" else limit < rhs):
                raise InputError(f"the two limits of row {quoted(name)} do not form a range", model.path, line)
            if abs(limit) < INFINITE_BOUND <= abs(rhs):
                # No range reaches back from infinity, so the one finite limit is the right-hand side.
                model.senses[row] = "G" if sense == "L" else "L"
                self._put(("rhs", (row, NOWHERE)), limit, line)
            else:
                model.put(("range", (row, NOWHERE)), math.inf if abs(limit) >= INFINITE_BOUND else rhs - limit, line)
        if self.next.text == "->":
            raise self._error("indicator constraints are not supported")
        if self._right_side_goes_on():
            advice = "move the rest to the left"
            raise self._error(f"the right-hand side of row {quoted(name)} must be one number: {advice}")

    def _right_side_goes_on(self) -> bool:
        """Whether the rest of the line holds terms, which would pass for the start of the next row."""
        line, at = self.tokens[self.at - 1].line, self.at
        while self.tokens[at].line == line and self.tokens[at].kind != "section":
            if self.tokens[at].kind == "relation" or self.tokens[at].text == ":":
                return False
            at += 1
        return at > self.at

    def _bound(self) -> None:
        line = self.next.line
        leading = self._leading_limit()
        column = self._column()
        limits = [(leading[0], {"L": "G", "G": "L", "E": "E"}[leading[1]])] if leading else []
        if self.next.text.lower() == "free":
            self.at += 1
            limits += [(-math.inf, "G"), (math.inf, "L")]
        elif self.next.kind == "relation" or not leading:
            sense = self._relation()
            limits.append((self._signed_number(), sense))
        for value, sense in limits:
            if sense != "L":
                self._put(("lower", (NOWHERE, column)), value, line)
            if sense != "G":
                self._put(("upper", (NOWHERE, column)), value, line)

    def _integer(self) -> int:
        column = self._column()
        self.model.integers.add(column)
        return column

    def _binary(self) -> None:
        key = (NOWHERE, self._integer())
        self.model.put(("lower", key), max(self.model.get(("lower", key)), 0.0))
        self.model.put(("upper", key), min(self.model.get(("upper", key)), 1.0))

    def _expression(self, row: int) -> float:
        """Read a sum of terms into `row`, and return the sum of its constants."""
        constant, start = 0.0, self.at
        while self.next.text in ("+", "-") or (self.at == start and self.next.kind not in ("section", "relation")):
            sign, line = self._sign(), self.next.line
            if self.next.text == "[":
                self._quadratic(row, sign)
                continue
            factor = self._factor()
            if factor is not None and self.next.kind != "name":
                constant += sign * factor
                if not abs(constant) < INFINITE_BOUND:
                    raise InputError(f"a constant term cannot be {constant:g}", self.model.path, line)
            else:
                self._add(("coefficient", (row, self._column())), sign * (1.0 if factor is None else factor), line)
        return constant

    def _quadratic(self, row: int, outer_sign: float) -> None:
        if row != self.model.objective:
            raise self._error("quadratic constraints are not supported")
        self.at += 1
        while not self._skip("]"):
            sign = self._sign()
            line = self.next.line
            factor = self._factor()
            one = other = self._column()
            if self._skip("*"):
                other = self._column()
            elif not (self._skip("^") and self._skip("2")):
                raise self._unexpected("^2 or * and a column")
            value = outer_sign * sign * (1.0 if factor is None else factor) / (1 if one == other else 2)
            self._add(("quadratic", (min(one, other), max(one, other))), value, line)
        if not (self._skip("/") and self._skip("2")):
            raise self._unexpected("/ 2 after the quadratic part of the objective")

    def _leading_limit(self) -> tuple[float, str] | None:
        """The `5 <=` that may open a bound or a ranged row."""
        start = self.at
        self._sign()
        found = self.next.kind == "number" and self.tokens[self.at + 1].kind == "relation"
        self.at = start
        return (self._signed_number(), self._relation()) if found else None

    def _label(self) -> str | None:
        if self.next.kind == "section" or self.tokens[self.at + 1].text != ":":
            return None
        self.at += 2
        return self.tokens[self.at - 2].text

    def _column(self) -> int:
        return self.model.columns.setdefault(self._take("name", "a column").text, len(self.model.columns))

    def _relation(self) -> str:
        text = self._take("relation", "<=, >= or =").text
        return {"<": "L", ">": "G"}.get(text.strip("="), "E")

    def _factor(self) -> float | None:
        return float(self._take("number", "a number").text) if self.next.kind == "number" else None

    def _signed_number(self) -> float:
        return self._sign() * float(self._take("number", "a number").text)

    def _sign(self) -> float:
        sign = 1.0
        while self.next.text in ("+", "-"):
            sign = -sign if self.next.text == "-" else sign
            self.at += 1
        return sign

    def _add(self, entry: Entry, value: float, line: int) -> None:
        self._put(entry, self.model.get(entry) + value, line)

    def _put(self, entry: Entry, value: float, line: int) -> None:
        if math.isnan(value) or not self.model.admits(entry, value):
            raise InputError(f"{self.model.describe(entry)} cannot be {value:g}", self.model.path, line)
        self.model.put(entry, value, line)

    def _skip(self, text: str) -> bool:
        found = self.next.text == text
        if found:
            self.at += 1
        return found

    def _take(self, kind: str, expected: str) -> _Token:
        if self.next.kind != kind:
            raise self._unexpected(expected)
        self.at += 1
        return self.tokens[self.at - 1]

    def _unexpected(self, expected: str) -> InputError:
        found = quoted(self.next.text) if self.next.kind != "section" else "the end of the section"
        return self._error(f"expected {expected}, but found {found}")

    def _error(self, cause: str) -> InputError:
        return InputError(cause, self.model.path, self.next.line)
