"""Wind power at a few sites, as scenarios in MW."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sspar.arrays import Floats


class Window(NamedTuple):
    """Consecutive hours of a study. Where `observed`, the first of them is known and the same in every scenario."""

    first: int
    hours: int
    observed: bool

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.hours)


class Wind(Protocol):
    @property
    def probabilities(self) -> Floats | None:
        """One for each scenario, or None where there are as many equally likely ones as are asked for."""

    def mean(self, window: Window) -> Floats:
        """The expected power, hours by sites."""

    def draw(self, window: Window, seed: int, indices: range) -> Floats:
        """Scenarios by hours by sites. Scenario s depends on (seed, s) alone."""


@dataclass(frozen=True)
class Ensemble:
    """Given trajectories, members by hours by sites. An observed hour is their mean."""

    members: Floats
    probabilities: Floats

    def mean(self, window: Window) -> Floats:
        return np.tensordot(self.probabilities, self.members[:, window.span], 1)

    def draw(self, window: Window, seed: int, indices: range) -> Floats:
        power = self.members[indices.start : indices.stop, window.span].copy()
        if window.observed:
            power[:, 0] = self.mean(window)[0]
        return power
