"""The ranks that this process was started among, and how they end when one of them fails."""

import math
import os
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import NoReturn, TypeVar, cast

from sspar.errors import InputError, SsparError
from sspar.parallel.communicator import Communicator
from sspar.parallel.launch import INSTALL_MPI, cannot_join, find_launcher, find_mpi
from sspar.parallel.machine import affinity, core_allowance, integer_variable

T = TypeVar("T")

E = TypeVar("E", bound=BaseException)

# Time for a launcher to carry a rank's last output to the terminal: an abort discards what is still on its way.
FORWARDING_SECONDS = 0.2


@cache
def world() -> Communicator:
    """All the ranks of the launcher that started this process; one rank, without loading MPI, if there is none.

    From here on, an uncaught exception on one of several ranks ends them all.
    """
    launcher = find_launcher()
    if launcher is None or launcher.tasks == 1:
        return Communicator()
    if cannot_join(launcher):
        raise _on_every_rank(InputError(f"{launcher.name} belongs to another MPI. {_right_launch(launcher.tasks)}"))
    try:
        from sspar.parallel.mpi import MpiCommunicator
    except (ImportError, RuntimeError, OSError) as error:
        cause = f"{launcher.name} started several tasks, but no MPI library could be loaded ({error}): {INSTALL_MPI}"
        raise _on_every_rank(SsparError(cause)) from None
    comm = MpiCommunicator()
    if comm.size < launcher.tasks:
        cause = f"{launcher.name} started {launcher.tasks} tasks, but MPI sees separate jobs of {comm.size} rank"
        raise _on_every_rank(InputError(f"{cause}. {_right_launch(launcher.tasks)}"))
    if comm.size > 1:
        sys.excepthook = lambda _kind, error, _frames: abort(comm, error)
    return comm


def _right_launch(tasks: int) -> str:
    library = find_mpi()
    if library is None:
        return "Use the launcher that belongs to the MPI library."
    mpiexec = f"{library.mpiexec or 'mpiexec'} -n {tasks}"
    return f"The loaded MPI library needs `srun --mpi={library.slurm_plugin}` or its own `{mpiexec}`."


def ranks_on_node(comm: Communicator) -> int:
    """Collective: how many ranks run on this rank's node."""
    return comm.allgather(_node()).count(_node())


def default_threads(comm: Communicator) -> int:
    """Collective: the cores that every rank can have to itself, at least one."""
    mine = affinity()
    neighbours = [cores for node, cores in comm.allgather((_node(), mine)) if node == _node()]
    claims = Counter(core for cores in neighbours for core in cores)
    limits = [math.floor(sum(1 / claims[core] for core in mine) + 1e-9)]
    if allowance := core_allowance():
        limits.append(allowance // len(neighbours))
    if find_launcher() and (per_task := integer_variable("SLURM_CPUS_PER_TASK")):
        limits.append(per_task)
    return max(min(comm.allgather(min(limits))), 1)


def _node() -> str:
    return os.environ.get("SLURMD_NODENAME") or os.uname().nodename


@contextmanager
def fail_together(comm: Communicator) -> Iterator[None]:
    """Collective, around code that does not communicate: if it raises on any rank, raise on every rank.

    The lowest rank that failed raises its own exception. The others raise a copy, or an SsparError that describes it.
    """
    if comm.size == 1:
        yield
        return
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.size - int(comm.largest(comm.size - comm.rank if failure else 0))
    if first == comm.size:
        return
    copy = comm.broadcast(_portable(failure, comm) if failure else None, root=first)
    assert copy is not None
    raise _on_every_rank(failure if failure and comm.rank == first else copy)


def on_first_rank(comm: Communicator, job: Callable[..., T], *arguments: object) -> T:
    """Collective: call `job` on rank 0 alone. Every rank gets its result, or its exception."""
    with fail_together(comm):
        result = job(*arguments) if comm.rank == 0 else None
    return cast(T, comm.broadcast(result))


def _portable(error: Exception, comm: Communicator) -> SsparError:
    """The error in a form that is sure to survive pickling."""
    if isinstance(error, InputError):
        return InputError(error.cause, error.path, error.line)
    if isinstance(error, SsparError) and type(error).__init__ is SsparError.__init__:
        return type(error)(str(error))
    return SsparError(str(error) if isinstance(error, SsparError) else f"rank {comm.rank} failed: {describe(error)}")


def _on_every_rank(error: E) -> E:
    vars(error)["on_every_rank"] = True
    return error


def is_on_every_rank(error: BaseException) -> bool:
    """Whether all ranks are known to be raising this error, so that none is left waiting."""
    return "on_every_rank" in vars(error)


@contextmanager
def abort_on_lone_failure(comm: Communicator) -> Iterator[None]:
    """Around code that communicates: end the job on an exception that the other ranks would wait out for ever.

    sspar's own errors pass, since they are raised on all ranks alike and a caller may want to catch them.
    """
    try:
        yield
    except Exception as error:
        if comm.size == 1 or is_on_every_rank(error) or isinstance(error, SsparError):
            raise
        abort(comm, error)


def abort(comm: Communicator, error: BaseException) -> NoReturn:
    """Print `error` and end every rank. When several ranks fail at once, the lowest ends the rest before they speak."""
    if comm.rank:
        time.sleep(1.0 + 2 * FORWARDING_SECONDS * math.log2(comm.rank))
    where = "" if isinstance(error, SsparError) else f"rank {comm.rank} failed: "
    with suppress(OSError):
        sys.stdout.flush()
        print(f"sspar: error: {where}{describe(error)}", file=sys.stderr, flush=True)
    abort_quietly(comm, exit_code(error))


def abort_quietly(comm: Communicator, code: int) -> NoReturn:
    """End every rank, now that the cause is printed. The library's own notice of an abort would only bury it."""
    time.sleep(FORWARDING_SECONDS)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    comm.abort(code)


def exit_code(error: BaseException) -> int:
    return 2 if isinstance(error, InputError) else 1


def describe(error: BaseException) -> str:
    """One line for an error with a known cause; for any other, a line and then the traceback."""
    if isinstance(error, SsparError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory ({str(error) or 'no details'}): `sspar check` estimates what a layout needs"
    frames = "".join(traceback.format_tb(error.__traceback__)).rstrip()
    return f"{type(error).__name__}: {error}\nTraceback (most recent call last):\n{frames}"
