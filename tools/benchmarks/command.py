"""The command line of `tools/bench`."""

import compileall
import pkgutil
import sys
from argparse import ArgumentParser
from importlib import import_module
from importlib.util import find_spec

from benchmarks import suites


def main() -> int:
    package = find_spec("sspar")
    if package is None:
        print(f"bench: sspar is not installed for {sys.executable}: activate its environment", file=sys.stderr)
        return 2
    from benchmarks.report import BenchmarkError, print_machine

    parser = ArgumentParser(prog="tools/bench", description="Measure sspar. Tables go to stdout, progress to stderr.")
    commands = parser.add_subparsers(title="suites", required=True, metavar="SUITE")
    for module in pkgutil.iter_modules(suites.__path__):
        suite = import_module(f"{suites.__name__}.{module.name}")
        summary = str(suite.__doc__).partition("\n")[0]
        command = commands.add_parser(module.name, help=summary, description=suite.__doc__)
        suite.configure(command)
        command.set_defaults(run=suite.run)
    arguments = parser.parse_args()
    # An installed package has its bytecode. A checkout may not, and would compile itself in every timed start.
    for folder in package.submodule_search_locations or ():
        compileall.compile_dir(folder, quiet=2)
    print_machine()
    try:
        return 0 if arguments.run(arguments) else 1
    except BenchmarkError as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
