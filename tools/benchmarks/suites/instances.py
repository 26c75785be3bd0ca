"""Every public SMPS instance against its reference value.

An instance without a value is sampled and compared with HiGHS on the exported sample. One that is marked as
unsupported must be refused with exit code 2.
"""

import json
import math
from argparse import ArgumentParser, Namespace
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from benchmarks.report import BenchmarkError, print_table, progress, relative_difference, seconds
from benchmarks.runs import INSTANCES, Job, Layout, Run, add_run_arguments, export, positive, solve
from benchmarks.solvers import attempt
from sspar.parallel.machine import available_memory

AGREEMENT = 1e-6
# The list of references allows an LP-format core to be refused or read. sspar reads it: it is this other instance.
SAME_AS = {"pysp_farmer_lpcore": "pysp_farmer"}


class _Reference(NamedTuple):
    value: float | None
    source: str
    rounding: float = 0.0


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all of expected.json")
    parser.add_argument("--method", default="ipm")
    parser.add_argument("--scenarios", type=positive, default=30, help="the size of a sample (default 30)")
    parser.add_argument("--cap", type=float, default=60, help="seconds for a peer on a sample (default 60)")
    add_run_arguments(parser, "1x2", repeats=1)


def run(arguments: Namespace) -> bool:
    listing = INSTANCES / "expected.json"
    if not listing.is_file():
        raise BenchmarkError(f"{listing} is absent: set SSPAR_DATA to the folder of the public data")
    expected = json.loads(listing.read_text())
    if unknown := set(arguments.names) - set(expected):
        raise BenchmarkError(f"unknown instances: {', '.join(sorted(unknown))}")
    rows = []
    for name in arguments.names or expected:
        for layout in arguments.layouts * arguments.repeats:
            rows.append([name, layout, *_check(name, expected[SAME_AS.get(name, name)], layout, arguments)])
            progress(" ".join(map(str, rows[-1])))
    headings = ["Instance", "Layout", "Scenarios", "Iterations", "Time", "Outcome", "Reference", "Difference", "Check"]
    print_table(headings, rows)
    failed = [row[0] for row in rows if row[-1] != "ok"]
    print(f"{len(rows) - len(failed)} of {len(rows)} pass" + (f"; not {', '.join(failed)}." if failed else "."))
    return not failed


def _check(name: str, facts: dict[str, Any], layout: Layout, arguments: Namespace) -> list[object]:
    job = Job(name, None, ("problem.relax_integers=true", f"solver.method={arguments.method}", *arguments.set))
    if "refuse" in facts:
        run = solve(job, layout, arguments.timeout)
        refused = run.exit_code == 2 and name in run.errors and "Traceback" not in run.errors
        return ["", "", seconds(run.seconds), f"exit code {run.exit_code}", "refusal", "", "ok" if refused else "FAILS"]
    if facts["stages"] > 2:
        job = job.with_settings("problem.aggregate_stages=true")
    reference = _listed(facts)
    if reference is None:
        job = Job(name, arguments.scenarios, job.settings)
        reference = _from_peer(job, arguments)
    run, remark = solve(job, layout, arguments.timeout), ""
    if run.result.get("status") == "unbounded" and reference.source == "published":
        # A published value may be that of a maximization whose file does not say so.
        job, remark = job.with_settings("problem.sense=maximize"), "unbounded as written; when maximized, "
        run = solve(job, layout, arguments.timeout)
    cells = _compared(run, reference, remark)
    if cells[-1] == "ok" or reference.source != "published":
        return cells
    # A published value is only as exact as the tolerance that its authors solved to, so HiGHS decides.
    second = _from_peer(job, arguments, ("hipo", "ipx"))
    return _compared(run, second._replace(source=f"{second.source}; published: {reference.value:.10g}"), remark)


def _listed(facts: dict[str, Any]) -> _Reference | None:
    for key in ("relaxed", "aggregated"):
        if key in facts:
            return _Reference(facts[key], key)
    if "relaxed_published" not in facts:
        return None
    last_digit = int(Decimal(str(facts["relaxed_published"])).normalize().as_tuple().exponent)
    return _Reference(facts["relaxed_published"], "published", 0.5 * 10.0**last_digit)


def _from_peer(job: Job, arguments: Namespace, peers: tuple[str, ...] = ("highs", "hipo")) -> _Reference:
    with TemporaryDirectory(prefix="sspar-bench-") as scratch:
        path = Path(scratch) / "sample.mps"
        export(job, path, arguments.timeout)
        # Costs carry the probabilities, so the default dual tolerance would be too loose for a reference.
        tight = {"dual_feasibility_tolerance": 1e-9}
        for peer in peers:
            tried = attempt(peer, path, arguments.cap, 0.8 * available_memory(), tight)
            if tried.status == "optimal":
                return _Reference(tried.objective, peer)
    return _Reference(None, f"HiGHS: {tried.status}")


def _compared(run: Run, reference: _Reference, remark: str) -> list[object]:
    result = run.result
    cells = [f"{result.get('scenarios', 0):,}", result.get("iterations", ""), seconds(run.seconds)]
    if run.exit_code or reference.value is None:
        outcome = result.get("status") or run.errors.rpartition("\n")[2]
        return [*cells, remark + outcome, reference.source, "", "FAILS"]
    objective, value = result["objective"], reference.value
    right = math.isclose(objective, value, rel_tol=AGREEMENT, abs_tol=reference.rounding + AGREEMENT)
    difference = f"{relative_difference(objective, value):.0e}"
    cells.append(f"{remark}{objective:.10g}")
    return [*cells, f"{value:.10g} ({reference.source})", difference, "ok" if right else "FAILS"]
