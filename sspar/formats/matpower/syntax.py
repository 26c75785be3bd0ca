"""The statements and expressions of a case file, as the parser hands them to the interpreter."""

from typing import NamedTuple

from sspar.formats.matpower.values import Value


class Constant(NamedTuple):
    value: Value


class Colon(NamedTuple):
    """A subscript that takes every row or column."""


class End(NamedTuple):
    """`end` within a subscript."""


class Subscripts(NamedTuple):
    """What stands in the parentheses or braces after a name: subscripts, or the arguments of a function."""

    arguments: list["Expression"]
    in_braces: bool


Steps = list[str | Subscripts]


class Reference(NamedTuple):
    """A name with the fields and subscripts that follow it, as in `mpc.gen(k, PMAX)`."""

    name: str
    steps: Steps

    def __str__(self) -> str:
        return ".".join([self.name, *(step for step in self.steps if isinstance(step, str))])


class Unary(NamedTuple):
    symbol: str
    operand: "Expression"


class OperatorChain(NamedTuple):
    """Operations from left to right, kept flat so that a long sum is no deep tree. A transposition has no operand."""

    first: "Expression"
    operations: list[tuple[str, "Expression | None"]]


class Range(NamedTuple):
    """`first:last` or `first:step:last`."""

    parts: list["Expression"]


class LiteralRow(NamedTuple):
    """A line of plain numbers has only `numbers`, and any other row only `elements`."""

    line: int
    numbers: list[float]
    elements: list["Expression"]


class TableLiteral(NamedTuple):
    """A matrix in brackets, or a cell array in braces."""

    rows: list[LiteralRow]
    in_braces: bool


class Unreadable(NamedTuple):
    """Valid MATLAB that is refused if it is reached."""

    cause: str


Expression = Constant | Colon | End | Reference | Unary | OperatorChain | Range | TableLiteral | Unreadable


class Assign(NamedTuple):
    """A target is None where `~` discards a result. A call that stands alone has no targets."""

    line: int
    targets: list[Reference | None]
    value: Expression


class Clause(NamedTuple):
    """The `condition` of `else` and `otherwise` is None."""

    line: int
    condition: Expression | None
    body: list["Statement"]


class Conditional(NamedTuple):
    """An `if` block, or with a `subject` a `switch`."""

    line: int
    subject: Expression | None
    branches: list[Clause]


class For(NamedTuple):
    line: int
    variable: str
    values: Expression
    body: list["Statement"]


class While(NamedTuple):
    line: int
    condition: Expression
    body: list["Statement"]


class Jump(NamedTuple):
    """`break`, `continue` or `return`."""

    line: int
    keyword: str


class Command(NamedTuple):
    """A name followed by bare words, as in `clear k`."""

    line: int
    words: list[str]


Statement = Assign | Conditional | For | While | Jump | Command
