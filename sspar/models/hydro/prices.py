"""Daily price curves: a history from a file or made up, and the normal law that is fitted to it."""

import logging
from dataclasses import dataclass

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.formats.series.reader import read_series
from sspar.formats.series.series import Series
from sspar.models.hydro.options import HydroOptions
from sspar.models.hydro.price_column import price_column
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
    series = price_column(read_series(options.prices, local_time=True, partial=True), options)
    if series.zone.is_utc:
        log.info("Prices: the file has no local clock, so days and hours are those of UTC")
    rows = _whole_days(series)
    prices = series.values[rows, 0]
    for beyond, key in ((prices < options.price_floor, "price_floor"), (prices > options.price_cap, "price_cap")):
        if beyond.any():
            cause = f"the price {prices[beyond][0]:g} is beyond problem.{key}, which is {getattr(options, key):g}"
            raise series.origin.error(cause, series.lines[rows[beyond][0], 0])
    return prices


def _whole_days(series: Series) -> Ints:
    """The rows of the days that have a price for each of their 24 hours, days by hours."""
    is_sound, hours = series.sound_hours("Such days are left out"), series.times.astype(np.int64)
    _, starts, lengths = np.unique(hours // HOURS, return_index=True, return_counts=True)
    rows = starts[lengths == HOURS, None] + np.arange(HOURS)
    rows = rows[(is_sound[rows] & (hours[rows] % HOURS == np.arange(HOURS))).all(axis=1)]
    if len(rows) < LEAST_DAYS:
        cause = f"at least {LEAST_DAYS} whole days of prices are needed, and there are {len(rows)}"
        raise InputError(cause, series.path)
    if left_out := len(starts) - len(rows):
        log.info("Prices: %d days are used, and %d without %d hours left out", len(rows), left_out, HOURS)
    return rows


def _synthetic_days(count: int = 730) -> Floats:
    """Morning and evening peaks on a level that varies by the day, a dip for sun, and errors that last some hours."""
    hours = np.arange(HOURS)
    normals = _normals(2007, range(count), HOURS + 3)

    def bump(at: float, width: float) -> Floats:
        return np.exp(-0.5 * ((hours - at) / width) ** 2)

    level, peak, sun = np.exp(normals[:, :3] * [0.55, 0.6, 0.7]).T[:, :, None]
    lasting = np.tril(0.8 ** np.abs(hours[:, None] - hours))
    noise = 4 * np.einsum("dk,tk->dt", normals[:, 3:], lasting)
    return level * (30 + 16 * peak * (bump(8, 1.8) + 1.1 * bump(18, 2.2))) - 7 * sun * bump(13, 2.5) + noise


def _normals(seed: int, indices: range, width: int) -> Floats:
    """By the Box-Muller transform. It defines the prices of a seed, which must not change between releases."""
    radii, angles = np.hsplit(monte_carlo(seed, indices, 2 * width), 2)
    return np.sqrt(-2 * np.log(radii)) * np.cos(2 * np.pi * angles)
