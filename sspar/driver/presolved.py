"""Run a method on the problem as cut in time and presolved, and lead its claim back to the problem as given."""

import logging
from dataclasses import replace

import numpy as np

from sspar.driver.horizon import cut_in_time, pieces_for_ipm
from sspar.driver.options import SolverOptions
from sspar.driver.records import recorded, recording
from sspar.driver.routing import as_blocks, load_method
from sspar.errors import InputError
from sspar.parallel.communicator import Communicator
from sspar.problem.loaded import LoadedProblem, load_valid
from sspar.problem.solution import AnyPoint
from sspar.problem.transforms.horizon.cut import TimeCut
from sspar.problem.transforms.presolve.transform import Presolve
from sspar.problem.two_stage import TwoStageProblem
from sspar.screening.scope import flow_columns, screens
from sspar.solving.interface import Context, Method, Outcome

log = logging.getLogger(__name__)

_SCREENING = "screening eliminates the network, and presolves each working set itself"
# A preview takes this many scenarios at most, and fewer if that would be over so many rows and columns.
_PREVIEW_SCENARIOS = 1000
_PREVIEW_SIZE = 2**22


class Presolved:
    """Every method is collective. `problem` is what the methods see, which may be the one that was `given`.

    That is cut in time and then presolved. A checkpoint records both, and a resumed run repeats exactly what it
    records; nothing, if it records nothing.
    """

    def __init__(self, given: LoadedProblem, options: SolverOptions, context: Context, method: Method) -> None:
        self.given = given
        with context.timers.phase("setup.scenarios"):
            is_asked = options.time_blocks != "auto" or context.resume is not None
            self._cut, self._blocks = cut_in_time(given, _pieces(given, options, context, method), is_asked)
        self.problem, record = self._blocks, recorded(context, "presolve")
        self._presolve = Presolve(record or None)
        if obstacle := None if record else _obstacle(given, self._blocks, options, context, method):
            if options.presolve:
                log.info("No presolve, as %s", obstacle)
        elif record or options.presolve:
            with context.timers.phase("setup.presolve"):
                self.problem = self._presolve.apply(self._blocks)
            log.info("%s", self._presolve.summary)
            if self._is_presolved and (
                refusal := next(filter(None, given.comm.allgather(method.refusal(self.problem))), None)
            ):
                log.info("The method %s, so it gets the problem without presolve", refusal)
                self.give_up()

    @property
    def is_reduced(self) -> bool:
        return self.problem is not self.given

    @property
    def _is_presolved(self) -> bool:
        return self.problem is not self._blocks

    def give_up(self) -> str:
        """Do without presolve, or if there is none, without the cut. Return which, as a reason to try again."""
        reason = "presolved problem {}: now without presolve"
        if not self._is_presolved:
            self._cut, self._blocks, reason = None, self.given, "problem cut in time {}: now uncut"
        self.problem, self._presolve = self._blocks, Presolve()
        return f"on the {reason}"

    def solve(self, method: Method, options: SolverOptions, context: Context) -> Outcome:
        """The warm start and the outcome are for the problem as given."""
        if not self.is_reduced:
            return method.solve(self.given, options, context)
        guess, incumbent = context.warm_start, context.incumbent
        context = replace(
            context, warm_start=guess and self._forward(guess), incumbent=incumbent and self._forward(incumbent)
        )
        if self._cut:
            context = recording(context, "horizon", {"pieces": np.array([float(self._cut.pieces)])})
        if self._is_presolved:
            context = recording(context, "presolve", self._presolve.save())
        if options.start:
            gone = set(self.given.first_names) - set(self.problem.first_names)
            start = {name: value for name, value in options.start.items() if name not in gone}
            options = options.model_copy(update={"start": start})
        claim = method.solve(self.problem, options, context)
        with context.timers.phase("output.postsolve"):
            return self.led_back(claim)

    def _forward(self, point: AnyPoint) -> AnyPoint:
        point = self._cut.forward(self.given, point) if self._cut else point
        return self._presolve.forward(point) if self._is_presolved else point

    def led_back(self, claim: Outcome) -> Outcome:
        if self._is_presolved:
            claim = _led_back(self._presolve, self._blocks, claim)
        return _led_back(self._cut, self.given, claim) if self._cut else claim


