"""Whether to cut the scenarios in time, and into how many pieces."""

import logging

import numpy as np

from sspar.driver.options import SolverOptions
from sspar.errors import InputError
from sspar.problem.loaded import LoadedProblem
from sspar.problem.transforms.horizon.cut import TimeCut
from sspar.problem.two_stage import NO_PERIOD, TwoStageProblem

log = logging.getLogger(__name__)

# `ipm` works on so many blocks at once in each thread.
_LANES = 8
# Sizes are rows plus columns. A smaller scenario than this takes too little time to gain, and so does a smaller piece.
_SMALL_SCENARIO = 50_000
_SMALL_PIECE = 2000
# A piece should be long beside the few periods that its ends couple.
_SHORT_PIECE = 24
# While pieces keep this many periods, the lanes are filled several times over, until a batch's work stays in cache.
_LONG_PIECE = 96
_PIECE_IN_CACHE = 20_000
# The top is solved by one thread, and each piece's Schur complement is dense in its border.
_LARGE_TOP = 0.03
_WIDE_BORDER = 2.0


def require_cuttable(problem: TwoStageProblem, options: SolverOptions) -> None:
    """Raise InputError if `time_blocks` asks for what cannot be done."""
    if options.time_blocks not in ("auto", 1) and (cause := _obstacle(problem, int(options.time_blocks))):
        raise InputError(f"solver.time_blocks is {options.time_blocks}, but {cause}")


def _obstacle(problem: TwoStageProblem, pieces: int) -> str | None:
    if problem.tree:
        return "a tree is split by its stages: see solver.split_stage"
    if problem.has_links:
        return "scenarios under linking rows cannot be cut in time"
    if problem.periods is None:
        return "the model gives its columns no periods"
    if problem.second.integer.any():
        return "the recourse is integer, and only continuous recourse can be cut in time"
    if (periods := _periods(problem)) < pieces:
        return f"the scenarios have only {periods} period{'s' * (periods != 1)}"
    return None


def _periods(problem: TwoStageProblem) -> int:
    return 0 if problem.periods is None else len(np.unique(problem.periods[problem.periods != NO_PERIOD]))


def pieces_for_ipm(problem: TwoStageProblem, cores: int) -> int:
    """As many as fill the lanes of all cores, if the scenarios do not, and are long and large enough."""
    count, size = problem.scenarios.count, problem.second.rows + problem.second.columns
    if size < _SMALL_SCENARIO or problem.integers or 2 * count > _LANES * cores or _obstacle(problem, 1):
        return 1
    periods, pieces = _periods(problem), _LANES * cores // count
    rounds = min(-(-size // (pieces * _PIECE_IN_CACHE)), periods // (pieces * _LONG_PIECE))
    return max(min(pieces * max(rounds, 1), periods // _SHORT_PIECE, size // _SMALL_PIECE), 1)


def cut_in_time(problem: LoadedProblem, pieces: int, is_asked: bool) -> tuple[TimeCut | None, LoadedProblem]:
    """Collective. Unless the cut `is_asked` for, it is made only if the pieces turn out to be loosely coupled."""
    if pieces == 1:
        return None, problem
    cut = TimeCut(pieces)
    blocks = cut.apply(problem)
    core, added = blocks.second, blocks.first.columns + blocks.first.rows - problem.first.columns - problem.first.rows
    size = core.rows + core.columns
    if not is_asked and (
        added > _LARGE_TOP * blocks.count * size or core.technology.shape[1] ** 2 > _WIDE_BORDER * size
    ):
        log.info("The horizon is not cut, as too many columns couple its pieces")
        return None, problem
    log.info("The horizon is cut into %d pieces, which gives %s", pieces, blocks.layout_in_words)
    return cut, blocks
