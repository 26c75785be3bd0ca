"""Move numbers between the border of a batch of matrices and the longer one that all matrices share."""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import inlined
from sspar.compiled.lanes import Pointer, doubles, lane_sum, width_of


class BorderMap(NamedTuple):
    """Matrix s has the nodes `own[s]` of a border of this `size`, and then those that are `common`.

    A negative number marks a node that the matrix lacks. `own` has a row for every lane, or none if it has no columns.
    """

    own: Ints
    common: Ints
    size: int

    @classmethod
    def of(cls, own: Ints, common: Ints, size: int, width: int) -> "BorderMap":
        """Spare lanes repeat the last matrix, as they do in batched arrays."""
        lanes = np.minimum(np.arange(-(-len(own) // width) * width), len(own) - 1)
        return cls(own[lanes].astype(np.int32, order="C"), common.astype(np.int32), size)

    @classmethod
    def common_to_all(cls, size: int) -> "BorderMap":
        return cls.of(np.empty((0, 0), np.int32), np.arange(size), size, 1)


@inlined
def load_common(links: BorderMap, source: Floats, border: Pointer) -> None:
    for node in range(len(links.common)):
        border[links.own.shape[1] + node] = source[links.common[node]]


@inlined
def load_own(links: BorderMap, batch: int, source: Floats, border: Pointer) -> None:
    width, numbers = width_of(border), doubles(border)
    for node in range(links.own.shape[1]):
        for lane in range(width):
            at = links.own[batch * width + lane, node]
            numbers[node * width + lane] = source[at] if at >= 0 else 0.0


@inlined
def add_border(links: BorderMap, batch: int, weights: Pointer, border: Pointer, total: Floats) -> None:
    """Add the batch's `border`, times its `weights`, to `total`."""
    width, numbers, own = width_of(border), doubles(border), links.own.shape[1]
    for node in range(own):
        for lane in range(width):
            at = links.own[batch * width + lane, node]
            if at >= 0:
                total[at] += doubles(weights)[lane] * numbers[node * width + lane]
    for node in range(len(links.common)):
        total[links.common[node]] += lane_sum(weights[0] * border[own + node])
