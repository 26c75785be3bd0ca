"""Further samples from the distribution behind a problem's scenarios."""

from dataclasses import replace

from sspar.errors import InputError
from sspar.problem.relaxed import RelaxedSource
from sspar.problem.sampling import Sample, Sampling, check_sample
from sspar.problem.scenarios import ScenarioSource, sampler_of
from sspar.problem.transforms.cvar import with_cvar
from sspar.problem.two_stage import TwoStageProblem


def can_sample(problem: TwoStageProblem) -> bool:
    """Whether the distribution is known. If not, the problem's own scenarios are all there is."""
    return sampler_of(problem.neutral.scenarios) is not None


def draw_sample(
    problem: TwoStageProblem, scenarios: int, seed: int, sampling: Sampling | None = None
) -> TwoStageProblem:
    """The same problem on a new sample of equally likely scenarios. Samples of different seeds are independent.

    A risk measure and a relaxation are kept, and a reduction is not. `sampling` applies to SMPS problems, and defaults
    to the way in which the problem's own sample was drawn; all others are drawn by Monte Carlo.
    """
    check_sample(scenarios, seed, sampling or "monte_carlo")
    if risk := problem.risk:
        return with_cvar(draw_sample(risk.original, scenarios, seed, sampling), risk.alpha, risk.weight)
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
