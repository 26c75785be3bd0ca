"""Values for equal steps within hours: a file's own where it has them, and otherwise interpolated."""

import numpy as np

from sspar.arrays import Floats, Ints


def interpolated(hourly: Floats, window: slice, steps: int) -> Floats:
    """The hours `window` of `hourly`, hours by columns, in `steps` steps each, on lines between the hours' middles.

    A value is held towards a neighbouring hour that is absent or NaN.
    """
    if steps == 1:
        return hourly[window]
    hours = np.arange(len(hourly))[window]
    offsets = (np.arange(steps) + 0.5) / steps - 0.5
    neighbours = (hours[:, None] + np.sign(offsets).astype(np.int64)).clip(0, len(hourly) - 1)
    own = hourly[hours, None]
    values = own + np.abs(offsets)[:, None] * np.nan_to_num(hourly[neighbours] - own)
    return values.reshape(len(hours) * steps, hourly.shape[1])


def step_means(values: Floats, starts: Ints, steps: int) -> Floats:
    """Hours by columns by steps, from rows that share each hour equally from its place in `starts` on.

    An hour of one row says nothing about its steps, and is NaN.
    """
    counts = np.diff(starts, append=len(values))
    means = np.full((len(starts), values.shape[1], steps), np.nan)
    for count in np.unique(counts[counts > 1]).tolist():
        row, step = np.arange(count)[:, None] / count, np.arange(steps) / steps
        overlap = (np.minimum(row + 1 / count, step + 1 / steps) - np.maximum(row, step)).clip(0)
        rows = starts[counts == count, None] + np.arange(count)
        means[counts == count] = np.einsum("hrc,rs->hcs", values[rows], steps * overlap)
    return means
