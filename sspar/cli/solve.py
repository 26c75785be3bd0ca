"""`sspar solve` and `sspar resume`. The same command line runs first as the launcher, if need be, then as each rank."""

import logging
import os
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

from sspar.cli import report_error
from sspar.cli.arguments import add_overrides, add_target, spec_of, stored_spec_of
from sspar.cli.report import write_report
from sspar.errors import InputError, SsparError
from sspar.jobs.job import Job, StopRequest
from sspar.jobs.messages import show_messages
from sspar.jobs.store.run_directory import RunDirectory
from sspar.parallel.launch import as_rank_exit_code, find_launcher, run_on_ranks
from sspar.parallel.machine import usable_cores

if TYPE_CHECKING:
    from sspar.jobs.spec.job_spec import Resources

log = logging.getLogger(__name__)


def solve(parser: ArgumentParser) -> None:
    add_target(parser)
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--force", action="store_true", help="replace the run that is in the run directory")
    earlier.add_argument("--resume", action="store_true", help="continue the run that is there, if there is one")
    add_start(parser, _solve_request)


def resume(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run directory")
    add_overrides(parser)
    parser.add_argument("--force", action="store_true", help="continue even a finished run, replacing its result")
    add_start(parser, _resume_request)


def add_start(parser: ArgumentParser, request: Callable[[Namespace], Job]) -> None:
    """Make the command run the job that `request` reads from its arguments."""
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    parser.set_defaults(command=lambda arguments: _start(arguments, cache(partial(request, arguments))))


def _solve_request(arguments: Namespace) -> Job:
    spec = spec_of(arguments)
    directory = RunDirectory.for_spec(spec, reuse=True)
    if not (arguments.resume and directory.holds_run()):
        return Job(spec.model_copy(update={"output": directory.path}) if arguments.resume else spec)
    if directory.record().state == "finished":
        raise InputError("a finished run is here: choose another --out, or give --force", directory.path)
    return Job(spec, resume=True)


def _resume_request(arguments: Namespace) -> Job:
    directory = RunDirectory.existing(arguments.run)
    if arguments.set and not arguments.force and directory.record().state == "finished":
        raise InputError("the run has finished: give --force to continue it with other settings", directory.path)
    return Job(stored_spec_of(arguments, directory), resume=True)


def _start(arguments: Namespace, request: Callable[[], Job]) -> int:
    stop = StopRequest().listen()
    launcher = find_launcher()
    lead = launcher is None or launcher.task == 0
    show_messages(lead, arguments.quiet)
    # With `--ranks` the launching process need not even read the spec.
    ranks = 1 if launcher else arguments.ranks or _local_ranks(request().spec.resources)
    if ranks == 1:
        return as_rank_exit_code(_run_rank(arguments, request, stop, lead))
    if stop.number:
        return report_error("stopped by a signal before the solve began", 4)
    threads = arguments.threads or (None if arguments.ranks else request().spec.resources.threads)
    code = run_on_ranks(ranks, [sys.executable, "-P", "-m", "sspar", *arguments.words], threads or 1)
    return code if code in range(5) else _report_lost_rank(code, request)


def _local_ranks(resources: "Resources") -> int:
    """A spec for a cluster is tried on a laptop with one node's ranks."""
    ranks = resources.total_ranks
    if resources.used_nodes > 1 and ranks > usable_cores() and "SLURM_JOB_ID" not in os.environ:
        ranks = resources.ranks_on_node
        log.warning("The spec is for %d nodes, and this runs on one; --ranks sets the ranks", resources.nodes)
    return ranks


def _run_rank(arguments: Namespace, request: Callable[[], Job], stop: StopRequest, lead: bool) -> int:
    if find_launcher() is None:
        request()  # A mistake in the spec is reported without the wait for NumPy.
    from sspar.parallel.communicator import Communicator
    from sspar.parallel.world import FORWARDING_SECONDS, abort, describe, exit_code, is_on_every_rank, world

    comm = Communicator()
    try:
        comm = world()
        return _run_job(arguments, request, stop)
    except Exception as error:
        if comm.size > 1 and not is_on_every_rank(error):
            abort(comm, error)
        if lead:
            report_error(describe(error), exit_code(error))
        # A launcher may kill every task as soon as one fails, so none leaves before the message is out.
        if comm.size > 1:
            comm.barrier()
        if find_launcher():
            time.sleep(FORWARDING_SECONDS if lead or comm.size > 1 else 1.0)
        return exit_code(error)


def _run_job(arguments: Namespace, request: Callable[[], Job], stop: StopRequest) -> int:
    from sspar.jobs.runner import run_job
    from sspar.parallel.world import fail_together, world

    comm = world()
    with fail_together(comm):
        if arguments.ranks not in (None, comm.size):
            raise InputError(f"--ranks is {arguments.ranks}, but the launcher started {comm.size}")
        job = replace(request(), started=arguments.started, stop=stop, force=arguments.force, report=write_report)
    return run_job(job, comm)


def _report_lost_rank(code: int, request: Callable[[], Job]) -> int:
    """Ranks that were killed before they made the run directory still leave one that can be resumed."""
    cause = f"a rank was killed or crashed (mpiexec ended with code {code})"
    with suppress(SsparError):
        spec = request().spec
        if request().decision:
            return report_error(cause, 1)
        directory = RunDirectory.for_spec(spec)
        if spec.output and not directory.spec_file.exists():
            directory.create(spec)
        if spec.output and directory.record().state in ("queued", "running"):
            with directory.locked():
                directory.update_record(state="failed", error=cause, exit_code=1, ended=time.time())
    return report_error(f"{cause}; `sspar resume` continues the run from its last checkpoint", 1)
