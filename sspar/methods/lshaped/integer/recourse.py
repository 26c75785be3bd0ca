"""The scenarios as integer programs at one first stage: bounds and solutions, tightened in passes of rising effort."""

import threading
from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.errors import SsparError
from sspar.methods.lshaped.evaluation import Evaluator
from sspar.methods.lshaped.integer.background import Stop, supervised
from sspar.problem.stage import Stage
from sspar.solving.interface import Context
from sspar.subsolvers.batch.depth_first import INTEGRALITY, Goal, new_memory, search
from sspar.subsolvers.batch.product_form import UNKNOWN
from sspar.subsolvers.batch.solver import MOST_ROWS_FOR_KERNEL
from sspar.subsolvers.batch.sweep import gather_data, load, new_workspace
from sspar.subsolvers.highs import (
    Highs,
    Settings,
    configure,
    contradicts_itself,
    feasible_point,
    interrupt_search,
    new_highs,
    pass_model,
    run_serially,
    start_from,
)

_SMALL_MIP: Settings = {
    # On a small scenario this heuristic alone takes longer than all the rest.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_feasibility_tolerance": 1e-7,
    "mip_rel_gap": 0.0,
}
# Plain branching, without sub-MIPs, restarts, strong branching and cuts below the root, for so many nodes.
_LIGHT: Settings = {
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
    "mip_max_nodes": 2000,
}


class Effort(NamedTuple):
    """A pass over the scenarios: of HiGHS with these `settings`, or else of the compiled search within its `limits`.

    The limits are the last three fields of `Goal`. A pass that is not `general` is skipped on large scenarios.
    """

    limits: tuple[int, int, float] = (0, 0, 0.0)
    settings: Settings | None = None
    general: bool = False


