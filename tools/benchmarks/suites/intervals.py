"""Confidence intervals on the true optima of five public instances, against the published ones.

The overlap is `both` if the lower intervals overlap and so do the upper ones, and `range` if only the ranges from
the lower to the upper do. Nothing is timed. Samples are Latin hypercubes, as the published ones are.
"""

from argparse import ArgumentParser, Namespace
from typing import NamedTuple

from benchmarks.report import BenchmarkError, print_table, progress, seconds
from benchmarks.runs import Job, add_run_arguments, positive, solve


class _Range(NamedTuple):
    low: float
    high: float

    @classmethod
    def around(cls, mean: float, half_width: float, rounding: float) -> "_Range":
        return cls(mean - half_width - rounding, mean + half_width + rounding)

    def overlaps(self, other: "_Range") -> bool:
        return self.low <= other.high and other.low <= self.high


class _Instance(NamedTuple):
    """The sizes that sspar uses, and the published 95% intervals with the digits that they were given."""

    scenarios: int
    evaluation_scenarios: int
    lower: str
    upper: str


# Linderoth, Shapiro and Wright (2006), Table 4, from samples of 5,000.
INSTANCES = {
    "lands3": _Instance(5000, 1_000_000, "225.62 ± 0.02", "225.624 ± 0.005"),
    "gbd": _Instance(5000, 1_000_000, "1655.62 ± 0.00", "1655.628 ± 0.00"),
    "20term": _Instance(2000, 100_000, "254298.57 ± 38.74", "254311.55 ± 5.56"),
    "ssn": _Instance(3000, 100_000, "9.84 ± 0.10", "9.913 ± 0.022"),
    "storm": _Instance(1000, 100_000, "15498657.8 ± 73.9", "15498739.41 ± 19.11"),
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {', '.join(INSTANCES)}")
    parser.add_argument("--replications", type=positive, default=10, help="samples to solve (default 10)")
    add_run_arguments(parser, "1x2", repeats=1)


def run(arguments: Namespace) -> bool:
    if unknown := set(arguments.names) - set(INSTANCES):
        raise BenchmarkError(f"no published intervals for {', '.join(sorted(unknown))}")
    rows = [_row(name, arguments) for name in arguments.names or INSTANCES]
    sizes, published = ["Sample", "Evaluation"], ["Published lower", "Published upper"]
    print_table(["Instance", *sizes, "Lower", "Upper", *published, "Overlap"], rows)
    return all(row[-1] != "NO" for row in rows)


def _row(name: str, arguments: Namespace) -> list[str]:
    instance = INSTANCES[name]
    settings = (
        "problem.sampling=latin_hypercube",
        f"analysis.confidence.replications={arguments.replications}",
        f"analysis.confidence.evaluation_scenarios={instance.evaluation_scenarios}",
    )
    done = solve(Job(name, instance.scenarios, (*settings, *arguments.set)), arguments.layouts[0], arguments.timeout)
    analysis = done.result.get("analysis") or {}
    if done.exit_code or not (analysis["lower"] and analysis["upper"]):
        raise BenchmarkError(
            f"{name} gave no intervals: {analysis.get('notes') or done.errors or done.result['status']}"
        )
    found, published = [analysis["lower"], analysis["upper"]], [instance.lower, instance.upper]
    evaluated = analysis["out_of_sample"]["samples"] * analysis["out_of_sample"]["scenarios"]
    row = [name, f"{done.result['scenarios']:,}", f"{evaluated:,}"]
    row += [
        f"{side['mean']:.{_decimals(instance.upper)}f} ± {side['half_width']:.{_decimals(instance.upper)}f}"
        for side in found
    ]
    progress(f"{' | '.join(row)}: {seconds(done.seconds)}")
    return [*row, *published, _overlap([_Range.around(**side, rounding=0.0) for side in found], published)]


def _decimals(interval: str) -> int:
    return len(interval.split()[0].partition(".")[2])


def _overlap(found: list[_Range], published: list[str]) -> str:
    """A published mean may be rounded or cut off, so it stands for anything within one unit of its last digit."""
    given = [_Range.around(*map(float, text.split("±")), rounding=10.0 ** -_decimals(text)) for text in published]
    if all(own.overlaps(other) for own, other in zip(found, given, strict=True)):
        return "both"
    own, other = (_Range(lower.low, upper.high) for lower, upper in (found, given))
    return "range" if own.overlaps(other) else "NO"
