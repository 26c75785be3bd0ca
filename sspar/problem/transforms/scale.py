"""Multiply rows, columns and costs by the factors of a scaling."""

from dataclasses import dataclass, replace

import numpy as np

from sspar.arrays import Floats
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scaling import Scaling, StageScale
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.solution import AnyPoint, Solution
from sspar.problem.stage import FIELDS, Field
from sspar.problem.transforms.chain import Transform


@dataclass(frozen=True)
class Scale(Transform):
    scaling: Scaling

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        first = self._scaled(ScenarioSet.of(problem.first), self.scaling.first).core
        return problem.with_stages(first, self._scaled(problem.local, self.scaling.second))

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        return self.unscale(Solution(*(values.copy() for values in vars(solution).values())))

    def unscale(self, solution: Solution) -> Solution:
        """The way back in place, which saves a copy of all scenarios' values."""
        for values, factor in zip(vars(solution).values(), self._point_factors(), strict=True):
            values *= factor
        return solution

    def forward(self, point: AnyPoint) -> AnyPoint:
        """A point of the given problem as one of the scaled problem."""
        pairs = zip(vars(point).values(), self._point_factors(), strict=True)
        return type(point)(*(values / factor for values, factor in pairs))

    def _point_factors(self) -> tuple[Floats, ...]:
        first, second = self.scaling.first, self.scaling.second
        return first.columns, first.rows / self.scaling.cost, second.columns, second.rows / self.scaling.cost

    def _scaled(self, part: ScenarioSet, scale: StageScale) -> ScenarioSet:
        def of_entries(field: Field, by_row: Floats, by_column: Floats) -> Floats:
            rows, columns = part.core.coordinates(field)
            return by_row[rows] * by_column[columns]

        border = self.scaling.first.columns
        if part.links:
            border = np.append(border, 1.0)[part.links.examples()]
        factors: dict[Field, Floats] = {
            "cost": self.scaling.cost * scale.columns,
            "lower": 1 / scale.columns,
            "upper": 1 / scale.columns,
            "row_lower": scale.rows,
            "row_upper": scale.rows,
            "matrix": of_entries("matrix", scale.rows, scale.columns),
            "technology": of_entries("technology", scale.rows, border),
            "quadratic": self.scaling.cost * of_entries("quadratic", scale.columns, scale.columns),
            "offset": np.array([self.scaling.cost]),
        }
        core = part.core.with_values({field: part.core.values(field) * factors[field] for field in FIELDS})
        changes = {field: Changes(at, values * factors[field][at]) for field, (at, values) in part.changes.items()}
        return replace(part, core=core, changes=changes)
