"""Find the numbers that no method can work with."""

import numpy as np
from scipy import sparse

from sspar.arrays import Bools
from sspar.errors import InputError
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import require_numbers
from sspar.problem.two_stage import TwoStageProblem

# With its diagonal scaled to one, a semidefinite matrix that was rounded on its way through a file may have
# eigenvalues this far below zero.
CONVEXITY_TOLERANCE = 1e-9
SYMMETRY_TOLERANCE = 1e-10


def validate(problem: TwoStageProblem, scenarios: ScenarioSet) -> None:
    """Raise InputError unless the first stage and `scenarios` hold proper numbers and convex costs."""
    bad = ~(np.isfinite(scenarios.probabilities) & (scenarios.probabilities >= 0))
    if bad.any():
        at = int(bad.argmax())
        raise InputError(f"scenario {scenarios.indices[at]} has probability {scenarios.probabilities[at]}")
    for field, changes in scenarios.changes.items():
        require_numbers(field, changes.values)
    shape = "concave, as a maximization needs" if problem.maximize else "convex"
    _require_convex(problem.first.quadratic, "the first stage", shape)
    if "quadratic" not in scenarios.changes:
        _require_convex(scenarios.core.quadratic, "the second stage", shape)
        return
    for position in np.unique(scenarios.changes["quadratic"].values, axis=0, return_index=True)[1]:
        _require_convex(scenarios.stage(position).quadratic, f"scenario {scenarios.indices[position]}", shape)


def bounds_cross(scenarios: ScenarioSet) -> Bools:
    """For each scenario, whether a lower bound exceeds its upper bound."""
    columns = scenarios.values("lower") > scenarios.values("upper")
    rows = scenarios.values("row_lower") > scenarios.values("row_upper")
    return np.logical_or(columns.any(axis=1), rows.any(axis=1))


def _require_convex(quadratic: sparse.csc_array, where: str, shape: str) -> None:
    if not quadratic.count_nonzero():
        return
    if abs(quadratic - quadratic.T).max() > SYMMETRY_TOLERANCE * abs(quadratic).max():
        raise InputError(f"the quadratic cost of {where} is not symmetric: give both triangles")
    if not _is_semidefinite(quadratic):
        raise InputError(f"the quadratic cost of {where} is not {shape}: non-convex problems are not supported")


def _is_semidefinite(matrix: sparse.csc_array) -> bool:
    """A symmetric matrix is positive definite exactly when elimination down its diagonal meets positive pivots."""
    diagonal = matrix.diagonal()
    if (diagonal < 0).any() or matrix[:, diagonal == 0].count_nonzero():
        return False
    if matrix.count_nonzero() == np.count_nonzero(diagonal):
        return True
    from scipy.sparse.linalg import splu

    scale = sparse.diags_array(1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0)))
    shifted = sparse.csc_array(scale @ matrix @ scale + CONVEXITY_TOLERANCE * sparse.eye_array(len(diagonal)))
    try:
        factor = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factor.perm_r == factor.perm_c).all() and (factor.U.diagonal() > 0).all())
