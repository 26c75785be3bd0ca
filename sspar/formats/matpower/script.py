"""Work out the values that a case file assigns, without executing it.

A case is a MATLAB function. This follows the part of the language that cases use: assignments, arithmetic, a few
functions, `if` blocks and loops, all within a budget of work. Any other statement that is reached could change the data
unseen, so it is refused.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sspar.errors import InputError
from sspar.formats.matpower import indexing, syntax, values
from sspar.formats.matpower.columns import INDEX_FUNCTIONS
from sspar.formats.matpower.expressions import ExpressionEvaluator, UnsupportedError
from sspar.formats.matpower.parser import Parser
from sspar.formats.matpower.values import MAX_DEPTH, Assignment, Budget, EvaluationError, Structure, Value

log = logging.getLogger(__name__)

_MESSAGES = ("error", "warning", "disp", "fprintf")


def evaluate(text: str, path: Path) -> dict[str, Assignment]:
    """The fields of the case that `text` builds; for a version-1 file, which has no structure, its variables.

    Inner fields have dotted names. A table is a 2-D array of floats, and a cell array is a list.
    """
    parser = Parser(text, path)
    script = _Script(Budget(len(text)), path)
    try:
        with np.errstate(all="ignore"):
            script.run(parser.statements())
    except UnsupportedError as error:
        raise parser.cannot_interpret(script.evaluator.line, str(error)) from None
    except EvaluationError as error:
        raise InputError(str(error), path, script.evaluator.line) from None
    except RecursionError:
        raise InputError("the operations are nested too deeply", path, parser.line()) from None
    case = script.variables.get(parser.output)
    return dict(_fields(case.value if case and isinstance(case.value, dict) else script.variables))


def _fields(structure: Structure, prefix: str = "") -> Iterator[tuple[str, Assignment]]:
    for name, item in structure.items():
        if isinstance(item.value, dict):
            yield from _fields(item.value, f"{prefix}{name}.")
        elif values.is_cells(item.value):
            yield prefix + name, replace(item, value=item.value.ravel("F").tolist())
        elif isinstance(item.value, np.ndarray):
            yield prefix + name, replace(item, value=values.numeric(item.value))
        else:
            yield prefix + name, item


class _Script:
    """The methods that run statements return the `break`, `continue` or `return` that ended them, if one did."""

    def __init__(self, budget: Budget, path: Path) -> None:
        self._budget, self._path = budget, path
        self._warned: set[int] = set()
        self.variables: Structure = {}
        self.evaluator = ExpressionEvaluator(self.variables, budget)

    def run(self, statements: Iterable[syntax.Statement]) -> str | None:
        for statement in statements:
            self.evaluator.line = statement.line
            self._budget.operate()
            if jump := self._statement(statement):
                return jump
        return None

    def _statement(self, statement: syntax.Statement) -> str | None:
        match statement:
            case syntax.Assign(_, [], syntax.Reference() as call):
                self._call(call)
            case syntax.Assign():
                self._assign(statement)
            case syntax.Conditional():
                return self._conditional(statement)
            case syntax.For() | syntax.While():
                for _ in self._turns(statement):
                    if (jump := self.run(statement.body)) in ("break", "return"):
                        return jump if jump == "return" else None
            case syntax.Jump(_, keyword):
                return keyword
            case syntax.Command(_, ["clear", *names]) if all(name in self.variables for name in names):
                for name in names:
                    self.variables.pop(name, None)
            case _:
                raise UnsupportedError("this command is not supported")
        return None

    def _call(self, call: syntax.Reference) -> None:
        """A statement that assigns nothing. One that would only print is evaluated, and shows nothing."""
        line = self.evaluator.line
        if call.name in self.variables or call.name not in ("define_constants", *_MESSAGES):
            self.evaluator.value(call)
            return
        arguments = self.evaluator.arguments(call)
        if call.name == "define_constants":
            for columns in INDEX_FUNCTIONS.values():
                self._budget.operate(len(columns) // 8)
                self.variables.update({name: Assignment(values.scalar(at), line) for name, at in columns.items()})
            return
        message = " ".join(argument[:200] for argument in arguments[:5] if isinstance(argument, str))
        if call.name == "error":
            raise EvaluationError(f"the case stops with an error of its own: {message!r}")
        if call.name == "warning" and line not in self._warned:
            self._warned.add(line)
            log.warning("%s:%d: the case warns: %r", self._path, line, message)

    def _conditional(self, block: syntax.Conditional) -> str | None:
        subject = None if block.subject is None else self.evaluator.value(block.subject)
        for line, condition, body in block.branches:
            self.evaluator.line = line
            if condition is None or (
                self.evaluator.is_true(condition) if subject is None else self._is_case(subject, condition)
            ):
                return self.run(body)
        return None

    def _is_case(self, subject: Value, case: syntax.Expression) -> bool:
        found = self.evaluator.value(case)
        labels = values.array(found if values.is_cells(found) else values.cells([found]))
        self._budget.operate(labels.size)
        key, *keys = (item if isinstance(item, str) else values.one_number(item) for item in (subject, *labels.flat))
        if any(isinstance(other, str) != isinstance(key, str) for other in keys):
            raise UnsupportedError("a `switch` must compare text with text, or numbers with numbers")
        return key in keys

    def _turns(self, loop: syntax.For | syntax.While) -> Iterator[None]:
        """Prepare each pass through the loop's body. A `for` takes the columns of its value."""
        if isinstance(loop, syntax.While):
            while self.evaluator.is_true(loop.condition):
                yield
                self.evaluator.line = loop.line
            return
        table = values.array(values.stored(self.evaluator.value(loop.values), self._budget))
        if not len(table) and table.shape[1]:
            raise UnsupportedError("MATLAB and Octave differ on a loop over columns that have no rows")
        self.variables[loop.variable] = Assignment(np.empty((0, 0)), loop.line)
        for column in range(table.shape[1]):
            self.evaluator.line = loop.line
            self._budget.operate()
            self.variables[loop.variable] = Assignment(table[:, column : column + 1], loop.line)
            yield

    def _assign(self, statement: syntax.Assign) -> None:
        line, targets, source = statement
        results = self.evaluator.results(source, len(targets))
        is_matrix = isinstance(source, syntax.TableLiteral) and not source.in_braces
        row_lines = self.evaluator.row_lines if is_matrix else []
        self.evaluator.line = line
        for target, result in zip(targets, results, strict=True):
            self._budget.operate()
            if target is None:
                continue
            *fields, last = steps = [target.name, *target.steps]
            value = values.stored(result, self._budget, len(fields) if isinstance(result, dict) else 0)
            if isinstance(last, str):
                self._owner(target, steps)[last] = Assignment(value, line, row_lines)
            elif isinstance(source, syntax.TableLiteral) and is_matrix and not source.rows and not last.in_braces:
                self._change_part(target, fields, last, None)
            else:
                self._change_part(target, fields, last, value)

    def _owner(self, target: syntax.Reference, names: syntax.Steps) -> Structure:
        """The structure that holds the last of `names`. Those on the way to it are made if need be."""
        if len(names) > MAX_DEPTH:
            raise EvaluationError(f"structures are nested too deeply: the limit is {MAX_DEPTH}")
        if not all(isinstance(name, str) for name in names):
            raise UnsupportedError("only the last name on the left of an assignment may have subscripts")
        owner = self.variables
        for name in map(str, names[:-1]):
            if name not in owner or (isinstance(owner[name].value, np.ndarray) and not owner[name].value.size):
                owner[name] = Assignment({}, self.evaluator.line)
            owner = owner[name].value
            if not isinstance(owner, dict):
                raise EvaluationError(f"{target} cannot be set: {name} is not a structure")
        return owner

    def _change_part(
        self, target: syntax.Reference, names: syntax.Steps, part: syntax.Subscripts, value: Value | None
    ) -> None:
        """Assign `value` to a part of a table, or with None delete that part."""
        owner = self._owner(target, names)
        name = str(names[-1])
        line = self.evaluator.line
        if value is not None:
            value = values.cells([values.stored(value, self._budget, 1)]) if part.in_braces else values.array(value)
        item = owner.get(name) or Assignment(np.empty((0, 0), float if value is None else value.dtype), line)
        table = values.array(item.value)
        subscripts = self.evaluator.subscripts(table, part)
        if value is None:
            changed = indexing.without_part(str(target), table, subscripts, self._budget)
        else:
            changed = indexing.with_part(str(target), table, subscripts, value, self._budget)
        if len(changed) == len(table):
            owner[name] = Assignment(changed, item.line, item.row_lines)
        else:
            kept = item.row_lines if len(item.row_lines) == len(table) < len(changed) else []
            owner[name] = Assignment(changed, line, kept + [line] * (len(changed) - len(kept)))
