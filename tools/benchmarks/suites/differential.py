"""Seeded random problems through every method that accepts them, against planted answers and HiGHS.

The families are those of tests/differential/families.py, and from seed 1,000,000 on the trees, linking rows and
horizons of blocks.py. A seed fixes its problem, its layout and each method's options, so `--seeds N` repeats one line
of the list of failures. The run fails on any wrong status or objective, on duals that do not prove an optimum, and if
0.5% of the solves or more end without an answer.
"""

import json
import os
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from benchmarks.report import BenchmarkError, print_table, progress

ROOT = Path(__file__).resolve().parents[3]
# Ranks and threads. Their number is prime to that of the families, so every family meets every layout.
LAYOUTS = [(1, 1)] * 12 + [(1, 2)] * 5 + [(2, 1)] * 3 + [(3, 1)] * 2 + [(2, 2)]
MOST_UNANSWERED = 0.005
MOST_UNKNOWN = 0.01
# For one start of the ranks: to compile the kernels, and for each problem.
START_SECONDS, PROBLEM_SECONDS = 600, 2

SEEDS_PER_START = 500
# There are more ranks than cores, so one that waits has to give up its core.
YIELDING = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}

Record = dict[str, Any]


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--seeds", type=_seeds, default="5000:7400,1000000:1000600", help="numbers and ranges START:STOP, with commas"
    )
    parser.add_argument("--one-thread", action="store_true", help="solve all on 1x1, which takes half the time")
    parser.add_argument("--methods", help="names, with commas; default: all, and auto")
    parser.add_argument("--presolve", choices=("on", "off"), default="on")


def _seeds(text: str) -> list[int]:
    parts = [[int(number) for number in part.split(":")] for part in text.split(",")]
    return [seed for part in parts for seed in (range(*part) if len(part) > 1 else part)]


def run(arguments: Namespace) -> bool:
    sys.path.insert(0, str(ROOT))
    from sspar.driver.routing import METHODS
    from tests.differential.families import case
    from tests.differential.reference import Answer, right_answer

    families, right, planted = {}, {}, []
    for seed in arguments.seeds:
        drawn = case(seed)
        families[seed], right[seed] = drawn.family, right_answer(drawn)
        if drawn.status:
            planted.append(seed)
    # HiGHS's active-set method fails on about one small quadratic program in thirty.
    if unknown := [seed for seed in arguments.seeds if right[seed].status == "no answer"]:
        if len(unknown) > 1 + MOST_UNKNOWN * len(right):
            raise BenchmarkError(f"HiGHS gives no reference for the seeds {unknown}")
        print(f"Left out, as HiGHS gives no reference: seeds {', '.join(map(str, unknown))}.\n")
    verdicts_of_peer = zip(planted, _verdicts_on_highs(planted), strict=True)
    peer = Counter((families[seed], verdict) for seed, verdict in verdicts_of_peer)

    by_layout = defaultdict(list)
    for seed in (seed for seed in arguments.seeds if seed not in unknown):
        by_layout[(1, 1) if arguments.one_thread else LAYOUTS[seed % len(LAYOUTS)]].append(seed)
    records = []
    for (ranks, threads), seeds in by_layout.items():
        progress(f"{len(seeds)} problems on {ranks}x{threads}")
        methods = arguments.methods or ",".join([*METHODS, "auto"])
        for record in _solves(seeds, [methods, arguments.presolve], ranks, threads):
            seed, answer = record["seed"], Answer(record["status"], record["objective"])
            known = {"family": families[seed], "right": right[seed], "verdict": answer.verdict(right[seed])}
            records.append(record | known | {"layout": f"{ranks}x{threads}"})
            if known["verdict"] == "wrong":
                progress(f"Wrong: {records[-1]}")
    _report(records, peer)
    verdicts = Counter(record["verdict"] for record in records)
    return not verdicts["wrong"] and verdicts["none"] < MOST_UNANSWERED * len(records)


def _verdicts_on_highs(seeds: list[int]) -> list[str]:
    """HiGHS aborts on a few badly scaled problems, so it runs in a process of its own, and an abort is no answer."""
    verdicts: list[str] = []
    while len(verdicts) < len(seeds):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            try:
                for verdict in pool.map(_verdict_on_highs, seeds[len(verdicts) :]):
                    verdicts.append(verdict)
            except BrokenProcessPool:
                verdicts.append("none")
    return verdicts


def _verdict_on_highs(seed: int) -> str:
    from tests.differential.families import case
    from tests.differential.reference import highs_answer, right_answer

    drawn = case(seed)
    return highs_answer(drawn.draft).verdict(right_answer(drawn))


def _solves(seeds: list[int], settings: list[str], ranks: int, threads: int) -> Iterator[Record]:
    """One start of the ranks for many seeds, and another after each seed that ends or hangs them."""
    from sspar.parallel.launch import find_mpi

    library = find_mpi() if ranks > 1 else None
    if ranks > 1 and not (library and library.mpiexec):
        raise BenchmarkError("no mpiexec: install the [mpich] extra")
    launcher = library.command(ranks) if library else []
    while seeds:
        batch = seeds[:SEEDS_PER_START]
        limit = ["timeout", "-k", "5", str(START_SECONDS + PROBLEM_SECONDS * len(batch))]
        worker = [sys.executable, "-m", "tests.differential.solves", str(threads), *settings, *map(str, batch)]
        done = subprocess.run(
            [*limit, *launcher, *worker], capture_output=True, text=True, cwd=ROOT, env=YIELDING | os.environ
        )
        finished = [json.loads(line) for line in done.stdout.splitlines() if line.startswith("[")]
        yield from (record for records in finished for record in records)
        seeds = seeds[len(finished) :]
        if len(finished) < len(batch):
            progress(done.stderr)
            status = f"the ranks ended with code {done.returncode}"
            yield {"seed": seeds.pop(0), "method": "any", "options": {}, "status": status, "objective": None}
        progress(f"{len(seeds):,} left")


def _report(records: list[Record], peer: Counter[tuple[str, str]]) -> None:
    def cell(verdicts: Counter[str]) -> str:
        return f"{verdicts.total():,} / {verdicts['wrong']} / {verdicts['none']}" if verdicts else ""

    def cells(chosen: list[Record]) -> list[str]:
        return [cell(Counter(record["verdict"] for record in chosen if record["method"] == name)) for name in methods]

    def highs(*families: str) -> str:
        return cell(sum((Counter({verdict: n}) for (of, verdict), n in peer.items() if of in families), Counter()))

    def groups(key: str) -> dict[str, list[Record]]:
        return {value: [r for r in records if r[key] == value] for value in sorted({r[key] for r in records})}

    methods, by_family = list(groups("method")), groups("family")
    print("Solves / wrong / without an answer. The last column holds HiGHS, called directly, to the planted answers.\n")
    rows = [[family, *cells(chosen), highs(family)] for family, chosen in by_family.items()]
    print_table(["Family", *methods, "HiGHS"], [*rows, ["all", *cells(records), highs(*by_family)]])
    print_table(["Layout", *methods], [[layout, *cells(chosen)] for layout, chosen in groups("layout").items()])
    failures = [
        [
            *(record[key] for key in ("seed", "family", "method", "layout")),
            " ".join(f"{name}={value}" for name, value in record["options"].items()),
            *(record["status"], record["objective"], *record["right"]),
        ]
        for record in sorted(records, key=lambda record: (record["method"], record["seed"]))
        if record["verdict"] != "right"
    ]
    if failures:
        print_table(
            ["Seed", "Family", "Method", "Layout", "Options", "Status", "Objective", "Right", "Value"], failures
        )
