"""Re-solves of relaxed commitment for the simplex suite. Runs on MPI ranks, and prints JSON.

Arguments: `CASE HOURS SCENARIOS ITERATIONS BASIS`. If there is no file BASIS yet, the optimal basis is saved there.
Otherwise every unit that is partly on at that basis is switched on, as in a dive of branch and bound, and the dual
method runs for up to ITERATIONS.
"""

import json
import sys
from pathlib import Path

import numpy as np

import sspar
from sspar.parallel.world import world


def main(case: str, hours: int, scenarios: int, iterations: int, basis: Path) -> None:
    problem = sspar.commitment_problem(case, hours=hours, scenarios=scenarios)
    start = sspar.Basis.load(basis) if basis.exists() else None
    simplex = sspar.Simplex(problem, threads=1, relax_integers=True, warm_start=start)
    result = simplex.solve()
    if result.status != "optimal":
        sys.exit(f"the relaxation ended as {result.status}")
    if start is None:
        result.basis.save(basis)
    else:
        x = result.solution.first_values
        simplex.set_bounds(np.flatnonzero(problem.first.integer & (np.abs(x - np.round(x)) > 1e-6)), lower=1.0)
        # The first iteration loads the kernels.
        simplex.solve(max_iterations=1)
        result = simplex.solve(max_iterations=iterations)
    if world().rank == 0:
        print(json.dumps({"iterations": result.iterations, "seconds": result.seconds, "timers": result.timers}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4]), Path(sys.argv[5]))
