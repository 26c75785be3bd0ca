"""The report's part for the hydro model: the orders to place and the expected day, from the run's tables."""

from pathlib import Path

import numpy as np
from markupsafe import Markup

from sspar.report.axes import Axis, linear
from sspar.report.charts import Chart, Curve
from sspar.report.page import NOTHING, card, number, read_columns, section, table

MOST_BLOCKS = 12
_LEVEL_COLOURS = ("grey", "teal", "blue", "violet", "amber")
_DAY = Axis(-0.5, 23.5, [(hour, str(hour)) for hour in range(0, 24, 3)])


def hydro_section(folder: Path) -> Markup:
    return section("Day-ahead orders", _bid_curves(folder), _block_orders(folder), _market(folder))


def _bid_curves(folder: Path) -> Markup:
    columns = read_columns(folder / "bid_curves.csv", "hour", "price [currency/MWh]", "volume [MW]")
    if columns is None:
        return NOTHING
    hours, prices, volumes = (column.reshape(-1, len(_LEVEL_COLOURS)) for column in columns)
    chart = Chart(_DAY, linear([0, volumes.max()]), "hour")
    rises = np.diff(volumes, prepend=0).T.tolist()
    layers = zip(prices[0], _LEVEL_COLOURS, rises, strict=True)
    curves = (Curve(f"at {number(price, 3)}", colour, rise) for price, colour, rise in layers)
    chart.stack(hours[:, 0].tolist(), curves, "MW")
    caption = "MW offered in each hour, stacked by price per MWh. Between two prices the volume rises linearly."
    return card("Bid curves", caption, chart.draw("Volume offered by hour and price"))


def _block_orders(folder: Path) -> Markup:
    headings = ("first hour", "last hour", "price [currency/MWh]", "volume [MW]", "accepted [probability]")
    columns = read_columns(folder / "block_orders.csv", *headings)
    if columns is None:
        return NOTHING
    first, last, price, volume, accepted = columns
    largest = np.argsort(-volume * (last - first + 1), kind="stable")[:MOST_BLOCKS]
    rows = [
        (f"{first[k]:02.0f}:00 – {last[k] + 1:02.0f}:00", number(price[k]), number(volume[k]), f"{accepted[k]:.0%}")
        for k in largest
    ]
    caption = f"The {len(rows)} with most energy of {len(volume)}; block_orders.csv has all."
    return card("Block orders", caption, table(("hours", "least mean price", "MW", "accepted"), rows))


def _market(folder: Path) -> Markup:
    columns = read_columns(folder / "market.csv", "hour", "hourly sales [MW]", "block sales [MW]", "production [MW]")
    if columns is None:
        return NOTHING
    hours, hourly, blocks, production = (column.tolist() for column in columns)
    chart = Chart(_DAY, linear([0, *production, *np.add(hourly, blocks)]), "hour")
    chart.stack(hours, [Curve("hourly sales", "blue", hourly), Curve("block sales", "teal", blocks)], "MW")
    chart.line(hours, Curve("production", "amber", production))
    return card("Sales and production", "Expected MW.", chart.draw("Sales and production by hour"))
