"""The order in which a kernel visits its batches."""

from sspar.compiled.kernel import inlined


@inlined
def backwards(start: int, stop: int) -> range:
    """Passes that follow each other run in opposite directions, so each begins with what the last left in cache."""
    return range(stop - 1, start - 1, -1)
