"""The units in which a problem is equilibrated: the same in every scenario, which then still share their matrices."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.linalg.groups import largest_in_groups
from sspar.parallel.communicator import Communicator
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Field, Stage

_AVERAGING_PASSES = 6
_EQUILIBRATING_PASSES = 2
# Bounds this large, in binary digits, are stand-ins for infinity and say nothing about the size of the solution.
_LARGEST_TYPICAL_BOUND = 23.0
# Nor do bounds so many digits below the mean of those above the mean: they are zeros as another solve left them.
_NOISE_DIGITS = 28.0
# A column with one entry, whose cost is so many digits above the mean of the other columns', is a penalty. There is
# often one for each side of each row, and they say nothing about the size of the duals while nobody pays them.
_PENALTY_DIGITS = 10.3
# Where all costs are on such columns, so many passes each keep the costs that lie below the last pass's mean.
_CLUSTER_PASSES = 4
# A column's unit is at most so many digits above its range. One with only tiny entries, such as the capacity of a wind
# farm in a calm, would otherwise get a huge cost between bounds that all but meet.
_THINNEST_DIGITS = 2.0


class StageScale(NamedTuple):
    """A column's value is `columns` times the scaled one; a scaled row is `rows` times the row."""

    columns: Floats
    rows: Floats


@dataclass(frozen=True)
class Scaling:
    """All factors are powers of two, so scaling rounds nothing. The scaled objective is `cost` times the true one."""

    first: StageScale
    second: StageScale
    cost: float

    @classmethod
    def identity(cls, first: Stage, second: Stage) -> "Scaling":
        first_scale, second_scale = (
            StageScale(np.ones(stage.columns), np.ones(stage.rows)) for stage in (first, second)
        )
        return cls(first_scale, second_scale, 1.0)


class _Sizes(NamedTuple):
    """The binary logarithms of some numbers over this rank's scenarios: their sum, how many count, and the largest."""

    total: Floats
    number: Floats
    largest: Floats


def equilibrate(
    first: Stage, scenarios: ScenarioSet, count: int, comm: Communicator, kept: Bools | None = None
) -> Scaling:
    """Collective: the scaling that brings entries, typical bounds and typical costs near one, on any layout alike.

    Passes that centre the logarithms in each row and column (Curtis and Reid) are followed by passes that bring the
    largest entry of each towards one (Ruiz). Each of the `count` scenarios has the weight 1 / count.
    `kept` marks the columns, of the first stage and then the second, that keep their units, as integer ones must.
    First-stage columns that blocks have in the same place of their borders get one unit.
    """
    second = scenarios.core
    alike = np.arange(first.columns + second.columns)
    border: Ints = np.arange(first.columns)
    if scenarios.links:
        alike[: first.columns], border = scenarios.links.alike(comm)
    stages = [(ScenarioSet.of(first), float(comm.rank == 0), 0, 0), (scenarios, 1 / count, first.rows, first.columns)]
    placed: list[list[np.ndarray]] = []
    for part, weight, row_shift, column_shift in stages:
        homes: dict[Field, Ints] = {"matrix": alike[column_shift:], "technology": np.maximum(border, 0)}
        for field, home in homes.items():
            at_row, at_column = part.core.coordinates(field)
            placed.append([at_row + row_shift, home[at_column], *_sizes(part, field, weight)])
            del at_row, at_column
    # Each part is freed as soon as it has been copied.
    at_row, at_column, *statistics = (np.concatenate([part.pop(0) for part in placed]) for _ in range(len(placed[0])))
    entries = _Sizes(*statistics)

    rows, columns = np.zeros(first.rows + second.rows), np.zeros(first.columns + second.columns)
    free = np.ones(len(columns), bool) if kept is None else np.bincount(alike, kept, len(columns)) == 0
    for _ in range(_AVERAGING_PASSES):
        rows = -_mean(at_row, entries, columns[at_column], len(rows), comm)
        columns = -_mean(at_column, entries, rows[at_row], len(columns), comm) * free
    for _ in range(_EQUILIBRATING_PASSES):
        largest = entries.largest + rows[at_row] + columns[at_column]
        rows -= _largest(at_row, largest, len(rows), comm) / 2
        columns -= _largest(at_column, largest, len(columns), comm) / 2 * free
    columns = columns[alike]
    is_slack = comm.sum(np.bincount(at_column, entries.number, len(columns)).astype(np.float64))[alike] < 1.01
    del at_row, at_column, statistics, entries, largest

    def typical(
        shifts: dict[Any, Any], least: float = -np.inf, limit: float = np.inf, most: Floats | None = None
    ) -> float | None:
        """The mean logarithm of the scaled numbers from `least` on, among those that are below `limit` as given.

        A scaled cost must also be below its column's `most`.
        """
        sums = np.zeros(2)
        for part, weight, row_shift, column_shift in stages:
            own = slice(column_shift, column_shift + part.core.columns)
            local = StageScale(columns[own], rows[row_shift:][: part.core.rows])
            for field, shift in shifts.items():
                shifted = shift(part.core, local)
                limits = most[own] - shifted if most is not None and field == "cost" else np.full(len(shifted), limit)
                sizes = _sizes(part, field, weight, least - shifted, limits)
                sums += sizes.total.sum() + sizes.number @ shifted, sizes.number.sum()
        total, number = comm.sum(sums)
        return total / number if number else None

    bounds = dict.fromkeys(("lower", "upper"), lambda _, scale: -scale.columns)
    bounds |= dict.fromkeys(("row_lower", "row_upper"), lambda _, scale: scale.rows)
    size = -np.inf
    for margin in (0.0, 1.0, _NOISE_DIGITS):
        size = typical(bounds, size - margin, _LARGEST_TYPICAL_BOUND) or 0.0
    if free.all():
        widest = np.append(_log_ranges(stages[0][0]), comm.max(_log_ranges(scenarios)))
        widest = largest_in_groups(alike, widest, len(alike), -np.inf)[alike]
        rows, columns = rows - size, np.minimum(columns + size, widest + _THINNEST_DIGITS)
    costs = {"cost": lambda _, scale: scale.columns, "quadratic": _curvature_shift}
    ordinary = typical(costs, most=np.where(is_slack, -np.inf, np.inf))
    if ordinary is None:
        # Every cost is on such a column, so the lowest cluster is taken for the ordinary ones.
        for _ in range(_CLUSTER_PASSES):
            lower = typical(costs, most=np.full(len(columns), np.inf if ordinary is None else ordinary - 0.7))
            ordinary = ordinary if lower is None else lower
    ceiling = np.inf if ordinary is None else ordinary + _PENALTY_DIGITS
    cost = -(typical(costs, most=np.where(is_slack, ceiling, np.inf)) or 0.0)

    row_parts, column_parts = np.split(_power(rows), [first.rows]), np.split(_power(columns), [first.columns])
    first_scale, second_scale = map(StageScale, column_parts, row_parts)
    return Scaling(first_scale, second_scale, float(_power(np.array(cost))))


