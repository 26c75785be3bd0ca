"""Compiled passes over consecutive scenarios: solve each from its stored basis, and add their duals up to cuts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import inlined, kernel
from sspar.problem.basis_states import BASIC
from sspar.problem.links import NO_LINK
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Field
from sspar.subsolvers.batch.pivoting import PivotSpace, SmallLp, Vertex, price, reoptimize
from sspar.subsolvers.batch.product_form import UNKNOWN, Etas, Matrix, Scratch, allocate, factor

# What a factorization costs, in pivots.
FACTOR_COST = 1
# How many more pivots than the neighbours' bases the stored ones may take, before they are passed over.
MOST_REGRET = 10


class Varying(NamedTuple):
    positions: Ints
    values: Floats


class Technology(NamedTuple):
    """T as the entries that all scenarios share, and those that vary.

    With links, all entries count as varying, and scenario s has their columns in row s × `has_links`.
    """

    row: Ints
    column: Ints
    value: Floats
    varying_row: Ints
    varying_column: Ints
    varying_value: Floats
    has_links: int


class BatchData(NamedTuple):
    """A rank's scenarios. `core_lower` and `core_upper` are the core's row bounds."""

    probabilities: Floats
    core_cost: Floats
    core_lower: Floats
    core_upper: Floats
    cost: Varying
    lower: Varying
    upper: Varying
    row_lower: Varying
    row_upper: Varying
    matrix: Varying
    technology: Technology


class BatchWorkspace(NamedTuple):
    """A thread's memory."""

    matrix: Matrix
    program: SmallLp
    vertex: Vertex
    etas: Etas
    scratch: Scratch
    step: PivotSpace


class Answers(NamedTuple):
    """A row for each scenario. `values` has no rows unless they are wanted, and `costs` lack the offsets."""

    costs: Floats
    duals: Floats
    values: Floats


def gather_data(scenarios: ScenarioSet) -> BatchData:
    def varying(field: Field) -> Varying:
        positions, values = scenarios.changes_of(field)
        return Varying(positions.astype(np.uint32), np.require(values, np.float64, ["C", "W"]))

    core = scenarios.core
    vectors = (np.array(vector) for vector in (scenarios.probabilities, core.cost, core.row_lower, core.row_upper))
    fields: tuple[Field, ...] = ("cost", "lower", "upper", "row_lower", "row_upper", "matrix")
    return BatchData._make([*vectors, *map(varying, fields), _technology(scenarios)])


def _technology(scenarios: ScenarioSet) -> Technology:
    rows, columns = scenarios.core.coordinates("technology")
    positions, values = scenarios.changes_of("technology")
    own_columns = columns[None, positions]
    if scenarios.links:
        positions, own_columns = np.arange(len(rows)), scenarios.links.table()[:, columns]
        values = scenarios.values("technology") * (own_columns != NO_LINK)
    shared = np.delete(np.arange(len(rows)), positions)
    return Technology(
        *(rows[shared].astype(np.uint32), columns[shared].astype(np.uint32), scenarios.core.technology.data[shared]),
        rows[positions].astype(np.uint32),
        np.maximum(own_columns, 0).astype(np.uint32, order="C"),
        np.require(values, np.float64, ["C", "W"]),
        int(scenarios.links is not None),
    )


def new_workspace(scenarios: ScenarioSet) -> BatchWorkspace:
    core = scenarios.core
    rows = core.rows
    variables = core.columns + core.rows
    by_column = core.matrix
    by_row = sparse.csc_array((np.arange(by_column.nnz), by_column.indices, by_column.indptr), by_column.shape).tocsr()
    start, row, *pattern = (
        index.astype(np.uint32)
        for index in (by_column.indptr, by_column.indices, by_row.indptr, by_row.indices, by_row.data)
    )
    return BatchWorkspace(
        Matrix(start, row, by_column.data.copy(), *pattern),
        SmallLp(*(np.append(vector, np.zeros(rows)) for vector in (core.cost, core.lower, core.upper))),
        Vertex(np.zeros(variables, np.int8), *np.zeros((2, variables)), np.zeros(rows, np.int32), np.zeros(rows)),  # type: ignore[call-arg]
        *allocate(rows, core.columns, by_column.nnz),
        PivotSpace(np.zeros(variables), *np.zeros((3, variables + 1), np.uint32), *np.zeros((3, rows))),
    )


@inlined
def _scatter(varying: Varying, s: int, into: Floats) -> None:
    for k in range(len(varying.positions)):
        into[varying.positions[k]] = varying.values[s, k]


