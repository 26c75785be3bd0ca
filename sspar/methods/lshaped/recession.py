"""The scenarios far out along a direction of the first stage, for a master problem that is unbounded.

There every finite bound is as good as zero. The duals of these programs are feasible for the scenarios themselves, so
they give cuts that close the direction, unless the cost truly falls along it for ever.
"""

from dataclasses import replace

import numpy as np

from sspar.arrays import Floats
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field

_BOUNDS: tuple[Field, ...] = ("lower", "upper", "row_lower", "row_upper")


def at_infinity(bounds: Floats) -> Floats:
    return np.where(np.isinf(bounds), bounds, 0.0)


def receded(scenarios: ScenarioSet) -> ScenarioSet:
    core = scenarios.core.with_values({field: at_infinity(scenarios.core.values(field)) for field in _BOUNDS})
    changes: dict[Field, Changes] = {
        field: Changes(positions, at_infinity(values) if field in _BOUNDS else values)
        for field, (positions, values) in scenarios.changes.items()
        if field != "offset"
    }
    return replace(scenarios, core=core.with_values({"offset": np.zeros(1)}), changes=changes)


def dual_objectives(scenarios: ScenarioSet, chosen: slice, duals: Floats, with_costs: bool) -> Floats:
    """What `duals` prove for the `chosen` scenarios at x = 0: a least cost, or without costs a least infeasibility."""
    scenarios = scenarios.part(chosen.start, chosen.stop)
    rows, columns = scenarios.core.coordinates("matrix")
    objectives = np.empty(len(scenarios))
    for at in scenarios.slices():
        part = scenarios.part(at.start, at.stop)
        reduced = part.values("cost") * with_costs
        np.subtract.at(reduced.T, columns, (part.values("matrix") * duals[at][:, rows]).T)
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
