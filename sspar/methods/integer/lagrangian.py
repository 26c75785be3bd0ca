"""A lower bound from any multipliers, so that no node is pruned on a solver's word."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.mip.domain import Box
from sspar.mip.tree import Bounds
from sspar.problem.check import FAR, LARGEST_UNIT, scenario_weights
from sspar.problem.loaded import LoadedProblem
from sspar.problem.products import Operators
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution

# Where no bound backs a reduced cost, it must be zero to this share of its terms: the test of every dual solution.
_DUAL_FEASIBILITY = 1e-6


class Proof(NamedTuple):
    """`bound` is −∞ if a reduced cost points to an infinite bound."""

    bound: float
    objective: float
    reduced: Floats


class Lagrangian:
    """The least value in a box of the cost, linearized at a point, less the rows times their multipliers.

    Multipliers that are not dual feasible lose bound, not validity: each reduced cost is charged at the bound that it
    points to. Propagation gives most columns finite bounds, even those that the problem leaves free.
    """

    def __init__(self, problem: LoadedProblem) -> None:
        self._problem, self._first = problem, ScenarioSet.of(problem.first)
        scaling = problem.scaling()
        # What counts as one in a reduced cost, as in the check.
        self._first_units, self._units = (
            np.minimum(LARGEST_UNIT / (scaling.cost * scale.columns), 1.0) for scale in (scaling.first, scaling.second)
        )
        self._first_products, self._products = Operators.of(self._first), Operators.of(problem.local)

    def prove(self, solution: Solution, box: Box) -> Proof:
        """Collective."""
        scenarios, x = self._problem.local, solution.first_values
        sums = np.zeros(2 + 2 * len(x))
        pull = sums[2:].reshape(2, len(x))
        for at, part in scenarios.pieces():
            duals, on_rows = _on_rows(part, solution.second_duals[at])
            units = scenario_weights(part.probabilities, self._problem.count)[:, None] * self._units
            values = solution.second_values[at]
            bound, cost, reduced = _on_columns(part, self._products, values, duals, box.recourse, units)
            if bound == -np.inf:
                duals, on_rows = _on_rows(part, _capped(part, duals, reduced))
                bound, cost, _ = _on_columns(part, self._products, values, duals, box.recourse, units)
            sums[:2] += on_rows + bound, cost
            pull += self._products.pull(part, duals)
        self._problem.comm.sum(sums)
        duals, on_rows = _on_rows(self._first, solution.first_duals[None])
        bound, cost, reduced = _on_columns(
            self._first, self._first_products, x[None], duals, box.first, self._first_units, (pull[0], pull[1])
        )
        shared = self._problem.comm.broadcast_array(np.append(sums[:2] + np.array([on_rows + bound, cost]), reduced))
        return Proof(float(shared[0]) if np.isfinite(shared[0]) else -np.inf, float(shared[1]), shared[2:])


def _on_rows(part: ScenarioSet, duals: Floats) -> tuple[Floats, float]:
    """The multipliers, less those that point to an infinite bound, and their sum with their bounds."""
    backing = np.where(duals > 0, part.values("row_lower"), part.values("row_upper"))
    is_backed = np.isfinite(backing)
    return duals * is_backed, float(np.vdot(duals, np.where(is_backed, backing, 0.0)))


def _capped(part: ScenarioSet, duals: Floats, reduced: Floats) -> Floats:
    """A row's price cannot exceed the cost of a slack column without limit, such as a shortfall. An iterate's may."""
    matrix = part.core.matrix
    slacks = np.flatnonzero(np.diff(matrix.indptr) == 1)
    entries, reduced = part.values("matrix")[:, matrix.indptr[slacks]], reduced[:, slacks]
    backing = np.where(reduced > 0, part.values("lower")[:, slacks], part.values("upper")[:, slacks])
    steps = np.divide(reduced, entries, out=np.zeros_like(reduced), where=np.isinf(backing) & (entries != 0))
    return duals + steps @ sparse.eye_array(part.core.rows, format="csr")[matrix.indices[matrix.indptr[slacks]]]


def _on_columns(
    part: ScenarioSet,
    products: Operators,
    values: Floats,
    duals: Floats,
    implied: Bounds,
    units: Floats,
    pull: tuple[Floats | float, Floats | float] = (0.0, 0.0),
) -> tuple[float, float, Floats]:
    """The columns' share of the bound and of the objective, and their reduced costs."""
    probabilities = part.probabilities[:, None]
    gradient, offset = probabilities * part.values("cost"), float(part.probabilities @ part.values("offset")[:, 0])
    cost, curvature = float(np.vdot(gradient, values)), 0.0
    prices, size = products.matrix.transposed_times(part, duals)
    size = size + np.abs(gradient) + units + pull[1]
    if part.core.quadratic.nnz:
        slope, slope_size = (probabilities * terms for terms in products.quadratic.times(part, values))
        gradient, size = gradient + slope, size + slope_size
        curvature = float(np.vdot(slope, values)) / 2
    reduced = gradient - prices - pull[0]
    lower, upper = np.maximum(part.values("lower"), implied.lower), np.minimum(part.values("upper"), implied.upper)
    backing = np.where(reduced > 0, lower, upper)
    is_noise = (np.abs(reduced) <= _DUAL_FEASIBILITY * size) & (np.abs(backing) > FAR * (1 + np.abs(values)))
    bound = float(np.vdot(reduced, np.where(is_noise, values, backing)))
    return offset + bound - curvature, offset + cost + curvature, reduced
