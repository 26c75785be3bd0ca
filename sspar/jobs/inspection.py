"""What can be learnt about a job without solving it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sspar.jobs.outputs import read_warm_start
from sspar.jobs.spec.job_spec import JobSpec
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Field
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import validate

# A login node is shared: scenarios are built a few at a time, and no more than this many numbers in all.
NUMBERS_PER_PART = 2**22
MAX_NUMBERS = 2**28

_GROUPS: dict[str, tuple[Field, ...]] = {
    "costs": ("cost",),
    "quadratic costs": ("quadratic",),
    "matrix": ("matrix", "technology"),
    "row bounds": ("row_lower", "row_upper"),
    "column bounds": ("lower", "upper"),
}


@dataclass(frozen=True)
class Inspection:
    """`ranges` are the least and greatest finite, nonzero magnitudes in the first stage and `examined` scenarios."""

    problem: TwoStageProblem
    ranges: dict[str, tuple[float, float]]
    examined: int


def inspect_job(spec: JobSpec) -> Inspection:
    """Build the problem and look over its numbers. Raises InputError for the faults that a solve would find."""
    problem = spec.problem.to_solve()
    if spec.solver.warm_start:
        read_warm_start(spec.solver.warm_start, problem)
    ranges: dict[str, tuple[float, float]] = {}
    _widen(ranges, ScenarioSet.of(problem.first))
    examined = 0
    for part in _parts(problem):
        validate(problem, part)
        _widen(ranges, part)
        examined += len(part)
    return Inspection(problem, {group: ranges[group] for group in _GROUPS if group in ranges}, examined)


def _parts(problem: TwoStageProblem) -> Iterator[ScenarioSet]:
    first = problem.scenarios.load(range(1))
    yield first
    numbers = 1 + sum(len(changes.positions) for changes in first.changes.values())
    step = max(NUMBERS_PER_PART // numbers, 1)
    stop = min(problem.scenarios.count, MAX_NUMBERS // numbers)
    for start in range(1, stop, step):
        yield problem.scenarios.load(range(start, min(start + step, stop)))


def _widen(ranges: dict[str, tuple[float, float]], scenarios: ScenarioSet) -> None:
    for group, fields in _GROUPS.items():
        for field in fields:
            positions, varying = scenarios.changes_of(field)
            for values in (np.delete(scenarios.core.values(field), positions), varying):
                sizes = np.abs(values[np.isfinite(values) & (values != 0)])
                if sizes.size:
                    least, greatest = ranges.get(group, (np.inf, 0.0))
                    ranges[group] = (min(least, float(sizes.min())), max(greatest, float(sizes.max())))
