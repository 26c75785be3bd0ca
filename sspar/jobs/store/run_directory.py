"""The run directory: its files, its lock, and the record of the run's state. Nothing here loads NumPy."""

import errno
import fcntl
import itertools
import json
import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Literal

from sspar.errors import InputError
from sspar.files import remove, strict_json, write_text, writing
from sspar.parallel.machine import process_exists

if TYPE_CHECKING:
    from sspar.jobs.spec.job_spec import JobSpec

log = logging.getLogger(__name__)

RECORD_FORMAT = 1
RESULT_FORMAT = 1

RESULT_FILES = (
    *("result.json", "first_stage.csv", "scenarios.csv", "warm_start.npz", "basis.npz", "report.html"),
    "analysis-state.json",
)
HISTORY_FILES = ("log.txt", "iterations.jsonl", "checkpoint")

EXIT_CODES = {
    "optimal": 0,
    "numerical_error": 1,
    "infeasible": 3,
    "unbounded": 3,
    "time_limit": 4,
    "iteration_limit": 4,
    "interrupted": 4,
}

# `status` holds the lock for an instant, and a killed rank takes a moment to let go of it.
LOCK_PATIENCE_SECONDS = 1.0


@dataclass(frozen=True)
class Record:
    """The content of `state.json`. Times are seconds since 1970; `host` and `pid` are those of rank 0.

    A run is `finished` when the method has ended by itself, and `interrupted` when a limit or `signal` stopped it;
    `status` is then that of `result.json`, or of its analysis if that was stopped. `files` are those that the run
    wrote beyond the usual ones.
    """

    state: Literal["queued", "running", "finished", "interrupted", "failed"]
    status: str | None = None
    signal: str | None = None
    error: str | None = None
    exit_code: int | None = None
    host: str | None = None
    pid: int | None = None
    slurm_job: str | None = None
    started: float | None = None
    ended: float | None = None
    files: list[str] = field(default_factory=list)
    command: Literal["solve", "evaluate"] = "solve"


