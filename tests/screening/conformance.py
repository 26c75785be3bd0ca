"""Screened solves that must give the answer of the whole problem. Run as a script, on the ranks of `mpiexec`."""

import logging
from contextlib import contextmanager

import numpy as np
import pytest

import sspar
from tests.differential.solves import duals_prove_optimum
from tests.methods.integer.cases import by_highs
from tests.methods.integer.conformance import require_schedule

GRIDS = {
    "basic": {},
    "tight": {"formulation": "tight"},
    "uncertain load": {"load_error": 0.05},
    "short of power": {"load_error": 0.4, "start": 17},
    "bounded angles": {"angle_limit": 1.5},
    "no shedding": {"shed_cost": None, "wind_share": 0.4},
    "many scenarios": {"scenarios": 50, "hours": 3},
}


def grid(name):
    return sspar.commitment_problem("synthetic:60", **{"hours": 5, "scenarios": 5, "start": 4} | GRIDS[name])


@contextmanager
def logged():
    lines, logger = [], logging.getLogger("sspar")
    handler, level = logging.Handler(), logger.level
    handler.emit = lambda record: lines.append(record.getMessage())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield lines
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def screened(problem, method, **options):
    """A solve that has used working sets to its end."""
    with logged() as lines:
        result = sspar.solve(problem, method, screening=True, **{"threads": 1} | options)
    assert any(line.startswith("Working set") for line in lines)
    assert not any("gets no further" in line for line in lines)
    return result


def relaxation(name):
    problem = grid(name).relaxed()
    result = screened(problem, "ipm")
    assert (result.status, result.objective) == ("optimal", pytest.approx(by_highs(problem)[1], rel=1e-7))
    assert duals_prove_optimum(problem, result)


def schedule(name, gap=1e-3, **options):
    problem = grid(name)
    optimum = by_highs(problem)[1]
    result = screened(problem, "integer", node_method="ipm", mip_gap=gap, **options)
    assert result.status == "optimal"
    assert result.bound <= optimum * (1 + 1e-7)
    assert optimum * (1 - 1e-7) <= result.objective <= optimum / (1 - gap)
    if name == "basic":
        require_schedule(problem, result.first_stage)
    assert np.isin(result.solution.first_values[problem.first.integer], [0, 1]).all()


if __name__ == "__main__":
    for each in ("basic", "uncertain load", "many scenarios"):
        relaxation(each)
    schedule("basic")
