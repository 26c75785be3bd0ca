"""Rank 0's part of an iteration: ask the master problem what to try next, and which cuts to let go."""

import logging
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.cuts import FEASIBILITY
from sspar.methods.lshaped.master import Bound, Master, MasterError
from sspar.methods.lshaped.regularization import StepResult, StepRule

log = logging.getLogger(__name__)


class Next(Enum):
    POINT = auto()
    DIRECTION = auto()
    CONVERGED = auto()
    INFEASIBLE = auto()
    FAILED = auto()
    HALTED = auto()


@dataclass
class Plan:
    """What every rank hears of an iteration's master problems. `size` is the regularization's."""

    next: Next
    x: Floats = field(default_factory=lambda: np.empty(0))
    bound: float = -np.inf
    slack_cuts: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    size: float = 0.0
    seconds: float = 0.0


class Planner:
    """`tolerance` is the relative gap to reach, and `lower` the best bound so far."""

    def __init__(self, master: Master, regularization: StepRule, tolerance: float) -> None:
        self.master, self.regularization = master, regularization
        self._tolerance = tolerance
        self.lower = -np.inf
        self._centre, self._centre_cost = np.empty(0), np.inf
        self._promises: dict[int, tuple[Floats, float, float]] = {}
        self._last_active: dict[int, int] = {}
        self._last_next = Next.POINT
        self._gap_at_removal = np.inf
        self._bounded_at = -tuning.BOUND_PERIOD

    def seek_feasibility(self, start: Floats) -> Plan:
        x = self.master.nearest(start)
        return Plan(Next.INFEASIBLE) if x is None else Plan(Next.POINT, x)

    def improve(self, stamp: int, best: Floats, upper: float) -> Plan:
        """Plan trial `stamp`, given the best point and its cost. Steps go from the last point that was accepted."""
        if self._centre_cost == np.inf:
            self._centre, self._centre_cost = best, upper
        centre, cost = self._centre, self._centre_cost
        self.master.choose_unit(centre)
        plan = self._choose(stamp, centre, cost, upper)
        if plan.next is Next.POINT:
            self._promises[stamp] = (centre, cost, cost - self.master.value(plan.x))
            plan.slack_cuts = self._slack_cuts(stamp, cost - max(self.lower, -1e3 * max(abs(cost), 1.0)))
        self._last_next = plan.next
        plan.bound, plan.size = self.lower, self.regularization.size
        return plan

    def learn(self, stamp: int, x: Floats, cost: float) -> None:
        is_accepted = cost < self._centre_cost
        if stamp in self._promises:
            centre, before, promised = self._promises.pop(stamp)
            if cost == np.inf:
                self.regularization.retreat()
            elif np.isfinite(cost) and promised > 0:
                result = StepResult((before - cost) / promised, np.abs(x - centre).max(initial=0.0))
                self.regularization.learn(result)
                is_accepted &= self.regularization.accepts(result)
        if is_accepted:
            self._centre, self._centre_cost = x, cost

    def _choose(self, stamp: int, centre: Floats, cost: float, upper: float) -> Plan:
        master, regularization = self.master, self.regularization
        enough = self._tolerance * max(abs(cost), 1.0)
        x = None if regularization.needs_bound else self._step(centre, cost, None)
        promising = x is not None and cost - master.value(x) > enough
        due = master.pool.cuts.slopes.nnz <= tuning.CHEAP_ENTRIES or stamp - self._bounded_at >= tuning.BOUND_PERIOD
        if x is not None and promising and (not due or self._last_next is Next.DIRECTION):
            return Plan(Next.POINT, x)
        self._bounded_at = stamp
        try:
            bound = master.minimize()
        except MasterError:
            # The bound can wait while the steps promise something. New cuts often make its program easier.
            if x is not None and promising:
                return Plan(Next.POINT, x)
            raise
        if bound is None:
            return Plan(Next.DIRECTION, master.descent_direction())
        self.lower = max(self.lower, bound.value)
        if upper - bound.value <= enough:
            return Plan(Next.CONVERGED)
        for _ in range(tuning.MOST_WIDENINGS):
            x = self._step(centre, cost, bound) if x is None else x
            if x is None:
                break
            if cost - master.value(x) > min(enough, 0.1 * (cost - bound.value)):
                return Plan(Next.POINT, x)
            regularization.widen()
            x = None
        return Plan(Next.POINT, bound.x)

    def _step(self, centre: Floats, cost: float, bound: Bound | None) -> Floats | None:
        """None if rounding has made the regularized problem unsolvable: the model's minimum is a valid step too."""
        try:
            return self.regularization.step(self.master, centre, cost, bound)
        except MasterError as error:
            log.debug("%s: this step is not regularized", error)
            return None

    def _slack_cuts(self, stamp: int, gap: float) -> Ints:
        """Cuts go only when the gap has shrunk since the last did, so that the method cannot cycle."""
        pool = self.master.pool
        self._last_active |= dict.fromkeys(self.master.active().tolist(), stamp)
        since = np.array([self._last_active.setdefault(name, stamp) for name in pool.ids.tolist()])
        patience = tuning.LEAST_IDLE + self.master.first.columns // (tuning.COLUMNS_PER_IDLE * pool.groups.count)
        idle = (stamp - since > patience) & (pool.cuts.groups != FEASIBILITY)
        # Every group keeps its most recently active cut.
        latest = np.zeros(pool.groups.count + 1, np.int64)
        np.maximum.at(latest, pool.cuts.groups, since)
        slack = pool.ids[idle & (since < latest[pool.cuts.groups]) & (gap < self._gap_at_removal)]
        if len(slack):
            self._gap_at_removal = gap
        for name in slack.tolist():
            del self._last_active[name]
        return slack
