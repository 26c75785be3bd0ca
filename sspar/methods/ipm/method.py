"""`method: ipm`. This module imports no Numba, so that asking whether the method applies costs nothing."""

from sspar.methods.ipm.options import IpmOptions
from sspar.problem.loaded import LoadedProblem
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Context, Outcome


def refusal(problem: TwoStageProblem) -> str | None:
    if not problem.integers:
        return None
    return (
        f"cannot keep integrality, and the problem has {problem.integers:,} integer columns: "
        "use method extensive, or set problem.relax_integers to solve the relaxation"
    )


def estimate_memory(problem: TwoStageProblem, options: IpmOptions, ranks: int, threads: int) -> float:
    from sspar.methods.ipm.estimates import peak_bytes

    return peak_bytes(problem, options, ranks, threads)


def solve(problem: LoadedProblem, options: IpmOptions, context: Context) -> Outcome:
    with context.timers.phase("setup.import"):
        from sspar.methods.ipm.run import IpmRun

    if options.screening is True or options.schur == "backsolve":
        problem = problem.widened()
    return IpmRun(problem, options, context).solve()
