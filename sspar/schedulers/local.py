"""A job in the background of this machine.

The script's output file is locked for as long as any of its processes has it open. That tells whether the job lives
without trusting a process id, which the system reuses.
"""

import fcntl
import os
import signal
from contextlib import suppress
from pathlib import Path

from sspar.errors import SsparError
from sspar.files import writing
from sspar.parallel.machine import process_exists
from sspar.schedulers.ticket import LiveJob, Ticket


def start(script: Path, output: Path) -> Ticket:
    with writing(output):
        file = output.open("ab")
    with file:
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_SH)
        streams = [
            (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
            (os.POSIX_SPAWN_DUP2, file.fileno(), 1),
            (os.POSIX_SPAWN_DUP2, file.fileno(), 2),
        ]
        # A session of its own outlives the terminal.
        process = os.posix_spawnp("bash", ["bash", str(script)], os.environ, file_actions=streams, setsid=True)
    return Ticket("local", process, host=os.uname().nodename)


def look_up(ticket: Ticket, output: Path) -> LiveJob | None:
    try:
        with output.open("ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return LiveJob(pending=False)
    except OSError:
        return LiveJob(pending=False) if _is_here(ticket) and _exists(ticket.job) else None
    return None


def kill(ticket: Ticket) -> None:
    if not _is_here(ticket):
        raise SsparError(f"the job runs on {ticket.host}: cancel it there")
    with suppress(ProcessLookupError):
        os.killpg(ticket.job, signal.SIGKILL)


def _is_here(ticket: Ticket) -> bool:
    return ticket.host == os.uname().nodename


def _exists(process: int) -> bool:
    """For file systems without locks, and runs of other users."""
    with suppress(ChildProcessError):
        os.waitpid(process, os.WNOHANG)
    return process_exists(process)
