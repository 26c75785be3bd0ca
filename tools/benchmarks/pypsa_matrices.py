"""The matrices of a stochastic PyPSA network, as a two-stage problem. They are kept in a file, which needs no PyPSA."""

import logging
import pickle
from pathlib import Path
from typing import Any

import numpy as np

import sspar


def export(network: Any, path: Path) -> None:
    """A variable with a `scenario` dimension is recourse. A row belongs to the scenario of its columns."""
    logging.disable(logging.WARNING)
    model = network.optimize.create_model()
    given, count = model.matrices, len(network.scenarios)
    owner_of_label = np.full(given.vlabels.max() + 1, -1)
    for variable in model.variables.data.values():
        if "scenario" in variable.dims:
            labels = variable.labels.transpose("scenario", ...).values.reshape(count, -1)
            owner_of_label[labels[labels >= 0]] = np.nonzero(labels >= 0)[0]
    matrix, owners = given.A.tocsr(), owner_of_label[given.vlabels]
    matrix.eliminate_zeros()
    entries, row_owners = matrix.tocoo(), np.full(matrix.shape[0], -1)
    np.maximum.at(row_owners, entries.row, owners[entries.col])
    # A row without recourse still belongs to the scenario that it was written for.
    owner_of_row = np.full(given.clabels.max() + 1, -1)
    for name in model.constraints:
        if "scenario" in (labels := model.constraints[name].labels).dims:
            labels = labels.transpose("scenario", ...).values.reshape(count, -1)
            if (np.isin(given.clabels, labels) & (row_owners >= 0)).any():
                owner_of_row[labels[labels >= 0]] = np.nonzero(labels >= 0)[0]
    row_owners = np.maximum(row_owners, owner_of_row[given.clabels])
    row_lower, row_upper = np.where(given.sense == "<", -np.inf, given.b), np.where(given.sense == ">", np.inf, given.b)
    cost, lower, upper = given.c, given.lb, given.ub

    def stage(owner: int, weight: float) -> dict[str, Any]:
        rows, columns = row_owners == owner, owners == owner
        own = {"cost": cost[columns] / weight, "lower": lower[columns], "upper": upper[columns]}
        own |= {"matrix": matrix[rows][:, columns], "row_lower": row_lower[rows], "row_upper": row_upper[rows]}
        return own | ({"technology": matrix[rows][:, owners < 0]} if owner >= 0 else {})

    period_of_label = np.full(len(owner_of_label), -1)
    for variable in model.variables.data.values():
        if "snapshot" in variable.dims:
            labels = variable.labels.transpose("snapshot", ...).values.reshape(len(network.snapshots), -1)
            period_of_label[labels[labels >= 0]] = np.nonzero(labels >= 0)[0]
    periods = period_of_label[given.vlabels][owners == 0]
    weights = network.scenario_weightings["weight"].tolist()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(pickle.dumps((stage(-1, 1.0), [stage(*each) for each in enumerate(weights)], weights, periods)))


def read(path: Path) -> sspar.TwoStageProblem:
    first, scenarios, weights, periods = pickle.loads(path.read_bytes())
    stages = sspar.Stage(**first), sspar.Stage(**scenarios[0])
    scenarios[0] = {}
    return sspar.build_problem(
        *stages, lambda s: sspar.Scenario(weights[s], **scenarios[s]), len(weights), periods=periods
    )
