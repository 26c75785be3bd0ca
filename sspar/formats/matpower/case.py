"""The part of a power system that is in service, in MW, hours and the case's currency.

A `number` is the bus number, or the element's row in its table, counted from 1. Elements refer to buses by position.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints


class CostCurves(NamedTuple):
    """Convex costs per hour, one for each unit or DC line:

    constant + linear·p + quadratic·p² + Σ kink_rise · max(p − kink_at, 0), over the kinks whose `kink_owner` it is.
    """

    constant: Floats
    linear: Floats
    quadratic: Floats
    kink_owner: Ints
    kink_at: Floats
    kink_rise: Floats

    @classmethod
    def polynomial(cls, constant: Floats, linear: Floats, quadratic: Floats) -> "CostCurves":
        return cls(constant, linear, quadratic, np.empty(0, np.int64), np.empty(0), np.empty(0))


class Buses(NamedTuple):
    number: Ints
    area: Ints
    is_reference: Bools
    load: Floats
    shunt: Floats


class Generators(NamedTuple):
    """`ramp` is in MW per hour, and zero where the case gives none."""

    number: Ints
    bus: Ints
    minimum: Floats
    maximum: Floats
    ramp: Floats
    startup_cost: Floats
    shutdown_cost: Floats
    costs: CostCurves


class Branches(NamedTuple):
    """Impedances are per unit and angles in degrees. `rating` is infinite, and `tap` 1, where the case has 0."""

    number: Ints
    from_bus: Ints
    to_bus: Ints
    resistance: Floats
    reactance: Floats
    rating: Floats
    tap: Floats
    shift: Floats
    least_angle: Floats
    greatest_angle: Floats

    @classmethod
    def none(cls) -> "Branches":
        ints, floats = np.empty(0, np.int64), np.empty(0)
        return cls(ints, ints, ints, floats, floats, floats, floats, floats, floats, floats)


class DcLines(NamedTuple):
    """A line that takes p from its first bus delivers p − (fixed_loss + loss_rate·p) to its second."""

    number: Ints
    from_bus: Ints
    to_bus: Ints
    minimum: Floats
    maximum: Floats
    fixed_loss: Floats
    loss_rate: Floats
    costs: CostCurves

    @classmethod
    def none(cls) -> "DcLines":
        ints, floats = np.empty(0, np.int64), np.empty(0)
        return cls(ints, ints, ints, floats, floats, floats, floats, CostCurves.polynomial(floats, floats, floats))


@dataclass(frozen=True)
class Case:
    """`idle_cost` is the hourly cost of the units in service that can give no real power, which `units` leaves out."""

    name: str
    base_mva: float
    buses: Buses
    units: Generators
    branches: Branches
    dc_lines: DcLines
    idle_cost: float = 0.0
    notes: tuple[str, ...] = ()
