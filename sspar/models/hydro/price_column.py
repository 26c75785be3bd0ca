"""Which column of a market's file holds the prices that are asked for."""

import logging
import re
from collections.abc import Callable

from sspar.errors import InputError
from sspar.formats.series.cells import before_unit, folded
from sspar.formats.series.series import Series
from sspar.models.hydro.options import HydroOptions

log = logging.getLogger(__name__)

_PRICE = re.compile(r"price|preis|lb?mp|\brrp\b|\bhoep\b|/mwh", re.IGNORECASE)
# US markets give the parts of a locational price beside it: as columns, or as rows with these names.
_PART = re.compile(r"congestion|loss|component|system.energy", re.IGNORECASE)
_PART_KEYS = {"MCC", "MCE", "MCL", "MLC", "MGHG"}
# SMARD's `∅ Anrainer DE/LU` is the mean price of that area's neighbours.
_MEAN_OF_OTHERS = re.compile("∅|anrainer|neighbour", re.IGNORECASE)


def price_column(series: Series, options: HydroOptions) -> Series:
    """The one column that `area` and `price_column` leave. Areas may be stacked under a key, or have a column each."""
    headings, is_empty = series.headings, series.is_empty
    columns = list(range(len(headings))) if options.area is None else _of_area(series, options.area)
    if (heading := options.price_column) is not None:
        exact = [at for at in columns if folded(headings[at]) == folded(heading)]
        columns = exact or [at for at in columns if before_unit(headings[at]) == folded(heading)]
        if not columns:
            listed = ", ".join(dict.fromkeys(headings))
            raise InputError(f"there is no column {heading!r}; the file has {listed}", series.path)
    preferences: list[Callable[[int], object]] = [
        lambda at: "eur" in headings[at].casefold() or "€" in headings[at],
        lambda at: options.area and before_unit(headings[at]) == folded(options.area),
        lambda at: _PRICE.search(headings[at]) and not _PART.search(headings[at]),
        lambda at: _PART_KEYS.isdisjoint(series.keys[at].values()),
        lambda at: not is_empty[at],
    ]
    for is_preferred in preferences:
        columns = [at for at in columns if is_preferred(at)] or columns
    if len(columns) > 1:
        listed = ", ".join(series.names[at] for at in columns[:20])
        cause = f"the file has several prices ({listed}): choose one with problem.area or problem.price_column"
        raise InputError(cause, series.path)
    log.info("Prices: %s in %s", series.names[columns[0]], series.path.name)
    return series.columns(columns).in_own_hours()


def _of_area(series: Series, area: str) -> list[int]:
    """Where it takes several keys to tell one series, `area` may name them all, with commas between."""
    columns = list(range(len(series.headings)))
    if whole := _with_label(series, columns, area):
        return whole
    for part in dict.fromkeys(area.split(",")):
        columns = _with_label(series, columns, part)
    if not columns:
        stacked = any(series.keys[0].values())
        names = (" ".join(filter(None, keys.values())) for keys in series.keys) if stacked else series.headings
        listed = ", ".join(list(dict.fromkeys(names))[:40])
        raise InputError(f"there is no price area {area!r}; the file has {listed}", series.path)
    return columns


def _with_label(series: Series, columns: list[int], name: str) -> list[int]:
    """The columns that have `name` as a key, or else as whole words in a key or in their own name."""
    name = folded(name)
    if exact := [at for at in columns if name in map(folded, series.keys[at].values())]:
        return exact
    # `SE3` is in `BZN|SE3` and `SE3 Price`, but `DE` is not in `DE-LU` or `DE/AT/LU`.
    words = re.compile(rf"(?<![^ |(\[]){re.escape(name)}(?![^ ()\[\]])")
    return [
        at
        for at in columns
        if any(words.search(folded(label)) for label in (*series.keys[at].values(), series.names[at]))
        and (not _MEAN_OF_OTHERS.search(series.headings[at]) or _MEAN_OF_OTHERS.search(name))
    ]
