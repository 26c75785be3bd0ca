"""The `sspar` command: parse arguments, call the layer below, print.

Start-up is a large share of a small solve, so only the chosen command's module is imported.
"""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from time import perf_counter

from sspar import __version__
from sspar.errors import InputError, SsparError

COMMANDS = {
    "solve": ("solve:solve", "solve here and now, on ranks of its own or those of mpiexec or srun"),
    "resume": ("solve:resume", "continue a run from its last checkpoint"),
    "evaluate": ("evaluate:evaluate", "find what a given first stage costs, in and out of sample"),
    "submit": ("batch:submit", "check a job, then queue it through Slurm or run it in the background"),
    "status": ("batch:status", "show how a run stands, or list the runs"),
    "logs": ("batch:logs", "print a run's output"),
    "cancel": ("batch:cancel", "stop a run with a checkpoint, or take it out of the queue"),
    "scale": ("scale:scale", "measure how a job scales over layouts of ranks and threads"),
    "report": ("report:report", "write report.html for a run or a scaling study"),
    "check": ("check:check", "show sizes, numerical ranges, the methods that apply and their memory"),
    "export": ("export:export", "write the extensive form as MPS, or the sample as SMPS"),
    "init": ("specs:init", "print a commented starter spec"),
    "schema": ("specs:schema", "print the job spec's JSON Schema"),
    "doctor": ("doctor:doctor", "check MPI, BLAS, threads, Slurm and the kernel cache"),
    "wrap-up": ("batch:wrap_up", "end a batch script: requeue the job if its wall time stopped the solve"),
}
"""Name → `module:function` and summary. The function adds the command's arguments to a parser, and sets the default
`command` to a function that takes the parsed arguments and returns the exit code."""

_EXIT_CODES = """\
exit codes: 0 solved; 1 failure; 2 bad input; 3 infeasible or unbounded; 4 stopped by a limit or a signal
`sspar COMMAND --help` describes a command."""


def main(words: Sequence[str] | None = None) -> int:
    started = perf_counter()
    words = list(sys.argv[1:] if words is None else words)
    _prepare_process()
    arguments = _parser(words[0] if words else None).parse_args(words, argparse.Namespace(words=words, started=started))
    try:
        from sspar.jobs.messages import show_messages

        show_messages()
        return int(arguments.command(arguments))
    except SsparError as error:
        return report_error(str(error), 2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        return 1
    except OSError as error:
        return report_error(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except MemoryError:
        return report_error("out of memory", 1)
    except KeyboardInterrupt:
        return 4
    finally:
        _flush_output()
        # The interpreter's last collections would walk every object that Numba and SciPy made.
        gc.freeze()


def report_error(message: str, code: int) -> int:
    with suppress(OSError):
        print(f"sspar: error: {message}", file=sys.stderr, flush=True)
    return code


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sspar",
        description="A parallel solver for two-stage stochastic programs.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"sspar {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (home, summary) in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        if name == chosen:
            module, function = home.split(":")
            getattr(import_module(f"sspar.cli.{module}"), function)(command)
    return parser


def _prepare_process() -> None:
    """Settings for the whole process, which a library must not make. Call this before NumPy is loaded."""
    # Imports make several hundred thousand objects and no garbage.
    gc.set_threshold(500_000)
    # Each OpenBLAS would start a spinning thread per core in every rank. The pool asks for threads when it needs them,
    # and they then go to sleep after 2²⁰ cycles, soon enough to leave the cores to the scenario phases.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # Looking for pydantic's plug-ins reads the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # A name that the terminal's encoding lacks is no reason to fail.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")


def _flush_output() -> None:
    """If the reader has gone, as after `| head`, keep the interpreter from complaining at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
