"""Run a job on the ranks of this process, and keep its run directory."""

import logging
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import Any

from sspar import __version__
from sspar.errors import InputError
from sspar.jobs.checkpoint import Checkpoints
from sspar.jobs.fingerprint import Fingerprint
from sspar.jobs.grid_spec import DispatchSpec
from sspar.jobs.memory import shortfall
from sspar.jobs.messages import counted
from sspar.jobs.monitor import JobMonitor
from sspar.jobs.outputs import read_basis, read_warm_start, summary, write_solution, write_summary, write_tables
from sspar.jobs.run_directory import EXIT_CODES, RunDirectory
from sspar.jobs.session import Session
from sspar.jobs.signals import StopRequest
from sspar.jobs.spec import JobSpec
from sspar.methods.driver import choose_method, load_method, run
from sspar.methods.interface import Context, State
from sspar.parallel.communicator import Communicator
from sspar.parallel.machine import available_memory, resident_memory
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.parallel.world import default_threads, fail_together, is_on_every_rank, ranks_on_node
from sspar.problem.basis import Basis
from sspar.problem.solution import WarmStart
from sspar.problem.two_stage import TwoStageProblem

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """A spec and how it was started.

    `resume` continues the run in the spec's directory, and `force` replaces one. `started` is the `perf_counter` at the
    start of the process. `report` is called on rank 0 with the run directory once the result is in it.
    """

    spec: JobSpec
    started: float
    stop: StopRequest
    resume: bool = False
    force: bool = False
    report: Callable[[Path], object] | None = None


def run_job(job: Job, comm: Communicator) -> int:
    """Collective: solve, write the run directory, and return the exit code."""
    timers = Timers()
    timers.seconds["setup.import"] = perf_counter() - job.started
    with timers.phase("communication.start"):
        chosen = RunDirectory.for_spec(job.spec, reuse=job.force or job.resume) if comm.rank == 0 else None
        directory = comm.broadcast(chosen)
        assert directory is not None
        threads = job.spec.resources.threads or default_threads(comm)
    with fail_together(comm):
        earlier = directory.record() if comm.rank == 0 and job.resume and not job.force else None
    if (earlier := comm.broadcast(earlier)) and earlier.state == "finished":
        log.info("%s has finished already, with status %s", directory.path, earlier.status)
        return earlier.exit_code or 0
    session = Session(directory)
    with _opened(session, job, comm), ThreadPool(threads) as pool:
        layout = f"{counted(comm.size, 'rank')} with {counted(threads, 'thread')}{' each' * (comm.size > 1)}"
        log.info("sspar %s: %s on %s", __version__, job.spec.name, layout)
        content = _solve(job, session, comm, pool, timers)
        with fail_together(comm):
            if comm.rank == 0:
                _conclude(job, session, content)
    return EXIT_CODES[content["status"]]


@contextmanager
def _opened(session: Session, job: Job, comm: Communicator) -> Iterator[None]:
    with ExitStack() as stack:
        with fail_together(comm):
            if comm.rank == 0:
                _protect_inputs(job.spec, session.directory)
                stack.enter_context(session.open(job.spec, job.resume, job.force))
        try:
            yield
        except Exception as error:
            if comm.rank and not is_on_every_rank(error) and not isinstance(error, InputError):
                session.fail(error)
            raise


def _protect_inputs(spec: JobSpec, directory: RunDirectory) -> None:
    """A model's tables may have any name, so no table that the job reads may lie among them."""
    for file in spec.problem.input_files():
        if file.suffix == ".csv" and file.parent == directory.path.resolve():
            raise InputError(f"the input {file.name} is in the run directory: choose another --out", directory.path)


