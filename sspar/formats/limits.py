"""The limits that all readers share. docs/limits.md lists them, and each reader's own."""

from os import PathLike

from sspar.errors import InputError
from sspar.parallel.machine import spare_memory

MAX_TEXT_BYTES = 2**36
MAX_LINE_BYTES = 2**26
# One byte repeated shrinks 1,030 times under gzip. One line of a stoch file repeated, under 420 times.
MAX_EXPANSION = 500
# Products and squares of numbers up to this size do not overflow.
MAX_MAGNITUDE = 1e100
# Anything up to this many bytes is taken without asking how much memory there is.
SMALL_BYTES = 2**26


def require_memory(size: float, what: str, path: str | PathLike[str] | None = None, line: int | None = None) -> None:
    """Refuse `what` before it is built, if the `size` bytes that it takes at the least are not to be had."""
    if size > SMALL_BYTES and size > (spare := spare_memory()):
        cause = f"{what} would take over {size / 1e9:,.1f} GB of memory, and {max(spare, 0) / 1e9:,.1f} GB is available"
        raise InputError(cause, path, line)
