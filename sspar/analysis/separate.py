"""Solve a batch of programs that share a core but no column, on one rank's threads.

The batch goes first to the fastest solver for its kind. Whatever that leaves without an optimum is then looked at
alone: is it infeasible by more than the tolerance, or unbounded, or did it only need a little room?
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from sspar.analysis.work import Work
from sspar.arrays import Bools, Floats, Ints
from sspar.methods.lshaped.settings import lp_tolerance
from sspar.problem.programs import Held, Programs, costless
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.transforms.elastic import elastic
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Status
from sspar.subsolvers.highs import (
    Halted,
    Highs,
    Settings,
    contradicts_itself,
    interrupt_search,
    new_highs,
    pass_model,
    run_serially,
    tolerances,
)

T = TypeVar("T")

# Linear programs with more rows go to the batched interior-point method, which has no slow first solve.
MOST_ROWS_FOR_PIVOTS = 5000
# What a violation is multiplied by to give a row its room: at exactly the violation, rounding would decide.
WIDENING = 2.0

_UNKNOWN = (np.nan, np.nan)
_VERDICTS = {Status.INFEASIBLE: (np.inf, np.inf), Status.UNBOUNDED: (-np.inf, -np.inf)}


class Costs(NamedTuple):
    """By program: the cost of a solution and a bound below it; +inf if infeasible, -inf if unbounded, NaN if unknown.

    `widened` marks those that are feasible only to the tolerance.
    """

    values: Floats
    bounds: Floats
    widened: Bools


class SeparateSolver:
    """For a series of batches with the same rows and columns. A row may give way by `allowance` times its size."""

    def __init__(self, work: Work, allowance: float) -> None:
        self._work, self._allowance = work, allowance
        self._basis: Ints | None = None
        self._ipm_failed = False

    def solve(self, programs: Programs) -> Costs:
        scenarios = programs.scenarios
        found, widened = np.full((len(scenarios), 2), np.inf), np.zeros(len(scenarios), bool)
        if len(sound := np.flatnonzero(~_bounds_cross(scenarios))):
            found[sound] = self._together(programs.chosen(sound))
        doubtful = np.flatnonzero(np.isnan(found[:, 0]))
        reachable = self._each(doubtful, lambda at: self._within_reach(scenarios.stage(at), programs.row_sizes(at)))
        feasible = {}
        for at, (status, stage, gave_way) in reachable.items():
            found[at], widened[at] = _VERDICTS.get(status, _UNKNOWN), gave_way
            if status is Status.OPTIMAL:
                feasible[at] = stage
        if scenarios.core.quadratic.nnz:
            settled = {at: self._by_method(stage) for at, stage in feasible.items()}
        else:
            settled = self._each(np.array(list(feasible)), lambda at: self._by_highs(feasible[at], feasible=True))
        for at, costs in settled.items():
            found[at] = _UNKNOWN if costs[0] == np.inf else costs
        return Costs(found[:, 0], found[:, 1], widened)

    def _together(self, programs: Programs) -> Floats:
        """A row with the cost and the bound of each program. What is not an optimum is NaN, unless it is proven."""
        scenarios, core = programs.scenarios, programs.scenarios.core
        everything = np.arange(len(scenarios))
        if core.integer.any():
            if core.quadratic.nnz:
                solved = {at: self._by_method(scenarios.stage(at)) for at in everything.tolist()}
            else:
                solved = self._each(everything, lambda at: self._by_highs(scenarios.stage(at)))
            found = np.array([solved.get(at, _UNKNOWN) for at in everything.tolist()])
            return np.where(np.isfinite(found[:, :1]), found, np.nan)

        costs = np.full(len(scenarios), np.nan)
        if (core.quadratic.nnz or core.rows > MOST_ROWS_FOR_PIVOTS) and not self._ipm_failed:
            costs = self._by_ipm(scenarios)
            # One infeasible program spoils a whole batch, and the next batch is likely to have one too.
            self._ipm_failed = bool(np.isnan(costs).any())
        if np.isnan(costs).any() and not self._work.is_due():
            costs = self._by_pivots(
                programs._replace(scenarios=costless(scenarios)) if core.quadratic.nnz else programs
            )
            if core.quadratic.nnz and len(feasible := np.flatnonzero(np.isfinite(costs))):
                costs[feasible] = self._by_ipm(programs.chosen(feasible).scenarios)
        return np.stack([costs, costs], axis=1)

    def _by_pivots(self, programs: Programs) -> Floats:
        """Each linear program starts from the optimal basis of the one before it."""
        from sspar.subsolvers.batch.solver import Subproblems

        work, count, no_decision = self._work, len(programs.scenarios), np.empty(0)
        # A subproblem of probability zero would only be tested for feasibility.
        scenarios = replace(programs.scenarios, probabilities=np.ones(count))
        only_highs = work.options.subproblems == "highs"
        subproblems = Subproblems(
            scenarios, work.pool.threads, lp_tolerance(work.options), only_highs, work.folder, work
        )
        answers, infeasible = subproblems.new_answers(), np.zeros(count, bool)

        def solve(thread: int, start: int, stop: int) -> None:
            while start < stop and not work.is_due():
                found = subproblems.solve(thread, range(start, stop), no_decision, answers)
                for at, amount, ray in found:
                    # Whatever the point, its violations weighted by the ray add up to at least the amount.
                    infeasible[at] = amount > self._allowance * np.abs(ray) @ programs.row_sizes(at)
                start = found[-1].position + 1 if found else stop

        if self._basis is not None:
            subproblems.bases[0] = self._basis
        solve(0, 0, 1)
        work.pool.split(count - 1, lambda thread, start, stop: solve(thread, start + 1, stop + 1))
        self._basis = subproblems.bases[0].copy()
        costs = np.where(np.isfinite(answers.costs), answers.costs + subproblems.offsets, np.nan)
        return np.where(infeasible, np.inf, costs)

    def _by_ipm(self, scenarios: ScenarioSet) -> Floats:
        count = len(scenarios)
        batch = replace(scenarios, indices=range(count), probabilities=np.full(count, 1 / count))
        result = self._work.solve_here(_as_problem(batch), "ipm")
        solved = result.status is Status.OPTIMAL and result.scenario_costs is not None
        return np.array(result.scenario_costs) if solved else np.full(count, np.nan)

    def _by_method(self, program: Stage) -> tuple[float, float]:
        """For quadratic costs, on which HiGHS is slow and may miss a ray."""
        if self._work.is_due():
            return _UNKNOWN
        if program.integer.any():
            # Branch and bound takes quadratic costs, but branches only on the first stage.
            nothing = Stage([], technology=np.empty((0, program.columns)))
            whole = TwoStageProblem(program, nothing, Held(ScenarioSet.of(nothing), 1))
            result = self._work.solve_here(whole, "integer")
        else:
            result = self._work.solve_here(_as_problem(ScenarioSet.of(program)), "ipm")
        if result.status is Status.OPTIMAL and result.objective is not None and result.bound is not None:
            return result.objective, min(result.bound, result.objective)
        return _VERDICTS.get(result.status, _UNKNOWN)

    def _by_highs(self, program: Stage, feasible: bool = False) -> tuple[float, float]:
        if not program.columns:
            return program.offset, program.offset
        # Presolve can call an unbounded program infeasible.
        highs, status = self._run(program, {"presolve": "off"} if feasible else {})
        if status == "kOptimal" and not contradicts_itself(highs, program):
            info = highs.getInfo()
            cost = info.objective_function_value
            return cost, min(info.mip_dual_bound, cost) if program.integer.any() else cost
        unbounded = feasible and status in ("kUnbounded", "kUnboundedOrInfeasible")
        return _VERDICTS[Status.UNBOUNDED] if unbounded else _UNKNOWN

    def _within_reach(self, program: Stage, sizes: Floats) -> tuple[Status, Stage, bool]:
        """Whether the program is feasible to the tolerance; the program with the room it needs, and if it needs any."""
        if not program.rows:
            return Status.OPTIMAL, program, False
        sizes, nearest = np.tile(sizes, 2), elastic(program)
        nearest = nearest.replace(
            cost=np.append(np.zeros(program.columns), sizes.max() / sizes),
            upper=np.append(program.upper, self._allowance * sizes),
            integer=np.append(program.integer, np.zeros(len(sizes))),
        )
        highs, status = self._run(nearest, {})
        if status != "kOptimal":
            infeasible = status in ("kInfeasible", "kUnboundedOrInfeasible")
            return Status.INFEASIBLE if infeasible else Status.NUMERICAL_ERROR, program, False
        under, over = WIDENING * np.maximum(highs.getSolution().col_value[program.columns :], 0.0).reshape(2, -1)
        wider = program.with_values({"row_lower": program.row_lower - under, "row_upper": program.row_upper + over})
        return Status.OPTIMAL, wider, bool(under.any() or over.any())

    def _run(self, program: Stage, settings: Settings) -> tuple[Highs, str]:
        work = self._work
        gaps = {"mip_rel_gap": work.options.mip_gap, "mip_abs_gap": work.options.mip_gap}
        # That heuristic takes longer than all the rest on a small program.
        quick: Settings = {"mip_heuristic_run_feasibility_jump": False, "allow_unbounded_or_infeasible": True}
        highs = new_highs({**gaps, **tolerances(lp_tolerance(work.options)), **quick, **settings}, work)
        if not pass_model(highs, program):
            return highs, "kModelError"
        if program.integer.any():
            interrupt_search(highs, work.is_due)
        try:
            return highs, run_serially(highs)
        except Halted:
            return highs, "kInterrupt"

    def _each(self, positions: Ints, task: Callable[[int], T]) -> dict[int, T]:
        """Threads take the positions as they come free, until the work is due to stop."""
        waiting, done = deque(positions.tolist()), {}

        def drain(*_: int) -> None:
            while not self._work.is_due():
                try:
                    at = waiting.popleft()
                except IndexError:
                    return
                done[at] = task(at)

        self._work.pool.split(len(positions), drain)
        return done


def _as_problem(scenarios: ScenarioSet) -> TwoStageProblem:
    return TwoStageProblem(Stage([]), scenarios.core, Held(scenarios, len(scenarios)))


def _bounds_cross(scenarios: ScenarioSet) -> Bools:
    columns = scenarios.values("lower") > scenarios.values("upper")
    rows = scenarios.values("row_lower") > scenarios.values("row_upper")
    return np.logical_or(columns.any(axis=1), rows.any(axis=1))
