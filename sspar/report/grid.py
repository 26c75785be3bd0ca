"""The report's part for grid models: supply, prices, reserves, congestion and the schedule, from the run's tables."""

from itertools import cycle
from pathlib import Path

import numpy as np
from markupsafe import Markup

from sspar.report.axes import linear
from sspar.report.charts import Chart, Curve, row_chart
from sspar.report.grid_tables import read_by_step, read_labels
from sspar.report.page import NOTHING, card, number, read_columns, section, table
from sspar.report.schedule import commitment_card, dispatch_card

MOST_LINES = 12
ZONE_COLOURS = ("blue", "teal", "violet", "grey")

_SUPPLY = {
    "generation [MW]": ("units", "blue"),
    "other renewables [MW]": ("other renewables", "lime"),
    "wind used [MW]": ("wind", "teal"),
    "storage [MW]": ("from storage", "violet"),
    "shedding [MW]": ("load shed", "red"),
    "curtailment [MW]": ("wind curtailed", "grey"),
}


def grid_section(folder: Path) -> Markup:
    balance = _balance(folder)
    if not balance:
        return NOTHING
    cards = _prices(folder), dispatch_card(folder), _reserves(folder), *_congestion(folder), commitment_card(folder)
    return section("Grid", balance, *cards)


def _balance(folder: Path) -> Markup:
    columns = read_by_step(folder / "balance.csv", "load [MW]")
    parts = {heading: own[0] for heading in _SUPPLY if (own := read_columns(folder / "balance.csv", heading))}
    if columns is None or not parts:
        return NOTHING
    steps, (load,) = columns
    chart = Chart(steps.axis, linear([0, load.max(), np.maximum(list(parts.values()), 0).sum(axis=0).max()]), "hour")
    layers = (Curve(*_SUPPLY[heading], part.tolist()) for heading, part in parts.items())
    chart.stack(steps.times, layers, "MW", spacing=steps.length)
    chart.line(steps.times, Curve("load", "amber", load[:, 0].tolist()))
    return card("Supply and load", "Expected MW.", chart.draw("Supply and load by hour"))


def _prices(folder: Path) -> Markup:
    columns = read_by_step(folder / "prices.csv", "price [currency/MWh]")
    if columns is None:
        return NOTHING
    steps, (prices,) = columns
    places = np.round(np.array([0, 0.05, 0.5, 0.95, 1]) * (prices.shape[1] - 1)).astype(int)
    least, low, median, high, most = np.sort(prices)[:, places].T.tolist()
    chart = Chart(steps.axis, linear([0, *low, *high]), "hour")
    chart.band(steps.times, low, high, "violet")
    chart.line(steps.times, Curve("median bus" if places.any() else "price", "violet", median))
    band = "Band: 90% of the buses. " if places.any() else ""
    caption = f"Expected, per MWh. {band}All: {number(min(least))} to {number(max(most))}."
    return card("Prices", caption, chart.draw("Prices by hour"))


def _reserves(folder: Path) -> Markup:
    path = folder / "reserves.csv"
    columns = read_by_step(path, "requirement [MW]", "held [MW]", "shortfall [MW]", "shortfall [probability]")
    if columns is None:
        return NOTHING
    steps, (required, held, shortfall, chance) = columns
    zones = read_labels(path, "zone", held.shape[1]) or []
    layers = list(map(Curve, (f"held, {zone}" for zone in zones), cycle(ZONE_COLOURS), held.T.tolist()))
    chart = Chart(steps.axis, linear([0, *required.sum(axis=1), *(held + shortfall).sum(axis=1)]), "hour")
    chart.stack(steps.times, [*layers, Curve("shortfall", "red", shortfall.sum(axis=1).tolist())], "MW")
    chart.line(steps.times, Curve("required", "amber", required.sum(axis=1).tolist()))
    worst = np.nan_to_num(chance).max()
    caption = f"The chance of a shortfall is up to {worst:.1%}." if worst else "No scenario has a shortfall."
    if prices := read_columns(path, "price [currency/MWh]"):
        caption += f" The price is up to {number(prices[0].max())} per MW and hour."
    return card("Reserves", f"Spinning reserve, in expected MW. {caption}", chart.draw("Reserves by hour"))


def _congestion(folder: Path) -> tuple[Markup, ...]:
    headings = ("branch", "from bus", "to bus", "flow [MW]", "limit [MW]", "at limit [probability]")
    columns = read_by_step(folder / "flows.csv", *headings)
    if columns is None:
        return ()
    steps, (branch, start, end, flow, limit, at_limit) = columns
    share, peak = at_limit.mean(axis=0), np.abs(flow).argmax(axis=0)
    lines = [line for line in np.argsort(-share, kind="stable")[:MOST_LINES].tolist() if share[line] > 0]
    if not lines:
        return ()
    ends = [f"{start[0, line]:.0f} – {end[0, line]:.0f}" for line in lines]
    chart, rows = row_chart(steps.axis, ends, "hour"), []
    for row, (line, buses) in enumerate(zip(lines, ends, strict=True)):
        powers = number(abs(flow[peak[line], line])), number(limit[peak[line], line])
        rows.append((f"{branch[0, line]:.0f}", buses, *powers, f"{share[line]:.0%}"))
        for time, chance in zip(steps.times, at_limit[:, line].tolist(), strict=True):
            tip = f"branch {branch[0, line]:.0f}, {steps.label(time)}: {chance:.0%}"
            colour, shade = ("red", 0.2 + 0.8 * chance) if chance > 0 else ("grey", 0.12)
            chart.box(steps.bar(time), (-row - 0.44, -row + 0.44), colour, tip, shade)
    content = table(("branch", "buses", "peak expected MW", "limit MW", "at limit"), rows)
    caption = "Branches by their buses. Full colour is at the limit in every scenario."
    return (
        card("Congestion", "The branches that are at their limit in most hours and scenarios.", content),
        card("Congestion by hour", caption, chart.draw("Congestion by branch and hour", rules=False)),
    )