def _led_back(transform: Presolve | TimeCut, before: LoadedProblem, claim: Outcome) -> Outcome:
    return replace(
        claim,
        solution=claim.solution and transform.solution_back(before, claim.solution),
        basis=claim.basis and transform.basis_back(before, claim.basis, claim.solution),
        certificate=claim.certificate and transform.certificate_back(before, claim.certificate),
        assessment=None,
    )


def _pieces(problem: LoadedProblem, options: SolverOptions, context: Context, method: Method) -> int:
    if context.resume:
        return int(recorded(context, "horizon").get("pieces", np.ones(1)).item())
    if options.time_blocks != "auto":
        if options.time_blocks > 1 and (cause := _unfit_start(problem, context)):
            raise InputError(f"the horizon cannot be cut as solver.time_blocks asks, since {cause}")
        return options.time_blocks
    if problem.periods is None or method is not load_method("ipm") or _unfit_start(problem, context):
        return 1
    pieces = pieces_for_ipm(problem, int(context.comm.total(context.pool.threads)))
    return 1 if pieces > 1 and screens(problem, options.screening) else pieces


def _eliminates_network(problem: LoadedProblem, options: SolverOptions, method: Method) -> bool:
    is_ipm = method is load_method("ipm") or (
        method is load_method("integer") and options.node_method_for(problem)[0] == "ipm"
    )
    return is_ipm and screens(problem, options.screening) and bool(flow_columns(problem).any())


def _obstacle(
    given: LoadedProblem, blocks: LoadedProblem, options: SolverOptions, context: Context, method: Method
) -> str | None:
    if context.resume:
        return "the checkpoint is of the problem without it"
    return _SCREENING if _eliminates_network(blocks, options, method) else _unfit_start(given, context)


def _unfit_start(problem: LoadedProblem, context: Context) -> str | None:
    if context.basis:
        return "the solve starts from a basis"
    if guess := context.warm_start:
        sizes = [problem.first.columns, problem.first.rows, problem.second.columns, problem.second.rows]
        if [values.shape[-1] for values in vars(guess).values()] != sizes:
            return "the warm start has other rows or columns"
    return None


def preview(
    problem: TwoStageProblem, options: SolverOptions, method: str = "extensive", cores: int = 1
) -> tuple[TwoStageProblem, str]:
    """Not collective: what presolve makes of the first scenarios, for estimates, and a sentence that says so."""
    if problem.tree:
        blocks = as_blocks(problem, options, cores)
        return blocks, f"The tree is solved as {blocks.layout_in_words}. The estimates are without presolve"
    if not options.presolve:
        return problem, "Presolve is off"
    count = problem.scenarios.count
    taken = min(count, _PREVIEW_SCENARIOS, max(_PREVIEW_SIZE // (problem.second.rows + problem.second.columns + 1), 2))
    presolve, loaded = Presolve(), LoadedProblem.of(problem, Communicator(), load_valid(problem, range(taken)))
    if _eliminates_network(loaded, options, load_method(method)):
        return problem, f"No presolve, as {_SCREENING}"
    pieces = options.time_blocks
    if pieces == "auto":
        pieces = pieces_for_ipm(problem, cores) if method == "ipm" and not screens(loaded, options.screening) else 1
    if taken == count and pieces > 1:
        cut, blocks = cut_in_time(loaded, pieces, options.time_blocks != "auto")
        if cut:
            return presolve.apply(
                blocks
            ), f"The horizon is cut in time, into {blocks.layout_in_words}. {presolve.summary}"
    reduced = presolve.apply(loaded)
    return reduced, presolve.summary + (f", judged by the first {taken:,} scenarios" if taken < count else "")
