"""Read, assign and delete parts of a matrix or a cell array by MATLAB's rules.

One subscript counts down the columns; two give rows and columns. Each is numbers from 1, a mask, or None for `:`.
"""

from collections.abc import Sequence

import numpy as np

from sspar.arrays import Ints
from sspar.formats.matpower.values import Budget, EvaluationError, Value, cells, is_cells, kind_of, logical, numeric

Subscripts = Sequence[Value | None]


def extents(table: np.ndarray, count: int) -> tuple[int, ...]:
    """The value of `end` in each of `count` subscripts."""
    if count not in (1, 2):
        raise EvaluationError(f"a table takes one or two subscripts, not {count}")
    return (table.size,) if count == 1 else table.shape


def part_of(name: str, table: np.ndarray, subscripts: Subscripts, budget: Budget) -> np.ndarray:
    picks = _picks_within(name, table, subscripts, budget)
    if len(picks) == 2:
        return table[np.ix_(*picks)]
    part, subscript = table.T.flat[picks[0]], subscripts[0]
    if subscript is None:
        return part[:, None]
    assert isinstance(subscript, np.ndarray)
    shape = shape_of_found(subscript, len(part)) if subscript.dtype == bool else subscript.shape
    if 1 in shape and 1 in table.shape and table.size != 1:
        shape = (1, len(part)) if len(table) == 1 else (len(part), 1)
    return part.reshape(shape, order="F")


def shape_of_found(mask: np.ndarray, count: int) -> tuple[int, ...]:
    """The shape of the list of the `count` places where `mask` is true."""
    if mask.shape in ((0, 0), (1, 1)):
        return count, count
    return (1, count) if len(mask) == 1 else (count, 1)


def with_part(name: str, table: np.ndarray, subscripts: Subscripts, value: np.ndarray, budget: Budget) -> np.ndarray:
    """`table` with `value` in a part, and grown to hold it. A writeable table is changed in place."""
    if is_cells(table) != is_cells(value) and table.shape != (0, 0):
        raise EvaluationError(f"{kind_of(value)} cannot be assigned to this part of {name}")
    sizes = extents(table, len(subscripts))
    if table.shape == (0, 0) and len(subscripts) == 2:
        # In a table that is still empty, `:` reaches as far as the value does.
        is_line = 1 in value.shape and any(subscript is not None for subscript in subscripts)
        sizes = (value.size, value.size) if is_line else value.shape
    picks = _picks(name, subscripts, sizes, budget)
    shape = tuple(map(len, picks))
    fits = value.size == shape[0] if len(picks) == 1 else value.squeeze().shape == tuple(n for n in shape if n != 1)
    if not (fits or value.size == 1 or (not value.size and 0 in shape)):
        raise EvaluationError(f"a value of size {value.shape} is assigned to a part of size {shape}")
    if 0 in shape:
        # MATLAB and Octave differ on whether an empty part makes a table grow.
        _picks_within(name, table, subscripts, budget)
        return table
    table = _with_room(name, table, [int(pick.max()) + 1 for pick in picks], value.dtype, budget)
    # A mask stays a mask, whatever numbers are put into it.
    values = (logical(value) if table.dtype == bool else value).flatten("F")
    places = np.ix_(*picks) if len(picks) == 2 else np.unravel_index(picks[0], table.shape, order="F")
    table[places] = values.reshape(shape if value.size > 1 else 1, order="F")
    return table


def without_part(name: str, table: np.ndarray, subscripts: Subscripts, budget: Budget) -> np.ndarray:
    """What `table(subscripts) = []` leaves."""
    picks = _picks_within(name, table, subscripts, budget)
    budget.compute(*table.shape)
    if len(picks) == 2 and subscripts[1] is None:
        return np.delete(table, picks[0], axis=0)
    if len(picks) == 2 and subscripts[0] is None:
        return np.delete(table, picks[1], axis=1)
    if not all(map(len, picks)):
        return table
    if len(picks) == 1 and 1 in table.shape and subscripts[0] is not None:
        return np.delete(table, picks[0], axis=1 if len(table) == 1 else 0)
    raise EvaluationError(f"only whole rows or columns of {name} can be deleted")


def _picks(name: str, subscripts: Subscripts, sizes: Sequence[int], budget: Budget) -> list[Ints]:
    """The places, from 0, that each subscript selects."""
    picks: list[Ints] = []
    for subscript, size in zip(subscripts, sizes, strict=True):
        if subscript is None:
            budget.compute(size)
            picks.append(np.arange(size))
            continue
        numbers = numeric(subscript).ravel("F")
        budget.compute(len(numbers))
        if isinstance(subscript, np.ndarray) and subscript.dtype == bool:
            picks.append(np.flatnonzero(numbers))
        elif ((numbers >= 1) & (numbers <= 2**53) & (numbers % 1 == 0)).all():
            picks.append(numbers.astype(np.int64) - 1)
        else:
            raise EvaluationError(f"an index of {name} is not a positive whole number")
    if len(picks) == 2:
        budget.compute(*map(len, picks))
    return picks


def _picks_within(name: str, table: np.ndarray, subscripts: Subscripts, budget: Budget) -> list[Ints]:
    sizes = extents(table, len(subscripts))
    picks = _picks(name, subscripts, sizes, budget)
    if any(pick.max(initial=-1) >= size for pick, size in zip(picks, sizes, strict=True)):
        raise EvaluationError(f"an index lies outside {name}, which has size {table.shape}")
    return picks


def _with_room(name: str, table: np.ndarray, reach: list[int], kind: np.dtype, budget: Budget) -> np.ndarray:
    """A writeable `table` that has the places up to `reach`, and holds cells if `kind` is that of cells."""
    rows, columns = table.shape
    if len(reach) == 2:
        rows, columns = max(rows, reach[0]), max(columns, reach[1])
    elif reach[0] > table.size:
        if rows > 1 and columns != 1:
            raise EvaluationError(f"an index lies outside {name}, which has size {table.shape}")
        rows, columns = (reach[0], 1) if rows > 1 else (1, reach[0])
    kind = kind if kind.hasobject else table.dtype
    if table.flags.writeable and table.shape == (rows, columns) and table.dtype == kind:
        return table
    budget.compute(rows, columns)
    larger = empty_cells(rows, columns) if kind.hasobject else np.zeros((rows, columns), kind)
    if table.size:
        larger[: len(table), : table.shape[1]] = table
    return larger


def empty_cells(rows: int, columns: int) -> np.ndarray:
    return np.tile(cells([np.empty((0, 0))]), (rows, columns))
