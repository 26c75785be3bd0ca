"""What a command hands to the runner."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from sspar.jobs.signals import StopRequest

if TYPE_CHECKING:
    from sspar.jobs.spec.job_spec import JobSpec


@dataclass(frozen=True)
class Job:
    """A spec and how it was started.

    `resume` continues the run in the spec's directory, and `force` replaces one. `started` is the `perf_counter` at the
    start of the process. `report` is called on rank 0 with the run directory once the result is in it. With a
    `decision`, the job evaluates the first stage in that file and solves for none.
    """

    spec: "JobSpec"
    started: float = 0.0
    stop: StopRequest = field(default_factory=StopRequest)
    resume: bool = False
    force: bool = False
    report: Callable[[Path], object] | None = None
    decision: Path | None = None

    @property
    def seed(self) -> int:
        """What the seeds of new samples are derived from."""
        return int(getattr(self.spec.problem, "seed", None) or 0)
