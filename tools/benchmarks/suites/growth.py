"""How the time of an iteration and the peak memory grow with the number of scenarios."""

from argparse import ArgumentParser, Namespace
from statistics import median

from benchmarks.report import print_table, seconds
from benchmarks.runs import Job, add_run_arguments, measure, median_seconds, positive


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("target", nargs="?", default="storm", metavar="TARGET", help="default: storm")
    parser.add_argument("--scenarios", type=_sizes, default="1000,2000,4000,10000", help="sizes, with commas")
    add_run_arguments(parser, "1x2", repeats=1)


def _sizes(text: str) -> list[int]:
    return sorted({positive(size) for size in text.split(",")})


def run(arguments: Namespace) -> bool:
    for layout in arguments.layouts:
        rows, earlier = [], None
        for size in arguments.scenarios:
            job = Job(arguments.target, size, tuple(arguments.set))
            runs = measure(job, [layout], arguments.repeats, arguments.timeout)[layout]
            step = median(run.seconds_per_iteration for run in runs)
            memory = layout.ranks * max(run.result["peak_memory_mb"] for run in runs)
            added = f"{(memory - earlier[1]) / (size - earlier[0]):.3f} MB" if earlier else ""
            rows.append(
                [
                    *(f"{size:,}", runs[0].result["iterations"], seconds(median_seconds(runs))),
                    *(f"{1e3 * step:.1f} ms", f"{1e6 * step / size:.1f} µs"),
                    *(f"{memory:,.0f} MB", f"{memory / size:.3f} MB", added),
                ]
            )
            earlier = (size, memory)
        print(f"{job.name} on {layout}; memory is the largest rank's peak times the number of ranks:\n")
        times = ["Whole process", "An iteration", "An iteration of one scenario"]
        print_table(["Scenarios", "Iterations", *times, "Memory", "Per scenario", "Per added scenario"], rows)
    return True
