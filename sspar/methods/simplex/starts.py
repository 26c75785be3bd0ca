"""Where the decision of a crossover comes from: an earlier run, the interior-point method, or fewer scenarios."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.driver.options import SolverOptions
from sspar.methods.ipm import method as ipm
from sspar.methods.nested import Listener
from sspar.problem.programs import Held
from sspar.problem.scaling import Scaling
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.best_point import NEAR
from sspar.solving.control import TIME_OR_SIGNAL, Stopped
from sspar.solving.interface import Context, Outcome

log = logging.getLogger(__name__)

Solve = Callable[[TwoStageProblem, ScenarioSet, SolverOptions, Context], Outcome]

# With fewer rows and entries than this, the solve from the slack basis takes about as long as loading `ipm`.
_FEW_ROWS, _FEW_ENTRIES = 10_000, 100_000
# The subset has one scenario in so many.
_THINNING = 4
# The crossover needs the decision to within its first box, not to the last digit.
_IPM_TOLERANCE = 1e-8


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


def chosen_start(problem: TwoStageProblem, options: SolverOptions) -> str:
    if options.first_basis != "auto":
        return options.first_basis
    first, second, count = problem.first, problem.second, problem.scenarios.count
    rows, entries = first.rows + count * second.rows, first.matrix.nnz + count * second.matrix.nnz
    return "slack" if rows < _FEW_ROWS and entries < _FEW_ENTRIES else "ipm"


def find_guess(
    problem: TwoStageProblem,
    scenarios: ScenarioSet,
    options: SolverOptions,
    context: Context,
    simplex: Solve,
    keep: Callable[[Solution], None],
) -> Guess | None:
    """Collective: the point to cross over from, or None for the slack basis. The log says which.

    `keep` is given any point of the whole problem that is found on the way.
    """
    if (decision := context.warm_decision(problem)) is not None:
        log.info("Simplex start: a crossover from the decision of the warm start")
        return Guess(decision)
    start, outcome = chosen_start(problem, options), None
    inner = replace(context, monitor=Listener(context.monitor), basis=None)
    if start == "ipm":
        log.info("Simplex start: a crossover from the decision of method ipm, which runs first")
        settings = options.model_copy(update={"max_iterations": None, "tolerance": _IPM_TOLERANCE})
        outcome = ipm.solve(problem, scenarios, settings, inner)
        if outcome.solution:
            keep(outcome.solution)
    elif start == "subset":
        outcome = _solve_subset(problem, scenarios, options, inner, simplex)
    if outcome and outcome.status in TIME_OR_SIGNAL:
        raise Stopped(outcome.status)
    if outcome and outcome.solution and outcome.assessment and outcome.assessment.error <= NEAR:
        point = outcome.solution
        # An interior-point solve has the same first scenario, and a subset need not.
        if start != "ipm" or not len(scenarios):
            return Guess(point.first_values)
        duals = point.second_duals[0] / (scenarios.probabilities[0] or 1.0)
        return Guess(point.first_values, point.second_values[0].copy(), duals)
    log.info("Simplex start: the slack basis%s", f", since that solve ended as {outcome.status}" if outcome else "")
    return None


def _solve_subset(
    problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context, simplex: Solve
) -> Outcome | None:
    """Solve the problem of every few scenarios, itself from a subset unless it is small."""
    offset = -scenarios.indices.start % _THINNING
    kept, count = slice(offset, None, _THINNING), -(-problem.scenarios.count // _THINNING)
    mass = context.comm.sum(np.array([scenarios.probabilities[kept].sum(), scenarios.probabilities.sum()]))
    if count == problem.scenarios.count or not mass[0]:
        return None
    first, probabilities = (scenarios.indices.start + offset) // _THINNING, scenarios.probabilities[kept]
    changes = {field: varying._replace(values=varying.values[kept]) for field, varying in scenarios.changes.items()}
    subset = ScenarioSet(
        range(first, first + len(probabilities)), probabilities * mass[1] / mass[0], scenarios.core, changes
    )
    smaller = replace(problem, scenarios=Held(subset, count))
    is_small = chosen_start(smaller, options.model_copy(update={"first_basis": "auto"})) == "slack"
    log.info("Simplex start: grown from the solution on %s of the scenarios", f"{count:,}")
    settings = options.model_copy(update={"max_iterations": None, "first_basis": "slack" if is_small else "subset"})
    return simplex(smaller, subset, settings, context)
