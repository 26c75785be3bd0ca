"""A scenario tree in the report: its picture, and the decisions nearest to the root."""

import csv
import heapq
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from sspar.arrays import Floats
from sspar.report.axes import Axis
from sspar.report.charts import WIDE, Chart
from sspar.report.page import NOTHING, card, number, read_columns, reading, section, table

# The picture ends before the stage that would pass this many nodes, but always has the root's children.
MOST_NODES = 300
MOST_ROWS = 24
MOST_COLUMNS = 8


class _StoredNode(NamedTuple):
    name: str
    stage: int
    parent: str
    probability: float
    first_scenario: int


def tree_section(folder: Path, sense: str) -> Markup:
    path, scenarios = folder / "nodes.csv", read_columns(folder / "scenarios.csv", "probability", "cost")
    if scenarios is None or read_columns(path, "first_scenario") is None:
        return NOTHING
    with reading(path), path.open(encoding="utf-8", newline="") as file:
        rows = islice(csv.reader(file), 1, None)
        nodes = [_StoredNode(name, int(stage), parent, float(p), int(first)) for name, stage, parent, p, first in rows]
        picture = _picture(nodes, scenarios[0], scenarios[1], "cost" if sense == "minimize" else "value")
    return section("Scenario tree", picture, _decisions(folder / "stage_2.csv", nodes))


def _picture(nodes: list[_StoredNode], probabilities: Floats, costs: Floats, word: str) -> Markup:
    stages = [[node for node in nodes if node.stage == stage] for stage in range(1, nodes[-1].stage + 1)]
    shown = stages[: max(sum(len(of_stage) <= MOST_NODES for of_stage in stages), 2)]
    lines = np.array([node.first_scenario for node in shown[-1][:MOST_NODES]])
    ticks = [(float(stage), f"{stage}") for stage in range(1, len(shown) + 1)]
    height = int(np.clip(60 + 14 * len(lines), 200, 620))
    chart = Chart(Axis(0.9, len(shown) + 0.1, ticks), Axis(0.5 - len(lines), 0.5, []), "stage", height, WIDE)
    places: dict[str, tuple[float, float]] = {}
    marks = []
    for of_stage in shown:
        starts = [node.first_scenario for node in of_stage]
        sums = np.add.reduceat(probabilities * costs, starts)
        for node, end, total in zip(of_stage[:MOST_NODES], [*starts[1:], len(costs)], sums, strict=False):
            first, after = np.searchsorted(lines, [node.first_scenario, end])
            places[node.name] = node.stage, -(first + after - 1) / 2
            mean = f", mean {word} of its scenarios {number(total / node.probability, 6)}" if node.probability else ""
            marks.append((node, f"{node.name}: probability {number(node.probability)}{mean}"))
    for node, _ in marks[1:]:
        chart.edge(places[node.parent], places[node.name], "blue", 0.5 + 6 * node.probability**0.5)
    for node, tip in marks:
        chart.dot(places[node.name], "violet", 1.2 + 7 * node.probability**0.5, tip)
    counts = ", ".join(f"{len(of_stage):,}" for of_stage in stages)
    part = f" The picture has {len(marks):,} of the {len(nodes):,} nodes." if len(marks) < len(nodes) else ""
    caption = f"The stages have {counts} nodes. A likelier node is drawn larger: point at it for its name.{part}"
    return card("Nodes", caption, chart.draw("The scenario tree", rules=False), wide=True)


def _decisions(path: Path, nodes: list[_StoredNode]) -> Markup:
    """Those of the second stage, in the columns in which the nodes differ most."""
    if not path.is_file():
        return NOTHING
    with reading(path), path.open(encoding="utf-8", newline="") as file:
        headings, *rows = islice(csv.reader(file), MOST_ROWS + 1)
        values = np.array([row[1:] for row in rows], float)
    chosen = sorted(heapq.nlargest(MOST_COLUMNS, range(values.shape[1]), key=np.ptp(values, axis=0).__getitem__))
    lines = [
        (node.name, number(node.probability), *(number(value, 5) for value in row[chosen].round(6)))
        for node, row in zip(nodes[1:], values, strict=False)
    ]
    caption = f"For the first {len(rows)} nodes, in the {len(chosen)} columns that differ most. All are in {path.name}."
    content = table(("node", "probability", *(headings[1 + column] for column in chosen)), lines)
    return card("Decisions of stage 2", caption, content, wide=True)
