"""Where the wind farms connect, and how alike their weather is."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import dijkstra

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.formats.matpower.case import Case
from sspar.models.grid.network import adjacency

# Farms are placed among this many times as many of the best-connected buses.
CANDIDATES_PER_SITE = 5

_BUS_HEADING = re.compile(r"(?:bus[ _]*)?(\d+)(?:[ _].*)?", re.IGNORECASE)


def bus_positions(case: Case, numbers: Sequence[int]) -> Ints:
    position = {number: at for at, number in enumerate(case.buses.number.tolist())}
    if missing := [number for number in numbers if number not in position]:
        raise InputError(f"wind_buses names bus {missing[0]}, but case {case.name} has no such bus in service")
    return np.array([position[number] for number in numbers], dtype=np.int64)


def buses_in_headings(case: Case, headings: Sequence[str]) -> Ints | None:
    """The buses of headings such as `309_WIND_1`, if every one starts with the number of a bus of the case."""
    numbers = [int(found[1]) for heading in headings if (found := _BUS_HEADING.fullmatch(heading))]
    if len(numbers) < len(headings) or not set(numbers) <= set(case.buses.number.tolist()):
        return None
    return bus_positions(case, numbers)


def place_sites(case: Case, count: int) -> Ints:
    """Well-connected buses, each as many branches as possible from the ones before. Buses repeat if they run out."""
    branches, buses = case.branches, len(case.buses.number)
    rating = np.minimum(branches.rating, max(np.abs(case.buses.load).sum(), 1.0))
    strength = np.bincount(branches.from_bus, rating, buses) + np.bincount(branches.to_bus, rating, buses)
    connected = max(np.count_nonzero(strength), 1)
    candidates = np.argsort(-strength, kind="stable")[: min(CANDIDATES_PER_SITE * count, connected)]
    graph = adjacency(case)
    nearest = np.full(len(candidates), np.inf)
    sites = []
    for _ in range(min(count, len(candidates))):
        sites.append(candidates[nearest.argmax()])
        nearest = np.minimum(nearest, dijkstra(graph, directed=False, indices=sites[-1], unweighted=True)[candidates])
    return np.resize(sites, count)


def site_distances(case: Case, sites: Ints) -> Floats:
    """Distances between sites, as multiples of their mean.

    Cases have no coordinates, so a site's place is the vector of its distances in branches to all the sites. These
    are points of a Euclidean space, which makes exp(−distance) a valid correlation.
    """
    hops = dijkstra(adjacency(case), directed=False, indices=sites, unweighted=True)[:, sites]
    hops[np.isinf(hops)] = 2 * hops[np.isfinite(hops)].max() + 1
    products = hops @ hops.T
    distances = np.sqrt(np.diag(products)[:, None] + np.diag(products) - 2 * products)
    return distances / distances[distances > 0].mean() if distances.any() else distances
