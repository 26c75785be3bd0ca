"""Small two-stage programs over every kind of bound and row, each built around an optimum that is known.

A point and multipliers are drawn first. Bounds are then put through or around the point, and the costs are those
that make it stationary. So the optimal objective comes from no solver, for quadratic programs too.
"""

from typing import NamedTuple

import numpy as np

from sspar.problem.from_arrays import Scenario, build_problem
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


def random_problem(seed, *, status="optimal", scenarios=None, size=8, scaling=0.0, **features):
    """A problem with up to `size` columns a stage, whose `status` is optimal, infeasible or unbounded.

    Each of FEATURES is on or off as given, and otherwise by the seed. With `random_bounds`, a bound may be infinite
    or fixed in only some scenarios. Rows and columns are multiplied by up to 10**±scaling. Equality rows leave
    the recourse incomplete.
    """
    assert set(features) <= set(FEATURES), f"unknown features: {set(features) - set(FEATURES)}"
    rng = np.random.default_rng(seed)
    drawn = {name: rng.random() < 0.45 for name in FEATURES}
    on = frozenset(name for name, wanted in (drawn | features).items() if wanted)
    count = scenarios or int(rng.integers(1, 12))
    probabilities = _probabilities(rng, count, on)

    first = _first_stage(rng, size, on)
    second = _second_stage(rng, size, count, first["point"][0], on)
    first["cost"] += np.einsum("s,si,sij->j", probabilities, second["duals"], second["technology"])
    objective = _costs(first)[0] + probabilities @ _costs(second)
    if status == "infeasible":
        _contradict(rng, first, second)
    elif status == "unbounded":
        _add_ray(rng, first, second, int(probabilities.argmax()))
    if scaling:
        _rescale(rng, first, second, scaling)

    sign = -1.0 if "maximize" in on else 1.0

    def fields(stage, s):
        chosen = {name: values[s] for name, values in stage.items() if name not in ("point", "duals")}
        return chosen | {name: sign * chosen[name] for name in ("cost", "quadratic", "offset")}

    problem = build_problem(
        Stage(**fields(first, 0)),
        Stage(**fields(second, 0)),
        lambda s: Scenario(probabilities[s], **fields(second, s)),
        count,
        name=f"random_{seed}",
        maximize=sign < 0,
    )
    return Planted(problem, status, sign * objective if status == "optimal" else None, on)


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


def _contradict(rng, first, second):
    """Add two rows that cannot both hold: within one scenario, or through the first stage in two different ones."""
    count, _, columns = second["matrix"].shape
    one, other = rng.integers(count, size=2)
    on_x, on_y = rng.integers(1, 4, first["cost"].shape[1]), rng.integers(-2, 3, columns) * (one == other)
    level = on_x @ first["point"][0] + on_y @ second["point"][one]
    lower, upper = np.full((count, 2), -np.inf), np.full((count, 2), np.inf)
    lower[one, 0], upper[other, 1] = level, level - rng.choice([0.25, 1.0, 10.0])
    for name, new in (("matrix", np.tile(on_y, (count, 2, 1))), ("technology", np.tile(on_x, (count, 2, 1)))):
        second[name] = np.concatenate([second[name], new], axis=1)
    second["row_lower"] = np.hstack([second["row_lower"], lower])
    second["row_upper"] = np.hstack([second["row_upper"], upper])


def _add_ray(rng, first, second, likeliest):
    """Add two columns whose rows cancel and whose costs do not: one in each stage, or both in the second."""
    count, rows, _ = second["matrix"].shape
    column = np.tile(rng.integers(1, 4, (rows, 1)), (count, 1, 1))
    if rng.random() < 0.5:
        _add_column(first, np.zeros((1, first["matrix"].shape[1], 1)), np.array([-2.0]))
        second["technology"] = np.concatenate([second["technology"], column], axis=2)
    else:
        _add_column(second, column, np.where(np.arange(count) == likeliest, -2.0, 1.0))
    _add_column(second, -column, np.ones(count))


def _add_column(stage, entries, costs):
    stage["matrix"] = np.concatenate([stage["matrix"], entries], axis=2)
    stage["quadratic"] = np.pad(stage["quadratic"], ((0, 0), (0, 1), (0, 1)))
    for name, values in (("cost", costs), ("lower", 0 * costs), ("upper", np.inf + costs)):
        stage[name] = np.column_stack([stage[name], values])


def _rescale(rng, first, second, decades):
    """Change the units of rows and columns by powers of two, which leaves the optimum exactly as it is."""

    def factors(length):
        return 2.0 ** np.round(rng.uniform(-decades, decades, length) * np.log2(10))

    for stage in (first, second):
        rows, columns = map(factors, stage["matrix"].shape[1:])
        stage["matrix"] = rows[:, None] * stage["matrix"] * columns
        stage["quadratic"] = columns[:, None] * stage["quadratic"] * columns
        stage["cost"] = stage["cost"] * columns
        for side in ("lower", "upper"):
            stage[side], stage[f"row_{side}"] = stage[side] / columns, stage[f"row_{side}"] * rows
        second["technology"] = second["technology"] * (columns if stage is first else rows[:, None])
