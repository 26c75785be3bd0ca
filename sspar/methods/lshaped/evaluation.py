"""Evaluate trial points over all scenarios, on all ranks and threads, and turn the answers into cuts.

Trial points are stamped with rising numbers, and each rank works through its scenarios for them in that order. The
caller may go on when a share κ of the newest point's cuts is in: the rest arrive later under their own stamp.
"""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.cuts import FEASIBILITY, CutPool, Cuts
from sspar.parallel.communicator import split_evenly
from sspar.parallel.pool import drain
from sspar.parallel.world import fail_together
from sspar.solving.interface import Context
from sspar.subsolvers.batch.solver import BatchSolver, Infeasibility
from sspar.subsolvers.batch.sweep import Answers


class TrialCost(NamedTuple):
    """A trial point that all scenarios have seen. `cost` is their expected cost: +inf if one is infeasible."""

    stamp: int
    x: Floats
    cost: float


@dataclass
class _Trial:
    stamp: int
    x: Floats
    answers: Answers
    waiting: Bools
    """By scenario: not yet tried."""
    open: Bools
    """By group: not yet collected."""
    means: Floats
    lenient: bool = False
    infeasible: list[Infeasibility] = field(default_factory=list)


Constants = Callable[[slice, Floats, bool], Floats]
"""Scenarios, their duals, and whether costs count → the constant terms of the cuts that the duals give."""


Lifting = Callable[[Floats, Floats, Ints, Ints], Floats]
"""The arguments of `BatchSolver.slopes` → what may be added to each cut: its slopes, and last its constant."""


