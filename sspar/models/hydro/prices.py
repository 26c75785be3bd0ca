"""Daily price curves: a history from a file or made up, and the normal law that is fitted to it."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.formats.series.reader import read_series
from sspar.formats.series.series import Series
from sspar.models.hydro.options import HydroOptions
from sspar.problem.sampling import monte_carlo

log = logging.getLogger(__name__)

HOURS = 24
LEAST_DAYS = 2


@dataclass(frozen=True)
class PriceLaw:
    """A curve is `mean + root z` for standard normal z, cut off at the ends of the five bidding `levels`."""

    mean: Floats
    root: Floats
    levels: Floats

    @classmethod
    def fitted(cls, days: Floats, floor: float, cap: float) -> "PriceLaw":
        # The symmetric root is unique, so that every machine draws the same curves.
        variances, axes = np.linalg.eigh(np.cov(days, rowvar=False))
        root = axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
        margin = 0.01 * (cap - floor)
        centre = np.clip(days.mean(), floor + margin, cap - margin)
        spread = min(max(days.std(), margin / 100), (centre - floor) / 2, (cap - centre) / 2)
        return cls(days.mean(axis=0), root, np.array([floor, centre - spread, centre, centre + spread, cap]))

    def draw(self, seed: int, indices: range) -> Floats:
        """A row for each scenario, which depends on the seed and its index alone."""
        curves = self.mean + np.einsum("sk,kt->st", _normals(seed, indices, HOURS), self.root)
        return np.clip(curves, self.levels[0], self.levels[-1])


def price_history(options: HydroOptions) -> Floats:
    """Whole days by hours."""
    if options.prices is None:
        return np.clip(_synthetic_days(), options.price_floor, options.price_cap)
    series = read_series(options.prices, local_time=True)
    column = _choose_column(series, options.area, options.price_column)
    prices = series.values[:, column]
    for beyond, key in ((prices < options.price_floor, "price_floor"), (prices > options.price_cap, "price_cap")):
        if beyond.any():
            cause = f"the price {prices[beyond][0]:g} is beyond problem.{key}, which is {getattr(options, key):g}"
            raise InputError(cause, series.path, int(series.lines[beyond, column][0]))
    return _whole_days(series.times.astype(np.int64), prices, series.path)


def _choose_column(series: Series, area: str | None, heading: str | None) -> int:
    """Areas may be stacked under a key, or have a column each."""
    columns = list(range(len(series.headings)))
    if area is not None:
        labels = [
            [*keys.values()] or [text, *text.split()] for keys, text in zip(series.keys, series.headings, strict=True)
        ]
        columns = [at for at in columns if area.casefold() in map(str.casefold, labels[at])]
        if not columns:
            listed = ", ".join(dict.fromkeys(label[0] for label in labels))
            raise InputError(f"there is no price area {area!r}; the file has {listed}", series.path)
    if heading is not None:
        columns = [at for at in columns if series.headings[at].casefold() == heading.casefold()]
        if not columns:
            listed = ", ".join(dict.fromkeys(series.headings))
            raise InputError(f"there is no column {heading!r}; the file has {listed}", series.path)
    columns = [at for at in columns if "eur" in series.headings[at].casefold()] or columns
    if len(columns) > 1:
        listed = ", ".join(series.names[at] for at in columns[:20])
        cause = f"the file has several prices ({listed}): choose one with problem.area or problem.price_column"
        raise InputError(cause, series.path)
    log.info("Prices: %s in %s", series.names[columns[0]], series.path.name)
    return columns[0]


def _whole_days(hours: np.ndarray, prices: Floats, path: Path) -> Floats:
    _, starts, lengths = np.unique(hours // HOURS, return_index=True, return_counts=True)
    rows = starts[lengths == HOURS, None] + np.arange(HOURS)
    if len(rows) < LEAST_DAYS:
        raise InputError(f"at least {LEAST_DAYS} whole days of prices are needed, and there are {len(rows)}", path)
    if len(rows) < len(starts):
        log.info(
            "Prices: %d days are used, and %d without %d hours left out", len(rows), len(starts) - len(rows), HOURS
        )
    return prices[rows]


def _synthetic_days(count: int = 730) -> Floats:
    """Morning and evening peaks on a level that varies by the day, a dip for sun, and errors that last some hours."""
    hours, normals = np.arange(HOURS), _normals(2007, range(count), HOURS + 3)

    def bump(at: float, width: float) -> Floats:
        return np.exp(-0.5 * ((hours - at) / width) ** 2)

    level, peak, sun = np.exp(normals[:, :3] * [0.55, 0.6, 0.7]).T[:, :, None]
    lasting = np.tril(0.8 ** np.abs(hours[:, None] - hours))
    noise = 4 * np.einsum("dk,tk->dt", normals[:, 3:], lasting)
    return level * (30 + 16 * peak * (bump(8, 1.8) + 1.1 * bump(18, 2.2))) - 7 * sun * bump(13, 2.5) + noise


def _normals(seed: int, indices: range, width: int) -> Floats:
    """By the Box-Muller transform, which spares the import of scipy.special."""
    radii, angles = np.hsplit(monte_carlo(seed, indices, 2 * width), 2)
    return np.sqrt(-2 * np.log(radii)) * np.cos(2 * np.pi * angles)
