"""A rank's part of a grid model's solution by hour, and statistics over all ranks' scenarios."""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.models.grid.layout import Placement
from sspar.models.grid.wind import Window
from sspar.parallel.communicator import Communicator
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Field


class Spread(NamedTuple):
    """A quantity over the scenarios, hours by elements."""

    mean: Floats
    lowest: Floats
    highest: Floats


class SolutionView:
    """A quantity is a pair: its values in the hours that are the first stage, hours by elements, and in the others,
    scenarios by hours by elements. Statistics are collective.
    """

    def __init__(
        self, window: Window, placement: Placement, solution: Solution, scenarios: ScenarioSet, comm: Communicator
    ) -> None:
        self._known, self._placement = window.known_hours, placement
        self._solution, self._scenarios, self._comm = solution, scenarios, comm
        self._possible = scenarios.probabilities > 0

    def values(self, block: str) -> tuple[Floats, Floats]:
        placement, solution = self._placement, self._solution
        first = solution.first_values[placement.columns.grid(block, self._known)]
        return first, placement.values(block, solution.second_values)

    def duals(self, block: str) -> tuple[Floats, Floats]:
        """Those of a scenario are divided by its probability. A row that is left out has zero."""
        places, solution = self._placement.row_places(block), self._solution
        weights = np.where(self._possible, self._scenarios.probabilities, 1)
        second = solution.second_duals[:, places] * (places >= 0) / weights[:, None, None]
        return solution.first_duals[self._placement.rows.grid(block, self._known)], second

    def upper_bounds(self, block: str) -> Floats:
        """Of a block of columns, in the scenarios alone."""
        return self._entries("upper", self._placement.column_places(block))

    def row_changes(self, block: str) -> Floats:
        """How far each scenario has moved the lower bounds of a block of rows from those of the core."""
        places = self._placement.row_places(block)
        return self._entries("row_lower", places) - self._scenarios.core.row_lower[places]

    def surplus(self, block: str) -> Floats:
        """How far a block of rows is above its lower bounds in the scenarios; zero for a row that is left out."""
        places, core, solution = self._placement.row_places(block), self._scenarios.core, self._solution
        rows = places[places >= 0]
        activity = solution.second_values @ core.matrix[rows].T + core.technology[rows] @ solution.first_values
        surplus = np.zeros((len(self._scenarios), *places.shape))
        surplus[:, places >= 0] = activity - self._entries("row_lower", rows)
        return surplus

    def _entries(self, field: Field, places: Ints) -> Floats:
        """A field at distinct `places`, for each scenario."""
        varying, values = self._scenarios.changes_of(field)
        table = np.tile(self._scenarios.core.values(field)[places.ravel()], (len(self._scenarios), 1))
        _, here, there = np.intersect1d(places, varying, return_indices=True)
        table[:, here] = values[:, there]
        return table.reshape(len(table), *places.shape)

    def expected(self, block: str) -> Floats:
        return self.mean(*self.values(block))

    def mean(self, first: np.ndarray, second: np.ndarray) -> Floats:
        expected = np.ascontiguousarray(np.einsum("s,shi->hi", self._scenarios.probabilities, second))
        return np.vstack([first, self._comm.sum(expected)])

    def spread(self, first: Floats, second: Floats) -> Spread:
        counted = self._possible[:, None, None]
        lowest = -self._comm.max(np.ascontiguousarray(-second.min(axis=0, initial=np.inf, where=counted)))
        highest = self._comm.max(np.ascontiguousarray(second.max(axis=0, initial=-np.inf, where=counted)))
        return Spread(self.mean(first, second), np.vstack([first, lowest]), np.vstack([first, highest]))
