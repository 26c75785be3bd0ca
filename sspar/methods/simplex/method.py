"""`method: simplex`. This module imports no Numba, so that asking whether the method applies costs nothing."""

from sspar.methods.ipm import method as ipm
from sspar.methods.simplex.options import SimplexOptions
from sspar.problem.loaded import LoadedProblem
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Context, Outcome
from sspar.solving.memory import INTERPRETER, KERNELS, RankShare

# A variable's record, its places in the vectors of a solve, and the solution and basis that are handed out.
_BYTES_PER_VARIABLE = 64 + 40 + 24
# A row's places in its scenario's factors, with the room for etas.
_BYTES_PER_ROW = 110
# An entry of a basis is kept by rows and by columns.
_BYTES_PER_BASIC_ENTRY = 36
# An entry of a stage's matrices: in the problem, scaled, by rows and by columns, and in the elimination's workspace.
_BYTES_PER_ENTRY = 200


def refusal(problem: TwoStageProblem) -> str | None:
    if problem.is_quadratic:
        return "solves linear problems, and this one has quadratic costs: use method ipm"
    return ipm.refusal(problem)


def estimate_memory(problem: TwoStageProblem, options: SimplexOptions, ranks: int, threads: int) -> float:
    share = RankShare.of(problem, ranks)
    first, second = problem.first, share.sample.core
    basic_entries = second.matrix.nnz * min(second.rows / max(second.columns, 1), 1.0)
    each = _BYTES_PER_VARIABLE * (second.columns + second.rows) + _BYTES_PER_ROW * second.rows
    each += _BYTES_PER_BASIC_ENTRY * basic_entries
    for field, (positions, _) in share.sample.changes.items():
        # A matrix in which anything varies is written out for each scenario, by rows and by columns.
        is_matrix = field in ("matrix", "technology") and len(positions) > 0
        each += 16 * (len(positions) + (len(second.values(field)) if is_matrix else 0))
    entries = first.matrix.nnz + second.matrix.nnz + second.technology.nnz
    first_stage = _BYTES_PER_VARIABLE * (first.columns + first.rows) + (600 + 16 * ranks) * first.columns
    peak = INTERPRETER + KERNELS + share.scenarios * each + _BYTES_PER_ENTRY * entries * threads + first_stage
    if options.first_basis_for(problem) == "ipm":
        # The variables' records exist while the interior-point method runs.
        return max(peak, ipm.estimate_memory(problem, options, ranks, threads) + 64 * share.variables)
    return peak


def solve(problem: LoadedProblem, options: SimplexOptions, context: Context) -> Outcome:
    with context.timers.phase("setup.import"):
        from sspar.methods.simplex.run import solve_once

    return solve_once(problem, options, context)
