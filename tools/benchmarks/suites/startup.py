"""A tiny solve and `sspar --help`, against importing NumPy, SciPy and Numba. The commands take turns."""

import subprocess
import sys
from argparse import ArgumentParser, Namespace
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

from benchmarks.report import print_table
from benchmarks.runs import Job, positive


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("target", nargs="?", default="lands", metavar="TARGET", help="default: lands")
    parser.add_argument("--repeats", type=positive, default=9)


def run(arguments: Namespace) -> bool:
    with TemporaryDirectory(prefix="sspar-bench-") as out:
        solve = ["solve", *Job(arguments.target).arguments(), "--out", f"{out}/run", "--force"]
        commands = {
            "import numpy, scipy, numba": ["-c", "import numpy, scipy, numba"],
            f"sspar solve {arguments.target}": ["-m", "sspar", *solve],
            "sspar --help": ["-m", "sspar", "--help"],
        }
        # The first turn warms the caches.
        turns = [[_seconds(words) for words in commands.values()] for _ in range(1 + arguments.repeats)][1:]
    times = [median(column) for column in zip(*turns, strict=True)]
    rows = [[name, f"{time:.3f} s", f"{time / times[0]:.2f}"] for name, time in zip(commands, times, strict=True)]
    print_table(["Command", "Whole process", "Ratio"], rows)
    return True


def _seconds(words: list[str]) -> float:
    started = perf_counter()
    subprocess.run([sys.executable, *words], stdout=subprocess.DEVNULL, check=True)
    return perf_counter() - started
