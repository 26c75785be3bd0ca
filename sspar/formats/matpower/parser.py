"""Parse the part of MATLAB that case files use."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sspar.errors import InputError
from sspar.formats.matpower import syntax
from sspar.formats.matpower.syntax import Expression, Statement
from sspar.formats.matpower.values import MAX_DEPTH, Handle, String, scalar

_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_BLANKS = re.compile(r"(?:[^\S\n]+|[%#].*|\.\.\..*\n?)*")
_BETWEEN_STATEMENTS = re.compile(r"(?:[\s;,]+|[%#].*|\.\.\..*)*")
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?(?![\w.]\w|\w)")
_NAME = re.compile(r"[A-Za-z]\w*")
_FIELD = re.compile(r"\.([A-Za-z]\w*)")
_TEXT = re.compile(r"'[^'\n]*(?:''[^'\n]*)*'|\"[^\"\n]*(?:\"\"[^\"\n]*)*\"")
_HEADER = re.compile(r"function\b(?:\s*(?:\[\s*(\w+)\s*\]|\[[^\]]*\]|(\w+))\s*=)?(?:\.\.\..*\n|[^\n%;])*")
_COMMAND = re.compile(r"[A-Za-z]\w*(?:[ \t]+[A-Za-z][\w:]*)++(?=[ \t]*(?:[\n;,%#]|\Z))")
_TARGETS = re.compile(r"\[(?=[^\[\]=]*\][ \t]*(?:\.\.\..*\n[ \t]*)?=(?!=))")
_EQUALS = re.compile(r"=(?!=)")
_PLAIN_ROW = re.compile(r"([-+\d.eE \t]+)(?:;[ \t]*)?(?:%.*)?\n")
_SIGNED_ELEMENT = re.compile(r"(?<=\s)[-+]\S")
_LONE_COLON = re.compile(r":(?=\s*[,)}])")
_OPERATOR = re.compile(r"\|\|?|&&?|[<>=~!]=|[<>:+-]|\.?[*/]")
_POWER_OR_TRANSPOSE = re.compile(r"\.?[\^']")

_LOOSEST_FIRST = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LOOSEST_FIRST) for symbol in symbols.split()}
_KEYWORD = re.compile(
    r"(?:if|elseif|else|switch|case|otherwise|for|while|break|continue|return|function|try|catch|global|persistent"
    r"|end(?:if|switch|for|while|function)?)\b"
)


def _without_block_comments(text: str) -> str:
    """Block comments nest. A `%{` that is never closed is an ordinary comment."""
    opened: list[int] = []
    blocks: list[tuple[int, int]] = []
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        if mark[1] == "{":
            opened.append(mark.start())
        elif opened:
            start = opened.pop()
            while blocks and blocks[-1][0] > start:
                blocks.pop()
            blocks.append((start, mark.end()))
    pieces, at = [], 0
    for start, end in blocks:
        pieces += [text[at:start], "\n" * text.count("\n", start, end)]
        at = end
    return "".join([*pieces, text[at:]])


class Parser:
    """Recursive descent: each method consumes one construct. `output` is the variable that the case returns."""

    def __init__(self, text: str, path: Path) -> None:
        self._text = _without_block_comments(text) if "%{" in text or "#{" in text else text
        self._path = path
        self._at = self._depth = self._loops = 0
        self._counted = (0, 1)
        self._match(_BETWEEN_STATEMENTS)
        header = self._match(_HEADER)
        self.output = (header and (header[1] or header[2])) or "mpc"

    def statements(self) -> Iterator[Statement]:
        """One at a time, so that what follows a `return` need not be MATLAB."""
        while self._has_more():
            if self._keyword("end", "endfunction"):
                if self._has_more():
                    raise self.cannot_interpret(self.line(), "the file goes on after the end of the case")
            else:
                yield self._statement()

    def line(self) -> int:
        start, line = self._counted
        self._counted = (self._at, line + self._text.count("\n", start, self._at))
        return self._counted[1]

    def cannot_interpret(self, line: int, cause: str) -> InputError:
        statement = self._text.split("\n", line)[line - 1].strip()[:80]
        advice = "A case is read, never executed: load it in MATPOWER and write it out with savecase"
        return InputError(f"cannot interpret {statement!r}: {cause}. {advice}", self._path, line)

    def _unexpected(self) -> InputError:
        found = self._text[self._at : self._at + 20].split()[:1] if self._peek().strip() else None
        return self.cannot_interpret(self.line(), f"{found[0]!r} is not expected here" if found else "it is incomplete")

    def _peek(self) -> str:
        self._at = _BLANKS.match(self._text, self._at).end()  # type: ignore[union-attr]
        return self._text[self._at : self._at + 1]

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        self._peek()
        if found := pattern.match(self._text, self._at):
            self._at = found.end()
        return found

    def _take(self, characters: str) -> str | None:
        found = self._peek()
        if not found or found not in characters:
            return None
        self._at += 1
        return found

    def _expect(self, character: str) -> None:
        if not self._take(character):
            raise self._unexpected()

    def _keyword(self, *keywords: str) -> str | None:
        self._peek()
        found = _KEYWORD.match(self._text, self._at)
        if not found or found[0] not in keywords:
            return None
        self._at = found.end()
        return found[0]

    def _has_more(self) -> bool:
        self._match(_BETWEEN_STATEMENTS)
        return self._at < len(self._text)

    def _follows_blank(self) -> bool:
        return self._text[self._at - 1].isspace()

    @contextmanager
    def _nested(self) -> Iterator[None]:
        if self._depth > MAX_DEPTH:
            cause = f"blocks, brackets and signs are nested too deeply: the limit is {MAX_DEPTH}"
            raise InputError(cause, self._path, self.line())
        self._depth += 1
        yield
        self._depth -= 1

    def _statement(self) -> Statement:
        line = self.line()
        if keyword := self._keyword("if", "switch"):
            return self._conditional(keyword, line)
        if keyword := self._keyword("for", "while"):
            return self._loop(keyword, line)
        statement: Statement
        if keyword := self._keyword("return", *(("break", "continue") if self._loops else ())):
            statement = syntax.Jump(line, keyword)
        elif not _KEYWORD.match(self._text, self._at) and (command := self._match(_COMMAND)):
            statement = syntax.Command(line, command[0].split())
        else:
            statement = self._assignment(line)
        if self._peek() not in ("", "\n", ";", ",") and not _KEYWORD.match(self._text, self._at):
            raise self._unexpected()
        return statement

    def _assignment(self, line: int) -> syntax.Assign:
        targets: list[syntax.Reference | None] = []
        if self._match(_TARGETS):
            while not self._take("]"):
                targets.append(None if self._take("~") else self._reference(in_table=True))
                self._take(",")
            self._expect("=")
            return syntax.Assign(line, targets, self._expression())
        reference = self._reference(in_table=False)
        if self._match(_EQUALS):
            return syntax.Assign(line, [reference], self._expression())
        return syntax.Assign(line, [], reference)

    def _block(self, opener: str, line: int, *dividers: str) -> tuple[list[Statement], str | None]:
        """The statements up to one of the `dividers`, with that word, or up to the block's end, with None."""
        body: list[Statement] = []
        with self._nested():
            while self._has_more():
                if keyword := self._keyword("end", f"end{opener}", *dividers):
                    return body, keyword if keyword in dividers else None
                body.append(self._statement())
        raise InputError(f"this `{opener}` has no `end`: is the file cut short?", self._path, line)

    def _conditional(self, opener: str, line: int) -> syntax.Conditional:
        dividers = ("elseif", "else") if opener == "if" else ("case", "otherwise")
        subject = None
        keyword: str | None = opener
        if opener == "switch":
            subject = self._expression()
            self._has_more()
            if not (keyword := self._keyword(*dividers)):
                raise self._unexpected()
        branches = []
        while keyword:
            start, is_last = self.line(), keyword == dividers[1]
            condition = None if is_last else self._expression()
            body, keyword = self._block(opener, line, *(() if is_last else dividers))
            branches.append(syntax.Clause(start, condition, body))
        return syntax.Conditional(line, subject, branches)

    def _loop(self, opener: str, line: int) -> syntax.For | syntax.While:
        variable = enclosed = None
        if opener == "for":
            enclosed = self._take("(")
            variable = self._name()
            self._expect("=")
        heading = self._expression()
        if enclosed:
            self._expect(")")
        self._loops += 1
        body, _ = self._block(opener, line)
        self._loops -= 1
        return syntax.For(line, variable, heading, body) if variable else syntax.While(line, heading, body)

    def _expression(self, in_table: bool = False, loosest: int = 0) -> Expression:
        """Operands joined by the operators of precedence `loosest` and above."""
        value = self._signed(in_table)
        while (symbol := self._next_operator(in_table)) and (level := _PRECEDENCE[symbol]) >= loosest:
            operations = []
            while symbol and _PRECEDENCE[symbol] == level:
                self._at += len(symbol)
                operations.append((symbol.replace("!", "~"), self._expression(in_table, level + 1)))
                symbol = self._next_operator(in_table)
            if level == _PRECEDENCE[":"]:
                value = syntax.Range([value, *(operand for _, operand in operations)])
            else:
                value = syntax.OperatorChain(value, [*operations])
        return value

    def _next_operator(self, in_table: bool) -> str | None:
        self._peek()
        found = _OPERATOR.match(self._text, self._at)
        # Between brackets `a -b` is two elements, while `a - b` and `a-b` are one.
        return None if not found or (in_table and _SIGNED_ELEMENT.match(self._text, self._at)) else found[0]

    def _signed(self, in_table: bool, is_exponent: bool = False) -> Expression:
        """A sign binds less tightly than a power, but may open an exponent: `-2^-1^2` is `-((2^(-1))^2)`."""
        with self._nested():
            if sign := self._take("+-~!"):
                return syntax.Unary(sign.replace("!", "~"), self._signed(in_table, is_exponent))
            value = self._operand(in_table)
            operations: list[tuple[str, Expression | None]] = []
            # Between brackets, an apostrophe after a blank opens text.
            while not (is_exponent or (self._peek() == "'" and in_table and self._follows_blank())):
                if not (found := self._match(_POWER_OR_TRANSPOSE)):
                    break
                operations.append((found[0], self._signed(in_table, True) if found[0].endswith("^") else None))
            return syntax.OperatorChain(value, operations) if operations else value

    def _operand(self, in_table: bool) -> Expression:
        if number := self._match(_NUMBER):
            return syntax.Constant(scalar(float(number[0].lower().replace("d", "e"))))
        if text := self._match(_TEXT):
            quote = text[0][0]
            return syntax.Constant((str if quote == "'" else String)(text[0][1:-1].replace(2 * quote, quote)))
        if self._keyword("end"):
            return syntax.End()
        opener = self._take("([{@")
        if opener == "(":
            value = self._expression()
            self._expect(")")
            # Unlike `[]`, `([])` is a value like any other, and deletes nothing.
            return syntax.OperatorChain(value, [])
        if opener == "@":
            return self._handle(in_table)
        return self._table("]" if opener == "[" else "}") if opener else self._reference(in_table)

    def _handle(self, in_table: bool) -> Expression:
        if not self._take("("):
            return syntax.Constant(Handle(self._name()))
        self._subscripts(")")
        self._expression(in_table)
        return syntax.Unreadable("anonymous functions are not supported")

    def _name(self) -> str:
        self._peek()
        if _KEYWORD.match(self._text, self._at) or not (name := self._match(_NAME)):
            raise self._unexpected()
        return name[0]

    def _reference(self, in_table: bool) -> syntax.Reference:
        reference = syntax.Reference(self._name(), [])
        while True:
            if field := _FIELD.match(self._text, self._at):
                self._at = field.end()
                reference.steps.append(field[1])
            elif self._peek() in ("(", "{") and not (in_table and self._follows_blank()):
                reference.steps.append(self._subscripts(")" if self._take("({") == "(" else "}"))
            else:
                return reference

    def _subscripts(self, closer: str) -> syntax.Subscripts:
        arguments: list[Expression] = []
        while not self._take(closer):
            if arguments:
                self._expect(",")
            arguments.append(syntax.Colon() if self._match(_LONE_COLON) else self._expression())
        return syntax.Subscripts(arguments, in_braces=closer == "}")

    def _table(self, closer: str) -> syntax.TableLiteral:
        opened, rows = self.line(), []
        while not self._take(closer):
            if self._at >= len(self._text):
                raise InputError(f"this table has no closing {closer}: is the file cut short?", self._path, opened)
            line = self.line()
            if numbers := self._plain_row():
                rows.append(syntax.LiteralRow(line, numbers, []))
            elif elements := self._row(closer):
                rows.append(syntax.LiteralRow(line, [], elements))
        return syntax.TableLiteral(rows, in_braces=closer == "}")

    def _plain_row(self) -> list[float] | None:
        """A whole line of plain numbers, read at once: nearly all of a case is such lines."""
        if found := _PLAIN_ROW.match(self._text, self._at):
            with suppress(ValueError):
                numbers = list(map(float, found[1].split()))
                self._at = found.end()
                return numbers
        return None

    def _row(self, closer: str) -> list[Expression]:
        elements = []
        while self._peek() not in ("", closer) and not self._take(";\n"):
            elements.append(self._expression(in_table=True))
            if not (self._take(",") or self._peek() in ("", closer, ";", "\n") or self._follows_blank()):
                raise self._unexpected()
        return elements
