"""The paths of a tree from random factors that become known stage by stage: all of them, or a sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.problem.sampling import Discrete, Factor, Realize, Sampling, combinations, monte_carlo, side_by_side
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.tree import ScenarioTree

# Every rank holds a few numbers for each path of a tree.
MAX_PATHS = 10**7


@dataclass(frozen=True)
class Revealed:
    """A factor that is known from one `stage` on. A discrete one may have `keys`: see `ScenarioTree.of_keys`."""

    factor: Factor
    stage: int
    keys: Ints | None = None

    def nodes(self, stages: int) -> Ints:
        """For each outcome of a discrete factor and each stage after the root, a small number for what is known."""
        assert isinstance(self.factor, Discrete)
        if self.keys is not None:
            return np.column_stack([np.unique(keys, return_inverse=True)[1] for keys in self.keys.T])
        return np.outer(np.arange(len(self.factor.probabilities)), np.arange(1, stages) >= self.stage)


@dataclass(frozen=True)
class ListedPaths:
    """Every combination of the factors' outcomes. Path s is number `order[s]` of an `Enumeration`."""

    factors: Sequence[Discrete]
    realize: Realize
    order: Ints

    @property
    def count(self) -> int:
        return len(self.order)

    def load(self, indices: range) -> ScenarioSet:
        return self.realize(indices, *combinations(self.factors, self.order[indices.start : indices.stop]))


def whole_tree(
    revealed: Sequence[Revealed], realize: Realize, stages: int, column_stages: Ints
) -> tuple[ScenarioTree, ListedPaths]:
    """For discrete factors."""
    keys, factors = np.zeros((1, stages - 1), np.int64), []
    for each in revealed:
        assert isinstance(each.factor, Discrete)
        nodes = each.nodes(stages)
        keys = (keys[:, None] * (nodes.max(axis=0) + 1) + nodes).reshape(-1, stages - 1)
        factors.append(each.factor)
    order = np.lexsort(keys.T[::-1])
    return ScenarioTree.of_keys(keys[order], column_stages), ListedPaths(factors, realize, order)


def checked_branching(branching: int | Sequence[int], stages: int) -> tuple[int, ...]:
    """The children of a node in each stage but the last. One number serves all stages."""
    factors = tuple(branching) if isinstance(branching, Sequence | np.ndarray) else (branching,) * (stages - 1)
    if any(isinstance(count, bool) or not isinstance(count, Integral) or count < 1 for count in factors):
        raise InputError(f"branching must hold whole numbers of at least 1, not {branching!r}")
    if len(factors) != stages - 1:
        raise InputError(f"branching needs {stages - 1} numbers for {stages} stages, and has {len(factors)}")
    if (paths := math.prod(map(int, factors))) > MAX_PATHS:
        raise InputError(f"branching gives {paths:,} scenarios, and a tree can have {MAX_PATHS:,}")
    return tuple(map(int, factors))


@dataclass(frozen=True)
class SampledPaths:
    """Each node of stage t has `branching[t]` equally likely children, drawn given all that the node knows.

    A child's draw depends on the seed, its stage and its number alone. A Latin hypercube is one among siblings.
    """

    revealed: Sequence[Revealed]
    realize: Realize
    branching: Sequence[int]
    seed: int = 1
    sampling: Sampling = "monte_carlo"

    @property
    def count(self) -> int:
        return math.prod(self.branching)

    def load(self, indices: range) -> ScenarioSet:
        levels = [self._levels(stage, indices) for stage in range(1, len(self.branching) + 1)]
        outcomes = [
            each.factor.quantile(levels[each.stage - 1][:, at])
            if each.keys is None
            else _step_by_step(each, [of_stage[:, at] for of_stage in levels])
            for at, each in enumerate(self.revealed)
        ]
        return self.realize(indices, np.full(len(indices), 1 / self.count), side_by_side(outcomes, len(indices)))

    def _levels(self, stage: int, indices: range) -> Floats:
        """For each path, a level in (0, 1) for each factor, which belongs to the path's node at this stage."""
        siblings, width = self.branching[stage - 1], len(self.revealed)
        if not len(indices):
            return np.empty((0, width))
        nodes = np.arange(indices.start, indices.stop) // math.prod(self.branching[stage:])
        drawn = range(int(nodes[0]) // siblings * siblings, (int(nodes[-1]) // siblings + 1) * siblings)
        seed = int(np.random.SeedSequence(self.seed, spawn_key=(stage,)).generate_state(1, np.uint64)[0])
        levels, shuffle = np.split(monte_carlo(seed, drawn, 2 * width), 2, axis=1)
        if self.sampling == "latin_hypercube":
            strata = shuffle.reshape(len(drawn) // siblings, siblings, width).argsort(axis=1).reshape(levels.shape)
            levels = np.minimum((strata + levels) / siblings, np.nextafter(1.0, 0.0))
        return levels[nodes - drawn.start]


def _step_by_step(revealed: Revealed, levels: Sequence[Floats]) -> Floats:
    """Walk down a listed tree. At each stage, draw one of the paths through the node that has been reached."""
    factor, keys = revealed.factor, revealed.keys
    assert isinstance(factor, Discrete)
    assert keys is not None
    order = np.lexsort(keys.T[::-1])
    order = order[factor.probabilities[order] > 0]
    tree, ends = ScenarioTree.of_keys(keys[order], order[:0]), np.append(0.0, np.cumsum(factor.probabilities[order]))
    chosen = np.zeros(len(levels[0]), np.int64)
    for stage, level in enumerate(levels):
        starts, node = np.append(tree.starts(stage), len(order)), tree.nodes_of_paths(stage)[chosen]
        first, after = starts[node], starts[node + 1]
        chosen = np.clip(np.searchsorted(ends, ends[first] + level * (ends[after] - ends[first])) - 1, first, after - 1)
    return factor.outcomes[order[chosen]]
