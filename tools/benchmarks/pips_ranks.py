"""One rank of PIPS-IPM++: `mpiexec -n 2 python pips_ranks.py PROBLEM.npz OPTIONS`, in that solver's own environment.

Cutting the matrix into blocks and dealing them out is slow Python, and is not timed: hence the package's inner calls.
"""

import json
import sys
from time import perf_counter

import numpy as np
from mpi4py import MPI
from pipsipmpp import StructuredProblem, TerminationStatus, _core
from pipsipmpp.derive import derive_blocks
from pipsipmpp.distribute import distribute_blocks
from scipy import sparse


def _blocks(path: str) -> dict[int, dict]:
    data = dict(np.load(path))
    lower, upper = data["row_lower"], data["row_upper"]
    matrix = sparse.csr_array((data["values"], data["indices"], data["starts"]), shape=(len(lower), len(data["cost"])))
    equal = lower == upper
    unequal = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    columns = (data["block"], data["cost"], data["lower"], data["upper"])
    rows = (matrix[equal], lower[equal], matrix[unequal], lower[unequal], upper[unequal])
    return derive_blocks(StructuredProblem(int(data["block"].max()), *columns, *rows))[0]


def main(path: str, options: str) -> None:
    comm = MPI.COMM_WORLD
    blocks = _blocks(path) if comm.rank == 0 else None
    count = comm.bcast(blocks and len(blocks) - 1)
    solver = _core.Solver(count)
    for number, block in distribute_blocks(blocks, count, comm).items():
        solver.set_block(number, block)
    del blocks
    comm.Barrier()
    if comm.rank == 0:
        print("\nbench: null", flush=True)
    started = perf_counter()
    status = TerminationStatus(solver.solve(json.loads(options), "", MPI._handleof(comm)))
    answer = ["optimal" if status.is_optimal else status.description, perf_counter() - started]
    answer += [solver.objective(), solver.iterations()]
    if comm.rank == 0:
        print(f"\nbench: {json.dumps(answer)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
