"""The rolling horizon: solve dispatch, carry out its current step, move on by a step, and solve again."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.driver.options import SolverOptions
from sspar.driver.result import Result
from sspar.driver.run import run
from sspar.jobs.spec.built_in import DispatchSpec
from sspar.parallel.world import fail_together
from sspar.problem.solution import WarmStart
from sspar.problem.two_stage import Table, TwoStageProblem
from sspar.solving.control import STOPS, InnerMonitor
from sspar.solving.interface import Context, Snapshot, State, Status

log = logging.getLogger(__name__)

# `ipm` starts cold by itself when a warm start fails, and `extensive` takes none.
_WITHOUT_OWN_RETRY = ("lshaped", "simplex")


class _StepFigures(NamedTuple):
    """The figures of a finished step. Those of the cold solve are NaN if none was made or it did not converge."""

    objective: float
    iterations: float
    seconds: float
    cold_iterations: float
    cold_seconds: float


class RollingResult(NamedTuple):
    """The last problem and its result, the tables of the steps carried out, and the totals for `result.json`."""

    problem: TwoStageProblem
    result: Result
    tables: Mapping[str, Table]
    totals: Mapping[str, Any]


class RollingHorizon:
    """Every step has the same sparsity pattern, so a method can keep its symbolic analysis.

    A checkpoint holds the finished steps and the next warm start: a resumed run repeats only the step that was cut.
    """

    def __init__(self, spec: DispatchSpec, method: str, context: Context) -> None:
        self.steps, self.cold_solves = spec.rolling_steps, spec.rolling_cold_solves
        self.method, self.context = method, context
        with context.timers.phase("setup.problem"), fail_together(context.comm):
            self.model = spec.model()
        self._period = "hour" if spec.steps_per_hour == 1 else "step"
        self.done: list[_StepFigures] = []
        self.values: list[Floats] = []
        self.duals: list[Floats] = []
        self.start = context.warm_start
        if context.resume:
            self._restore(context.resume.shared)

    def run(self, options: SolverOptions) -> RollingResult:
        """Collective. It ends at the last step, or at the first that is not solved to optimality."""
        if self.cold_solves:
            log.info(
                "Each step after the first is solved twice, to count the iterations that its warm start saves. "
                "To solve each once, start the run with `--set problem.rolling_cold_solves=false`"
            )
        while True:
            hour = len(self.done)
            problem = self.model.problem(hour, self.values[-1] if self.values else None)
            log.info("Step %d of %d, at %s", hour + 1, self.steps, self.model.study.times[hour])
            result, step = self._solve(problem, options)
            if result.status is not Status.OPTIMAL:
                self.context.monitor.poll(self.snapshot, result.status in STOPS)
                return self._finish(problem, result, self.iterations + result.iterations)
            assert result.solution is not None
            assert result.warm_start is not None
            self.done.append(step)
            self.values.append(result.solution.first_values)
            self.duals.append(result.solution.first_duals)
            self.start = self.model.shifted(result.warm_start)
            if len(self.done) == self.steps:
                return self._finish(problem, result, self.iterations)
            if self.context.monitor.poll(self.snapshot, False):
                return self._finish(problem, replace(result, status=Status.INTERRUPTED), self.iterations)
            # The next solve needs the memory that this one's scenarios hold.
            del result

    @property
    def iterations(self) -> int:
        return int(sum(step.iterations for step in self.done))

    def snapshot(self) -> State:
        shared = {"steps": np.array(self.done), "values": np.array(self.values), "duals": np.array(self.duals)}
        return State(self.method, self.iterations, shared | (vars(self.start) if self.start else {}), {})

    def _restore(self, shared: Mapping[str, Floats]) -> None:
        self.done = [_StepFigures(*row) for row in shared["steps"].tolist()]
        self.values, self.duals = list(shared["values"]), list(shared["duals"])
        parts = [shared[part.name] for part in fields(WarmStart) if part.name in shared]
        self.start = WarmStart(*parts) if parts else None

    def _solve(self, problem: TwoStageProblem, options: SolverOptions) -> tuple[Result, _StepFigures]:
        def timed(start: WarmStart | None, counted_from: int | None) -> tuple[Result, float]:
            monitor = _StepMonitor(self.context.monitor, self.snapshot, hour=len(self.done), counted_from=counted_from)
            began = perf_counter()
            result = run(problem, options, replace(self.context, monitor=monitor, resume=None, warm_start=start))
            return result, perf_counter() - began

        result, seconds = timed(self.start, self.iterations)
        cold_figures = (np.nan, np.nan)
        if self.start is not None and result.status is Status.NUMERICAL_ERROR and self.method in _WITHOUT_OWN_RETRY:
            log.warning("The warm start failed: the step is solved cold, and both attempts are counted")
            cold, cold_seconds = timed(None, self.iterations + result.iterations)
            cold_figures, seconds = (cold.iterations, cold_seconds), seconds + cold_seconds
            result = replace(cold, iterations=result.iterations + cold.iterations)
        elif self.start is not None and self.cold_solves and result.status is Status.OPTIMAL:
            cold, cold_seconds = timed(None, None)
            if cold.status is Status.OPTIMAL:
                cold_figures = (cold.iterations, cold_seconds)
                log.info("%d iterations from the warm start, %d from a cold one", result.iterations, cold.iterations)
        objective = np.nan if result.objective is None else result.objective
        return result, _StepFigures(objective, result.iterations, seconds, *cold_figures)

    def _finish(self, problem: TwoStageProblem, result: Result, iterations: int) -> RollingResult:
        count = len(self.done)
        compared = [step for step in self.done if not np.isnan(step.cold_iterations)]
        costs = [self.model.cost_of_step(values) for values in self.values]
        warm, cold = (int(sum(getattr(step, name) for step in compared)) for name in ("iterations", "cold_iterations"))
        totals = {
            "steps": self.steps,
            "steps_done": count,
            "cost": sum(costs),
            "steps_compared": len(compared),
            "warm_iterations": warm if compared else None,
            "cold_iterations": cold if compared else None,
            "iterations_saved": cold - warm if compared else None,
        }
        notes = [
            f"Rolling horizon: {count} of {self.steps} {self._period}s were carried out, "
            f"at a cost of {sum(costs):.10g}. The objective and the first stage are those of the last solve."
        ]
        if compared:
            notes.append(f"Iterations saved: {cold - warm}. Warm starts took {warm}, and the same steps cold {cold}.")
        tables = {}
        if count:
            tables = {"rolling": self._history(costs), **self.model.tables_of_steps(self.values, self.duals)}
        result = replace(result, iterations=iterations, notes=(*result.notes, *notes))
        return RollingResult(replace(problem, tabulate=None), result, tables, totals)

    def _history(self, costs: list[float]) -> Table:
        def counts(values: Floats) -> list[int | None]:
            return [None if np.isnan(value) else int(value) for value in values]

        objective, iterations, seconds, cold_iterations, cold_seconds = np.array(self.done).T
        return {
            **self.model.study.clock(slice(0, len(costs))),
            "time": self.model.study.times[: len(costs)],
            f"cost of the {self._period} [currency]": costs,
            "objective [currency]": objective,
            "iterations": counts(iterations),
            "cold iterations": counts(cold_iterations),
            "iterations saved": counts(cold_iterations - iterations),
            "solve [s]": seconds.round(3),
            "cold solve [s]": cold_seconds.round(3),
        }


@dataclass(kw_only=True)
class _StepMonitor(InnerMonitor):
    """Numbers the iterations of one `hour` on from `counted_from`, or hides them without it."""

    hour: int
    counted_from: int | None

    def record(self, iteration: Mapping[str, float]) -> None:
        # A later step's starting point would take the number of the last iteration before it.
        if self.counted_from is not None and (iteration["iteration"] or not self.counted_from):
            self.outer.record({**iteration, "iteration": self.counted_from + iteration["iteration"], "hour": self.hour})

    def poll(self, snapshot: Snapshot, stopping: bool) -> bool:
        return super().poll(snapshot, False)
