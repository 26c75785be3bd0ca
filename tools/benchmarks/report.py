"""Markdown tables, and the machine that they were measured on."""

import os
import platform
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from sspar.parallel.machine import usable_cores


class BenchmarkError(Exception):
    """A measurement could not be made."""


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for cells in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(str(cell).replace("|", "\\|") for cell in cells) + " |")
    print(flush=True)


def seconds(value: float) -> str:
    return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f} s"


def relative_difference(value: float, reference: float) -> float:
    return abs(value - reference) / max(abs(reference), 1.0)


def print_machine() -> None:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9
    print(f"`tools/bench {shlex.join(sys.argv[1:])}`\n")
    print(
        f"{_processor()}, {usable_cores()} cores, {memory:.0f} GB; load average {os.getloadavg()[0]:.1f} at the start."
    )
    versions = [f"Python {platform.python_version()}"]
    for package in ("sspar", "numpy", "numba", "mpi4py", "highspy", "piqp", "cylp"):
        with suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    print(f"{', '.join(versions)}.\n", flush=True)


def _processor() -> str:
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return model[1]
    return platform.machine()
