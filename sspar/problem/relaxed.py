"""The scenarios of a problem whose integrality is relaxed."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from sspar.problem.scenarios import Sampler, ScenarioSet, ScenarioSource, sampler_of


@dataclass(frozen=True)
class RelaxedSource:
    """The scenarios of `source`, and its further samples, with no integer column in their core."""

    source: ScenarioSource

    @property
    def count(self) -> int:
        return self.source.count

    def load(self, indices: range) -> ScenarioSet:
        scenarios = self.source.load(indices)
        core = copy(scenarios.core)
        core.integer = np.zeros_like(core.integer)
        return replace(scenarios, core=core)

    @property
    def sampler(self) -> Sampler | None:
        draw = sampler_of(self.source)
        return (lambda count, seed: RelaxedSource(draw(count, seed))) if draw else None


def unrelaxed(source: ScenarioSource) -> ScenarioSource:
    """The source as it was before any relaxation."""
    return source.source if isinstance(source, RelaxedSource) else source
