"""From values to places in a chart, with round numbers for ticks."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from sspar.report.page import number

MOST_TICKS = 7


class Axis(NamedTuple):
    """`low` and `high` are logarithms to `base` if there is one. `ticks` are values and their labels."""

    low: float
    high: float
    ticks: list[tuple[float, str]]
    base: int | None = None

    def share(self, value: float) -> float:
        """How far along the axis the value lies, from 0 to 1."""
        return ((math.log(value, self.base) if self.base else value) - self.low) / (self.high - self.low)

    def shows(self, value: float | None) -> bool:
        return value is not None and math.isfinite(value) and (value > 0 or not self.base)


def linear(values: Iterable[float | None], integer: bool = False, tight: bool = False) -> Axis:
    """An axis that ends on ticks, or with `tight` on the extreme values. `integer` keeps the ticks to integers."""
    finite = [value for value in values if value is not None and math.isfinite(value)]
    low, high = min(finite, default=0.0), max(finite, default=1.0)
    if high - low <= max(1e-12 * max(abs(low), abs(high)), 1e-300):
        margin = 1.0 if integer else abs(high) / 100 or 1.0
        low = low - margin if low else low
        high += margin
    least = max((high - low) / (MOST_TICKS - 1), 1 if integer else 0)
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= least)
    if tight:
        marks = range(math.ceil(low / step), math.floor(high / step) + 1)
    else:
        marks = range(math.floor(low / step), math.ceil(high / step) + 1)
        low, high = marks[0] * step, marks[-1] * step
    return Axis(low, high, [(mark * step, _label(mark * step, step)) for mark in marks])


def _label(value: float, step: float) -> str:
    for suffix, unit in (("B", 1e9), ("M", 1e6), ("k", 1e3)):
        if value and unit / 10 <= step < 1e13 and (step >= unit or unit > 1e3):
            return f"{number(value / unit, 12)}{suffix}"
    return number(value, 12)


def logarithmic(values: Iterable[float | None], base: int = 10) -> Axis:
    powers = [math.log(value, base) for value in values if value is not None and 0 < value < math.inf]
    low = math.floor(min(powers, default=0) + 1e-9)
    high = max(math.ceil(max(powers, default=0) - 1e-9), low + 1)
    marks = range(low, high + 1, math.ceil((high - low) / MOST_TICKS))
    labels = (f"1e{mark}" if base == 10 and mark else number(float(base) ** mark) for mark in marks)
    return Axis(low, high, [(float(base) ** mark, label) for mark, label in zip(marks, labels, strict=True)], base)
