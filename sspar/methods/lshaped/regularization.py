"""Ways to keep the next trial point near the best one, where the cuts describe the cost well."""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.master import Bound, Master
from sspar.methods.lshaped.options import LShapedOptions


class StepResult(NamedTuple):
    """How a step went. `ratio` is the fall in cost over the fall that the model promised; `length` is its ∞-norm."""

    ratio: float
    length: float


class StepRule:
    """None: the next point is the model's minimum. `size` is all that a subclass needs to remember in a checkpoint."""

    needs_bound = True

    def __init__(self, options: LShapedOptions) -> None:
        self._options = options
        self._least, self._most = options.delta_min, options.delta_max
        if options.regularization == "proximal":
            self._least, self._most = options.sigma_min, options.sigma_max
        self.size = self._largest = 0.0

    def resize(self, size: float) -> None:
        self.size = min(max(size, self._least or 0.0), self._most or np.inf)

    def accepts(self, result: StepResult) -> bool:
        """Whether a step that has lowered the cost makes its point the centre."""
        return True

    def step(self, master: Master, centre: Floats, cost: float, bound: Bound | None) -> Floats:
        """The next trial point, given the centre and its `cost`. If it `needs_bound`, that is of this very model."""
        assert bound is not None
        return bound.x

    def learn(self, result: StepResult) -> None:
        """Adapt to a step whose cost is now known."""

    def retreat(self) -> None:
        """The step was infeasible. Shorter ones give the feasibility cuts that matter near the centre.

        The centre often lies on the boundary, where steps of any length can fail. So there is a floor.
        """
        self._largest = max(self._largest, self.size)
        self.resize(max(tuning.RETREAT * self.size, min(tuning.FARTHEST_RETREAT * self._largest, self.size)))

    def widen(self) -> None:
        """The last step promised almost nothing, though the gap is open."""
        self.resize(4 * self.size)


class TrustRegion(StepRule):
    """A box of radius Δ, its `size`, around the centre, after Linderoth and Wright (2003)."""

    needs_bound = False
    _setbacks = 0

    def accepts(self, result: StepResult) -> bool:
        return result.ratio > (self._options.gamma or 0.0)

    def step(self, master: Master, centre: Floats, cost: float, bound: Bound | None) -> Floats:
        self.resize(self.size or _first_length(centre))
        return master.within(centre, self.size)

    def learn(self, result: StepResult) -> None:
        if self.accepts(result):
            self._setbacks = 0
            if result.ratio >= tuning.GOOD_STEP and result.length >= 0.99 * self.size:
                self.resize(2 * self.size)
            return
        self._setbacks += 1
        if result.ratio < -3 or (result.ratio < -1 and self._setbacks >= 3):
            self.resize(self.size / min(-result.ratio, 4))
            self._setbacks = 0


class Proximal(StepRule):
    """A penalty ‖x − centre‖² / 2σ on the step, after Ruszczyński (1986). `size` is σ."""

    needs_bound = False

    def step(self, master: Master, centre: Floats, cost: float, bound: Bound | None) -> Floats:
        length = _first_length(centre)
        # At first, a step of that length must promise a hundredth of the cost.
        first = 50 * length**2 / max(abs(cost), 1.0)
        self.resize(self.size or first)
        return master.proximal(centre, self.size, length * np.sqrt(self.size / first))

    def learn(self, result: StepResult) -> None:
        if result.ratio >= (tuning.GOOD_STEP if self._options.gamma is None else self._options.gamma):
            self.resize(2 * self.size)
        elif result.ratio < -1:
            self.resize(self.size / 2)


class LevelSet(StepRule):
    """The nearest point at which the model closes a share of the gap, after Fábián and Szőke (2007)."""

    def step(self, master: Master, centre: Floats, cost: float, bound: Bound | None) -> Floats:
        assert bound is not None
        return master.project(centre, bound.value + self._options.level_lambda * (cost - bound.value))


REGULARIZATIONS: dict[str, type[StepRule]] = {
    "none": StepRule,
    "trust_region": TrustRegion,
    "proximal": Proximal,
    "level": LevelSet,
}


def _first_length(centre: Floats) -> float:
    return tuning.FIRST_STEP * max(float(np.abs(centre).max(initial=0.0)), 1.0)
