"""One scenario of an hourly year, cut in time and uncut: time, memory a rank, duals, and PIPS-IPM++.

The network is the three zones of RTS-GMLC. Its matrices are exported to `--folder` once, which needs PyPSA.
sspar is timed as a whole process. PIPS-IPM++ gets the same stretches of time as its blocks, and a rank for each core.
"""

import json
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from benchmarks.report import print_table, relative_difference, seconds
from benchmarks.runs import ROOT, Job, add_run_arguments, measure, median_seconds, positive

AGREEMENT = 1e-6


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--folder", type=Path, default=ROOT / "build" / "pypsa", help="for the exported matrices")
    parser.add_argument("--days", type=positive, default=365)
    parser.add_argument("--time-blocks", default="auto", help="for the runs that cut")
    parser.add_argument("--pips-python", type=Path, help="a Python that has pipsipmpp")
    parser.add_argument("--pips-blocks", default="16,64", help="numbers of blocks to try, with commas")
    parser.add_argument("--pips-set", type=json.loads, default={}, metavar="JSON", help="options of PIPS-IPM++")
    add_run_arguments(parser, "1x2,1x1,2x1,4x1")


def run(arguments: Namespace) -> bool:
    import sspar
    from benchmarks import pypsa_matrices
    from benchmarks.pips_peer import Pips
    from sspar.parallel.machine import available_memory

    path = arguments.folder.resolve() / f"rts-hourly-{arguments.days}.pickle"
    if not path.exists():
        from benchmarks.pypsa_networks import rts

        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            pypsa_matrices.export(rts(1, arguments.days, step=1, zones=True), path)
    model = {"kind": "python", "function": f"{pypsa_matrices.__file__}:read", "parameters": {"path": str(path)}}
    path.with_suffix(".yaml").write_text(json.dumps({"version": 1, "problem": model}))
    job, rows, objectives = Job(str(path.with_suffix(".yaml")), None, ("solver.method=ipm", *arguments.set)), [], []
    for pieces, layouts in (("1", arguments.layouts[:1]), (arguments.time_blocks, arguments.layouts)):
        measured = measure(
            job.with_settings(f"solver.time_blocks={pieces}"), layouts, arguments.repeats, arguments.timeout
        )
        for layout, runs in measured.items():
            result, label = runs[0].result, f"sspar {layout}, time_blocks {pieces}"
            rows.append(
                [label, result["iterations"], seconds(median_seconds(runs)), f"{result['peak_memory_mb']:,.0f} MB"]
            )
            objectives.append(result["objective"])

    problem = pypsa_matrices.read(path)
    for count in map(int, arguments.pips_blocks.split(",")) if arguments.pips_python else ():
        block = np.where(problem.periods < 0, 0, 1 + problem.periods * count // (problem.periods.max() + 1))
        peer = Pips(arguments.pips_python, 1, arguments.pips_set)
        tried = peer.attempt_in_blocks(problem, block, path.parent, arguments.timeout, 0.8 * available_memory())
        ending = (
            f"objective off by {relative_difference(tried.objective, objectives[0]):.0e}" if tried.objective else ""
        )
        rows.append(
            [f"PIPS-IPM++, {count} blocks: {tried.status}", tried.iterations or "", seconds(tried.seconds), ending]
        )
    print_table(["Run", "Iterations", "Time", "Memory of the largest rank"], rows)

    pieces = arguments.time_blocks if arguments.time_blocks == "auto" else int(arguments.time_blocks)
    results = [sspar.solve(problem, "ipm", time_blocks=count) for count in (1, pieces)]
    whole, cut = (result.solution.second_duals[0] for result in results)
    differences = np.abs(cut - whole) / (1 + np.abs(whole))
    error = max(relative_difference(objective, objectives[0]) for objective in objectives)
    is_equation, agrees = problem.second.row_lower == problem.second.row_upper, differences <= 1e-4
    verdicts = " and ".join(result.status for result in results)
    print(f"The objectives differ by {error:.0e}. On the uncut problem, the check finds {verdicts}.")
    print(f"Duals agree to 1e-4 in {agrees[is_equation].mean():.1%} of equations and {agrees.mean():.1%} of all rows.")
    return error <= AGREEMENT and all(result.status == "optimal" for result in results)