def _solve(job: Job, session: Session, comm: Communicator, pool: ThreadPool, timers: Timers) -> dict[str, Any]:
    """Build, solve and write the solution. Return the content of `result.json`."""
    spec, directory = job.spec, session.directory
    with timers.phase("setup.problem"), fail_together(comm):
        problem = spec.problem.to_solve()
        fingerprint = Fingerprint.of(spec.problem, problem) if comm.rank == 0 else None
    _describe(problem)
    with timers.phase("setup.import"), fail_together(comm):
        method = choose_method(problem, spec.solver)
    with timers.phase("setup.analysis"):
        require_memory(spec, problem, method, comm, pool.threads)
    checkpoints = Checkpoints(directory, comm, problem.scenarios.count, fingerprint)
    with timers.phase("setup.resume"):
        state = _last_state(checkpoints, method) if job.resume else None
        warm_start, basis = (None, None) if state else _warm_start(spec, session, problem, comm)
    monitor = JobMonitor(session, comm, timers, job.stop, checkpoints, spec.checkpoint.every, state)
    context, rolled = Context(comm, pool, timers, monitor, job.started, state, warm_start, directory.path, basis), None
    if isinstance(spec.problem, DispatchSpec) and spec.problem.rolling_steps > 1:
        from sspar.jobs.rolling import RollingHorizon

        rolled = RollingHorizon(spec.problem, method, context).run(spec.solver)
    problem, result = (rolled.problem, rolled.result) if rolled else (problem, run(problem, spec.solver, context))
    with timers.phase("output.files"):
        with fail_together(comm):
            monitor.start()
            if rolled and comm.rank == 0:
                write_tables(directory, rolled.tables)
        write_solution(directory, problem, result, spec.save, comm)
    result = replace(result, seconds=perf_counter() - job.started)
    content = summary(spec.name, problem, result, comm.gather(dict(timers.seconds))) | {"signal": monitor.signal}
    return content | {"rolling": rolled.totals} if rolled else content


def _describe(problem: TwoStageProblem) -> None:
    first, second, count = problem.first, problem.second, problem.scenarios.count
    columns, rows = first.columns + count * second.columns, first.rows + count * second.rows
    log.info("%s: %s and %s in all", counted(count, "scenario"), counted(columns, "column"), counted(rows, "row"))


def require_memory(spec: JobSpec, problem: TwoStageProblem, method: str, comm: Communicator, threads: int) -> None:
    """Collective: raise InputError if the job would not fit on some node."""
    if not spec.resources.check_memory:
        return
    neighbours = ranks_on_node(comm)
    with fail_together(comm):
        available = min(available_memory(held=neighbours * resident_memory()), spec.resources.memory or float("inf"))
        cause = shortfall(
            lambda ranks: load_method(method).estimate_memory(problem, spec.solver, ranks, threads),
            comm.size,
            neighbours,
            available,
            problem.scenarios.count,
        )
        if cause:
            raise InputError(f"{cause} (`--set resources.check_memory=false` tries all the same)")


def _last_state(checkpoints: Checkpoints, method: str) -> State | None:
    state = checkpoints.load(method)
    if state:
        log.info("Resuming from the checkpoint of iteration %d", state.iteration)
    else:
        log.info("Starting from the beginning: there is no checkpoint")
    return state


def _warm_start(
    spec: JobSpec, session: Session, problem: TwoStageProblem, comm: Communicator
) -> tuple[WarmStart | None, Basis | None]:
    run = spec.solver.warm_start
    if run is None:
        return None, None
    run = session.aside if run == session.directory.path.resolve() else run
    with fail_together(comm):
        basis = read_basis(run, problem, comm) if spec.solver.method == "simplex" else None
        return (None, basis) if basis else (read_warm_start(run, problem), None)


def _conclude(job: Job, session: Session, content: Mapping[str, Any]) -> None:
    directory, status = session.directory, content["status"]
    write_summary(directory, content)
    log.info("\n%s", "\n".join(f"{label:<12}{text}" for label, text in _verdict(content, directory)))
    if job.report:
        try:
            job.report(directory.path)
        except Exception as error:
            log.warning("The result is complete, but its report could not be written: %s", error)
    session.finish(status, content.get("signal") if status == "interrupted" else None)


def _verdict(content: Mapping[str, Any], directory: RunDirectory) -> Iterator[tuple[str, str]]:
    status = content["status"]
    yield "Status", status
    if content["objective"] is not None:
        caveat = "" if status == "optimal" else " (of the last point, which is not a proven solution)"
        yield "Objective", f"{content['objective']:.10g}{caveat}"
    if content["gap"] is not None:
        yield "Gap", f"{content['gap']:.1e}"
    yield "Method", f"{content['method']}, {counted(content['iterations'], 'iteration')}, {content['seconds']:.2f} s"
    yield from (("Note", note) for note in content["notes"])
    path = directory.path.relative_to(Path.cwd()) if directory.path.is_relative_to(Path.cwd()) else directory.path
    yield "Results", str(path)
    if EXIT_CODES[status] == EXIT_CODES["interrupted"]:
        more = " --set solver.max_iterations=N" if status == "iteration_limit" else ""
        yield "Continue", f"sspar resume {shlex.quote(str(path))}{more}"
