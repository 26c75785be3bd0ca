"""sspar against PIQP and HiGHS (simplex, IPX, HiPO) on the extensive form, and PIPS-IPM++ on its blocks.

sspar is timed as a whole process with a warm kernel cache, a peer on its solve alone. Only the fastest peer matters,
so each is cut off at the best time so far, and that lower bound is printed: put the likeliest winner first.
"""

import json
import math
import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.pips_peer import Pips
from benchmarks.report import BenchmarkError, print_table, progress, relative_difference, seconds
from benchmarks.runs import Job, add_run_arguments, export, measure, median_seconds, positive
from benchmarks.solvers import PEERS, Attempt, attempt
from sspar.parallel.machine import available_memory

AGREEMENT = 1e-6
NAMES = (*PEERS, "pips")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("targets", nargs="+", metavar="TARGET", help="a TARGET of sspar, or a public instance's name")
    parser.add_argument("--scenarios", type=positive)
    add_run_arguments(parser, "2x1,1x2")
    parser.add_argument("--peers", type=_peers, default="piqp,simplex,hipo,ipx", help=f"in order, of {','.join(NAMES)}")
    parser.add_argument("--peer-repeats", type=positive, default=1, help="runs of a peer that finishes (default 1)")
    parser.add_argument("--cap", type=_cap, default="600", help="seconds for a peer, or 30x for 30 times sspar's time")
    parser.add_argument("--full", action="store_true", help="give every peer the whole cap")
    parser.add_argument("--memory", type=float, metavar="GB", help="for a peer (default: 80%% of what is available)")
    pips = parser.add_argument_group("the peer pips")
    where = "a Python that has pipsipmpp, mpi4py and mpich (default $SSPAR_PIPS_PYTHON)"
    pips.add_argument("--pips-python", type=Path, default=os.environ.get("SSPAR_PIPS_PYTHON"), help=where)
    pips.add_argument("--pips-block", type=positive, default=1, metavar="N", help="scenarios in a block (default 1)")
    pips.add_argument("--pips-options", type=json.loads, default="{}", metavar="JSON", help="further settings")


def _peers(text: str) -> list[str]:
    if unknown := set(text.split(",")) - set(NAMES):
        raise ArgumentTypeError(f"unknown peers: {', '.join(sorted(unknown))}")
    return text.split(",")


def _cap(text: str) -> tuple[float, bool]:
    return float(text.removesuffix("x")), text.endswith("x")


def run(arguments: Namespace) -> bool:
    if "pips" in arguments.peers and not arguments.pips_python:
        raise BenchmarkError("the peer pips needs --pips-python")
    rows, agreed = [], True
    for target in arguments.targets:
        job = Job(target, arguments.scenarios, tuple(arguments.set))
        runs = measure(job, arguments.layouts, arguments.repeats, arguments.timeout)
        times = [median_seconds(repeats) for repeats in runs.values()]
        result = runs[arguments.layouts[0]][0].result
        attempts = _race(job, min(times), arguments)
        objectives = [run.result["objective"] for repeats in runs.values() for run in repeats]
        objectives += [tried.objective for tried in attempts if tried.status == "optimal"]
        difference = max(relative_difference(objective, result["objective"]) for objective in objectives)
        agreed &= difference <= AGREEMENT
        verdict = f"{difference:.0e}" + ("" if difference <= AGREEMENT else " DISAGREE")
        checked = any(tried.status == "optimal" for tried in attempts) or difference > AGREEMENT
        rows.append(
            [
                *(job.name, f"{result['scenarios']:,}", result["iterations"], *map(seconds, times)),
                *(*map(_cell, attempts), _ratio(attempts, min(times))),
                *(f"{result['objective']:.10g}", verdict if checked else "no peer finished"),
            ]
        )
    headings = ["Problem", "Scenarios", "Iterations", *(f"sspar {layout}" for layout in arguments.layouts)]
    print_table([*headings, *arguments.peers, "Fastest peer / sspar", "Objective", "Largest difference"], rows)
    print(f"Medians of {arguments.repeats} for sspar and {arguments.peer_repeats} for a peer; > marks a lower bound.")
    return agreed


def _race(job: Job, own_seconds: float, arguments: Namespace) -> list[Attempt]:
    amount, relative = arguments.cap
    cap = amount * own_seconds if relative else amount
    memory = arguments.memory * 1e9 if arguments.memory else 0.8 * available_memory()
    attempts = []
    with TemporaryDirectory(prefix="sspar-bench-") as scratch:
        path = Path(scratch) / "extensive.mps"
        export(job, path, arguments.timeout)
        for peer in arguments.peers:
            solve = partial(attempt, peer, path)
            if peer == "pips":
                pips = Pips(arguments.pips_python, arguments.pips_block, arguments.pips_options)
                solve = partial(pips.attempt, job, Path(scratch))
            tried = solve(cap, memory)
            if tried.status == "optimal":
                again = [solve(cap, memory) for _ in range(arguments.peer_repeats - 1)]
                tried = tried._replace(seconds=median(each.seconds for each in (tried, *again)))
                cap = cap if arguments.full else min(cap, tried.seconds)
            progress(f"{job.name}, {peer}: {_cell(tried)}")
            attempts.append(tried)
    return attempts


def _cell(tried: Attempt) -> str:
    time = seconds(tried.seconds)
    return {"optimal": time, "capped": f"> {time}"}.get(tried.status, f"{tried.status} after {time}")


def _ratio(attempts: list[Attempt], own_seconds: float) -> str:
    finished, capped = (
        min((tried.seconds for tried in attempts if tried.status == status), default=math.inf)
        for status in ("optimal", "capped")
    )
    if math.isinf(min(finished, capped)):
        return "every peer failed"
    return f"{finished / own_seconds:.1f}" if finished <= capped else f"> {capped / own_seconds:.1f}"
