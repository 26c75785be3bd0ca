"""What a given decision costs: on the problem's own scenarios, and on new ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sspar.analysis.decision import Violation, violations_of
from sspar.analysis.figures import Interval, OutOfSample
from sspar.analysis.stream import Batch, Totals, add_up, collect, stream
from sspar.analysis.work import Work
from sspar.arrays import Floats
from sspar.mip.tolerances import snapped
from sspar.parallel.world import fail_together
from sspar.problem.programs import at_decision
from sspar.problem.resampling import Purpose, draw_sample, is_whole_distribution, require_sampler, sample_seeds
from sspar.problem.scenarios import ScenarioSource
from sspar.problem.transforms.cvar import risk_figures
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.control import Stopped
from sspar.solving.interface import Status

# The scenarios of one Latin hypercube are not independent, so an interval rests on the means of separate samples.
# With this many, Student's quantile is within 7% of the normal one, and the samples stay large enough to stratify.
SAMPLES = 20
# The value at risk comes from a further sample, of a quarter of the scenarios but no more than this.
LARGEST_PILOT = 5000


@dataclass(frozen=True)
class Evaluation:
    """The same on every rank, and in the problem's own sense. `status` is `optimal` if every scenario's recourse is.

    `bound` differs from `objective` by the gaps of integer recourse problems. In `scenario_costs` a scenario without
    feasible recourse has the worst infinity and an unbounded one the best. Where there are `violations` of the first
    stage, no scenario is solved.
    """

    status: Status
    first_stage: Mapping[str, float] = field(repr=False)
    first_stage_cost: float
    objective: float | None = None
    bound: float | None = None
    violations: Sequence[Violation] = ()
    infeasible_scenarios: int = 0
    infeasible_probability: float = 0.0
    out_of_sample: OutOfSample | None = None
    risk: Mapping[str, float] | None = None
    notes: tuple[str, ...] = ()
    probabilities: Floats | None = field(default=None, repr=False)
    scenario_costs: Floats | None = field(default=None, repr=False)


def evaluate_decision(
    work: Work, problem: TwoStageProblem, x: Floats, new_scenarios: int | None, seed: int
) -> Evaluation:
    """Collective: evaluate on the problem's scenarios, and then on `new_scenarios` if the decision is feasible."""
    neutral = problem.neutral
    if new_scenarios:
        require_sampler(problem)
    violations = violations_of(x, neutral, work.allowance(problem))
    x = x if violations else snapped(x, neutral.first)
    named = dict(zip(neutral.first_names, x.tolist(), strict=True))
    found = Evaluation(Status.INFEASIBLE, named, problem.sign * neutral.first.cost_of(x))
    if violations:
        others = f" That is the worst of {len(violations):,} violations." if len(violations) > 1 else ""
        return replace(found, violations=violations, notes=(f"The decision is infeasible: {violations[0]}.{others}",))
    try:
        found = _in_sample(work, problem, x, found)
        if new_scenarios and found.objective is not None:
            outside = out_of_sample(work, problem, x, found.objective, new_scenarios, seed)
            found = replace(found, out_of_sample=outside, notes=(*found.notes, *filter(None, [outside.note])))
    except Stopped as stopped:
        return replace(found, status=stopped.status)
    return found


def recourse_costs(
    work: Work, problem: TwoStageProblem, sources: Sequence[ScenarioSource], x: Floats
) -> Iterator[Batch]:
    return stream(work, problem, sources, partial(at_decision, x=x), [problem.second])


def recourse_fault(totals: Totals, scenarios: int, kind: str = "") -> str:
    """Why a decision has no objective, to follow the words that name it."""
    among = f"of the {scenarios:,} {kind}scenarios"
    if totals.infeasible:
        return f"has no feasible recourse in {totals.infeasible:,.0f} {among}"
    if totals.unsolved:
        return f"has recourse problems that could not be solved, in {totals.unsolved:,.0f} {among}"
    return f"has unbounded recourse in {totals.unbounded:,.0f} {among}"


