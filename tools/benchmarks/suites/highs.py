"""`method: auto` against HiGHS on the extensive form, on every public problem that HiGHS solves within a minute.

sspar is timed as a whole process, and HiGHS on its solve alone, with its default settings and sspar's `mip_gap`. The
problems are the SMPS instances, with 100 scenarios where they must be sampled; the matrices with 8 scenarios; and the
WECC-240 commitment. In the order of their names, every other one is in the half on which `auto`'s rules were set.
The run fails if an answer differs.
"""

import json
import logging
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any, NamedTuple

from benchmarks.report import print_table, progress, relative_difference, seconds
from benchmarks.runs import INSTANCES, ROOT, Job, Layout, solve

HALVES = ("tuning", "held out")
LAYOUT = Layout(1, 2)
PEER_LIMIT = 60.0
# sspar first has this long. It gets more only on a problem that HiGHS solves.
FIRST_LIMIT = 8.0
SAMPLE = 100
MOST_SCENARIOS = 40_000
MIP_GAP = 1e-6
AGREEMENT = 1e-5


class Answer(NamedTuple):
    status: str
    objective: float | None
    seconds: float


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="further SMPS folders, such as your own")
    parser.add_argument("--half", choices=HALVES, help="default: both")
    parser.add_argument("--only", default="*", help="patterns such as lp/* or storm*, with commas")
    parser.add_argument("--records", type=Path, help="a file for a line of JSON a problem; a run goes on from its end")


def run(arguments: Namespace) -> bool:
    sys.path.insert(0, str(ROOT))
    logging.disable(logging.WARNING)
    kept = arguments.records
    records = [json.loads(line) for line in kept.read_text().splitlines()] if kept and kept.exists() else []
    done = {record["name"] for record in records}
    for number, name in enumerate([*_names(), *arguments.targets]):
        half = HALVES[number % 2]
        is_wanted = any(fnmatch(name, pattern) for pattern in arguments.only.split(","))
        if is_wanted and name not in done and arguments.half in (None, half):
            with TemporaryDirectory(prefix="sspar-bench-") as scratch:
                records.append({"name": name, "half": half} | _race(_job(name, Path(scratch))))
            progress(" ".join(_row(records[-1])))
            if kept:
                with kept.open("a") as file:
                    file.write(json.dumps(records[-1]) + "\n")
    return _report(records)


def _names() -> Iterator[str]:
    expected = json.loads((INSTANCES / "expected.json").read_text())
    yield from sorted(name for name, known in expected.items() if "refuse" not in known)
    matrices = sorted((INSTANCES.parent / "matrices").glob("*/*.mps.gz"))
    yield from (f"{path.parent.name}/{path.name.removesuffix('.mps.gz')}" for path in matrices)
    yield from ("wecc240/25", "wecc240/3")


def _job(name: str, scratch: Path) -> Job:
    import sspar
    from tests.differential.twostage import generate, read

    if (matrix := INSTANCES.parent / "matrices" / f"{name}.mps.gz").exists():
        sspar.write_smps(generate(read(matrix), scenarios=8).problem(), scratch)
        return Job(str(scratch))
    if (known := json.loads((INSTANCES / "expected.json").read_text()).get(name)) is None:
        return Job(name if Path(name).exists() else str(INSTANCES.parent / name))
    is_listed = isinstance(known["scenarios"], int) and known["scenarios"] <= MOST_SCENARIOS
    return Job(name, None if is_listed else SAMPLE, ("problem.aggregate_stages=true",) * (known["stages"] > 2))


def _race(job: Job) -> dict[str, Any]:
    """HiGHS need only run until it is clear that sspar has met its target, unless it soon has an answer to compare."""
    own, method = _sspar(job, FIRST_LIMIT)
    has_ended = own.status != "time_limit"
    peer = _highs(job, max(own.seconds, FIRST_LIMIT / 2) if has_ended else PEER_LIMIT)
    if not has_ended and peer.status != "unsolved":
        own, method = _sspar(job, max(4 * peer.seconds, 2 * FIRST_LIMIT))
    return {"sspar": own, "method": method, "highs": peer}


def _sspar(job: Job, limit: float) -> tuple[Answer, str]:
    done = solve(job.with_settings(f"solver.time_limit={limit}"), LAYOUT, limit + 60)
    methods = ", ".join(attempt["method"] for attempt in done.result.get("attempts", ()))
    return Answer(done.result.get("status", done.errors[-200:]), done.result.get("objective"), done.seconds), methods


def _highs(job: Job, limit: float) -> Answer:
    from sspar.problem.extensive_form import extensive_form
    from sspar.subsolvers.highs import Highs, HighsStatus

    problem = job.spec().problem.to_solve()
    highs = Highs({"mip_rel_gap": MIP_GAP})
    highs.load(extensive_form(problem, [problem.scenarios.load(range(problem.scenarios.count))]))
    started = perf_counter()
    status = highs.run_for(limit, threads=0)
    elapsed = perf_counter() - started
    if status is HighsStatus.OPTIMAL:
        return Answer("optimal", problem.sign * highs.objective, elapsed)
    is_verdict = status in (HighsStatus.INFEASIBLE, HighsStatus.UNBOUNDED)
    return Answer(status.label.lower() if is_verdict else "unsolved", None, elapsed)


def _verdict(record: dict[str, Any]) -> str:
    own, peer = Answer(*record["sspar"]), Answer(*record["highs"])
    if own.status not in ("optimal", "infeasible", "unbounded"):
        return "neither" if peer.status == "unsolved" else "no answer"
    if peer.status == "unsolved":
        return "only sspar"
    if own.status != peer.status or (own.objective and relative_difference(own.objective, peer.objective) > AGREEMENT):
        return "differs"
    return "in time" if own.seconds <= 2 * peer.seconds + 1 else "late"


def _row(record: dict[str, Any]) -> list[str]:
    own, peer = Answer(*record["sspar"]), Answer(*record["highs"])
    cells = [f"{answer.status} {answer.objective or ''} in {seconds(answer.seconds)}" for answer in (own, peer)]
    return [record["name"], record["half"], _verdict(record), record["method"], *cells]


def _report(records: list[dict[str, Any]]) -> bool:
    verdicts = ("in time", "only sspar", "late", "no answer", "differs", "neither")
    print("In time: the same answer, within twice HiGHS's time plus a second. Only sspar: HiGHS was cut off later.\n")
    counts = [
        [sum(r["half"] == half and _verdict(r) == verdict for r in records) for verdict in verdicts] for half in HALVES
    ]
    print_table(["Half", *verdicts], [[half, *map(str, row)] for half, row in zip(HALVES, counts, strict=True)])
    if listed := [_row(record) for record in records if _verdict(record) not in verdicts[:2]]:
        print_table(["Problem", "Half", "Verdict", "Methods", "sspar", "HiGHS"], listed)
    return not any(_verdict(record) == "differs" for record in records)
