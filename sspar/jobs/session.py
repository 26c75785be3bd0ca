"""One job's use of a run directory, from taking the lock to the record of how it ended."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from sspar.errors import InputError, SsparError
from sspar.files import TEMPORARY_SUFFIX, remove, write_text, writing
from sspar.jobs.messages import LineHandler
from sspar.jobs.spec.job_spec import JobSpec
from sspar.jobs.store.run_directory import EXIT_CODES, Record, RunDirectory
from sspar.parallel.world import describe, exit_code


@dataclass
class Session:
    """Rank 0's hold on the directory. With `keeps_result`, a resumed run adds to the result that is there.

    Bad input can come to light as late as the first iteration, and must cost nothing. So what an earlier run left is
    only set aside until `commit`, and an InputError before then puts it back.
    """

    directory: RunDirectory
    command: Literal["solve", "evaluate"]
    keeps_result: bool
    _committed: bool = False

    @property
    def aside(self) -> Path:
        return self.directory.path / ".replaced"

    @contextmanager
    def open(self, spec: JobSpec, resume: bool, force: bool) -> Iterator[None]:
        directory = self.directory
        new_folders = [path for path in (directory.path, *directory.path.parents) if not os.path.lexists(path)]
        with directory.locked():
            earlier = directory.record() if directory.holds_run() else None
            if not resume or (earlier and earlier.state == "finished"):
                directory.require_replaceable(force)
            earlier_spec = directory.spec_file.read_text("utf-8") if directory.spec_file.exists() else None
            try:
                self._begin(spec, resume)
                with self._log_file():
                    yield
            except Exception as error:
                with suppress(OSError, SsparError):
                    if self._committed:
                        self.fail(error)
                    else:
                        self._undo(error, earlier, earlier_spec, resume)
                        for folder in new_folders:
                            folder.rmdir()
                raise

    def _begin(self, spec: JobSpec, resume: bool) -> None:
        directory = self.directory
        outdated = directory.result_files() if resume else directory.all_files()
        files = []
        if self.keeps_result:
            outdated, files = [], directory.record().files
        with writing(directory.path):
            drafts = (f".*{TEMPORARY_SUFFIX}", f"{directory.checkpoint_folder.name}/*{TEMPORARY_SUFFIX}")
            for leftover in (self.aside, *(path for pattern in drafts for path in directory.path.glob(pattern))):
                remove(leftover)
            for path in filter(os.path.lexists, outdated):
                self.aside.mkdir(exist_ok=True)
                path.rename(self.aside / path.name)
        host, job = os.uname().nodename, os.environ.get("SLURM_JOB_ID")
        record = Record("running", host=host, pid=os.getpid(), slurm_job=job, started=time.time())
        directory.write_record(replace(record, files=files, command=self.command))
        directory.write_spec(spec)

    @contextmanager
    def _log_file(self) -> Iterator[None]:
        with writing(self.directory.log_file):
            file = self.directory.log_file.open("a", encoding="utf-8", errors="backslashreplace")
        handler, logger = LineHandler(file), logging.getLogger("sspar")
        logger.addHandler(handler)
        try:
            yield
        finally:
            logger.removeHandler(handler)
            with suppress(OSError):
                file.close()

    def commit(self) -> None:
        """The solve is under way: what it replaces can go."""
        if not self._committed:
            self._committed = True
            remove(self.aside)

    def _undo(self, error: Exception, earlier: Record | None, earlier_spec: str | None, resume: bool) -> None:
        directory = self.directory
        if earlier is None and not isinstance(error, InputError):
            self.fail(error)
            return
        if not resume:
            remove(directory.log_file)
        for path in self.aside.glob("*"):
            path.replace(directory.path / path.name)
        remove(self.aside)
        if earlier is None:
            for path in (directory.spec_file, directory.record_file, directory.lock_file):
                remove(path)
            return
        if earlier_spec is not None:
            write_text(directory.spec_file, earlier_spec)
        directory.write_record(earlier)
        if resume and earlier.state not in ("finished", "interrupted"):
            self.fail(error)

    def finish(self, status: str, signal: str | None) -> None:
        code = EXIT_CODES[status]
        state = "interrupted" if code == EXIT_CODES["interrupted"] else "finished"
        self.directory.update_record(state=state, status=status, signal=signal, exit_code=code, ended=time.time())

    def fail(self, error: Exception) -> None:
        """Any rank may call this: one that fails alone ends the job before rank 0 can learn why."""
        cause = describe(error)
        with suppress(OSError), self.directory.log_file.open("a", encoding="utf-8", errors="backslashreplace") as file:
            file.write(f"error: {cause}\n")
        with suppress(SsparError):
            record = replace(self.directory.record(), state="failed", exit_code=exit_code(error), ended=time.time())
            self.directory.write_record(replace(record, error=cause.partition("\nTraceback")[0]))
