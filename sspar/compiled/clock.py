"""The time that this process has spent compiling, which no time limit counts. This module does not import Numba."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from time import perf_counter

# The start and the end of each spell by `perf_counter`. One that goes on has an infinite end.
_spells: list[tuple[float, float]] = []


@contextmanager
def compiling() -> Iterator[None]:
    """Count the body as compiling. Only the thread that holds the compiler's lock may call this."""
    start = perf_counter()
    _spells.append((start, inf))
    try:
        yield
    finally:
        _spells[-1] = start, perf_counter()


def seconds_compiling(since: float) -> float:
    now = perf_counter()
    return sum(min(end, now) - max(start, since) for start, end in _spells if end > since)