@inlined
def write_scenario(data: BatchData, s: int, x: Floats, linked: Floats, matrix: Matrix, program: SmallLp) -> None:
    """The slack of a row is minus its activity in the scenario's own columns. `linked` is the shared part of T x."""
    columns, technology = len(data.core_cost), data.technology
    _scatter(data.cost, s, program.cost)
    _scatter(data.lower, s, program.lower)
    _scatter(data.upper, s, program.upper)
    _scatter(data.matrix, s, matrix.values)
    for i in range(len(linked)):
        program.lower[columns + i] = linked[i] - data.core_upper[i]
        program.upper[columns + i] = linked[i] - data.core_lower[i]
    for k in range(len(data.row_upper.positions)):
        i = data.row_upper.positions[k]
        program.lower[columns + i] = linked[i] - data.row_upper.values[s, k]
    for k in range(len(data.row_lower.positions)):
        i = data.row_lower.positions[k]
        program.upper[columns + i] = linked[i] - data.row_lower.values[s, k]
    for k in range(len(technology.varying_row)):
        term = technology.varying_value[s, k] * x[technology.varying_column[s * technology.has_links, k]]
        program.lower[columns + technology.varying_row[k]] += term
        program.upper[columns + technology.varying_row[k]] += term


@kernel
def load(data: BatchData, s: int, x: Floats, linked: Floats, matrix: Matrix, program: SmallLp) -> None:
    """Write scenario s at the decision x to `matrix` and `program`."""
    write_scenario(data, s, x, linked, matrix, program)


@kernel
def solve_scenarios(
    data: BatchData,
    start: int,
    stop: int,
    x: Floats,
    linked: Floats,
    bases: Ints,
    distances: Ints,
    answers: Answers,
    space: BatchWorkspace,
    tolerance: float,
) -> tuple[int, int, int]:
    """Solve scenarios from `start` on, writing their `answers` and `bases`, until `stop` or one that cannot be done.

    Return where it ended, the pivots, and the scenarios that the optimal basis of the one before solved as it was:
    with fixed recourse its factors serve again, and with fixed costs its duals too. A scenario starts from that basis
    if it has none, and when the stored ones have been taking more pivots than `distances`, where each scenario notes
    what it took from its neighbour's.
    """
    matrix, program, vertex, etas, scratch, step = space
    columns = len(data.core_cost)
    pivots = reused = regret = 0
    for s in range(start, stop):
        same = s > start
        own = bases[s, 0] != UNKNOWN and regret <= MOST_REGRET
        if own:
            for j in range(len(vertex.status)):
                same &= (vertex.status[j] == BASIC) == (bases[s, j] == BASIC)
                vertex.status[j] = bases[s, j]
        elif s == start:
            return s, pivots, reused
        write_scenario(data, s, x, linked, matrix, program)
        same &= len(data.matrix.positions) == 0
        if not (same or factor(matrix, vertex.status, vertex.basic, etas, scratch)):
            return s, pivots, reused
        priced = same and len(data.cost.positions) == 0
        if not (priced or price(matrix, program, vertex, etas, tolerance)):
            return s, pivots, reused
        taken = reoptimize(matrix, program, vertex, etas, scratch, step, tolerance)
        if taken < 0:
            return s, pivots, reused
        pivots += taken
        if not own:
            distances[s] = taken
        elif distances[s] >= 0:
            regret += taken + FACTOR_COST * (not same) - distances[s]
        reused += same and taken == 0
        cost = 0.0
        for j in range(columns):
            cost += program.cost[j] * vertex.values[j]
        answers.costs[s] = cost
        for j in range(len(vertex.status)):
            bases[s, j] = vertex.status[j]
        for i in range(len(vertex.duals)):
            answers.duals[s, i] = vertex.duals[i]
        if len(answers.values):
            for j in range(columns):
                answers.values[s, j] = vertex.values[j]
    return stop, pivots, reused


@kernel
def add_slopes(
    technology: Technology, weights: Floats, duals: Floats, starts: Ints, stops: Ints, slopes: Floats
) -> None:
    """Add to row g of `slopes` the sum of −weight T'λ over the scenarios from `starts[g]` to `stops[g]`."""
    for g in range(len(starts)):
        for s in range(starts[g], stops[g]):
            for k in range(len(technology.row)):
                slopes[g, technology.column[k]] -= weights[s] * technology.value[k] * duals[s, technology.row[k]]
            for k in range(len(technology.varying_row)):
                term = technology.varying_value[s, k] * duals[s, technology.varying_row[k]]
                slopes[g, technology.varying_column[s * technology.has_links, k]] -= weights[s] * term
