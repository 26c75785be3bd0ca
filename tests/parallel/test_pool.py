import threading

import pytest
from threadpoolctl import threadpool_info

from sspar.parallel import timers
from sspar.parallel.pool import ThreadPool


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if "scipy_openblas" in library["prefix"]}


@pytest.mark.parametrize(("count", "parts"), [(0, [(0, 0)]), (2, [(0, 1), (1, 2)]), (7, [(0, 3), (3, 5), (5, 7)])])
def test_parts_run_at_the_same_time_and_come_back_in_order(count, parts):
    together = threading.Barrier(len(parts), timeout=60)
    with ThreadPool(3) as pool:
        assert pool.split(count, lambda _, start, stop: (together.wait(), (start, stop))[1]) == parts


def test_a_failure_in_another_thread_is_raised():
    with ThreadPool(2) as pool, pytest.raises(ZeroDivisionError):
        pool.split(2, lambda thread, *_: 1 / (1 - thread))


@pytest.mark.skipif(not blas_threads(), reason="NumPy and SciPy do not use their wheels' OpenBLAS")
def test_blas_is_serial_except_on_request():
    before = blas_threads()
    with ThreadPool(2) as pool:
        assert blas_threads() == {1}
        with pool.parallel_blas():
            assert blas_threads() == {2}
        assert blas_threads() == {1}
    assert blas_threads() == before


def test_a_blas_whose_limit_is_per_thread_is_serial_in_every_thread(monkeypatch):
    class LikeMkl(threading.local):
        threads = 64

        def select(self, user_api):
            return self

        def limit(self, limits):
            self.threads = limits
            return self

        def restore_original_limits(self):
            del self.threads

    blas, together = LikeMkl(), threading.Barrier(3, timeout=60)
    monkeypatch.setattr("sspar.parallel.pool.ThreadpoolController", lambda: blas)
    with ThreadPool(3) as pool:
        assert pool.split(3, lambda *_: (together.wait(), blas.threads)[1]) == [1, 1, 1]


def test_a_phase_excludes_those_inside_it(monkeypatch):
    monkeypatch.setattr(timers, "perf_counter", iter([0, 1, 3, 7, 15]).__next__)
    clock = timers.Timers()
    with clock.phase("outer"), clock.phase("inner"):
        pass
    assert clock.seconds == {"outer": 10, "inner": 4}
    assert timers.summarize([clock.seconds, {"outer": 2}])["inner"] == {"min": 0, "mean": 2, "max": 4}
