"""`sspar export`."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from sspar.cli.arguments import add_target, spec_of
from sspar.errors import InputError
from sspar.files import writing
from sspar.jobs.messages import counted


def export(parser: ArgumentParser) -> None:
    add_target(parser, out="the MPS file, or the folder for the SMPS triple (required)")
    parser.add_argument("--format", choices=("mps", "smps"), required=True, help="the extensive form, or the sample")
    parser.set_defaults(command=_export)


def _export(arguments: Namespace) -> int:
    if arguments.out is None:
        raise InputError("export needs --out PATH")
    spec, out = spec_of(arguments), Path(arguments.out)
    inputs = [Path(arguments.target), *spec.problem.input_files()]
    _require_safe_target(out, arguments.format == "smps", [file for file in inputs if file.is_file()])
    from sspar.formats.smps import write_mps, write_smps

    problem = spec.problem.to_solve()
    with writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        (write_smps if arguments.format == "smps" else write_mps)(problem, out)
    print(f"Wrote {counted(problem.scenarios.count, 'scenario')} to {out}")
    return 0


def _require_safe_target(out: Path, as_folder: bool, inputs: list[Path]) -> None:
    if not os.path.exists(out):  # noqa: PTH110  (`Path.exists` raises on a name that is too long)
        return
    if out.is_dir() != as_folder:
        raise InputError(f"this format needs a {'folder' if as_folder else 'file'} as --out", out)
    for file in inputs:
        if out.samefile(file) or (out.samefile(file.parent) and file.suffix not in (".yaml", ".yml")):
            raise InputError(f"the export could overwrite the input {file.name}: choose another --out", out)
