"""Move the entries of fixed columns into the bounds of their rows, where they cause no fill and no misjudged scale.

The columns stay, empty. So a solution, a basis, a certificate or a checkpoint means the same before and after.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sspar.parallel.communicator import Communicator
from sspar.problem.scenarios import Changes, ScenarioSet

# With a smaller share of the recourse matrix's entries in fixed columns, the second check costs more than is saved.
_LEAST_SHARE = 0.2


def with_fixed_columns_emptied(scenarios: ScenarioSet, comm: Communicator) -> ScenarioSet | None:
    """Collective: None if there is little to gain. A column counts if neither its value nor its entries vary."""
    core, columns = scenarios.core, scenarios.core.coordinates("matrix")[1]
    can_move = core.lower != core.upper
    for varying in (scenarios.changes_of("lower").positions, scenarios.changes_of("upper").positions):
        can_move[varying] = True
    can_move[columns[scenarios.changes_of("matrix").positions]] = True
    is_fixed = comm.max(can_move.astype(np.float64)) == 0
    is_kept = ~is_fixed[columns]
    if not any(comm.allgather(bool((~is_kept).sum() > _LEAST_SHARE * len(is_kept)))):
        return None

    shift = core.matrix @ np.where(is_fixed, core.lower, 0.0)
    starts = np.append(0, np.cumsum(np.diff(core.matrix.indptr) * ~is_fixed))
    matrix = sparse.csc_array((core.matrix.data[is_kept], core.matrix.indices[is_kept], starts), core.matrix.shape)
    changes = dict(scenarios.changes)
    for field, (positions, values) in scenarios.changes.items():
        if field == "matrix":
            changes[field] = Changes(np.cumsum(is_kept)[positions] - 1, values)
        elif field in ("row_lower", "row_upper"):
            changes[field] = Changes(positions, values - shift[positions])
    emptied = core.replace(matrix=matrix, row_lower=core.row_lower - shift, row_upper=core.row_upper - shift)
    return replace(scenarios, core=emptied, changes=changes)
