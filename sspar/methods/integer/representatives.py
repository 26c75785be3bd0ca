"""A few scenarios that stand for all, with a cut for what they miss.

Over a long horizon each hour has its own worst scenario. So a representative is pieced together, hour by hour, from the
scenarios at one quantile of that hour's costs.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sspar.arrays import Bools, Floats, Ints
from sspar.linalg.groups import largest_in_groups
from sspar.methods.integer import tuning
from sspar.parallel.communicator import Communicator
from sspar.problem.combining import joined
from sspar.problem.loaded import LoadedProblem
from sspar.problem.products import Operator
from sspar.problem.scenarios import Changes, Held, ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage
from sspar.screening.scope import flow_columns

# A column is in a network's part if at most so many rows lie between them.
_STEPS = 4


class Representatives:
    """Every method is collective. A *part* is a network's hour with all near it, or without a network the scenario."""

    def __init__(self, problem: LoadedProblem) -> None:
        self._comm = comm = problem.comm
        self._part = comm.broadcast(_parts(problem.local, flow_columns(problem)))
        self._sums = sparse.eye_array(self._part.max(initial=0) + 1, format="csr")[self._part]
        rows, columns = problem.second.coordinates("technology")
        acted_on = self._part_of_rows(problem.second)[rows]
        self.part_of_decision = largest_in_groups(columns, acted_on, problem.first.columns)
        """The last part on which each first-stage column acts."""
        self._probabilities = np.concatenate(comm.allgather(problem.local.probabilities))
        self._surprises = np.zeros((problem.count, self._sums.shape[1]))
        self.is_exact = problem.count <= tuning.FEW_SCENARIOS
        """Whether all scenarios represent themselves."""

    def note_failure(self, problem: LoadedProblem, best: Solution, candidate: Solution) -> None:
        """The scenarios in which a candidate has turned out to cost more rank higher from now on."""
        rise = self._costs(problem, candidate) - self._costs(problem, best)
        self._surprises = np.maximum(self._surprises, rise)

    def problem(self, problem: LoadedProblem, relaxed: Solution, best: Solution) -> LoadedProblem:
        """A linear problem on the representatives, which every rank holds whole.

        The first stage's costs gain all scenarios' Benders cut at `relaxed`, less that of the representatives, so that
        both problems have the same slope there.
        """
        comm, scenarios = self._comm, problem.local
        sources, weights = self._sources(self._costs(problem, best) + self._surprises)
        shares = np.zeros_like(self._surprises)
        np.add.at(shares, (sources, np.arange(shares.shape[1])), weights[:, None] / self._probabilities[sources])
        missed = 1.0 - shares[scenarios.indices.start : scenarios.indices.stop]
        part_of_rows = self._part_of_rows(scenarios.core)
        technology, pull = Operator(scenarios, "technology"), np.zeros(problem.first.columns)
        for at, piece in scenarios.pieces():
            duals = relaxed.second_duals[at] * missed[at][:, part_of_rows]
            pull += technology.transposed_times(piece, duals).total.sum(axis=0)

        kept, places = np.unique(sources, return_inverse=True)
        sample = scenarios.take(kept[np.isin(kept, scenarios.indices)] - scenarios.indices.start)
        sample = sample.with_core(sample.core.replace(column_names=None, row_names=None))
        sample = sample if comm.size == 1 else joined(comm.allgather(sample))
        mean = comm.sum(scenarios.probabilities @ relaxed.second_values) / self._probabilities.sum()
        core = sample.core.replace(cost=sample.core.cost + sample.core.quadratic @ mean, quadratic=None)
        sample = self._pieced(sample.with_core(core, without=["quadratic"]), places.reshape(sources.shape), weights)
        first = problem.first
        cost = first.cost + first.quadratic @ relaxed.first_values - comm.sum(pull)
        first = first.replace(cost=cost, quadratic=None)
        return LoadedProblem(first, core, Held(sample, len(weights)), local=sample, comm=Communicator())

    def _costs(self, problem: LoadedProblem, point: Solution) -> Floats:
        """The linear costs of each scenario in each part."""
        pieces = problem.local.pieces()
        own = [(piece.values("cost") * point.second_values[at]) @ self._sums for at, piece in pieces]
        return np.vstack([costs for each in self._comm.allgather(own) for costs in each])

    def _sources(self, costs: Floats) -> tuple[Ints, Floats]:
        """The scenario that each representative follows in each part, and its probability.

        The first is the worst alone, as rounding hurts that most. Each further one stands for a multiple of the last.
        """
        likely = np.flatnonzero(self._probabilities > 0)
        if self.is_exact:
            return np.repeat(likely[:, None], costs.shape[1], axis=1), self._probabilities[likely]
        count = min(round(np.log(len(likely)) / np.log(tuning.REPRESENTED_RATIO)) + 1, tuning.MOST_REPRESENTATIVES)
        edges = np.append(0.0, np.geomspace(1 / len(likely), 1.0, count)) * self._probabilities.sum()
        order = likely[np.argsort(-costs[likely], axis=0, kind="stable")]
        above = np.cumsum(self._probabilities[order], axis=0)
        ranks = (above < ((edges[:-1] + edges[1:]) / 2)[:, None, None]).sum(axis=1)
        return np.take_along_axis(order, ranks, axis=0), np.diff(edges)

    def _part_of_rows(self, stage: Stage) -> Ints:
        rows, columns = stage.coordinates("matrix")
        return largest_in_groups(rows, self._part[columns], stage.rows)

    def _pieced(self, sample: ScenarioSet, sources: Ints, weights: Floats) -> ScenarioSet:
        core, by_row = sample.core, self._part_of_rows(sample.core)
        parts = {"row_lower": by_row, "row_upper": by_row, "offset": np.zeros(1, np.int64)}
        parts |= {field: by_row[core.coordinates(field)[0]] for field in ("matrix", "technology")}
        changes = {
            field: Changes(at, np.take_along_axis(values, sources[:, parts.get(field, self._part)[at]], axis=0))
            for field, (at, values) in sample.changes.items()
        }
        return replace(sample, indices=range(len(weights)), probabilities=weights, changes=changes)


def _parts(scenarios: ScenarioSet, is_flow: Bools) -> Ints:
    """For each of a scenario's columns. Those that are far from any network join the first part."""
    pattern = sparse.csc_array(scenarios.core.matrix != 0, dtype=float)
    flows, (rows, columns) = pattern[:, is_flow], scenarios.core.coordinates("matrix")
    parts = np.full(scenarios.core.columns, -1)
    parts[is_flow] = connected_components(flows.T @ flows, directed=False)[1]
    for _ in range(_STEPS):
        by_row = largest_in_groups(rows, parts[columns], scenarios.core.rows, least=-1)
        by_column = largest_in_groups(columns, by_row[rows], len(parts), least=-1)
        parts = np.where(parts < 0, by_column, parts)
    return np.maximum(parts, 0)
