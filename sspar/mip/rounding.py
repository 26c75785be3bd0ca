"""From a fractional first stage to a whole one that satisfies the first stage's rows, such as minimum up times."""

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.mip.domain import Bounds, Domain
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.subsolvers.highs import Deadline, feasible_point, interrupt_search, new_highs, pass_model, run_serially

# A near point will do, and the search must not wait for a hard projection.
_PROJECTION = {"mip_rel_gap": 0.05, "mip_max_nodes": 200, "time_limit": 20.0}
# The least weight of a column in the distance, as a share of the mean weight.
_LEAST_WEIGHT = 1e-2


class Rounding:
    """`lean` is 1 for a column that the scenarios' rows would rather see rise, as a capacity; −1 for fall; or 0.

    `weights` say how much a step of each of the `integers` matters, by its cost and its entries in a scenario.
    """

    def __init__(
        self, first: Stage, scenarios: ScenarioSet, domain: Domain, comm: Communicator, deadline: Deadline | None = None
    ) -> None:
        self._first, self._domain, self._comm, self._deadline = first, domain, comm, deadline
        self.integers = np.flatnonzero(first.integer)
        self.lean, reach = comm.broadcast(_effects(scenarios, self.integers))
        sizes = (np.abs(first.cost[self.integers]), reach)
        self.weights = sum((size / (size.mean() or 1.0) for size in sizes), np.full(len(self.lean), _LEAST_WEIGHT))

    def nearest(self, x: Floats, bounds: Bounds, threshold: float) -> Floats | None:
        """Collective: whole values near `x` for the integer columns, or None if none are found within `bounds`.

        A column goes the way that it leans if it has come `threshold` of that way. Where the rows forbid that, a
        small integer program finds the nearest point that they allow, and moves the lightest columns to reach it.
        """
        lower, upper = bounds.lower[self.integers], bounds.upper[self.integers]
        x = np.clip(x[self.integers], lower, upper)
        down = np.maximum(np.minimum(np.floor(x), upper - 1), lower)
        # What a step up from `down` adds to the distance.
        rise = 0.5 + self.lean * (threshold - 0.5) - (x - down)
        whole = np.minimum(down + (rise < 0), upper)
        if self._domain.within(self.fixing(whole, bounds)):
            return whole
        with fail_together(self._comm):
            projected = self._project(down, rise, bounds) if self._comm.rank == 0 else None
        return self._comm.broadcast(projected)

    def fixing(self, whole: Floats, bounds: Bounds) -> Bounds:
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        lower[self.integers] = upper[self.integers] = whole
        return Bounds(lower, upper)

    def _project(self, down: Floats, rise: Floats, bounds: Bounds) -> Floats | None:
        """A column with more than two values has a row that keeps it from `down` to `down` + 1, but at a price."""
        first, integers = self._first, self.integers
        wide = np.flatnonzero(bounds.upper[integers] - bounds.lower[integers] > 1)
        cost, identity = np.zeros(first.columns), sparse.eye_array(len(wide))
        cost[integers] = self.weights * rise
        picks = sparse.eye_array(first.columns, format="csr")[integers[wide]]
        program = Stage(
            np.concatenate([cost, np.tile(2 * self.weights[wide], 2)]),
            sparse.block_array([[first.matrix, None, None], [picks, identity, -identity]], format="csc"),
            row_lower=np.append(first.row_lower, down[wide]),
            row_upper=np.append(first.row_upper, down[wide] + 1),
            lower=np.append(bounds.lower, np.zeros(2 * len(wide))),
            upper=np.append(bounds.upper, np.full(2 * len(wide), np.inf)),
            integer=np.append(first.integer, np.zeros(2 * len(wide))),
            offset=-float(cost[integers] @ (down + (rise < 0))),
        )
        highs = new_highs(_PROJECTION, self._deadline)
        if self._deadline:
            interrupt_search(highs, self._deadline.is_due)
        if not pass_model(highs, program):
            return None
        run_serially(highs)
        return None if (point := feasible_point(highs)) is None else np.round(point[integers]) + 0.0


def _effects(scenarios: ScenarioSet, columns: Ints) -> tuple[Floats, Floats]:
    """Which way each column eases more rows of the first of `scenarios`, and the sum of its entries' sizes."""
    scenario = scenarios.stage(0) if len(scenarios) else scenarios.core
    technology = scenario.technology[:, columns]
    eases = np.isfinite(scenario.row_lower) * 1.0 - np.isfinite(scenario.row_upper)
    return np.sign(eases @ technology.sign()), abs(technology).sum(axis=0)