class Evaluator:
    """Every method is collective. With `constants`, points are directions, and every cut is kept.

    Once `lifting` is set, the cuts hold only at integer points.
    """

    def __init__(
        self, subproblems: BatchSolver, pool: CutPool, context: Context, constants: Constants | None = None
    ) -> None:
        self.subproblems, self._constants = subproblems, constants
        self._pool, self._groups = pool, pool.groups
        self._comm, self._timers = context.comm, context.timers
        self._threads = context.pool
        count, threads = subproblems.bases.shape[0], context.pool.threads
        by_size = subproblems.bases.size // (tuning.CHUNK_SIZE * threads)
        per_thread = np.clip(by_size, tuning.LEAST_CHUNKS_PER_THREAD, tuning.MOST_CHUNKS_PER_THREAD)
        parts = split_evenly(count, max(min(per_thread * threads, count), 1))
        # Two trial points must not be at work on the same bases at once.
        self._chunks = [(part, threading.Lock()) for part in parts if part]
        self._queue: deque[tuple[_Trial, range, threading.Lock]] = deque()
        self._trials: list[_Trial] = []
        self._seeded = False
        self.lifting: Lifting | None = None

    @property
    def pending(self) -> list[Floats]:
        return [trial.x for trial in self._trials]

    def submit(self, stamp: int, x: Floats) -> None:
        self._trials.append(self._enqueue(stamp, x, self.subproblems.new_answers()))

    def collect(self, kappa: float = 1.0) -> list[TrialCost]:
        """Work until a share `kappa` of the newest point's groups is done, and add all new cuts to the pool."""
        if not self._trials:
            return []
        while True:
            self._work(self._quota(kappa))
            with self._timers.phase("communication.cuts"):
                waiting = self._comm.sum(np.array([self._groups.sums(trial.waiting) for trial in self._trials]))
            if np.mean(waiting[-1] == 0) >= kappa and waiting.any(axis=1).sum() < tuning.MOST_OPEN_TRIALS:
                break
        with self._timers.phase("scenarios.cuts"):
            for trial, left in zip(self._trials, waiting, strict=True):
                self._add_optimality_cuts(trial, np.flatnonzero(trial.open & (left == 0)))
                self._add_feasibility_cuts(trial)
        finished = [trial for trial in self._trials if not trial.open.any()]
        self._trials = [trial for trial in self._trials if trial.open.any()]
        return [TrialCost(trial.stamp, trial.x, self._expectation(trial.means)) for trial in finished]

    def beside(self, job: Callable[[], None], seconds: float) -> None:
        """Run `job` on rank 0. Its other threads go on with open trials meanwhile, as do other ranks for `seconds`."""
        ended, deadline = threading.Event(), perf_counter() + (seconds if self._comm.rank else np.inf)

        def task(thread: int, _start: int, _stop: int) -> None:
            if thread == 0 and self._comm.rank == 0:
                try:
                    job()
                finally:
                    ended.set()
            drain(thread, self._queue, self._solve, lambda: not ended.is_set() and perf_counter() < deadline)

        phase = "communication.master" if self._comm.rank else "first_stage.master"
        with self._timers.phase(phase), fail_together(self._comm):
            self._threads.split(self._threads.threads if self._queue else 1, task)

    def recourse(self, x: Floats) -> Answers:
        """Drop the open trials, and solve this rank's scenarios, with their values, at a point known to be feasible."""
        self._queue.clear()
        self._trials.clear()
        trial = self._enqueue(-1, x, self.subproblems.new_answers(with_values=True))
        trial.lenient = True
        self._work(lambda: True)
        return trial.answers

    def _enqueue(self, stamp: int, x: Floats, answers: Answers) -> _Trial:
        groups = self._groups.count
        trial = _Trial(stamp, x, answers, np.ones(len(answers.costs), bool), np.ones(groups, bool), np.zeros(groups))
        self._queue.extend((trial, *chunk) for chunk in self._chunks)
        return trial

    def _quota(self, kappa: float) -> Callable[[], bool]:
        """Whether to take another chunk before the ranks compare notes: up to the share κ, then one for each thread."""
        left = min(int((1 - kappa) * len(self._chunks)), max(len(self._queue) - self._threads.threads, 0))
        return lambda: len(self._queue) > left

    def _work(self, go_on: Callable[[], bool]) -> None:
        with self._timers.phase("communication.wait"), fail_together(self._comm), self._timers.phase("scenarios.solve"):
            if self._queue and not self._seeded:
                # The first scenario's basis starts every chunk.
                self._seeded, trial = True, self._queue[0][0]
                self.subproblems.solve(0, range(1), trial.x, trial.answers)
            self._threads.deal(self._queue, self._solve, go_on)

    def _solve(self, thread: int, chunk: "tuple[_Trial, range, threading.Lock]") -> None:
        trial, part, lock = chunk
        with lock:
            trial.infeasible.extend(self.subproblems.solve(thread, part, trial.x, trial.answers, trial.lenient))
        trial.waiting[part.start : part.stop] = False

    def _expectation(self, means: Floats) -> float:
        return np.inf if (means == np.inf).any() else float(self._groups.weights @ means)

    def _add_optimality_cuts(self, trial: _Trial, chosen: Ints) -> None:
        if not len(chosen):
            return
        groups, (costs, duals, _) = self._groups, trial.answers
        starts, stops = groups.starts[chosen], groups.stops[chosen]
        solved = np.isfinite(costs)
        costs_in_all = np.where(solved, costs + self.subproblems.offsets, 0.0)
        terms = [costs == np.inf, costs == -np.inf, groups.shares * costs_in_all]
        if self._constants:
            terms.append(groups.shares * self._constants(slice(0, len(costs)), duals, True))
        sums = np.array([groups.sums(term)[chosen] for term in terms])
        has_links = self.subproblems.scenarios.links is not None
        form_slopes = self.subproblems.sparse_slopes if has_links else self.subproblems.slopes
        slopes: Any = form_slopes(groups.shares, duals, starts, stops)
        rises = np.zeros(len(chosen))
        if self.lifting:
            gains = self.lifting(groups.shares * solved, duals, starts, stops)
            slopes, rises = slopes + gains[:, :-1], gains @ np.append(trial.x, 1.0)
        with self._timers.phase("communication.cuts"):
            infeasible, unbounded, means, *given, rises = self._comm.sum(np.vstack([sums, rises]))
            slopes = reduce(add, self._comm.allgather(slopes)) if has_links else self._comm.sum(slopes)
        trial.open[chosen] = False
        trial.means[chosen] = np.select([infeasible > 0, unbounded > 0], [np.inf, -np.inf], means)
        useful = np.isfinite(trial.means[chosen])
        if not given:
            useful &= self._comm.broadcast(self._pool.raises_model(chosen, means + rises, trial.x))
        constants = given[0] if given else means + rises - slopes @ trial.x
        starts, stops = starts[useful], stops[useful]
        count = int(useful.sum())
        labels = chosen[useful], np.full(count, trial.stamp), np.full(count, -1)
        blocks = {k: duals[starts[k] : stops[k]].copy() for k in np.flatnonzero(starts < stops).tolist()}
        self._pool.add(Cuts(*labels, constants[useful], sparse.csr_array(slopes[useful])), blocks)

    def _add_feasibility_cuts(self, trial: _Trial) -> None:
        """Of cuts with the same slope, only the deepest is added."""
        own, first = {}, self.subproblems.scenarios.indices.start
        offers = []
        for found in sorted(trial.infeasible, key=lambda found: found.position):
            slope, at = self.subproblems.slope_of_ray(found), slice(found.position, found.position + 1)
            given = self._constants(at, found.ray[None], False)[0] if self._constants else None
            constant, columns = found.amount - slope @ trial.x if given is None else given, np.flatnonzero(slope)
            offers.append((first + found.position, constant, columns, slope[columns]))
            own[first + found.position] = found.ray[None]
        trial.infeasible.clear()
        with self._timers.phase("communication.cuts"):
            offers = [offer for part in self._comm.allgather(offers) for offer in part]
        offers.sort(key=lambda offer: offer[1])
        if deepest := {(offer[2].tobytes(), offer[3].tobytes()): offer for offer in offers}:
            numbers, constants, places, entries = zip(*deepest.values(), strict=True)
            scenarios, starts = np.array(numbers), np.cumsum([0, *map(len, places)])
            shape = (len(scenarios), len(trial.x))
            slopes = sparse.csr_array((np.concatenate(entries), np.concatenate(places), starts), shape)
            labels = np.full(len(scenarios), FEASIBILITY), np.full(len(scenarios), trial.stamp), scenarios
            rays = {k: own[scenario] for k, scenario in enumerate(scenarios.tolist()) if scenario in own}
            self._pool.add(Cuts(*labels, np.array(constants), slopes), rays)
