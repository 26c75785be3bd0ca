"""Catch a job in the middle of its solve, however fast the machine is."""

import json
import os
import signal
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.newsvendor import sspar

# With `write_newsvendor(..., **LARGE)`, enough iterations and work in each to catch the solve between two of them.
LARGE = {"products": 8, "budget": 200}
LONG = ["--scenarios", "30000", "--method", "ipm", "--threads", "1"]


def eventually(condition, seconds=400, pause=0.002):
    """The first solve may have to compile its kernels."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(pause)
    return value


def record_of(run):
    with suppress(FileNotFoundError):
        return json.loads((run / "state.json").read_text())
    return {}


def status_of(run, env=None):
    return json.loads(sspar("status", run, "--json", cwd=run.parent, env=env).stdout)


def iterations_in(run):
    with suppress(FileNotFoundError):
        return (run / "iterations.jsonl").read_text().count("\n")
    return 0


@contextmanager
def held(run, after=2):
    """Freeze rank 0 once the solve is past `after` lines of its history, and give its process id."""

    def solving():
        record = record_of(run)
        assert record.get("state") not in ("failed", "finished"), record
        return record.get("state") == "running" and iterations_in(run) >= after and record["pid"]

    pid = eventually(solving)
    os.kill(pid, signal.SIGSTOP)
    try:
        yield pid
    finally:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)


def has_pending(pid, number):
    """Whether a frozen process has been sent the signal."""
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return bool(int(fields["ShdPnd"], 16) >> (number - 1) & 1)
