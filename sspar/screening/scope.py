"""Which problems are screened, and which of their columns may be eliminated. Nothing here loads a solver."""

import numpy as np

from sspar.arrays import Bools
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem
from sspar.screening import tuning


def is_screened(problem: TwoStageProblem, setting: bool | str) -> bool:
    """`auto` goes by the linking columns that this rank sees. A relaxation of one scenario would be its own pilot."""
    if setting != "auto":
        return bool(setting)
    if problem.has_links:
        return False
    linking = np.count_nonzero(np.diff(problem.second.technology.indptr))
    return bool(linking >= tuning.WIDE and (problem.integers or problem.scenarios.count >= tuning.FEWEST_SCENARIOS))


def screens(problem: LoadedProblem, setting: bool | str) -> bool:
    """Collective: the same answer on every rank."""
    return problem.comm.any(is_screened(problem, setting))


def flow_columns(problem: LoadedProblem) -> Bools:
    """Collective: the scenario's columns that an `EliminatedNetwork` may eliminate."""
    shared = problem.comm.broadcast(problem.local.core.replace(column_names=None, row_names=None))
    return _if_many(problem.comm.max((~_is_flow(problem.local, shared)).astype(np.float64)) == 0)


def sampled_flow_columns(sample: ScenarioSet) -> Bools:
    return _if_many(_is_flow(sample, sample.core))


def has_shared_entries(scenarios: ScenarioSet, shared: Stage) -> Bools:
    """The rows whose entries are those of `shared` in all the scenarios."""
    core, is_shared = scenarios.core, np.ones(shared.rows, bool)
    for field in ("matrix", "technology"):
        is_shared[core.coordinates(field)[0][scenarios.changes_of(field).positions]] = False
        is_shared[(getattr(core, field) != getattr(shared, field)).nonzero()[0]] = False
    return is_shared


def _if_many(is_flow: Bools) -> Bools:
    return is_flow & (is_flow.sum() >= tuning.LEAST_NETWORK_SHARE * len(is_flow))


def _is_flow(scenarios: ScenarioSet, shared: Stage) -> Bools:
    """Columns that cost nothing, may have either sign, and are only in equations whose entries all scenarios share."""
    core = scenarios.core
    varying = np.union1d(scenarios.changes_of("row_lower").positions, scenarios.changes_of("row_upper").positions)
    is_sound = core.row_lower == core.row_upper
    is_sound[varying] = (scenarios.values_at("row_lower", varying) == scenarios.values_at("row_upper", varying)).all(0)
    is_sound &= has_shared_entries(scenarios, shared)
    is_flow = (core.cost == 0) & (core.lower < 0) & (core.upper > 0) & (np.diff(core.quadratic.indptr) == 0)
    is_flow &= (core.lower == shared.lower) & (core.upper == shared.upper)
    for vector in ("cost", "lower", "upper"):
        is_flow[scenarios.changes_of(vector).positions] = False
    rows, columns = core.coordinates("matrix")
    is_flow[columns[~is_sound[rows]]] = False
    return is_flow & (np.diff(core.matrix.indptr) > 0)
