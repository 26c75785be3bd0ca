"""Rows across scenarios as a transformation, whose result has a column in the first stage for each scenario's share.

With n scenarios, let q be what a scenario adds to a row, and w its weight: n times its probability, or 1 in a sum.
Its share z is a link of its own, tied to it by a row q − z / w = 0, and the first stage has the row Σ z / n, or Σ z.
Under one bound the tie is an inequality. For CVaR, z ≥ 0 is w times the excess over a threshold t that all share.
"""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.parallel.communicator import Communicator
from sspar.problem.combining import compacted
from sspar.problem.editing import assembled, stacked, with_columns, with_rows
from sspar.problem.linking_row import LinkingRow
from sspar.problem.links import Links
from sspar.problem.scenarios import Changes, MappedSource, ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Field, Stage, as_vector
from sspar.problem.transforms.cvar import tail_of, with_cvar
from sspar.problem.two_stage import AddedRows, TwoStageProblem


def with_linking_rows(problem: TwoStageProblem, rows: LinkingRow | Sequence[LinkingRow]) -> TwoStageProblem:
    """The problem with rows across its scenarios, such as a cap on expected emissions, a budget or a limit on CVaR.

    The result of a solve has the value and the dual of each in `linking_rows`.
    """
    rows = list(rows) if isinstance(rows, Sequence) else [rows]
    if odd := [row for row in rows if not isinstance(row, LinkingRow)]:
        raise InputError(f"each row must be a LinkingRow, not {type(odd[0]).__name__}")
    return restated(problem, problem.model, rows)


def restated(problem: TwoStageProblem, model: TwoStageProblem, more: Sequence[LinkingRow] = ()) -> TwoStageProblem:
    """Another `model` with the linking rows and the risk measure of `problem`."""
    if rows := (*(problem.linking_rows.rows if problem.linking_rows else ()), *more):
        model = _ShareColumns(model, rows).problem()
    return with_cvar(model, problem.risk.alpha, problem.risk.weight) if problem.risk else model


def row_values(added: AddedRows, solution: Solution, scenarios: ScenarioSet, comm: Communicator) -> Floats:
    """Collective: what the rows come to, at a point and for scenarios of the problem without them."""
    values, probabilities = [], np.concatenate(comm.allgather(scenarios.probabilities))
    for row in added.rows:
        terms = _RowTerms(added.original, row)
        columns, table, constants = terms.of_scenarios(scenarios)
        outcomes = np.concatenate(comm.allgather((table * solution.second_values[:, columns]).sum(axis=1) + constants))
        if row.measure == "cvar":
            measured = row.side * tail_of(row.side * outcomes, probabilities, row.alpha)[1]
        else:
            measured = probabilities @ outcomes if row.measure == "mean" else outcomes.sum()
        values.append(terms.first @ solution.first_values + terms.constant + measured)
    return np.array(values)


class _RowTerms:
    """The coefficients of one row. `first` and `constant` belong to the first stage."""

    def __init__(self, problem: TwoStageProblem, row: LinkingRow) -> None:
        self._row, self._price, self._count = row, row.cost * problem.sign, problem.scenarios.count
        if row.cost and problem.is_quadratic:
            raise row.error("the costs are quadratic, and sspar solves no quadratic constraints")
        self.first, self._second = np.split(_by_name(problem, row), [problem.first.columns])
        self.first += self._price * problem.first.cost
        self.constant = self._price * problem.first.offset
        if row.first is not None:
            self.first += self._vector("first", row.first, len(self.first))
        self._given = row.second if callable(row.second) else None
        if row.second is None or callable(row.second):
            return
        table = row.second.toarray() if sparse.issparse(row.second) else row.second  # type: ignore[union-attr]
        if not (isinstance(table, Sequence | np.ndarray) and len(table) and np.ndim(table[0])):
            self._second += self._vector("second", table, len(self._second))
        elif len(table) == self._count:
            self._given = table.__getitem__
        else:
            raise row.error(f"second has {len(table)} rows, and there are {self._count} scenarios")

    def of_scenarios(self, scenarios: ScenarioSet) -> tuple[Ints, Floats, Floats]:
        """The columns that have a coefficient, a row of those for each scenario or one for all, and the constants."""
        table = self._second[None]
        if self._price:
            costs = scenarios.values("cost") if "cost" in scenarios.changes else scenarios.core.cost
            table = table + self._price * costs
        if self._given:
            own = [
                self._vector(f"second of scenario {s}", self._given(s), len(self._second)) for s in scenarios.indices
            ]
            table = table + np.reshape(own, (len(scenarios), len(self._second)))
        columns = np.flatnonzero(table.any(axis=0))
        return columns, table[:, columns], self._price * scenarios.values("offset")[:, 0]

    def _vector(self, what: str, values: object, length: int) -> Floats:
        try:
            vector = as_vector(what, values, length)  # type: ignore[arg-type]
        except InputError as error:
            raise self._row.error(error.cause) from None
        if not np.isfinite(vector).all():
            raise self._row.error(f"{what} holds the value {vector[~np.isfinite(vector)][0]}")
        return vector


