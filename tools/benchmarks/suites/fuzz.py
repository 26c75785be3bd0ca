"""Generated and damaged input through `sspar solve`: each must be solved, or refused with exit code 2 and a cause.

A traceback, a hang, a crash or any other exit is a fault, and is printed with the command that repeats it.
"""

import sys
from argparse import ArgumentParser, Namespace
from collections import Counter

from benchmarks.report import print_table, progress
from benchmarks.runs import ROOT, positive


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--cases", type=positive, default=2000, help="for each reader (default 2000)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default 0)")
    parser.add_argument("--readers", help="some of mps,lp,matpower,series,hydro,spec")
    parser.add_argument("--patience", type=float, help="seconds of CPU time after which a case has hung (default 240)")


def run(arguments: Namespace) -> bool:
    sys.path.insert(0, str(ROOT))
    from tests.fuzz.campaign import PATIENCE, READERS, run_campaign

    patience, counts = arguments.patience or PATIENCE, {}
    for reader in arguments.readers.split(",") if arguments.readers else READERS:
        seeds = range(arguments.first, arguments.first + arguments.cases)
        verdicts = run_campaign([f"{reader}:{seed}" for seed in seeds], patience)
        counts[reader] = Counter(verdict.outcome for verdict in verdicts)
        for case, outcome, detail in verdicts:
            if outcome == "FAULT":
                progress(f"python -m tests.fuzz.campaign FOLDER {patience:g} {case}\n{detail}")
    outcomes = ["FAULT", *sorted({outcome for count in counts.values() for outcome in count} - {"FAULT"})]
    print_table(
        ["Reader", *outcomes], ([reader, *(count[name] for name in outcomes)] for reader, count in counts.items())
    )
    return not any(count["FAULT"] for count in counts.values())
