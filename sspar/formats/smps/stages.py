"""Cut a core into its two stages, and find the place of each random entry in the second."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.errors import InputError
from sspar.formats.mps.model import NOWHERE, Entry, Kind, MpsModel, row_bounds
from sspar.formats.smps.periods import Periods
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field, Stage, with_infinities

log = logging.getLogger(__name__)

FIRST = 0
SECOND = 1
NEITHER = -1


class Partition:
    """The stage of each row and column, and its number within that stage. Rows of type N are in neither."""

    def __init__(self, model: MpsModel, periods: Periods) -> None:
        self.model = model
        self.senses = np.array(model.senses)
        self.row_stage = np.where(self.senses == "N", NEITHER, np.minimum(periods.of_row, SECOND))
        self.column_stage = np.minimum(periods.of_column, SECOND)
        self.row_number, self.column_number = _numbers(self.row_stage), _numbers(self.column_stage)
        free = [name for name, row in model.rows.items() if model.senses[row] == "N" and row != model.objective]
        if free:
            log.warning("%s: %d free rows, such as %r, limit nothing and are left out", model.path, len(free), free[0])

    def stage_of(self, entry: Entry) -> int:
        """The stage whose data the entry is. The objective's constant can belong to a scenario."""
        kind, (row, column) = entry
        if kind == "quadratic":
            return int(min(self.column_stage[row], self.column_stage[column]))
        if row in (NOWHERE, self.model.objective):
            return SECOND if column == NOWHERE else int(self.column_stage[column])
        return int(self.row_stage[row])


def _numbers(stages: Ints) -> Ints:
    return np.where(stages == FIRST, np.cumsum(stages == FIRST), np.cumsum(stages == SECOND)) - 1


class _Triplets(NamedTuple):
    rows: Ints
    columns: Ints
    values: Floats

    def where(self, kept: Bools) -> "_Triplets":
        return _Triplets(self.rows[kept], self.columns[kept], self.values[kept])


def _triplets(model: MpsModel, kind: Kind) -> _Triplets:
    table = model.values[kind]
    keys = np.array(list(table), np.int64).reshape(-1, 2)
    return _Triplets(keys[:, 0], keys[:, 1], np.fromiter(table.values(), np.float64, len(table)))


