"""From a spec to a queued job. Everything that can be checked is checked before the run directory is touched."""

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from sspar.errors import InputError, SsparError
from sspar.files import remove, write_text
from sspar.jobs.spec.job_spec import JobSpec
from sspar.jobs.store.run_directory import Record, RunDirectory
from sspar.parallel.launch import INSTALL_MPI, find_mpi
from sspar.parallel.machine import available_memory, resident_memory, usable_cores
from sspar.schedulers import local, slurm
from sspar.schedulers.script import local_script, slurm_script
from sspar.schedulers.status import job_status
from sspar.schedulers.ticket import BATCH_LOG, SCRIPT_FILE, TICKET_FILE, Ticket

log = logging.getLogger(__name__)

Kind = Literal["slurm", "local"]


def choose_scheduler(spec: JobSpec) -> Kind:
    if spec.scheduler.kind != "auto":
        return spec.scheduler.kind
    if slurm.is_configured():
        return "slurm"
    if slurm.is_installed():
        log.warning("Slurm is installed but not configured, so this runs here; `scheduler.kind: slurm` insists on it")
    return "local"


@dataclass(frozen=True)
class Submission:
    """A job to queue. It `continues` the run in `directory`, or else starts one. `launcher` is for `local`."""

    spec: JobSpec
    directory: RunDirectory
    scheduler: Kind
    continues: bool = False
    force: bool = False
    launcher: Sequence[str] = ()

    def script(self) -> str:
        run = self.directory.path.resolve()
        if self.scheduler == "local":
            return local_script(self.spec, run, self.launcher)
        return slurm_script(self.spec, run, self._pmi())

    def _pmi(self) -> str | None:
        if self.spec.scheduler.setup:
            return None
        return slurm.pmi_plugin() if self.spec.resources.total_ranks > 1 or find_mpi() else "none"

    def check_input(self) -> None:
        """Build the problem, and raise InputError if the job would fail on it or run out of memory."""
        from sspar.driver.presolved import preview
        from sspar.driver.routing import choose
        from sspar.jobs.inspection import inspect_job
        from sspar.jobs.memory import require_fit
        from sspar.jobs.spec.ignored_keys import warn_of_ignored_keys
        from sspar.jobs.store.checkpoint import Checkpoints, checkpointed_method
        from sspar.jobs.store.fingerprint import Fingerprint
        from sspar.parallel.communicator import Communicator
        from sspar.solving.memory import MemoryBudget

        problem, resources = inspect_job(self.spec).problem, self.spec.resources
        on_node = resources.ranks_on_node
        budget = MemoryBudget(resources.total_ranks, self._threads(), self._node_memory() / on_node, on_node)
        resumed = checkpointed_method(self.directory) if self.continues else None
        method = choose(problem, self.spec.solver, budget, resumed).method
        warn_of_ignored_keys(self.spec, problem, method)
        if self.continues:
            # Loading it for no scenarios refuses a changed problem or method, and reads only one rank's file.
            Checkpoints(self.directory, Communicator(), 0, Fingerprint.of(self.spec.problem, problem)).load(method)
        if resources.check_memory:
            reduced, _ = preview(problem, self.spec.solver, method, budget.ranks * budget.threads)
            require_fit(method, reduced, self.spec.solver, budget)

    def _threads(self) -> int:
        share = usable_cores() // self.spec.resources.ranks_on_node if self.scheduler == "local" else 1
        return self.spec.resources.threads or max(share, 1)

    def _node_memory(self) -> float:
        if memory := self.spec.resources.memory:
            return memory
        if self.scheduler == "local":
            return available_memory(held=resident_memory())
        node = slurm.largest_node(self.spec.scheduler.partition) if slurm.is_configured() else None
        return node.memory if node else float("inf")

    def check_directory(self) -> None:
        """Raise InputError if the job would disturb another or destroy something."""
        directory = self.directory
        if not directory.holds_run():
            for name in (SCRIPT_FILE, BATCH_LOG, TICKET_FILE):
                if os.path.lexists(directory.path / name):
                    raise InputError(f"the folder holds {name} but is no run directory: choose another", directory.path)
        elif job_status(directory).active:
            raise InputError("a job is queued or running here: `sspar cancel` stops it", directory.path)
        if not self.continues:
            directory.require_replaceable(self.force)
            return
        directory.require_resumable()
        if directory.record().state == "finished":
            raise InputError("the run has finished: submit its spec.yaml with --force to solve it anew", directory.path)

    def queue(self) -> Ticket:
        """Freeze the spec, write the script and hand it to the scheduler."""
        directory, script = self.directory, self.script()
        self.check_directory()
        self.check_launch()
        self._freeze()
        file = directory.path.resolve() / SCRIPT_FILE
        try:
            write_text(file, script)
            with suppress(OSError):
                file.chmod(file.stat().st_mode | 0o100)
            ticket = slurm.start(file) if self.scheduler == "slurm" else local.start(file, file.with_name(BATCH_LOG))
        except (SsparError, OSError) as error:
            directory.update_record(state="failed", error=str(error), exit_code=1)
            raise
        ticket.write(directory)
        return ticket

    def check_launch(self) -> None:
        """Raise an error if the ranks could not start."""
        script = self.script()
        # Set-up lines may load an MPI that cannot be seen from here.
        needs_mpi = self.spec.resources.total_ranks > 1 and not self.spec.scheduler.setup
        if needs_mpi and find_mpi() is None:
            raise SsparError(f"several ranks need an MPI library and none was found: {INSTALL_MPI}")
        if self.scheduler == "slurm":
            if not slurm.is_installed():
                raise InputError("scheduler.kind is slurm, and there is no sbatch on the PATH")
            slurm.rehearse(script)
            if needs_mpi:
                slurm.require_plugin(slurm.pmi_plugin())

    def _freeze(self) -> None:
        directory = self.directory
        if self.continues:
            with directory.locked():
                directory.write_spec(self.spec)
                directory.write_record(Record("queued", files=directory.record().files))
        else:
            directory.create(self.spec, self.force)
            remove(directory.path / BATCH_LOG)
        remove(directory.path / TICKET_FILE)
