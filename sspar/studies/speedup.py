"""What the timers of runs on several layouts say: speed-up, where the time goes, and a projection to more ranks.

With tₚ the time of rank p on its own scenarios, a phase takes max tₚ + c + t₀: the mean of tₚ is parallel work, the
rest of its maximum is load imbalance, c is communication, and t₀ is the serial time of the first stage.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, linear_regression
from typing import Any, NamedTuple

PROJECTED_RANKS = tuple(2**power for power in range(13))

_GROUPS = ("scenarios", "first_stage", "communication")
# This one is the wait for the slowest interpreter to start.
_NOT_SOLVING = "communication.start"


class Layout(NamedTuple):
    ranks: int
    threads: int

    def __str__(self) -> str:
        return f"{self.ranks}x{self.threads}"

    @property
    def cores(self) -> int:
        return self.ranks * self.threads


class Shares(NamedTuple):
    """Seconds."""

    parallel: float
    imbalance: float
    communication: float
    serial: float


@dataclass(frozen=True)
class Measurement:
    """One run. `result` is the content of its `result.json`."""

    layout: Layout
    nodes: int
    oversubscribed: bool
    run: str
    result: Mapping[str, Any]

    @property
    def iterations(self) -> int:
        return max(int(self.result["iterations"]), 1)

    @property
    def seconds(self) -> float:
        """The slowest rank's time in the solve proper, without set-up and output."""
        return max(sum(timers.values()) for timers in self._timers())

    def phases(self) -> dict[str, Shares]:
        steps = sorted({name.partition(".")[2] for timers in self._timers() for name in timers})
        return {step: self.shares(step) for step in steps}

    def _timers(self) -> list[dict[str, float]]:
        return [
            {name: seconds for name, seconds in timers.items() if name.startswith(_GROUPS) and name != _NOT_SOLVING}
            for timers in self.result["timers_by_rank"]
        ]

    def shares(self, step: str | None = None) -> Shares:
        """Of one step, or of all."""

        def by_rank(group: str) -> list[float]:
            return [
                timers.get(f"{group}.{step}", 0.0)
                if step
                else sum(seconds for name, seconds in timers.items() if name.startswith(group))
                for timers in self._timers()
            ]

        own, first_stage, communication = map(by_rank, _GROUPS)
        # Time in MPI includes waiting for others. The rank with the least has waited least, so it shows the true cost.
        return Shares(fmean(own), max(own) - fmean(own), min(communication), max(first_stage))


def compare(measurements: Sequence[Measurement], weak: bool) -> list[dict[str, Any]]:
    """A row for each layout. The baseline is the first with the fewest cores."""
    base = baseline(measurements)
    rows = []
    for measured in measurements:
        layout, result = measured.layout, measured.result
        each = measured.seconds / measured.iterations
        rows.append(
            {"layout": str(layout), **layout._asdict(), "cores": layout.cores, "nodes": measured.nodes}
            | {"oversubscribed": measured.oversubscribed}
            | {key: result[key] for key in ("scenarios", "status", "objective", "iterations")}
            | {"seconds": measured.seconds, "seconds_per_iteration": each, "wall_seconds": result["seconds"]}
            | _gain(base, layout.cores, each, weak)
            | {f"{share}_seconds": seconds for share, seconds in measured.shares()._asdict().items()}
            | {"peak_memory_mb": result["peak_memory_mb"], "run": measured.run}
            | {"phases": {name: shares._asdict() for name, shares in measured.phases().items()}}
        )
    return rows


def baseline(measurements: Sequence[Measurement]) -> Measurement:
    return min(measurements, key=lambda measured: measured.layout.cores)


def _gain(base: Measurement, cores: int, seconds_per_iteration: float, weak: bool) -> dict[str, float]:
    """Times are per iteration, since a larger sample may take more of them. Weak speed-up counts the larger sample."""
    faster = base.seconds / base.iterations / seconds_per_iteration
    growth = cores / base.layout.cores
    speedup = faster * growth if weak else faster
    return {"speedup": speedup, "efficiency": speedup / growth}


class ScalingModel(NamedTuple):
    """Seconds of an iteration on R ranks of T threads with S scenarios: scenario ⌈S/R⌉/T + serial + hop log₂R."""

    scenario: float
    serial: float
    hop: float

    @classmethod
    def fit(cls, measurements: Sequence[Measurement]) -> "ScalingModel":
        """Each term is fitted to its own timers by least squares, so two layouts are enough and none is negative."""
        loads = [_load(run.layout, run.result["scenarios"]) for run in measurements]
        hops = [math.log2(run.layout.ranks) for run in measurements]
        shares = [Shares(*(seconds / run.iterations for seconds in run.shares())) for run in measurements]
        own = [share.parallel + share.imbalance for share in shares]
        scenario = linear_regression(loads, own, proportional=True).slope
        hop = linear_regression(hops, [share.communication for share in shares], proportional=True).slope
        return cls(scenario, fmean(share.serial for share in shares), hop)

    def seconds(self, layout: Layout, scenarios: int) -> float:
        return self.scenario * _load(layout, scenarios) + self.serial + self.hop * math.log2(layout.ranks)


def _load(layout: Layout, scenarios: int) -> float:
    return math.ceil(scenarios / layout.ranks) / layout.threads


def project(measurements: Sequence[Measurement], weak: bool) -> dict[str, Any] | None:
    """None without two layouts that had their cores to themselves, one of them with several ranks."""
    sound = [measured for measured in measurements if not measured.oversubscribed]
    widest = max((measured.layout for measured in sound), default=Layout(1, 1))
    if len(sound) < 2 or widest.ranks == 1:
        return None
    model, base = ScalingModel.fit(sound), baseline(measurements)
    misses = [model.seconds(run.layout, run.result["scenarios"]) * run.iterations / run.seconds - 1 for run in sound]
    points = []
    for layout in (Layout(ranks, widest.threads) for ranks in PROJECTED_RANKS):
        scenarios = weak_scenarios(base.result["scenarios"], base.layout, layout) if weak else base.result["scenarios"]
        seconds = model.seconds(layout, scenarios)
        if layout.cores >= base.layout.cores:
            figures = {"cores": layout.cores, "scenarios": scenarios, "seconds_per_iteration": seconds}
            points.append(layout._asdict() | figures | _gain(base, layout.cores, seconds, weak))
    return {
        "label": "projection: computed from a fitted model, not measured",
        "model": "seconds per iteration = scenario × ceil(scenarios / ranks) / threads + serial + hop × log2(ranks)",
        "coefficients": model._asdict(),
        "fitted_to": [str(measured.layout) for measured in sound],
        "largest_fit_error": max(map(abs, misses)),
        "points": points,
    }


def weak_scenarios(scenarios: int, base: Layout, layout: Layout) -> int:
    """The sample on `layout` that gives each core what it has with `scenarios` on `base`."""
    return max(round(scenarios * layout.cores / base.cores), 1)
