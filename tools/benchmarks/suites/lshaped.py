"""The L-shaped method: against mpi-sppy's, its memory on a million scenarios, and its variants side by side.

For hydro against the general solvers and on one core against two, give configs/dayahead.yaml to `peers` and `scaling`.
"""

import json
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.report import BenchmarkError, print_table, progress, relative_difference, seconds
from benchmarks.runs import Job, add_run_arguments, measure, median_seconds, positive, solve
from benchmarks.solvers import READING_SECONDS, Attempt
from sspar.parallel.launch import find_mpi
from sspar.parallel.machine import usable_cores

AGREEMENT = 1e-6
MEMORY_LIMIT_MB = 2000
VARIANTS = [
    "",
    *(f"regularization={name} linearize=true" for name in ("none", "proximal", "level")),
    *(f"cuts={cuts}" for cuts in ("single", 10, "multi")),
    *(f"crash={name}" for name in ("none", "sample")),
    "kappa=0.5",
    "subproblems=highs",
]
_DEFAULTS = {"mpi-sppy": ("storm", 1000), "memory": ("lands3", 1_000_000), "variants": ("storm", 1000)}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("part", choices=_DEFAULTS)
    parser.add_argument(
        "target", nargs="?", metavar="TARGET", help="default: storm with 1,000 scenarios; all of lands3"
    )
    parser.add_argument("--scenarios", type=positive)
    parser.add_argument(
        "--cap", type=float, default=15, help="for the peer, as a multiple of sspar's time (default 15)"
    )
    add_run_arguments(parser, "2x1,1x2", repeats=1)


def run(arguments: Namespace) -> bool:
    target, scenarios = (arguments.target, None) if arguments.target else _DEFAULTS[arguments.part]
    whole = arguments.part == "memory"
    job = Job(target, arguments.scenarios or (None if whole else scenarios), ("solver.method=lshaped", *arguments.set))
    return {"mpi-sppy": _against_mpisppy, "memory": _memory, "variants": _variants}[arguments.part](job, arguments)


def _against_mpisppy(job: Job, arguments: Namespace) -> bool:
    runs = measure(job, arguments.layouts, arguments.repeats, arguments.timeout)
    times, result = [median_seconds(repeats) for repeats in runs.values()], runs[arguments.layouts[0]][0].result
    peer = _mpisppy(job.arguments()[0], result["scenarios"], arguments.cap * min(times))
    mark = "" if peer.status == "optimal" else "> "
    difference = None if peer.objective is None else relative_difference(peer.objective, result["objective"])
    headings = ["Problem", "Scenarios", "Iterations", *(f"sspar {layout}" for layout in arguments.layouts)]
    row = [job.name, f"{result['scenarios']:,}", result["iterations"], *map(seconds, times)]
    row += [mark + seconds(peer.seconds), f"{mark}{peer.seconds / min(times):.1f}"]
    print_table(
        [*headings, f"mpi-sppy, {usable_cores()} ranks", "Ratio", "Difference in objective"],
        [[*row, "the peer did not finish" if difference is None else f"{difference:.0e}"]],
    )
    return difference is None or difference <= AGREEMENT


def _mpisppy(folder: str, scenarios: int, cap: float) -> Attempt:
    if (library := find_mpi()) is None:
        raise BenchmarkError("mpi-sppy needs an MPI library")
    with TemporaryDirectory(prefix="sspar-bench-") as scratch:
        answer, script = Path(scratch) / "answer.json", Path(__file__).parents[1] / "mpisppy_peer.py"
        peer = [*library.command(usable_cores()), sys.executable, script, folder, scenarios, cap, answer]
        command = ["timeout", "-k", "5", str(cap + READING_SECONDS), *map(str, peer)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if not answer.exists():
            raise BenchmarkError(f"mpi-sppy failed: {done.stderr.strip()[-2000:]}")
        return Attempt(*json.loads(answer.read_text()))


def _memory(job: Job, arguments: Namespace) -> bool:
    rows, fits = [], True
    for layout, (run, *_) in measure(job, arguments.layouts, 1, arguments.timeout).items():
        result = run.result
        total = layout.ranks * result["peak_memory_mb"]
        fits &= total <= MEMORY_LIMIT_MB
        cells = [f"{result['scenarios']:,}", result["iterations"], seconds(run.seconds), f"{result['objective']:.10g}"]
        rows.append([job.name, layout, *cells, f"{total:,.0f} MB"])
    print_table(["Problem", "Layout", "Scenarios", "Iterations", "Time", "Objective", "Largest peak × ranks"], rows)
    return fits


def _variants(job: Job, arguments: Namespace) -> bool:
    """Each is cut off at `--cap` times the time of the defaults."""
    layout = arguments.layouts[0]
    usual = measure(job, [layout], 1, arguments.timeout)[layout][0]
    rows, agreed = [], True
    for variant in VARIANTS:
        settings = (
            f"solver.{setting}" for setting in (*variant.split(), f"time_limit={arguments.cap * usual.seconds}")
        )
        run = solve(job.with_settings(*settings), layout, arguments.timeout) if variant else usual
        if run.exit_code == 0:
            agreed &= relative_difference(run.result["objective"], usual.result["objective"]) <= AGREEMENT
        cells = [run.result.get("status", run.errors), run.result.get("iterations", ""), seconds(run.seconds)]
        rows.append([variant or "defaults", *cells])
        progress(" ".join(map(str, rows[-1])))
    print(f"{job.name}, {usual.result['scenarios']:,} scenarios, on {layout}:\n")
    print_table(["Variant", "Status", "Iterations", "Time"], rows)
    return agreed
