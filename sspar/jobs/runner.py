"""Run a job on the ranks of this process, and keep its run directory."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from sspar import __version__
from sspar.driver.result import Result
from sspar.driver.routing import Choice, choose_together, load_method
from sspar.driver.run import run
from sspar.errors import InputError
from sspar.jobs.job import Job
from sspar.jobs.memory import shortfall
from sspar.jobs.messages import counted
from sspar.jobs.monitor import JobMonitor
from sspar.jobs.outputs import (
    read_basis,
    read_warm_start,
    summary,
    write_report,
    write_solution,
    write_summary,
    write_tables,
)
from sspar.jobs.session import Session
from sspar.jobs.spec.grid import DispatchSpec
from sspar.jobs.spec.ignored_keys import warn_of_ignored_keys
from sspar.jobs.spec.job_spec import JobSpec
from sspar.jobs.store.checkpoint import Checkpoints, checkpointed_method
from sspar.jobs.store.fingerprint import Fingerprint
from sspar.jobs.store.run_directory import EXIT_CODES, RunDirectory
from sspar.jobs.summary import ending_of, verdict
from sspar.parallel.communicator import Communicator
from sspar.parallel.machine import available_memory, resident_memory
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.parallel.world import default_threads, fail_together, is_on_every_rank, ranks_on_node
from sspar.problem.basis import Basis
from sspar.problem.solution import WarmStart
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Context, State

if TYPE_CHECKING:
    from sspar.jobs.analysis import UnfinishedAnalysis

log = logging.getLogger(__name__)


def run_job(job: Job, comm: Communicator) -> int:
    """Collective: solve or evaluate, write the run directory, and return the exit code."""
    timers = Timers()
    timers.seconds["setup.import"] = perf_counter() - job.started
    with timers.phase("communication.start"):
        chosen = RunDirectory.for_spec(job.spec, reuse=job.force or job.resume) if comm.rank == 0 else None
        directory = comm.broadcast(chosen)
        assert directory is not None
        threads = job.spec.resources.threads or default_threads(comm)
    with fail_together(comm):
        earlier = directory.record() if comm.rank == 0 and job.resume else None
        if earlier and earlier.command == "evaluate":
            raise InputError("an evaluation cannot be resumed: repeat it with `sspar evaluate --force`", directory.path)
    if (earlier := comm.broadcast(None if job.force else earlier)) and earlier.state == "finished":
        log.info("%s has finished already, with status %s", directory.path, earlier.status)
        return earlier.exit_code or 0
    unfinished = _unfinished(job.spec, directory, comm) if earlier else None
    session = Session(directory, "evaluate" if job.decision else "solve", keeps_result=unfinished is not None)
    with _opened(session, job, comm), ThreadPool(threads) as pool:
        layout = f"{counted(comm.size, 'rank')} with {counted(threads, 'thread')}{' each' * (comm.size > 1)}"
        log.info("sspar %s: %s on %s", __version__, job.spec.name, layout)
        content = _result(job, session, unfinished, comm, pool, timers)
        with fail_together(comm):
            if comm.rank == 0:
                _conclude(job, session, content)
    return EXIT_CODES[ending_of(content)]


def _unfinished(spec: JobSpec, directory: RunDirectory, comm: Communicator) -> "UnfinishedAnalysis | None":
    from sspar.jobs.analysis import UnfinishedAnalysis

    with fail_together(comm):
        unfinished = UnfinishedAnalysis.of(directory, spec) if comm.rank == 0 else None
    return comm.broadcast(unfinished)


@contextmanager
def _opened(session: Session, job: Job, comm: Communicator) -> Iterator[None]:
    with ExitStack() as stack:
        with fail_together(comm):
            if comm.rank == 0:
                _protect_inputs(job, session.directory)
                stack.enter_context(session.open(job.spec, job.resume, job.force))
        try:
            yield
        except Exception as error:
            if comm.rank and not is_on_every_rank(error) and not isinstance(error, InputError):
                session.fail(error)
            raise


def _protect_inputs(job: Job, directory: RunDirectory) -> None:
    """A model's tables may have any name, so no table that the job reads may lie among them."""
    decision = [Path(os.path.realpath(job.decision))] if job.decision else []
    for file in (*job.spec.problem.input_files(), *decision):
        if file.suffix == ".csv" and file.parent == directory.path.resolve():
            raise InputError(f"the input {file.name} is in the run directory: choose another --out", directory.path)


