"""What a submission adds to a run directory: the script, its output, and the ticket that names the job."""

from dataclasses import asdict, dataclass, fields
from typing import Literal, NamedTuple

from sspar.errors import InputError
from sspar.files import strict_json, write_text
from sspar.jobs.store.run_directory import RunDirectory, read_json

TICKET_FORMAT = 1
TICKET_FILE = "submission.json"
SCRIPT_FILE = "job.sh"
BATCH_LOG = "batch.log"


@dataclass(frozen=True)
class Ticket:
    """`job` is Slurm's job id, or the id of the script's process on `host`."""

    scheduler: Literal["slurm", "local"]
    job: int
    host: str | None = None
    cluster: str | None = None

    def __str__(self) -> str:
        return f"Slurm job {self.job}" if self.scheduler == "slurm" else f"process {self.job} on {self.host}"

    def write(self, directory: RunDirectory) -> None:
        write_text(directory.path / TICKET_FILE, strict_json({"format": TICKET_FORMAT} | asdict(self), indent=2))

    @classmethod
    def of(cls, directory: RunDirectory) -> "Ticket | None":
        path = directory.path / TICKET_FILE
        if not path.exists():
            return None
        stored = read_json(path, TICKET_FORMAT)
        job = stored.get("job")
        # Signalling process 0 or 1 as a group would reach far more than the job.
        least = {"slurm": 1, "local": 2}.get(str(stored.get("scheduler")))
        if least is None or not isinstance(job, int) or job < least:
            raise InputError("the file names no job", path)
        return cls(**{item.name: stored.get(item.name) for item in fields(cls)})  # type: ignore[arg-type]


class LiveJob(NamedTuple):
    """A job that its scheduler has not seen end. `pending` is whether it waits for its turn."""

    pending: bool
    remark: str = ""
