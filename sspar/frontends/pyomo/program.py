"""A scenario's whole model, both stages in one, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class FlatModel:
    """The first `first` columns are the first stage. The objective is `offset + cost'z + ½ z'(quadratic)z`.

    A column that is fixed at a whole number is neither `integer` nor `continuous`. One that is not `used` is in no row
    and has no cost. In a tree, the scenario passes the `nodes` between the root and its leaf, whose columns have
    `later_stages`.
    """

    columns: tuple[str, ...]
    rows: tuple[str, ...]
    first: int
    cost: Floats
    quadratic: sparse.csr_array
    offset: float
    maximize: bool
    lower: Floats
    upper: Floats
    integer: Bools
    continuous: Bools
    used: Bools
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    nodes: tuple[str, ...]
    later_stages: Mapping[str, int]

    @cached_property
    def recourse_entries(self) -> Ints:
        """How many second-stage columns each row holds."""
        return np.diff(self.matrix[:, self.first :].indptr)

    @cached_property
    def first_rows(self) -> Ints:
        """The rows that hold no second-stage column."""
        return np.flatnonzero(self.recourse_entries == 0)
