"""Tame a scaled problem's huge bounds and costs, by which modellers mean "no bound" and "never".

A point at such a bound, or a dual as large as such a cost, has no digits left for the rest of the problem.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sspar.arrays import Floats
from sspar.parallel.communicator import Communicator
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field, Stage

# Beyond this, in a problem whose typical bound is one, rounding reaches the tolerance.
_FAR_BOUND = 1e6
# Costs are penalties if so many binary digits lie between them and all smaller ones.
_PENALTY_DIGITS = 10
# Doubles have no binary exponent beyond this.
_EXPONENTS = 1100

Program = tuple[Stage, ScenarioSet]


def without_far_bounds(first: Stage, scenarios: ScenarioSet, comm: Communicator) -> Program | None:
    """Collective: the relaxation without the bounds that are far on their own side of zero. None if there are none."""
    found = False

    def dropped(field: Field, bounds: Floats) -> Floats:
        nonlocal found
        side = -1.0 if field.endswith("lower") else 1.0
        is_far = (side * bounds > _FAR_BOUND) & np.isfinite(bounds)
        found |= bool(is_far.any())
        return np.where(is_far, side * np.inf, bounds)

    program = _mapped(first, scenarios, ("lower", "upper", "row_lower", "row_upper"), dropped)
    return program if any(comm.allgather(found)) else None


def penalty_level(first: Stage, scenarios: ScenarioSet, comm: Communicator) -> float | None:
    """Collective: a cost far above the ordinary ones and below the penalties, or None if no costs stand apart."""
    seen = np.zeros(2 * _EXPONENTS)
    for costs in (first.cost, scenarios.core.cost, scenarios.changes_of("cost").values):
        seen[np.frexp(costs[costs != 0])[1] + _EXPONENTS] = 1.0
    exponents = np.flatnonzero(comm.max(seen)) - _EXPONENTS
    below_gaps = exponents[:-1][np.diff(exponents) > _PENALTY_DIGITS + 1]
    return float(2.0 ** (below_gaps[-1] + _PENALTY_DIGITS)) if len(below_gaps) else None


def with_costs_capped(first: Stage, scenarios: ScenarioSet, level: float) -> Program:
    return _mapped(first, scenarios, ("cost",), lambda _, costs: np.clip(costs, -level, level))


def settle_penalties(part: ScenarioSet, values: Floats, level: float) -> None:
    """Put the columns that cost more than `level` exactly at their cheap bound, in place."""
    for at in part.slices():
        few = part.part(at.start, at.stop)
        cost = few.values("cost") * (few.probabilities[:, None] > 0)
        cheap = np.where(cost > 0, few.values("lower"), few.values("upper"))
        np.copyto(values[at], cheap, where=(np.abs(cost) > level) & np.isfinite(cheap))


def _mapped(
    first: Stage, scenarios: ScenarioSet, fields: tuple[Field, ...], change: Callable[[Field, Floats], Floats]
) -> Program:
    first, core = (
        stage.with_values({field: change(field, stage.values(field)) for field in fields})
        for stage in (first, scenarios.core)
    )
    changes = {
        field: Changes(at, change(field, values) if field in fields else values)
        for field, (at, values) in scenarios.changes.items()
    }
    return first, replace(scenarios, core=core, changes=changes)
