"""Public scenario trees: their known optima at every split, or a race against HiGHS and PIQP.

Without `--race`, each method solves each tree at every `split_stage`, and must give the value of expected.json.
With it, sspar has its defaults and is timed as a whole process. The peers get the extensive form with each node once,
and reading it is not timed. They are cut off at `--cap` times sspar's time.
"""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.report import print_table, progress, relative_difference, seconds
from benchmarks.runs import INSTANCES, Job, add_run_arguments, export, measure, median_seconds, solve
from benchmarks.solvers import attempt
from sspar.parallel.machine import available_memory

TREES = INSTANCES.with_name("multistage")
AGREEMENT = 1e-6


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all of expected.json that have a value")
    parser.add_argument("--methods", default="ipm,lshaped,simplex")
    parser.add_argument("--splits", help="stages, with commas; default: all")
    parser.add_argument("--race", action="store_true")
    parser.add_argument("--peers", default="simplex,ipx,hipo,piqp", help="with commas; empty for none")
    parser.add_argument("--cap", type=float, default=30.0)
    add_run_arguments(parser, "1x2")


def run(arguments: Namespace) -> bool:
    facts = {
        Path(name).name: each | {"path": TREES / name}
        for name, each in json.loads((TREES / "expected.json").read_text()).items()
    }
    values = {name: each.get("relaxed", each.get("relaxed_published")) for name, each in facts.items()}
    rows, is_right = [], True
    for name in arguments.names or [name for name in facts if values[name] is not None]:
        job = Job(str(facts[name]["path"]), None, ("problem.relax_integers=true", *arguments.set))
        if arguments.race:
            row, objectives = _race(job, arguments)
        else:
            row, objectives = _every_split(job, facts[name]["stages"], arguments)
        right = objectives[0] if values[name] is None else values[name]
        error = max(float("inf") if found is None else relative_difference(found, right) for found in objectives)
        is_right &= error <= AGREEMENT
        rows.append([name, f"{facts[name]['scenarios']:,}", *row, f"{error:.0e}"])
    headings = ["sspar", "Iterations", "Memory", "Peers", "Ratio"] if arguments.race else arguments.methods.split(",")
    print_table(["Tree", "Scenarios", *headings, "Largest error"], rows)
    return is_right


def _every_split(job: Job, stages: int, arguments: Namespace) -> tuple[list[str], list[float | None]]:
    """For each method, the shortest and the longest time."""
    cells, objectives = [], []
    splits = [split for split in range(1, stages) if not arguments.splits or str(split) in arguments.splits.split(",")]
    for method in arguments.methods.split(","):
        times = []
        for split in splits:
            for layout in arguments.layouts:
                settings = f"solver.method={method}", f"solver.split_stage={split}"
                done = solve(job.with_settings(*settings), layout, arguments.timeout)
                objectives.append(None if done.exit_code else done.result["objective"])
                times.append(done.seconds)
                ending = done.result.get("status", done.errors)
                label = f"{job.name}, {method}, split {split}, {layout}"
                progress(f"{label}: {ending}, {objectives[-1]}, {seconds(done.seconds)}")
        cells.append(f"{seconds(min(times))} to {seconds(max(times))}")
    return cells, objectives


def _race(job: Job, arguments: Namespace) -> tuple[list[str], list[float | None]]:
    runs = measure(job, arguments.layouts[:1], arguments.repeats, arguments.timeout)[arguments.layouts[0]]
    own, result, tried = median_seconds(runs), runs[0].result, {}
    with TemporaryDirectory(prefix="sspar-bench-") as scratch:
        path, peers = Path(scratch) / "tree.mps", list(filter(None, arguments.peers.split(",")))
        if peers:
            export(job, path, arguments.timeout)
        for peer in peers:
            tried[peer] = attempt(peer, path, arguments.cap * own, 0.8 * available_memory())
            progress(f"{job.name}, {peer}: {tried[peer]}")
    solved = [each for each in tried.values() if each.status == "optimal"]
    ratio = f"{min(each.seconds for each in solved) / own:.1f}" if solved else f"> {arguments.cap:g}" if tried else ""
    words = {"optimal": "", "capped": "> "}
    cell = ", ".join(
        f"{peer} {words.get(each.status, each.status + ' after ')}{seconds(each.seconds)}"
        for peer, each in tried.items()
    )
    row = [seconds(own), str(result["iterations"]), f"{result['peak_memory_mb']:,.0f} MB", cell, ratio]
    return row, [result["objective"]]
