"""The columns and rows of one stage."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.errors import InputError
from sspar.linalg.groups import owners

Field = Literal["cost", "lower", "upper", "row_lower", "row_upper", "matrix", "technology", "quadratic", "offset"]
FIELDS: tuple[Field, ...] = get_args(Field)
MATRIX_FIELDS: tuple[Field, ...] = ("matrix", "technology", "quadratic")
BOUND_FIELDS: tuple[Field, ...] = ("lower", "upper", "row_lower", "row_upper")
COST_FIELDS: tuple[Field, ...] = ("cost", "quadratic", "offset")
OF_EMPTY_SLOT: dict[Field, float] = {"lower": 0.0, "upper": 0.0, "row_lower": -np.inf, "row_upper": np.inf}
"""Where a block lacks a column or a row that others have, that is fixed at zero or free."""

# MPS files and modelling tools write 1e20 or 1e30 for "no bound".
INFINITE_BOUND = 1e20
# A bound that misses an integer by this much still admits it, since bounds are rounded in files and by propagation.
BOUND_SLACK = 1e-6


class Stage:
    """One stage: the cost `offset + cost'y + ½ y'(quadratic)y` of its columns y, subject to

        row_lower ≤ (technology) x + (matrix) y ≤ row_upper,    lower ≤ y ≤ upper,

    where x are the columns of the first stage, which itself has no `technology`. A scalar stands for a constant
    vector. Matrices may be dense or sparse; they are kept as CSC with sorted indices, and stored zeros are kept,
    since a scenario may fill them. `quadratic` is symmetric, with both triangles given.
    """

    def __init__(
        self,
        cost: ArrayLike,
        matrix: Any = None,
        *,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        technology: Any = None,
        quadratic: Any = None,
        integer: ArrayLike = False,
        offset: float = 0.0,
        column_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> None:
        self.columns = int(np.size(cost))
        self.cost = as_vector("cost", cost, self.columns)
        self.matrix = as_matrix("matrix", (0, self.columns) if matrix is None else matrix, None, self.columns)
        self.rows = int(self.matrix.shape[0])
        self.technology = as_matrix("technology", (self.rows, 0) if technology is None else technology, self.rows, None)
        square = (self.columns, self.columns)
        self.quadratic = as_matrix("quadratic", square if quadratic is None else quadratic, *square)
        self.lower = as_bounds("lower", lower, self.columns)
        self.upper = as_bounds("upper", upper, self.columns)
        self.row_lower = as_bounds("row_lower", row_lower, self.rows)
        self.row_upper = as_bounds("row_upper", row_upper, self.rows)
        self.integer: Bools = as_vector("integer", integer, self.columns) != 0
        self.offset = float(offset)
        self.column_names = _names("column_names", column_names, self.columns)
        self.row_names = _names("row_names", row_names, self.rows)
        for field in FIELDS:
            require_numbers(field, self.values(field))

    def values(self, field: Field) -> Floats:
        """The numbers of a field as one vector: for a matrix, its stored entries in CSC order."""
        if field == "offset":
            return np.array([self.offset])
        return getattr(self, field).data if field in MATRIX_FIELDS else getattr(self, field)

    def cost_of(self, values: Floats) -> float:
        return float(self.offset + (self.cost + 0.5 * (self.quadratic @ values)) @ values)

    def coordinates(self, field: Field) -> tuple[Ints, Ints]:
        """The row and the column of each of a matrix's `values`."""
        matrix = getattr(self, field)
        return matrix.indices.astype(np.int64), owners(matrix)

    def with_values(self, values: Mapping[Field, Floats]) -> "Stage":
        """A stage of the same patterns, with other `values` in some fields. They are not checked."""
        stage = copy(self)
        for field, numbers in values.items():
            if field in MATRIX_FIELDS:
                old = getattr(self, field)
                setattr(stage, field, sparse.csc_array((numbers, old.indices, old.indptr), shape=old.shape))
            else:
                setattr(stage, field, float(numbers[0]) if field == "offset" else numbers)
        return stage

    def replace(self, **changes: Any) -> "Stage":
        """A stage like this one, with other values for the named arguments of the constructor."""
        kept = {name: getattr(self, name) for name in (*FIELDS, "integer", "column_names", "row_names")}
        return Stage(**(kept | changes))


def row_labels(stage: Stage) -> Sequence[str]:
    return stage.row_names or [f"r{row}" for row in range(stage.rows)]


def as_vector(name: str, values: ArrayLike, length: int) -> Floats:
    try:
        vector = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if vector.ndim == 0:
        return np.full(length, vector)
    if vector.shape != (length,):
        raise InputError(f"{name} has shape {vector.shape}, but {length} entries are needed")
    return vector


def as_bounds(name: str, values: ArrayLike, length: int) -> Floats:
    return with_infinities(as_vector(name, values, length))


def with_infinities(bounds: Floats) -> Floats:
    return np.where(np.abs(bounds) >= INFINITE_BOUND, np.copysign(np.inf, bounds), bounds)


def as_matrix(name: str, values: Any, rows: int | None, columns: int | None) -> sparse.csc_array:
    try:
        matrix = sparse.csc_array(values, dtype=np.float64, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a two-dimensional matrix of numbers: {error}") from None
    for what, needed, given in zip(("rows", "columns"), (rows, columns), matrix.shape, strict=True):
        if needed is not None and needed != given:
            raise InputError(f"{name} has {given} {what}, but {needed} are needed")
    matrix.sum_duplicates()
    return matrix


def same_values(one: Any, other: Any) -> bool:
    """Whether two numbers, vectors or sparse matrices are equal, whatever zeros they store."""
    if sparse.issparse(one):
        return bool(one.shape == other.shape and not (one != other).nnz)
    return np.array_equal(one, other)


def require_numbers(field: Field, values: Floats) -> None:
    """Refuse NaN, and infinity except where it means the absence of a bound."""
    bad = ~np.isfinite(values)
    if field.endswith(("lower", "upper")):
        bad &= values != (-np.inf if field.endswith("lower") else np.inf)
    if bad.any():
        raise InputError(f"{field} holds the value {values[bad][0]}")


def _names(name: str, names: Sequence[str] | None, length: int) -> Sequence[str] | None:
    if names is not None and len(names) != length:
        raise InputError(f"{name} has {len(names)} entries, but {length} are needed")
    return names
