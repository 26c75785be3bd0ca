"""Run a method on the presolved problem, and lead its claim back to the problem as given."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sspar.driver.options import SolverOptions
from sspar.driver.routing import load_method
from sspar.parallel.communicator import Communicator
from sspar.problem.loaded import LoadedProblem, load_valid
from sspar.problem.transforms.presolve.transform import Presolve
from sspar.problem.two_stage import TwoStageProblem
from sspar.screening.scope import flow_columns, screens
from sspar.solving.control import InnerMonitor
from sspar.solving.interface import Context, Method, Outcome, Snapshot, State

log = logging.getLogger(__name__)

# What a checkpoint's arrays begin with if they record the reductions.
_PREFIX = "presolve."
_SCREENING = "screening eliminates the network, and presolves each working set itself"
# A preview takes this many scenarios at most, and fewer if that would be over so many rows and columns.
_PREVIEW_SCENARIOS = 1000
_PREVIEW_SIZE = 2**22


class Presolved:
    """Every method is collective. `problem` is what the methods see, which may be the one that was `given`.

    A checkpoint's state fits only the problem that it was written for. So it records the reductions, and a resumed run
    repeats exactly those; none, if it records none.
    """

    def __init__(self, given: LoadedProblem, options: SolverOptions, context: Context, method: Method) -> None:
        self.given = self.problem = given
        shared = context.resume.shared if context.resume else {}
        record = {name.removeprefix(_PREFIX): array for name, array in shared.items() if name.startswith(_PREFIX)}
        self._presolve = Presolve(record or None)
        if obstacle := None if record else _obstacle(given, options, context, method):
            if options.presolve:
                log.info("No presolve, as %s", obstacle)
        elif record or options.presolve:
            with context.timers.phase("setup.presolve"):
                self.problem = self._presolve.apply(given)
            log.info("%s", self._presolve.summary)
            if self.is_reduced and (
                refusal := next(filter(None, given.comm.allgather(method.refusal(self.problem))), None)
            ):
                log.info("The method %s, so it gets the problem as given", refusal)
                self.give_up()

    @property
    def is_reduced(self) -> bool:
        return self.problem is not self.given

    def give_up(self) -> None:
        self.problem, self._presolve = self.given, Presolve()

    def solve(self, method: Method, options: SolverOptions, context: Context) -> Outcome:
        """The warm start and the outcome are for the problem as given."""
        if not self.is_reduced:
            return method.solve(self.given, options, context)
        record = {_PREFIX + name: array for name, array in self._presolve.save().items()}
        guess = context.warm_start and self._presolve.forward(context.warm_start)
        context = replace(context, monitor=_RecordingMonitor(context.monitor, reductions=record), warm_start=guess)
        context = replace(context, incumbent=context.incumbent and self._presolve.forward(context.incumbent))
        if options.start:
            gone = set(self.given.first_names) - set(self.problem.first_names)
            start = {name: value for name, value in options.start.items() if name not in gone}
            options = options.model_copy(update={"start": start})
        claim = method.solve(self.problem, options, context)
        with context.timers.phase("output.postsolve"):
            return self.led_back(claim)

    def led_back(self, claim: Outcome) -> Outcome:
        if not self.is_reduced:
            return claim
        presolve, given = self._presolve, self.given
        return replace(
            claim,
            solution=claim.solution and presolve.solution_back(given, claim.solution),
            basis=claim.basis and presolve.basis_back(given, claim.basis, claim.solution),
            certificate=claim.certificate and presolve.certificate_back(given, claim.certificate),
            assessment=None,
        )


def _eliminates_network(problem: LoadedProblem, options: SolverOptions, method: Method) -> bool:
    is_ipm = method is load_method("ipm") or (
        method is load_method("integer") and options.node_method_for(problem)[0] == "ipm"
    )
    return is_ipm and screens(problem, options.screening) and bool(flow_columns(problem).any())


def _obstacle(problem: LoadedProblem, options: SolverOptions, context: Context, method: Method) -> str | None:
    if context.resume:
        return "the checkpoint is of the problem without it"
    if _eliminates_network(problem, options, method):
        return _SCREENING
    if context.basis:
        return "the solve starts from a basis"
    if guess := context.warm_start:
        sizes = [problem.first.columns, problem.first.rows, problem.second.columns, problem.second.rows]
        if [values.shape[-1] for values in vars(guess).values()] != sizes:
            return "the warm start has other rows or columns"
    return None


@dataclass(kw_only=True)
class _RecordingMonitor(InnerMonitor):
    reductions: Mapping[str, np.ndarray]

    def record(self, iteration: Mapping[str, float]) -> None:
        self.outer.record(iteration)

    def poll(self, snapshot: Snapshot, stopping: bool) -> bool:
        def with_reductions() -> State:
            state = snapshot()
            return replace(state, shared={**state.shared, **self.reductions}) if state.shared else state

        return self.outer.poll(with_reductions, stopping)


def preview(problem: TwoStageProblem, options: SolverOptions, method: str = "extensive") -> tuple[TwoStageProblem, str]:
    """Not collective: what presolve makes of the first scenarios, for estimates, and a sentence that says so."""
    if not options.presolve:
        return problem, "Presolve is off"
    count = problem.scenarios.count
    taken = min(count, _PREVIEW_SCENARIOS, max(_PREVIEW_SIZE // (problem.second.rows + problem.second.columns + 1), 2))
    presolve, loaded = Presolve(), LoadedProblem.of(problem, Communicator(), load_valid(problem, range(taken)))
    if _eliminates_network(loaded, options, load_method(method)):
        return problem, f"No presolve, as {_SCREENING}"
    reduced = presolve.apply(loaded)
    return reduced, presolve.summary + (f", judged by the first {taken:,} scenarios" if taken < count else "")
