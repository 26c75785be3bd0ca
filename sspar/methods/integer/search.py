"""Branch and bound: probe, solve a node, look for decisions near it, and split it, until the gap is closed."""

import logging
from dataclasses import fields, replace
from functools import cache, partial
from math import inf, isfinite, nan
from time import perf_counter

import numpy as np

from sspar.arrays import Floats
from sspar.driver.options import SolverOptions
from sspar.errors import InputError
from sspar.methods.integer.heuristics import Heuristics
from sspar.methods.integer.method import BYTES_OF_STARTS, node_method
from sspar.methods.integer.relaxation import Clock, Goal, Relaxations, Relaxed, inner_options
from sspar.mip.branching import Branching
from sspar.mip.cuts import mixing_cuts, with_cuts
from sspar.mip.domain import Bounds, Box, Domain, envelope
from sspar.mip.rounding import Rounding
from sspar.mip.tree import Branch, Node, Tree
from sspar.problem.check import CHECK_MARGIN, FAR, INTEGER_TOLERANCE, assess, relative_gap
from sspar.problem.scaling import equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import Stopped
from sspar.solving.interface import Context, Outcome, State, Status

log = logging.getLogger(__name__)

STATE_FORMAT = 1

# A relaxation is solved to this share of `mip_gap`, and further only where that could close its node.
_ACCURACY = 0.3
# The share of such a solve's gap that is cheap to close.
_REACH = 0.2
# Without a decision, a relaxation pauses at this share of the time limit, so that its rounding still fits in.
_PAUSE = 0.6
# Rounding and diving may cost this share of the nodes' own solves.
_HEURISTIC_SHARE = 0.1
# The search stays with a child while its bound is within this share of the way from the least bound to the cutoff.
_PLUNGE = 0.5
# A node whose relaxation fails is split blindly, in the hope of easier children, so many times in a row.
_MOST_FAILURES = 4
# A solve that ends within the check's margin leaves this much more gap.
_MARGIN = 1e-6
_SECONDS_BETWEEN_LINES = 2.0


