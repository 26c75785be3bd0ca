"""Scenario reduction by forward selection (Heitsch and Römisch), with Euclidean distances between the random numbers.

Each step keeps the scenario that most lowers the expected distance from a scenario to the nearest kept one. A dropped
scenario then hands its probability to that neighbour, which makes this sum the Kantorovich distance.

Every rank rates its own scenarios as candidates, each by sums whose order does not depend on the layout.
"""

from copy import copy
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together, world
from sspar.problem.combining import joined
from sspar.problem.scenarios import Changes, Sampler, ScenarioSet, sampler_of
from sspar.problem.transforms.cvar import with_cvar
from sspar.problem.two_stage import Reduction, TwoStageProblem
from sspar.problem.validation import validate

# A rank stores its candidates' distances up to this many (256 MB), and beyond that computes them when needed.
STORED_DISTANCES = 2**25
# Candidates are rated in blocks of about this many distances, which stay in cache.
BLOCK = 2**16


def reduce_scenarios(problem: TwoStageProblem, keep: int, *, standardize: bool = False) -> TwoStageProblem:
    """The problem on the `keep` scenarios that best stand for all. Under `mpiexec`, every rank makes this call.

    Fewer are kept if they already give the distribution exactly. `standardize` measures each random number in its own
    standard deviations, for numbers of different units. The result's `reduction` says what was kept.
    """
    return reduce_on(world(), problem, keep, standardize)


def reduce_on(comm: Communicator, problem: TwoStageProblem, keep: int, standardize: bool) -> TwoStageProblem:
    """Collective: `reduce_scenarios` on the ranks of `comm`."""
    if isinstance(keep, bool) or not isinstance(keep, Integral) or keep < 1:
        raise InputError(f"keep must be a whole number of at least 1, not {keep!r}")
    problem.require_separate_scenarios("scenario reduction")
    if risk := problem.risk:
        return with_cvar(reduce_on(comm, risk.original, keep, standardize), risk.alpha, risk.weight)
    if problem.reduction:
        raise InputError("the problem has been reduced already: reduce the original one")
    with fail_together(comm):
        own = problem.scenarios.load(comm.share(problem.scenarios.count))
        validate(problem, own)
    unnamed = copy(own.core)
    unnamed.column_names = unnamed.row_names = None
    parts = comm.allgather(ScenarioSet(own.indices, own.probabilities, unnamed, dict(own.changes)))
    with fail_together(comm):
        scenarios = joined(parts)
        del parts
        candidates = _Candidates(_points(scenarios, standardize), scenarios.probabilities, own.indices)
    nearest, distances = _select(candidates, keep, comm)

    kept, owner = np.unique(nearest, return_inverse=True)
    probabilities = np.bincount(owner, scenarios.probabilities)
    core = scenarios.core.replace(column_names=problem.second.column_names, row_names=problem.second.row_names)
    changes = {field: Changes(at, values[kept]) for field, (at, values) in scenarios.changes.items()}
    source = _Kept(ScenarioSet(range(len(kept)), probabilities, core, changes), sampler_of(problem.scenarios))
    relative = distances[-1] / distances[0] if distances[0] else 0.0
    reduction = Reduction(len(scenarios), tuple(kept.tolist()), tuple(probabilities.tolist()), distances[-1], relative)
    return replace(problem, scenarios=source, reduction=reduction, notes=(*problem.notes, reduction.note))


@dataclass(frozen=True)
class _Kept:
    scenarios: ScenarioSet
    sampler: Sampler | None

    @property
    def count(self) -> int:
        return len(self.scenarios)

    def load(self, indices: range) -> ScenarioSet:
        return self.scenarios.part(indices.start, indices.stop)


