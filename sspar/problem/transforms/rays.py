"""Two linear programs that tell why a problem has no solution. Each always has an optimum."""

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field, Stage
from sspar.problem.transforms.elastic import elastic

_BOUND_FIELDS: tuple[Field, ...] = ("lower", "upper", "row_lower", "row_upper")


def least_violation(first: Stage, scenarios: ScenarioSet, count: int) -> tuple[Stage, ScenarioSet]:
    """Replace the costs by the rows' total violation, which two new columns for each row measure.

    The optimum is positive exactly when the problem is infeasible. All `count` scenarios weigh the same.
    """
    first, core = elastic(first), elastic(scenarios.core)
    core.technology.resize(core.rows, first.columns)
    changes: dict[Field, Changes] = {
        field: given for field, given in scenarios.changes.items() if field not in ("cost", "quadratic", "offset")
    }
    return first, ScenarioSet(scenarios.indices, np.full(len(scenarios), 1 / count), core, changes)


def steepest_ray(first: Stage, scenarios: ScenarioSet) -> tuple[Stage, ScenarioSet]:
    """Ask for a direction d, with entries of at most one, that no bound limits and along which Q d = 0.

    A feasible problem is unbounded exactly when the least cost of such a direction is negative.
    """
    return _directions(ScenarioSet.of(first)).stage(0), _directions(scenarios)


def _directions(scenarios: ScenarioSet) -> ScenarioSet:
    core = scenarios.core
    curved = np.unique(core.quadratic.indices)

    def numbered(field: Field, first: int) -> sparse.csc_array:
        return getattr(core.with_values({field: first + np.arange(len(core.values(field)), dtype=float)}), field)

    # Stacking the entries' numbers, counted from one, shows where each entry of W and of Q ends up.
    stacked = sparse.vstack([numbered("matrix", 1), numbered("quadratic", 1 + core.matrix.nnz)[curved]], format="csc")
    stacked.sort_indices()
    source = stacked.data.astype(np.int64) - 1
    stacked.data = np.concatenate([core.matrix.data, core.quadratic.data])[source]
    technology = core.technology.copy()
    technology.resize(stacked.shape[0], technology.shape[1])

    cone = {field: _recession(field, core.values(field)) for field in _BOUND_FIELDS}
    changes: dict[Field, Changes] = {field: scenarios.changes_of(field) for field in ("cost", "technology")}
    for field in _BOUND_FIELDS:
        positions, values = scenarios.changes_of(field)
        changes[field] = Changes(positions, _recession(field, values))
    # A scenario of probability zero has no cost, so its Q does not limit the direction.
    for field, absent in zip(_BOUND_FIELDS[2:], (-np.inf, np.inf), strict=True):
        cone[field] = np.append(cone[field], np.zeros(len(curved)))
        limits = np.where(scenarios.probabilities[:, None] > 0, np.zeros(len(curved)), absent)
        changes[field] = _joined(changes[field], Changes(core.rows + np.arange(len(curved)), limits))
    positions, values = scenarios.changes_of("quadratic")
    positions, values = _joined(scenarios.changes_of("matrix"), Changes(positions + core.matrix.nnz, values))
    changes["matrix"] = Changes(np.argsort(source)[positions], values)
    stage = Stage(core.cost, stacked, technology=technology).with_values(cone)
    return ScenarioSet(scenarios.indices, scenarios.probabilities, stage, changes)


def _recession(field: Field, bounds: Floats) -> Floats:
    """A finite bound becomes zero. An infinite one stays so on a row, and becomes ±1 on a column."""
    return np.where(np.isfinite(bounds), 0.0, bounds if field.startswith("row") else np.sign(bounds))


def _joined(left: Changes, right: Changes) -> Changes:
    return Changes(np.concatenate([left.positions, right.positions]), np.hstack([left.values, right.values]))
