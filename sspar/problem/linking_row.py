"""A row across scenarios, as a user states it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Literal, get_args

from numpy.typing import ArrayLike

from sspar.errors import InputError

Measure = Literal["mean", "sum", "cvar"]


@dataclass(frozen=True, eq=False)
class LinkingRow:
    """lower ≤ (terms in the first stage) + `measure` over the scenarios of (terms in the second stage) ≤ upper.

    The terms are the sum of those that are given:

    - `terms` maps names of columns to coefficients. `x` also stands for all of `x[1]`, `x[2]` and so on.
    - `first` and `second` have a coefficient for each column of their stage. `second` may have a row for each
      scenario, or be a function from a scenario's number to its coefficients.
    - `cost` is a multiple of the objective, in the problem's own sense.

    `mean` weighs the scenarios by their probabilities, and `sum` counts each once. `cvar` is the mean of the 1 − alpha
    of the probability that is nearest to the row's one bound.
    """

    name: str
    terms: Mapping[str, float] = field(default_factory=dict)
    _: KW_ONLY
    first: ArrayLike | None = None
    second: ArrayLike | Callable[[int], ArrayLike] | None = None
    cost: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    measure: Measure = "mean"
    alpha: float = 0.95

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a linking row needs a name, not {self.name!r}")
        if not isinstance(self.terms, Mapping):
            raise self.error("terms must map names to coefficients; vectors go in first and second")
        numbers = {"cost": self.cost, "alpha": self.alpha, **{f"the term {key}": at for key, at in self.terms.items()}}
        for what, number in numbers.items():
            if not isinstance(number, Real) or not math.isfinite(number):
                raise self.error(f"{what} must be a finite number, not {number!r}")
        for what, bound, absent in (("lower", self.lower, -math.inf), ("upper", self.upper, math.inf)):
            if not isinstance(bound, Real) or not (math.isfinite(bound) or bound == absent):
                raise self.error(f"{what} cannot be {bound!r}")
        if not (self.terms or self.cost) and self.first is None and self.second is None:
            raise self.error("it has no terms")
        if self.measure not in get_args(Measure):
            raise self.error(f"measure must be mean, sum or cvar, not {self.measure!r}")
        bounds = math.isfinite(self.lower) + math.isfinite(self.upper)
        if not bounds:
            raise self.error("it has no bound: give lower or upper")
        if self.measure == "cvar" and bounds > 1:
            raise self.error("CVaR takes one bound: upper limits the highest outcomes, and lower the lowest")
        if not 0 <= self.alpha < 1:
            raise self.error(f"alpha must be at least 0 and below 1, not {self.alpha!r}")

    @property
    def side(self) -> float:
        """1 if the row has an upper bound, and else −1."""
        return 1.0 if math.isfinite(self.upper) else -1.0

    def error(self, cause: str) -> InputError:
        return InputError(f"linking row {self.name}: {cause}")
