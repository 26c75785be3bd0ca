"""A statistical bound on the true optimum, after Mak, Morton and Wood (1999).

The optimum of a sample is on average better than the true one, since its decision fits the sample.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sspar.analysis.figures import UNFINISHED, Interval, Replications
from sspar.analysis.options import ConfidenceOptions
from sspar.analysis.work import Work
from sspar.parallel.world import fail_together
from sspar.problem.resampling import Purpose, draw_sample, is_whole_distribution, sample_seeds
from sspar.problem.solution import WarmStart
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Status

log = logging.getLogger(__name__)

_MEANINGS = {
    Status.INFEASIBLE: "is infeasible, and so then is the true problem",
    Status.UNBOUNDED: "is unbounded, so samples of this size give no bound on the true optimum",
}


def replicate(
    work: Work,
    problem: TwoStageProblem,
    options: ConfidenceOptions,
    seed: int,
    bound: float,
    earlier: Replications | None,
) -> Iterator[Replications]:
    """Collective: go on from `earlier`, and yield the state after each sample. `bound` is the problem's own."""
    if is_whole_distribution(problem):
        yield Replications(status=Status.OPTIMAL, mean=bound, half_width=0.0)
        return
    size, count = options.scenarios or problem.scenarios.count, options.replications
    found = earlier or Replications(status=UNFINISHED, samples=count, scenarios=size)
    start: WarmStart | None = None
    for sample_seed in sample_seeds(seed, Purpose.REPLICATION, count)[len(found.bounds) :]:
        with fail_together(work.comm):
            sample = draw_sample(problem, size, sample_seed)
        result, number = work.solve(sample, start), len(found.bounds) + 1
        # A solve that ends with a gap still serves: its bound errs on the safe side.
        if result.status not in (Status.OPTIMAL, Status.ITERATION_LIMIT) or not np.isfinite(result.bound or 0.0):
            result = replace(result, bound=None)
        if result.bound is None:
            meaning = _MEANINGS.get(result.status, f"ended with status {result.status} and no bound")
            yield replace(found, status=result.status, note=f"Replication {number} (seed {sample_seed}) {meaning}.")
            return
        log.info("Replication %d of %d (seed %d): %.10g", number, count, sample_seed, result.bound)
        found = replace(found, bounds=[*found.bounds, result.bound])
        if result.status is not Status.OPTIMAL:
            found = replace(found, note="Replications stopped at the iteration limit, and their bounds are used.")
        start = result.warm_start if result.method == "lshaped" else None
        # The next solve needs the memory that this one's scenarios hold.
        del result
        if number < count:
            yield found
    yield replace(found, status=Status.OPTIMAL, **Interval.of(np.array(found.bounds))._asdict())
