"""The values of a case's expressions."""

from collections import Counter

import numpy as np

from sspar.formats.matpower import indexing, syntax, values
from sspar.formats.matpower.functions import FUNCTIONS, Call, results_of
from sspar.formats.matpower.syntax import Expression
from sspar.formats.matpower.values import Budget, EvaluationError, NameTable, Structure, Value


class UnsupportedError(EvaluationError):
    """The statement may be valid MATLAB, but is outside the part that is read."""


class ExpressionEvaluator:
    """`line` is where an error lies. `row_lines` are those of the rows of the last matrix that was built."""

    def __init__(self, variables: Structure, budget: Budget) -> None:
        self._variables, self._budget = variables, budget
        self._ends: list[int] = []
        self.line = 1
        self.row_lines: list[int] = []

    def value(self, expression: Expression) -> Value:
        self._budget.operate()
        match expression:
            case syntax.Constant(value):
                return value
            case syntax.Reference():
                return self._referenced(expression)
            case syntax.OperatorChain():
                return self._chain(expression)
            case syntax.Unary(symbol, operand):
                numbers = values.numeric(self.value(operand))
                self._budget.compute(numbers.size)
                if symbol == "~":
                    return ~values.logical(numbers)
                return 0.0 - numbers if symbol == "-" else numbers
            case syntax.Range(parts) if len(parts) <= 3:
                first, *step, last = (values.one_number(self.value(part)) for part in parts)
                return values.number_range(first, step[0] if step else 1.0, last, self._budget)
            case syntax.TableLiteral(rows, in_braces):
                return self._cell_array(rows) if in_braces else self._matrix(rows)
            case syntax.End() if self._ends:
                return values.scalar(self._ends[-1])
            case syntax.Unreadable(cause):
                raise UnsupportedError(cause)
        raise UnsupportedError("`:` or `end` is out of place")

    def results(self, expression: Expression, count: int) -> list[Value]:
        """The values for `count` targets. Only a function has more than one."""
        if count == 1:
            return [self.value(expression)]
        if not isinstance(expression, syntax.Reference) or expression.name in self._variables:
            raise UnsupportedError(f"the right side does not have {count} values")
        return self._call(expression, count)

    def is_true(self, condition: Expression) -> bool:
        """A matrix is true if it has elements and none is zero."""
        truths = values.logical(self.value(condition))
        self._budget.compute(truths.size)
        return bool(truths.size and truths.all())

    def subscripts(self, table: np.ndarray, step: syntax.Subscripts) -> indexing.Subscripts:
        found = []
        for argument, end in zip(step.arguments, indexing.extents(table, len(step.arguments)), strict=True):
            self._ends.append(end)
            found.append(None if isinstance(argument, syntax.Colon) else self.value(argument))
            self._ends.pop()
        return found

    def _chain(self, chain: syntax.OperatorChain) -> Value:
        value = self.value(chain.first)
        for symbol, operand in chain.operations:
            self._budget.operate()
            if operand is None:
                value = values.transposed(value)
            elif symbol in ("&&", "||"):
                is_settled = _one_truth(value) == (symbol == "||")
                value = values.scalar(_one_truth(value if is_settled else self.value(operand)))
            else:
                value = values.binary(symbol, value, self.value(operand), self._budget)
        return value

    def _referenced(self, reference: syntax.Reference) -> Value:
        if reference.name not in self._variables:
            return self._call(reference, 1)[0]
        value: Value = self._variables[reference.name].value
        for step in reference.steps:
            self._budget.operate()
            if isinstance(step, str):
                if not isinstance(value, dict) or step not in value:
                    raise EvaluationError(f"{reference} has not been set")
                value = value[step].value
                continue
            table = values.array(value)
            value = indexing.part_of(str(reference), table, self.subscripts(table, step), self._budget)
            if step.in_braces:
                if not values.is_cells(value) or value.size != 1:
                    raise UnsupportedError(f"braces after {reference} must select one cell of a cell array")
                value = value[0, 0]
        return value

    def _call(self, reference: syntax.Reference, outputs: int) -> list[Value]:
        if reference.name not in FUNCTIONS:
            raise UnsupportedError(f"{reference.name} is neither a variable nor a function that sspar evaluates")
        return results_of(Call(reference.name, self.arguments(reference), outputs, self.line, self._budget))

    def arguments(self, call: syntax.Reference) -> list[Value]:
        match call.steps:
            case []:
                return []
            case [syntax.Subscripts(arguments, in_braces=False)]:
                return [self.value(argument) for argument in arguments]
        raise UnsupportedError(f"the function {call.name} takes only arguments in parentheses")

    def _elements(self, row: syntax.LiteralRow) -> list[Value]:
        self.line = row.line
        self._budget.operate(len(row.numbers))
        return [*map(values.scalar, row.numbers), *map(self.value, row.elements)]

    def _cell_array(self, rows: list[syntax.LiteralRow]) -> Value:
        content = [[values.stored(item, self._budget, 1) for item in self._elements(row)] for row in rows]
        if len({len(items) for items in content}) > 1:
            return NameTable()
        shape = (len(content), len(content[0]) if content else 0)
        return values.cells([item for items in content for item in items], shape)

    def _matrix(self, rows: list[syntax.LiteralRow]) -> Value:
        if rows and all(len(row.numbers) == len(rows[0].numbers) > 0 for row in rows):
            self._budget.compute(len(rows), len(rows[0].numbers))
            self.row_lines = [row.line for row in rows]
            return np.array([row.numbers for row in rows])
        blocks: list[Value] = []
        for row in rows:
            self.line = row.line
            self._budget.operate()
            self._budget.compute(len(row.numbers))
            block = np.array([row.numbers]) if row.numbers else values.joined(self._elements(row), 1, self._budget)
            blocks.append(block)
        filled = [
            (row.line, block.shape)
            for row, block in zip(rows, blocks, strict=True)
            if isinstance(block, np.ndarray) and block.size
        ]
        for usual, _ in Counter(shape[1] for _, shape in filled).most_common(1):
            for line, (_, width) in filled:
                if width != usual:
                    self.line = line
                    raise EvaluationError(f"this row has {width} numbers, but others have {usual}")
        matrix = values.joined(blocks, 0, self._budget) if blocks else np.empty((0, 0))
        self.row_lines = []
        for line, (height, _) in filled:
            self._budget.compute(height)
            self.row_lines += [line] * height
        return matrix


def _one_truth(value: Value) -> bool:
    return bool(values.logical(values.scalar(values.one_number(value))).item())
