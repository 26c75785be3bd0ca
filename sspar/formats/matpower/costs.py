"""The cost tables of a case, as convex curves."""

from collections.abc import Mapping, Sequence

import numpy as np

from sspar.arrays import Floats
from sspar.formats.limits import MAX_MAGNITUDE
from sspar.formats.matpower.case import CostCurves
from sspar.formats.matpower.columns import COST, COST_MODELS
from sspar.formats.matpower.table import CaseTable

# Points on a straight line that were printed to a few digits are not quite convex. A point may lie above the
# convex hull by this share of the curve's largest cost.
ROUNDING = 1e-5

# The outputs along a curve, and their costs.
_Points = tuple[Floats, Floats]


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

    rows = np.flatnonzero(piecewise).tolist()
    corners = {row: _convex_points(table, row, numbers[row, : length[row]].reshape(-1, 2)) for row in rows}
    return _with_corners(CostCurves.polynomial(constant, linear, quadratic), corners, minimum, maximum)


def curves_below(
    curves: Sequence[Floats], minimum: Floats, maximum: Floats, names: Sequence[str]
) -> tuple[CostCurves, tuple[str, ...]]:
    """The convex hull of each unit's points of output and cost, and a note if that is not the curve itself."""
    points = [_distinct(curve) for curve in curves]
    corners = [_lower_hull(*own) for own in points]
    lowered = [name for name, own, hull in zip(names, points, corners, strict=True) if _dent(own, hull) is not None]
    costs = _with_corners(
        CostCurves.polynomial(*np.zeros((3, len(curves)))), dict(enumerate(corners)), minimum, maximum
    )
    if not lowered:
        return costs, ()
    return costs, (f"Costs that are not convex are lowered to their convex hull: {len(lowered)}, as of {lowered[0]}.",)


def _with_corners(costs: CostCurves, curves: Mapping[int, _Points], minimum: Floats, maximum: Floats) -> CostCurves:
    """`costs` with some of its rows overwritten by piecewise-linear `curves`."""
    kinks: list[tuple[float, float, float]] = []
    for row, (output, cost) in curves.items():
        slopes = np.diff(cost) / np.diff(output) if len(output) > 1 else np.zeros(1)
        corners = output[1:-1]
        first = int((corners <= minimum[row]).sum())
        costs.linear[row], costs.constant[row] = slopes[first], cost[first] - slopes[first] * output[first]
        inside = (corners > minimum[row]) & (corners < maximum[row])
        kinks += [(row, at, rise) for at, rise in zip(corners[inside], np.diff(slopes)[inside], strict=True)]
    owner, at, rise = np.array(kinks).reshape(-1, 3).T
    return costs._replace(kink_owner=owner.astype(np.int64), kink_at=at, kink_rise=rise)


def _convex_points(table: CaseTable, row: int, points: Floats) -> _Points:
    """The corners of a piecewise-linear curve, without repeated points and points on a straight part."""
    output, cost = _distinct(points)
    if (np.diff(output) <= 0).any():
        raise table.error(row, "the outputs of a piecewise-linear cost must increase")
    if (np.abs(np.diff(cost)) > MAX_MAGNITUDE * np.diff(output)).any():
        raise table.error(row, f"the slope of the cost is beyond the limit of {MAX_MAGNITUDE:g}")
    hull = _lower_hull(output, cost)
    if (dent := _dent((output, cost), hull)) is not None:
        raise table.error(row, f"the cost is not convex: its slope falls at {dent:g} MW")
    return hull


def _distinct(points: Floats) -> _Points:
    output, cost = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]].T
    return output, cost


def _lower_hull(output: Floats, cost: Floats) -> _Points:
    def slope(start: int, end: int) -> float:
        return (cost[end] - cost[start]) / (output[end] - output[start])

    corners: list[int] = []
    for point in range(len(output)):
        while len(corners) > 1 and slope(corners[-1], point) - slope(*corners[-2:]) <= 1e-12:
            corners.pop()
        corners.append(point)
    return output[corners], cost[corners]


def _dent(points: _Points, hull: _Points) -> float | None:
    """The output at which a curve lies furthest above its hull, if that is more than rounding."""
    output, cost = points
    excess = cost - np.interp(output, *hull)
    return float(output[excess.argmax()]) if excess.max() > ROUNDING * np.abs(cost).max() else None
