"""Limits and signals reach every inner solve, and a run that stops keeps its best point. No test reads a clock."""

from itertools import pairwise
from time import perf_counter

import highspy
import numpy as np
import pytest

import sspar
from sspar.compiled import clock
from sspar.driver.options import SolverOptions
from sspar.driver.run import run
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.problem.extensive_form import extensive_form
from sspar.solving.interface import Context, Monitor
from sspar.subsolvers import highs
from tests.methods.hard_problems import lossy_loop
from tests.methods.test_extensive import newsvendor
from tests.support import ROOT


def demo(count):
    return sspar.read_smps(ROOT / "examples" / "demo", count)


def watched(problem, monitor, started=None, **options):
    with ThreadPool() as pool:
        context = Context(Communicator(), pool, Timers(), monitor, started or perf_counter())
        return run(problem, SolverOptions(**options), context)


class Signal(Monitor):
    """Has heard a signal as soon as `has_come` says so."""

    def __init__(self, has_come):
        self.signalled, self.rows = has_come, []

    def record(self, iteration):
        self.rows.append(iteration)

    def poll(self, snapshot, stopping):
        return self.signalled()


@pytest.mark.parametrize("method", ["ipm", "simplex", "lshaped", "integer", "extensive"])
@pytest.mark.parametrize(("compiled", "status"), [(9000, "optimal"), (0, "time_limit")])
def test_compiling_does_not_count_against_the_limit(monkeypatch, method, compiled, status):
    started = perf_counter() - 10_000
    monkeypatch.setattr(clock, "_spells", [(started - 5000, started + compiled)])
    problem = newsvendor(4, integer=method == "integer")
    assert watched(problem, Monitor(), started, method=method, time_limit=5000).status == status


def test_a_cold_kernel_is_counted_as_compiling():
    before = perf_counter()
    with clock.compiling():
        during = clock.seconds_compiling(before)
    assert 0 < during <= clock.seconds_compiling(before) <= perf_counter() - before
    assert clock.seconds_compiling(perf_counter()) == 0


@pytest.fixture(params=[1, 3], ids="HiGHS started with {} threads".format)
def scheduler(request):
    """The first run of HiGHS in a process fixes its threads, and that run may be the user's."""
    earlier = highspy._Highs()
    earlier.setOptionValue("output_flag", False)
    earlier.setOptionValue("threads", request.param)
    earlier.resetGlobalScheduler(True)
    earlier.run()
    yield
    earlier.resetGlobalScheduler(True)


@pytest.mark.usefixtures("scheduler")
def test_a_long_run_of_highs_is_interrupted_between_pivots(monkeypatch):
    class Deadline:
        seconds_left, asked = np.inf, 0

        def is_due(self):
            self.asked += 1
            return self.asked > 20

    monkeypatch.setattr(highs, "_QUIET_SECONDS", 0.0)
    problem = demo(4)
    instance = highs.Highs({"presolve": "off"}, Deadline())
    instance.load(extensive_form(problem, [problem.scenarios.load(range(4))]))
    with pytest.raises(highs.Halted):
        instance.run()
    assert instance.iterations <= 20
    instance.deadline = None
    assert instance.run() == "kOptimal"
    assert instance.iterations > 100


@pytest.mark.parametrize("runs", [1, 3, 12, 30])
def test_lshaped_starts_no_further_run_of_highs_after_a_signal(monkeypatch, runs):
    """But for those that put the result together: the last master and the best decision's recourse."""
    calls, inner = [], highs.Highs.run_for
    monkeypatch.setattr(
        highs.Highs, "run_for", lambda own, *given, **more: calls.append(own.deadline) or inner(own, *given, **more)
    )
    result = watched(demo(20), Signal(lambda: len(calls) >= runs), method="lshaped", subproblems="highs")
    assert result.status == "interrupted"
    assert sum(deadline is not None for deadline in calls[runs:]) <= 1


@pytest.mark.parametrize("method", ["ipm", "simplex", "lshaped", "extensive"])
def test_the_second_solve_under_cvar_hears_a_signal(caplog, method):
    caplog.set_level("INFO")
    problem = sspar.with_cvar(demo(4) if method == "simplex" else newsvendor(8), alpha=0.5, weight=1.0)
    monitor = Signal(lambda: "Solving each scenario's recourse" in caplog.text)
    if method == "simplex":
        # It asks once a second, and this solve takes less.
        from sspar.methods.simplex import tuning

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(tuning, "PAUSE_SECONDS", 1e-4)
            result = watched(problem, monitor, method=method)
    else:
        # Presolve would leave nothing to solve.
        result = watched(problem, monitor, method=method, presolve=False)
    assert result.status == "optimal"
    assert "not proven the best" in result.notes[-1]


def test_more_iterations_never_give_a_worse_point():
    """The first attempt wanders off, and the second starts from far inside."""
    problem, optimum = lossy_loop(3, 1e-8, 1e-3)
    unbroken = sspar.solve(problem, "ipm", threads=1)
    results = [
        sspar.solve(problem, "ipm", threads=1, max_iterations=limit) for limit in range(20, unbroken.iterations, 7)
    ]
    assert len(results) > 5
    assert all(result.residuals["primal"] <= 1e-6 for result in results)
    assert all(later.objective <= earlier.objective + 1e-6 * abs(optimum) for earlier, later in pairwise(results))


def test_simplex_that_stops_in_its_crossover_returns_the_interior_point():
    problem = demo(20)
    result = sspar.solve(problem, "simplex", first_basis="ipm", max_iterations=0)
    assert (result.status, result.objective) == ("iteration_limit", pytest.approx(sspar.solve(problem).objective))
    assert result.residuals["primal"] <= 1e-7
