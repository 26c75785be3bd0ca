"""`sspar init` and `sspar schema`."""

import json
import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from sspar.errors import InputError
from sspar.files import write_text
from sspar.jobs.spec.reference import json_schema, problem_kinds, starter_spec
from sspar.jobs.spec.starter_models import STARTER_MODELS


def init(parser: ArgumentParser) -> None:
    kinds = list(problem_kinds())
    parser.add_argument("kind", metavar="KIND", choices=kinds, help=f"the kind of problem: {', '.join(kinds)}")
    parser.add_argument(
        "--out",
        metavar="PATH",
        type=Path,
        help="write the spec to this new file, and for python or pyomo a model.py too",
    )
    parser.set_defaults(command=_init)


def _init(arguments: Namespace) -> int:
    text = starter_spec(arguments.kind)
    if arguments.out is None:
        print(text, end="")
    elif os.path.lexists(arguments.out):
        raise InputError("the file exists already", arguments.out)
    else:
        write_text(arguments.out, text)
        model = arguments.out.with_name("model.py")
        if arguments.kind in STARTER_MODELS and not os.path.lexists(model):
            write_text(model, STARTER_MODELS[arguments.kind])
            print(f"Wrote {arguments.out}, and a model to start from in {model}")
    return 0


def schema(parser: ArgumentParser) -> None:
    parser.set_defaults(command=_schema)


def _schema(_: Namespace) -> int:
    print(json.dumps(json_schema(), indent=2))
    return 0
