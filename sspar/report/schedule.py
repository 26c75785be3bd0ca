"""The pictures of units by hours: the commitment schedule, and the dispatch of the largest units."""

from itertools import groupby
from pathlib import Path

import numpy as np
from markupsafe import Markup

from sspar.arrays import Floats
from sspar.report.axes import Axis
from sspar.report.charts import WIDE, Chart, row_chart
from sspar.report.grid_tables import Steps, read_by_step, read_labels
from sspar.report.page import NOTHING, card, number

MOST_DISPATCHED = 12
# Units have a labelled row each, and a cell for each hour, within these limits.
MOST_LABELLED = 120
MOST_CELLS = 10_000
MOST_UNITS = 1000
# Without labels a relaxed commitment is drawn in this many shades, so that equal hours can share a rectangle.
SHADES = 10
# A relaxed state below this is the solver's tolerance.
OFF = 1e-3
OFF_SHADE = 0.06


def _names(path: Path, units: Floats) -> list[str]:
    return read_labels(path, "name", units.shape[1]) or [f"unit {unit:.0f}" for unit in units[0]]


def dispatch_card(folder: Path) -> Markup:
    table = read_by_step(folder / "dispatch.csv", "unit", "output [MW]")
    if table is None:
        return NOTHING
    steps, (units, output) = table
    names, peak = _names(folder / "dispatch.csv", units), max(output.max(), 1e-9)
    largest = np.argsort(-output.sum(axis=0), kind="stable")[:MOST_DISPATCHED].tolist()
    chart = row_chart(steps.axis, [names[unit] for unit in largest], "hour")
    for row, unit in enumerate(largest):
        for time, power in zip(steps.times, output[:, unit].tolist(), strict=True):
            tip = f"{names[unit]}, {steps.label(time)}: {number(power)} MW"
            shade = 0.05 + 0.95 * (max(power, 0) / peak) ** 0.5
            chart.box(steps.bar(time), (-row - 0.44, -row + 0.44), "blue", tip, shade)
    caption = f"Expected output of the {len(largest)} units that produce most. Full colour is {number(peak)} MW."
    return card("Dispatch", caption, chart.draw("Output by unit and hour", rules=False))


def commitment_card(folder: Path) -> Markup:
    states = read_by_step(folder / "commitment.csv", "unit", "on")
    dispatch = read_by_step(folder / "dispatch.csv", "output [MW]")
    if states is None or dispatch is None:
        return NOTHING
    (steps, (units, on)), (_, (output,)) = states, dispatch
    on, output = np.nan_to_num(on), np.nan_to_num(output)
    # Units that are on equally long follow one another by their first hour, and then by their energy.
    order = np.lexsort((-output.sum(axis=0), (on > OFF).argmax(axis=0), -on.sum(axis=0).round(2)))
    shown = order[(on[:, order] > OFF).any(axis=0)]
    caption = f"{len(shown):,} of {len(order):,} units run, from the most used down. "
    most_rows = min(MOST_LABELLED, MOST_CELLS // len(on))
    is_steady = (on[:, shown] > 1 - OFF).all(axis=0)
    if len(shown) > most_rows and 0 < is_steady.sum() < len(shown):
        shown, caption = shown[~is_steady], f"{caption}The {is_steady.sum():,} that are always on are not drawn. "
    if not len(shown):
        return card("Commitment", "", Markup("<p>No unit runs.</p>"))
    if len(shown) <= most_rows:
        names = _names(folder / "commitment.csv", units)
        chart = _labelled(steps, [names[unit] for unit in shown], on[:, shown], output[:, shown])
        caption += "Green is on, and stronger the nearer the unit is to its own peak output."
    else:
        chart = _packed(steps, on[:, shown])
        caption += "Green is on."
    if ((on > OFF) & (on < 1 - OFF)).any():
        caption += " Amber is partly on, in this relaxation."
    picture = Markup('<div class="scroll picture">{}</div>').format(chart.draw("Commitment by unit and hour", False))
    return card("Commitment", caption, picture, wide=True)


def _colour(state: float) -> str:
    return "grey" if state <= OFF else "amber" if state < 1 - OFF else "teal"


def _labelled(steps: Steps, names: list[str], on: Floats, output: Floats) -> Chart:
    chart = row_chart(steps.axis, names, "hour", row_height=13, width=WIDE)
    loading = np.abs(output) / np.abs(output).max(axis=0).clip(1e-9)
    for row, name in enumerate(names):
        for time, state, power, share in zip(steps.times, on[:, row], output[:, row], loading[:, row], strict=True):
            tip = f"{name}, {steps.label(time)}: {number(power)} MW" if state > OFF else ""
            shade = 0.4 + 0.6 * share if state > OFF else 2 * OFF_SHADE
            chart.box(steps.bar(time), (-row - 0.44, -row + 0.44), _colour(state), tip, shade)
    return chart


def _packed(steps: Steps, on: Floats) -> Chart:
    count = on.shape[1]
    rows = min(count, MOST_UNITS)
    chart = Chart(steps.axis, Axis(-count, 0, [(0, "1"), (-count, f"{count:,}")]), "hour", height=480, width=WIDE)
    top = 0.0
    # Neighbouring units with the same schedule share their rectangles, as do a unit's equal hours.
    for schedule, alike in groupby((np.round(SHADES * on[:, np.arange(rows) * count // rows].T) / SHADES).tolist()):
        bottom = top - len(list(alike)) * count / rows
        start = steps.times[0] - 0.5
        for state, stretch in groupby(schedule):
            end = start + len(list(stretch))
            chart.box((start, end), (top, bottom), _colour(state), shade=max(state, OFF_SHADE))
            start = end
        top = bottom
    return chart
