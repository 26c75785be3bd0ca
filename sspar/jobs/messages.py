"""Log records as lines for people: the same on a terminal, in a batch log and in `log.txt`."""

import logging
import sys
from contextlib import suppress
from typing import IO

# Whichever rank of a node gets there first compiles, and says so. Other messages are the same on all ranks.
_PER_NODE = "sspar.compiled.kernel"


class LineHandler(logging.Handler):
    """Writes to `file`; without one, progress goes to standard output and warnings to standard error."""

    def __init__(self, file: IO[str] | None = None) -> None:
        super().__init__()
        self._file = file

    def emit(self, record: logging.LogRecord) -> None:
        warns = record.levelno >= logging.WARNING
        file = self._file or (sys.stderr if warns else sys.stdout)
        prefix = "warning: " if warns and record.name != _PER_NODE else ""
        # Neither a closed pipe nor a full disk under the log is a reason to lose the solve.
        with suppress(OSError):
            file.write(f"{prefix}{record.getMessage()}\n")
            file.flush()


def show_messages(lead: bool = True, quiet: bool = False) -> None:
    """Print sspar's messages. Only the `lead` rank prints those that all ranks share, and `quiet` leaves warnings."""
    handler = LineHandler()
    handler.setLevel(logging.WARNING if quiet else logging.INFO)
    if not lead:
        handler.addFilter(logging.Filter(_PER_NODE))
    logger = logging.getLogger("sspar")
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def format_bytes(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size / 1e6:.0f} MB"
