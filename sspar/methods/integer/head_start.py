"""The first iterations of a large relaxation, taken on one scenario.

Far from the optimum, slacks are much larger than the differences between scenarios, and all follow the same path.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from sspar.methods.integer.relaxation import Clock, Stopped
from sspar.methods.interface import Context, Monitor, State
from sspar.methods.ipm import method as ipm
from sspar.methods.ipm.block import linked_columns
from sspar.methods.options import SolverOptions
from sspar.parallel.communicator import Communicator
from sspar.problem.programs import Held
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem

# With fewer scenarios or linking columns, an iteration on all of them costs too little more than one on a single one.
_LEAST_SCENARIOS, _LEAST_LINKS = 6, 500
# The scenarios part ways once the gap is smaller than the objective.
_GAP, _MOST_ITERATIONS = 1.0, 20


def head_start(
    problem: TwoStageProblem, scenarios: ScenarioSet, options: SolverOptions, context: Context, clock: Clock
) -> State | None:
    """Collective: an iterate of `ipm` to go on from, or None where a cold start serves as well. May raise Stopped."""
    comm = context.comm
    if problem.scenarios.count < _LEAST_SCENARIOS or comm.max(linked_columns(scenarios)).sum() < _LEAST_LINKS:
        return None
    own = comm.share(1)
    single = replace(scenarios.part(0, len(own)), indices=own, probabilities=np.ones(len(own)))
    watcher = _Watcher(clock)
    ipm.solve(replace(problem, scenarios=Held(single, 1)), single, options, replace(context, monitor=watcher))
    if watcher.stop:
        raise watcher.stop
    return watcher.state and _spread(watcher.state, scenarios, comm)


def _spread(state: State, scenarios: ScenarioSet, comm: Communicator) -> State:
    """Give every scenario the single one's iterate, with a multiplier for exactly the bounds that it has."""
    nodes, slack, multiplier = (comm.broadcast(state.by_scenario[name])[0] for name in ("nodes", "slack", "multiplier"))
    lower = np.hstack([scenarios.values("lower"), scenarios.values("row_lower")])
    upper = np.hstack([scenarios.values("upper"), scenarios.values("row_upper")])
    exists = (np.isfinite(np.stack([lower, upper], axis=-1)) & (lower < upper)[..., None]).reshape(-1, len(slack))
    known = multiplier > 0
    slack, multiplier = (
        exists * np.where(known, values, np.median(values[known]) if known.any() else 1.0)
        for values in (slack, multiplier)
    )
    by_scenario = {"nodes": np.tile(nodes, (len(scenarios), 1)), "slack": slack, "multiplier": multiplier}
    return replace(state, by_scenario=by_scenario)


class _Watcher(Monitor):
    def __init__(self, clock: Clock) -> None:
        self._clock, self._gap, self._iteration = clock, np.inf, 0.0
        self.state: State | None = None
        self.stop: Stopped | None = None

    def record(self, iteration: Mapping[str, float]) -> None:
        self._gap, self._iteration = iteration["gap"], iteration["iteration"]

    def poll(self, snapshot: Callable[[], State], stopping: bool) -> bool:
        if status := self._clock.check():
            self.stop = Stopped(status)
        elif self._gap <= _GAP:
            state = snapshot()
            self.state = state if state.by_scenario else None
        return bool(status) or self._gap <= _GAP or self._iteration >= _MOST_ITERATIONS
