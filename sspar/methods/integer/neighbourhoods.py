"""Look for better decisions near the best one: a sub-MIP over some of its columns, on a few of the scenarios."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sspar.arrays import Bools, Floats
from sspar.methods.integer import tuning
from sspar.methods.integer.formulation import Formulation
from sspar.methods.integer.heuristics import Heuristics
from sspar.methods.integer.representatives import Representatives
from sspar.mip.domain import Box
from sspar.mip.plunging import Found, Plunging
from sspar.problem.check import assess
from sspar.problem.extensive_form import extensive_form
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.transforms.presolve.transform import Presolve
from sspar.screening.restriction import Restriction
from sspar.solving.control import Control
from sspar.subsolvers.highs import solve_mip

log = logging.getLogger(__name__)


class SubMip(NamedTuple):
    """`transform` has made `reduced` of `problem`. The `start`, `weights` and `windows` are for its first stage."""

    problem: LoadedProblem
    transform: Presolve | Restriction
    reduced: LoadedProblem
    start: Floats
    weights: Floats
    windows: list[Bools]

    def decision(self, point: Floats) -> Floats:
        first, second, count = self.reduced.first, self.reduced.second, self.reduced.count
        x, y = np.split(point, [first.columns])
        solution = Solution(x, np.zeros(first.rows), y.reshape(count, second.columns), np.zeros((count, second.rows)))
        return self.transform.solution_back(self.problem, solution).first_values


class Neighbourhoods:
    """Every method is collective. Each thread of each rank searches a neighbourhood of its own.

    It has the columns on which the best decision and a relaxation differ (Danna, Rothberg and Le Pape), or without a
    decision those that are fractional (Berthold). If they are too many, it takes those of some *units* by chance: of
    the groups of columns that the first stage's rows hold together.
    """

    def __init__(self, formulation: Formulation, control: Control, heuristics: Heuristics) -> None:
        self._formulation, self._control, self._heuristics = formulation, control, heuristics
        problem = formulation.problem
        self._integers = heuristics.rounding.integers
        rows = sparse.csr_array(problem.first.matrix != 0, dtype=float)
        rows = rows[np.diff(rows.indptr) <= tuning.LONGEST_UNIT_ROW]
        self._unit = connected_components(sparse.block_array([[None, rows.T], [rows, None]]))[1][self._integers]
        short = rows[np.diff(rows.indptr) <= tuning.LONGEST_NEIGHBOUR_ROW][:, self._integers]
        self._adjacent = sparse.csr_array(short.T @ short)
        self._rounds, self._size, self._target = 0, 1.0, -np.inf
        self._has_come_near = False
        self._representatives = Representatives(problem)

    def search(self, relaxed: Solution, box: Box, target: float, patience: tuning.Patience) -> None:
        """Go on until a decision costs `target`, or until the rounds gain too little."""
        idle, self._target, heuristics = 0, target, self._heuristics
        while (before := heuristics.value) > target:
            is_near = not self._has_come_near and before - target < tuning.NEAR_TARGET * heuristics.gap * self._size
            if idle >= (tuning.ROUNDS_NEAR_TARGET if is_near else patience.rounds):
                self._has_come_near |= is_near
                return
            self._round(relaxed, box, idle)
            # The first round ends at its first point.
            missing = before - target if self._rounds > 1 and before - target < np.inf else 0.0
            least_gain = max(tuning.WORTHWHILE * heuristics.gap * self._size, patience.share * missing)
            has_gained = heuristics.value < before - least_gain
            idle = 0 if has_gained else idle + 1

    def _round(self, relaxed: Solution, box: Box, idle: int) -> None:
        problem, heuristics, context = self._formulation.problem, self._heuristics, self._control.context
        best, found = heuristics.incumbent or (relaxed, assess(problem, relaxed, context.pool))
        self._size = max(abs(found.objective), 1.0)
        comm, threads = problem.comm, min(context.pool.threads, tuning.MOST_SEARCHING_THREADS)
        with context.timers.phase("setup.neighbourhood"):
            small = self._representatives.problem(problem, relaxed, best)
            draws = [np.random.default_rng([self._rounds, comm.rank, thread]) for thread in range(threads)]
            chosen = [self._columns(relaxed.first_values, best.first_values, box, draw, idle) for draw in draws]
            searches = [self._sub_mip(small, best.first_values, *each) for each in zip(chosen, draws, strict=True)]
        self._rounds += 1
        log.info(
            "Searching %d columns of the best decision on %d representative scenarios", chosen[0].sum(), small.count
        )
        with context.timers.phase("first_stage.neighbourhood"):
            solve = self._solve_thoroughly if self._representatives.is_exact and idle else self._solve
            parts = context.pool.split(threads, lambda _, start, stop: list(map(solve, searches[start:stop])))
            answers = zip(searches, (answer for part in parts for answer in part), strict=True)
            own = [(answer.objective, search.decision(answer.point)) for search, answer in answers if answer]
        self._control.require()
        candidates = sorted((each for part in comm.allgather(own) for each in part), key=lambda each: each[0])
        for _, x in candidates[: tuning.MOST_CANDIDATES]:
            self._try(np.round(x[self._integers]), best.first_values[self._integers])

    def _try(self, integral: Floats, start: Floats) -> None:
        """What an earlier candidate has gained on other units is kept."""
        heuristics, before = self._heuristics, self._heuristics.incumbent
        if before is None:
            heuristics.evaluate(integral)
            return
        moved = np.isin(self._unit, self._unit[integral != start])
        point = heuristics.evaluate(np.where(moved, integral, before.solution.first_values[self._integers]))
        if point and heuristics.incumbent is before:
            self._representatives.note_failure(self._formulation.problem, before.solution, point)

    def _columns(self, x: Floats, best: Floats, box: Box, draw: np.random.Generator, idle: int) -> Bools:
        """Among the integer columns. They are more after `idle` rounds."""
        at = self._integers
        apart = np.abs(x - np.round(best))[at]
        near, is_open = apart > tuning.SETTLED, (box.first.lower < box.first.upper)[at]
        for _ in range(tuning.NEIGHBOUR_STEPS):
            near |= self._adjacent @ near > 0
        near &= is_open
        size = tuning.NEIGHBOURHOOD * (1 + idle) * (tuning.EXACT_NEIGHBOURHOOD if self._representatives.is_exact else 1)
        if self._heuristics.incumbent and near.sum() > size:
            worth = np.bincount(self._unit, apart * self._heuristics.rounding.weights * near)
            order = np.argsort(-worth * draw.exponential(size=len(worth)), kind="stable")
            sizes = np.bincount(self._unit, near)[order]
            return near & np.isin(self._unit, order[np.cumsum(sizes) - sizes < size])
        # An interior point is farthest from the bounds that it would cost least to leave. Those make up for rounding.
        chances = np.where(near, np.inf, apart * draw.uniform(1.0, 2.0, len(at)))
        near[np.argsort(-np.where(is_open, chances, 0.0), kind="stable")[:size]] = True
        return near & is_open

    def _sub_mip(self, small: LoadedProblem, best: Floats, free: Bools, draw: np.random.Generator) -> SubMip:
        first, second, fixed = small.first, small.second, self._integers[~free]
        lower, upper = first.lower.copy(), first.upper.copy()
        lower[fixed] = upper[fixed] = np.round(best[fixed])
        problem = replace(small, first=first.with_values({"lower": lower, "upper": upper}))
        transform = self._formulation.relaxations.reduction()
        reduced = transform.apply(problem)
        weights, rest = np.zeros(first.columns), (np.zeros(first.rows), np.zeros(second.columns), np.zeros(second.rows))
        weights[self._integers] = self._heuristics.rounding.weights * draw.uniform(1.0, 2.0, len(self._integers))
        places = np.zeros(first.columns)
        places[self._integers] = self._representatives.part_of_decision[self._integers]
        places[self._integers] += draw.random(self._unit.max() + 1)[self._unit]
        given = best, weights, places
        start, weights, places = (transform.forward(WarmStart(each, *rest)).first_values for each in given)
        return SubMip(problem, transform, reduced, start, weights, _windows(places, reduced.first.integer, draw))

    def _solve(self, search: SubMip) -> Found | None:
        program = extensive_form(search.reduced, [search.reduced.local])
        least_gain = tuning.WORTHWHILE * self._heuristics.gap * self._size
        # The first round has only a rounding to beat.
        start = search.start if self._heuristics.incumbent and self._rounds > 1 else None
        plunging = Plunging(program, search.weights, least_gain, self._control)
        return plunging.search(start, tuning.SUB_MIP_SOLVES, search.windows)

    def _solve_thoroughly(self, search: SubMip) -> Found | None:
        """Worth its time only where the sub-MIP's costs are the true ones."""
        program, control = extensive_form(search.reduced, [search.reduced.local]), self._control
        settings: dict[str, float] = {
            **tuning.THOROUGH_SEARCH,
            "mip_rel_gap": tuning.THOROUGH_GAP * self._heuristics.gap,
        }
        settings["objective_target"] = self._target
        start = search.start if self._heuristics.incumbent else None
        point = solve_mip(program, settings, control, control.is_due, start=start).point
        return None if point is None else Found(program.cost_of(point), point)


def _windows(places: Floats, integer: Bools, draw: np.random.Generator) -> list[Bools]:
    """Runs of integer columns in the order of their `places`: by hours, and within an hour by units."""
    ranks = np.argsort(np.argsort(np.where(integer, places, np.inf), kind="stable"))
    count, size = int(integer.sum()), round(tuning.WINDOW * draw.uniform(0.7, 1.4))
    starts = np.arange(-draw.integers(size // 2), count - size // 2, size // 2) if count > size else np.zeros(0, int)
    return [(ranks >= start) & (ranks < start + size) for start in draw.permutation(starts)]