def _by_name(problem: TwoStageProblem, row: LinkingRow) -> Floats:
    names = np.array([*problem.first_names, *problem.second_names] if row.terms else [], str)
    coefficients = np.zeros(problem.first.columns + problem.second.columns)
    for name, coefficient in row.terms.items():
        chosen = (names == name) | np.char.startswith(names, f"{name}[")
        if not chosen.any():
            known = dict.fromkeys(other.partition("[")[0] for other in names.tolist())
            hint = "".join(f"; did you mean {other!r}?" for other in get_close_matches(str(name), known, n=1))
            raise row.error(f"the problem has no column {name!r}{hint}")
        coefficients[chosen] += coefficient
    return coefficients


class _ShareColumns:
    """The first stage gains the thresholds, and then each scenario's shares of all rows."""

    def __init__(self, model: TwoStageProblem, rows: Sequence[LinkingRow]) -> None:
        if model.tree:
            raise rows[0].error(f"a row across scenarios needs two stages, and this tree has {model.stages}")
        names = [row.name for row in rows]
        for row in (row for row in rows if names.count(row.name) > 1):
            raise row.error("another row has the same name")
        self._model, self._rows, self._count = model, rows, model.scenarios.count
        self._terms = [_RowTerms(model, row) for row in rows]
        self._is_cvar = np.array([row.measure == "cvar" for row in rows])
        self._shared = model.first.columns + int(self._is_cvar.sum())

    def problem(self) -> TwoStageProblem:
        model, added = self._model, AddedRows(tuple(self._rows), self._model)
        second = self._linked(replace(ScenarioSet.of(model.second), probabilities=np.full(1, 1 / self._count))).core
        source = MappedSource(model.scenarios, self._linked)
        return replace(
            model,
            first=self._first(),
            second=second,
            scenarios=source,
            tabulate=None,
            linking_rows=added,
            has_links=True,
        )

    def _first(self) -> Stage:
        model, rows, count = self._model, self._rows, self._count
        names = [f"{row.name}_threshold" for row in rows if row.measure == "cvar"]
        lower = np.append(np.full(len(names), -np.inf), np.tile(np.where(self._is_cvar, 0.0, -np.inf), count))
        names += [f"{row.name}_share_{scenario}" for scenario in range(count) for row in rows]
        first = with_columns(
            model.first.replace(column_names=model.first_names), 0 * np.isinf(lower), None, lower, names=names
        )
        weights = [
            {"mean": 1 / count, "sum": 1.0, "cvar": row.side / (count * (1 - row.alpha))}[row.measure] for row in rows
        ]
        own = np.hstack([[terms.first for terms in self._terms], np.eye(len(rows))[:, self._is_cvar]])
        matrix = sparse.hstack(
            [sparse.csr_array(own), sparse.kron(np.ones((1, count)), sparse.diags_array(weights), "csr")]
        )
        constants = np.array([terms.constant for terms in self._terms])
        lower, upper = np.array([(row.lower, row.upper) for row in rows]).T - constants
        return with_rows(first, matrix, lower, upper, [row.name for row in rows])

    def _linked(self, scenarios: ScenarioSet) -> ScenarioSet:
        core, width = scenarios.core, len(self._rows)
        own = self._shared + width * np.arange(scenarios.indices.start, scenarios.indices.stop)[:, None]
        links = Links(own + np.arange(width), np.arange(self._shared), self._shared + width * self._count)
        technology, _ = assembled((core.rows, width + self._shared), [(core.technology, 0, width)])
        linked = replace(scenarios, core=core.replace(technology=technology), links=links)
        for number in range(width):
            linked = stacked(linked, compacted(self._tie(scenarios, number)))
        return linked

    def _tie(self, scenarios: ScenarioSet, number: int) -> ScenarioSet:
        """The row that ties each scenario to its share. One that cannot occur adds nothing to a mean."""
        row, width, count = self._rows[number], len(self._rows), len(scenarios)
        columns, table, constants = self._terms[number].of_scenarios(scenarios)
        weights = np.ones(count) if row.measure == "sum" else self._count * scenarios.probabilities
        counts = (weights > 0).astype(np.float64)
        places, entries = [number], [-1 / np.where(weights > 0, weights, 1.0)]
        if row.measure == "cvar":
            places.append(width + self._model.first.columns + int(self._is_cvar[:number].sum()))
            entries = [row.side * entries[0], -counts]
        core = Stage(
            np.zeros(scenarios.core.columns),
            _one_row(columns, scenarios.core.columns),
            technology=_one_row(np.array(places), width + self._shared),
            row_names=[f"{row.name}_share"],
        )
        tables: dict[Field, Floats] = {"matrix": counts[:, None] * table, "technology": np.column_stack(entries)}
        sides: dict[Field, float] = {"row_lower": row.lower, "row_upper": row.upper}
        tables |= {side: -(counts * constants)[:, None] for side, bound in sides.items() if np.isfinite(bound)}
        changes = {field: Changes(np.arange(values.shape[1]), values) for field, values in tables.items()}
        return replace(scenarios, core=core, changes=changes)


def _one_row(columns: Ints, width: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(columns)), columns, [0, len(columns)]), (1, width))
