"""Public LPs, QPs and MIPs as two-stage problems, under every twist and by every method that accepts them.

The twists are those of tests/differential/twostage.py. `--seed` fixes each problem's first stage, its scenarios, what
varies and the size of the twist. HiGHS on the extensive form is the reference, and PIQP where that fails on a QP. The
run fails on any wrong status or objective, and if `ipm` or `simplex` answers under 99.5% of its problems.
"""

import json
import logging
import sys
import zlib
from argparse import ArgumentParser, Namespace
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from benchmarks.report import BenchmarkError, print_table, progress
from benchmarks.runs import INSTANCES, ROOT

MATRICES = INSTANCES.parent / "matrices"
LEAST_ANSWERED = {"ipm": 0.995, "simplex": 0.995}
# The powers of ten that a twist's number is drawn from.
POWERS = {"penalty": range(4, 10), "big_m": range(4, 10), "box": range(6, 13), "rare": range(-9, -5)}
# A file with more entries than this gets two scenarios, and a smaller one two or eight.
MOST_ENTRIES_FOR_EIGHT = 4000

Record = dict[str, Any]


class Task(NamedTuple):
    """`file` is a folder and a stem, such as lp/kb2."""

    file: str
    twist: str
    seed: int


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--files", default="*/*", help="patterns such as lp/kb2 or qp/*, with commas")
    parser.add_argument("--twists", help="names, with commas; `none` is the plain problem; default: all")
    parser.add_argument("--methods", help="names, with commas; default: all")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for a solve by ipm or simplex")
    parser.add_argument("--other-limit", type=float, default=3.0, help="seconds for a solve by another method")
    parser.add_argument("--processes", type=int, default=2, help="problems that are solved side by side")
    parser.add_argument("--records", type=Path, help="a file for a line of JSON a solve; a run goes on from its end")


def run(arguments: Namespace) -> bool:
    sys.path.insert(0, str(ROOT))
    from sspar.driver.routing import METHODS
    from tests.differential.twostage import TWISTS

    paths = sorted(path for pattern in arguments.files.split(",") for path in MATRICES.glob(f"{pattern}.mps.gz"))
    if not paths:
        raise BenchmarkError(f"{MATRICES} has no such files: set SSPAR_DATA to the folder of the public data")
    files = [f"{path.parent.name}/{path.name.removesuffix('.mps.gz')}" for path in paths]
    twists = arguments.twists.split(",") if arguments.twists else ["none", *TWISTS]
    methods = arguments.methods.split(",") if arguments.methods else list(METHODS)
    limits = {name: arguments.limit if name in LEAST_ANSWERED else arguments.other_limit for name in methods}
    kept = arguments.records
    records = [json.loads(line) for line in kept.read_text().splitlines()] if kept and kept.exists() else []
    done = {Task(*record["task"]) for record in records}
    tasks = [task for twist in twists for file in files if (task := Task(file, twist, arguments.seed)) not in done]
    with ProcessPoolExecutor(arguments.processes) as pool:
        for number, solved in enumerate(pool.map(partial(solves, limits=limits), tasks), 1):
            records += solved
            if kept:
                with kept.open("a") as file:
                    file.writelines(json.dumps(record) + "\n" for record in solved)
            if number % 50 == 0:
                progress(f"{number:,} of {len(tasks):,} problems")
    return _report(records)


def generated(task: Task) -> tuple[Any, Any, dict[str, Any]]:
    """The task's problem, one with the same optimum that suits HiGHS, and the arguments that made it."""
    from tests.differential.twostage import SAME_OPTIMUM, generate, read

    lp = read(MATRICES / f"{task.file}.mps.gz")
    random = np.random.default_rng([task.seed, zlib.crc32(f"{task.file} {task.twist}".encode())])
    twist = f"{task.twist}=1e{random.choice(POWERS[task.twist])}" if task.twist in POWERS else task.twist
    given = {
        "scenarios": int(random.choice([2, 8])) if lp.matrix.nnz <= MOST_ENTRIES_FOR_EIGHT else 2,
        "vary": str(random.choice(["none", "cost", "rhs", "both", "both"])),
        "seed": int(random.integers(1000)),
        "integers": str(random.choice(["all", "first", "first"])),
        "twist": "" if twist == "none" else twist,
    }
    made = generate(lp, **given)
    return made, generate(lp, **given | {"twist": ""}) if task.twist in SAME_OPTIMUM else made, given


def solves(task: Task, limits: dict[str, float]) -> list[Record]:
    import sspar
    from sspar.driver.routing import load_method
    from sspar.errors import InputError, SsparError
    from tests.differential.arbiter import Arbiter

    logging.disable(logging.WARNING)
    made, plain, given = generated(task)
    problem, arbiter, records = made.problem(), Arbiter(made, plain), []
    for method, limit in limits.items():
        if load_method(method).refusal(problem):
            continue
        record, started = {"task": task, "given": given, "method": method}, perf_counter()
        try:
            result = sspar.solve(problem, method, threads=1, time_limit=limit)
        except Exception as error:
            # An error with a named cause is no answer. Any other is a fault.
            verdict = "none" if isinstance(error, SsparError) and not isinstance(error, InputError) else "wrong"
            record |= {"status": f"{type(error).__name__}: {error}", "objective": None, "verdict": verdict}
        else:
            record |= {"status": result.status.value, "objective": result.objective, "iterations": result.iterations}
            record |= {"overtime": perf_counter() - started - limit, "verdict": arbiter.verdict(result)}
        records.append(record | {"reference": arbiter.answers[:1]})
    return records


def _report(records: list[Record]) -> bool:
    def verdicts(method: str, twist: str | None = None) -> Counter[str]:
        return Counter(r["verdict"] for r in records if r["method"] == method and twist in (None, r["task"][1]))

    def cell(counts: Counter[str]) -> str:
        return f"{counts.total():,} / {counts['wrong']} / {counts['none']}" if counts else ""

    methods = list(dict.fromkeys(record["method"] for record in records))
    twists = [*dict.fromkeys(record["task"][1] for record in records), None]
    print("Solves / wrong / without an answer.\n")
    print_table(
        ["Twist", *methods], [[twist or "all", *(cell(verdicts(name, twist)) for name in methods)] for twist in twists]
    )
    print(f"The longest overrun of a time limit: {max(0.0, *(r.get('overtime', 0.0) for r in records)):.1f} s.\n")
    apart = Counter(record["verdict"] for record in records)
    print(f"Without a peer's support: {apart['proved']} proved by their own numbers, {apart['unconfirmed']} not.\n")
    listed = [
        [
            record["task"][0],
            " ".join(f"{name}={value}" for name, value in record["given"].items() if value),
            *(record[key] for key in ("method", "verdict", "status", "objective")),
            " ".join(str(part) for answer in record["reference"] for part in answer if part is not None),
        ]
        for record in sorted(records, key=lambda record: (record["verdict"], record["method"]))
        if record["verdict"] != "right" and record["status"] != "time_limit"
    ]
    if listed:
        print_table(["File", "Arguments", "Method", "Verdict", "Status", "Objective", "HiGHS"], listed)
    enough = all(
        verdicts(name)["none"] <= (1 - share) * verdicts(name).total() for name, share in LEAST_ANSWERED.items()
    )
    return enough and not any(record["verdict"] == "wrong" for record in records)
