"""Allocate a rank's tableau."""

from typing import Any

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.linalg.lu.factors import Factors
from sspar.linalg.lu.vector import WorkVector
from sspar.methods.simplex.channel import OPERATIONS, SHORT, Channel
from sspar.methods.simplex.pricing import tree_levels
from sspar.methods.simplex.tableau import NONE, VARIABLE, Compressed, Entries, Pivot, Tableau
from sspar.parallel.communicator import Communicator
from sspar.problem.links import NO_LINK
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Field, Stage


def eta_limit(order: int, least: int) -> int:
    """Factoring costs about as much as the order, and an eta slows every later solve: larger matrices keep more."""
    return least + int(order**0.5 / 2)


def factor_capacity(order: int, entries: int, columns: int) -> int:
    """A first guess at the entries of the factors and their etas, from a basis of average columns."""
    return 6 * order + 2 * entries * min(order, columns) // max(columns, 1) + 16


def build_tableau(first: Stage, scenarios: ScenarioSet, comm: Communicator) -> Tableau:
    second, count = scenarios.core, len(scenarios)
    slots = first.columns
    first_width, width = first.columns + first.rows, second.columns + second.rows
    size = first_width + count * width
    levels = tree_levels(size)
    matrices = {
        "recourse": _compressed(scenarios, "matrix", logicals=True),
        "technology": _compressed(scenarios, "technology"),
        "first_stage": _compressed(ScenarioSet.of(first), "matrix"),
    }
    capacity = factor_capacity(second.rows, second.matrix.nnz, second.columns)
    return Tableau(
        variables=_variables(size),
        first_columns=slots,
        first_width=first_width,
        columns=second.columns,
        width=width,
        scenarios=count,
        **{f"{name}_columns": by_columns for name, (by_columns, _) in matrices.items()},
        **{f"{name}_rows": by_rows for name, (_, by_rows) in matrices.items()},
        **_links(scenarios),
        local=Factors.empty(count, second.rows, capacity, eta_limit(second.rows, 24)),
        basic=np.empty((count, second.rows), np.uint32),
        pinned=np.zeros(count, np.int64),
        system=Factors.empty(1, slots, 40 * slots + 16, eta_limit(slots, 80)),
        slot_variable=np.full(slots, NONE),
        pivot=Pivot(),
        **{name: Entries.empty(size) for name in ("column", "row", "given", "response", "candidates")},
        **{name: Entries.empty(slots) for name in ("slot_pulls", "slot_rates", "linking", "spare_pulls")},
        local_work=WorkVector.zeros(second.rows),
        entering_work=WorkVector.zeros(second.rows),
        price_work=WorkVector.zeros(width),
        system_work=WorkVector.zeros(slots),
        first_work=WorkVector.zeros(first.rows),
        **{name: np.zeros(count, np.int64) for name in ("run_start", "run_stop", "visited", "is_reached")},
        reached=Entries.empty(count),
        first_pull=np.full(count, NONE),
        next_pull=np.empty(slots, np.int64),
        merits=np.zeros(levels[-1] + 1),
        levels=levels,
        channel=_channel(SHORT + 2 * slots, comm),
    )


def _links(scenarios: ScenarioSet) -> dict[str, Any]:
    columns = scenarios.first_columns
    table = scenarios.links.table() if scenarios.links else np.empty((0, 0), np.int64)
    blocks, places = np.nonzero(table != NO_LINK)
    order = np.argsort(table[blocks, places], kind="stable")
    start = np.searchsorted(table[blocks, places][order], np.arange(columns + 1)).astype(np.uint32)
    return {
        "has_links": int(scenarios.links is not None),
        "links": np.ascontiguousarray(table, np.int64),
        "users": Compressed(start=start, index=blocks[order].astype(np.uint32), value=np.empty((1, 0)), varies=0),
        "changes": np.zeros(columns),
    }


def _variables(count: int) -> np.ndarray:
    """Aligned to cache lines, with one to spare, so that even without variables there is a first."""
    line = VARIABLE.itemsize
    memory = np.zeros((count + 2) * line, np.uint8)
    return memory[-memory.ctypes.data % line :][: count * line].view(VARIABLE)


def _compressed(scenarios: ScenarioSet, field: Field, logicals: bool = False) -> tuple[Compressed, Compressed]:
    """A matrix by columns and by rows, with −I beside it if it has `logicals`."""
    height, width = getattr(scenarios.core, field).shape
    rows, columns = scenarios.core.coordinates(field)
    varies = len(scenarios.changes_of(field).positions) > 0
    values = scenarios.values(field) if varies else scenarios.core.values(field)[None]
    if logicals:
        rows, columns = np.append(rows, np.arange(height)), np.append(columns, width + np.arange(height))
        values, width = np.hstack([values, np.full((len(values), height), -1.0)]), width + height

    def compressed(major: Ints, count: int, index: Ints, values: Floats) -> Compressed:
        order = np.argsort(major, kind="stable")
        start = np.searchsorted(major[order], np.arange(count + 1)).astype(np.uint32)
        minor = index[order].astype(np.uint32)
        return Compressed(start=start, index=minor, value=values.take(order, 1), varies=int(varies))

    return compressed(columns, width, rows, values), compressed(rows, height, columns, values)


def _channel(capacity: int, comm: Communicator) -> Channel:
    message = np.zeros(capacity)
    allgather, datatype, communicator = comm.native_allgather()
    return Channel(
        rank=comm.rank,
        ranks=comm.size,
        allgather=allgather,
        datatype=datatype,
        communicator=communicator,
        message=message,
        received=message if comm.size == 1 else np.zeros(comm.size * capacity),
        seconds=np.zeros((len(OPERATIONS), 4)),
    )