class Stages:
    """The two stages of a core in which `entries` are random. All of those belong to the second stage."""

    def __init__(self, partition: Partition, entries: Sequence[Entry]) -> None:
        self._partition, self._model = partition, partition.model
        model = self._model
        self._sign = -1.0 if model.maximize else 1.0
        self._coefficients, self._quadratic = self._pattern("coefficient", entries), self._pattern("quadratic", entries)
        self._require_staircase()
        self._rhs = self._vector("rhs", np.zeros(len(model.rows)))
        self._ranges = self._vector("range", np.where(partition.senses == "E", 0.0, np.inf))
        self._constants = np.zeros(len(model.rows))
        self._constants[list(model.constants)] = list(model.constants.values())
        constant_stage = SECOND if ("rhs", (model.objective, NOWHERE)) in entries else FIRST
        self.first, self.second = (self._stage(stage, stage == constant_stage) for stage in (FIRST, SECOND))
        self._locate(entries)

    def realize(self, indices: range, probabilities: Floats, table: Floats) -> ScenarioSet:
        """The scenarios in which the random entries have the values in the rows of `table`."""
        changes: dict[Field, Changes] = {}
        for field, (positions, sources) in self._direct.items():
            values = table[:, sources]
            if field in ("lower", "upper"):
                values = with_infinities(values)
            elif field in ("cost", "quadratic", "offset"):
                values *= -self._sign if field == "offset" else self._sign
            changes[field] = Changes(positions, np.ascontiguousarray(values))
        return ScenarioSet(indices, probabilities, self.second, changes | self._row_changes(table))

    def _row_changes(self, table: Floats) -> dict[Field, Changes]:
        rows = self._random_rows
        rhs, ranges = (np.tile(core[rows], (len(table), 1)) for core in (self._rhs, self._ranges))
        for values, (places, sources) in ((rhs, self._rhs_sources), (ranges, self._range_sources)):
            values[:, places] = table[:, sources]
        senses = self._partition.senses[rows]
        one_sided = np.isinf(self._ranges[rows])
        one_sided[self._range_sources[0]] = False
        lower, upper = row_bounds(senses, rhs, ranges, self._constants[rows])
        sides: dict[Field, tuple[Floats, str]] = {"row_lower": (lower, "L"), "row_upper": (upper, "G")}
        changes = {}
        for field, (values, open_sense) in sides.items():
            varies = ~(one_sided & (senses == open_sense))
            if varies.any():
                changes[field] = Changes(self._partition.row_number[rows[varies]], values.compress(varies, axis=1))
        return changes

    def _pattern(self, kind: Kind, entries: Sequence[Entry]) -> _Triplets:
        """The core's entries that are not zero, and the random ones, which it need not have."""
        random = {key for entry_kind, key in entries if entry_kind == kind}
        table = self._model.values[kind]
        for key in [key for key, value in table.items() if value == 0]:
            del table[key]
        table.update(dict.fromkeys(random - table.keys(), 0.0))
        return _triplets(self._model, kind)

    def _require_staircase(self) -> None:
        model, row_stage, column_stage = self._model, self._partition.row_stage, self._partition.column_stage
        linear, quadratic = self._coefficients, self._quadratic
        ahead = linear.where((row_stage[linear.rows] == FIRST) & (column_stage[linear.columns] == SECOND))
        if len(ahead.rows):
            key = row, column = int(ahead.rows[0]), int(ahead.columns[0])
            cause = f"first-stage row {list(model.rows)[row]} uses second-stage column {list(model.columns)[column]}"
            advice = "the time file must put that row in the second period"
            raise InputError(f"{cause}: {advice}", model.path, model.lines["coefficient"].get(key))
        across = quadratic.where(column_stage[quadratic.rows] != column_stage[quadratic.columns])
        if len(across.rows):
            key = int(across.rows[0]), int(across.columns[0])
            cause = f"{model.describe(('quadratic', key))} couples the two stages, which is not supported"
            advice = "copy the first-stage column into the second stage with an equality row"
            raise InputError(f"{cause}: {advice}", model.path, model.lines["quadratic"].get(key))

    def _vector(self, kind: Kind, defaults: Floats) -> Floats:
        rows, columns, values = _triplets(self._model, kind)
        defaults[np.maximum(rows, columns)] = values
        return defaults

    def _stage(self, stage: int, has_constant: bool) -> Stage:
        model, partition = self._model, self._partition
        rows, columns = np.flatnonzero(partition.row_stage == stage), np.flatnonzero(partition.column_stage == stage)
        width = len(model.columns)
        cost = np.zeros(width)
        costs = self._coefficients.where(self._coefficients.rows == model.objective)
        cost[costs.columns] = costs.values
        row_lower, row_upper = row_bounds(
            partition.senses[rows], self._rhs[rows], self._ranges[rows], self._constants[rows]
        )
        row_names, column_names = list(model.rows), list(model.columns)
        for row in rows[(row_lower == np.inf) | (row_upper == -np.inf)].tolist():
            cause = f"row {row_names[row]} can never reach its infinite right-hand side"
            raise InputError(cause, model.path, model.lines["rhs"].get((row, NOWHERE)))
        return Stage(
            self._sign * cost[columns],
            self._block(stage, stage),
            technology=self._block(SECOND, FIRST) if stage == SECOND else None,
            quadratic=self._quadratic_block(stage, len(columns)),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=self._vector("lower", np.zeros(width))[columns],
            upper=self._vector("upper", np.full(width, np.inf))[columns],
            integer=np.isin(columns, list(model.integers)),
            offset=0.0 - self._sign * self._rhs[model.objective] if has_constant else 0.0,
            column_names=[column_names[column] for column in columns.tolist()],
            row_names=[row_names[row] for row in rows.tolist()],
        )

    def _block(self, row_stage: int, column_stage: int) -> sparse.coo_array:
        partition, entries = self._partition, self._coefficients
        in_rows, in_columns = partition.row_stage == row_stage, partition.column_stage == column_stage
        rows, columns, values = entries.where(in_rows[entries.rows] & in_columns[entries.columns])
        places = (partition.row_number[rows], partition.column_number[columns])
        return sparse.coo_array((values, places), shape=(in_rows.sum(), in_columns.sum()))

    def _quadratic_block(self, stage: int, order: int) -> sparse.coo_array:
        upper = self._quadratic.where(self._partition.column_stage[self._quadratic.rows] == stage)
        strict = upper.where(upper.rows != upper.columns)
        rows, columns = np.append(upper.rows, strict.columns), np.append(upper.columns, strict.rows)
        places = (self._partition.column_number[rows], self._partition.column_number[columns])
        return sparse.coo_array((self._sign * np.append(upper.values, strict.values), places), shape=(order, order))

    def _locate(self, entries: Sequence[Entry]) -> None:
        """Pair each place that varies with the column of the table that holds its values."""
        direct: dict[Field, list[tuple[int, int]]] = defaultdict(list)
        of_rows: dict[Kind, list[tuple[int, int]]] = {"rhs": [], "range": []}
        for source, entry in enumerate(entries):
            kind, (row, _) = entry
            if kind in of_rows and row != self._model.objective:
                of_rows[kind].append((row, source))
            else:
                field, positions = self._place(entry)
                direct[field] += [(position, source) for position in positions]
        self._direct = {field: _unzip(pairs) for field, pairs in direct.items()}
        (rhs_rows, rhs_sources), (range_rows, range_sources) = _unzip(of_rows["rhs"]), _unzip(of_rows["range"])
        self._random_rows = np.array(sorted({*rhs_rows.tolist(), *range_rows.tolist()}), np.int64)
        self._rhs_sources = (np.searchsorted(self._random_rows, rhs_rows), rhs_sources)
        self._range_sources = (np.searchsorted(self._random_rows, range_rows), range_sources)

    def _place(self, entry: Entry) -> tuple[Field, set[int]]:
        kind, (row, column) = entry
        partition = self._partition
        if kind in ("rhs", "range"):
            return "offset", {0}
        at = int(partition.column_number[column])
        if kind == "lower" or kind == "upper":
            return kind, {at}
        if kind == "quadratic":
            other, matrix = int(partition.column_number[row]), self.second.quadratic
            return "quadratic", {_position(matrix, other, at), _position(matrix, at, other)}
        if row == self._model.objective:
            return "cost", {at}
        field: Field = "technology" if partition.column_stage[column] == FIRST else "matrix"
        return field, {_position(getattr(self.second, field), int(partition.row_number[row]), at)}


def _position(matrix: sparse.csc_array, row: int, column: int) -> int:
    start, stop = matrix.indptr[column : column + 2]
    return int(start + np.searchsorted(matrix.indices[start:stop], row))


def _unzip(pairs: list[tuple[int, int]]) -> tuple[Ints, Ints]:
    one, other = np.array(sorted(pairs), np.int64).reshape(-1, 2).T.copy()
    return one, other
