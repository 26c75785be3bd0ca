"""What keeps a solve that serves another out of the user's sight."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sspar.solving.interface import Monitor, State


class Listener(Monitor):
    """Hears the signals that `monitor` hears. It shows no iterations and has nothing to save."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def poll(self, snapshot: Callable[[], State], stopping: bool) -> bool:
        return self._monitor.poll(lambda: State("nested", 0, {}, {}), stopping)

    def signalled(self) -> bool:
        return self._monitor.signalled()


@contextmanager
def only_warnings(*names: str) -> Iterator[None]:
    """Hold back what the loggers of these names would say about each of thousands of solves."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(max(logger.getEffectiveLevel(), logging.WARNING))
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
