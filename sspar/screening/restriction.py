"""A problem restricted to a working set."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.problem.editing import selected, shared_rows, stacked, with_columns
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.transforms.chain import Transform
from sspar.problem.transforms.presolve.rules import REMOVALS, RULES
from sspar.problem.transforms.presolve.transform import Presolve
from sspar.screening import tuning
from sspar.screening.border import Border
from sspar.screening.structure import Screenable
from sspar.screening.working_set import WorkingSet


class Restriction(Transform):
    """Serves one problem.

    Each flow of the working set gets a last row, and two last columns by which it may leave its bounds. With all the
    flows, the network stays as it is. The way back gives the values and duals of all the scenarios' columns and rows,
    whether or not they are feasible.
    """

    def __init__(self, structure: Screenable, chosen: WorkingSet) -> None:
        self._structure, self._network, self.chosen = structure, structure.network, chosen
        self._keeps_network = bool(len(chosen.flows) and chosen.flows.all())
        columns, rows = chosen.columns.copy(), chosen.rows.copy()
        columns[self._network.columns] = rows[self._network.rows] = self._keeps_network
        self._columns, self._rows = np.flatnonzero(columns), structure.rows_by_reach[rows[structure.rows_by_reach]]
        self._flows = np.flatnonzero(chosen.flows & (not self._keeps_network))
        self._presolve = Presolve(rules=RULES if self._keeps_network else REMOVALS, least_share=0.0)

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        first, chosen = problem.first, self.chosen
        held = np.clip(chosen.decision, first.lower, first.upper)
        lower, upper = (np.where(chosen.free, bound, held) for bound in (first.lower, first.upper))
        first = first.replace(lower=lower, upper=upper, column_names=None, row_names=None)
        self._unloaded = self._network.unloaded_flows(problem.local)
        border = Border(first, self._structure.replaceable)
        local = stacked(*map(border.narrowed, (selected(problem.local, self._rows, self._columns), self._flow_rows())))
        ways_out = sparse.eye_array(local.core.rows, len(self._flows), k=-len(self._rows))
        prices = chosen.penalty * np.where(self._network.is_balance[self._flows], 1.0, tuning.OVERLOAD_FACTOR)
        core = with_columns(local.core, np.tile(prices, 2), sparse.hstack([ways_out, -ways_out]))
        self._unreduced = problem.with_stages(first, local.with_core(core))
        return self._presolve.apply(self._unreduced)

    def _flow_rows(self) -> ScenarioSet:
        network, unloaded = self._network, self._unloaded[:, self._flows]
        technology, matrix = network.factors(self._flows)
        lower, upper = unloaded - network.upper[self._flows], unloaded - network.lower[self._flows]
        return shared_rows(matrix[:, self._columns], technology, lower, upper)

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        return self.with_flows(problem, solution)[0]

    def with_flows(self, problem: LoadedProblem, solution: Solution) -> tuple[Solution, Floats]:
        """The solution of the whole problem, and the network's flows."""
        network, count = self._network, len(problem.local)
        solution = self._presolve.solution_back(self._unreduced, solution)
        values, duals = np.zeros((count, problem.second.columns)), np.zeros((count, problem.second.rows))
        values[:, self._columns] = solution.second_values[:, : len(self._columns)]
        duals[:, self._rows] = solution.second_duals[:, : len(self._rows)]
        flows = network.flows(self._unloaded, solution.first_values, values)
        if not self._keeps_network:
            values[:, network.columns] = flows[:, : len(network.columns)]
            multipliers = np.zeros((count, network.size))
            multipliers[:, self._flows] = solution.second_duals[:, len(self._rows) :]
            duals[:, network.rows] = network.duals(multipliers)
        return replace(solution, second_values=values, second_duals=duals), flows

    def forward(self, guess: WarmStart) -> WarmStart:
        """A point of the whole problem as a start for the restricted one."""
        values, duals = np.atleast_2d(guess.second_values, guess.second_duals)
        values = np.pad(values[:, self._columns], ((0, 0), (0, 2 * len(self._flows))))
        multipliers = self._network.multipliers(duals)
        duals = np.hstack([duals[:, self._rows], multipliers[:, self._flows]])
        return self._presolve.forward(replace(guess, second_values=values, second_duals=duals))