# The two compiled passes branch differently, since what is hard one way is often easy the other.
FIRST_LOOK, SECOND_LOOK = Effort((30, 300, 1.0)), Effort((200, 300, 0.5))
LIGHT_SEARCH, PROOF = Effort(settings=_LIGHT), Effort(settings={}, general=True)
ANY_SOLUTION = Effort(settings={"mip_max_improving_sols": 1}, general=True)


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

    def __init__(self, evaluator: Evaluator, integer: Bools, tolerance: float, only_highs: bool, context: Context):
        self._evaluator, self._integer, self._tolerance, self._context = evaluator, integer, tolerance, context
        self._scenarios = scenarios = evaluator.subproblems.scenarios
        self._compiled = not only_highs and 0 < scenarios.core.rows <= MOST_ROWS_FOR_KERNEL
        self._data, threads = gather_data(scenarios), range(context.pool.threads * bool(integer.any()))
        self._rooms = [(new_workspace(scenarios), new_memory(integer)) for _ in threads]
        self._writing = threading.Lock()
        self._rise = 0.0
        self.counts = [Counter[str]() for _ in threads]

    def open(self, x: Floats) -> Candidate:
        """Solve the relaxations, which must be feasible at x. An integral solution needs no search."""
        costs, _, values = self._evaluator.recourse(x)
        given = values[:, self._integer]
        values[:, self._integer] = whole = np.rint(given) + 0.0
        integral = (np.abs(given - whole) <= INTEGRALITY).all(axis=1)
        return Candidate(x, costs, costs.copy(), np.where(integral, costs, np.inf), values)

    def copy(self, candidate: Candidate) -> Candidate:
        with self._writing:
            return Candidate._make(array.copy() for array in candidate)

    def relaxed_cost(self, candidate: Candidate) -> float:
        own = self._scenarios.probabilities @ (candidate.relaxed + self._evaluator.subproblems.offsets)
        return float(self._context.comm.sum(np.array([own]))[0])

    def excess(self, candidate: Candidate) -> Excess:
        own = [self._expectation(costs - candidate.relaxed) for costs in (candidate.lower, candidate.upper)]
        return Excess(*self._context.comm.sum(np.array(own)).tolist())

    def refine(self, candidate: Candidate, effort: Effort, gap: float, most: float, halt: Callable[[], bool]) -> None:
        """Work on each scenario whose bounds are over `gap` apart, until the excess is known to be at least `most`."""
        if not (effort.general or self._compiled):
            return
        comm, pool, probabilities = self._context.comm, self._context.pool, self._scenarios.probabilities
        widths = np.where(candidate.lower < np.inf, candidate.upper, 0.0) - np.minimum(candidate.lower, 1e308)
        wanted = (widths == np.inf) | ((widths > gap) & (probabilities > 0) & (effort is not ANY_SOLUTION))
        queue = deque(np.flatnonzero(wanted).tolist())
        # Threads and ranks hear of each other's progress, so that all stop once the decision is beaten.
        room, self._rise, elsewhere = most - self.excess(candidate).lower, 0.0, 0.0

        def work(thread: int, stop: Stop) -> None:
            while not stop() and self._rise + elsewhere < room:
                try:
                    at = queue.popleft()
                except IndexError:
                    return
                weight = probabilities[at]
                ceiling = candidate.lower[at] + 1.001 * (room - self._rise - elsewhere) / weight if weight else np.inf
                limits = (float(candidate.upper[at]), gap if weight else np.inf, float(ceiling))
                self._improve(thread, candidate, at, Goal(*limits, *effort.limits), effort, stop)

        def enough() -> bool:
            nonlocal elsewhere
            own = self._rise
            total = comm.sum(np.array([own]))[0]
            elsewhere = total - own if total < np.inf else 0.0
            return bool(total >= room) or halt()

        def job(stop: Stop) -> None:
            pool.split(min(pool.threads, len(queue)), lambda thread, *_: work(thread, stop))

        with self._context.timers.phase("scenarios.integer"):
            supervised(job, enough, comm)

    def _expectation(self, costs: Floats) -> float:
        """A scenario of probability zero must be feasible too."""
        return np.inf if (costs == np.inf).any() else float(self._scenarios.probabilities @ costs)

    def _improve(self, thread: int, candidate: Candidate, at: int, goal: Goal, effort: Effort, stop: Stop) -> None:
        values = candidate.values[at].copy()
        if effort.settings is None:
            bound, cost = self._search(thread, at, candidate.x, goal, values)
        else:
            bound, cost = self._search_with_highs(at, candidate.x, goal, values, effort.settings, stop)
            self.counts[thread]["highs"] += 1
        with self._writing:
            if cost < candidate.upper[at]:
                candidate.upper[at], candidate.values[at] = cost, values
            if (rise := min(bound, candidate.upper[at]) - candidate.lower[at]) > 0:
                candidate.lower[at] += rise
                self._rise += rise if rise == np.inf else self._scenarios.probabilities[at] * rise

    def _search(self, thread: int, at: int, x: Floats, goal: Goal, values: Floats) -> tuple[float, float]:
        (space, memory), technology = self._rooms[thread], self._data.technology
        basis: Ints = self._evaluator.subproblems.bases[at]
        if basis[0] == UNKNOWN:
            return -np.inf, np.inf
        linked = np.zeros(self._scenarios.core.rows)
        np.add.at(linked, technology.row, technology.value * x[technology.column])
        load(self._data, at, x, linked, space.matrix, space.program)
        bound, cost, nodes = search(space, memory, basis, goal, values, self._tolerance)
        self.counts[thread]["nodes"] += nodes
        return bound, cost

    def _search_with_highs(
        self, at: int, x: Floats, goal: Goal, values: Floats, settings: Settings, stop: Stop
    ) -> tuple[float, float]:
        program = self._program(at, x)
        highs = new_highs({**_SMALL_MIP, **settings}, self._evaluator.subproblems.deadline)
        # Only feasibility matters in a scenario without weight.
        scale = float(self._scenarios.probabilities[at] > 0)
        ceiling = goal.ceiling if goal.ceiling < goal.known else np.inf
        configure(highs, {"mip_abs_gap": goal.gap, "objective_bound": ceiling})
        interrupt_search(highs, stop)
        for presolve in ("choose", "off"):
            configure(highs, {"presolve": presolve})
            status = self._run(highs, program, scale, values if goal.known < ceiling else None)
            if status in ("kInfeasible", "kObjectiveBound") and goal.known >= ceiling:
                return ceiling, np.inf
            if status in ("kOptimal", "kInterrupt", "kSolutionLimit") and not contradicts_itself(highs, program, scale):
                bound = min(highs.getInfo().mip_dual_bound, ceiling) if scale else -np.inf
                if (found := feasible_point(highs)) is None:
                    return bound, np.inf
                values[:] = np.where(self._integer, np.rint(found) + 0.0, found)
                return bound, float(program.cost @ values)
        raise SsparError(f"HiGHS cannot solve scenario {self._scenarios.indices[at]} in integers ({status[1:]})")

    @staticmethod
    def _run(highs: Highs, program: Stage, scale: float, start: Floats | None) -> str:
        if not pass_model(highs, program, scale):
            return "kModelError"
        if start is not None:
            start_from(highs, start)
        return run_serially(highs)

    def _program(self, at: int, x: Floats) -> Stage:
        stage = self._scenarios.stage(at)
        linked = stage.technology @ x
        rows = stage.row_lower - linked, stage.row_upper - linked
        program = stage.with_values({"row_lower": rows[0], "row_upper": rows[1], "offset": np.zeros(1)})
        program.integer = self._integer
        return program
