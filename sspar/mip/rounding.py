"""From a fractional first stage to an integer one that satisfies the first stage's rows, such as minimum up times."""

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.mip.domain import Domain
from sspar.mip.tolerances import snapped
from sspar.mip.tree import Bounds
from sspar.parallel.background import Stop
from sspar.parallel.world import on_first_rank
from sspar.problem.editing import with_columns, with_rows
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.subsolvers.highs import Deadline, solve_mip

# A near point will do, and the search must not wait for a hard projection.
_PROJECTION = {"mip_max_nodes": 200, "mip_feasibility_tolerance": 1e-7, "large_matrix_value": np.inf}
_PROJECTION_GAP = 0.05
# The least weight of a column in the distance, as a share of the mean weight.
_LEAST_WEIGHT = 1e-2


class Rounding:
    """`lean` is 1 for a column that the scenarios' rows would rather see rise, as a capacity; −1 for fall; or 0.

    `weights` say how much a step of each of the `integers` matters, by its cost and its entries in a scenario.
    """

    def __init__(self, problem: LoadedProblem, domain: Domain, deadline: Deadline) -> None:
        self._first, self._comm = problem.first, problem.comm
        self._domain, self._deadline = domain, deadline
        self.integers = np.flatnonzero(problem.first.integer)
        self.lean, reach = problem.comm.broadcast(_effects(problem.local, self.integers))
        sizes = (np.abs(problem.first.cost[self.integers]), reach)
        self.weights = sum((size / (size.mean() or 1.0) for size in sizes), np.full(len(self.lean), _LEAST_WEIGHT))

    def nearest(self, x: Floats, bounds: Bounds, threshold: float) -> Floats | None:
        """Collective: integer values near `x` for the integer columns, or None if none are found within `bounds`.

        A column goes the way that it leans if it has come `threshold` of that way. Where the rows forbid that, a
        small integer program finds the nearest point that they allow, and moves the lightest columns to reach it.
        """
        lower, upper = bounds.lower[self.integers], bounds.upper[self.integers]
        x = np.clip(x[self.integers], lower, upper)
        down = np.maximum(np.minimum(np.floor(x), upper - 1), lower)
        # What a step up from `down` adds to the distance.
        rise = 0.5 + self.lean * (threshold - 0.5) - (x - down)
        integral = np.minimum(down + (rise < 0), upper)
        if self._domain.within(self.fixing(integral, bounds)):
            return integral
        program = self._first.with_values({"lower": bounds.lower, "upper": bounds.upper})
        arguments = program, down, rise, self.weights, _PROJECTION_GAP, self._deadline, self._deadline.is_due
        point = on_first_rank(self._comm, nearest_integer_point, *arguments)
        return None if point is None else point[self.integers]

    def fixing(self, integral: Floats, bounds: Bounds) -> Bounds:
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        lower[self.integers] = upper[self.integers] = integral
        return Bounds(lower, upper)


def nearest_integer_point(
    program: Stage, down: Floats, rise: Floats, weights: Floats, gap: float, deadline: Deadline, stop: Stop
) -> Floats | None:
    """A solution of `program` whose integer columns are near `down`, by a short search to the relative `gap`.

    A step up from `down` adds `weights` times `rise` to the distance. A column with more than two values has a row that
    keeps it from `down` to `down` + 1, but at a price.
    """
    integers = np.flatnonzero(program.integer)
    wide = np.flatnonzero((program.upper - program.lower)[integers] > 1)
    cost = np.zeros(program.columns)
    cost[integers] = weights * rise
    distance = program.replace(cost=cost, quadratic=None, offset=-float(cost[integers] @ (down + (rise < 0))))
    picks, identity = sparse.eye_array(program.columns, format="csr")[integers[wide]], sparse.eye_array(len(wide))
    distance = with_columns(distance, np.tile(2 * weights[wide], 2))
    distance = with_rows(distance, sparse.hstack([picks, identity, -identity]), down[wide], down[wide] + 1)
    point = solve_mip(distance, {**_PROJECTION, "mip_rel_gap": gap}, deadline, stop).point
    return None if point is None else snapped(point[: program.columns], program)


def _effects(scenarios: ScenarioSet, columns: Ints) -> tuple[Floats, Floats]:
    """Which way each column eases more rows of the first of `scenarios`, and the sum of its entries' sizes."""
    scenario = scenarios.stage(0) if len(scenarios) else scenarios.core
    technology = scenario.technology[:, columns]
    eases = np.isfinite(scenario.row_lower) * 1.0 - np.isfinite(scenario.row_upper)
    return np.sign(eases @ technology.sign()), abs(technology).sum(axis=0)
