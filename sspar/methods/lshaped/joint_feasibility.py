"""When feasibility cuts make slow headway: put the scenarios that gave them together with the first stage."""

import logging
from dataclasses import replace

import numpy as np

from sspar.arrays import Floats
from sspar.driver.options import SolverOptions
from sspar.methods.lshaped.cuts import FEASIBILITY, Cuts
from sspar.methods.lshaped.settings import LARGEST_SAMPLE, SAMPLE_SIZE
from sspar.methods.nested import Listener
from sspar.problem.certificates import Farkas
from sspar.problem.programs import chosen_scenarios, held
from sspar.problem.scaling import equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.diagnosis import Diagnosis
from sspar.solving.gathered import GatheredSolver
from sspar.solving.interface import Context

log = logging.getLogger(__name__)


def joint_decision(
    problem: TwoStageProblem, scenarios: ScenarioSet, cuts: Cuts, time_limit: float | None, context: Context
) -> Floats | Farkas | None:
    """Collective: a decision that serves the scenarios of the latest feasibility cuts, or a proof that none does.

    They are as many as a crash would take. May raise Stopped.
    """
    most = np.clip(LARGEST_SAMPLE // max(problem.second.rows + problem.second.columns, 1), 1, SAMPLE_SIZE)
    latest = list(dict.fromkeys(cuts.scenarios[cuts.groups == FEASIBILITY][::-1].tolist()))[:most]
    if not latest:
        return None
    chosen = np.isin(np.arange(scenarios.indices.start, scenarios.indices.stop), latest)
    few, count = chosen_scenarios(scenarios, chosen, context.comm)
    log.info("No decision is feasible yet: HiGHS looks for one that serves the %d scenarios cut off last", count)
    solver = GatheredSolver(SolverOptions(time_limit=time_limit), replace(context, monitor=Listener(context.monitor)))
    scaling = equilibrate(problem.first, few, count, context.comm)
    found = Diagnosis(held(problem.first, few, count), few, scaling, context.comm, solver.solve).feasibility()
    if not isinstance(found, Farkas):
        return None if found is None else found.first_values
    multipliers = np.zeros((len(scenarios), scenarios.core.rows))
    multipliers[chosen] = found.second
    return Farkas(found.first, multipliers)
