"""The steps of a blocked Cholesky factorization that repairs the pivots which rounding has destroyed."""

import math

import numpy as np

from sspar.arrays import Floats
from sspar.compiled.kernel import subroutine
from sspar.linalg.dense.blocks import cholesky, divide_by_transpose, subtract_product

# A pivot is what is left of a diagonal entry after up to `order` subtractions. It counts as lost below order × ε of
# the entry. Errors cancel rather than add up, so this share is enough at any order.
LOST_PIVOT = 1e-13
EPSILON = 2.0**-52
# Rounding does not make a pivot as negative as this share of the largest diagonal entry.
HOPELESS_PIVOT = -0.1
# dtrsm runs at a fraction of dgemm's speed, so it gets only triangles of this order.
TRIANGLE_ORDER = 32

Limits = tuple[float, float]
"""The share of its scale at which a pivot is lost, and the value below which it is hopeless."""


@subroutine
def diagonal_to_scale(diagonal: Floats) -> Limits:
    """Overwrite a diagonal by the positive size that each pivot is judged against.

    A zero, as from an empty row, has no size of its own and gets the geometric mean of the others.
    """
    logarithms, count, largest = 0.0, 0, 0.0
    for j in range(diagonal.size):
        diagonal[j] = abs(diagonal[j])
        if diagonal[j] != 0.0:
            count += 1
        largest = max(largest, diagonal[j])
    if count < diagonal.size:
        for size in diagonal:
            logarithms += math.log(size) if size != 0.0 else 0.0
        for j in range(diagonal.size):
            if diagonal[j] == 0.0:
                diagonal[j] = math.exp(logarithms / max(count, 1))
    return min(diagonal.size * EPSILON, LOST_PIVOT), HOPELESS_PIVOT * largest


@subroutine
def factor_block(block: Floats, scale: Floats, limits: Limits, backup: Floats) -> int:
    """Overwrite the lower triangle of `block` by its Cholesky factor, given the `scale` of its pivots.

    `backup` is a vector of more than `block.size` values, and is written.
    Returns the number of repaired pivots, or −1 − j for a breakdown at column j.
    """
    order = block.shape[0]
    for j in range(order):
        saved, column = backup[j * order + j :], block[j:, j]
        for i in range(order - j):
            saved[i] = column[i]
    sound = cholesky(block, backup[order * order :])
    for j in range(order):
        sound = sound and block[j, j] ** 2 > limits[0] * scale[j]
    if sound:
        return 0
    repaired = _factor_with_repairs(backup, scale, limits, order)
    for j in range(order):
        for i in range(j, order):
            block[i, j] = backup[j * order + i]
    return repaired


@subroutine
def _factor_with_repairs(columns: Floats, scale: Floats, limits: Limits, order: int) -> int:
    """Left-looking Cholesky on a square stored column after column. Returns as `factor_block` does."""
    lost, hopeless = limits
    repaired = 0
    for j in range(order):
        column = columns[j * order + j : (j + 1) * order]
        for k in range(j):
            earlier = columns[k * order + j : (k + 1) * order]
            multiplier = earlier[0]
            for i in range(column.size):
                column[i] -= multiplier * earlier[i]
        pivot = column[0]
        if not hopeless <= pivot < np.inf:
            return -1 - j
        if pivot <= lost * scale[j]:
            # A lost pivot shows how large the errors around it are. Dividing by one that small would amplify them, and
            # one as large as the entry would change the matrix too much: their geometric mean balances the two.
            noise = max(-pivot / scale[j], lost)
            pivot = max(math.sqrt(noise), noise) * scale[j]
            repaired += 1
        column[0] = root = math.sqrt(pivot)
        for i in range(1, column.size):
            column[i] /= root
    return repaired


@subroutine
def solve_panel(panel: Floats, block: Floats) -> None:
    """panel ← panel L⁻ᵀ for the factor L in `block`: recursive halving, unrolled, leaves most work to dgemm."""
    width = block.shape[0]
    for start in range(0, width, TRIANGLE_ORDER):
        stop = min(start + TRIANGLE_ORDER, width)
        divide_by_transpose(panel[:, start:stop], block[start:stop, start:stop])
        # The half that ends here is as long as the largest power of two that divides the number of finished triangles.
        finished = start // TRIANGLE_ORDER + 1
        half = (finished & -finished) * TRIANGLE_ORDER
        if stop < width:
            left, right = slice(stop - half, stop), slice(stop, stop + half)
            subtract_product(panel[:, right], panel[:, left], block[right, left])
