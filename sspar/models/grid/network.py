"""The DC approximation of a case's branches."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sspar.arrays import Bools, Floats, Ints
from sspar.formats.matpower.case import Case


class Network(NamedTuple):
    """Each branch has the row `reactance · flow − (angle[from] − angle[to]) = −shift`, with `flow` in MW.

    Reactances are multiples of the case's median, and angles are in the matching unit: the MW that they would drive
    through the median branch. Flows, angles and outputs are then all of one size. Limits on angle differences are
    part of the bounds on flow. A branch that does not `conduct` only holds its angle difference within limits.
    """

    reactance: Floats
    shift: Floats
    lower: Floats
    upper: Floats
    conducts: Bools
    angle_buses: Ints
    """All buses but one reference in each island, whose angle is zero."""
    angle_limit: float


def dc_network(case: Case, dc_model: str, angle_limit: float | None = None) -> Network:
    """`angle_limit` is in degrees."""
    branches = case.branches
    least, greatest = branches.least_angle, branches.greatest_angle
    unset = (least == 0) & (greatest == 0)
    reactance = branches.reactance * branches.tap
    shift = branches.shift
    conducts = np.ones(len(least), bool)
    if dc_model == "matpower":
        least = np.where(unset | (least <= -360), -np.inf, least)
        greatest = np.where(unset | (greatest >= 360), np.inf, greatest)
    else:
        least = np.where(unset | (least <= -90), -60.0, least)
        greatest = np.where(unset | (greatest >= 90), 60.0, greatest)
        conducts = (branches.reactance != 0) | (branches.resistance == 0)
        reactance = branches.reactance + branches.resistance**2 / np.where(reactance != 0, branches.reactance, np.inf)
        reactance = reactance * np.where(_is_turned(case), branches.tap**2, 1.0)
        shift = np.zeros(len(least))

    typical = float(np.median(np.abs(reactance[reactance != 0]))) if reactance.any() else 1.0
    per_degree = np.pi / 180 * case.base_mva / typical
    reactance = np.where(conducts, reactance / typical, 1.0)
    # A branch without impedance ties its two angles together, whatever it carries.
    is_tie = reactance == 0
    ends = per_degree * (np.array([least, greatest]) - shift) / np.where(is_tie, 1.0, reactance)
    rating = np.where(conducts, branches.rating, np.inf)
    lower = np.maximum(-rating, np.where(is_tie, -np.inf, ends.min(axis=0)))
    upper = np.minimum(rating, np.where(is_tie, np.inf, ends.max(axis=0)))
    limit = per_degree * (angle_limit or np.inf)
    return Network(reactance, per_degree * shift, lower, upper, conducts, _angle_buses(case), limit)


def adjacency(case: Case) -> sparse.csr_array:
    count, branches = len(case.buses.number), case.branches
    ends = branches.from_bus.astype(np.int32), branches.to_bus.astype(np.int32)
    return sparse.csr_array((np.ones(len(branches.number)), ends), shape=(count, count))


def _is_turned(case: Case) -> Bools:
    """PowerModels turns parallel branches to run the same way, which moves a tap's square into the impedance."""
    source, sink = case.branches.from_bus, case.branches.to_bus
    count = len(case.buses.number)
    opposed = np.isin(source * count + sink, sink * count + source)
    return opposed & (case.buses.number[source] > case.buses.number[sink])


def _angle_buses(case: Case) -> Ints:
    _, island = connected_components(adjacency(case), directed=False)
    preferred = np.argsort(~case.buses.is_reference, kind="stable")
    references = preferred[np.unique(island[preferred], return_index=True)[1]]
    return np.setdiff1d(np.arange(len(island)), references)