def _in_sample(work: Work, problem: TwoStageProblem, x: Floats, found: Evaluation) -> Evaluation:
    neutral, sign, first = problem.neutral, problem.sign, found.first_stage_cost
    probabilities, costs = collect(recourse_costs(work, neutral, [neutral.scenarios], x), work.comm)
    totals = Totals.of(probabilities, costs)
    found = replace(
        found,
        status=totals.status,
        infeasible_scenarios=int(totals.infeasible),
        infeasible_probability=float(totals.infeasible_probability),
        probabilities=probabilities,
        scenario_costs=sign * costs.values + 0.0,
    )
    if totals.status is not Status.OPTIMAL:
        at = np.flatnonzero(costs.values == np.inf)
        where = (
            f", with probability {totals.infeasible_probability:.4g}; the first is scenario {at[0]}" if len(at) else ""
        )
        return replace(found, notes=(f"The decision {recourse_fault(totals, len(probabilities))}{where}.",))
    if totals.widened:
        note = f"In {totals.widened:,.0f} of the scenarios the recourse is feasible only to the tolerance."
        found = replace(found, notes=(note,))
    if not problem.risk:
        return replace(found, objective=float(first + sign * totals.cost), bound=float(first + sign * totals.bound))
    risk, least = (risk_figures(problem, first, sign * side, probabilities) for side in (costs.values, costs.bounds))
    return replace(found, objective=risk.pop("objective"), bound=least["objective"], risk=risk)


def out_of_sample(
    work: Work, problem: TwoStageProblem, x: Floats, objective: float, scenarios: int, seed: int
) -> OutOfSample:
    """Collective: estimate the true objective of a decision that has `objective` on the problem's own scenarios."""
    neutral = problem.neutral
    if is_whole_distribution(problem):
        note = "The problem's scenarios are taken as the whole distribution, so there is no sampling error."
        return OutOfSample(status=Status.OPTIMAL, note=note, mean=objective, half_width=0.0)
    samples = min(SAMPLES, scenarios)
    size = -(-scenarios // samples)
    with fail_together(work.comm):
        seeds = sample_seeds(seed, Purpose.EVALUATION, samples)
        sources = [draw_sample(neutral, size, each).scenarios for each in seeds]
    batches = recourse_costs(work, neutral, sources, x)
    if problem.risk and not problem.risk.is_neutral:
        threshold = _value_at_risk(work, problem, x, min(-(-scenarios // 4), LARGEST_PILOT), seed)
        batches = (_averse(batch, problem.risk.alpha, problem.risk.weight, threshold) for batch in batches)
    sums = add_up(batches, samples, work.comm)
    totals = Totals(*sums.sum(axis=0).tolist())
    found = OutOfSample(
        status=totals.status, samples=samples, scenarios=size, infeasible_scenarios=int(totals.infeasible)
    )
    if totals.status is not Status.OPTIMAL:
        fault = recourse_fault(totals, samples * size, "new ")
        return replace(found, note=f"The decision {fault}, so its true objective has no interval.")
    means = neutral.first.cost_of(x) + np.array([Totals(*row).cost for row in sums])
    return replace(found, **Interval.of(problem.sign * means)._asdict())


def _value_at_risk(work: Work, problem: TwoStageProblem, x: Floats, size: int, seed: int) -> float:
    """Of the second stage as a minimization. Any threshold bounds CVaR from above, and a close one does so closely."""
    with fail_together(work.comm):
        pilot = draw_sample(problem.neutral, size, sample_seeds(seed, Purpose.PILOT, 1)[0])
    probabilities, costs = collect(recourse_costs(work, pilot, [pilot.scenarios], x), work.comm)
    solved = np.isfinite(costs.values)
    if not probabilities[solved].any():
        return 0.0
    return problem.sign * risk_figures(problem, 0.0, problem.sign * costs.values[solved], probabilities[solved])["var"]


def _averse(batch: Batch, alpha: float, weight: float, threshold: float) -> Batch:
    """Costs whose mean is the mean-CVaR objective, where the threshold is the value at risk."""
    values = batch.costs.values.copy()
    costs = values[solved := np.isfinite(values)]
    values[solved] = (1 - weight) * costs + weight * (threshold + np.maximum(costs - threshold, 0.0) / (1 - alpha))
    return batch._replace(costs=batch.costs._replace(values=values))
