"""Ways to keep the next trial point near the best one, where the cuts describe the cost well."""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.methods.lshaped.master import Bound, Master

# The first step may change the decision by this share of its largest entry.
FIRST_STEP = 0.05


class Result(NamedTuple):
    """How a step went. `ratio` is the fall in cost over the fall that the model promised; `length` is its ∞-norm."""

    ratio: float
    length: float


class Regularization:
    """None: the next point is the model's minimum. `size` is all that a subclass needs to remember in a checkpoint."""

    needs_bound = True

    def __init__(self) -> None:
        self.size = 0.0

    def step(self, master: Master, centre: Floats, cost: float, bound: Bound | None) -> Floats:
        """The next trial point, given the best one and its `cost`. If it `needs_bound`, that is of this very model."""
        assert bound is not None
        return bound.x

    def learn(self, result: Result) -> None:
        """Adapt to a step whose cost is now known."""

    def widen(self) -> None:
        """The last step promised almost nothing, though the gap is open."""
        self.size *= 4


class TrustRegion(Regularization):
    """A box of radius `size` around the best point, after Linderoth and Wright (2003)."""

    needs_bound = False
    _setbacks = 0

    def step(self, master: Master, centre: Floats, cost: float, bound: Bound | None) -> Floats:
        self.size = self.size or _first_length(centre)
        return master.within(centre, self.size)

    def learn(self, result: Result) -> None:
        if result.ratio > 0:
            self._setbacks = 0
            if result.ratio >= 0.5 and result.length >= 0.99 * self.size:
                self.size *= 2
            return
        self._setbacks += 1
        if result.ratio < -3 or (result.ratio < -1 and self._setbacks >= 3):
            self.size /= min(-result.ratio, 4)
            self._setbacks = 0


class Proximal(Regularization):
    """A penalty ‖x − centre‖² / 2σ on the step, after Ruszczyński (1986). `size` is σ."""

    needs_bound = False

    def step(self, master: Master, centre: Floats, cost: float, bound: Bound | None) -> Floats:
        length = _first_length(centre)
        # At first, a step of that length must promise a hundredth of the cost.
        first = 50 * length**2 / max(abs(cost), 1.0)
        self.size = self.size or first
        return master.proximal(centre, self.size, length * np.sqrt(self.size / first))

    def learn(self, result: Result) -> None:
        self.size *= 2.0 if result.ratio >= 0.5 else 0.5 if result.ratio < -1 else 1.0


class LevelSet(Regularization):
    """The nearest point at which the model closes a share of the gap, after Fábián and Szőke (2007)."""

    SHARE = 0.3

    def step(self, master: Master, centre: Floats, cost: float, bound: Bound | None) -> Floats:
        assert bound is not None
        return master.project(centre, cost - self.SHARE * (cost - bound.value))


REGULARIZATIONS: dict[str, type[Regularization]] = {
    "none": Regularization,
    "trust_region": TrustRegion,
    "proximal": Proximal,
    "level": LevelSet,
}


def _first_length(centre: Floats) -> float:
    return FIRST_STEP * max(float(np.abs(centre).max(initial=0.0)), 1.0)
