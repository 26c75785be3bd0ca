"""Write the demo problem, an SMPS triple: `python tools/make_demo.py [FOLDER]`.

A utility builds plants and transport links between towns before it knows their demand. In each season it then
produces, ships, and pays a penalty for demand that it does not meet.
"""

import math
import random
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ACROSS, DOWN = 8, 5
SEASONS = {"wi": 1.25, "sp": 0.95, "su": 1.05, "au": 0.9, "pk": 1.5}
"""Each season's demand relative to the mean; `pk` is the few days of the winter peak."""
SHARES = {"wi": 0.22, "sp": 0.25, "su": 0.25, "au": 0.25, "pk": 0.03}
DEMAND_LEVELS = ((0.6, 0.2), (1.0, 0.55), (1.4, 0.25))
PENALTY = 400.0


class Link(NamedTuple):
    start: int
    end: int
    length: float


class Country(NamedTuple):
    demands: list[float]
    links: list[Link]
    plants: dict[int, tuple[float, float]]
    """Town → the cost of a unit of capacity, and that of a unit of output."""


def invent_country() -> Country:
    # `random()` is the one method whose stream Python keeps the same in every release.
    draw = random.Random(1).random
    places = [(column + 0.6 * draw(), row + 0.6 * draw()) for row in range(DOWN) for column in range(ACROSS)]
    pairs = [(town, town + 1) for town in range(len(places)) if (town + 1) % ACROSS]
    pairs += [(town, town + ACROSS) for town in range(len(places) - ACROSS) if draw() < 0.7]
    links = [Link(start, end, math.dist(places[start], places[end])) for start, end in pairs]
    prices = {town: draw() for town in range(1, len(places), 3)}
    plants = {town: (12 + 25 * price, 45 - 35 * price + 6 * draw()) for town, price in prices.items()}
    return Country([round(10 + 90 * draw() ** 2) for _ in places], links, plants)


def core(country: Country) -> Iterator[str]:
    rows = {"BUDGET": "L"}
    columns: dict[str, dict[str, float]] = defaultdict(dict)
    rhs = {"BUDGET": 48 * sum(country.demands)}
    for town, (price, _) in country.plants.items():
        columns[f"plant{town}"] = {"COST": price, "BUDGET": price}
    for link in country.links:
        columns[f"link{link.start}-{link.end}"] = {"COST": 3 * link.length, "BUDGET": 3 * link.length}
    for season, share in SHARES.items():
        for town, demand in enumerate(country.demands):
            balance = f"{season}.town{town}"
            rows[balance], rhs[balance] = "E", demand * SEASONS[season]
            columns[f"{season}.short{town}"] = {"COST": share * PENALTY, balance: 1}
        for town, (_, fuel) in country.plants.items():
            limit = f"{season}.plant{town}"
            rows[limit], columns[f"plant{town}"][limit] = "L", -1
            columns[f"{season}.make{town}"] = {"COST": share * fuel, limit: 1, f"{season}.town{town}": 1}
        for start, end, length in country.links:
            limit = f"{season}.link{start}-{end}"
            rows[limit], columns[f"link{start}-{end}"][limit] = "L", -1
            for source, sink in ((start, end), (end, start)):
                flow = {f"{season}.town{source}": -1, f"{season}.town{sink}": 1 - 0.02 * length}
                columns[f"{season}.ship{source}-{sink}"] = {"COST": share * 1.5 * length, limit: 1, **flow}

    yield "* Capacity planning on a transport network with random demand. Written by tools/make_demo.py."
    yield from ("NAME demo", "ROWS", " N COST", *(f" {sense} {row}" for row, sense in rows.items()), "COLUMNS")
    for column, entries in columns.items():
        pairs = [f"{row} {value:.4g}" for row, value in entries.items()]
        yield from (f" {column} {' '.join(pairs[at : at + 2])}" for at in range(0, len(pairs), 2))
    yield from ("RHS", *(f" RHS {row} {value:.6g}" for row, value in rhs.items()), "ENDATA")


def time(country: Country) -> Iterator[str]:
    season, plant = next(iter(SHARES)), min(country.plants)
    yield from ("TIME demo", "PERIODS IMPLICIT", f" plant{plant} BUDGET BUILD")
    yield from (f" {season}.short0 {season}.town0 OPERATE", "ENDATA")


def stoch(country: Country) -> Iterator[str]:
    yield from ("STOCH demo", "* Each town grows or shrinks on its own, in all seasons alike.")
    yield "BLOCKS DISCRETE MULTIPLY"
    for town in range(len(country.demands)):
        for level, probability in DEMAND_LEVELS:
            yield f" BL town{town} OPERATE {probability}"
            yield from (f"  RHS {season}.town{town} {level}" for season in SEASONS)
    yield "ENDATA"


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    country = invent_country()
    for suffix, text in (("cor", core), ("tim", time), ("sto", stoch)):
        (folder / f"demo.{suffix}").write_text("\n".join(text(country)) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parent.parent / "examples" / "demo")
