"""The distributed dense solver: factorization against ScaLAPACK and LAPACK, triangular against full reduce, memory.

The first two tables are laid out like Tables 1 and 2 of Lubin, Petra and Anitescu. docs/dense-solver.md has the method.
"""

import json
import os
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from statistics import median
from typing import Any

from benchmarks.report import BenchmarkError, print_table, progress, seconds
from benchmarks.runs import ROOT, positive
from sspar.parallel.launch import INSTALL_MPI, find_mpi
from sspar.parallel.machine import usable_cores

MEMORY_RANKS = (1, 2, 4)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--only", choices=list(TABLES), help="one table (default: all)")
    parser.add_argument("--order", type=positive, default=8000, help="n + m of the timed runs (default 8000)")
    parser.add_argument("--memory-order", type=positive, default=12000, help="n + m for memory (default 12000)")
    parser.add_argument("--ranks", type=positive, default=2, help="one-thread ranks of the timed runs (default 2)")
    parser.add_argument("--repeats", type=positive, default=7, help="turns of each contender (default 7)")
    parser.add_argument("--timeout", type=positive, default=900, help="seconds for one launch (default 900)")


def run(arguments: Namespace) -> bool:
    """Fails if a solution is wrong, a peer is missing, or a rank takes more than its share and buffers."""
    if arguments.ranks < 2 or min(arguments.order, arguments.memory_order) < 100:
        raise BenchmarkError("the dense suite needs at least 2 ranks and orders of at least 100")
    passed = [table(arguments) for name, table in TABLES.items() if arguments.only in (None, name)]
    return all(passed)


def _factorization(arguments: Namespace) -> bool:
    ranks = arguments.ranks
    found = _measure("factorization", ranks, arguments.order, arguments)
    ours, lapack = median(found["ldl"]), median(found["dpotrf"])
    print(f"Factorization at order {arguments.order:,}, medians (and ranges) of {arguments.repeats}:\n")
    lu, speed_up = (_spread(found["lu"]), f"{median(found['lu']) / ours:.2f}") if "lu" in found else ("not run", "")
    headings = [
        "Ranks",
        "Factoring",
        "LU (ScaLAPACK)",
        f"dpotrf, {ranks} threads",
        "LDLᵀ",
        "LU / LDLᵀ",
        "LDLᵀ / dpotrf",
    ]
    row = [ranks, ranks, lu, _spread(found["dpotrf"]), _spread(found["ldl"]), speed_up, f"{ours / lapack:.2f}"]
    print_table(headings, [row])
    if "lu" not in found:
        progress(f"ScaLAPACK is not installed: {found['install']}")
        return False
    (rows, columns), block = found["lu_settings"]
    print(f"ScaLAPACK was fastest on a {rows} × {columns} grid with blocks of {block}.")
    print("".join(f"{side}: {blas}.\n" for side, blas in found["blas"].items()), flush=True)
    return True


def _reduction(arguments: Namespace) -> bool:
    rows = []
    for factoring, times in _measure("reduction", arguments.ranks, arguments.order, arguments).items():
        full, triangular = median(times["full"]), median(times["triangular"])
        rows.append(
            [
                arguments.ranks,
                factoring,
                f"{1e3 * full:.0f} ms",
                f"{1e3 * triangular:.0f} ms",
                f"{triangular / full:.2f}",
            ]
        )
    print(f"Assembly of Q at order {arguments.order:,} without computing columns, medians of {arguments.repeats}:\n")
    print_table(["Ranks", "Factoring", "Full reduce (LU)", "Triangular reduce (LDLᵀ)", "Triangular / full"], rows)
    return True


def _memory(arguments: Namespace) -> bool:
    order, rows, within = arguments.memory_order, [], True
    for ranks in MEMORY_RANKS:
        found = _measure("memory", ranks, order, arguments)
        share, allowed = 8 * order**2 / ranks, found["estimate"] + found["interpreter"]
        within &= found["peak"] <= allowed
        sizes = share, found["estimate"] - share, found["interpreter"], allowed, found["peak"]
        rows.append([ranks, *(f"{size / 1e6:,.0f}" for size in sizes)])
    print(f"Memory of the largest rank at order {order:,}, in MB:\n")
    print_table(["Ranks", "Share of the matrix", "Buffers", "Interpreter", "Their sum", "Measured peak"], rows)
    return within


TABLES = {"factorization": _factorization, "reduction": _reduction, "memory": _memory}


def _spread(times: list[float]) -> str:
    return f"{seconds(median(times))} ({min(times):.2f} to {max(times):.2f})"


def _measure(what: str, ranks: int, order: int, arguments: Namespace) -> dict[str, Any]:
    library = find_mpi()
    if library is None:
        raise BenchmarkError(f"the dense suite needs an MPI library: {INSTALL_MPI}")
    progress(f"dense, {what} at order {order:,}, ranks: {ranks}")
    program = [sys.executable, "-m", "benchmarks.dense_ranks", what, str(order), str(arguments.repeats)]
    # Where ranks outnumber cores, MPICH's waiting ranks have to sleep.
    crowded = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} if ranks > usable_cores() else {}
    command = ["timeout", "-k", "5", str(arguments.timeout), *library.command(ranks), *program]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, cwd=ROOT / "tools", env=os.environ | crowded)
    if done.returncode:
        raise BenchmarkError(f"the {what} run ended with exit code {done.returncode}")
    return json.loads(done.stdout)
