import logging

import pytest

from tests.support import MPIEXEC


def pytest_runtest_setup(item):
    if MPIEXEC is None and item.get_closest_marker("mpi"):
        pytest.skip("no mpiexec: install the [mpich] extra")


@pytest.fixture(autouse=True)
def own_logging():
    """A command that a test runs in this process sends the log to its stdout, as it would until it ends."""
    logger = logging.getLogger("sspar")
    handlers, level = logger.handlers[:], logger.level
    yield
    logger.handlers[:] = handlers
    logger.setLevel(level)
