"""`method: simplex`. This module imports no Numba, so that asking whether the method applies costs nothing."""

from sspar.driver.options import SolverOptions
from sspar.methods.ipm import method as ipm
from sspar.methods.simplex.starts import chosen_start
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Context, Outcome

# Python with NumPy, SciPy, Numba and the loaded kernels, as measured.
_INTERPRETER = 215e6
# A variable's record, its places in the vectors of a solve, and the solution and basis that are handed out.
_BYTES_PER_VARIABLE = 64 + 40 + 24
# A row's places in its scenario's factors, with the room for etas. An entry of a basis is kept by rows and by columns.
_BYTES_PER_ROW, _BYTES_PER_BASIC_ENTRY = 110, 36
# An entry of a stage's matrices: in the problem, scaled, by rows and by columns, and in the elimination's workspace.
_BYTES_PER_ENTRY = 200
# The scenarios that show which entries vary.
_SAMPLE = 2


def refusal(problem: TwoStageProblem) -> str | None:
    if problem.is_quadratic:
        return "solves linear problems, and this one has quadratic costs: use method ipm"
    return ipm.refusal(problem)


def estimate_memory(problem: TwoStageProblem, options: SolverOptions, ranks: int, threads: int) -> float:
    first, count = problem.first, problem.scenarios.count
    sample = problem.scenarios.load(range(min(count, _SAMPLE)))
    second, own = sample.core, -(-count // ranks)
    basic_entries = second.matrix.nnz * min(second.rows / max(second.columns, 1), 1.0)
    each = _BYTES_PER_VARIABLE * (second.columns + second.rows) + _BYTES_PER_ROW * second.rows
    each += _BYTES_PER_BASIC_ENTRY * basic_entries
    for field, (positions, _) in sample.changes.items():
        # A matrix in which anything varies is written out for each scenario, by rows and by columns.
        is_matrix = field in ("matrix", "technology") and len(positions) > 0
        each += 16 * (len(positions) + is_matrix * len(second.values(field)))
    entries = first.matrix.nnz + second.matrix.nnz + second.technology.nnz
    first_stage = _BYTES_PER_VARIABLE * (first.columns + first.rows) + (600 + 16 * ranks) * first.columns
    peak = _INTERPRETER + own * each + _BYTES_PER_ENTRY * entries * threads + first_stage
    if chosen_start(problem, options) == "ipm":
        # The variables' records exist while the interior-point method runs.
        records = 64 * own * (second.columns + second.rows)
        return max(peak, ipm.estimate_memory(problem, options, ranks, threads) + records)
    return peak


def solve(problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context) -> Outcome:
    with context.timers.phase("setup.import"):
        from sspar.methods.simplex.run import Run

    return Run(problem, scenarios, options, context).solve()
