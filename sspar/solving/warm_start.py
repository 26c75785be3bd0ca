"""A solution as the start of another solve."""

from sspar.problem.check import scenario_weights
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution, WarmStart


def warm_start_at(problem: LoadedProblem, solution: Solution) -> WarmStart:
    """Each scenario starts from its own values, and from its duals without their weight."""
    weights = scenario_weights(problem.local.probabilities, problem.count)[:, None]
    return WarmStart(**vars(solution) | {"second_duals": solution.second_duals / weights})
