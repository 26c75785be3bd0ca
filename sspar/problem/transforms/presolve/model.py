"""A problem while it is being reduced. Rows and columns keep their numbers until the end."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.parallel.communicator import Communicator
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field, Stage
from sspar.problem.transforms.presolve.tables import WorkingMatrix, WorkingVector

FIRST, SECOND = STAGES = range(2)
# A difference that is under this share of its terms is rounding, and becomes zero.
ROUNDING = 1e-14


class WorkingStage:
    """`is_removable` marks the columns that are left and may go.

    Those with quadratic costs stay. So does one integer column, which keeps the problem's class and so its methods.
    """

    def __init__(self, scenarios: ScenarioSet, comm: Communicator) -> None:
        self._scenarios, self._comm = scenarios, comm
        self.probabilities, self.integer = scenarios.probabilities, scenarios.core.integer
        self.cost = WorkingVector(scenarios, "cost", comm)
        self.offset = WorkingVector(scenarios, "offset", comm)
        self.lower = WorkingVector(scenarios, "lower", comm)
        self.upper = WorkingVector(scenarios, "upper", comm)
        self.row_lower = WorkingVector(scenarios, "row_lower", comm)
        self.row_upper = WorkingVector(scenarios, "row_upper", comm)
        self.quadratic = WorkingMatrix.of(scenarios, "quadratic", comm)
        self.has_column = np.ones(scenarios.core.columns, bool)
        self.has_row = np.ones(scenarios.core.rows, bool)
        self.is_removable = self.has_column.copy()
        self.is_removable[self.quadratic.columns] = False
        self.is_removable[np.flatnonzero(self.integer)[:1]] = False

    def always(self, table: Bools) -> Bools:
        """Collective: the rows of a table that hold in every scenario."""
        return self._comm.max(np.sum(~table, axis=1, dtype=np.float64)) == 0

    def holds(self, test: Callable[[Floats, Floats], Bools], one: WorkingVector, other: WorkingVector) -> Bools:
        """Collective: the positions at which two vectors pass `test` in every scenario."""
        passes = test(one.shared, other.shared) | (not len(self.probabilities))
        varying = np.union1d(one.varying, other.varying).astype(np.int64)
        passes[varying] = test(one[varying], other[varying]).all(axis=1)
        return self.always(passes[:, None])

    def add_to_offset(self, terms: Floats) -> None:
        only = np.zeros(1, np.int64)
        self.offset[only] = self.offset[only] + terms.sum(axis=0)

    def compacted(self, matrices: dict[Field, tuple[Any, Changes]]) -> ScenarioSet:
        columns, rows = self.has_column, self.has_row
        kept: dict[Field, Bools] = {"cost": columns, "lower": columns, "upper": columns, "offset": np.ones(1, bool)}
        kept |= {"row_lower": rows, "row_upper": rows}
        fields = {field: getattr(self, field).compacted(chosen) for field, chosen in kept.items()}
        fields |= {**matrices, "quadratic": self.quadratic.compacted(columns, columns)}
        shared: dict[str, Any] = {field: numbers for field, (numbers, _) in fields.items()}
        core = Stage(offset=shared.pop("offset")[0], integer=self.integer[columns], **shared)
        changes = {field: varying for field, (_, varying) in fields.items() if len(varying.positions)}
        return replace(self._scenarios, core=core, changes=changes)


class WorkingModel:
    """`blocks` has the matrix by the stage of its rows and that of its columns. Every method is collective.

    Behind blocks with their own links the first stage stays as it is. Their borders take its place here.
    """

    def __init__(self, problem: LoadedProblem) -> None:
        self._problem, self.comm = problem, problem.comm
        first, local = ScenarioSet.of(problem.first), problem.local
        self.links = local.links
        if self.links:
            first = _borders(problem.first, local)
        self.stages = WorkingStage(first, self.comm if self.links else Communicator()), WorkingStage(local, self.comm)
        if self.links:
            self.stages[FIRST].is_removable[:] = False
        self.blocks = {
            (FIRST, FIRST): WorkingMatrix.of(first, "matrix", Communicator()),
            (SECOND, SECOND): WorkingMatrix.of(local, "matrix", self.comm),
            (SECOND, FIRST): WorkingMatrix.of(local, "technology", self.comm),
        }

    @property
    def size(self) -> int:
        """The rows, columns and entries of the extensive form."""
        copies = 1, self._problem.count
        sizes = [stage.has_row.sum() + stage.has_column.sum() for stage in self.stages]
        return int(np.dot(copies, sizes) + sum(copies[rows] * len(block) for (rows, _), block in self.blocks.items()))

    @property
    def rows_and_columns(self) -> int:
        """Those of the first stage and one scenario."""
        return sum(int(stage.has_row.sum() + stage.has_column.sum()) for stage in self.stages)

    def in_rows_of(self, stage: int) -> Iterator[tuple[int, WorkingMatrix]]:
        """The blocks in a stage's rows, each with the stage of its columns."""
        return ((columns, block) for (rows, columns), block in self.blocks.items() if rows == stage)

    def in_columns_of(self, stage: int) -> Iterator[tuple[int, WorkingMatrix]]:
        return ((rows, block) for (rows, columns), block in self.blocks.items() if columns == stage)

    def drop_rows(self, stage: int, rows: Ints) -> None:
        has_row = self.stages[stage].has_row
        has_row[rows] = False
        for columns, block in self.in_rows_of(stage):
            self.blocks[stage, columns] = block.where(has_row[block.rows])

    def drop_columns(self, stage: int, columns: Ints, values: Floats) -> None:
        """Move what the columns contribute at these values into the rows' bounds and the constant cost."""
        own = self.stages[stage]
        own.has_column[columns] = own.is_removable[columns] = False
        own.add_to_offset(own.cost[columns] * values)
        for rows, block in self.in_columns_of(stage):
            part = block.of_columns(columns)
            self.blocks[rows, stage] = block.where(own.has_column[block.columns])
            touched = np.unique(part.rows)
            part = part.of_rows(touched)
            shift, size = part.times(values), part.times(values, magnitudes=True)
            for bounds in (self.stages[rows].row_lower, self.stages[rows].row_upper):
                bounds[touched] = without_rounding(bounds[touched] - shift, size)

    def reduced_problem(self) -> LoadedProblem:
        first, second = self.stages

        def compacted(rows: int, columns: int) -> tuple[Any, Changes]:
            return self.blocks[rows, columns].compacted(self.stages[rows].has_row, self.stages[columns].has_column)

        if self.links:
            top = self._with_costs_of_borders()
        else:
            top, names = first.compacted({"matrix": compacted(FIRST, FIRST)}).stage(0), self._problem.first_names
            top.column_names = [names[column] for column in np.flatnonzero(first.has_column).tolist()]
        local = second.compacted({"matrix": compacted(SECOND, SECOND), "technology": compacted(SECOND, FIRST)})
        return self._problem.with_stages(top, local)

    def _with_costs_of_borders(self) -> Stage:
        first, local, border = self._problem.first, self._problem.local, self.stages[FIRST]
        passed_on = (border.cost[np.arange(len(border.has_column))] * local.probabilities).T
        change, size = (self.comm.sum(local.from_border(table)) for table in (passed_on, np.abs(passed_on)))
        return first.with_values({"cost": self.comm.broadcast_array(without_rounding(first.cost + change, size))})


def _borders(first: Stage, blocks: ScenarioSet) -> ScenarioSet:
    """The columns of the blocks' technology matrix, with the bounds that each block finds there, and no costs."""
    places = np.arange(blocks.core.technology.shape[1])
    changes = {side: Changes(places, blocks.at_border(first.values(side))) for side in ("lower", "upper")}
    return ScenarioSet(blocks.indices, blocks.probabilities, Stage(np.zeros(len(places))), changes)  # type: ignore[arg-type]


def without_rounding(differences: Floats, sizes: Floats) -> Floats:
    return np.where(np.abs(differences) <= ROUNDING * sizes, 0.0, differences)
