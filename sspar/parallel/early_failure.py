"""End a job when a script fails on one rank before it has started MPI, which the other ranks would wait for."""

import os
import sys
from types import TracebackType

# Starting MPI waits for all ranks, and the others may be far behind or gone.
PATIENCE_SECONDS = 5


def guard_against_early_failure() -> None:
    """Only PMI launchers need this: Open MPI's ends a job as soon as any task fails. `world` takes over from here."""
    if os.environ.get("PMI_SIZE", "1") == "1":
        return
    show = sys.excepthook

    def end_all(kind: type[BaseException], error: BaseException, frames: TracebackType | None) -> None:
        import signal
        from contextlib import suppress

        show(kind, error, frames)
        sys.stdout.flush()
        # A launcher ends the job when a task dies of a signal, though not when it exits.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(PATIENCE_SECONDS)
        from sspar.parallel.world import abort_quietly, exit_code, world

        with suppress(Exception):
            abort_quietly(world(), exit_code(error))

    sys.excepthook = end_all
