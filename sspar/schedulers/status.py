"""A run's status: what its directory records, corrected by what its scheduler knows."""

import codecs
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sspar.jobs.store.run_directory import Record, RunDirectory
from sspar.schedulers import local, slurm
from sspar.schedulers.ticket import BATCH_LOG, LiveJob, Ticket

log = logging.getLogger(__name__)

FILE_POLL_SECONDS = 0.1
# Sites ask that their controller be left in peace, so the pause between questions grows to this.
SLURM_POLL_SECONDS = 30.0


class JobStatus(NamedTuple):
    """`job` is the ticket's job while it lives."""

    record: Record
    ticket: Ticket | None
    job: LiveJob | None

    @property
    def active(self) -> bool:
        """Whether the run may still change by itself."""
        return self.record.state == "running" or self.job is not None


def job_status(directory: RunDirectory) -> JobStatus:
    ticket = Ticket.of(directory)
    # The job is looked up first: once it is known to have ended, the record that is read next is final.
    job = _look_up(ticket, directory) if ticket else None
    record = directory.status()
    if job and job.pending and record.state in ("interrupted", "failed"):
        record = replace(record, state="queued", error=None, exit_code=None)
    elif ticket and not job and record.state == "queued":
        cause = f"{ticket} ended before the solve began: see {BATCH_LOG}"
        record = replace(record, state="failed", error=cause, exit_code=1)
    return JobStatus(record, ticket, job)


def _look_up(ticket: Ticket, directory: RunDirectory) -> LiveJob | None:
    if ticket.scheduler == "local":
        return local.look_up(ticket, directory.path / BATCH_LOG)
    unknown = "there is no Slurm here to ask"
    if slurm.is_configured():
        try:
            return slurm.look_up(ticket)
        except slurm.SlurmError as error:
            unknown = str(error)
    # An unreachable controller is no sign that the job has gone.
    return LiveJob(False, f"state unknown: {unknown}") if directory.record().state == "queued" else None


def wait_for(directory: RunDirectory, meanwhile: Callable[[], object] = lambda: None) -> Record:
    """Return the record once the job has ended, through any requeues. `meanwhile` is called often, and at the end."""
    pause = FILE_POLL_SECONDS
    while (current := job_status(directory)).active:
        seen = directory.status()
        if current.ticket and current.ticket.scheduler == "slurm":
            pause = min(1.5 * pause, SLURM_POLL_SECONDS)
        deadline = time.monotonic() + pause
        while time.monotonic() < deadline:
            meanwhile()
            time.sleep(FILE_POLL_SECONDS)
            if directory.status() != seen:
                pause = FILE_POLL_SECONDS
                break
    meanwhile()
    return current.record


class Tail:
    """Reads what has been added to a file, which need not exist yet."""

    def __init__(self, path: Path, from_end: bool = False) -> None:
        self._path = path
        self._position = path.stat().st_size if from_end and path.exists() else 0
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")

    def read(self) -> str:
        added = b""
        with suppress(FileNotFoundError), self._path.open("rb") as file:
            file.seek(self._position)
            added = file.read()
        self._position += len(added)
        return self._decoder.decode(added)