def _points(scenarios: ScenarioSet, standardize: bool) -> Floats:
    """A row for each scenario with the numbers that vary. The two sides of an equation count as one number."""
    positions = {str(field): changes.positions for field, changes in scenarios.changes.items()}
    tables = {str(field): changes.values for field, changes in scenarios.changes.items()}
    for low, high in (("lower", "upper"), ("row_lower", "row_upper")):
        if low in tables and high in tables:
            _, in_low, in_high = np.intersect1d(positions[low], positions[high], return_indices=True)
            equal = (tables[low][:, in_low] == tables[high][:, in_high]).all(axis=0)
            tables[high] = np.delete(tables[high], in_high[equal], axis=1)
    points = np.hstack([np.empty((len(scenarios), 0)), *tables.values()])
    points = np.ascontiguousarray(points[:, (points != points[0]).any(axis=0)])
    if not np.isfinite(points).all():
        raise InputError("these scenarios cannot be reduced: a bound that some lack puts them infinitely far apart")
    if standardize:
        weights = scenarios.probabilities[:, None] / scenarios.probabilities.sum()
        deviations = np.sqrt((weights * (points - (weights * points).sum(axis=0)) ** 2).sum(axis=0))
        points /= np.where(deviations > 0, deviations, 1.0)
    return points


class _Candidates:
    """This rank's scenarios, with a bound on what keeping each would gain.

    A gain can only fall as others are kept, so a candidate is rated again only while its old gain leads.
    """

    def __init__(self, points: Floats, probabilities: Floats, indices: range) -> None:
        self.points = points
        self.probabilities = probabilities
        self._indices = indices
        self._step = max(BLOCK // len(points), 1)
        self._gains = np.full(len(indices), np.inf)
        fits = len(indices) * len(points) <= STORED_DISTANCES
        self._stored = self.distances(np.arange(indices.start, indices.stop)) if fits else None

    def distances(self, scenarios: Ints) -> Floats:
        """From each of `scenarios` to all."""
        from scipy.spatial.distance import cdist

        return cdist(self.points[scenarios], self.points)

    def most_central(self) -> tuple[float, int]:
        """The least expected distance to a single candidate, and that candidate."""
        blocks = np.split(np.arange(len(self._indices)), range(self._step, len(self._indices), self._step))
        return self._least(np.concatenate([(self._rows(at) * self.probabilities).sum(axis=1) for at in blocks]))

    def most_useful(self, reach: Floats) -> tuple[float, int]:
        """The best change in expected distance, and its candidate. `reach` is the distance to the nearest kept one."""
        gains = self._gains
        stale = np.ones(len(self._gains), bool)
        count = 1
        while len(gains) and stale[leader := gains.argmax()]:
            count = min(4 * count, self._step, int(stale.sum()))
            at = np.union1d(np.argpartition(np.where(stale, -gains, np.inf), count - 1)[:count], leader)
            gains[at] = (np.maximum(reach - self._rows(at), 0.0) * self.probabilities).sum(axis=1)
            stale[at] = False
        return self._least(-gains)

    def _rows(self, at: Ints) -> Floats:
        return self.distances(self._indices.start + at) if self._stored is None else self._stored[at]

    def _least(self, scores: Floats) -> tuple[float, int]:
        return (float(scores.min()), self._indices[scores.argmin()]) if len(scores) else (np.inf, -1)


def _select(candidates: _Candidates, keep: int, comm: Communicator) -> tuple[Ints, list[float]]:
    """The nearest kept scenario to each, and the distance after each step. Ties go to the lowest number."""
    count = len(candidates.points)
    nearest = np.zeros(count, np.int64)
    reach = np.full(count, np.inf)
    distances = list[float]()
    _, chosen = min(comm.allgather(candidates.most_central()))
    while True:
        row = candidates.distances(np.array([chosen]))[0]
        nearest[row < reach] = chosen
        reach = np.minimum(reach, row)
        distances.append(float((reach * candidates.probabilities).sum()))
        if len(distances) == keep:
            return nearest, distances
        change, chosen = min(comm.allgather(candidates.most_useful(reach)))
        if change >= 0:
            return nearest, distances
