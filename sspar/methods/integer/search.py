"""Branch and bound: probe, solve a node, look for decisions near it, and split it, until the gap is closed."""

import logging
from dataclasses import fields
from functools import partial
from math import inf, isfinite, nan
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from sspar.arrays import Floats
from sspar.methods.integer import tuning
from sspar.methods.integer.formulation import Formulation
from sspar.methods.integer.heuristics import Heuristics
from sspar.methods.integer.options import IntegerOptions
from sspar.methods.integer.relaxation import Goal, Relaxations, Relaxed
from sspar.mip.domain import Box
from sspar.mip.pseudocosts import Pseudocosts
from sspar.mip.rounding import Rounding
from sspar.mip.tree import Bounds, Node, Tree
from sspar.problem.check import CHECK_MARGIN, FAR, INTEGER_TOLERANCE, assess, relative_gap
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution
from sspar.solving.control import Control, Stopped
from sspar.solving.interface import Context, Failure, Outcome, State, Status

if TYPE_CHECKING:
    from sspar.methods.integer.neighbourhoods import Neighbourhoods

log = logging.getLogger(__name__)

STATE_FORMAT = 1


class BranchAndBound:
    """Every method is collective, and every rank holds the same tree."""

    def __init__(self, problem: LoadedProblem, options: IntegerOptions, context: Context) -> None:
        self._problem, self._options = problem, options
        self._context = context
        inner = options.model_copy(update={"tolerance": min(options.tolerance, tuning.LOOSEST_TOLERANCE)})
        self._control = Control(inner, context, problem.sign, self._state)
        # The gap cannot be finer than the solves that prove it.
        self._gap = max(options.mip_gap, 10 * inner.tolerance)
        self._tree = Tree()
        self._nodes = self._solves = 0
        self._recorded_at = -inf
        self._unfinished: State | None = None
        self._is_relaxing = False

        self._formulation = formulation = Formulation(problem, options, self._control)
        self._domain, self._integers = formulation.domain, np.flatnonzero(problem.first.integer)
        self._tree.most_starts = int(tuning.BYTES_OF_STARTS / self._relaxations.start_bytes)

        rounding = Rounding(problem, self._domain, self._control)
        self._pseudocosts = Pseudocosts(self._integers, problem.first.columns, rounding.weights)
        check = partial(assess, problem, pool=context.pool)
        self._heuristics = Heuristics(self._domain, rounding, formulation.evaluations, check, self._record, self._gap)
        self._neighbourhoods: Neighbourhoods | None = None
        if not self._relaxations.is_cheap:
            from sspar.methods.integer import neighbourhoods

            self._neighbourhoods = neighbourhoods.Neighbourhoods(formulation, self._control, self._heuristics)

    @property
    def _relaxations(self) -> Relaxations:
        return self._formulation.relaxations

    def solve(self) -> Outcome:
        """UNBOUNDED is said of the relaxation only."""
        if self._domain.is_empty:
            return Outcome(Status.INFEASIBLE, 0)
        try:
            self._start()
            while self._tree.least_open < self._goal().cutoff:
                self._control.require(self._nodes)
                self._process(self._tree.take())
                self._nodes += 1
                if perf_counter() > self._recorded_at + tuning.SECONDS_BETWEEN_LINES:
                    self._record()
        except Stopped as stopped:
            return self._end(stopped.status)
        return self._end(self._verdict())

    def _start(self) -> None:
        if resume := self._context.resume:
            self._restore(resume)
        elif (decision := self._context.warm_decision(self._problem)) is not None:
            log.info("Trying the decision of the warm start")
            self._heuristics.round(decision, self._domain.box)

    def _goal(self) -> Goal:
        value = self._heuristics.value
        return Goal(value - self._gap * max(abs(value), 1.0) if value < inf else inf, tuning.ACCURACY * self._gap)

    def _process(self, node: Node) -> None:
        """Replace the active node by its children, or set it aside. It stays open until then, should a stop come."""
        box = self._domain.within(node.bounds(self._domain.box.first))
        if box is None:
            node.bound = inf
        if box is None or node.bound >= self._goal().cutoff:
            return self._advance([node])
        pause_at = inf if self._heuristics.incumbent else tuning.PAUSE * (self._options.time_limit or inf)
        start = self._unfinished or node.start
        relaxed = self._relax(node, box, start, pause_at if self._control.seconds < pause_at else inf)
        if relaxed.solution and relaxed.status is Status.TIME_LIMIT:
            log.info("Rounding an unfinished relaxation, to have a decision within the time limit")
            self._heuristics.round(relaxed.solution.first_values, box)
            relaxed = self._relax(node, box, relaxed.unfinished)
        if not self._nodes and self._is_open(node, relaxed):
            self._find_first_decision(box, relaxed, self._reach(node, relaxed))
            relaxed = self._cut(node, box, relaxed)
        if node.branch:
            self._pseudocosts.observe(node.branch, relaxed.bound)
        if node.bound < self._goal().cutoff:
            relaxed = self._look_for_decisions(node, box, relaxed)
        return self._advance(self._children(node, box, relaxed) if node.bound < self._goal().cutoff else [node])

    def _relax(self, node: Node, box: Box, start: object, pause_at: float = inf) -> Relaxed:
        """Solve the node's relaxation, and raise its bound by what that proves. A failure proves nothing."""
        self._is_relaxing = True
        self._solves += 1
        try:
            relaxed = self._relaxations.solve(box, self._goal()._replace(pause_at=pause_at), start)
        except Stopped as stopped:
            node.bound = max(node.bound, stopped.bound)
            raise
        finally:
            self._is_relaxing = False
        if relaxed.status is Status.UNBOUNDED and not isfinite(node.bound):
            raise Stopped(Status.UNBOUNDED)
        node.bound, self._unfinished = max(node.bound, relaxed.bound), relaxed.unfinished
        if not self._nodes:
            self._record()
        return relaxed

    def _is_open(self, node: Node, relaxed: Relaxed) -> bool:
        """Whether the relaxation has a fractional solution, and finishing it would not close the node."""
        if relaxed.solution is None or self._is_integral(relaxed.solution.first_values):
            return False
        return self._reach(node, relaxed) < self._goal().cutoff

    def _find_first_decision(self, box: Box, relaxed: Relaxed, bound: float) -> None:
        """Where solves are expensive this comes before cuts and dives, which it often makes needless."""
        if self._neighbourhoods and (point := relaxed.solution):
            heuristics = self._heuristics
            heuristics.evaluate(heuristics.rounding.nearest(point.first_values, box.first, tuning.ROUNDING_THRESHOLD))
            self._neighbourhoods.search(point, box, self._target(bound), tuning.FIRST_PATIENCE)

    def _cut(self, root: Node, box: Box, relaxed: Relaxed) -> Relaxed:
        """Rounds of cuts, while they raise the root's bound."""
        for _ in range(tuning.CUT_ROUNDS):
            if not (relaxed.solution and self._is_open(root, relaxed) and self._formulation.cut_off(relaxed.solution)):
                break
            before, self._unfinished = relaxed, None
            relaxed = self._relax(root, box, None)
            if relaxed.solution is None and relaxed.bound < self._goal().cutoff:
                self._formulation.take_back()
                return before
            size = max(abs(before.objective), 1.0)
            missing = self._heuristics.value - before.bound if self._heuristics.incumbent else 0.0
            if relaxed.bound - before.bound < max(tuning.CUT_GAIN * self._gap * size, tuning.CUT_SHARE * missing):
                break
        return relaxed

    def _look_for_decisions(self, node: Node, box: Box, relaxed: Relaxed) -> Relaxed:
        heuristics = self._heuristics
        if relaxed.solution is None:
            if box.is_decided:
                heuristics.evaluate(box.first.lower[self._integers], is_tentative=False)
            return relaxed
        x = relaxed.solution.first_values
        share = tuning.HEURISTIC_SHARE if self._relaxations.is_cheap else tuning.EXPENSIVE_HEURISTIC_SHARE
        if self._is_integral(x):
            heuristics.evaluate(np.round(x[self._integers]), is_tentative=False)
        elif heuristics.solves <= share * self._solves or not self._nodes:
            self._search_near(relaxed, box, self._reach(node, relaxed))
        if relaxed.unfinished and node.bound < self._goal().cutoff <= relaxed.objective:
            return self._relax(node, box, relaxed.unfinished)
        return relaxed

    @staticmethod
    def _reach(node: Node, relaxed: Relaxed) -> float:
        """A few more iterations take a rough solve's bound this far, which costs less than any other remedy."""
        return max(node.bound, relaxed.bound + tuning.REACH * (relaxed.objective - relaxed.bound))

    def _target(self, bound: float) -> float:
        """What a decision may cost to be within the gap of `bound`."""
        return bound + self._gap * max(abs(bound) / (1 + self._gap * (bound < 0)), 1.0) if bound > -inf else bound

    def _search_near(self, relaxed: Relaxed, box: Box, bound: float) -> None:
        """Until a decision is within the gap of `bound`."""
        assert relaxed.solution is not None
        heuristics, point = self._heuristics, relaxed.solution
        if self._goal().cutoff > bound:
            heuristics.dive(relaxed, box, self._relaxations, self._goal, bound)
        if heuristics.incumbent is None:
            heuristics.round(point.first_values, box)
        if self._neighbourhoods and self._goal().cutoff > bound:
            patience = tuning.NODE_PATIENCE if self._nodes else tuning.ROOT_PATIENCE
            self._neighbourhoods.search(point, box, self._target(bound), patience)

    def _is_integral(self, x: Floats) -> bool:
        return bool(np.abs(x - np.round(x))[self._integers].max() <= INTEGER_TOLERANCE)

    def _children(self, node: Node, box: Box, relaxed: Relaxed) -> list[Node]:
        """The one to visit first comes first. There are none if the node cannot be split or need not be."""
        x = relaxed.solution.first_values if relaxed.solution else None
        failures = 0 if isfinite(relaxed.bound) else node.failures + 1
        is_settled = x is not None and self._is_integral(x) and self._is_close(node.bound)
        if is_settled or failures > tuning.MOST_FAILURES or box.is_decided:
            self._tree.close(node.bound)
            return []
        bounds = self._fixed_by_reduced_costs(box.first, relaxed)
        trial = partial(self._try, relaxed) if self._relaxations.is_cheap and not failures else None
        x = np.zeros_like(bounds.lower) if x is None else x
        split = self._pseudocosts.choose(x, relaxed.objective, bounds, trial)
        child = partial(Node.within, self._domain.box.first, self._integers, failures=failures, start=relaxed.start)
        if split is None:
            return [child(bounds, node.bound)]
        children = []
        for side in split.sides:
            # A side that has had its trial solve has nothing more to teach the pseudocosts.
            branch = split.branch(side, relaxed.objective) if split.bounds[side] == -inf else None
            children.append(child(split.child(bounds, side), max(node.bound, split.bounds[side]), branch=branch))
        return children

    def _try(self, parent: Relaxed, bounds: Bounds) -> float:
        if (box := self._domain.within(bounds)) is None:
            return inf
        self._solves += 1
        relaxed = self._relaxations.solve(box, self._goal(), parent.start)
        point = relaxed.solution
        if point and relaxed.bound < self._goal().cutoff and self._is_integral(point.first_values):
            self._heuristics.evaluate(np.round(point.first_values[self._integers]))
        return relaxed.bound

    def _fixed_by_reduced_costs(self, bounds: Bounds, relaxed: Relaxed) -> Bounds:
        """Each step of a column from the bound that its reduced cost points to adds that cost to the proven bound."""
        room = self._heuristics.value - relaxed.bound
        if relaxed.reduced is None or not 0 < room < inf:
            return bounds
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        at, reduced = self._integers, relaxed.reduced[self._integers]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            steps = np.floor(room / np.abs(reduced))
            rises = (reduced > 0) & (steps < upper[at] - lower[at]) & (steps < FAR) & (np.abs(lower[at]) < FAR)
            falls = (reduced < 0) & (steps < upper[at] - lower[at]) & (steps < FAR) & (np.abs(upper[at]) < FAR)
        upper[at[rises]], lower[at[falls]] = lower[at[rises]] + steps[rises], upper[at[falls]] - steps[falls]
        if rises.any() or falls.any():
            self._tree.close(self._heuristics.value)
        return Bounds(lower, upper)

    def _advance(self, nodes: list[Node]) -> None:
        self._unfinished = None
        self._tree.advance(nodes, self._goal().cutoff, self._heuristics.value, tuning.PLUNGE)

    def _is_close(self, bound: float) -> bool:
        """Whether the best decision is within the gap of `bound`, with the margin that the final check allows."""
        value = self._heuristics.value
        allowed = self._options.mip_gap + CHECK_MARGIN * self._options.tolerance
        return value < inf and relative_gap(value, min(bound, value)) <= min(allowed, self._gap + tuning.MARGIN)

    def _verdict(self) -> Status:
        if self._is_close(self._tree.bound):
            return Status.OPTIMAL
        if self._tree.bound == inf:
            return Status.INFEASIBLE
        log.warning("Some relaxations failed, so their nodes keep the bounds of their parents and the gap stays open")
        return Status.NUMERICAL_ERROR

    def _end(self, status: Status) -> Outcome:
        self._record()
        best, bound = self._heuristics.incumbent, min(self._tree.bound, self._heuristics.value)
        solution, found = best or (None, None)
        proven = bound if isfinite(bound) else None
        return Outcome(status, self._nodes, solution, proven, found, failure=Failure.OPEN_GAP)

    def _record(self) -> None:
        self._recorded_at = perf_counter()
        best, bound = self._heuristics.incumbent, min(self._tree.bound, self._heuristics.value)
        value, primal = (best.assessment.objective, best.assessment.primal) if best else (nan, nan)
        bound = bound if isfinite(bound) else nan
        self._control.record(self._nodes, value, bound, relative_gap(value, bound), primal, open_nodes=len(self._tree))

    def _state(self) -> State:
        """The tree, the pseudocosts, the best solution, and the interior point of the active node."""
        shared = {"format": np.array([float(STATE_FORMAT)]), "history": self._pseudocosts.history, **self._tree.save()}
        shared |= self._formulation.save()
        by_scenario: dict[str, Floats] = {}
        if best := self._heuristics.incumbent:
            for name, values in vars(best.solution).items():
                (shared if name.startswith("first") else by_scenario)[name] = values
        if inner := (self._relaxations.progress() if self._is_relaxing else self._unfinished):
            shared |= {f"ipm.{name}": values for name, values in inner.shared.items()}
            by_scenario |= {f"ipm.{name}": values for name, values in inner.by_scenario.items()}
        return State("integer", self._nodes, shared, by_scenario)

    def _restore(self, state: State) -> None:
        state.require_format(STATE_FORMAT)
        self._nodes, self._pseudocosts.history = state.iteration, state.shared["history"].copy()
        self._tree.restore(state.shared)
        shared, by_scenario = (
            {name.removeprefix("ipm."): values for name, values in part.items() if name.startswith("ipm.")}
            for part in (state.shared, state.by_scenario)
        )
        self._unfinished = State("ipm", 0, shared, by_scenario) if shared else None
        if "first_values" in state.shared:
            saved = {**state.shared, **state.by_scenario}
            self._heuristics.offer(Solution(*(saved[field.name] for field in fields(Solution))))
