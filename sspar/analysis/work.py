"""The ranks, threads and limits that the many solves of an analysis share."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from sspar.driver.options import SolverOptions
from sspar.driver.result import Result
from sspar.driver.run import run
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.problem.check import CHECK_MARGIN, INTEGER_TOLERANCE
from sspar.problem.solution import WarmStart
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import TIME_OR_SIGNAL, Control, Stopped, only_warnings
from sspar.solving.interface import Context, Monitor, Snapshot

# Violations are relative to the size of a row's terms, so much more than this would call every point feasible.
LARGEST_ALLOWANCE = 1e-2


@dataclass(frozen=True)
class Work:
    """`started` is the `perf_counter` that the time limit counts from; `signalled` says if this rank heard a signal."""

    options: SolverOptions
    comm: Communicator
    pool: ThreadPool
    started: float = field(default_factory=perf_counter)
    signalled: Callable[[], bool] = lambda: False
    folder: Path | None = None
    timers: Timers = field(default_factory=Timers)

    @cached_property
    def control(self) -> Control:
        return Control(self.options, self._context(self.comm, self.timers))

    def allowance(self, problem: TwoStageProblem) -> float:
        """The relative violation that still counts as feasible: what the check allows a solve of this problem."""
        least = INTEGER_TOLERANCE if problem.integers else 0.0
        return float(np.clip(CHECK_MARGIN * self.options.tolerance, least, LARGEST_ALLOWANCE))

    def poll(self) -> None:
        """Collective: raise Stopped if any rank has heard a signal or run out of time."""
        with self.timers.phase("communication.poll"):
            self.control.require()

    def solve(self, problem: TwoStageProblem, warm_start: WarmStart | None = None, **changes: Any) -> Result:
        """Collective: solve on all ranks, with `changes` to the options."""
        self.poll()
        result = self._run(problem, self.comm, warm_start, changes)
        if result.status in TIME_OR_SIGNAL:
            raise Stopped(result.status)
        return result

    def solve_here(self, problem: TwoStageProblem, method: str) -> Result:
        """Solve on this rank's threads alone."""
        changes = {"method": method, "max_iterations": None, "start": None, "first_stage": "auto", "dense_grid": None}
        return self._run(problem, Communicator(), None, changes)

    def _run(
        self, problem: TwoStageProblem, comm: Communicator, warm_start: WarmStart | None, changes: dict[str, Any]
    ) -> Result:
        context = replace(self._context(comm, Timers()), warm_start=warm_start)
        with only_warnings("methods"):
            return run(problem, self.options.model_copy(update=changes), context)

    def _context(self, comm: Communicator, timers: Timers) -> Context:
        return Context(comm, self.pool, timers, _SignalMonitor(comm, self.signalled), self.started, folder=self.folder)


@dataclass
class _SignalMonitor(Monitor):
    """Hears signals, but shows no iterations and writes no checkpoints: those belong to the main solve."""

    comm: Communicator
    has_heard: Callable[[], bool]

    def signalled(self) -> bool:
        return self.has_heard()

    def poll(self, snapshot: Snapshot, stopping: bool) -> bool:
        return self.comm.any(self.signalled())
