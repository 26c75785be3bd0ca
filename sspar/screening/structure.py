"""What screening needs to know of a problem's pattern, whatever its scenarios and its first stage's bounds."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sspar.arrays import Bools, Floats
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.screening import tuning
from sspar.screening.network import EliminatedNetwork
from sspar.screening.scope import flow_columns, has_shared_entries
from sspar.screening.working_set import WorkingSet

NO_CHAIN = -1


class Screenable:
    """Collective to make, and the same on every rank.

    Of a scenario's columns, `shedding` marks the dearest of those that do nothing but feed the network. A row's
    `chain` numbers it and the rows that it hangs together with, if it bounds a difference as a ramp does.
    """

    def __init__(self, problem: LoadedProblem) -> None:
        comm, scenarios = problem.comm, problem.local
        core = comm.broadcast(scenarios.core.replace(column_names=None, row_names=None))
        self.network = network = EliminatedNetwork(core, np.flatnonzero(flow_columns(problem)), comm)
        self.linking = np.isin(np.arange(problem.first.columns), problem.linking_columns())
        self.replaceable = self.linking & (not comm.any("technology" in scenarios.changes))
        self._first, self._matrix, self._technology = problem.first, abs(core.matrix), abs(core.technology)

        feeds = (network.part_of_columns >= 0) & (np.diff(core.matrix.indptr) == 1) & (core.cost > 0)
        feeds &= (core.lower == 0) & (scenarios.core.lower == 0) & (np.diff(scenarios.core.quadratic.indptr) == 0)
        for field in ("cost", "lower"):
            feeds[scenarios.changes_of(field).positions] = False
        feeds = comm.max(1.0 * ~(feeds & (core.cost == scenarios.core.cost))) == 0
        dearest = float(np.abs(core.cost).max(initial=0.0)) or 1.0
        self.shedding = feeds & (core.cost >= tuning.DEAREST_SHARE * dearest)
        self._penalty = dearest * (tuning.PENALTY_FACTOR if self.shedding.any() else tuning.LONE_PENALTY_FACTOR)

        # Where several rows hold a column at zero, presolve gives its dual to the first. That should be the row by
        # which the first stage could open it least, or pricing would overrate a move.
        reach = self._technology.sum(axis=1)
        self.rows_by_reach = np.argsort(reach, kind="stable")

        is_ramp = (np.bincount(core.matrix.indices, minlength=core.rows) == 2) & (reach == 0)
        is_ramp &= np.isfinite(core.row_upper - core.row_lower) & (core.row_lower < core.row_upper)
        is_ramp &= comm.max(_differing_rows(scenarios, core)) == 0
        self.ramps, self.shedding_entries = sparse.csr_array(core.matrix[is_ramp]), core.matrix[:, self.shedding]
        ramps = abs(self.ramps)
        self.chain = np.full(core.rows, NO_CHAIN)
        self.chain[is_ramp] = connected_components(ramps @ ramps.T, directed=False)[1]

    def first_working_set(self) -> WorkingSet:
        """All states and rows, but neither shedding nor the bounds of any flow."""
        free, rows = np.ones(self._first.columns, bool), np.ones(len(self.chain), bool)
        return WorkingSet(free, np.zeros(len(free)), ~self.shedding, rows, self.network.is_balance, self._penalty)

    def adopted(self, chosen: WorkingSet, other: "Screenable") -> WorkingSet:
        """The working set `chosen` for the `other` problem, which differs from this one only in its last rows."""
        own, is_chosen = self.first_working_set(), np.zeros(len(self.shedding), bool)
        is_chosen[other.network.columns] = chosen.flows[: len(other.network.columns)]
        flows = own.flows | (chosen.flows.all() and not other.network.is_balance.all())
        flows[: len(self.network.columns)] |= is_chosen[self.network.columns]
        rows, common = own.rows, min(len(own.rows), len(chosen.rows))
        rows[:common] = chosen.rows[:common] | (self.chain == NO_CHAIN)[:common]
        return replace(chosen, columns=own.columns | chosen.columns, rows=rows, flows=flows)

    def with_chains(self, rows: Bools, free: Bools) -> Bools:
        """All rows but the chains that have none of `rows`, and no column that a `free` first-stage column acts on."""
        moving = self._matrix.T @ (self._technology @ (1.0 * free) * self._is_outside_network) > 0
        needed = rows | (self._matrix @ (1.0 * moving) > 0)
        return (self.chain == NO_CHAIN) | np.isin(self.chain, self.chain[needed])

    @property
    def _is_outside_network(self) -> Bools:
        return ~np.isin(np.arange(len(self.chain)), self.network.rows)


def _differing_rows(scenarios: ScenarioSet, shared: Stage) -> Floats:
    """One for each row whose entries or bounds are not those of `shared` in all the scenarios."""
    core = scenarios.core
    differs = (core.row_lower != shared.row_lower) | (core.row_upper != shared.row_upper)
    differs[scenarios.changes_of("row_lower").positions] = differs[scenarios.changes_of("row_upper").positions] = True
    return (differs | ~has_shared_entries(scenarios, shared)).astype(np.float64)
