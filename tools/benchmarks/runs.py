"""Run sspar as its users do: through the command, as a whole process."""

import json
import os
import subprocess
import sys
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any, NamedTuple

from benchmarks.report import BenchmarkError, progress, seconds
from sspar.cli.arguments import add_target, spec_of
from sspar.jobs.spec.job_spec import JobSpec

ROOT = Path(__file__).resolve().parents[2]
INSTANCES = Path(os.environ.get("SSPAR_DATA", ROOT.parent / "shared" / "data")) / "smps"
# Time for the ranks to end after a request to stop.
GRACE_SECONDS = 20


class Layout(NamedTuple):
    ranks: int
    threads: int

    def __str__(self) -> str:
        return f"{self.ranks}x{self.threads}"


@dataclass(frozen=True)
class Job:
    """A TARGET, or the name of a public instance, with what overrides its spec."""

    target: str
    scenarios: int | None = None
    settings: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str, settings: Sequence[str] = ()) -> "Job":
        """From TARGET or TARGET:SCENARIOS."""
        target, _, count = text.partition(":")
        return cls(target, int(count) if count else None, tuple(settings))

    @property
    def name(self) -> str:
        return Path(self.target).stem

    def with_settings(self, *settings: str) -> "Job":
        return replace(self, settings=(*self.settings, *settings))

    def arguments(self) -> list[str]:
        public = INSTANCES / self.target
        target = public if public.exists() and not Path(self.target).exists() else self.target
        sample = ["--scenarios", str(self.scenarios)] if self.scenarios else []
        return [str(target), *sample, *(word for setting in self.settings for word in ("--set", setting))]

    def spec(self) -> JobSpec:
        parser = ArgumentParser()
        add_target(parser)
        return spec_of(parser.parse_args(self.arguments()))


class Run(NamedTuple):
    """`result` and `iterations` are those of the run directory, and empty if the command wrote none."""

    exit_code: int
    seconds: float
    errors: str
    result: dict[str, Any]
    iterations: list[dict[str, float]]

    @property
    def seconds_per_iteration(self) -> float:
        if len(self.iterations) < 2:
            raise BenchmarkError(f"method {self.result['method']} recorded too few iterations to time one")
        first, last = self.iterations[0], self.iterations[-1]
        return (last["seconds"] - first["seconds"]) / (last["iteration"] - first["iteration"])


def add_run_arguments(parser: ArgumentParser, layouts: str, repeats: int = 3) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override the spec")
    parser.add_argument("--layouts", type=_layouts, default=layouts, help=f"RANKSxTHREADS,... (default {layouts})")
    parser.add_argument("--repeats", type=positive, default=repeats, help=f"runs of sspar (default {repeats})")
    parser.add_argument("--timeout", type=float, default=1800, help="seconds for one run of sspar (default 1800)")


def positive(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _layouts(text: str) -> list[Layout]:
    parts = [layout.partition("x") for layout in text.split(",")]
    return [Layout(positive(ranks), positive(threads)) for ranks, _, threads in parts]


def solve(job: Job, layout: Layout, timeout: float, checkout: Path | None = None) -> Run:
    """With this sspar, or that of another `checkout`."""
    with TemporaryDirectory(prefix="sspar-bench-") as scratch:
        out = Path(scratch) / "run"
        options = ["--ranks", str(layout.ranks), "--threads", str(layout.threads), "--out", str(out)]
        started = perf_counter()
        exit_code, errors = _command(["solve", *job.arguments(), *options], timeout, checkout)
        elapsed = perf_counter() - started
        result, history = out / "result.json", out / "iterations.jsonl"
        iterations = [json.loads(line) for line in history.read_text().splitlines()] if history.exists() else []
        return Run(exit_code, elapsed, errors, json.loads(result.read_text()) if result.exists() else {}, iterations)


def export(job: Job, path: Path, timeout: float) -> None:
    exit_code, errors = _command(["export", *job.arguments(), "--format", "mps", "--out", str(path)], timeout)
    if exit_code:
        raise BenchmarkError(f"cannot export {job.name}: {errors}")


def measure(job: Job, layouts: Sequence[Layout], repeats: int, timeout: float) -> dict[Layout, list[Run]]:
    """Optimal runs, after one that warms the caches. Layouts take turns, so a drift of the machine hits all alike."""
    solve(job.with_settings("solver.max_iterations=2"), layouts[0], timeout)
    runs: dict[Layout, list[Run]] = {layout: [] for layout in layouts}
    for layout in [*layouts] * repeats:
        run = solve(job, layout, timeout)
        if run.exit_code:
            cause = run.result.get("status") or run.errors
            raise BenchmarkError(f"{job.name} on {layout} ended with exit code {run.exit_code}: {cause}")
        progress(f"{job.name}, sspar {layout}: {seconds(run.seconds)}, {run.result['iterations']} iterations")
        runs[layout].append(run)
    return runs


def median_seconds(runs: Sequence[Run]) -> float:
    return median(run.seconds for run in runs)


def _command(arguments: list[str], timeout: float, checkout: Path | None = None) -> tuple[int, str]:
    command = [sys.executable, *["-P"] * bool(checkout), "-m", "sspar", *arguments]
    environment = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            errors = process.communicate(timeout=timeout)[1]
        except subprocess.TimeoutExpired:
            process.terminate()
            try:
                process.communicate(timeout=GRACE_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
            return process.wait() or 1, f"no answer within {seconds(timeout)}"
        return process.returncode, errors.strip()
