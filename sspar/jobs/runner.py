"""Run a job on the ranks of this process, and keep its run directory."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from sspar import __version__
from sspar.driver.presolved import preview
from sspar.driver.result import Result
from sspar.driver.routing import Choice, choose_together
from sspar.driver.run import run
from sspar.errors import InputError
from sspar.jobs import outputs
from sspar.jobs.job import Job
from sspar.jobs.memory import loads_safely, require_fit
from sspar.jobs.messages import counted
from sspar.jobs.monitor import JobMonitor
from sspar.jobs.session import Session
from sspar.jobs.spec.built_in import DispatchSpec
from sspar.jobs.spec.ignored_keys import warn_of_ignored_keys
from sspar.jobs.spec.job_spec import JobSpec
from sspar.jobs.store.checkpoint import Checkpoints, checkpointed_method
from sspar.jobs.store.fingerprint import Fingerprint
from sspar.jobs.store.run_directory import EXIT_CODES, RunDirectory
from sspar.jobs.summary import ending_of, verdict
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.parallel.world import default_threads, fail_together, is_on_every_rank, on_first_rank
from sspar.problem.basis import Basis
from sspar.problem.solution import WarmStart
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Context
from sspar.solving.memory import MemoryBudget

if TYPE_CHECKING:
    from sspar.jobs.analysis import SolvedRun

log = logging.getLogger(__name__)


def run_job(job: Job, comm: Communicator) -> int:
    """Collective: solve or evaluate, write the run directory, and return the exit code."""
    timers = Timers()
    timers.seconds["setup.import"] = perf_counter() - job.started
    with timers.phase("communication.start"):
        directory = on_first_rank(comm, lambda: RunDirectory.for_spec(job.spec, reuse=job.force or job.resume))
        threads = job.spec.resources.threads or default_threads(comm)
    with fail_together(comm):
        earlier = directory.record() if comm.rank == 0 and job.resume else None
        if earlier:
            directory.require_resumable()
    if (earlier := comm.broadcast(None if job.force else earlier)) and earlier.state == "finished":
        log.info("%s has finished already, with status %s", directory.path, earlier.status)
        return earlier.exit_code or 0
    solved = _solved_earlier(job.spec, directory, comm) if earlier else None
    session = Session(directory, "evaluate" if job.decision else "solve", keeps_result=solved is not None)
    with _opened(session, job, comm), ThreadPool(threads) as pool:
        layout = f"{counted(comm.size, 'rank')} with {counted(threads, 'thread')}{' each' if comm.size > 1 else ''}"
        log.info("sspar %s: %s on %s", __version__, job.spec.name, layout)
        content = _Runner(job, session, comm, pool, timers).result(solved)
        on_first_rank(comm, _conclude, job, session, content)
    return EXIT_CODES[ending_of(content)]


def _solved_earlier(spec: JobSpec, directory: RunDirectory, comm: Communicator) -> "SolvedRun | None":
    from sspar.jobs.analysis import SolvedRun

    return on_first_rank(comm, SolvedRun.of, directory, spec)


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


@dataclass(frozen=True)
class _Runner:
    """A job that holds its run directory. Every method is collective."""

    job: Job
    session: Session
    comm: Communicator
    pool: ThreadPool
    timers: Timers

    def result(self, solved: "SolvedRun | None") -> dict[str, Any]:
        """Build the problem, do the job's work and write its tables. Return the content of `result.json`."""
        job, spec = self.job, self.job.spec
        comm, directory = self.comm, self.session.directory
        with self.timers.phase("setup.problem"):
            problem = spec.problem.to_solve(comm)
            with fail_together(comm):
                fingerprint = Fingerprint.of(spec.problem, problem) if comm.rank == 0 and not job.decision else None
                if solved and solved.fingerprint and fingerprint:
                    fingerprint.require_same(solved.fingerprint, "the problem was solved", directory.path)
        _describe(problem)
        if not (job.decision or solved or spec.analysis.asks_anything):
            return self._solve(problem, fingerprint)[0]

        # A plain solve does not wait for these imports.
        from sspar.analysis.run import Solved
        from sspar.analysis.work import Work
        from sspar.jobs.analysis import SolvedRun, largest_sample, skipped, with_analysis
        from sspar.jobs.evaluation import evaluate_job

        pool, timers = self.pool, self.timers
        work = Work(spec.solver, comm, pool, job.started, lambda: bool(job.stop.number), directory.path, timers)
        if job.decision:
            return evaluate_job(job, self.session, work, problem)
        with fail_together(comm):
            sample = largest_sample(problem, spec.analysis)
        if sample:
            self._method_that_fits(sample, is_last_check=True)
        if solved:
            log.info("The solve has finished already: going on with its analysis")
            if comm.rank == 0:
                self.session.commit()
            return with_analysis(job, directory, work, problem, solved._replace(fingerprint=fingerprint))
        content, result = self._solve(problem, fingerprint)
        # A solve that was stopped is to be resumed, and analyzed then.
        decision = Solved.of(result) if result.status == "optimal" else None
        if decision is None:
            return skipped(content)
        # The analysis needs the memory that the solution holds.
        del result
        return with_analysis(job, directory, work, problem, SolvedRun(content, fingerprint, decision))

    def _solve(self, problem: TwoStageProblem, fingerprint: Fingerprint | None) -> tuple[dict[str, Any], Result]:
        """Solve and write the solution. Return the content of `result.json`, and the result."""
        job, spec = self.job, self.job.spec
        directory = self.session.directory
        comm, timers = self.comm, self.timers
        with timers.phase("setup.resume"), fail_together(comm):
            resumed = checkpointed_method(directory) if job.resume else None
        with timers.phase("setup.analysis"):
            method, reason = self._method_that_fits(problem, resumed)
        warn_of_ignored_keys(spec, problem, method)
        checkpoints = Checkpoints(directory, comm, problem.scenarios.count, fingerprint)
        with timers.phase("setup.resume"):
            state = checkpoints.load(method) if job.resume else None
            if state:
                log.info("Resuming from the checkpoint of iteration %d", state.iteration)
            elif job.resume:
                log.info("Starting from the beginning: there is no checkpoint")
            warm_start, basis = (None, None) if state else self._warm_start(problem)
        monitor = JobMonitor(job, self.session, comm, timers, checkpoints, state.iteration if state else -1)
        context = Context(comm, self.pool, timers, monitor, job.started, state, warm_start, directory.path, basis)
        check = self._require_fit if spec.resources.check_memory else None
        context = replace(context, node_memory=spec.resources.memory, require_fit=check)
        if isinstance(spec.problem, DispatchSpec) and spec.problem.rolling_steps > 1:
            from sspar.jobs.rolling import RollingHorizon

            if reason:
                log.info("Method auto: %s, as %s", method, reason)
            options = spec.solver.model_copy(update={"method": method})
            problem, result, tables, totals = RollingHorizon(spec.problem, method, context).run(options)
            result = replace(result, method_reason=reason)
        else:
            result = run(problem, spec.solver, context)
            tables, totals = {}, {}
        with timers.phase("output.files"):
            with fail_together(comm):
                monitor.start()
                if comm.rank == 0:
                    outputs.write_tables(directory, tables)
            outputs.write_solution(directory, problem.model, result, spec.save, comm)
        result = replace(result, seconds=perf_counter() - job.started)
        content = outputs.summary(spec.name, problem.model, result, comm.gather(dict(timers.seconds)))
        return content | {"signal": monitor.signal} | ({"rolling": totals} if totals else {}), result

    def _method_that_fits(
        self, problem: TwoStageProblem, resumed: str | None = None, is_last_check: bool = False
    ) -> Choice:
        """Raise InputError if the method refuses the problem, or would not fit on some node.

        The solve checks the memory again once it has presolved the scenarios. Where they are sure to fit, that will do.
        """
        spec, comm, threads = self.job.spec, self.comm, self.pool.threads
        choice = choose_together(problem, spec.solver, comm, threads, spec.resources.memory, resumed)
        if spec.resources.check_memory:
            budget = MemoryBudget.measured(comm, threads, spec.resources.memory)
            with fail_together(comm):
                if is_last_check or not loads_safely(problem, budget):
                    reduced, _ = preview(problem, spec.solver, choice.method, comm.size * threads)
                    require_fit(choice.method, reduced, spec.solver, budget)
        return choice

    def _require_fit(self, method: str, problem: TwoStageProblem) -> None:
        spec = self.job.spec
        budget = MemoryBudget.measured(self.comm, self.pool.threads, spec.resources.memory)
        with fail_together(self.comm):
            require_fit(method, problem, spec.solver, budget)

    def _warm_start(self, problem: TwoStageProblem) -> tuple[WarmStart | None, Basis | None]:
        solver, session = self.job.spec.solver, self.session
        if solver.warm_start is None:
            return None, None
        run = session.aside if solver.warm_start == session.directory.path.resolve() else solver.warm_start
        # The basis of a tree fits one split only, and a problem that is cut in time takes none.
        takes_basis = solver.method == "simplex" and not problem.tree and solver.time_blocks in ("auto", 1)
        with fail_together(self.comm):
            basis = outputs.read_basis(run, problem, self.comm) if takes_basis else None
            return (None, basis) if basis else (outputs.read_warm_start(run, problem), None)


def _describe(problem: TwoStageProblem) -> None:
    scenarios, columns = counted(problem.scenarios.count, "scenario"), counted(problem.total_columns, "column")
    if problem.tree:
        nodes = counted(int(problem.tree.nodes.sum()), "node")
        log.info("%s in a tree of %d stages: %s and %s in all", scenarios, problem.stages, nodes, columns)
    else:
        log.info("%s: %s and %s in all", scenarios, columns, counted(problem.total_rows, "row"))


def _conclude(job: Job, session: Session, content: Mapping[str, Any]) -> None:
    directory, ending = session.directory, ending_of(content)
    outputs.write_summary(directory, content)
    log.info("\n%s", verdict(content, directory))
    outputs.write_report(job, directory)
    session.finish(ending, content.get("signal") if ending == "interrupted" else None)
