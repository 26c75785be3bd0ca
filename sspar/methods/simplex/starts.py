"""Where the decision of a crossover comes from: an earlier run, the interior-point method, or fewer scenarios."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.methods.ipm import method as ipm
from sspar.methods.simplex import tuning
from sspar.methods.simplex.options import is_small
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scaling import Scaling
from sspar.problem.solution import Solution
from sspar.problem.transforms.relaxing import ChooseScenarios
from sspar.solving.best_point import NEAR
from sspar.solving.control import Control, Solve, Stopped
from sspar.solving.interface import Outcome

log = logging.getLogger(__name__)


class Guess(NamedTuple):
    """A first-stage decision, and if known, the optimal recourse to it in the rank's first scenario, with its duals."""

    decision: Floats
    recourse: Floats | None = None
    duals: Floats | None = None

    def scaled(self, scaling: Scaling) -> "Guess":
        decision, second = self.decision / scaling.first.columns, scaling.second
        if self.recourse is None or self.duals is None:
            return Guess(decision)
        return Guess(decision, self.recourse / second.columns, self.duals * scaling.cost / second.rows)


def find_guess(
    problem: LoadedProblem, start: str, control: Control, simplex: Solve, keep: Callable[[Solution], None]
) -> Guess | None:
    """Collective: the point to cross over from, or None for the slack basis. The log says which.

    `start` is a value of `first_basis`. `keep` is given any point of the whole problem that is found on the way.
    """
    outcome = None
    if start == "ipm":
        outcome = _solve_by_ipm(problem, control, keep)
    elif start == "subset":
        outcome = _solve_subset(problem, control, simplex)
    if outcome and outcome.solution and outcome.assessment and outcome.assessment.error <= NEAR:
        point = outcome.solution
        # An interior-point solve has the same first scenario, and a subset need not.
        if start != "ipm" or not len(problem.local):
            return Guess(point.first_values)
        duals = point.second_duals[0] / (problem.local.probabilities[0] or 1.0)
        return Guess(point.first_values, point.second_values[0].copy(), duals)
    log.info("Simplex start: the slack basis%s", f", since that solve ended as {outcome.status}" if outcome else "")
    return None


def _solve_by_ipm(problem: LoadedProblem, control: Control, keep: Callable[[Solution], None]) -> Outcome:
    log.info("Simplex start: a crossover from the decision of method ipm, which runs first")
    try:
        outcome = control.solve_inner(ipm.solve, problem, tolerance=tuning.IPM_TOLERANCE)
    except Stopped as stopped:
        if stopped.solution:
            keep(stopped.solution)
        raise
    if outcome.solution:
        keep(outcome.solution)
    return outcome


def _solve_subset(problem: LoadedProblem, control: Control, simplex: Solve) -> Outcome | None:
    """Solve the problem of every few scenarios, itself from a subset unless it is small."""
    local = problem.local
    chosen = np.array(local.indices, np.int64) % tuning.THINNING == 0
    if problem.count == 1 or not problem.comm.any(local.probabilities[chosen].any()):
        return None
    smaller = ChooseScenarios(chosen, local.probabilities).apply(problem)
    log.info("Simplex start: grown from the solution on %s of the scenarios", f"{smaller.count:,}")
    start = problem.comm.broadcast("slack" if is_small(smaller) else "subset")
    return control.solve_inner(simplex, smaller, first_basis=start)
