"""Cut each scenario's horizon into blocks. What couples them joins the first stage, scenario after scenario."""

from dataclasses import replace

import numpy as np

from sspar.arrays import Floats
from sspar.parallel.regrouping import regrouped
from sspar.problem.basis import Basis
from sspar.problem.certificates import Certificate, Farkas, Ray
from sspar.problem.check import scenario_weights
from sspar.problem.combining import aligned
from sspar.problem.editing import selected
from sspar.problem.extensive_form import extensive_form
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.solution import AnyPoint, Solution
from sspar.problem.transforms.chain import Transform
from sspar.problem.transforms.horizon.pieces import Pieces
from sspar.problem.transforms.horizon.plan import PieceTimes, Places, places_of
from sspar.problem.transforms.horizon.sums import SplitSums
from sspar.problem.two_stage import NodeWeights


class TimeCut(Transform):
    """For a problem with `periods`, without links and with continuous recourse. It is cut into so many `pieces`."""

    def __init__(self, pieces: int) -> None:
        self.pieces = pieces

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        assert problem.periods is not None
        comm, scenarios = problem.comm, aligned(problem.local, problem.comm)
        self._sums = SplitSums(scenarios.core, PieceTimes.of(problem.periods, scenarios.core.columns, self.pieces))
        scenarios = self._sums.applied(scenarios)
        self._rows, self._columns = places_of(scenarios.core, self._sums.columns, self._sums.rows, self.pieces)
        pieces = Pieces(scenarios.core, self._rows, self._columns, problem.count)

        coupling = selected(scenarios, self._rows.top, self._columns.top)
        coupling = coupling.with_core(coupling.core.replace(offset=0.0), without=["offset"])
        top = extensive_form(replace(problem, second=coupling.core), comm.allgather(coupling))
        names = [f"coupling_{column}" for column in range(top.columns - problem.first.columns)]
        top = top.replace(column_names=[*problem.first_names, *names])

        self._blocks = comm.share(problem.count * self.pieces)
        self._owners = range(self._blocks.start // self.pieces, -(-self._blocks.stop // self.pieces))
        changes = {
            field: Changes(at, self._of_owners(problem, table))
            for field, (at, table) in sorted(scenarios.changes.items())
        }
        owners = ScenarioSet(self._owners, self._of_owners(problem, scenarios.probabilities), scenarios.core, changes)
        cut = problem.with_stages(top, pieces.blocks(owners, self._blocks), problem.count * self.pieces)
        return replace(cut, node_weights=self._weights(problem, cut))

    def _weights(self, problem: LoadedProblem, cut: LoadedProblem) -> NodeWeights:
        """What couples the pieces of a scenario weighs as much as one of them."""
        probabilities = np.concatenate(problem.comm.allgather(problem.local.probabilities))
        weights = scenario_weights(probabilities / self.pieces, cut.count)
        sizes = (problem.first.columns, self._columns), (problem.first.rows, self._rows)
        first = [np.append(np.ones(own), np.repeat(weights, len(places.top))) for own, places in sizes]
        return NodeWeights(np.concatenate(first), np.ones(cut.second.columns + cut.second.rows))

    def forward(self, problem: LoadedProblem, point: AnyPoint) -> AnyPoint:
        """A guess for the cut problem."""
        given = point.second_values, point.second_duals
        values, duals = self._sums.extended(*(np.broadcast_to(y, (len(problem.local), y.shape[-1])) for y in given))
        is_weighted = isinstance(point, Solution)
        weights = 1.0 if is_weighted else problem.local.probabilities[:, None]
        x, y = self._spread(problem, self._columns, point.first_values, values, values)
        prices = self._spread(
            problem, self._rows, point.first_duals, weights * duals, duals * (1 if is_weighted else self.pieces)
        )
        return type(point)(x, prices[0], y, prices[1])

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        x, y = self._values_back(problem, solution.first_values, solution.second_values)
        first_duals, second_duals = self._duals_back(problem, solution.first_duals, solution.second_duals)
        return Solution(x, first_duals, y, second_duals)

    def basis_back(self, problem: LoadedProblem, basis: Basis, solution: Solution | None) -> Basis | None:
        return None

    def certificate_back(self, problem: LoadedProblem, proof: Certificate) -> Certificate:
        if isinstance(proof, Farkas):
            return Farkas(*self._duals_back(problem, proof.first, proof.second))
        return Ray(self.solution_back(problem, proof.point), *self._values_back(problem, proof.first, proof.second))

    def _of_owners(self, problem: LoadedProblem, table: Floats) -> Floats:
        """From a row for each of this rank's scenarios, one for each scenario that it has blocks of."""
        return regrouped(problem.comm, table, problem.local.indices, self._owners)

    def _spread(
        self, problem: LoadedProblem, places: Places, first: Floats, for_top: Floats, for_blocks: Floats
    ) -> tuple[Floats, Floats]:
        top = np.concatenate([first, *(part.ravel() for part in problem.comm.allgather(for_top[:, places.top]))])
        owners, pieces = np.divmod(np.arange(self._blocks.start, self._blocks.stop), self.pieces)
        table = self._of_owners(problem, for_blocks)[owners[:, None] - self._owners.start, places.table[pieces]]
        return top, np.where(places.table[pieces] >= 0, table, 0.0)

    def _values_back(self, problem: LoadedProblem, top: Floats, blocks: Floats) -> tuple[Floats, Floats]:
        first = problem.first.columns
        return top[:first], self._joined(problem, self._columns, top[first:], blocks)[:, : problem.second.columns]

    def _duals_back(self, problem: LoadedProblem, top: Floats, blocks: Floats) -> tuple[Floats, Floats]:
        first = problem.first.rows
        return top[:first], self._joined(problem, self._rows, top[first:], blocks)[:, : problem.second.rows]

    def _joined(self, problem: LoadedProblem, places: Places, top: Floats, blocks: Floats) -> Floats:
        """A row for each of this rank's scenarios."""
        own, is_used = problem.local.indices, places.table >= 0
        blocks = regrouped(problem.comm, blocks, self._blocks, range(own.start * self.pieces, own.stop * self.pieces))
        table = np.empty((len(own), len(places.slot)))
        table[:, places.table[is_used]] = blocks.reshape(len(own), *is_used.shape)[:, is_used]
        table[:, places.top] = top.reshape(problem.count, len(places.top))[own.start : own.stop]
        return table
