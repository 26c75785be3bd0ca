"""Scenarios from independent random factors: every combination of outcomes, or a sample.

Random numbers come from a counter-based generator, so any range of scenarios costs only its own length and is the
same whoever asks for it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal, Protocol, get_args

import numpy as np
from numpy.typing import NDArray

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.problem.scenarios import ScenarioSet

Sampling = Literal["monte_carlo", "latin_hypercube"]
Words = NDArray[np.uint64]

# The permutations of a Latin hypercube are built from 32-bit numbers.
MAX_SAMPLE = 10**9
# Four rounds make a Feistel network pseudo-random on a large domain; the others are for small ones.
FEISTEL_ROUNDS = 8


class Factor(Protocol):
    """`width` numbers that vary together, independently of all other factors."""

    @property
    def width(self) -> int: ...

    def quantile(self, levels: Floats) -> Floats:
        """The outcome, as a row, for each level in (0, 1). Uniform levels give the factor's distribution."""


@dataclass(frozen=True)
class Discrete:
    """Row k of `outcomes` has probability `probabilities[k]`. A sample takes them in proportion, whatever the sum."""

    outcomes: Floats
    probabilities: Floats

    @property
    def width(self) -> int:
        return self.outcomes.shape[1]

    def quantile(self, levels: Floats) -> Floats:
        cumulative = np.cumsum(self.probabilities)
        return self.outcomes[np.searchsorted(cumulative, levels * cumulative[-1])]


@dataclass(frozen=True)
class _Continuous:
    location: Floats
    scale: Floats

    @property
    def width(self) -> int:
        return len(self.location)


class Normal(_Continuous):
    """`location + scale * z` for one standard normal z."""

    def quantile(self, levels: Floats) -> Floats:
        from scipy.special import ndtri  # Slow to import, and most problems do without it.

        return self.location + self.scale * ndtri(levels)[:, None]


class Uniform(_Continuous):
    """`location + scale * u` for one u that is uniform on (0, 1)."""

    def quantile(self, levels: Floats) -> Floats:
        return self.location + self.scale * levels[:, None]


Realize = Callable[[range, Floats, Floats], ScenarioSet]
"""Indices, probabilities, and a row for each scenario with the factors' outcomes side by side → the scenarios."""


def support_size(factors: Sequence[Discrete]) -> int:
    return math.prod(len(factor.probabilities) for factor in factors)


def combinations(factors: Sequence[Discrete], numbers: Ints) -> tuple[Floats, Floats]:
    """The probabilities and the outcomes of the combinations with these numbers. The last factor changes fastest."""
    probabilities, outcomes, stride = np.ones(len(numbers)), [], support_size(factors)
    for factor in factors:
        stride //= len(factor.probabilities)
        chosen = numbers // stride % len(factor.probabilities)
        probabilities *= factor.probabilities[chosen]
        outcomes.append(factor.outcomes[chosen])
    return probabilities, side_by_side(outcomes, len(numbers))


@dataclass(frozen=True)
class Enumeration:
    """All `combinations` of the factors' outcomes."""

    factors: Sequence[Discrete]
    realize: Realize

    @property
    def count(self) -> int:
        return support_size(self.factors)

    def load(self, indices: range) -> ScenarioSet:
        return self.realize(indices, *combinations(self.factors, np.arange(indices.start, indices.stop)))

    def sampler(self, count: int, seed: int) -> "Sample":
        return Sample(self.factors, self.realize, count, seed)


@dataclass(frozen=True)
class Sample:
    """`count` equally likely draws of the factors."""

    factors: Sequence[Factor]
    realize: Realize
    count: int
    seed: int = 1
    sampling: Sampling = "monte_carlo"

    def __post_init__(self) -> None:
        check_sample(self.count, self.seed, self.sampling)

    def load(self, indices: range) -> ScenarioSet:
        if self.sampling == "latin_hypercube":
            levels = latin_hypercube(self.seed, indices, len(self.factors), self.count)
        else:
            levels = monte_carlo(self.seed, indices, len(self.factors))
        outcomes = [factor.quantile(column) for factor, column in zip(self.factors, levels.T, strict=True)]
        return self.realize(indices, np.full(len(indices), 1 / self.count), side_by_side(outcomes, len(indices)))

    def sampler(self, count: int, seed: int) -> "Sample":
        return replace(self, count=count, seed=seed)


def check_sample(count: int, seed: int, sampling: str) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= count <= MAX_SAMPLE:
        raise InputError(f"scenarios must be a whole number from 1 to {MAX_SAMPLE:,}, not {count!r}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number that is not negative, not {seed!r}")
    if sampling not in get_args(Sampling):
        raise InputError(f"sampling must be {' or '.join(get_args(Sampling))}, not {sampling!r}")


def monte_carlo(seed: int, indices: range, dimensions: int) -> Floats:
    """Independent uniform levels in (0, 1), a row for each scenario. Row s depends on `seed` and s alone."""
    # One step of Philox's counter gives four words. NumPy keeps raw streams the same from release to release.
    steps = -(-dimensions // 4)
    generator = np.random.Philox(seed).advance(indices.start * steps)
    words = generator.random_raw(len(indices) * steps * 4).reshape(len(indices), steps * 4)[:, :dimensions]
    return ((words >> np.uint64(12)) + 0.5) * 2.0**-52


def latin_hypercube(seed: int, indices: range, dimensions: int, count: int) -> Floats:
    """Rows `indices` of `count` rows of levels, of which each column has one in every interval of width 1 / count."""
    keys = np.random.Philox(seed).jumped().random_raw((dimensions, FEISTEL_ROUNDS + 1)).T
    strata = _permute(np.arange(indices.start, indices.stop), count, keys)
    return np.minimum((strata + monte_carlo(seed, indices, dimensions)) / count, np.nextafter(1.0, 0.0))


def _permute(numbers: Ints, count: int, keys: Words) -> Words:
    """The images of `numbers` under a random permutation of `range(count)` for each column of `keys`.

    A Feistel network permutes a square that covers the range. Applying it again to whatever falls outside gives a
    permutation of the range itself, and a random rotation then makes every image exactly uniform.
    """
    side = np.uint64(math.isqrt(count - 1) + 1)
    images = _feistel(numbers.astype(np.uint64)[:, None], side, keys[1:])
    rows, columns = np.nonzero(images >= count)
    while len(rows):
        images[rows, columns] = again = _feistel(images[rows, columns], side, keys[1:, columns])
        rows, columns = rows[again >= count], columns[again >= count]
    return (images + keys[0] % np.uint64(count)) % np.uint64(count)


def _feistel(numbers: Words, side: np.uint64, keys: Words) -> Words:
    left, right = np.divmod(numbers, side)
    for key in keys:
        mixed = left + ((_scramble(right + key) >> np.uint64(32)) * side >> np.uint64(32))
        # Unsigned subtraction wraps around, so the smaller of the two is the remainder.
        left, right = right, np.minimum(mixed, mixed - side)
    return left * side + right


def _scramble(words: Words) -> Words:
    """A hash whose high bits depend on every bit. The multipliers are those of SplitMix64."""
    words = words * np.uint64(0xBF58476D1CE4E5B9)
    return (words ^ (words >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)


def side_by_side(outcomes: list[Floats], rows: int) -> Floats:
    return np.hstack([np.empty((rows, 0)), *outcomes])
