import numpy as np
import pytest
from numba import njit

from sspar.compiled import blas
from sspar.compiled.lanes import (
    batched_zeros,
    doubles,
    from_batches,
    gather,
    lane_max,
    lane_sum,
    lanes,
    maximum,
    minimum,
    scatter,
    splat,
    stream,
    to_batches,
    where,
    width_of,
)


@njit
def every_operation(source, target, spread):
    total, largest = 0.0, -np.inf
    for batch in range(len(source)):
        x, y = lanes(source, batch), lanes(target, batch)
        y[0] = where(x[0] < x[1], abs(x[0]) / 2, -x[1] * x[2])
        y[1] = maximum(x[0], 0.1) - minimum(x[1], x[2])
        y[1] += splat(x, 3)
        scatter((x + 1)[1], doubles(spread) + 1, 2)
        stream(y + 2, gather(x, doubles(spread) + 1, 2) * width_of(x))
        total += lane_sum(x[0])
        largest = max(largest, lane_max(x[1]))
    return total, largest


@pytest.mark.parametrize("width", [1, 8])
def test_operations_agree_with_numpy(width):
    rows = np.random.default_rng(0).normal(size=(16, 3))
    a, b, c = rows.T
    target = batched_zeros(16 // width, 3, width)
    total, largest = every_operation(to_batches(rows, width), target, np.zeros(16))
    expected = [np.where(a < b, abs(a) / 2, -b * c), np.maximum(a, 0.1) - np.minimum(b, c) + 3, c * width]
    np.testing.assert_allclose(from_batches(target, 16).T, expected)
    assert (total, largest) == pytest.approx((a.sum(), b.max()))


@pytest.mark.parametrize("count", [0, 1, 8, 11])
def test_spare_lanes_repeat_the_last_scenario(count):
    rows = np.arange(count * 2.0).reshape(count, 2)
    batched = to_batches(rows, 8)
    padded = from_batches(batched, len(batched) * 8)
    np.testing.assert_array_equal(padded, rows[np.minimum(np.arange(len(padded)), count - 1)])
    assert count == 0 or batched.ctypes.data % 64 == 0


def test_gemm_from_a_kernel():
    @njit
    def product(a, b, c):
        blas.gemm(blas.TRANSPOSED, blas.PLAIN, 3, 2, 4, 2.0, doubles(a), 4, doubles(b), 4, 0.0, doubles(c), 3)

    rng = np.random.default_rng(1)
    a, b, c = rng.normal(size=(3, 4)), rng.normal(size=(2, 4)), np.zeros((2, 3))
    product(a, b, c)
    np.testing.assert_allclose(c, 2 * b @ a.T)
