"""The work vector of hyper-sparse solves."""

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import inlined, subroutine
from sspar.compiled.native import lowest_bit
from sspar.compiled.struct import Struct

# Smaller results are what cancellation leaves. Dropping them is what keeps a vector sparse.
TINY = 1e-14


class WorkVector(Struct):
    """Dense `values`, with a bit set for each that may be nonzero. `drain` moves them to `index` and `packed`.

    Scanning the bits visits the nonzeros in order, so a triangular solve needs no search for that order.
    """

    values: Floats
    bits: Ints
    index: Ints
    packed: Floats

    @classmethod
    def zeros(cls, length: int) -> "WorkVector":
        bits, index = np.zeros(-(-length // 64), np.int64), np.empty(length, np.uint32)
        return cls(values=np.zeros(length), bits=bits, index=index, packed=np.empty(length))


@inlined
def add(work: WorkVector, at: int, amount: float) -> None:
    place = np.uint32(at)
    work.values[place] += amount
    work.bits[place >> 6] |= 1 << np.int64(place & 63)


@subroutine
def drain(work: WorkVector) -> int:
    """Pack the nonzeros in ascending order, leave the vector zero, and return their number."""
    values = work.values
    bits = work.bits
    count = 0
    for word in range(len(bits)):
        pending = bits[word]
        if pending == 0:
            continue
        bits[word] = 0
        while pending:
            at = np.uint32(64 * word + lowest_bit(pending))
            pending &= pending - 1
            work.index[count], work.packed[count] = at, values[at]
            # Without a branch, a negligible entry is left for the next one to overwrite.
            count += abs(values[at]) > TINY
            values[at] = 0.0
    return count
