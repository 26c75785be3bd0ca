"""The ways a job ends early: the user cancels it, or its wall time runs out and it requeues itself."""

import logging
import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress

from sspar.errors import SsparError
from sspar.jobs.store.run_directory import EXIT_CODES, Record, RunDirectory
from sspar.parallel.machine import integer_variable
from sspar.schedulers import local, slurm
from sspar.schedulers.status import job_status
from sspar.schedulers.ticket import Ticket

log = logging.getLogger(__name__)

GRACE_SECONDS = 60
# Slurm's usual KillWait is 30 s.
KILL_SECONDS = 45
STOPPED = EXIT_CODES["interrupted"]


def cancel(directory: RunDirectory, grace: float = GRACE_SECONDS) -> Record:
    """Give a running solve `grace` seconds to save a checkpoint, then end its job. Return the final record."""
    record = directory.status()
    if record.state == "running":
        _signal_ranks(record, signal.SIGTERM)
        _await(lambda: directory.status().state != "running", grace)
    record, ticket, job = job_status(directory)
    if ticket and job:
        (slurm if ticket.scheduler == "slurm" else local).kill(ticket)
    elif record.state == "running":
        _signal_ranks(record, signal.SIGKILL)
    if not _await(lambda: not job_status(directory).active, KILL_SECONDS):
        raise SsparError(f"the job was told to end and has not yet: `sspar status` follows it in {directory.path}")
    if directory.record().state in ("queued", "running"):
        with directory.locked():
            directory.update_record(
                state="interrupted", status="interrupted", signal="SIGTERM", exit_code=STOPPED, ended=time.time()
            )
    return directory.record()


def _signal_ranks(record: Record, number: signal.Signals) -> None:
    """Rank 0 passes a request to stop on to the others, and its death ends them."""
    if record.host == os.uname().nodename and record.pid:
        with suppress(ProcessLookupError):
            os.kill(record.pid, number)
    elif record.slurm_job:
        (slurm.kill if number == signal.SIGKILL else slurm.interrupt)(Ticket("slurm", int(record.slurm_job)))
    else:
        raise SsparError(f"the job runs on {record.host}: cancel it there")


def _await(condition: Callable[[], bool], seconds: float) -> bool:
    deadline, pause = time.monotonic() + seconds, 0.05
    while not condition():
        if time.monotonic() >= deadline:
            return False
        time.sleep(pause)
        pause = min(1.5 * pause, 2.0)
    return True


def wrap_up(directory: RunDirectory, srun_code: int, max_requeues: int) -> int:
    """The last step of a Slurm job: requeue it if the time limit's warning stopped the solve. Return its exit code."""
    job = integer_variable("SLURM_JOB_ID")
    record = directory.status() if directory.holds_run() else None
    if record and record.slurm_job != str(job):
        record = None
    if record and record.state == "interrupted" and record.signal == "SIGUSR1":
        _requeue(directory, record, Ticket("slurm", job), max_requeues)
    if srun_code in range(STOPPED + 1):
        return srun_code
    # srun gives the highest code, which may be that of a rank that it killed itself after another had left.
    return record.exit_code if record and record.exit_code is not None else 1


def _requeue(directory: RunDirectory, record: Record, ticket: Ticket, limit: int) -> None:
    done = integer_variable("SLURM_RESTART_COUNT")
    if not directory.has_progress():
        log.warning("The job is not requeued: it has no checkpoint to continue from, so it needs a longer wall time")
        return
    if done >= limit:
        log.warning("The job is not requeued: it has had its %d requeues. `sspar submit RUN` continues it", limit)
        return
    log.info("Requeueing job %d: %d of at most %d", ticket.job, done + 1, limit)
    # Slurm ends this process as part of the requeue, so the directory is brought up to date first.
    earlier = Ticket.of(directory)
    if earlier is None or (earlier.scheduler, earlier.job) != (ticket.scheduler, ticket.job):
        ticket.write(directory)
    directory.update_record(state="queued", exit_code=None)
    try:
        slurm.requeue(ticket)
    except slurm.SlurmError as error:
        directory.write_record(record)
        log.warning("The job is not requeued: %s. `sspar submit RUN` continues it", error)
