"""Where new scenarios come from, and the seeds that keep them independent."""

from enum import IntEnum

import numpy as np

from sspar.errors import InputError
from sspar.problem.relaxed import unrelaxed
from sspar.problem.resampling import can_sample
from sspar.problem.sampling import Enumeration
from sspar.problem.two_stage import TwoStageProblem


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
