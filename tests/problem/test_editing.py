"""Each edit against dense matrices, in scenarios whose entries and bounds vary."""

import numpy as np
import pytest

from sspar.problem.editing import stacked, with_columns, with_columns_emptied, with_rows
from tests.random_problems import random_problem


def scenarios_of(seed):
    return random_problem(seed, scenarios=3).problem.scenarios.load(range(3))


@pytest.mark.parametrize("seed", range(12))
def test_stacked_rows_keep_what_varies(seed):
    top = scenarios_of(seed)
    below = top.take(np.array([2, 0, 1])).mapped(("matrix", "row_upper"), lambda _, values: 2 * values)
    both = stacked(top, below)
    for s in range(3):
        parts = top.stage(s), below.stage(s)
        for field in ("matrix", "technology"):
            expected = np.vstack([getattr(part, field).toarray() for part in parts])
            assert (getattr(both.stage(s), field).toarray() == expected).all()
        assert both.stage(s).row_upper.tolist() == [*parts[0].row_upper, *parts[1].row_upper]


@pytest.mark.parametrize("field", ["matrix", "technology"])
@pytest.mark.parametrize("seed", range(12))
def test_emptied_columns_move_into_the_bounds(seed, field):
    scenarios, random = scenarios_of(seed), np.random.default_rng(seed)
    width = getattr(scenarios.core, field).shape[1]
    chosen, values = random.random(width) < 0.5, random.normal(size=width)
    emptied = with_columns_emptied(scenarios, field, chosen, values)
    for s in range(3):
        before, after = scenarios.stage(s), emptied.stage(s)
        matrix = getattr(before, field).toarray()
        assert (getattr(after, field).toarray() == matrix * ~chosen).all()
        assert after.row_lower == pytest.approx(before.row_lower - matrix @ (chosen * values))
        assert after.row_upper == pytest.approx(before.row_upper - matrix @ (chosen * values))


def test_new_columns_and_rows_come_last():
    first = random_problem(2, quadratic=True).problem.first
    row = np.arange(first.columns + 2.0)[None]
    grown = with_rows(with_columns(first, [5.0, 6.0], upper=[1.0, 2.0]), row, upper=3.0)
    assert (grown.matrix.toarray() == np.vstack([np.pad(first.matrix.toarray(), ((0, 0), (0, 2))), row])).all()
    assert (grown.quadratic.toarray() == np.pad(first.quadratic.toarray(), (0, 2))).all()
    assert (grown.cost[-2:].tolist(), grown.upper[-2:].tolist()) == ([5, 6], [1, 2])
    assert (grown.row_lower[-1], grown.row_upper[-1]) == (-np.inf, 3)
