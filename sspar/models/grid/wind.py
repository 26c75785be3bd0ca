"""Wind power at a few sites, as scenarios in MW."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats


class Window(NamedTuple):
    """Consecutive hours of a study. Where `observed`, the first of them is known and the same in every scenario."""

    first: int
    hours: int
    observed: bool

    @property
    def known_hours(self) -> int:
        return 1 if self.observed else 0

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.hours)


@dataclass(frozen=True)
class Ensemble:
    """Given trajectories, members by hours by sites. An observed hour is their mean."""

    members: Floats
    probabilities: Floats

    def mean(self, window: Window) -> Floats:
        """The expected power, hours by sites."""
        return np.tensordot(self.probabilities, self.members[:, window.span], 1)

    def draw(self, window: Window, seed: int, indices: range) -> Floats:
        """Scenarios by hours by sites."""
        power = self.members[indices.start : indices.stop, window.span].copy()
        if window.observed:
            power[:, 0] = self.mean(window)[0]
        return power
