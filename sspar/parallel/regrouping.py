"""Move the rows of a table between ranks."""

import numpy as np

from sspar.parallel.communicator import Communicator


def regrouped(comm: Communicator, table: np.ndarray, held: range, wanted: range) -> np.ndarray:
    """Collective: the rows `wanted` of a table, of which the ranks hold consecutive rows in rank order."""
    if comm.size == 1:
        return table[wanted.start - held.start : wanted.stop - held.start]
    pieces = [
        table[max(rows.start - held.start, 0) : max(rows.stop - held.start, 0)] for rows in comm.allgather(wanted)
    ]
    return np.concatenate(comm.alltoall(pieces))
