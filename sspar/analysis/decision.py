"""A first stage that comes from outside a solve: its values, its cost, and the constraints that it breaks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from os import PathLike
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.mip.tolerances import rounded
from sspar.problem.stage import INFINITE_BOUND, as_vector, row_labels
from sspar.problem.two_stage import TwoStageProblem

MOST_NAMES_SHOWN = 5


@dataclass(frozen=True)
class Violation:
    """The `value` of a row or column, and the bound or whole number that it misses. `relative` is to its size."""

    kind: Literal["row", "bound", "integrality"]
    name: str
    value: float
    limit: float
    relative: float

    def __str__(self) -> str:
        if self.kind == "integrality":
            return f"{self.name} is {self.value:.10g}, but must be a whole number"
        side = "below its lower" if self.value < self.limit else "above its upper"
        return f"{'row ' * (self.kind == 'row')}{self.name} is {self.value:.10g}, {side} bound {self.limit:.10g}"


def as_decision(given: Mapping[str, float] | ArrayLike, problem: TwoStageProblem) -> Floats:
    """A value for every first-stage column, from a vector or from a mapping of their names."""
    names = problem.first_names
    if isinstance(given, Mapping):
        known = set(names)
        if unknown := [name for name in given if name not in known]:
            raise InputError(unknown_name(str(unknown[0]), names))
        require_all([name for name in names if name not in given])
        if len(known) < len(names):
            raise InputError("several first-stage columns have the same name, so the decision must be a vector")
        given = [given[name] for name in names]
    x = as_vector("the decision", given, len(names))
    if len(bad := np.flatnonzero(~(np.abs(x) < INFINITE_BOUND))):
        raise InputError(f"the decision gives {names[bad[0]]!r} the value {x[bad[0]]}")
    return x


def unknown_name(name: str, names: Sequence[str]) -> str:
    alike = [other for other in names if other.lower() == name.lower()] or get_close_matches(name[:80], names, n=1)
    advice = f"did you mean {alike[0]!r}?" if alike else f"those are {_listed(names) or 'none'}"
    return f"{name[:80]!r} is not a column of the first stage: {advice}"


def require_all(missing: Sequence[str], path: str | PathLike[str] | None = None) -> None:
    if missing:
        raise InputError(f"the decision has no value for {_listed(missing)}: every first-stage column needs one", path)


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMES_SHOWN:,} more" if len(names) > MOST_NAMES_SHOWN else ""
    return ", ".join(map(repr, names[:MOST_NAMES_SHOWN])) + more


def violations_of(x: Floats, problem: TwoStageProblem, allowance: float) -> list[Violation]:
    """What the decision misses by more than `allowance`, worst first, measured as the check of a solve measures it."""
    first, names = problem.first, problem.first_names
    activity, nearest = first.matrix @ x, rounded(first, x)

    def misses(
        kind: Literal["row", "bound", "integrality"],
        labels: Sequence[str],
        values: Floats,
        lower: Floats,
        upper: Floats,
        sizes: Floats | float,
    ) -> Iterator[Violation]:
        limits = np.where(values < lower, lower, np.minimum(values, upper))
        relative = np.abs(values - limits) / (1.0 + sizes)
        for at in np.flatnonzero(relative > allowance).tolist():
            yield Violation(kind, labels[at], float(values[at]), float(limits[at]), float(relative[at]))

    found = [
        *misses("row", row_labels(first), activity, first.row_lower, first.row_upper, abs(first.matrix) @ np.abs(x)),
        *misses("bound", names, x, first.lower, first.upper, np.abs(x)),
        *misses("integrality", names, x, nearest, nearest, 0.0),
    ]
    return sorted(found, key=lambda violation: -violation.relative)
