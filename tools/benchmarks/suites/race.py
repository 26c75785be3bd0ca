"""Is a peer faster than sspar's defaults on any public instance that takes it more than a few seconds?

Every instance runs relaxed, and with its integers too if it has an integer reference value. A distribution too large to
enumerate is sampled. Peers run only where sspar is slower than the threshold, and are cut off at its time.
"""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.report import print_table, progress, seconds
from benchmarks.runs import INSTANCES, Job, add_run_arguments, export, positive, solve
from benchmarks.solvers import attempt
from sspar.parallel.machine import available_memory

# HiGHS takes minutes only to read an extensive form with more scenarios than the second figure.
ENUMERATED, MOST_SCENARIOS = 1_000_000, 100_000
DECIDED = ("optimal", "infeasible", "unbounded")
LP_PEERS, MIP_PEERS = ("piqp", "simplex", "hipo", "ipx"), ("highs",)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all of expected.json")
    parser.add_argument("--threshold", type=float, default=3.0, help="seconds (default 3)")
    parser.add_argument("--scenarios", type=positive, default=1000, help="the size of a sample (default 1000)")
    add_run_arguments(parser, "1x2", repeats=1)


def run(arguments: Namespace) -> bool:
    expected, rows, quick = json.loads((INSTANCES / "expected.json").read_text()), [], 0
    for name in arguments.names or expected:
        for job, is_integer in _jobs(name, expected[name], arguments):
            done, label = solve(job, arguments.layouts[0], arguments.timeout), name + ", integer" * is_integer
            status = done.result.get("status", done.errors)
            progress(f"{label}: {status} by {done.result.get('method')}, {seconds(done.seconds)}")
            if done.seconds <= arguments.threshold and status in DECIDED:
                quick += 1
                continue
            peer, time = _fastest_peer(job, is_integer, done.seconds, arguments.timeout)
            lost = peer is not None and time > arguments.threshold
            verdict = "LOST" if lost else "" if peer or status in DECIDED else "neither finished"
            cell = f"{peer}, {seconds(time)}" if peer else f"> {seconds(time)}"
            rows.append([label, done.result.get("method", ""), status, seconds(done.seconds), cell, verdict])
            progress(" ".join(rows[-1]))
    print_table(["Instance", "Method", "Status", "sspar", "Fastest peer", ""], rows)
    print(f"The other {quick} took sspar at most {seconds(arguments.threshold)}.")
    return all(row[-1] != "LOST" for row in rows)


def _jobs(name: str, facts: dict[str, Any], arguments: Namespace) -> Iterator[tuple[Job, bool]]:
    if "refuse" in facts:
        return
    count = facts["scenarios"]
    sample = arguments.scenarios
    if isinstance(count, int) and count <= ENUMERATED:
        sample = MOST_SCENARIOS if count > MOST_SCENARIOS else None
    job = Job(name, sample, (f"problem.aggregate_stages={facts['stages'] > 2}", *arguments.set))
    yield job.with_settings("problem.relax_integers=true"), False
    if facts.keys() & {"integer", "integer_published"}:
        yield job, True


def _fastest_peer(job: Job, is_integer: bool, cap: float, timeout: float) -> tuple[str | None, float]:
    fastest = None
    with TemporaryDirectory(prefix="sspar-bench-") as scratch:
        path = Path(scratch) / "extensive.mps"
        export(job, path, timeout)
        settings = {"mip_rel_gap": job.spec().solver.mip_gap} if is_integer else {}
        for peer in MIP_PEERS if is_integer else LP_PEERS:
            if (tried := attempt(peer, path, cap, 0.8 * available_memory(), settings)).status == "optimal":
                fastest, cap = peer, tried.seconds
    return fastest, cap
