import pytest

from tests.support import MPIEXEC


def pytest_runtest_setup(item):
    if MPIEXEC is None and item.get_closest_marker("mpi"):
        pytest.skip("no mpiexec: install the [mpich] extra")
