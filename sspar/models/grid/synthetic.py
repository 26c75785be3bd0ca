"""A made-up transmission grid of any size: towns on a plane, a sparse backbone between them, and a mix of plants."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.formats.matpower.case import Branches, Buses, Case, CostCurves, DcLines, Generators

SIZES = range(5, 100_001)
# The proportions of the Illinois grid in the papers: 1,908 buses, 2,522 lines and 261 units.
LINES_PER_BUS = 2522 / 1908
UNITS_PER_BUS = 261 / 1908
HUB_SHARE = 0.08
LOAD_SHARE = 0.5
CAPACITY_MARGIN = 1.35
# This share of the lines is rated below what the cheapest dispatch would put on it.
CONGESTED_SHARE = 0.01


class Plant(NamedTuple):
    share_of_units: float
    relative_size: float
    minimum_share: float
    cost_per_mwh: float
    hourly_ramp_share: float
    startup_cost_per_mw: float


PLANTS = {
    "nuclear": Plant(0.04, 1000, 0.70, 8, 0.10, 200),
    "coal": Plant(0.22, 380, 0.35, 22, 0.20, 30),
    "combined cycle": Plant(0.20, 240, 0.30, 34, 0.35, 18),
    "gas turbine": Plant(0.42, 70, 0.15, 58, 0.60, 10),
    "oil": Plant(0.12, 30, 0.10, 115, 0.80, 5),
}


def synthetic_case(buses: int) -> Case:
    """The same grid every time for one number of buses."""
    if buses not in SIZES:
        raise InputError(f"a synthetic case has from {SIZES[0]} to {SIZES[-1]:,} buses, not {buses}")
    random = np.random.default_rng(buses)
    hubs = max(round(HUB_SHARE * buses), 3)
    points = _places(random, buses, hubs)
    ends, reactance = _lines(random, points, hubs)
    load = np.zeros(buses)
    loaded = hubs + random.choice(buses - hubs, min(round(LOAD_SHARE * buses), buses - hubs), replace=False)
    load[loaded] = np.round(random.lognormal(3.3, 0.7, len(loaded)), 1)
    units = _units(random, buses, hubs, CAPACITY_MARGIN * load.sum())
    rating = _ratings(random, ends, reactance, load, units, hubs)
    zeros = np.zeros(len(ends))
    return Case(
        f"synthetic_{buses}",
        100.0,
        Buses(np.arange(buses) + 1, np.ones(buses, np.int64), np.arange(buses) == 0, load, np.zeros(buses)),
        units,
        Branches(
            np.arange(len(ends)) + 1, ends[:, 0], ends[:, 1], zeros, reactance, rating, zeros + 1, zeros, zeros, zeros
        ),
        DcLines.none(),
        notes=("The grid is synthetic.",),
    )


def _places(random: np.random.Generator, buses: int, hubs: int) -> Floats:
    """The hubs, about one unit of length apart, and then the other buses, scattered around them."""
    centres = random.random((hubs, 2)) * np.sqrt(hubs) * [0.8, 1.25]
    others = centres[random.integers(hubs, size=buses - hubs)] + random.normal(0, 0.4, (buses - hubs, 2))
    return np.vstack([centres, others])


def _lines(random: np.random.Generator, points: Floats, hubs: int) -> tuple[Ints, Floats]:
    """The ends and reactances of two planar networks: a backbone between the hubs, and local lines everywhere."""
    backbone = _planar_network(random, points[:hubs], round(1.6 * hubs), np.empty((0, 2), np.int64))
    local = _planar_network(random, points, round(LINES_PER_BUS * len(points)) - len(backbone), backbone)
    ends = np.vstack([backbone, local])
    length = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    per_length = np.where(np.arange(len(ends)) < len(backbone), 0.012, 0.12)
    return ends, np.round(0.002 + per_length * length, 5)


def _planar_network(random: np.random.Generator, points: Floats, lines: int, built: Ints) -> Ints:
    """Up to `lines` new edges of the Delaunay triangulation: a shortest spanning tree, and then mostly short ones."""
    triangles = Delaunay(points).simplices
    edges = np.unique(np.sort(np.c_[triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()], axis=1), axis=0)
    length = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    code = np.array([len(points), 1])
    exists = np.isin(edges @ code, built @ code)
    graph = sparse.csr_array((np.where(exists, 1e-12, length), tuple(edges.T)), shape=(len(points), len(points)))
    in_tree = np.isin(edges @ code, np.sort(np.c_[minimum_spanning_tree(graph).nonzero()], axis=1) @ code)
    priority = np.where(in_tree, 0, length * random.lognormal(0, 0.8, len(edges)))[~exists]
    return edges[~exists][np.sort(np.argsort(priority, kind="stable")[:lines])].astype(np.int64)


def _units(random: np.random.Generator, buses: int, hubs: int, capacity: float) -> Generators:
    count = max(round(UNITS_PER_BUS * buses), 4)
    plants = np.array(list(PLANTS.values()))
    kind = np.searchsorted(np.cumsum(plants[:, 0]), (np.arange(count) + 0.5) / count)
    _, size, minimum_share, cost, ramp_share, startup = plants[kind].T
    maximum = size * random.uniform(0.6, 1.4, count)
    maximum = np.round(maximum * capacity / maximum.sum(), 1)
    linear = np.round(cost * random.uniform(0.8, 1.25, count), 2)
    return Generators(
        number=np.arange(count) + 1,
        bus=np.where(size > 100, random.integers(hubs, size=count), random.integers(buses, size=count)),
        minimum=np.round(minimum_share * maximum, 1),
        maximum=maximum,
        ramp=np.round(ramp_share * maximum, 2),
        startup_cost=np.round(startup * maximum),
        shutdown_cost=np.zeros(count),
        costs=CostCurves.polynomial(np.round(0.15 * linear * maximum), linear, np.zeros(count)),
    )


def _ratings(
    random: np.random.Generator, ends: Ints, reactance: Floats, load: Floats, units: Generators, hubs: int
) -> Floats:
    """Ratings that carry the peak load when all units share it evenly, but not quite in the order of their costs."""
    span, needed = units.maximum - units.minimum, load.sum() - units.minimum.sum()
    order = np.argsort(units.costs.linear, kind="stable")
    cheapest = np.empty(len(span))
    cheapest[order] = np.clip(needed - np.cumsum(span[order]) + span[order], 0, span[order])
    outputs = (units.minimum + above for above in (span * needed / span.sum(), cheapest))
    even, merit = _flows(ends, reactance, np.array([np.bincount(units.bus, p, len(load)) - load for p in outputs]))
    least = np.where(ends.max(axis=1) < hubs, 600.0, 120.0) * min(1.0, load.sum() / 5000)
    rating = np.maximum(least, np.maximum(even, merit) * random.uniform(1.3, 2.0, len(ends)))
    congested = np.argsort(1.1 * even - merit, kind="stable")[: max(round(CONGESTED_SHARE * len(ends)), 1)]
    rating[congested] = np.maximum(1.1 * even, 0.85 * merit)[congested]
    # Whole megawatts also keep the grid the same on machines that round differently.
    return np.floor(rating + 1.005)


def _flows(ends: Ints, reactance: Floats, injections: Floats) -> Floats:
    """The size of the flow on each line, for each row of balanced `injections`."""
    entries = np.tile([1.0, -1.0], len(ends)), (np.repeat(np.arange(len(ends)), 2), ends.ravel())
    incidence = sparse.csc_array(entries)[:, 1:]
    flow_of_angles = sparse.diags_array(1 / reactance) @ incidence
    factor = splu(sparse.csc_array(incidence.T @ flow_of_angles))
    return np.abs(flow_of_angles @ factor.solve(injections[:, 1:].T)).T