class RunDirectory:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.spec_file = self.path / "spec.yaml"
        self.record_file = self.path / "state.json"
        self.result_file = self.path / "result.json"
        self.log_file = self.path / "log.txt"
        self.iterations_file = self.path / "iterations.jsonl"
        self.warm_start_file = self.path / "warm_start.npz"
        self.basis_file = self.path / "basis.npz"
        self.report_file = self.path / "report.html"
        self.analysis_file = self.path / "analysis-state.json"
        self.checkpoint_folder = self.path / "checkpoint"
        self.lock_file = self.path / ".lock"

    @classmethod
    def existing(cls, path: str | Path) -> "RunDirectory":
        directory = cls(path)
        if not directory.holds_run():
            raise InputError("not a run directory: it has no state.json", path)
        return directory

    @classmethod
    def for_spec(cls, spec: "JobSpec", reuse: bool = False) -> "RunDirectory":
        """The spec's `output`; without one, `runs/NAME` if it is to be reused, else the first unused name like it."""
        if spec.output:
            return cls(spec.output)
        stem = re.sub(r"[^\w.-]+", "_", spec.name).strip(".-")[:60] or "job"
        return cls(unused_path(f"runs/{stem}", reuse).absolute())

    def holds_run(self) -> bool:
        return os.path.isfile(self.record_file)  # noqa: PTH113  (`Path.is_file` raises where access is denied)

    def record(self) -> Record:
        """What the run last wrote. For its present state, see `status`."""
        stored = read_json(self.record_file, RECORD_FORMAT)
        if "state" not in stored:
            raise InputError("the file is not the record of a run", self.record_file)
        return Record(**{item.name: stored[item.name] for item in fields(Record) if item.name in stored})

    def write_record(self, record: Record) -> None:
        write_text(self.record_file, strict_json({"format": RECORD_FORMAT} | asdict(record), indent=2))

    def update_record(self, **changes: Any) -> None:
        self.write_record(replace(self.record(), **changes))

    def status(self) -> Record:
        """The record, with a run whose process has died shown as failed. Only a scheduler can judge a queued one."""
        record = self.record()
        # The second reading catches a run that ended, or began anew, while the lock was being tried.
        if record.state == "running" and not self.is_in_use() and record == (record := self.record()):
            return replace(record, state="failed", error="the run was killed or crashed", exit_code=1)
        return record

    def result(self) -> dict[str, Any] | None:
        return read_json(self.result_file, RESULT_FORMAT) if self.result_file.exists() else None

    def iterations(self) -> list[dict[str, Any]]:
        """The lines of `iterations.jsonl`, but for one that a kill or a full disk cut short."""
        found = []
        with suppress(FileNotFoundError):
            for line in self.iterations_file.read_bytes().splitlines():
                with suppress(ValueError):
                    found.append(json.loads(line))
        return [line for line in found if isinstance(line, dict) and "iteration" in line]

    def checkpoints(self) -> list[Path]:
        """The complete checkpoints, newest first."""
        folders = [folder for folder in self.checkpoint_folder.glob("*") if folder.name.isdecimal()]
        return sorted(folders, key=lambda folder: int(folder.name), reverse=True)

    def has_progress(self) -> bool:
        """Whether a resumed run would find work to build on: a checkpoint, or a solve that awaits its analysis."""
        return bool(self.checkpoints()) or self.analysis_file.exists()

    def result_files(self) -> list[Path]:
        further = self.record().files if self.holds_run() else []
        plain = [name for name in further if name == Path(name).name and name not in ("", "..")]
        return [self.path / name for name in dict.fromkeys((*RESULT_FILES, *plain))]

    def all_files(self) -> list[Path]:
        """What a new run replaces, apart from the spec and the record."""
        return [*self.result_files(), *(self.path / name for name in HISTORY_FILES)]

    def declare(self, name: str) -> Path:
        """The path for a further result file, which is noted so that a later run clears it away."""
        known = self.record().files
        if name not in known:
            self.update_record(files=[*known, name])
        return self.path / name

    def require_replaceable(self, force: bool) -> None:
        """Raise InputError if a new run here would destroy work, or files that are not a run's."""
        if not self.holds_run():
            for path in (self.spec_file, *self.all_files()):
                if os.path.lexists(path):
                    raise InputError(f"the folder holds {path.name} but is no run directory: choose another", self.path)
        elif not force:
            record = self.record()
            if record.command == "evaluate" and record.state != "failed":
                raise InputError("an evaluation is here: choose another --out, or give --force", self.path)
            if record.state == "finished":
                raise InputError("a finished run is here: choose another --out, or give --force", self.path)
            if record.state in ("queued", "interrupted") or self.has_progress():
                advice = "continue it with `sspar resume`, choose another --out, or give --force"
                raise InputError(f"an unfinished run is here: {advice}", self.path)

    def require_resumable(self) -> None:
        if self.record().command == "evaluate":
            raise InputError("an evaluation cannot be resumed: repeat it with `sspar evaluate --force`", self.path)

    def write_spec(self, spec: "JobSpec") -> None:
        from sspar.jobs.spec.reader import dump_spec

        write_text(self.spec_file, dump_spec(spec.model_copy(update={"output": self.path.resolve()})))

    def create(self, spec: "JobSpec", force: bool = False) -> None:
        """Freeze `spec` here as a queued run, which `sspar resume` then starts."""
        with self.locked():
            self.require_replaceable(force)
            with writing(self.path):
                for path in self.all_files():
                    remove(path)
            self.write_record(Record("queued"))
            self.write_spec(spec)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the directory and keep other jobs out. The kernel lets go when the process dies, however it dies."""
        if os.path.lexists(self.path) and not self.path.is_dir():
            raise InputError("the run directory's name is that of a file", self.path)
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            file = self.lock_file.open("a")
        with file:
            self._acquire(file)
            yield

    def _acquire(self, file: IO[str]) -> None:
        deadline = time.monotonic() + LOCK_PATIENCE_SECONDS
        while (taken := _try_lock(file, fcntl.LOCK_EX)) is False and time.monotonic() < deadline:
            time.sleep(0.02)
        if taken is None:
            log.warning("%s is on a file system without locks: take care to run one job in it at a time", self.path)
            taken = not (self.holds_run() and self._runs_on_this_host())
        # A job that gave up on its input removes the lock file, and a lock on that file then guards nothing.
        if not taken or os.fstat(file.fileno()).st_nlink == 0:
            holder = self.record() if self.holds_run() else None
            who = f" (process {holder.pid} on {holder.host})" if holder and holder.pid else ""
            raise InputError(f"another job is running in this directory{who}", self.path)

    def is_in_use(self) -> bool:
        """Whether a live process holds the directory. Without locks, a run on another host is taken to be alive."""
        try:
            with self.lock_file.open() as file:
                free = _try_lock(file, fcntl.LOCK_SH)
        except FileNotFoundError:
            return False
        if free is None:
            record = self.record()
            return self._runs_on_this_host() or (record.state == "running" and record.host != os.uname().nodename)
        return not free

    def _runs_on_this_host(self) -> bool:
        record = self.record()
        is_here = record.state == "running" and record.host == os.uname().nodename
        return bool(is_here and record.pid and process_exists(record.pid))


def unused_path(stem: str, reuse: bool) -> Path:
    """`stem` if it is to be reused, else the first of `stem`, `stem-2` and so on that does not exist."""
    paths = (Path(stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))
    return next(path for path in paths if reuse or not os.path.lexists(path))


def decision_file(path: str | Path) -> Path:
    """A run directory stands for the decision in it."""
    return Path(path, "first_stage.csv") if os.path.isdir(path) else Path(path)  # noqa: PTH112  (never raises)


def _try_lock(file: IO[str], mode: int) -> bool | None:
    """Whether the lock was taken; None where the file system has no locks."""
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """A JSON object of sspar's own, in a format that this release knows."""
    try:
        stored = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", path) from None
    except ValueError as error:
        raise InputError(f"the file is damaged: {error}", path) from None
    if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
        raise InputError("the file was not written by sspar: it has no format number", path)
    require_known_format(stored["format"], newest_format, path)
    return stored


def require_known_format(found: int, newest: int, path: Path) -> None:
    if found > newest:
        raise InputError(f"the file has format {found}, and this sspar reads up to {newest}: upgrade it", path)
