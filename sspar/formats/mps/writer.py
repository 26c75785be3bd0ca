"""Write a program as free MPS, with every number in the shortest form that reads back the same."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sspar.arrays import Bools, Floats
from sspar.errors import InputError
from sspar.formats.mps.names import BOUND_SET, RANGE_SET, RHS_SET, Names, for_scenarios, writable_names
from sspar.formats.text import write_text
from sspar.problem.extensive_form import extensive_form
from sspar.problem.scenarios import Held, ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.transforms.tree.split import whole_program
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import validate

Strings = NDArray[np.object_]

# Lines are joined this many at a time, which bounds the memory that the text takes.
LINES_AT_ONCE = 2**17


class RowForm(NamedTuple):
    """Row bounds as MPS states them. `rhs` and `ranges` have a row for each scenario; `ranged` rows need a range."""

    senses: NDArray[np.str_]
    rhs: Floats
    ranges: Floats
    ranged: Bools


def write_mps(problem: TwoStageProblem, path: str | PathLike[str]) -> None:
    """Write the extensive form, gzipped if `path` ends in `.gz`. Names of scenario s end in `_s` and its number.

    In a tree, the names of each node after the root end in `@` and the node's name.
    """
    if problem.tree:
        whole = whole_program(problem)
        problem = replace(problem, first=whole, second=Stage([], technology=np.empty((0, whole.columns))), tree=None)
        problem = replace(problem, scenarios=Held(ScenarioSet.of(problem.second), 1))
    count, names = problem.scenarios.count, writable_names(problem)
    scenarios = problem.scenarios.load(range(count))
    validate(problem, scenarios)
    program = extensive_form(problem, [scenarios])
    names = names._replace(
        rows=for_scenarios(names.rows, problem.first.rows, count),
        columns=for_scenarios(names.columns, problem.first.columns, count),
    )
    rows = row_form(program.row_lower[None], program.row_upper[None], names.rows)
    write_text(Path(path), mps_text(problem, program, rows, names))


def row_form(lower: Floats, upper: Floats, names: Sequence[str]) -> RowForm:
    """One sense for each row that can state its bounds in every scenario.

    The far bound of a range is a sum, so the near one is chosen to make that sum exact. For the rare pair of bounds
    that has no such choice, the larger in magnitude is off by a rounding error.
    """
    crossed = (lower > upper).any(axis=0)
    if crossed.any():
        name = names[int(crossed.argmax())]
        raise InputError(f"the lower bound of row {name} exceeds its upper, which MPS cannot state")
    width = upper - lower
    with np.errstate(invalid="ignore"):
        upward = (upper == np.inf) | (lower + width == upper)
        downward = (lower == -np.inf) | (upper - width == lower)
    fits = [(width == 0).all(axis=0), (lower == -np.inf).all(axis=0), upward.all(axis=0), downward.all(axis=0)]
    senses = np.select(fits, ["E", "L", "G", "L"], "E")
    from_above = ~upward & (downward | (np.abs(upper) < np.abs(lower)))
    down = (senses == "L") | ((senses == "E") & from_above)
    ranged = np.logical_or.reduce(np.where(senses == "E", width != 0, np.isfinite(width)))
    return RowForm(senses, np.where(down, upper, lower), np.where(down & (senses == "E"), -width, width), ranged)


def mps_text(problem: TwoStageProblem, program: Stage, rows: RowForm, names: Names) -> Iterator[str]:
    """The file for `program`, a minimization that belongs to `problem`, with the first scenario of `rows`."""
    row_names, column_names = strings(names.rows), strings(names.columns)
    yield "".join(f"* {' '.join(note.split())}\n" for note in problem.notes)
    yield f"NAME          {names.problem}\n" + ("OBJSENSE\n    MAX\n" if problem.maximize else "")
    yield f"ROWS\n N  {names.objective}\n"
    yield from lines(" ", rows.senses.astype(object), "  ", row_names, "\n")
    yield "COLUMNS\n"
    yield from _columns(program, problem.sign, strings([names.objective, *names.rows]), column_names)
    yield "RHS\n"
    if program.offset:
        yield f"    {RHS_SET}  {names.objective}  {-problem.sign * program.offset!r}\n"
    given = rows.rhs[0] != 0
    yield from lines(f"    {RHS_SET}  ", row_names[given], numbers(rows.rhs[0, given]))
    if rows.ranged.any():
        yield "RANGES\n"
        yield from lines(f"    {RANGE_SET}  ", row_names[rows.ranged], numbers(rows.ranges[0, rows.ranged]))
    yield "BOUNDS\n"
    yield from _bounds(program, column_names)
    if program.quadratic.nnz:
        yield "QUADOBJ\n"
        triangle = sparse.tril(program.quadratic, format="csc").tocoo()
        values = numbers(problem.sign * triangle.data)
        yield from lines("    ", column_names[triangle.col], "  ", column_names[triangle.row], values)
    yield "ENDATA\n"


def _columns(program: Stage, sign: float, row_names: Strings, column_names: Strings) -> Iterator[str]:
    # A column exists only through its entries, so an empty one gets a cost of zero.
    priced = np.flatnonzero((program.cost != 0) | (np.diff(program.matrix.indptr) == 0))
    costs = sparse.csc_array((sign * program.cost[priced], (0 * priced, priced)), shape=(1, program.columns))
    matrix = sparse.vstack([costs, program.matrix], format="csc")
    openings = np.repeat("    " + column_names + "  ", np.diff(matrix.indptr))
    switches = np.flatnonzero(np.diff(program.integer, prepend=False))
    markers = strings([f"    MARKER  'MARKER'  '{word}'\n" for word in ("INTORG", "INTEND")])
    starts = matrix.indptr[switches]
    openings[starts] = markers[np.arange(len(starts)) % 2] + openings[starts]
    yield from lines(openings, row_names[matrix.indices], numbers(matrix.data))
    if len(starts) % 2:
        yield markers[1]


def _bounds(program: Stage, names: Strings) -> Iterator[str]:
    """Readers differ on the default bounds of an integer and on a lone negative UP, so those are spelt out."""
    lower, upper, integer = program.lower, program.upper, program.integer
    fixed, free = lower == upper, (lower == -np.inf) & (upper == np.inf)
    for bound_type, chosen, values in (
        ("FR", free, None),
        ("FX", fixed, lower),
        ("MI", ~free & (lower == -np.inf), None),
        ("LO", ~fixed & np.isfinite(lower) & ((lower != 0) | (upper < 0)), lower),
        ("UP", ~fixed & np.isfinite(upper), upper),
        ("PL", ~free & integer & (upper == np.inf), None),
    ):
        ending = "\n" if values is None else numbers(values[chosen])
        yield from lines(f" {bound_type} {BOUND_SET}  ", names[chosen], ending)


def strings(texts: Sequence[str]) -> Strings:
    return np.array(texts, dtype=object)


def numbers(values: Floats) -> Strings:
    """Each value as the last field of a line. Only the distinct ones are formatted."""
    distinct = np.unique(values + 0.0)
    finite = np.nan_to_num(distinct, posinf=1e30, neginf=-1e30)
    texts = strings([f"  {repr(value).removesuffix('.0')}\n" for value in finite.tolist()])
    return texts[np.searchsorted(distinct, values)]


def lines(*fields: str | Strings) -> Iterator[str]:
    """The text in which line k is made of item k of each array and the whole of each string."""
    count = max(len(field) for field in fields if not isinstance(field, str))
    for start in range(0, count, LINES_AT_ONCE):
        table = np.empty((min(LINES_AT_ONCE, count - start), len(fields)), dtype=object)
        for column, field in enumerate(fields):
            table[:, column] = field if isinstance(field, str) else field[start : start + LINES_AT_ONCE]
        yield "".join(table.ravel().tolist())
