"""Further samples from the distribution behind a problem's scenarios, and the seeds that keep them independent."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from sspar.errors import InputError
from sspar.problem.sampling import Enumeration, Sample, Sampling, check_sample
from sspar.problem.scenarios import RelaxedSource, ScenarioSource, sampler_of, unrelaxed
from sspar.problem.transforms.linking import restated
from sspar.problem.two_stage import TwoStageProblem


def can_sample(problem: TwoStageProblem) -> bool:
    """Whether the distribution is known. If not, the problem's own scenarios are all there is."""
    return problem.tree is None and sampler_of(problem.model.scenarios) is not None


def draw_sample(
    problem: TwoStageProblem, scenarios: int, seed: int, sampling: Sampling | None = None
) -> TwoStageProblem:
    """The same problem on a new sample of equally likely scenarios. Samples of different seeds are independent.

    A risk measure, linking rows and a relaxation are kept, and a reduction is not. `sampling` applies to SMPS problems,
    and defaults to the way in which the problem's own sample was drawn; all others are drawn by Monte Carlo.
    """
    check_sample(scenarios, seed, sampling or "monte_carlo")
    if problem.tree:
        problem.require_separate_scenarios("a sample of scenarios")
    if problem.model is not problem:
        return restated(problem, draw_sample(problem.model, scenarios, seed, sampling))
    sampler = sampler_of(problem.scenarios)
    if sampler is None:
        raise InputError("no further sample can be drawn: the problem's scenarios are a fixed list, with no sampler")
    source = sampler(int(scenarios), int(seed))
    if sampling:
        source = _drawn_by(sampling, source)
    notes = tuple(note for note in problem.notes if not (problem.reduction and note == problem.reduction.note))
    return replace(problem, scenarios=source, notes=notes, reduction=None)


def _drawn_by(sampling: Sampling, source: ScenarioSource) -> ScenarioSource:
    if isinstance(source, RelaxedSource):
        return RelaxedSource(_drawn_by(sampling, source.source))
    return replace(source, sampling=sampling) if isinstance(source, Sample) else source


class Purpose(IntEnum):
    REPLICATION = 1
    EVALUATION = 2
    PILOT = 3


def sample_seeds(seed: int, purpose: Purpose, count: int) -> list[int]:
    """The first `count` seeds of a series that is unrelated to `seed` itself and to the series of other purposes.

    They reach users' samplers, which may add a scenario's number to them, or take only 32 bits.
    """
    words = np.random.SeedSequence(seed, spawn_key=(int(purpose),)).generate_state(count)
    return [word >> 1 for word in words.tolist()]


def is_whole_distribution(problem: TwoStageProblem) -> bool:
    """Whether the problem's scenarios are all there is, so that what holds for them holds in truth."""
    listed = isinstance(unrelaxed(problem.neutral.scenarios), Enumeration) or not can_sample(problem)
    return listed and problem.neutral.reduction is None


def require_sampler(problem: TwoStageProblem) -> None:
    if not (is_whole_distribution(problem) or can_sample(problem)):
        raise InputError(
            "confidence intervals need new scenarios, and these were reduced from a fixed list: "
            "evaluate the decision on the problem without its reduction"
        )
