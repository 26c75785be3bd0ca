"""Whole solves: their time, and their peak memory against the estimate of `sspar check`."""

from argparse import ArgumentParser, Namespace

from benchmarks.report import BenchmarkError, print_table, seconds
from benchmarks.runs import Job, add_run_arguments, positive, solve
from sspar.driver.presolved import preview
from sspar.driver.routing import choose, load_method
from sspar.solving.memory import MemoryBudget


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("targets", nargs="+", metavar="TARGET")
    parser.add_argument("--scenarios", type=positive)
    add_run_arguments(parser, "1x2", repeats=1)


def run(arguments: Namespace) -> bool:
    rows = []
    for target in arguments.targets:
        job = Job(target, arguments.scenarios, tuple(arguments.set))
        spec = job.spec()
        problem = spec.problem.to_solve()
        name = choose(problem, spec.solver, MemoryBudget()).method
        method, count = load_method(name), problem.scenarios.count
        for layout in [*arguments.layouts] * arguments.repeats:
            estimate = method.estimate_memory(preview(problem, spec.solver, name)[0], spec.solver, *layout) / 1e6
            done = solve(job, layout, arguments.timeout)
            if not done.result:
                raise BenchmarkError(f"{job.name} on {layout} gave no result: {done.errors}")
            peak = done.result["peak_memory_mb"]
            rows.append(
                [
                    *(job.name, f"{count:,}", f"{problem.first.columns + count * problem.second.columns:,}", layout),
                    *(done.result["status"], done.result["iterations"], seconds(done.seconds)),
                    *(
                        seconds(done.seconds_per_iteration) if len(done.iterations) > 1 else "",
                        f"{peak:,.0f} MB",
                        f"{estimate / peak - 1:+.0%}",
                    ),
                ]
            )
    times = ["Iterations", "Whole process", "An iteration"]
    print_table(["Problem", "Scenarios", "Columns", "Layout", "Status", *times, "Peak of a rank", "Estimate"], rows)
    return True
