"""The scenarios as integer programs at one first stage: bounds and solutions, tightened in passes of rising effort."""

import threading
from collections import Counter, deque
from functools import partial
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats
from sspar.errors import SubsolverError
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.evaluation import Evaluator
from sspar.methods.lshaped.tuning import Effort
from sspar.mip.depth_first import SearchGoal, new_memory, search
from sspar.mip.tolerances import INTEGRALITY
from sspar.parallel.background import Stop, supervised
from sspar.solving.control import Control
from sspar.subsolvers.batch.product_form import UNKNOWN
from sspar.subsolvers.highs import SMALL_MIP, Settings, solve_mip

_EXACT: Settings = {**SMALL_MIP, "mip_feasibility_tolerance": 1e-7, "mip_rel_gap": 0.0}


class Candidate(NamedTuple):
    """A first stage, and for each of the rank's scenarios, without its offset: the relaxation's cost, a bound on the
    integer cost, the best integer cost so far, and the values that have it. An infeasible scenario's bound is +inf.
    """

    x: Floats
    relaxed: Floats
    lower: Floats
    upper: Floats
    values: Floats


class Excess(NamedTuple):
    """Bounds on how much more the integer recourse costs than its relaxation, in expectation."""

    lower: float
    upper: float


class IntegerRecourse:
    """Every method but `copy` is collective. `counts` says how the searches went on each thread."""

    def __init__(self, evaluator: Evaluator, integer: Bools, control: Control) -> None:
        self._evaluator, self._integer = evaluator, integer
        self._control, self._context = control, control.context
        self._batch, self._scenarios = evaluator.subproblems, evaluator.subproblems.scenarios
        threads = range(control.context.pool.threads if integer.any() else 0)
        self._memories = [new_memory(integer) for _ in threads]
        self._writing = threading.Lock()
        self._rise = 0.0
        self.counts = [Counter[str]() for _ in threads]

    def open(self, x: Floats) -> Candidate:
        """Solve the relaxations, which must be feasible at x. An integral solution needs no search."""
        costs, _, values = self._evaluator.recourse(x)
        given = values[:, self._integer]
        values[:, self._integer] = nearest = np.rint(given) + 0.0
        integral = (np.abs(given - nearest) <= INTEGRALITY).all(axis=1)
        return Candidate(x, costs, costs.copy(), np.where(integral, costs, np.inf), values)

    def copy(self, candidate: Candidate) -> Candidate:
        with self._writing:
            return Candidate._make(array.copy() for array in candidate)

    def relaxed_cost(self, candidate: Candidate) -> float:
        own = self._scenarios.probabilities @ (candidate.relaxed + self._batch.offsets)
        return self._context.comm.total(own)

    def excess(self, candidate: Candidate) -> Excess:
        own = [self._expectation(costs - candidate.relaxed) for costs in (candidate.lower, candidate.upper)]
        return Excess(*self._context.comm.sum(np.array(own)).tolist())

    def refine(self, candidate: Candidate, effort: Effort, gap: float, most: float) -> None:
        """Work on each scenario whose bounds are over `gap` apart, until the excess is known to be at least `most`."""
        if not (effort.general or self._batch.is_compiled):
            return
        comm, pool = self._context.comm, self._context.pool
        probabilities = self._scenarios.probabilities
        widths = np.where(candidate.lower < np.inf, candidate.upper, 0.0) - np.minimum(candidate.lower, 1e308)
        wanted = (widths == np.inf) | ((widths > gap) & (probabilities > 0) & (effort is not tuning.ANY_SOLUTION))
        queue = deque(np.flatnonzero(wanted).tolist())
        # Threads and ranks hear of each other's progress, so that all stop once the decision is beaten.
        room = most - self.excess(candidate).lower
        self._rise = elsewhere = 0.0

        def work(stop: Stop, thread: int, at: int) -> None:
            weight = probabilities[at]
            ceiling = candidate.lower[at] + 1.001 * (room - self._rise - elsewhere) / weight if weight else np.inf
            costs = float(candidate.upper[at]), gap if weight else np.inf, float(ceiling)
            goal = SearchGoal(*costs, effort.patience, effort.most_nodes, effort.lean)
            self._improve(thread, candidate, at, goal, effort, stop)

        def enough() -> bool:
            nonlocal elsewhere
            own = self._rise
            total = comm.total(own)
            elsewhere = total - own if total < np.inf else 0.0
            return bool(total >= room) or self._control.check() is not None

        def job(stop: Stop) -> None:
            pool.deal(queue, partial(work, stop), lambda: not stop() and self._rise + elsewhere < room)

        with self._context.timers.phase("scenarios.integer"):
            supervised(job, enough, comm)

    def _expectation(self, costs: Floats) -> float:
        """A scenario of probability zero must be feasible too."""
        return np.inf if (costs == np.inf).any() else float(self._scenarios.probabilities @ costs)

    def _improve(
        self, thread: int, candidate: Candidate, at: int, goal: SearchGoal, effort: Effort, stop: Stop
    ) -> None:
        values = candidate.values[at].copy()
        if effort.settings is None:
            bound, cost = self._search(thread, at, candidate.x, goal, values)
        else:
            bound, cost = self._search_with_highs(thread, at, candidate.x, goal, values, effort.settings, stop)
        with self._writing:
            if cost < candidate.upper[at]:
                candidate.upper[at], candidate.values[at] = cost, values
            if (rise := min(bound, candidate.upper[at]) - candidate.lower[at]) > 0:
                candidate.lower[at] += rise
                self._rise += rise if rise == np.inf else self._scenarios.probabilities[at] * rise

    def _search(self, thread: int, at: int, x: Floats, goal: SearchGoal, values: Floats) -> tuple[float, float]:
        basis = self._batch.bases[at]
        if basis[0] == UNKNOWN:
            return -np.inf, np.inf
        space = self._batch.workspace(thread, at, x)
        bound, cost, nodes = search(space, self._memories[thread], basis, goal, values, self._batch.tolerance)
        self.counts[thread]["nodes"] += nodes
        return bound, cost

    def _search_with_highs(
        self, thread: int, at: int, x: Floats, goal: SearchGoal, values: Floats, settings: Settings, stop: Stop
    ) -> tuple[float, float]:
        program = self._batch.program(thread, at, x)
        program.integer = self._integer
        # Only feasibility matters in a scenario without weight.
        scale = float(self._scenarios.probabilities[at] > 0)
        ceiling = goal.ceiling if goal.ceiling < goal.known else np.inf
        settings = {**_EXACT, **settings, "mip_abs_gap": goal.gap, "objective_bound": ceiling}
        answer = solve_mip(program, settings, self._control, stop, scale, values if goal.known < ceiling else None)
        self.counts[thread]["highs"] += 1
        if answer.finds_nothing:
            return ceiling, np.inf
        if not answer.is_sound:
            scenario = self._scenarios.indices[at]
            raise SubsolverError(f"HiGHS cannot solve scenario {scenario} in integers ({answer.status.label})")
        bound = min(answer.bound, ceiling) if scale else -np.inf
        if answer.point is None:
            return bound, np.inf
        values[:] = np.where(self._integer, np.rint(answer.point) + 0.0, answer.point)
        return bound, float(program.cost @ values)
