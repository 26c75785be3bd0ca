"""Slurm's commands. Slurm forgets a job soon after its end, so it is only ever asked about the present."""

import os
import re
import shutil
import subprocess
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from sspar.errors import InputError, SsparError
from sspar.parallel.launch import INSTALL_MPI, find_mpi
from sspar.schedulers.ticket import LiveJob, Ticket

# A busy controller is slow, and its clients retry for about a minute.
PATIENCE_SECONDS = 90

_PACKAGED_CONFIGURATIONS = ("/etc/slurm/slurm.conf", "/etc/slurm-llnl/slurm.conf", "/run/slurm/conf/slurm.conf")
_ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}
# These say which Slurm to use and how. Other SLURM_ variables inside a job describe that job.
_SETTINGS = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_MPI_TYPE", "SLURM_JWT")
# A user's defaults for these commands filter what they see, or make them ask: a job that is there would seem gone.
_FILTERS = ("SQUEUE_", "SINFO_", "SCANCEL_")
# sbatch lets a variable override a script's directive. Where the script has the option, its variables must yield.
_RIVALS = {
    "job-name": ("JOB_NAME",),
    "time": ("TIMELIMIT",),
    "mem": ("MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU"),
    "output": ("OUTPUT", "ERROR"),
    **dict.fromkeys(("requeue", "no-requeue"), ("REQUEUE", "NO_REQUEUE")),
}


class SlurmError(SsparError):
    """One of Slurm's commands failed."""


class NodeSize(NamedTuple):
    cores: int
    memory: float


def is_installed() -> bool:
    return shutil.which("sbatch") is not None


def is_configured() -> bool:
    """False for a distribution's Slurm package that was installed and never set up."""
    if shutil.which("sbatch") not in ("/usr/bin/sbatch", "/bin/sbatch"):
        return is_installed()
    named = os.environ.keys() & {"SLURM_CONF", "SLURM_CONF_SERVER"}
    return bool(named) or any(Path(file).exists() for file in _PACKAGED_CONFIGURATIONS)


def pmi_plugin() -> str:
    """The value for `srun --mpi`: the site's `$SLURM_MPI_TYPE`, else the one that the loaded MPI library speaks."""
    if chosen := os.environ.get("SLURM_MPI_TYPE"):
        return chosen
    library = find_mpi()
    if library is None:
        raise SsparError(f"several ranks need an MPI library and none was found: {INSTALL_MPI}")
    return library.slurm_plugin


def require_plugin(plugin: str) -> None:
    listing = _run("srun", "--mpi=list")
    offered = re.findall(r"^(?:srun:)?\s*(\w+)\s*$", listing.stdout + listing.stderr, re.MULTILINE)
    if offered and plugin not in offered:
        cause = f"the MPI library needs `srun --mpi={plugin}`, and this Slurm offers {', '.join(offered)}"
        raise InputError(f"{cause}: load another MPI, or set SLURM_MPI_TYPE")


def largest_node(partition: str | None) -> NodeSize | None:
    """The most cores and the most bytes that a node of the partition has; without one, of any partition."""
    only = [f"--partition={partition}"] if partition else []
    listing = _run("sinfo", "--noheader", "--exact", "--format=%c %m", *only)
    nodes = [(int(cores), int(memory)) for cores, memory in re.findall(r"^(\d+) (\d+)", listing.stdout, re.MULTILINE)]
    if not nodes:
        return None
    # A node whose memory was never configured is listed with 1 MiB.
    mebibytes = max(memory for _, memory in nodes)
    return NodeSize(max(cores for cores, _ in nodes), mebibytes * 2.0**20 if mebibytes > 1 else float("inf"))


def rehearse(script: str) -> None:
    """Raise InputError for a job that Slurm would reject, or would keep pending for ever."""
    try:
        _run("sbatch", "--test-only", script=script, without=_overriders(script))
    except SlurmError as error:
        raise InputError(f"Slurm cannot run this job; see its `resources` and `scheduler`. {error}") from None


def start(script: Path) -> Ticket:
    answer = _run("sbatch", "--parsable", str(script), without=_overriders(script.read_text("utf-8"))).stdout
    found = re.search(r"^(\d+)(?:;(\S+))?$", answer, re.MULTILINE)
    if found is None:
        raise SlurmError(f"sbatch gave no job id, but {answer.strip()!r}")
    return Ticket("slurm", int(found[1]), cluster=found[2])


def look_up(ticket: Ticket) -> LiveJob | None:
    try:
        words = ("--noheader", "--states=all", "--format=%T|%r", f"--jobs={ticket.job}", *_cluster(ticket))
        listing = _run("squeue", *words)
    except SlurmError as error:
        if "Invalid job id" in str(error):
            return None
        raise
    found = re.search(r"^([A-Z_]+)\|(.*)$", listing.stdout, re.MULTILINE)
    if found is None or found[1] in _ENDED:
        return None
    reason = "" if found[2] == "None" else f" ({found[2]})"
    return LiveJob(found[1] == "PENDING", f"{found[1].lower()}{reason}")


def interrupt(ticket: Ticket) -> None:
    """Send TERM to the ranks alone. Unlike a cancellation, this sets no deadline for their checkpoint."""
    _run("scancel", "--signal=TERM", *_cluster(ticket), str(ticket.job))


def kill(ticket: Ticket) -> None:
    _run("scancel", *_cluster(ticket), str(ticket.job))


def requeue(ticket: Ticket) -> None:
    _run("scontrol", "requeue", str(ticket.job))


def _cluster(ticket: Ticket) -> list[str]:
    return [f"--clusters={ticket.cluster}"] if ticket.cluster else []


def _overriders(script: str) -> set[str]:
    """The variables that would change what the script asks for, or keep sbatch from returning with one job's id."""
    options = re.findall(r"^#SBATCH --([a-z-]+)", script, re.MULTILINE)
    names = (name for option in options for name in _RIVALS.get(option, [option.upper().replace("-", "_")]))
    return {f"SBATCH_{name}" for name in (*names, "WAIT", "ARRAY_INX")}


def _run(*command: str, script: str = "", without: Collection[str] = ()) -> subprocess.CompletedProcess[str]:
    unwanted = (*_FILTERS, "SLURM_") if "SLURM_JOB_ID" in os.environ else _FILTERS
    environment = {
        key: text
        for key, text in os.environ.items()
        if key in _SETTINGS or not (key.startswith(unwanted) or key in without)
    }
    try:
        done = subprocess.run(
            command, input=script, capture_output=True, errors="replace", env=environment, timeout=PATIENCE_SECONDS
        )
    except OSError as error:
        raise SlurmError(f"cannot run {command[0]}: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} gave no answer in {PATIENCE_SECONDS} s") from None
    if done.returncode:
        raise SlurmError(f"{command[0]} failed: {'; '.join((done.stderr or done.stdout).strip().splitlines())}")
    return done
