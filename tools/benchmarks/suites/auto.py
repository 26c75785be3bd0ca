"""`method: auto` against every method that accepts the problem, as whole processes.

A method that `auto` did not take is cut off at `auto`'s time, since only a faster one matters.
"""

from argparse import ArgumentParser, Namespace
from statistics import median

from benchmarks.report import print_table, progress, relative_difference, seconds
from benchmarks.runs import Job, Layout, Run, add_run_arguments, measure, median_seconds, solve
from sspar.driver.routing import METHODS, load_method

AGREEMENT = 1e-6
PROBLEMS = (
    *("storm:1000", "ssn:1000", "20term:1000", "cargo_1024", "4node:8000", "environ_8232", "phone", "assets_large"),
    *("gbd:100000", "lands3:100000", "retail:10000", "sgsc:5000", "transship:10000", "baa99"),
)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("targets", nargs="*", metavar="TARGET[:SCENARIOS]", help=f"default: {' '.join(PROBLEMS)}")
    add_run_arguments(parser, "1x2")


def run(arguments: Namespace) -> bool:
    rows, agreed, layout = [], True, arguments.layouts[0]
    for target in arguments.targets or PROBLEMS:
        job = Job.parse(target, [*arguments.set, "solver.method=auto"])
        runs = measure(job, [layout], arguments.repeats, arguments.timeout)[layout]
        result, own = runs[0].result, median_seconds(runs)
        problem, times, cells = job.spec().problem.to_solve(), [own], []
        for method in METHODS:
            if method == result["method"] or load_method(method).refusal(problem):
                cells.append(f"**{seconds(own)}**" if method == result["method"] else "")
                continue
            finished = _rival(job.with_settings(f"solver.method={method}"), layout, own, arguments.repeats)
            allowed = AGREEMENT + 2 * job.spec().solver.mip_gap * bool(problem.integers)
            agreed &= all(relative_difference(r.result["objective"], result["objective"]) <= allowed for r in finished)
            times += [median(r.seconds for r in finished)] if finished else []
            cells.append(seconds(times[-1]) if finished else "slower")
        rows.append([job.name, f"{result['scenarios']:,}", *cells, f"{own / min(times):.2f}"])
        progress(" ".join(rows[-1]))
    print_table(["Problem", "Scenarios", *METHODS, "auto / best"], rows)
    print("The method that auto took is in bold." + ("" if agreed else " Some objectives DISAGREE."))
    return agreed


def _rival(job: Job, layout: Layout, cap: float, repeats: int) -> list[Run]:
    """The runs up to the first that is cut off. They have a little longer than `cap`, so that near ties show."""
    finished = []
    while len(finished) < repeats and not (run := solve(job, layout, 1.2 * cap)).exit_code:
        finished.append(run)
    return finished
