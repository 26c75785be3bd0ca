"""Copy a batch of matrices into the storage of their factors, a chunk at a time.

A chunk is a run of supernodes. It is assembled just before the first update reaches it, so that a factor which is
larger than the cache goes to memory once, and is not fetched again to be worked on.
"""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import inlined
from sspar.compiled.lanes import Pointer
from sspar.linalg.sparse.analysis import Structure, SymbolicAnalysis
from sspar.linalg.sparse.matrices import BorderedMatrices

# About what the first-level cache holds.
_CHUNK_ENTRIES = 512


class Assembly(NamedTuple):
    """Chunk c is the supernodes `chunk_start[c] : chunk_start[c + 1]`.

    It can be eliminated once the chunks `schedule[: due[c + 1]]` are assembled. Its varying entries are those from
    `varying_start[c]` to `varying_start[c + 1]` of `varying_from`, which indexes the batched `varying`, and of
    `varying_at`. The last two arrays follow the elimination order.
    """

    chunk_start: Ints
    schedule: Ints
    due: Ints
    shared: Floats
    varying_start: Ints
    varying_from: Ints
    varying_at: Ints
    varying: Floats
    diagonal_at: Ints
    regularization: Floats


def plan_assembly(matrices: BorderedMatrices, analysis: SymbolicAnalysis) -> tuple[Assembly, Floats]:
    """The assembly, without a regularization, and the entries below the shared supernodes."""
    structure, count = analysis.structure, len(matrices.shared)
    at = analysis.locate(matrices.rows, matrices.columns)
    stored = np.bincount(at[:count], matrices.shared, analysis.entries + len(structure.rows)).astype(float)
    shared, below_shared = np.split(stored, [analysis.entries])

    begins_chunk = np.diff(structure.panel_start[:-1] // _CHUNK_ENTRIES, prepend=-1) > 0
    chunk_start = np.append(np.flatnonzero(begins_chunk), len(begins_chunk))
    needed_by = _first_needs(structure, chunk_start)
    schedule = np.argsort(needed_by, kind="stable")
    due = np.searchsorted(needed_by[schedule], np.arange(len(chunk_start)))

    varying_from = np.argsort(at[count:], kind="stable")
    varying_at = at[count:][varying_from]
    varying_start = np.searchsorted(varying_at, structure.panel_start[chunk_start])
    order = np.argsort(structure.position)
    varying = varying_start, varying_from, varying_at, matrices.varying
    assembly = Assembly(chunk_start, schedule, due, shared, *varying, analysis.locate(order, order), np.empty(0))
    return assembly, below_shared


def _first_needs(structure: Structure, chunk_start: Ints) -> Ints:
    """For each chunk the first that updates it, or itself."""
    chunks = np.arange(len(chunk_start) - 1)
    sources = np.repeat(chunks, np.diff(structure.row_start[chunk_start]))
    of_node = np.repeat(chunks, np.diff(structure.first[chunk_start]))
    inside = structure.rows < len(of_node)
    np.minimum.at(chunks, of_node[structure.rows[inside]], sources[inside])
    return chunks


@inlined
def assemble_chunk(
    structure: Structure, assembly: Assembly, chunk: int, varying: Pointer, factor: Pointer, terms: Pointer
) -> None:
    """`terms` holds what is added to the diagonal, and gets the magnitudes of the sums."""
    first, last = assembly.chunk_start[chunk], assembly.chunk_start[chunk + 1]
    for entry in range(np.uint64(structure.panel_start[first]), np.uint64(structure.panel_start[last])):
        factor[entry] = assembly.shared[entry]
    for entry in range(np.uint64(assembly.varying_start[chunk]), np.uint64(assembly.varying_start[chunk + 1])):
        factor[assembly.varying_at[entry]] += varying[assembly.varying_from[entry]]
    for node in range(np.uint64(structure.first[first]), np.uint64(structure.first[last])):
        at = assembly.diagonal_at[node]
        factor[at] += terms[node] + assembly.regularization[node]
        terms[node] = abs(factor[at])
