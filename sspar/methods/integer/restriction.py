"""The continuous problem of one node."""

from dataclasses import replace

import numpy as np

from sspar.mip.domain import Box
from sspar.problem.programs import at_decision
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.two_stage import TwoStageProblem


def restricted(problem: TwoStageProblem, scenarios: ScenarioSet, box: Box) -> tuple[TwoStageProblem, ScenarioSet]:
    """The problem within `box`, with the same rows and columns. Fixed columns have moved into the rows' bounds.

    That takes them out of the dense border of every scenario's factor, and a big M out of the scaling.
    """
    lower, upper = box.for_solver(problem.first)
    problem = replace(problem, first=problem.first.with_values({"lower": lower, "upper": upper}))
    if not (fixed := lower == upper).any():
        return problem, scenarios
    core, moved = scenarios.core, at_decision(scenarios, np.where(fixed, lower, 0.0)).scenarios
    stays = ~fixed[core.coordinates("technology")[1]]
    technology = core.with_values({"technology": core.technology.data * stays}).technology
    positions, values = scenarios.changes_of("technology")
    changes = {**moved.changes, "technology": Changes(positions[stays[positions]], values[:, stays[positions]])}
    return problem, replace(moved, core=moved.core.replace(technology=technology), changes=changes)
