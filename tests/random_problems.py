"""Small two-stage programs over every kind of bound and row, each built around an optimum that is known.

A point and multipliers are drawn first. Bounds are then put through or around the point, and the costs are those
that make it stationary. So the optimal objective comes from no solver, for quadratic programs too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sspar.frontends.arrays import Scenario, build_problem
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem

FEATURES = (
    "quadratic",
    "maximize",
    "rank_deficient",
    "random_technology",
    "random_matrix",
    "random_cost",
    "random_bounds",
    "unequal_probabilities",
    "zero_probability",
    "degenerate",
)


class Planted(NamedTuple):
    """`objective` is the optimum in the problem's own sense, or None unless `status` is optimal."""

    problem: TwoStageProblem
    status: str
    objective: float | None
    features: frozenset


@dataclass
class Draft:
    """A minimization as dense arrays, each with one leading row for every scenario; the first stage has one.

    Beside the fields of a `Stage`, each stage has the planted `point` and the rows' `duals` per unit of probability.
    """

    first: dict
    second: dict
    probabilities: np.ndarray
    features: frozenset

    @property
    def sign(self):
        return -1.0 if "maximize" in self.features else 1.0

    def objective(self):
        """At the planted point, in the problem's own sense."""
        return float(self.sign * (_costs(self.first)[0] + self.probabilities @ _costs(self.second)))

    def problem(self, name):
        def fields(stage, s):
            chosen = {name: values[s] for name, values in stage.items() if name not in ("point", "duals", "integer")}
            return chosen | {name: self.sign * chosen[name] for name in ("cost", "quadratic", "offset")}

        return build_problem(
            *(Stage(**fields(stage, 0), integer=stage["integer"][0]) for stage in (self.first, self.second)),
            lambda s: Scenario(self.probabilities[s], **fields(self.second, s)),
            len(self.probabilities),
            name=name,
            maximize=self.sign < 0,
        )

    def add_column(self, stage, entries, cost, lower=0.0, upper=np.inf, linking=0.0):
        """A column whose planted value is zero. `linking` are a first-stage column's entries in the scenarios."""
        _extend(stage, "matrix", entries, axis=2)
        stage["quadratic"] = np.pad(stage["quadratic"], ((0, 0), (0, 1), (0, 1)))
        for name, values in {"cost": cost, "lower": lower, "upper": upper, "point": 0.0, "integer": False}.items():
            _extend(stage, name, values)
        if stage is self.first:
            _extend(self.second, "technology", linking, axis=2)

    def add_row(self, stage, entries, lower=-np.inf, upper=np.inf, linking=0.0):
        """A row whose planted dual is zero. `linking` are a scenario's entries in the first-stage columns."""
        for name, values in {"matrix": entries, "row_lower": lower, "row_upper": upper, "duals": 0.0}.items():
            _extend(stage, name, values)
        if stage is self.second:
            _extend(stage, "technology", linking)


def _extend(stage, name, values, axis=1):
    old = stage[name]
    new = np.broadcast_to(values, old.shape[:axis] + old.shape[axis + 1 :])
    stage[name] = np.concatenate([old, np.expand_dims(new, axis)], axis=axis)


def random_problem(seed, *, status="optimal", scenarios=None, size=8, scaling=0.0, **features):
    """A problem with up to `size` columns a stage, whose `status` is optimal, infeasible or unbounded.

    Each of FEATURES is on or off as given, and otherwise by the seed. With `random_bounds`, a bound may be infinite
    or fixed in only some scenarios. Rows and columns are multiplied by up to 10**±scaling. Equality rows leave
    the recourse incomplete.
    """
    rng = np.random.default_rng(seed)
    draft = draw(rng, scenarios, size, **features)
    objective = draft.objective() if status == "optimal" else None
    if status == "infeasible":
        contradict(rng, draft)
    elif status == "unbounded":
        add_ray(rng, draft)
    if scaling:
        rescale(rng, draft, scaling)
    return Planted(draft.problem(f"random_{seed}"), status, objective, draft.features)


