"""`sspar report`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def report(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", type=Path, help="a run directory, or the folder of a scaling study")
    parser.set_defaults(command=_report)


def _report(arguments: Namespace) -> int:
    print(f"Wrote {write_report(arguments.run)}")
    return 0


def write_report(folder: Path) -> Path:
    if (folder / "scaling.json").is_file() and not (folder / "state.json").exists():
        from sspar.report.study import write_study_report

        return write_study_report(folder)
    from sspar.report.run import write_run_report

    return write_run_report(folder)
