"""The cores and memory that this process may use: the machine's, narrowed by its control group and by Slurm."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
PROC = Path("/proc")


def affinity() -> frozenset[int]:
    """The cores that the operating system lets this process run on."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def core_allowance() -> int | None:
    """How many cores the whole job may keep busy on this node, if a quota or an allocation says."""
    limits = [integer_variable("SLURM_CPUS_ON_NODE")]
    for folder in _control_groups("cpu"):
        quota = _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(quota) == 2 and quota[0] > 0:
            limits.append(max(round(quota[0] / quota[1]), 1))
    return min(filter(None, limits), default=None)


def usable_cores() -> int:
    cores = len(affinity())
    return min(cores, core_allowance() or cores)


def available_memory(held: float = 0.0) -> float:
    """Bytes that the job can have on this node, when its processes there hold `held` bytes already."""
    free = _kilobytes(PROC / "meminfo", "MemAvailable")
    limits = [free + held if free else os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _control_groups("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    per_core = integer_variable("SLURM_MEM_PER_CPU") * integer_variable("SLURM_CPUS_ON_NODE")
    if mebibytes := integer_variable("SLURM_MEM_PER_NODE") or per_core:
        limits.append(mebibytes * 2**20)
    return float(min(limits))


def spare_memory() -> float:
    """Bytes that this process can still take: what its node has for it, within `ulimit -v`."""
    held, cap = resident_memory(), resource.getrlimit(resource.RLIMIT_AS)[0]
    spare = available_memory(held) - held
    return spare if cap == resource.RLIM_INFINITY else min(spare, cap - _kilobytes(PROC / "self/status", "VmSize"))


def resident_memory() -> float:
    """Bytes that this process holds now; 0 where the system does not say."""
    return _kilobytes(PROC / "self/status", "VmRSS")


def process_exists(process: int) -> bool:
    """Whether a process of any user has this id on this host."""
    try:
        with suppress(PermissionError):
            os.kill(process, 0)
    except ProcessLookupError:
        return False
    return True


def integer_variable(name: str) -> int:
    """The value of an environment variable that holds a count; 0 if it is absent or holds something else."""
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its ancestors, whose limits all apply (versions 1 and 2)."""
    for line in _text(PROC / "self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            inner = Path(group.lstrip("/"))
            yield from (CGROUPS / controllers / folder for folder in (inner, *inner.parents))


def _numbers(*files: Path) -> list[int]:
    """The integers in the files; none if a file is absent or says `max`."""
    with suppress(ValueError):
        return [int(word) for file in files for word in _text(file).split()]
    return []


def _kilobytes(file: Path, key: str) -> float:
    for line in _text(file).splitlines():
        if line.startswith(f"{key}:"):
            return 1024.0 * int(line.split()[1])
    return 0.0


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="replace")
    return ""