def _log_ranges(scenarios: ScenarioSet) -> Floats:
    """The binary logarithm of each column's widest range. That of a fixed column counts as infinite."""
    if not len(scenarios):
        return np.full(scenarios.core.columns, -np.inf)
    lower, upper = scenarios.core.lower.copy(), scenarios.core.upper.copy()
    below, above = scenarios.changes_of("lower"), scenarios.changes_of("upper")
    lower[below.positions], upper[above.positions] = below.values.min(axis=0), above.values.max(axis=0)
    return np.log2(np.where(upper > lower, upper - lower, np.inf))


def _curvature_shift(stage: Stage, scale: StageScale) -> Floats:
    rows, columns = stage.coordinates("quadratic")
    return scale.columns[rows] + scale.columns[columns]


def _sizes(
    scenarios: ScenarioSet, field: Field, weight: float, least: Floats | None = None, limit: Floats | None = None
) -> _Sizes:
    """A logarithm counts if it lies between its position's `least` and `limit`."""

    def of(table: Floats, weight: float, at: Ints | slice) -> _Sizes:
        with np.errstate(divide="ignore"):
            logs = np.log2(np.abs(table))
        counted = (logs > (-np.inf if least is None else least[at])) & (logs < (np.inf if limit is None else limit[at]))
        largest = logs.max(axis=0, initial=-np.inf) if weight else np.full(table.shape[1], -np.inf)
        return _Sizes(weight * logs.sum(axis=0, where=counted), weight * counted.sum(axis=0), largest)

    sizes = of(scenarios.core.values(field)[None], weight * len(scenarios), slice(None))
    positions, values = scenarios.changes_of(field)
    for shared, varying in zip(sizes, of(values, weight, positions), strict=True):
        shared[positions] = varying
    return sizes


def _mean(groups: Ints, entries: _Sizes, shift: Floats, length: int, comm: Communicator) -> Floats:
    sums = [np.bincount(groups, terms, length) for terms in (entries.total + entries.number * shift, entries.number)]
    total, count = comm.sum(np.array(sums, dtype=np.float64))
    return total / np.where(count > 0, count, 1.0)


def _largest(groups: Ints, values: Floats, length: int, comm: Communicator) -> Floats:
    return np.nan_to_num(comm.max(largest_in_groups(groups, values, length, -np.inf)), neginf=0.0)


def _power(logarithms: Floats) -> Floats:
    """Exact halves are common and sums differ with the layout in their last digit, so round away from them."""
    return np.exp2(np.floor(np.clip(logarithms, -40, 40) + 0.499))
