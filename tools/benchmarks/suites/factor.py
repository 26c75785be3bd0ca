"""The rate of the scenarios' factorization and Schur complement against dgemm, and against column backsolves.

Only the operations that the sparsity pattern needs are counted, not the zeros that supernodes store.
"""

from argparse import ArgumentParser, Namespace
from statistics import median

from benchmarks.rates import dgemm_rate
from benchmarks.report import BenchmarkError, print_table
from benchmarks.runs import Job, Layout, add_run_arguments, positive, solve
from sspar.methods.ipm.analysis import analyse_scenarios
from sspar.methods.ipm.estimates import sample_blocks
from sspar.solving.memory import RankShare

PHASES = ("scenarios.factor", "scenarios.schur")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("target", metavar="TARGET")
    parser.add_argument("--scenarios", type=positive)
    parser.add_argument("--iterations", type=positive, default=4, help="of each run (default 4)")
    parser.add_argument("--backsolve", action="store_true", help="time `schur: backsolve` too")
    add_run_arguments(parser, "1x2", repeats=1)


def run(arguments: Namespace) -> bool:
    job = Job(arguments.target, arguments.scenarios, tuple(arguments.set))
    count, flops = _work(job)
    rows = []
    for layout in arguments.layouts:
        peak, partial = dgemm_rate(layout.ranks * layout.threads), _phase_seconds(job, layout, arguments)
        rate = count * flops / partial
        rows.append([layout, f"{partial:.3f} s", f"{rate / 1e9:.0f}", f"{peak / 1e9:.0f}", f"{rate / peak:.2f}"])
        if arguments.backsolve:
            backsolve = _phase_seconds(job.with_settings("solver.schur=backsolve"), layout, arguments)
            rows[-1] += [f"{backsolve:.3f} s", f"{backsolve / partial:.0f}"]
    print(f"{job.name}, {count:,} scenarios of {flops:.2g} flops each, for one iteration:\n")
    headings = ["Layout", "Partial factorization", "GFlop/s", "dgemm GFlop/s", "Share of dgemm"]
    print_table(headings + ["Backsolves", "Backsolves / partial"] * arguments.backsolve, rows)
    return True


def _work(job: Job) -> tuple[int, float]:
    spec = job.spec()
    problem = spec.problem.to_solve()
    count = problem.scenarios.count
    return count, 2 * analyse_scenarios(
        sample_blocks(problem, RankShare.of(problem).sample)[1], count, spec.solver
    ).multiply_adds


def _phase_seconds(job: Job, layout: Layout, arguments: Namespace) -> float:
    limited, times = job.with_settings(f"solver.max_iterations={arguments.iterations}"), []
    for _ in range(arguments.repeats):
        done = solve(limited, layout, arguments.timeout)
        if not done.result.get("iterations"):
            raise BenchmarkError(f"{job.name} made no iteration: {done.errors}")
        times.append(sum(done.result["timers"][phase]["max"] for phase in PHASES) / done.result["iterations"])
    return median(times)
