import threading

import pytest

from sspar.parallel.background import supervised
from sspar.parallel.communicator import Communicator


def test_a_job_is_told_to_stop():
    def job(stop):
        while not stop():
            threading.Event().wait(0.001)
        return "stopped"

    assert supervised(job, iter([False, False, True]).__next__, Communicator()) == "stopped"


def test_a_deaf_job_is_left_behind():
    release = threading.Event()
    assert supervised(lambda _: release.wait(600), lambda: True, Communicator(), grace=0.01) is None
    release.set()


def test_a_job_raises_in_the_caller():
    with pytest.raises(ZeroDivisionError):
        supervised(lambda _: 1 / 0, lambda: False, Communicator())
