"""The arguments that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sspar.jobs.spec.job_spec import JobSpec
    from sspar.jobs.spec.reader import Override
    from sspar.jobs.store.run_directory import RunDirectory

_FLAG_KEYS = {
    "method": "solver.method",
    "scenarios": "problem.scenarios",
    "seed": "problem.seed",
    "ranks": "resources.ranks",
    "threads": "resources.threads",
    "out": "output",
}


def add_target(parser: ArgumentParser, out: str = "the run directory (default: runs/NAME)") -> None:
    """TARGET and the flags that override its spec. `out` is the help for `--out`."""
    parser.add_argument(
        "target", metavar="TARGET", help="a YAML job spec, or an SMPS problem: its folder, .smps list or one file"
    )
    parser.add_argument("--method", metavar="M", help="solver.method")
    parser.add_argument("--scenarios", metavar="N", help="solve a sample of N scenarios")
    parser.add_argument("--seed", metavar="S", help="the sample's seed")
    parser.add_argument("--out", metavar="PATH", type=path_text, help=out)
    add_overrides(parser)


def add_overrides(parser: ArgumentParser) -> None:
    parser.add_argument("--ranks", metavar="R", type=positive, help="MPI ranks")
    parser.add_argument("--threads", metavar="T", type=positive, help="threads of each rank (default: all its cores)")
    parser.add_argument(
        "--set", metavar="KEY=VALUE", action="append", default=[], help="set any key, as in solver.tolerance=1e-6"
    )


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"should be a whole number of at least 1, not {text!r}")
    return int(text)


def path_text(text: str) -> str:
    if not text:
        raise ArgumentTypeError("the path is empty")
    return text


def overrides_of(arguments: Namespace) -> list["Override"]:
    """`--set` in the order given, then the named flags."""
    from sspar.jobs.spec.reader import Override

    given = [(flag, key, getattr(arguments, flag, None)) for flag, key in _FLAG_KEYS.items()]
    flags = [Override(key, value, f"--{flag}") for flag, key, value in given if value is not None]
    return [*map(Override.parse, arguments.set), *flags]


def spec_of(arguments: Namespace) -> "JobSpec":
    from sspar.jobs.spec.reader import load_spec

    return load_spec(arguments.target, overrides_of(arguments))


def stored_spec_of(arguments: Namespace, directory: "RunDirectory") -> "JobSpec":
    """The spec of a run that is to be continued, wherever its directory now is."""
    from sspar.jobs.spec.reader import Override, load_spec

    here = Override("output", str(directory.path.absolute()), "RUN")
    return load_spec(directory.spec_file, [*overrides_of(arguments), here])
