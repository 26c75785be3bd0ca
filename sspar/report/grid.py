"""The report's part for grid models: dispatch, prices, commitment and congestion, from the run's tables."""

from itertools import groupby
from pathlib import Path

import numpy as np
from markupsafe import Markup

from sspar.arrays import Floats
from sspar.report.axes import Axis, linear
from sspar.report.charts import Chart, Curve
from sspar.report.page import NOTHING, card, number, read_columns, section, table

MOST_UNITS = 400
MOST_LINES = 12
# A relaxed commitment is drawn in this many shades, so that equal hours can share a rectangle.
SHADES = 10


def grid_section(folder: Path) -> Markup:
    balance = _balance(folder)
    if not balance:
        return NOTHING
    return section("Grid", balance, _prices(folder), _dispatch(folder), _commitment(folder), _congestion(folder))


def _hours(hours: Floats) -> Axis:
    """Room for a bar at each hour."""
    first, last = hours.min(), hours.max()
    ticks = [(hour, label) for hour, label in linear([first, last], integer=True).ticks if first <= hour <= last]
    return Axis(first - 0.5, last + 0.5, ticks)


def _by_hour(hours: Floats, *columns: Floats) -> list[Floats]:
    """A table has the same elements in each hour. Return the hours, then each column as hours by elements."""
    count = 1 + np.count_nonzero(np.diff(hours))
    return [hours.reshape(count, -1)[:, 0], *(column.reshape(count, -1) for column in columns)]


def _balance(folder: Path) -> Markup:
    layers = {
        "generation [MW]": ("units", "blue"),
        "wind used [MW]": ("wind", "teal"),
        "shedding [MW]": ("load shed", "red"),
        "curtailment [MW]": ("wind curtailed", "grey"),
    }
    columns = read_columns(folder / "balance.csv", "hour", "load [MW]", *layers)
    if columns is None:
        return NOTHING
    hours, load, *parts = columns
    chart = Chart(_hours(hours), linear([0, load.max(), np.maximum(parts, 0).sum(axis=0).max()]), "hour")
    stacked = (Curve(*layer, part.tolist()) for layer, part in zip(layers.values(), parts, strict=True))
    chart.stack(hours.tolist(), stacked, "MW")
    chart.line(hours.tolist(), Curve("load", "amber", load.tolist()))
    return card("Supply and load", "Expected MW.", chart.draw("Supply and load by hour"))


def _prices(folder: Path) -> Markup:
    columns = read_columns(folder / "prices.csv", "hour", "price [currency/MWh]")
    if columns is None:
        return NOTHING
    hours, prices = _by_hour(*columns)
    places = np.round(np.array([0, 0.05, 0.5, 0.95, 1]) * (prices.shape[1] - 1)).astype(int)
    least, low, median, high, most = np.sort(prices)[:, places].T.tolist()
    chart = Chart(_hours(hours), linear([0, *low, *high]), "hour")
    chart.band(hours.tolist(), low, high, "violet")
    chart.line(hours.tolist(), Curve("median bus", "violet", median))
    caption = f"Expected, per MWh. Band: 90% of the buses. All: {number(min(least))} to {number(max(most))}."
    return card("Prices", caption, chart.draw("Prices by hour"))


def _dispatch(folder: Path) -> Markup:
    columns = read_columns(folder / "dispatch.csv", "hour", "unit", "output [MW]")
    if columns is None:
        return NOTHING
    hours, units, output = _by_hour(*columns)
    largest = np.argsort(-output.sum(axis=0), kind="stable")[:MOST_LINES]
    output, peak = output[:, largest], max(output.max(), 1e-9)
    labels = [(-row, f"unit {unit:.0f}") for row, unit in enumerate(units[0, largest])]
    chart = Chart(_hours(hours), Axis(0.5 - len(largest), 0.5, list(labels)), "hour")
    for (row, label), by_hour in zip(labels, output.T.tolist(), strict=True):
        for hour, power in zip(hours.tolist(), by_hour, strict=True):
            tip = f"{label}, hour {hour:.0f}: {number(power)} MW"
            shade = 0.05 + 0.95 * (max(power, 0) / peak) ** 0.5
            chart.box((hour - 0.47, hour + 0.47), (row - 0.44, row + 0.44), "blue", tip, shade)
    caption = f"Expected output of the {len(largest)} units that produce most. Full colour is {number(peak)} MW."
    return card("Dispatch", caption, chart.draw("Output by unit and hour", rules=False))


def _commitment(folder: Path) -> Markup:
    columns = read_columns(folder / "commitment.csv", "hour", "on")
    if columns is None:
        return NOTHING
    hours, on = _by_hour(*columns)
    count = on.shape[1]
    rows = min(count, MOST_UNITS)
    order = np.argsort(-on.sum(axis=0), kind="stable")[np.arange(rows) * count // rows]
    chart = Chart(_hours(hours), Axis(-count, 0, [(0, "1"), (-count, f"{count:,}")]), "hour")
    top = 0.0
    # Neighbouring units with the same schedule share their rectangles, as do a unit's equal hours.
    for schedule, alike in groupby(np.round(SHADES * np.nan_to_num(on[:, order].T)).tolist()):
        bottom = top - len(list(alike)) * count / rows
        start = hours[0] - 0.5
        for shade, stretch in groupby(schedule):
            end = start + len(list(stretch))
            chart.box((start, end), (top, bottom), "teal", shade=max(shade / SHADES, 0.06))
            start = end
        top = bottom
    caption = "Units, from the most used to the least. Full colour is on; a paler one is partly on, in a relaxation."
    return card("Commitment", caption, chart.draw("Commitment by unit and hour", rules=False))


def _congestion(folder: Path) -> Markup:
    headings = ("hour", "branch", "from bus", "to bus", "flow [MW]", "limit [MW]", "at limit [probability]")
    columns = read_columns(folder / "flows.csv", *headings)
    if columns is None:
        return NOTHING
    _, branch, start, end, flow, limit, at_limit = _by_hour(*columns)
    share = at_limit.mean(axis=0)
    peak_hour = np.abs(flow).argmax(axis=0)
    rows = [
        (
            f"{branch[0, line]:.0f}",
            f"{start[0, line]:.0f} – {end[0, line]:.0f}",
            number(abs(flow[peak_hour[line], line])),
            number(limit[peak_hour[line], line]),
            f"{share[line]:.0%}",
        )
        for line in np.argsort(-share, kind="stable")[:MOST_LINES]
        if share[line] > 0
    ]
    content = table(("branch", "buses", "peak expected MW", "limit MW", "at limit"), rows)
    return card("Congestion", "The branches that are at their limit in most hours and scenarios.", content)
