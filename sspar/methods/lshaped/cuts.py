"""Cuts, the groups of scenarios that share one, and the subproblem duals behind each."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.methods.lshaped import tuning
from sspar.parallel.communicator import Communicator
from sspar.problem.products import Operator
from sspar.problem.scenarios import ScenarioSet

FEASIBILITY = -1


class Groups:
    """Consecutive scenarios, whatever the ranks. This rank holds those of group g from `starts[g]` to `stops[g]`.

    A group's cuts bound the mean cost of its scenarios. `weights` are the groups' probabilities, but one in place of
    zero, and `shares` each scenario's part of its group's weight.
    """

    def __init__(self, count: int, scenarios: ScenarioSet, total: int, comm: Communicator) -> None:
        edges = np.clip(np.arange(count + 1) * total // count - scenarios.indices.start, 0, len(scenarios))
        self.count = count
        self.starts = edges[:-1]
        self.stops = edges[1:]
        self.of_scenario = np.repeat(np.arange(count), np.diff(edges))
        probabilities = comm.sum(self.sums(scenarios.probabilities))
        self.weights = np.where(probabilities > 0, probabilities, 1.0)
        self.shares = scenarios.probabilities / self.weights[self.of_scenario]

    def sums(self, values: np.ndarray) -> Floats:
        """This rank's part of each group's sum of `values`."""
        sums, held = np.zeros(self.count), self.starts < self.stops
        sums[held] = np.add.reduceat(values, self.starts[held], dtype=np.float64)
        return sums


class Cuts(NamedTuple):
    """Cut k says that `constants[k] + slopes[k] x` is at most the mean cost of its group; or zero, for FEASIBILITY.

    `stamps` number the trial points that the cuts came from. A feasibility cut comes from one of the `scenarios`.
    """

    groups: Ints
    stamps: Ints
    scenarios: Ints
    constants: Floats
    slopes: sparse.csr_array

    def where(self, chosen: Bools) -> "Cuts":
        return Cuts._make(field[np.flatnonzero(chosen)] for field in self)

    def row_factors(self, unit: float) -> Floats:
        """What each cut is multiplied by in a master that measures θ in `unit`."""
        return np.where(self.groups == FEASIBILITY, 1.0, 1 / unit)

    def as_rows(self, groups: int, unit: float) -> tuple[sparse.csr_array, Floats]:
        """The rows in x and θ, with their lower bounds."""
        starts, columns, entries, lower = self.rows_at(np.arange(len(self.groups)), unit)
        return sparse.csr_array((entries, columns, starts), (len(lower), self.slopes.shape[1] + groups)), lower

    def rows_at(self, positions: Ints, unit: float) -> tuple[Ints, Ints, Floats, Floats]:
        """The same for some cuts, as the arrays of CSR and the bounds. SciPy would take longer than a small master."""
        slopes, groups = self.slopes, self.groups[positions]
        optimality, firsts = groups != FEASIBILITY, slopes.indptr[positions]
        factors, lengths = np.where(optimality, 1 / unit, 1.0), slopes.indptr[positions + 1] - firsts
        starts = np.append(0, np.cumsum(lengths + optimality))
        of_x, thetas = np.ones(starts[-1], bool), starts[1:][optimality] - 1
        of_x[thetas] = False
        sources = (np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], lengths + optimality))[of_x]
        columns, entries = np.empty(starts[-1], np.int64), np.ones(starts[-1])
        columns[of_x], columns[thetas] = slopes.indices[sources], slopes.shape[1] + groups[optimality]
        entries[of_x] = -np.repeat(factors, lengths) * slopes.data[sources]
        return starts, columns, entries, factors * self.constants[positions]


class CutPool:
    """The master's cuts, the same on every rank. `ids` rise, and name a cut for as long as it is kept.

    A rank also keeps the duals that its own scenarios gave to each cut: the master's multipliers turn them into duals
    of the extensive form, which prove the lower bound. An integer problem has no use for them.
    """

    def __init__(self, groups: Groups, scenarios: ScenarioSet, keep_duals: bool = True) -> None:
        self.groups = groups
        self._scenarios = scenarios
        self._keep_duals = keep_duals
        none, columns = np.empty(0, np.int64), scenarios.first_columns
        self.cuts = Cuts(none, none, none, np.empty(0), sparse.csr_array((0, columns)))
        self.ids = none
        self.added = 0
        self._duals: dict[int, Floats] = {}

    def __len__(self) -> int:
        return len(self.ids)

    def add(self, cuts: Cuts, duals: Mapping[int, Floats]) -> None:
        """`duals` go by position among `cuts`: a row for each of the rank's scenarios in the group, or the one ray."""
        joined = [np.concatenate(pair) for pair in zip(self.cuts[:-1], cuts[:-1], strict=True)]
        self.cuts = Cuts._make([*joined, sparse.vstack([self.cuts.slopes, cuts.slopes], format="csr")])
        self.ids = np.append(self.ids, self.added + np.arange(len(cuts.groups)))
        if self._keep_duals:
            self._duals |= {self.added + position: block for position, block in duals.items()}
        self.added += len(cuts.groups)

    def remove(self, ids: Ints) -> None:
        if len(ids):
            kept = ~np.isin(self.ids, ids)
            self.cuts, self.ids = self.cuts.where(kept), self.ids[kept]
            for name in ids.tolist():
                self._duals.pop(name, None)

    def model(self, x: Floats) -> Floats:
        """The highest cut of each group at x; -inf for a group without one."""
        highest = np.full(self.groups.count + 1, -np.inf)
        np.maximum.at(highest, self.cuts.groups, self.cuts.constants + self.cuts.slopes @ x)
        return highest[:FEASIBILITY]

    def raises_model(self, groups: Ints, values: Floats, x: Floats) -> Bools:
        return values - self.model(x)[groups] > tuning.LEAST_VIOLATION * np.abs(values)

    def scenario_duals(self, multipliers: Floats) -> Floats:
        """This rank's duals in the extensive form, from `multipliers` that add up to one in each group."""
        duals = np.zeros((len(self._scenarios), self._scenarios.core.rows))
        for k in np.flatnonzero(multipliers).tolist():
            if (block := self._duals.get(int(self.ids[k]))) is not None:
                rows = self._rows(k)
                feasibility = self.cuts.groups[k] == FEASIBILITY
                duals[rows] += (
                    multipliers[k] * block * (1.0 if feasibility else self._scenarios.probabilities[rows, None])
                )
        return duals

    def save(self) -> tuple[dict[str, Floats], Floats]:
        """The cuts as arrays, and their duals by scenario, slot and row."""
        slots = self._slots()
        duals = np.zeros((len(self._scenarios), slots.max(initial=-1) + 1, self._scenarios.core.rows))
        for k, name in enumerate(self.ids.tolist()):
            if name in self._duals:
                duals[self._rows(k), slots[k]] = self._duals[name]
        slopes = self.cuts.slopes
        arrays = self.cuts._asdict() | {"slopes": slopes.data, "columns": slopes.indices, "starts": slopes.indptr}
        return {f"cut_{name}": array for name, array in arrays.items()}, duals

    def restore(self, arrays: Mapping[str, np.ndarray], duals: Floats) -> None:
        """Fill an empty pool with what `save` gave, on any layout of ranks."""
        fields = [arrays[f"cut_{name}"] for name in Cuts._fields[:-1]]
        entries = (arrays["cut_slopes"], arrays["cut_columns"], arrays["cut_starts"])
        self.add(Cuts._make([*fields, sparse.csr_array(entries, (len(fields[0]), self.cuts.slopes.shape[1]))]), {})
        blocks = (duals[self._rows(k), slot].copy() for k, slot in enumerate(self._slots()))
        self._duals = {name: block for name, block in enumerate(blocks) if len(block)}

    def _rows(self, k: int) -> slice:
        """This rank's scenarios behind cut k."""
        group = self.cuts.groups[k]
        if group != FEASIBILITY:
            return slice(self.groups.starts[group], self.groups.stops[group])
        position = self.cuts.scenarios[k] - self._scenarios.indices.start
        return slice(max(position, 0), max(position + 1, 0))

    def _slots(self) -> Ints:
        """A number for each cut whose duals are kept, such that no two cuts of a scenario have the same."""
        if not self._keep_duals:
            return np.empty(0, np.int64)
        feasibility = self.cuts.groups == FEASIBILITY
        owners = np.where(feasibility, -1 - self.cuts.scenarios, self.cuts.groups)
        order = np.argsort(owners, kind="stable")
        slots = np.empty(len(owners), np.int64)
        slots[order] = np.arange(len(owners)) - np.searchsorted(owners[order], owners[order])
        return slots + feasibility * (slots[~feasibility].max(initial=-1) + 1)


def dual_objectives(scenarios: ScenarioSet, chosen: slice, duals: Floats, with_costs: bool) -> Floats:
    """What `duals` prove for the `chosen` scenarios at x = 0: a least cost, or without costs a least infeasibility.

    The duals of `receded` scenarios are feasible for the scenarios themselves. So they give cuts that close a direction
    in which the master is unbounded, unless the cost truly falls along it for ever.
    """
    scenarios = scenarios.part(chosen.start, chosen.stop)
    recourse, objectives = Operator(scenarios, "matrix"), np.empty(len(scenarios))
    for at, part in scenarios.pieces():
        reduced = part.values("cost") * with_costs - recourse.transposed_times(part, duals[at]).total
        objectives[at] = (
            part.values("offset")[:, 0] * with_costs
            + _support(duals[at], part.values("row_lower"), part.values("row_upper"))
            + _support(reduced, part.values("lower"), part.values("upper"))
        )
    return objectives


def _support(multipliers: Floats, lower: Floats, upper: Floats) -> Floats:
    """A multiplier on an absent bound is rounding error."""
    backing = np.where(multipliers > 0, lower, upper)
    return np.einsum("ij,ij->i", multipliers, np.where(np.isfinite(backing), backing, 0.0))
