"""`sspar scale`."""

import re
import signal
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sspar.cli.arguments import add_target, positive, spec_of
from sspar.cli.report import write_report
from sspar.errors import InputError
from sspar.jobs.messages import counted
from sspar.jobs.store.run_directory import RunDirectory
from sspar.studies.scaling_study import Machine, ScalingStudy
from sspar.studies.speedup import Layout, Shares

# The job spec's own limit.
_MOST_THREADS = 4096


def scale(parser: ArgumentParser) -> None:
    add_target(parser, out="the study's folder (default: the run directory's name with -scaling)")
    parser.add_argument(
        "--layouts",
        metavar="RxT,...",
        type=_layouts,
        help="RANKSxTHREADS, as in 1x1,2x1,1x2 (default: 1, 2, 4... ranks)",
    )
    parser.add_argument("--weak", action="store_true", help="grow the scenarios with the cores")
    parser.add_argument("--iterations", metavar="N", type=positive, help="stop each run after N iterations")
    parser.add_argument(
        "--repeats", metavar="N", type=positive, default=1, help="take the median of N runs of a layout"
    )
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--force", action="store_true", help="replace the study that is in the folder")
    earlier.add_argument("--resume", action="store_true", help="keep the runs that are there, and add the rest")
    parser.set_defaults(command=_scale)


def _layouts(text: str) -> list[Layout]:
    layouts: list[Layout] = []
    for word in text.split(","):
        found = re.fullmatch(r"([1-9]\d{0,8})\s*[x×]\s*([1-9]\d{0,8})", word.strip().lower(), re.ASCII)
        if found is None or int(found[2]) > _MOST_THREADS:
            raise ArgumentTypeError(f"{word!r} is not RANKSxTHREADS, as in 1x1,2x1,1x2")
        if (layout := Layout(int(found[1]), int(found[2]))) in layouts:
            raise ArgumentTypeError(f"{layout} is given twice; --repeats runs each layout several times")
        layouts.append(layout)
    return layouts


def _scale(arguments: Namespace) -> int:
    if arguments.layouts and (arguments.ranks or arguments.threads):
        raise InputError("--layouts gives the ranks and threads: leave out --ranks and --threads")
    spec = spec_of(arguments)
    folder = Path(arguments.out or f"{RunDirectory.for_spec(spec, reuse=True).path}-scaling")
    machine = Machine.for_spec(spec)
    layouts = arguments.layouts or machine.doubling_layouts(spec, arguments.ranks)
    options = {key: getattr(arguments, key) for key in ("weak", "iterations", "repeats", "resume", "force")}
    # TERM, like Ctrl-C, must also end the run in progress.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    summary = ScalingStudy(spec, folder, machine, layouts, **options).run()
    print("", *_table(summary), f"\nWrote scaling.json, scaling.csv and {write_report(folder)}", sep="\n")
    return 0


def _table(summary: Mapping[str, Any]) -> Iterator[str]:
    headings = ("scenarios", "iterations", "seconds", "speed-up", "efficiency", *Shares._fields)
    yield f"{'layout':<8}" + "".join(heading.rjust(max(len(heading), 9) + 2) for heading in headings)
    for row in summary["layouts"]:
        cells = [f"{row['scenarios']:,}", f"{row['iterations']:,}", f"{row['seconds']:.3f}", f"{row['speedup']:.2f}"]
        cells += [f"{row['efficiency']:.0%}", *(f"{row[f'{share}_seconds']:.3f}" for share in Shares._fields)]
        figures = "".join(cell.rjust(max(len(name), 9) + 2) for cell, name in zip(cells, headings, strict=True))
        yield f"{row['layout']:<8}{figures}{'  oversubscribed' if row['oversubscribed'] else ''}"
    if projection := summary["projection"]:
        best = max(projection["points"], key=lambda point: round(point["speedup"], 1))
        ranks = counted(best["ranks"], "rank")
        yield f"\nProjection, not measured: the best speed-up is {best['speedup']:,.1f}, on {ranks}"
