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
from sspar.problem.loaded import LoadedProblem
from sspar.problem.programs import Programs
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.transforms.auxiliary import elastic
from sspar.problem.transforms.relaxing import costless
from sspar.problem.validation import bounds_cross
from sspar.solving.interface import Status
from sspar.subsolvers.highs import SMALL_MIP, HighsStatus, MipAnswer, Settings, solve_mip, tolerances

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
        if len(sound := np.flatnonzero(~bounds_cross(scenarios))):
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
        if np.isnan(costs).any() and not self._work.control.is_due():
            costs = self._by_pivots(
                programs._replace(scenarios=costless(scenarios)) if core.quadratic.nnz else programs
            )
            if core.quadratic.nnz and len(feasible := np.flatnonzero(np.isfinite(costs))):
                costs[feasible] = self._by_ipm(programs.chosen(feasible).scenarios)
        return np.stack([costs, costs], axis=1)

    def _by_pivots(self, programs: Programs) -> Floats:
        """Each linear program starts from the optimal basis of the one before it."""
        from sspar.subsolvers.batch.solver import BatchSolver

        work, count = self._work, len(programs.scenarios)
        # A subproblem of probability zero would only be tested for feasibility.
        scenarios = replace(programs.scenarios, probabilities=np.ones(count))
        only_highs = work.options.subproblems == "highs"
        subproblems = BatchSolver(
            scenarios, work.pool.threads, work.options.lp_tolerance, only_highs, work.folder, work.control
        )
        answers, infeasible = subproblems.new_answers(), np.zeros(count, bool)

        def solve(thread: int, start: int, stop: int) -> None:
            while start < stop and not work.control.is_due():
                found = subproblems.solve(thread, range(start, stop), np.empty(0), answers)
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
        result = self._work.solve_here(LoadedProblem.on_one_rank(Stage([]), scenarios), "ipm")
        solved = result.status is Status.OPTIMAL and result.scenario_costs is not None
        return np.array(result.scenario_costs) if solved else np.full(len(scenarios), np.nan)

    def _by_method(self, program: Stage) -> tuple[float, float]:
        """For quadratic costs, on which HiGHS is slow and may miss a ray."""
        if self._work.control.is_due():
            return _UNKNOWN
        if program.integer.any():
            # Branch and bound takes quadratic costs, but branches only on the first stage.
            nothing = Stage([], technology=np.empty((0, program.columns)))
            result = self._work.solve_here(LoadedProblem.on_one_rank(program, ScenarioSet.of(nothing)), "integer")
        else:
            result = self._work.solve_here(LoadedProblem.on_one_rank(Stage([]), ScenarioSet.of(program)), "ipm")
        if result.status is Status.OPTIMAL and result.objective is not None and result.bound is not None:
            return result.objective, min(result.bound, result.objective)
        return _VERDICTS.get(result.status, _UNKNOWN)

    def _by_highs(self, program: Stage, feasible: bool = False) -> tuple[float, float]:
        if not program.columns:
            return program.offset, program.offset
        # Presolve can call an unbounded program infeasible.
        answer = self._run(program, {"presolve": "off"} if feasible else {})
        if answer.status is HighsStatus.OPTIMAL:
            return answer.highs.objective, min(answer.bound, answer.highs.objective)
        unbounded = feasible and answer.status in (HighsStatus.UNBOUNDED, HighsStatus.UNBOUNDED_OR_INFEASIBLE)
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
        answer = self._run(nearest, {})
        if answer.status is not HighsStatus.OPTIMAL:
            infeasible = answer.status in (HighsStatus.INFEASIBLE, HighsStatus.UNBOUNDED_OR_INFEASIBLE)
            return Status.INFEASIBLE if infeasible else Status.NUMERICAL_ERROR, program, False
        under, over = WIDENING * np.maximum(answer.highs.point().values[program.columns :], 0.0).reshape(2, -1)
        wider = program.with_values({"row_lower": program.row_lower - under, "row_upper": program.row_upper + over})
        return Status.OPTIMAL, wider, bool(under.any() or over.any())

    def _run(self, program: Stage, settings: Settings) -> MipAnswer:
        options, control = self._work.options, self._work.control
        gaps = {"mip_rel_gap": options.mip_gap, "mip_abs_gap": options.mip_gap, "allow_unbounded_or_infeasible": True}
        settings = {**gaps, **tolerances(options.lp_tolerance), **SMALL_MIP, **settings}
        return solve_mip(program, settings, control, control.is_due)

    def _each(self, positions: Ints, task: Callable[[int], T]) -> dict[int, T]:
        """Threads take the positions as they come free, until the work is due to stop."""
        done: dict[int, T] = {}
        waiting, is_due = deque(positions.tolist()), self._work.control.is_due
        self._work.pool.deal(waiting, lambda _, at: done.update({at: task(at)}), lambda: not is_due())
        return done
