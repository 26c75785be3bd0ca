"""The files of the pglib-uc library, each to a proven gap, with every rule checked on the schedule itself.

The run fails if a schedule breaks a rule, costs other than sspar says, or contradicts the bracket that HiGHS finds
for a plain formulation. Times are those of `sspar.solve`.
"""

import json
from argparse import ArgumentParser, Namespace
from math import inf
from pathlib import Path

import sspar
from benchmarks.pglib_uc import audit_tables, plain_model
from benchmarks.report import print_table, progress, relative_difference, seconds
from benchmarks.runs import INSTANCES
from sspar.parallel.communicator import Communicator

AGREEMENT = 1e-6


def configure(parser: ArgumentParser) -> None:
    files = sorted((INSTANCES.parent / "pglib-uc").glob("*/*.json"))
    parser.add_argument("files", nargs="*", type=Path, default=files, metavar="FILE", help="default: all that are here")
    parser.add_argument("--gap", type=float, default=0.005)
    parser.add_argument("--limit", type=float, default=300.0, help="seconds for a solve")
    parser.add_argument("--peer", type=float, default=45.0, help="seconds for HiGHS")


def run(arguments: Namespace) -> bool:
    rows, is_right = [], True
    for path in arguments.files:
        problem = sspar.commitment_problem(path)
        result = sspar.solve(problem, mip_gap=arguments.gap, time_limit=arguments.limit)
        data = json.loads(path.read_text())
        audit = audit_tables(data, problem.tabulate(result.solution, result.local_scenarios, Communicator()))
        peer = plain_model(data).solve(arguments.gap, arguments.peer)
        bound, best = peer.mip_dual_bound or -inf, peer.fun or inf
        is_sound = not audit.faults and relative_difference(audit.cost, result.objective) <= AGREEMENT
        is_sound &= bound <= result.objective * (1 + AGREEMENT) and result.bound <= best * (1 + AGREEMENT)
        is_right &= is_sound
        figures = (f"{result.objective:,.2f}", f"{result.bound:,.2f}", f"{result.gap:.2%}", seconds(result.seconds))
        rows.append(
            [
                f"{path.parent.name}/{path.stem}",
                result.method,
                *figures,
                f"{bound:,.2f} to {best:,.2f}",
                "ok" if is_sound else "WRONG",
            ]
        )
        progress(" | ".join(rows[-1]))
    print_table(["File", "Method", "Schedule", "Bound", "Gap", "Time", "HiGHS", "Check"], rows)
    return is_right
