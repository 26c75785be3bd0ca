"""What an analysis finds. Every figure is in the problem's own sense, and None where its part's `status` says why."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from sspar.arrays import Floats

CONFIDENCE = 0.95
UNFINISHED = "unfinished"


class Interval(NamedTuple):
    """A mean, and the half-width of its 95% confidence interval."""

    mean: float
    half_width: float

    @classmethod
    def of(cls, observations: Floats) -> "Interval":
        """Student's interval for independent observations."""
        from scipy.special import stdtrit

        count = len(observations)
        quantile = stdtrit(count - 1, (1 + CONFIDENCE) / 2)
        return cls(float(observations.mean()), float(quantile * observations.std(ddof=1) / count**0.5))


@dataclass(frozen=True, kw_only=True)
class Part:
    """`note` tells a reader why there is no figure, or what to know about it."""

    status: str
    note: str | None = None


@dataclass(frozen=True, kw_only=True)
class WaitAndSee(Part):
    """`objective` is the mean of the scenarios' own optima. The gaps of the solves leave the EVPI in `evpi_range`."""

    objective: float | None = None
    evpi: float | None = None
    evpi_range: list[float] | None = None
    unbounded_scenarios: int = 0


@dataclass(frozen=True, kw_only=True)
class ExpectedValue(Part):
    """The problem with the mean scenario has `objective` at `first_stage`, which earns `expected_result` in truth."""

    objective: float | None = None
    expected_result: float | None = None
    vss: float | None = None
    vss_range: list[float] | None = None
    infeasible_scenarios: int = 0
    infeasible_probability: float = 0.0
    first_stage: Mapping[str, float] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, kw_only=True)
class Estimate(Part):
    """A mean over independent `samples` of so many `scenarios` each. Without samples it is exact."""

    mean: float | None = None
    half_width: float | None = None
    samples: int = 0
    scenarios: int = 0

    @property
    def interval(self) -> Interval | None:
        return None if self.mean is None or self.half_width is None else Interval(self.mean, self.half_width)


@dataclass(frozen=True, kw_only=True)
class Replications(Estimate):
    """`bounds` has the proven bound on the optimum of each sample that has been solved."""

    bounds: list[float] = field(default_factory=list, repr=False)


@dataclass(frozen=True, kw_only=True)
class OutOfSample(Estimate):
    """A decision's objective on new scenarios."""

    infeasible_scenarios: int = 0


_PARTS = {
    "wait_and_see": WaitAndSee,
    "expected_value": ExpectedValue,
    "out_of_sample": OutOfSample,
    "replications": Replications,
}


@dataclass(frozen=True)
class Analysis:
    """`status` is `complete`, `skipped` for want of a solution, `time_limit`, `interrupted` or `unfinished`.

    A part is None if it was not asked for or not reached.
    """

    status: str
    maximize: bool = False
    wait_and_see: WaitAndSee | None = None
    expected_value: ExpectedValue | None = None
    out_of_sample: OutOfSample | None = None
    replications: Replications | None = None

    @property
    def evpi(self) -> float | None:
        return self.wait_and_see.evpi if self.wait_and_see else None

    @property
    def vss(self) -> float | None:
        return self.expected_value.vss if self.expected_value else None

    @property
    def lower(self) -> Interval | None:
        """For a number that is at most the true optimum. A decision's profit is one, and a sample's least cost."""
        estimate = self.out_of_sample if self.maximize else self.replications
        return estimate.interval if estimate else None

    @property
    def upper(self) -> Interval | None:
        estimate = self.replications if self.maximize else self.out_of_sample
        return estimate.interval if estimate else None

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(part.note for name in _PARTS if (part := getattr(self, name)) and part.note)

    def summary(self) -> dict[str, Any]:
        """As `result.json` has it."""
        return {
            "status": self.status,
            "evpi": self.evpi,
            "vss": self.vss,
            "lower": self.lower._asdict() if self.lower else None,
            "upper": self.upper._asdict() if self.upper else None,
            "notes": self.notes,
            **{name: asdict(part) if (part := getattr(self, name)) else None for name in _PARTS},
        }

    @classmethod
    def from_summary(cls, summary: Mapping[str, Any], maximize: bool) -> "Analysis":
        parts = {name: kind(**summary[name]) for name, kind in _PARTS.items() if summary[name]}
        return cls(summary["status"], maximize, **parts)
