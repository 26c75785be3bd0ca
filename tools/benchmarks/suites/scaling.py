"""The speed-up from more ranks or threads on one problem, against the first layout."""

from argparse import ArgumentParser, Namespace
from statistics import median

from benchmarks.rates import bandwidth
from benchmarks.report import print_table, relative_difference, seconds
from benchmarks.runs import Job, Run, add_run_arguments, measure, median_seconds, positive

AGREEMENT = 1e-7


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("target", nargs="?", metavar="TARGET", help="default: storm with 4,000 scenarios")
    parser.add_argument("--scenarios", type=positive)
    add_run_arguments(parser, "1x1,2x1,1x2")


def run(arguments: Namespace) -> bool:
    scenarios = arguments.scenarios or (None if arguments.target else 4000)
    job = Job(arguments.target or "storm", scenarios, tuple(arguments.set))
    runs = measure(job, arguments.layouts, arguments.repeats, arguments.timeout)
    base = runs[arguments.layouts[0]]
    objective = base[0].result["objective"]
    rows, agreed = [], True
    for layout, repeats in runs.items():
        difference = max(relative_difference(run.result["objective"], objective) for run in repeats)
        agreed &= difference <= AGREEMENT
        whole, iterating = median_seconds(repeats), _iterating(repeats)
        spread = f"{seconds(min(run.seconds for run in repeats))} to {seconds(max(run.seconds for run in repeats))}"
        rows.append(
            [
                *(
                    layout,
                    repeats[0].result["iterations"],
                    seconds(whole),
                    spread,
                    f"{median_seconds(base) / whole:.2f}",
                ),
                *(seconds(iterating), f"{_iterating(base) / iterating:.2f}" if iterating else "", f"{difference:.0e}"),
            ]
        )
    print(f"{job.name}, {base[0].result['scenarios']:,} scenarios, medians of {arguments.repeats}:\n")
    headings = ["Layout", "Iterations", "Whole process", "Range", "Speed-up", "Iterations alone", "Their speed-up"]
    print_table([*headings, "Difference in objective"], rows)
    # Small scenarios stream their factors and vectors from memory, so bandwidth bounds the speed-up of an iteration.
    cores = sorted({layout.ranks * layout.threads for layout in arguments.layouts})
    print(
        "Memory bandwidth: " + ", ".join(f"{bandwidth(count) / 1e9:.0f} GB/s on {count}" for count in cores) + " cores."
    )
    return agreed


def _iterating(runs: list[Run]) -> float:
    return median(run.iterations[-1]["seconds"] - run.iterations[0]["seconds"] for run in runs)