class Search:
    """Every method is collective, and every rank holds the same tree."""

    def __init__(
        self, problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context
    ) -> None:
        self._problem, self._scenarios, self._options, self._context = problem, scenarios, options, context
        self._clock, self._tree = Clock(options, context, self._state), Tree()
        self._nodes, self._solves, self._recorded_at = 0, 0, -inf
        self._unfinished: State | None = None
        self._is_relaxing = False
        # The gap cannot be finer than the solves that prove it.
        self._gap = max(options.mip_gap, 10 * inner_options(options).tolerance)

        first, comm = problem.first, context.comm
        with context.timers.phase("setup.probing"):
            recourse = envelope(scenarios, comm)
            self._domain = Domain(first, recourse)
            cuts = mixing_cuts(self._domain.probe(), self._domain, recourse)
        widest, self._integers = self._domain.box.first, np.flatnonzero(first.integer)
        moved = ((widest.lower > first.lower) | (widest.upper < first.upper))[self._integers].sum()
        log.info(
            "Probing: %d integer columns have tighter bounds, and each scenario gains %d cuts", moved, len(cuts.upper)
        )
        self._relaxations = self._solver(with_cuts(scenarios, cuts))
        self._tree.most_starts = int(BYTES_OF_STARTS / self._relaxations.start_bytes)

        rounding = Rounding(first, scenarios, self._domain, comm, self._clock.limits)
        self._branching = Branching(self._integers, rounding.weights, first.columns)
        scaling = cache(lambda: equilibrate(first, scenarios, problem.scenarios.count, comm))
        self._heuristics = Heuristics(
            self._domain,
            rounding,
            self._solver(scenarios),
            lambda solution: assess(problem, scenarios, solution, comm, context.pool, scaling()),
            self._record,
            self._gap,
        )

    def _solver(self, scenarios: ScenarioSet) -> Relaxations:
        problem = replace(self._problem.relaxed(), second=scenarios.core)
        context = replace(self._context, resume=None, warm_start=None, basis=None)
        with context.timers.phase("setup.import"):
            if node_method(self._problem, self._options)[0] == "simplex":
                from sspar.methods.integer.vertex import SimplexRelaxations as Solver
            else:
                from sspar.methods.integer.interior import InteriorRelaxations as Solver  # type: ignore[assignment]
        return Solver(problem, scenarios, inner_options(self._options), context, self._clock)

    def solve(self) -> Outcome:
        """UNBOUNDED is said of the relaxation only."""
        if self._domain.is_empty:
            log.info("The bounds that the rows imply leave no whole decision")
            return Outcome(Status.INFEASIBLE, 0)
        try:
            self._start()
            while self._tree.least_open < self._goal().cutoff:
                is_spent = self._options.max_iterations is not None and self._nodes >= self._options.max_iterations
                self._clock.require_time(is_spent)
                self._process(self._tree.take())
                self._nodes += 1
                if perf_counter() > self._recorded_at + _SECONDS_BETWEEN_LINES:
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
        return Goal(value - self._gap * max(abs(value), 1.0) if value < inf else inf, _ACCURACY * self._gap)

    def _process(self, node: Node) -> None:
        """Replace the active node by its children, or set it aside. It stays open until then, should a stop come."""
        box = self._domain.within(node.bounds(self._domain.box.first))
        if box is None:
            node.bound = inf
        if box is None or node.bound >= self._goal().cutoff:
            return self._advance([node])
        pause_at = inf if self._heuristics.incumbent else _PAUSE * (self._options.time_limit or inf)
        start = self._unfinished or node.start
        relaxed = self._relax(node, box, start, pause_at if self._clock.limits.seconds < pause_at else inf)
        if relaxed.solution and relaxed.status is Status.TIME_LIMIT:
            log.info("Rounding an unfinished relaxation, to have a decision within the time limit")
            self._heuristics.round(relaxed.solution.first_values, box)
            relaxed = self._relax(node, box, relaxed.unfinished)
        if node.branch:
            self._branching.observe(node.branch, relaxed.bound)
        if node.bound < self._goal().cutoff:
            relaxed = self._look_for_decisions(node, box, relaxed)
        return self._advance(self._children(node, box, relaxed) if node.bound < self._goal().cutoff else [node])

    def _relax(self, node: Node, box: Box, start: object, pause_at: float = inf) -> Relaxed:
        """Solve the node's relaxation, and raise its bound by what that proves. A failure proves nothing."""
        self._is_relaxing, self._solves = True, self._solves + 1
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

    def _look_for_decisions(self, node: Node, box: Box, relaxed: Relaxed) -> Relaxed:
        heuristics = self._heuristics
        if relaxed.solution is None:
            if (box.first.lower == box.first.upper)[self._integers].all():
                heuristics.evaluate(box.first.lower[self._integers])
            return relaxed
        x = relaxed.solution.first_values
        if self._is_whole(x):
            heuristics.evaluate(np.round(x[self._integers]))
        elif heuristics.solves <= _HEURISTIC_SHARE * self._solves or not self._nodes:
            # A few more iterations take a rough solve's bound this far, which costs less than more diving.
            reach = max(node.bound, relaxed.bound + _REACH * (relaxed.objective - relaxed.bound))
            heuristics.dive(relaxed, box, self._relaxations, self._goal, reach)
            if heuristics.incumbent is None:
                heuristics.round(x, box)
        if relaxed.unfinished and node.bound < self._goal().cutoff <= relaxed.objective:
            return self._relax(node, box, relaxed.unfinished)
        return relaxed

    def _is_whole(self, x: Floats) -> bool:
        return bool(np.abs(x - np.round(x))[self._integers].max() <= INTEGER_TOLERANCE)

    def _children(self, node: Node, box: Box, relaxed: Relaxed) -> list[Node]:
        """The one to visit first comes first. There are none if the node cannot be split or need not be."""
        x = relaxed.solution.first_values if relaxed.solution else None
        failures = 0 if isfinite(relaxed.bound) else node.failures + 1
        is_settled = x is not None and self._is_whole(x) and self._is_close(node.bound)
        if is_settled or failures > _MOST_FAILURES or (box.first.lower == box.first.upper)[self._integers].all():
            self._tree.close(node.bound)
            return []
        bounds = self._fixed_by_reduced_costs(box.first, relaxed)
        trial = partial(self._try, relaxed) if self._relaxations.is_cheap and not failures else None
        x = np.zeros_like(bounds.lower) if x is None else x
        split = self._branching.choose(x, relaxed.objective, bounds, trial)
        if split is None:
            return [self._node(bounds, node.bound, failures, None, relaxed)]
        children = [
            self._node(
                split.child(bounds, side),
                max(node.bound, bound),
                failures,
                None if bound > -inf else split.branch(side, relaxed.objective),
                relaxed,
            )
            for side, bound in enumerate(split.bounds)
        ]
        return children[::-1] if split.value - split.down > 0.5 else children

    def _node(self, bounds: Bounds, bound: float, failures: int, branch: Branch | None, parent: Relaxed) -> Node:
        (lower, upper), widest = bounds, self._domain.box.first
        columns = self._integers[((lower > widest.lower) | (upper < widest.upper))[self._integers]]
        return Node(bound, columns, np.array([lower[columns], upper[columns]]), failures, branch, parent.start)

    def _try(self, parent: Relaxed, bounds: Bounds) -> float:
        if (box := self._domain.within(bounds)) is None:
            return inf
        self._solves += 1
        relaxed = self._relaxations.solve(box, self._goal(), parent.start)
        if relaxed.solution and relaxed.bound < self._goal().cutoff and self._is_whole(relaxed.solution.first_values):
            self._heuristics.evaluate(np.round(relaxed.solution.first_values[self._integers]))
        return relaxed.bound

    def _fixed_by_reduced_costs(self, bounds: Bounds, relaxed: Relaxed) -> Bounds:
        """Each step of a column from the bound that its reduced cost points to adds that cost to the proven bound."""
        room = self._heuristics.value - relaxed.bound
        if relaxed.reduced is None or not 0 < room < inf:
            return bounds
        lower, upper, at = bounds.lower.copy(), bounds.upper.copy(), self._integers
        reduced = relaxed.reduced[at]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            steps = np.floor(room / np.abs(reduced))
            rises = (reduced > 0) & (steps < upper[at] - lower[at]) & (steps < FAR) & (np.abs(lower[at]) < FAR)
            falls = (reduced < 0) & (steps < upper[at] - lower[at]) & (steps < FAR) & (np.abs(upper[at]) < FAR)
        upper[at[rises]], lower[at[falls]] = lower[at[rises]] + steps[rises], upper[at[falls]] - steps[falls]
        if rises.any() or falls.any():
            self._tree.close(self._heuristics.value)
        return Bounds(lower, upper)

    def _advance(self, nodes: list[Node]) -> None:
        """Put `nodes` in the place of the active one, and stay with the first of them while it looks good."""
        tree, cutoff = self._tree, self._goal().cutoff
        least = min(tree.least_open, *(node.bound for node in nodes), inf)
        deepest = least + _PLUNGE * (cutoff - least) if isfinite(least) else inf
        tree.active = self._unfinished = None
        for node in nodes:
            if node.bound >= self._heuristics.value:
                tree.close(node.bound)
            elif tree.active is None and node.bound < cutoff and node.bound <= deepest:
                tree.active = node
            else:
                tree.put(node if node.bound < cutoff else replace(node, start=None, branch=None))

    def _is_close(self, bound: float) -> bool:
        """Whether the best decision is within the gap of `bound`, with the margin that the final check allows."""
        value = self._heuristics.value
        allowed = self._options.mip_gap + CHECK_MARGIN * self._options.tolerance
        return value < inf and relative_gap(value, min(bound, value)) <= min(allowed, self._gap + _MARGIN)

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
        return Outcome(status, self._nodes, solution, bound if isfinite(bound) else None, found)

    def _record(self) -> None:
        best, sign, self._recorded_at = self._heuristics.incumbent, self._problem.sign, perf_counter()
        value = self._heuristics.value if best else nan
        bound = min(self._tree.bound, self._heuristics.value)
        bound = bound if isfinite(bound) else nan
        self._context.monitor.record(
            {
                "iteration": self._nodes,
                "objective": sign * value,
                "bound": sign * bound,
                "gap": relative_gap(value, bound),
                "primal": best.assessment.primal if best else nan,
                "dual": nan,
                "seconds": self._recorded_at - self._context.started,
                "open_nodes": len(self._tree),
            }
        )

    def _state(self) -> State:
        """The tree, the pseudocosts, the best solution, and the interior point of the active node."""
        shared = {"format": np.array([float(STATE_FORMAT)]), "history": self._branching.history, **self._tree.save()}
        by_scenario: dict[str, Floats] = {}
        if best := self._heuristics.incumbent:
            for name, values in vars(best.solution).items():
                (shared if name.startswith("first") else by_scenario)[name] = values
        if inner := (self._relaxations.progress() if self._is_relaxing else self._unfinished):
            shared |= {f"ipm.{name}": values for name, values in inner.shared.items()}
            by_scenario |= {f"ipm.{name}": values for name, values in inner.by_scenario.items()}
        return State("integer", self._nodes, shared, by_scenario)

    def _restore(self, state: State) -> None:
        if state.shared["format"][0] > STATE_FORMAT:
            raise InputError("the checkpoint was written by a later release of sspar")
        self._nodes, self._branching.history = state.iteration, state.shared["history"].copy()
        self._tree.restore(state.shared)
        shared, by_scenario = (
            {name.removeprefix("ipm."): values for name, values in part.items() if name.startswith("ipm.")}
            for part in (state.shared, state.by_scenario)
        )
        self._unfinished = State("ipm", 0, shared, by_scenario) if shared else None
        if "first_values" in state.shared:
            saved = {**state.shared, **state.by_scenario}
            self._heuristics.offer(Solution(*(saved[field.name] for field in fields(Solution))))