def _result(
    job: Job,
    session: Session,
    unfinished: "UnfinishedAnalysis | None",
    comm: Communicator,
    pool: ThreadPool,
    timers: Timers,
) -> dict[str, Any]:
    """Build the problem, do the job's work and write its tables. Return the content of `result.json`."""
    spec, directory = job.spec, session.directory
    with timers.phase("setup.problem"):
        problem = spec.problem.to_solve(comm)
        with fail_together(comm):
            fingerprint = Fingerprint.of(spec.problem, problem) if comm.rank == 0 and not job.decision else None
            if unfinished and fingerprint:
                unfinished.require_same_problem(fingerprint, directory)
    _describe(problem)
    if not (job.decision or unfinished or spec.analysis.asks_anything):
        return _solve(job, session, problem, fingerprint, comm, pool, timers)[0]

    # A plain solve does not wait for these imports.
    from sspar.analysis.run import Solved
    from sspar.analysis.work import Work
    from sspar.jobs.analysis import largest_sample, skipped, with_analysis
    from sspar.jobs.evaluation import evaluate_job

    work = Work(spec.solver, comm, pool, job.started, lambda: bool(job.stop.number), directory.path, timers)
    if job.decision:
        return evaluate_job(job, session, work, problem)
    with fail_together(comm):
        sample = largest_sample(problem, spec.analysis)
    if sample:
        _method_that_fits(spec, sample, comm, pool.threads)
    if unfinished:
        log.info("The solve has finished already: going on with its analysis")
        if comm.rank == 0:
            session.commit()
        content, _, kept, earlier = unfinished
        return with_analysis(job, directory, work, problem, fingerprint, content, kept, earlier)
    content, result = _solve(job, session, problem, fingerprint, comm, pool, timers)
    # A solve that was stopped is to be resumed, and analyzed then.
    solved = Solved.of(result) if result.status == "optimal" else None
    # The analysis needs the memory that the solution holds.
    del result
    return with_analysis(job, directory, work, problem, fingerprint, content, solved) if solved else skipped(content)


def _solve(
    job: Job,
    session: Session,
    problem: TwoStageProblem,
    fingerprint: Fingerprint | None,
    comm: Communicator,
    pool: ThreadPool,
    timers: Timers,
) -> tuple[dict[str, Any], Result]:
    """Solve and write the solution. Return the content of `result.json`, and the result."""
    spec, directory = job.spec, session.directory
    with timers.phase("setup.resume"), fail_together(comm):
        resumed = checkpointed_method(directory) if job.resume else None
    with timers.phase("setup.analysis"):
        method, reason = _method_that_fits(spec, problem, comm, pool.threads, resumed)
    if reason:
        log.info("Method auto: %s, as %s", method, reason)
    warn_of_ignored_keys(spec, problem, method)
    options = spec.solver.model_copy(update={"method": method})
    checkpoints = Checkpoints(directory, comm, problem.scenarios.count, fingerprint)
    with timers.phase("setup.resume"):
        state = _last_state(checkpoints, method) if job.resume else None
        warm_start, basis = (None, None) if state else _warm_start(spec, session, problem, comm)
    monitor = JobMonitor(session, comm, timers, job.stop, checkpoints, spec.checkpoint.every, state)
    context, rolled = Context(comm, pool, timers, monitor, job.started, state, warm_start, directory.path, basis), None
    if isinstance(spec.problem, DispatchSpec) and spec.problem.rolling_steps > 1:
        from sspar.jobs.rolling import RollingHorizon

        rolled = RollingHorizon(spec.problem, method, context).run(options)
    problem, result = (rolled.problem, rolled.result) if rolled else (problem, run(problem, options, context))
    with timers.phase("output.files"):
        with fail_together(comm):
            monitor.start()
            if rolled and comm.rank == 0:
                write_tables(directory, rolled.tables)
        write_solution(directory, problem.neutral, result, spec.save, comm)
    result = replace(result, seconds=perf_counter() - job.started, method_reason=reason)
    content = summary(spec.name, problem.neutral, result, comm.gather(dict(timers.seconds)))
    return content | {"signal": monitor.signal} | ({"rolling": rolled.totals} if rolled else {}), result


def _describe(problem: TwoStageProblem) -> None:
    first, second, count = problem.first, problem.second, problem.scenarios.count
    columns, rows = first.columns + count * second.columns, first.rows + count * second.rows
    log.info("%s: %s and %s in all", counted(count, "scenario"), counted(columns, "column"), counted(rows, "row"))


def _method_that_fits(
    spec: JobSpec, problem: TwoStageProblem, comm: Communicator, threads: int, resumed: str | None = None
) -> Choice:
    """Collective: raise InputError if the method refuses the problem, or would not fit on some node."""
    choice = choose_together(problem, spec.solver, comm, threads, spec.resources.memory, resumed)
    if spec.resources.check_memory:
        require_memory(spec, problem, choice.method, comm, threads)
    return choice


def require_memory(spec: JobSpec, problem: TwoStageProblem, method: str, comm: Communicator, threads: int) -> None:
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
    directory, ending = session.directory, ending_of(content)
    write_summary(directory, content)
    log.info("\n%s", verdict(content, directory))
    write_report(job, directory)
    session.finish(ending, content.get("signal") if ending == "interrupted" else None)
