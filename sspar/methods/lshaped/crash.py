"""Trial points from outside the master: a given decision, an earlier run's, or one for a few of the scenarios."""

import logging
from contextlib import suppress

import numpy as np

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.cuts import FEASIBILITY, Cuts
from sspar.methods.lshaped.options import LShapedOptions
from sspar.parallel.world import on_first_rank
from sspar.problem.certificates import Farkas
from sspar.problem.combining import mean_scenario
from sspar.problem.extensive_form import extensive_form
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.transforms.relaxing import ChooseScenarios
from sspar.solving.control import Control
from sspar.solving.diagnosis import Diagnosis
from sspar.solving.options import CommonOptions
from sspar.subsolvers.gathered import GatheredSolver
from sspar.subsolvers.highs import Deadline, Halted, Highs, HighsStatus

log = logging.getLogger(__name__)


def starting_point(problem: LoadedProblem, options: LShapedOptions, control: Control) -> Floats:
    """Collective. The point need not be feasible."""
    point = np.zeros(problem.first.columns)
    if options.start is not None:
        return _named(problem, options.start)
    if (decision := control.context.warm_decision(problem)) is not None:
        return np.array(decision, dtype=np.float64)
    crash = options.crash_for(problem)
    if crash == "none" or not len(point):
        return point
    if crash == "top":
        return on_first_rank(problem.comm, _optimum, problem.first.replace(integer=False), control)
    problem = problem.widened() if crash == "mean" else problem
    parts = _sample(problem) if crash == "sample" else [ScenarioSet.of(mean_scenario(problem.local, problem.comm).core)]
    return on_first_rank(problem.comm, lambda: _optimum(extensive_form(problem, parts), control)[: len(point)])


def _optimum(program: Stage, deadline: Deadline) -> Floats:
    highs = Highs(deadline=deadline)
    highs.listen()
    with suppress(Halted):
        if highs.load(program) and highs.run() is HighsStatus.OPTIMAL:
            return highs.point().values
    log.info("The crash problem gave no optimum: starting from the feasible point nearest to zero")
    return np.zeros(program.columns)


def _named(problem: LoadedProblem, values: dict[str, float]) -> Floats:
    known = set(problem.first_names)
    if unknown := [name for name in values if name not in known]:
        raise InputError(f"solver.start names {unknown[0]!r}, which is not a column of the first stage")
    return np.array([values.get(name, 0.0) for name in problem.first_names], dtype=np.float64)


def _sample(problem: LoadedProblem) -> list[ScenarioSet]:
    """On rank 0: scenarios spread evenly over the numbering, equally likely."""
    size = min(tuning.SAMPLE_SIZE, problem.count)
    chosen = np.isin(problem.local.indices, (2 * np.arange(size) + 1) * problem.count // (2 * size))
    sample = ChooseScenarios(chosen).apply(problem).local
    return [part for part in problem.comm.gather(sample if len(sample) else None) if part]


def joint_decision(problem: LoadedProblem, cuts: Cuts, control: Control) -> Floats | Farkas | None:
    """Collective: a decision that serves the scenarios of the latest feasibility cuts, or a proof that none does.

    This helps when feasibility cuts make slow headway. They are as many as a crash would take. May raise Stopped.
    """
    most = np.clip(tuning.LARGEST_SAMPLE // max(problem.second.rows + problem.second.columns, 1), 1, tuning.SAMPLE_SIZE)
    latest = list(dict.fromkeys(cuts.scenarios[cuts.groups == FEASIBILITY][::-1].tolist()))[:most]
    if not latest:
        return None
    log.info("No decision is feasible yet: HiGHS looks for one that serves the %d scenarios cut off last", len(latest))
    few = ChooseScenarios(np.isin(problem.local.indices, latest))
    solver = GatheredSolver(Control(CommonOptions(time_limit=control.options.time_limit), control.inner_context()))
    found = Diagnosis(few.apply(problem), solver.solve).feasibility()
    if isinstance(found, Farkas):
        return Farkas(found.first, few.spread(found.second))
    return None if found is None else found.first_values
