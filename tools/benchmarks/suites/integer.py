"""sspar against the MIP solver of HiGHS on the extensive form, both to the same proven gap.

sspar is timed as a whole process with a warm kernel cache, with the method that the spec or `auto` gives. HiGHS is
timed on its solve alone, with all cores. If it reaches the cap, the ratio is a lower bound.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.report import print_table, progress, relative_difference, seconds
from benchmarks.runs import Job, add_run_arguments, export, measure, median_seconds, positive
from benchmarks.solvers import Attempt, attempt
from sspar.parallel.machine import available_memory

# What either solver's tolerances may add to the gap.
SLACK = 1e-6


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("targets", nargs="+", metavar="TARGET", help="a TARGET of sspar, or a public instance's name")
    parser.add_argument("--scenarios", type=positive)
    parser.add_argument("--gap", type=float, help="the relative gap for both (default: the spec's solver.mip_gap)")
    add_run_arguments(parser, "2x1,1x2")
    parser.add_argument("--cap", default="3.05x", help="seconds for HiGHS, or 3.05x (default) for that many times ours")
    parser.add_argument(
        "--lp-solvers", default="choose", help="its mip_lp_solver, or several with commas, as choose,hipo"
    )
    parser.add_argument("--memory", type=float, metavar="GB", help="for HiGHS (default: 80%% of what is available)")


def run(arguments: Namespace) -> bool:
    rows, agreed = [], True
    for target in arguments.targets:
        job = Job(target, arguments.scenarios, tuple(arguments.set))
        job = job if arguments.gap is None else job.with_settings(f"solver.mip_gap={arguments.gap}")
        gap, runs = job.spec().solver.mip_gap, measure(job, arguments.layouts, arguments.repeats, arguments.timeout)
        times = [median_seconds(repeats) for repeats in runs.values()]
        results = [run.result for repeats in runs.values() for run in repeats]
        worst, peer = max(results, key=lambda result: result["gap"]), _highs(job, gap, min(times), arguments)
        # Two decisions that are each within the gap of the optimum are within it of each other.
        objectives = [result["objective"] for result in results] + [peer.objective] * (peer.status == "optimal")
        is_right = relative_difference(max(objectives), min(objectives)) <= gap / (1 - gap) + SLACK
        agreed &= is_right
        ratio = f"{peer.seconds / min(times):.1f}"
        rows.append(
            [
                *(job.name, f"{worst['scenarios']:,}", worst["method"], f"{gap:.3g}", f"{worst['gap']:.3g}"),
                *(f"{worst['objective']:.10g}", f"{worst['bound']:.10g}", *map(seconds, times)),
                _marked(peer, seconds(peer.seconds)),
                _marked(peer, ratio) if peer.status in ("optimal", "capped") else "-",
                f"{peer.objective:.10g}" if peer.status == "optimal" else "-",
                "DISAGREE" if not is_right else "ok" if peer.status == "optimal" else "HiGHS did not finish",
            ]
        )
    own = [f"sspar {layout}" for layout in arguments.layouts]
    headings = ["Problem", "Scenarios", "Method", "Gap asked", "Gap proven", "Objective", "Bound", *own]
    print_table([*headings, "HiGHS", "HiGHS / sspar", "Its objective", "Check"], rows)
    print(f"Medians of {arguments.repeats} for sspar, and one run of HiGHS; > marks a lower bound.")
    return agreed


def _highs(job: Job, gap: float, own_seconds: float, arguments: Namespace) -> Attempt:
    """The best of its attempts."""
    cap = float(arguments.cap.removesuffix("x")) * (own_seconds if arguments.cap.endswith("x") else 1.0)
    memory = arguments.memory * 1e9 if arguments.memory else 0.8 * available_memory()
    settings, attempts = {"mip_rel_gap": gap, "mip_abs_gap": gap, "parallel": "on"}, []
    with TemporaryDirectory(prefix="sspar-bench-") as scratch:
        path = Path(scratch) / "extensive.mps"
        export(job, path, arguments.timeout)
        for solver in arguments.lp_solvers.split(","):
            attempts.append(peer := attempt("highs", path, cap, memory, settings | {"mip_lp_solver": solver}))
            progress(f"{job.name}, HiGHS with {solver}: {_marked(peer, seconds(peer.seconds))}")
    return min(attempts, key=lambda peer: (peer.status not in ("optimal", "capped"), peer.seconds))


def _marked(peer: Attempt, figure: str) -> str:
    return {"optimal": figure, "capped": f"> {figure}"}.get(peer.status, f"{peer.status} after {figure}")
