"""Pass over scenarios in batches, on all ranks, so that memory does not grow with their number."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sspar.analysis.separate import Costs, SeparateSolver
from sspar.analysis.work import Work
from sspar.arrays import Floats
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together
from sspar.problem.loaded import load_valid
from sspar.problem.programs import Programs
from sspar.problem.scenarios import ScenarioSet, ScenarioSource
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Status

# A thread's part of a batch has about this many rows and columns: enough to hide the set-up, and soon done, since
# the ranks hear of a signal only between batches.
BATCH_SIZE = 2**19
MOST_PER_THREAD = 4096
# Integer programs take far longer each.
MOST_INTEGER_PER_THREAD = 16


class Batch(NamedTuple):
    """`source` numbers the source that the scenarios came from."""

    source: int
    probabilities: Floats
    costs: Costs


class Totals(NamedTuple):
    """Sums over scenarios, as a minimization. `cost` and `bound` are weighted, and cover those that were solved."""

    cost: float
    bound: float
    infeasible: float
    infeasible_probability: float
    unbounded: float
    unsolved: float
    widened: float

    @classmethod
    def of(cls, probabilities: Floats, costs: Costs) -> "Totals":
        """A scenario of probability zero must be feasible, as in a solve, but its cost is of no account."""
        values, bounds, widened = costs
        solved, infeasible = np.isfinite(values), values == np.inf
        return cls(
            cost=float(probabilities[solved] @ values[solved]),
            bound=float(probabilities[solved] @ bounds[solved]),
            infeasible=float(infeasible.sum()),
            infeasible_probability=float(probabilities[infeasible].sum()),
            unbounded=float((values[probabilities > 0] == -np.inf).sum()),
            unsolved=float(np.isnan(values).sum()),
            widened=float(widened.sum()),
        )

    @property
    def status(self) -> Status:
        if self.infeasible:
            return Status.INFEASIBLE
        if self.unsolved:
            return Status.NUMERICAL_ERROR
        return Status.UNBOUNDED if self.unbounded else Status.OPTIMAL


def stream(
    work: Work,
    problem: TwoStageProblem,
    sources: Sequence[ScenarioSource],
    programs: Callable[[ScenarioSet], Programs],
    stages: Sequence[Stage],
) -> Iterator[Batch]:
    """Collective: the costs of this rank's share of the scenarios of equally long `sources`, taken end to end.

    `programs` makes a batch's programs, whose rows and columns are those of `stages`.
    """
    length, step = sources[0].count, work.pool.threads * _per_thread(stages)
    mine = work.comm.share(length * len(sources))
    solver, start = SeparateSolver(work, work.allowance(problem)), mine.start
    work.poll()
    while work.comm.any(start < mine.stop):
        batch = None
        with work.timers.phase("communication.wait"), fail_together(work.comm):
            if start < mine.stop:
                source, first = divmod(start, length)
                count = min(step, length - first, mine.stop - start)
                with work.timers.phase("setup.scenarios"):
                    scenarios = load_valid(problem, range(first, first + count), sources[source])
                with work.timers.phase("scenarios.solve"):
                    batch = Batch(source, scenarios.probabilities, solver.solve(programs(scenarios)))
                start += count
        work.poll()
        if batch:
            yield batch


def _per_thread(stages: Sequence[Stage]) -> int:
    size = sum(stage.rows + stage.columns for stage in stages)
    most = MOST_INTEGER_PER_THREAD if any(stage.integer.any() for stage in stages) else MOST_PER_THREAD
    return min(max(BATCH_SIZE // max(size, 1), 1), most)


def add_up(batches: Iterator[Batch], sources: int, comm: Communicator) -> Floats:
    """Collective: a row of `Totals` for each source."""
    sums = np.zeros((sources, len(Totals._fields)))
    for source, probabilities, costs in batches:
        sums[source] += Totals.of(probabilities, costs)
    return comm.broadcast_array(comm.sum(sums))


def collect(batches: Iterator[Batch], comm: Communicator) -> tuple[Floats, Costs]:
    """Collective: the probabilities and costs of all scenarios, in order, on every rank."""
    own = np.hstack([np.empty((4, 0)), *(np.stack([batch.probabilities, *batch.costs]) for batch in batches)])
    probabilities, values, bounds, widened = np.hstack(comm.allgather(own))
    return probabilities, Costs(values, bounds, widened > 0)
