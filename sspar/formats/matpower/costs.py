"""The cost tables of a case, as convex curves."""

import numpy as np

from sspar.arrays import Floats
from sspar.formats.limits import MAX_MAGNITUDE
from sspar.formats.matpower.case import CostCurves
from sspar.formats.matpower.columns import COST, COST_MODELS
from sspar.formats.matpower.table import CaseTable

# Points on a straight line that were printed to a few digits are not quite convex. A point may lie above the
# convex hull by this share of the curve's largest cost.
ROUNDING = 1e-5


def cost_curves(table: CaseTable, minimum: Floats, maximum: Floats) -> CostCurves:
    """One curve for each row of `table`, with only the kinks that lie between `minimum` and `maximum`."""
    model, count = table.integers("MODEL"), table.integers("NCOST")
    table.refuse(~np.isin(model, list(COST_MODELS.values())), "the cost model is neither 1 nor 2", model)
    piecewise = model == COST_MODELS["PW_LINEAR"]
    numbers = table.values[:, COST["COST"] - 1 :]
    length = np.where(piecewise, 2 * count, count)
    least = np.where(piecewise, 1, 0)
    table.refuse((count < least) | (length > numbers.shape[1]), "the row does not hold NCOST terms", count)
    used = np.arange(numbers.shape[1]) < length[:, None]
    largest = np.abs(numbers).max(axis=1, where=used, initial=0.0)
    table.refuse(~(largest <= MAX_MAGNITUDE), f"a cost is not a finite number within the limit of {MAX_MAGNITUDE:g}")

    power = np.where(used & ~piecewise[:, None], count[:, None] - 1 - np.arange(numbers.shape[1]), -1)
    table.refuse(((power > 2) & (numbers != 0)).any(axis=1), "costs of a degree above 2 are not supported")
    constant, linear, quadratic = (np.where(power == degree, numbers, 0.0).sum(axis=1) for degree in range(3))
    table.refuse(quadratic < 0, "the cost is not convex: its quadratic term is negative", quadratic)

    kinks: list[tuple[float, float, float]] = []
    for row in np.flatnonzero(piecewise).tolist():
        output, cost = _convex_points(table, row, numbers[row, : length[row]].reshape(-1, 2))
        slopes = np.diff(cost) / np.diff(output) if len(output) > 1 else np.zeros(1)
        corners = output[1:-1]
        first = int((corners <= minimum[row]).sum())
        linear[row], constant[row] = slopes[first], cost[first] - slopes[first] * output[first]
        inside = (corners > minimum[row]) & (corners < maximum[row])
        kinks += [(row, at, rise) for at, rise in zip(corners[inside], np.diff(slopes)[inside], strict=True)]
    owner, at, rise = np.array(kinks).reshape(-1, 3).T
    return CostCurves(constant, linear, quadratic, owner.astype(np.int64), at, rise)


def _convex_points(table: CaseTable, row: int, points: Floats) -> tuple[Floats, Floats]:
    """The corners of a piecewise-linear curve, without repeated points and points on a straight part."""
    output, cost = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]].T
    if (np.diff(output) <= 0).any():
        raise table.error(row, "the outputs of a piecewise-linear cost must increase")
    if (np.abs(np.diff(cost)) > MAX_MAGNITUDE * np.diff(output)).any():
        raise table.error(row, f"the slope of the cost is beyond the limit of {MAX_MAGNITUDE:g}")

    def slope(start: int, end: int) -> float:
        return (cost[end] - cost[start]) / (output[end] - output[start])

    corners: list[int] = []
    for point in range(len(output)):
        while len(corners) > 1 and slope(corners[-1], point) - slope(*corners[-2:]) <= 1e-12:
            corners.pop()
        corners.append(point)
    excess = cost - np.interp(output, output[corners], cost[corners])
    if excess.max() > ROUNDING * np.abs(cost).max():
        raise table.error(row, f"the cost is not convex: its slope falls at {output[excess.argmax()]:g} MW")
    return output[corners], cost[corners]