def draw(rng, scenarios=None, size=8, probabilities=None, **features):
    """A draft whose planted point is optimal."""
    assert set(features) <= set(FEATURES), f"unknown features: {set(features) - set(FEATURES)}"
    drawn = {name: rng.random() < 0.45 for name in FEATURES}
    on = frozenset(name for name, wanted in (drawn | features).items() if wanted)
    if probabilities is None:
        probabilities = _probabilities(rng, scenarios or int(rng.integers(1, 12)), on)
    first = _first_stage(rng, size, on)
    second = _second_stage(rng, size, len(probabilities), first["point"][0], on)
    first["cost"] += np.einsum("s,si,sij->j", probabilities, second["duals"], second["technology"])
    return Draft(first, second, probabilities, on)


def _probabilities(rng, count, on):
    weights = 10 ** rng.uniform(-3, 0, count) if "unequal_probabilities" in on else np.ones(count)
    if "zero_probability" in on and count > 1:
        weights[rng.choice(count, size=1 + count // 5, replace=False)] = 0.0
    return weights / weights.sum()


def _first_stage(rng, size, on):
    columns = int(rng.integers(1, size + 1))
    stage = _stage(rng, 1, int(rng.integers(0, columns + 1)), columns, np.empty(0), on)
    del stage["technology"]
    return stage


def _second_stage(rng, size, count, x, on):
    columns = int(rng.integers(1, size + 1))
    return _stage(rng, count, int(rng.integers(1, columns + 3)), columns, x, on)


def _stage(rng, count, rows, columns, x, on):
    """Arrays with one leading row for each scenario."""
    matrix = _matrices(rng, count, rows, columns, "random_matrix" in on)
    technology = _matrices(rng, count, rows, len(x), "random_technology" in on)
    row_sides, column_sides = _sides(rng, rows), _sides(rng, columns)
    if "rank_deficient" in on and rows >= 2:
        mix = np.append(rng.integers(1, 4), rng.integers(-2, 3) * (rows > 2))
        for block in (matrix, technology):
            block[:, -1] = mix @ block[:, :2]
        row_sides[[0, 1, -1]] = "fixed"

    # Unless bounds are random, a column at a bound has the same value in every scenario.
    moves = (column_sides == "inside") | ("random_bounds" in on)
    point = rng.integers(-3, 6, columns) + moves * rng.integers(-8, 9, (count, columns)) / 8
    activity = np.einsum("sij,sj->si", matrix, point) + technology @ x
    lower, upper = _bounds(rng, point, column_sides, "random_bounds" in on, shared="random_bounds" not in on)
    row_lower, row_upper = _bounds(rng, activity, row_sides, "random_bounds" in on, shared=False)

    draws = count if "random_cost" in on else 1
    duals = np.broadcast_to(_multipliers(rng, draws, row_sides, on), (count, rows))
    factor = _matrices(rng, count, int(rng.integers(1, columns + 1)), columns, False) * ("quadratic" in on)
    factor[:, 0, 0] += ("quadratic" in on) * (factor[0, 0, 0] == 0)
    quadratic = np.einsum("ski,skj->sij", factor, factor) * rng.integers(1, 5, (draws, 1, 1)) / 4
    gradient = np.einsum("si,sij->sj", duals, matrix) + _multipliers(rng, draws, column_sides, on)
    return {
        "cost": gradient - np.einsum("sij,sj->si", quadratic, point),
        "offset": np.broadcast_to(rng.integers(-5, 6, draws), count).astype(float),
        "matrix": matrix,
        "technology": technology,
        "quadratic": quadratic,
        "lower": lower,
        "upper": upper,
        "row_lower": row_lower,
        "row_upper": row_upper,
        "integer": np.zeros((count, columns), bool),
        "point": point,
        "duals": duals,
    }


def _matrices(rng, count, rows, columns, random):
    """Entries are multiples of 1/4, so that sums are exact and dependent rows are exactly consistent."""
    shape = (rows, columns)
    matrices = np.tile(rng.integers(-12, 13, shape) / 4 * (rng.random(shape) < 0.55), (count, 1, 1))
    if random:
        others = rng.integers(-12, 13, matrices.shape) / 4 * (rng.random(matrices.shape) < 0.8)
        matrices = np.where(rng.random(shape) < 0.25, others, matrices)
    return matrices


def _sides(rng, length):
    return rng.choice(["lower", "upper", "fixed", "inside"], length, p=[0.3, 0.15, 0.15, 0.4])


def _bounds(rng, values, sides, random, shared):
    """Bounds that hold `values` on the given sides. A side that is not active is infinite or at a distance."""
    shape = values.shape if random else (1, values.shape[1])
    bounds = []
    for direction, active, extreme in ((-1, "lower", values.min(axis=0)), (1, "upper", values.max(axis=0))):
        distance = np.where(rng.random(shape) < 0.5, np.inf, rng.integers(1, 17, shape) / 4)
        distance = np.where((sides == active) | (sides == "fixed"), 0.0, distance)
        bounds.append(np.broadcast_to((extreme if shared else values) + direction * distance, values.shape))
    pinned = random & (rng.random(values.shape) < 0.1)
    return np.where(pinned, values, bounds[0]), np.where(pinned, values, bounds[1])


def _multipliers(rng, draws, sides, on):
    signs = np.select([sides == "lower", sides == "upper", sides == "fixed"], [1, -1, rng.choice([-1, 1], len(sides))])
    sizes = rng.integers(1, 17, (draws, len(sides))) / 4
    return signs * sizes * (rng.random(len(sides)) > 0.3 * ("degenerate" in on))


def _costs(stage):
    point = stage["point"]
    curvature = np.einsum("si,sij,sj->s", point, stage["quadratic"], point)
    return stage["offset"] + np.einsum("si,si->s", stage["cost"], point) + curvature / 2


def contradict(rng, draft, gap=None):
    """Add two rows that miss each other by `gap`: within one scenario, or through the first stage in two."""
    first, second = draft.first, draft.second
    count, _, columns = second["matrix"].shape
    one, other = rng.integers(count, size=2)
    on_x, on_y = rng.integers(1, 4, first["cost"].shape[1]), rng.integers(-2, 3, columns) * (one == other)
    level = on_x @ first["point"][0] + on_y @ second["point"][one]
    gap = rng.choice([0.25, 1.0, 10.0]) if gap is None else gap
    draft.add_row(second, on_y, lower=np.where(np.arange(count) == one, level, -np.inf), linking=on_x)
    draft.add_row(second, on_y, upper=np.where(np.arange(count) == other, level - gap, np.inf), linking=on_x)


def add_ray(rng, draft):
    """Add two columns whose rows cancel and whose costs do not: one in each stage, or both in the second."""
    count, rows, _ = draft.second["matrix"].shape
    column = rng.integers(1, 4, rows)
    if rng.random() < 0.5:
        draft.add_column(draft.first, 0.0, -2.0, linking=column)
    else:
        draft.add_column(draft.second, column, np.where(np.arange(count) == draft.probabilities.argmax(), -2.0, 1.0))
    draft.add_column(draft.second, -column, 1.0)


def rescale(rng, draft, decades):
    """Change the units of rows and continuous columns by powers of two, which leaves the optimum exactly as it is."""

    def factors(length):
        return 2.0 ** np.round(rng.uniform(-decades, decades, length) * np.log2(10))

    for stage in (draft.first, draft.second):
        rows, columns = map(factors, stage["matrix"].shape[1:])
        columns[stage["integer"][0]] = 1.0
        stage["matrix"] = rows[:, None] * stage["matrix"] * columns
        stage["quadratic"] = columns[:, None] * stage["quadratic"] * columns
        stage["cost"] = stage["cost"] * columns
        stage["point"], stage["duals"] = stage["point"] / columns, stage["duals"] / rows
        for side in ("lower", "upper"):
            stage[side], stage[f"row_{side}"] = stage[side] / columns, stage[f"row_{side}"] * rows
        draft.second["technology"] = draft.second["technology"] * (columns if stage is draft.first else rows[:, None])
