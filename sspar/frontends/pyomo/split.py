"""Cut each scenario's program into a first stage that all share and a second stage of one size.

What differs between scenarios goes to the second stage, even if it holds only first-stage columns x: a constraint as it
is, a bound as a row `bounds_of_x`, and a cost or quadratic term on a column `copy_of_x` that a row ties to x.
A column that a scenario lacks is fixed at zero there, and a row that it lacks is empty and free.
"""

from typing import Any

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.frontends.arrays import Scenario
from sspar.frontends.pyomo.program import FlatModel
from sspar.frontends.pyomo.survey import Survey, index_of, places_of
from sspar.problem.stage import Stage, same_values


class StageSplit:
    """`first` and `second` are the stages of the template, with costs in the model's own sense."""

    def __init__(self, template: FlatModel, survey: Survey) -> None:
        names = template.columns[: template.first]
        recourse = [name for name in list(survey.columns)[len(names) :] if name in survey.used]
        if mixed := sorted(survey.integer.intersection(survey.continuous, recourse)):
            raise InputError(f"{mixed[0]} is integer in some scenarios and not in others")
        first_rows = template.first_rows[~survey.varying_rows]
        first_row_names = [template.rows[row] for row in first_rows]
        self._columns = index_of(recourse)
        self._rows = index_of(sorted(survey.rows.keys() - set(first_row_names), key=index_of(survey.rows).__getitem__))

        self._shares_curvature = survey.shared_curvature
        curved = np.array([name in survey.curved for name in names]) & survey.shared_curvature
        self._copied = np.flatnonzero(survey.varying_costs | curved)
        self._bounded = np.flatnonzero(survey.varying_lower | survey.varying_upper)
        self._shape = (len(self._rows) + len(self._copied) + len(self._bounded), len(recourse) + len(self._copied))

        first = slice(len(names))
        self.first = Stage(
            np.where(survey.varying_costs | curved, 0.0, template.cost[first]),
            template.matrix[first_rows][:, first],
            row_lower=template.row_lower[first_rows],
            row_upper=template.row_upper[first_rows],
            lower=np.where(survey.varying_lower, -np.inf, template.lower[first]),
            upper=np.where(survey.varying_upper, np.inf, template.upper[first]),
            quadratic=None if survey.shared_curvature else template.quadratic[first, first],
            integer=[name in survey.integer for name in names],
            offset=0.0 if survey.varying_offset else template.offset,
            column_names=list(names),
            row_names=first_row_names,
        )
        copies = [f"copy_of_{names[column]}" for column in self._copied]
        self._data = self._second_stage(template)
        # A stored zero on the diagonal marks the stage as quadratic, should the template happen to be linear.
        diagonal = np.flatnonzero([*(name in survey.curved for name in recourse), *curved[self._copied]])
        entries = self._data["quadratic"].tocoo()
        rows, columns = np.append(entries.row, diagonal), np.append(entries.col, diagonal)
        marked = _matrix(rows, columns, np.append(entries.data, 0 * diagonal), entries.shape)
        self.second = Stage(
            **self._data | {"quadratic": marked},
            integer=[*(name in survey.integer for name in recourse), *[False] * len(copies)],
            column_names=[*recourse, *copies],
            row_names=[*self._rows, *copies, *(f"bounds_of_{names[column]}" for column in self._bounded)],
        )

    def scenario(self, program: FlatModel, probability: float) -> Scenario:
        """Only the fields in which the program differs from the template."""
        data = self._second_stage(program)
        return Scenario(probability, **{key: data[key] for key in data if not same_values(data[key], self._data[key])})

    def _second_stage(self, program: FlatModel) -> dict[str, Any]:
        height, width = self._shape
        copied, bounded = self._copied, self._bounded
        copies, ties = len(self._columns) + np.arange(len(copied)), len(self._rows) + np.arange(len(copied))
        limits = height - len(bounded) + np.arange(len(bounded))
        rows, columns = places_of(program.rows, self._rows), places_of(program.columns, self._columns)
        with_copies = columns.copy()
        with_copies[copied] = copies
        lower, upper = _spread(program.lower, columns, width, 0.0), _spread(program.upper, columns, width, 0.0)
        lower[copies], upper[copies] = -np.inf, np.inf
        row_lower = _spread(program.row_lower, rows, height, -np.inf)
        row_upper = _spread(program.row_upper, rows, height, np.inf)
        row_lower[ties] = row_upper[ties] = 0.0
        row_lower[limits], row_upper[limits] = program.lower[bounded], program.upper[bounded]

        entries, terms = program.matrix.tocoo(), program.quadratic.tocoo()
        curved = with_copies if self._shares_curvature else columns
        return {
            "cost": _spread(program.cost, with_copies, width, 0.0),
            "offset": program.offset - self.first.offset,
            "lower": lower,
            "upper": upper,
            "row_lower": row_lower,
            "row_upper": row_upper,
            "matrix": _matrix(
                np.append(rows[entries.row], ties),
                np.append(columns[entries.col], copies),
                np.append(entries.data, -np.ones(len(ties))),
                (height, width),
            ),
            "technology": _matrix(
                np.concatenate([rows[entries.row], ties, limits]),
                np.concatenate([np.where(entries.col < program.first, entries.col, -1), copied, bounded]),
                np.append(entries.data, np.ones(len(ties) + len(limits))),
                (height, program.first),
            ),
            "quadratic": _matrix(curved[terms.row], curved[terms.col], terms.data, (width, width)),
        }


def _spread(values: Floats, places: Ints, length: int, otherwise: float) -> Floats:
    """`values` at their `places`, but for those whose place is −1."""
    vector = np.full(length, otherwise)
    vector[places[places >= 0]] = values[places >= 0]
    return vector


def _matrix(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> sparse.csc_array:
    """Entries whose row or column is −1 are left out."""
    kept = (rows >= 0) & (columns >= 0)
    return sparse.csc_array((values[kept], (rows[kept], columns[kept])), shape=shape)
