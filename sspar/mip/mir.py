"""Mixed-integer rounding cuts from short sums of rows, after Marchand and Wolsey.

Every column is first measured from the bound that is nearest to the point, which may be a variable bound such as
output ≤ capacity · state. A row is then Σ a x + Σ c s ≤ b with integer x ≥ 0 and continuous s ≥ 0. Divided by some δ,
and with f the fraction of b, it gives the cut

    Σ (⌊a⌋ + max(a − ⌊a⌋ − f, 0) / (1 − f)) x + Σ min(c, 0) / (1 − f) s ≤ ⌊b⌋.

That cuts off the point if the s are small there, so further rows are added to cancel the largest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.linalg.groups import least_in_groups, owners, ranks_in_groups
from sspar.mip.tree import Bounds

# A sum has at most so many rows, and a column with more rows than this is not cancelled.
_MOST_ROWS = 5
_LONGEST_COLUMN = 30
# An integer column is fractional this far from its bound.
_FRACTIONAL = 0.01
# A right-hand side nearer to an integer than this gives a weak cut, or an inexact one.
_LEAST_FRACTION = 0.02
# So many of a row's fractional columns are tried as divisors.
_MOST_DIVISORS = 6
# A cut must be violated by this much, in steps of the column that divides it.
_LEAST_VIOLATION = 0.02
# A bound or a quotient beyond this would cost the cut its digits.
_LARGEST = 1e7
# A variable bound is preferred to a plain one that is nearer by no more than this share of the column's range.
_TIE = 1e-3
# What is left of two entries that cancel, as a share of them.
_CANCELLED = 1e-12
# Cuts that agree to so many decimals are the same.
_SAME_DIGITS = 6


class Inequalities(NamedTuple):
    """The rows (matrix) z ≤ upper."""

    matrix: sparse.csr_array
    upper: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> "Inequalities":
        """One for each finite side."""
        limits = np.append(upper, -lower)
        return cls(sparse.vstack([matrix, -matrix], format="csr"), limits).chosen(np.flatnonzero(limits < _LARGEST))

    @classmethod
    def joined(cls, parts: list["Inequalities"]) -> "Inequalities":
        matrices, limits = zip(*parts, strict=True)
        return cls(sparse.vstack(matrices, format="csr"), np.concatenate(limits))

    def chosen(self, rows: Ints) -> "Inequalities":
        return Inequalities(self.matrix[rows], self.upper[rows])

    def distinct(self) -> "Inequalities":
        signatures = np.round(_signatures(self.matrix) + self.upper, _SAME_DIGITS)
        return self.chosen(np.sort(np.unique(signatures, return_index=True)[1]))

    def substituted(self, matrix: sparse.csr_array, offset: Floats) -> "Inequalities":
        """In terms of w, where z = (matrix) w + offset."""
        return Inequalities(_product(self.matrix, matrix), self.upper - self.matrix @ offset)


class _Distances(NamedTuple):
    """The columns' distances w = (forward) z + shift from their bounds, with z = (back) w + offset.

    `values` are those at the point. A column that `is_free` has no bound, so its w may have either sign.
    """

    forward: sparse.csr_array
    shift: Floats
    back: sparse.csr_array
    offset: Floats
    values: Floats
    is_free: Bools


def rounding_cuts(rows: Inequalities, bounds: Bounds, integer: Bools, point: Floats) -> Inequalities:
    """Cuts that `point` violates, and that hold wherever the rows and bounds do and the `integer` columns are integral.

    The bounds of those columns must be integral too.
    """
    distances = _distances(rows, bounds, integer, point)
    sizes = np.abs(rows.upper) + abs(rows.matrix) @ (np.abs(distances.offset) + np.abs(point))
    rows, values = rows.substituted(distances.back, distances.offset), distances.values
    is_fractional = integer & (np.abs(values - np.round(values)) > _FRACTIONAL) & ~distances.is_free
    harm = np.where(distances.is_free, _LARGEST, values * ~integer)
    # A row with more slack than its fractional columns could take up is of no use.
    reach = abs(rows.matrix) @ (1.0 * is_fractional)
    starts = np.flatnonzero(np.maximum(rows.upper - rows.matrix @ values, 0.0) < reach)
    found = [
        _rounded(sums, multipliers @ sizes, distances, integer, is_fractional)
        for multipliers, sums in _growing_sums(rows, starts, values, harm)
    ]
    return Inequalities.joined(found).substituted(distances.forward, distances.shift)


def _distances(rows: Inequalities, bounds: Bounds, integer: Bools, point: Floats) -> _Distances:
    count = len(point)
    below = np.where(np.abs(bounds.lower) < _LARGEST, point - bounds.lower, np.inf)
    above = np.where(np.abs(bounds.upper) < _LARGEST, bounds.upper - point, np.inf)
    nearest = np.minimum(below, above)
    sign = np.where(above < below, -1.0, 1.0)
    anchor = np.where(nearest == np.inf, 0.0, np.where(above < below, bounds.upper, bounds.lower))

    # A row with one continuous and one integer column is a variable bound: column = anchor + slope · switch + sign · w.
    pairs = rows.chosen(np.flatnonzero(np.diff(rows.matrix.indptr) == 2))
    columns, entries = pairs.matrix.indices.reshape(-1, 2), pairs.matrix.data.reshape(-1, 2)
    at, own = np.nonzero(~integer[columns] & (integer & (nearest < np.inf))[columns[:, ::-1]])
    column, switch, entry = columns[at, own], columns[at, 1 - own], entries[at, own]
    slope, level = -entries[at, 1 - own] / entry, pairs.upper[at] / entry
    slack = (pairs.upper - pairs.matrix @ point)[at] / np.abs(entry)
    slack[np.maximum(np.abs(slope), np.abs(level)) > _LARGEST] = np.inf
    best = least_in_groups(column, slack)
    best = best[slack[best] < (nearest[column] + _TIE * np.abs(slope))[best]]
    column = column[best]
    sign[column], anchor[column], nearest[column] = -np.sign(entry[best]), level[best], slack[best]

    slopes = sparse.csr_array((slope[best], (column, switch[best])), (count, count))
    signs, identity = sparse.diags_array(sign), sparse.eye_array(count)
    forward, back = sparse.csr_array(signs @ (identity - slopes)), sparse.csr_array((identity + slopes) @ signs)
    values, is_free = forward @ point - sign * anchor, nearest == np.inf
    values = np.where(is_free, values, np.maximum(values, 0.0))
    return _Distances(forward, -sign * anchor, back, anchor + slopes @ anchor, values, is_free)


def _summed(multipliers: sparse.csr_array, rows: Inequalities) -> Inequalities:
    return Inequalities(_product(multipliers, rows.matrix), multipliers @ rows.upper)


def _growing_sums(
    rows: Inequalities, starts: Ints, values: Floats, harm: Floats
) -> Iterator[tuple[sparse.csr_array, Inequalities]]:
    """The rows' multipliers and their sums: first the `starts` alone, and then each sum with one more row.

    That row cancels the sum's most harmful column, and leaves the least harm and slack.
    """
    by_column = rows.matrix.tocsc()
    cancellable_harm = np.where(np.diff(by_column.indptr) > _LONGEST_COLUMN, 0.0, harm)
    # The other side of a row that is in the sum would cancel all of it, so both sides are of one kind.
    _, kind = np.unique(np.abs(_signatures(rows.matrix)), return_inverse=True)
    multipliers = sparse.eye_array(len(rows.upper), format="csr")[starts]
    sums = _summed(multipliers, rows)
    yield multipliers, sums
    for _ in range(_MOST_ROWS - 1):
        matrix = sums.matrix
        owner, weight = owners(matrix), np.abs(matrix.data) * cancellable_harm[matrix.indices]
        worst = least_in_groups(owner, -weight)
        worst = worst[weight[worst] > 0]
        others = sparse.csr_array(by_column[:, matrix.indices[worst]].T)
        pivot = worst[owners(others)]
        factor = -matrix.data[pivot] / others.data
        used = owner[pivot] * len(kind) + kind[others.indices]
        is_new = ~np.isin(used, owners(multipliers) * len(kind) + kind[multipliers.indices])
        at = np.flatnonzero(is_new & (factor > 1 / _LARGEST) & (factor < _LARGEST))
        parent, shape = owner[pivot[at]], (len(at), len(rows.upper))
        longer = multipliers[parent] + sparse.csr_array((factor[at], (np.arange(len(at)), others.indices[at])), shape)
        tried = _summed(longer, rows)
        loss = abs(tried.matrix) @ harm + tried.upper - tried.matrix @ values
        best = least_in_groups(parent, loss)
        multipliers, sums = longer[best], tried.chosen(best)
        yield multipliers, sums


def _rounded(
    sums: Inequalities, sizes: Floats, distances: _Distances, integer: Bools, is_fractional: Bools
) -> Inequalities:
    """The most violated cut of each sum that has one. `sizes` are those of all terms that went into the sums."""
    matrix, values, owner = sums.matrix, distances.values, owners(sums.matrix)
    has_free = abs(matrix) @ (1.0 * distances.is_free) > 0
    at = np.flatnonzero(is_fractional[matrix.indices] & ~has_free[owner])
    at = at[ranks_in_groups(owner[at], -np.abs(matrix.data[at] * values[matrix.indices[at]])) < _MOST_DIVISORS]
    divisor = np.abs(matrix.data[at])
    limit = sums.upper[owner[at]] / divisor
    fraction = limit - np.floor(limit)
    is_sound = (np.abs(fraction - 0.5) < 0.5 - _LEAST_FRACTION) & (sizes[owner[at]] < _LARGEST * divisor)
    parent, divisor, limit, fraction = (each[is_sound] for each in (owner[at], divisor, limit, fraction))

    cuts = matrix[parent]
    entry, f = cuts.data / divisor[owners(cuts)], fraction[owners(cuts)]
    whole = np.floor(entry)
    rounded = whole + np.maximum(entry - whole - f, 0.0) / (1 - f)
    cuts.data = np.where(integer[cuts.indices], rounded, np.minimum(entry, 0.0) / (1 - f))
    violation = cuts @ values - np.floor(limit)
    best = least_in_groups(parent, -violation)
    return Inequalities(cuts, np.floor(limit)).chosen(best[violation[best] > _LEAST_VIOLATION])


def _product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Without what rounding leaves of entries that cancel."""
    product = left @ right
    return sparse.csr_array(product.multiply(abs(product) > _CANCELLED * (abs(left) @ abs(right))))


def _signatures(matrix: sparse.csr_array) -> Floats:
    """A number for each row that another row is unlikely to have."""
    return matrix @ np.random.default_rng(0).uniform(1.0, 2.0, matrix.shape[1])
