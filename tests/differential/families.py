"""The problems of the differential run. A seed alone determines its family, its problem and the right answer.

Each family changes a planted problem in a way whose effect on the answer is known. All numbers are short binary
fractions, so that what is meant to be dependent, flat or just feasible is exactly so.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from tests.differential.blocks import BLOCK_FAMILIES, BLOCK_SEEDS
from tests.random_problems import Draft, add_ray, contradict, draw, rescale


class Case(NamedTuple):
    """`status` is None where nothing is planted. HiGHS then decides, on `plain`: the draft in its first units."""

    family: str
    draft: Draft
    plain: Draft
    status: str | None
    objective: float | None


def family_of(seed):
    if seed >= BLOCK_SEEDS:
        return list(BLOCK_FAMILIES)[seed % len(BLOCK_FAMILIES)]
    return list(FAMILIES)[seed % (FIRST_FAMILIES if seed < LOW_SEEDS else len(FAMILIES))]


def case(seed):
    rng, family = np.random.default_rng([seed, 1]), family_of(seed)
    if family in BLOCK_FAMILIES:
        draft = BLOCK_FAMILIES[family](rng)
        return Case(family, draft, draft.whole, None, None)
    draft, status = FAMILIES[family](rng)
    objective, plain = draft.objective() if status == "optimal" else None, deepcopy(draft)
    if decades := rng.choice([2, 4, 6] if family == "badly scaled" else [0, 0, 0, 2, 4]):
        rescale(rng, draft, decades)
    return Case(family, draft, plain, status, objective)


def _draw(rng, **given):
    return draw(rng, **({"quadratic": rng.random() < 0.2} | given))


def _power(rng, least, most, size=None):
    """A power of two from about 10**least to 10**most."""
    return 2.0 ** np.round(rng.uniform(least, most, size) * np.log2(10))


def _stages(draft):
    return draft.first, draft.second


def _activities(draft, stage):
    own = np.einsum("sij,sj->si", stage["matrix"], stage["point"])
    return own + stage["technology"] @ draft.first["point"][0] if stage is draft.second else own


def _only(draft, scenario, value, otherwise):
    return np.where(np.arange(len(draft.probabilities)) == scenario, value, otherwise)


def _add_priced_column(draft, stage, entries, reduced_cost, **bounds):
    """A column that the planted duals price at `reduced_cost`."""
    draft.add_column(stage, entries, (stage["duals"] * entries).sum(axis=1) + reduced_cost, **bounds)


def _add_flat_ray(rng, draft, slope=0.0):
    """Two opposite columns, along which the cost rises by `slope`."""
    stage = _stages(draft)[rng.integers(2)]
    entries = rng.integers(-2, 3, stage["matrix"].shape[1])
    _add_priced_column(draft, stage, entries, 0.0)
    _add_priced_column(draft, stage, -entries, slope)


def _add_penalties(draft, cost):
    """Let every row of the scenarios give way at a price, which makes the recourse complete."""
    for row in np.eye(draft.second["matrix"].shape[1]):
        draft.add_column(draft.second, row, cost)
        draft.add_column(draft.second, -row, cost)


def _oppose(rng, draft, gap):
    """Add a row that asks for `gap` less than a sum of active rows and bounds allows, relative to its terms.

    The multipliers of that sum are Farkas's certificate if `gap` is positive.
    """
    first, second, s = draft.first, draft.second, rng.integers(len(draft.probabilities))
    in_first_stage, terms = rng.random() < 0.25, 1.0

    def multipliers(values, lower, upper, sizes):
        nonlocal terms
        chosen = np.select([values == lower, values == upper], [1, -1]) * rng.integers(0, 3, len(values))
        terms += np.abs(chosen) @ (1 + sizes)
        return chosen

    def combination(stage, s):
        sizes = np.abs(stage["matrix"][s]) @ np.abs(stage["point"][s])
        if stage is second:
            sizes += np.abs(stage["technology"][s]) @ np.abs(first["point"][0])
        rows = multipliers(_activities(draft, stage)[s], stage["row_lower"][s], stage["row_upper"][s], sizes)
        bounds = multipliers(stage["point"][s], stage["lower"][s], stage["upper"][s], np.abs(stage["point"][s]))
        return rows, rows @ stage["matrix"][s] + bounds

    _, on_x = combination(first, 0)
    level = on_x @ first["point"][0]
    if in_first_stage:
        draft.add_row(first, on_x, upper=level - gap * np.ceil(terms))
        return
    rows, on_y = combination(second, s)
    on_x = on_x + rows @ second["technology"][s]
    level = on_x @ first["point"][0] + on_y @ second["point"][s]
    draft.add_row(second, on_y, upper=_only(draft, s, level - gap * np.ceil(terms), np.inf), linking=on_x)


def _open_ray(rng, draft, slope, scenario=None):
    """Draw a direction that the columns' bounds allow, and add columns that carry its rows and cost `slope` less.

    The direction moves the first stage and all scenarios, or only `scenario`.
    """
    first, second = draft.first, draft.second

    def direction(stage):
        steps = rng.integers(-2, 3, stage["cost"].shape)
        return steps * np.isinf(np.where(steps > 0, stage["upper"], stage["lower"])) * ~stage["quadratic"].any(axis=1)

    dx, dy = direction(first)[0] * (scenario is None), direction(second)
    moved = np.einsum("sij,sj->si", second["matrix"], dy) + second["technology"] @ dx
    costs = -(second["cost"] * dy).sum(axis=1)
    if scenario is None:
        draft.add_column(first, -first["matrix"][0] @ dx, -first["cost"][0] @ dx - slope)
        draft.add_column(second, -moved, costs)
    else:
        draft.add_column(second, -moved, costs - slope, upper=_only(draft, scenario, np.inf, 0.0))


def _make_infeasible(rng, draft):
    kind, second, s = rng.integers(6), draft.second, rng.integers(len(draft.probabilities))
    if kind == 0:
        draft.add_row(second, 0.0, lower=_only(draft, s, 1.0, 0.0))
    elif kind == 1:
        draft.add_column(second, 1.0, 1.0, upper=_only(draft, s, -1.0, 1.0))
    elif kind < 4:
        contradict(rng, draft)
    else:
        _oppose(rng, draft, _power(rng, -2, 0))


def _make_unbounded(rng, draft):
    if (kind := rng.integers(3)) == 0:
        add_ray(rng, draft)
    else:
        _open_ray(rng, draft, 1.0, None if kind == 1 else rng.choice(np.flatnonzero(draft.probabilities)))


def _widen(rng, draft):
    """Write some absent bounds as large numbers, as modellers do."""
    for stage in _stages(draft):
        for name in ("lower", "upper", "row_lower", "row_upper"):
            bounds = stage[name]
            chosen = np.isinf(bounds) & (rng.random(bounds.shape[1]) < 0.6)
            stage[name] = np.where(chosen, np.copysign(_power(rng, 6, 15), bounds), bounds)


def _shift(draft, stage, amounts):
    """Move the origin of a stage's columns, so that every feasible point grows by `amounts`."""
    slope = stage["quadratic"] @ amounts
    stage["offset"] = stage["offset"] + (slope / 2 - stage["cost"]) @ amounts
    stage["cost"] = stage["cost"] - slope
    for name in ("point", "lower", "upper"):
        stage[name] = stage[name] + amounts
    for name in ("row_lower", "row_upper"):
        stage[name] = stage[name] + stage["matrix"] @ amounts
        if stage is draft.first:
            draft.second[name] = draft.second[name] + draft.second["technology"] @ amounts


def _rare_probabilities(rng):
    """The last scenario has a probability from 1e-14 to 1e-5, and others may have none."""
    count = rng.integers(2, 12)
    weights = np.where(rng.random(count) < 0.5, 1.0, _power(rng, -14, -5, count)) * (rng.random(count) < 0.8)
    weights[0], weights[-1] = 1.0, _power(rng, -14, -5)
    return weights / weights.sum()


def ordinary(rng):
    return _draw(rng, size=rng.choice([3, 8, 20])), "optimal"


def many_scenarios(rng):
    draft, status = _draw(rng, scenarios=rng.integers(32, 70), size=5), "optimal"
    if rng.random() < 0.4:
        status, change = [("infeasible", _make_infeasible), ("unbounded", _make_unbounded)][rng.integers(2)]
        change(rng, draft)
    return draft, status


def badly_scaled(rng):
    """Beside the units of rows and columns, which `case` changes, those of the objective."""
    draft, unit = _draw(rng), _power(rng, -2, 8)
    for stage in _stages(draft):
        stage.update({name: unit * stage[name] for name in ("cost", "quadratic", "offset", "duals")})
    return draft, "optimal"


def quadratic(rng):
    return _draw(rng, quadratic=True, size=rng.choice([3, 8, 12])), "optimal"


def degenerate(rng):
    """Many more rows pass through the optimum than it needs, and columns tie with those in use."""
    draft = _draw(rng, degenerate=True)
    for stage in _stages(draft):
        for _ in range(rng.integers(1, 7)):
            linking = rng.integers(-1, 2, draft.first["cost"].shape[1])
            draft.add_row(stage, rng.integers(-2, 3, stage["cost"].shape[1]), linking=linking)
            stage["row_lower"][:, -1] = _activities(draft, stage)[:, -1]
            _add_priced_column(draft, stage, rng.integers(-1, 2, stage["matrix"].shape[1]), 0.0)
    if rng.random() < 0.5:
        _add_flat_ray(rng, draft)
    return draft, "optimal"


def rank_deficient(rng):
    """Dependent and duplicate rows, equal free columns, and rows and columns that are empty."""
    draft = _draw(rng, rank_deficient=True)
    for stage in _stages(draft):
        rows = stage["matrix"].shape[1]
        for row in rng.integers(rows, size=3) if rows else ():
            linking = stage["technology"][:, row] if stage is draft.second else 0.0
            draft.add_row(
                stage, stage["matrix"][:, row], stage["row_lower"][:, row], stage["row_upper"][:, row], linking
            )
        draft.add_row(stage, 0.0, rng.choice([-np.inf, -1, 0]), rng.choice([0, 1, np.inf]))
        entries = rng.integers(-2, 3, stage["matrix"].shape[1])
        for _ in range(rng.choice([0, 2])):
            _add_priced_column(draft, stage, entries, 0.0, lower=-np.inf)
        draft.add_column(stage, 0.0, 0.0, rng.choice([-np.inf, -1, 0]), rng.choice([0, 1, np.inf]))
        draft.add_column(stage, 0.0, 1.0)
    return draft, "optimal"


def rare_scenarios(rng):
    """A ray or a contradiction counts in a scenario however rare. At probability zero only the contradiction does."""
    draft, kind = _draw(rng, probabilities=_rare_probabilities(rng)), rng.integers(5)
    if kind == 0:
        _make_infeasible(rng, draft)
        return draft, "infeasible"
    if kind == 1:
        _open_ray(rng, draft, 1.0, len(draft.probabilities) - 1)
        return draft, "unbounded"
    if kind == 2 and not draft.probabilities.all():
        _open_ray(rng, draft, 1.0, draft.probabilities.argmin())
    return draft, "optimal"


def huge_bounds(rng):
    draft, status = _draw(rng), rng.choice(["optimal", "infeasible"], p=[0.75, 0.25])
    if rng.random() < 0.3:
        _add_flat_ray(rng, draft)
    _widen(rng, draft)
    if status == "infeasible":
        _make_infeasible(rng, draft)
    return draft, str(status)


def huge_costs(rng):
    draft = _draw(rng)
    _add_penalties(draft, _power(rng, 5, 12))
    return draft, "optimal"


def far_optimum(rng):
    """Some columns are about a million at the optimum, or a ray ends only at a far bound, or a tiny cost meets one."""
    draft, kind = _draw(rng), rng.integers(3)
    stage = _stages(draft)[rng.integers(2)]
    if kind == 0:
        columns = stage["cost"].shape[1]
        _shift(draft, stage, _power(rng, 3, 6) * rng.integers(-1, 2, columns) * ~stage["quadratic"].any(axis=(0, 1)))
        return draft, "optimal"
    far, entries = _power(rng, 4, 9), rng.integers(-2, 3, stage["matrix"].shape[1])
    _add_priced_column(draft, stage, entries, 0.0)
    _add_priced_column(draft, stage, -entries, -1.0 if kind == 1 else -_power(rng, -4, -2), upper=far)
    stage["point"][:, -2:] = far
    return draft, "optimal"


def nearly_infeasible(rng):
    """The feasible set is a sliver, or has no interior at all. Or a ray only just fails to pay."""
    draft = _draw(rng)
    for _ in range(rng.integers(1, 4)):
        _oppose(rng, draft, -_power(rng, -10, -4) * rng.integers(2))
    if rng.random() < 0.3:
        contradict(rng, draft, -_power(rng, -10, -4) * rng.integers(2))
    if rng.random() < 0.3:
        _add_flat_ray(rng, draft, _power(rng, -10, -4))
    return draft, "optimal"


def barely_infeasible(rng):
    """By at least ten times what the check forgives. A flat ray lets a point grow until the violation looks small."""
    draft = _draw(rng)
    if rng.random() < 0.5:
        _add_flat_ray(rng, draft)
    _oppose(rng, draft, _power(rng, -5, -3))
    return draft, "infeasible"


def infeasible(rng):
    draft = _draw(rng)
    if rng.random() < 0.3:
        _add_flat_ray(rng, draft)
    _make_infeasible(rng, draft)
    return draft, "infeasible"


def unbounded(rng):
    draft = _draw(rng)
    if rng.random() < 0.3:
        _open_ray(rng, draft, _power(rng, -3, -1))
    else:
        _make_unbounded(rng, draft)
    return draft, "unbounded"


def doubly_infeasible(rng):
    """No point is feasible, and no dual point either. The ray's columns leave the contradiction as it is."""
    draft, kind = _draw(rng), rng.integers(3)
    if kind == 0:
        contradict(rng, draft)
        _open_ray(rng, draft, 1.0, draft.probabilities.argmax())
        return draft, "infeasible"
    if kind == 1:
        _oppose(rng, draft, _power(rng, -5, -3))
    else:
        _make_infeasible(rng, draft)
    stage = _stages(draft)[rng.integers(2)]
    draft.add_row(stage, 0.0, 0.0, 0.0)
    link = np.eye(stage["matrix"].shape[1])[-1]
    draft.add_column(stage, link, -2.0)
    draft.add_column(stage, -link, 1.0)
    return draft, "infeasible"


def unplanted(rng):
    """Costs and bounds that owe nothing to the planted point."""
    draft = _draw(rng, quadratic=False)
    for stage in _stages(draft):
        stage["cost"] = rng.integers(-8, 13, stage["cost"].shape) / 4
        moves = rng.integers(-4, 5, stage["row_lower"].shape) / 4 * (rng.random() < 0.4)
        stage["row_lower"], stage["row_upper"] = stage["row_lower"] + moves, stage["row_upper"] + moves
        if rng.random() < 0.7:
            stage["lower"], stage["upper"] = np.maximum(stage["lower"], -9), np.minimum(stage["upper"], 9)
    if rng.random() < 0.5:
        _add_penalties(draft, 16.0)
    return draft, None


def _make_integer(rng, draft, stage, binary):
    """Bounds close to the point keep the search small. They need not be whole numbers."""
    chosen = rng.random(stage["cost"].shape[1]) < rng.choice([0.5, 1.0])
    chosen[rng.integers(len(chosen))] = True
    if binary:
        _shift(draft, stage, -np.floor(stage["point"][0]) * chosen)
    lower = 0.0 if binary else stage["point"].min(axis=0) - rng.integers(1, 5, len(chosen)) / 2
    upper = 1.0 if binary else stage["point"].max(axis=0) + rng.integers(1, 5, len(chosen)) / 2
    stage["lower"], stage["upper"] = np.where(chosen, lower, stage["lower"]), np.where(chosen, upper, stage["upper"])
    stage["integer"] = np.broadcast_to(chosen, stage["cost"].shape)


def _add_fixed_charge(rng, draft):
    """A binary that opens a supply by a big M, so that a millionth of it may meet the demand."""
    first, second = draft.first, draft.second
    draft.add_row(second, 0.0, upper=0.0)
    draft.add_row(second, 0.0, lower=rng.integers(1, 9, len(draft.probabilities)) / 4)
    opened, demand = np.eye(second["matrix"].shape[1])[-2:]
    draft.add_column(first, 0.0, 5.0, upper=1.0, linking=-_power(rng, 3, 7.5) * opened)
    first["integer"][:, -1] = True
    draft.add_column(second, opened + demand, 1.0)
    draft.add_column(second, demand, rng.choice([2.0, 16.0]))


def _planted_integer(rng, in_scenarios):
    """Columns whose planted values are whole become integer, with the bounds that they have. Costs may be quadratic."""
    draft = _draw(rng, quadratic=rng.random() < 0.5, scenarios=rng.integers(1, 5), size=5)
    for stage in _stages(draft)[: 1 + in_scenarios]:
        stage["integer"] = np.broadcast_to((stage["point"] % 1 == 0).all(axis=0), stage["cost"].shape)
    return draft, "optimal"


def _integer(rng, in_scenarios):
    if rng.random() < 0.2:
        return _planted_integer(rng, in_scenarios)
    draft = _draw(rng, quadratic=False, scenarios=rng.integers(1, 5 if in_scenarios else 9), size=5)
    if not in_scenarios or rng.random() < 0.8:
        _make_integer(rng, draft, draft.first, rng.random() < 0.6)
    if in_scenarios:
        _make_integer(rng, draft, draft.second, rng.random() < 0.5)
    if rng.random() < 0.7:
        _add_penalties(draft, 16.0)
    if rng.random() < 0.2:
        _add_fixed_charge(rng, draft)
    if rng.random() < 0.15:
        add_ray(rng, draft)
    return draft, None


def integer_first_stage(rng):
    return _integer(rng, False)


def integer_recourse(rng):
    return _integer(rng, True)


def _plant(stage, values, duals=()):
    """Give the stage's last columns and rows these planted values and duals, each a number or one for a scenario."""
    for name, numbers in (("point", values), ("duals", duals)):
        for at, number in enumerate(numbers, -len(numbers)):
            stage[name][:, at] = number


def _last(stage, count, of="cost"):
    """Unit vectors for the stage's last columns, or with `of="duals"` for its last rows."""
    return np.eye(stage[of].shape[1])[-count:]


def _add_lossy_loop(rng, draft):
    """A flow goes round and round, earns a little and loses a little, so it grows to its inflow over that loss.

    Its columns may also enter the other rows, with entries that cancel. Their costs then hide what the flow earns.
    """
    stage, length = _stages(draft)[rng.integers(2)], int(rng.choice([2, 3, 8, 30]))
    loss, inflow = _power(rng, -7.5, -3), rng.integers(1, 9, len(stage["cost"])) / 4
    earning, entries = loss * _power(rng, -2, 2), rng.integers(-1, 2, (length, stage["duals"].shape[1]))
    entries = (entries - np.roll(entries, 1, axis=0)) * (rng.random() < 0.4 and loss > 1e-6)
    lower, is_equation = rng.choice([0.0, -np.inf], p=[0.7, 0.3]), rng.random() < 0.3
    for at in range(length):
        _add_priced_column(draft, stage, entries[at], -earning * (at == length - 1), lower=lower)
    flows = _last(stage, length)
    for at in range(length):
        kept, upper = (1.0, 0.0) if at else (1 - loss, inflow)
        draft.add_row(stage, flows[at] - kept * flows[at - 1], upper if is_equation else -np.inf, upper)
    _plant(stage, [inflow / loss] * length, [-earning / loss] * length)


def _add_shortage(rng, draft, penalty):
    """One scenario has a demand that a first-stage column can meet. That is bought if it costs less than the risk."""
    first, second, s = draft.first, draft.second, rng.choice(np.flatnonzero(draft.probabilities))
    s = len(draft.probabilities) - 1 if draft.probabilities[-1] and rng.random() < 0.7 else s
    demand, price = _only(draft, s, rng.integers(1, 9) / 4, 0.0), rng.integers(1, 9) / 4
    draft.add_row(second, 0.0, lower=demand)
    (row,) = _last(second, 1, "duals")
    draft.add_column(first, 0.0, price, linking=row)
    draft.add_column(second, row, penalty)
    is_bought = price < draft.probabilities[s] * penalty
    _plant(first, [demand[s] * is_bought])
    _plant(second, [demand * (not is_bought)], [_only(draft, s, min(price / draft.probabilities[s], penalty), 0.0)])


def _add_big_m(rng, draft):
    """A switch from 0 to 1 that lets a column pass a level, or that is on and so holds the column to its value."""
    first, second, big = draft.first, draft.second, _power(rng, 4, 9)
    column = rng.integers(second["cost"].shape[1])
    picked, value = np.eye(second["cost"].shape[1])[column], second["point"][:, column]
    stage, price = _stages(draft)[rng.integers(2)], rng.integers(1, 9) / 4
    if rng.random() < 0.7:
        amount = rng.integers(1, 9) / 4
        draft.add_row(second, picked, upper=value - amount)
        entry, cost, level = -big, price, amount / big
        second["cost"] = second["cost"] - price / big * picked
        _plant(second, [], [-price / big])
    else:
        draft.add_row(second, picked, upper=value + big + rng.integers(2))
        entry, cost, level = big, -price, 1.0
    (row,) = entry * _last(second, 1, "duals")
    if stage is first:
        draft.add_column(first, 0.0, cost, upper=1.0, linking=row)
    else:
        draft.add_column(second, row, cost, upper=1.0)
    _plant(stage, [level])


def _unlikely_probabilities(rng):
    """Some, and always the last, are from 1e-9 to 1e-4."""
    count = rng.integers(2, 12)
    weights = np.where(rng.random(count) < 0.5, 1.0, _power(rng, -9, -4, count))
    weights[0], weights[-1] = 1.0, _power(rng, -9, -4)
    return weights / weights.sum()


def lossy_loop(rng):
    draft = _draw(rng)
    _add_lossy_loop(rng, draft)
    return draft, "optimal"


def penalties(rng):
    """Beside those that no optimum pays, one that may be paid."""
    draft, penalty = _draw(rng), _power(rng, 4, 9)
    if rng.random() < 0.7:
        _add_penalties(draft, penalty)
    _add_shortage(rng, draft, penalty)
    if rng.random() < 0.3:
        draft.first["upper"][:, -1] = draft.first["point"][:, -1] = 0.0
        draft.second["point"][:, -1] = draft.second["row_lower"][:, -1]
    return draft, "optimal"


def big_m(rng):
    draft, status = _draw(rng), rng.choice(["optimal", "infeasible"], p=[0.85, 0.15])
    if status == "infeasible":
        contradict(rng, draft)
    for _ in range(rng.integers(1, 5)):
        _add_big_m(rng, draft)
    return draft, str(status)


def integer_big_m(rng):
    """A binary opens a cheap supply by a big M. It pays if the mean demand is large enough."""
    draft, _ = _planted_integer(rng, rng.random() < 0.3)
    first, second = draft.first, draft.second
    demand, dear = rng.integers(1, 9, len(draft.probabilities)) / 4, rng.choice([2.0, 16.0])
    draft.add_row(second, 0.0, upper=0.0)
    draft.add_row(second, 0.0, lower=demand)
    opened, met = _last(second, 2, "duals")
    draft.add_column(first, 0.0, 5.0, upper=1.0, linking=-_power(rng, 4, 9) * opened)
    first["integer"][:, -1] = True
    draft.add_column(second, opened + met, 1.0)
    draft.add_column(second, met, dear)
    is_open = (dear - 1) * draft.probabilities @ demand > 5.0
    _plant(first, [is_open])
    _plant(second, [demand * is_open, demand * (not is_open)])
    return draft, "optimal"


def rare_disasters(rng):
    """The rarest scenarios cost so much more that they count all the same."""
    draft = _draw(rng, probabilities=_unlikely_probabilities(rng))
    second, probabilities = draft.second, draft.probabilities
    factors = np.where(probabilities < 1e-3, _power(rng, 3, 9), 1.0)
    extra = np.einsum("s,si,sij->j", probabilities * (factors - 1), second["duals"], second["technology"])
    draft.first["cost"] = draft.first["cost"] + extra
    for name in ("cost", "quadratic", "offset", "duals"):
        second[name] = (second[name].T * factors).T
    return draft, "optimal"


def rare_penalties(rng):
    """Rare scenarios, penalties and big M at once."""
    draft, penalty = _draw(rng, probabilities=_unlikely_probabilities(rng)), _power(rng, 4, 9)
    if rng.random() < 0.5:
        _add_big_m(rng, draft)
    _add_penalties(draft, penalty)
    _add_shortage(rng, draft, penalty)
    return draft, "optimal"


FAMILIES = {
    family.__name__.replace("_", " "): family
    for family in (
        *(ordinary, many_scenarios, badly_scaled, quadratic, degenerate, rank_deficient, rare_scenarios),
        *(huge_bounds, huge_costs, far_optimum, nearly_infeasible, barely_infeasible, infeasible, unbounded),
        *(doubly_infeasible, unplanted, integer_first_stage, integer_recourse),
        *(lossy_loop, penalties, big_m, integer_big_m, rare_disasters, rare_penalties),
    )
}

# Tests name seeds that have shown a fault. So that those keep their problems, low seeds go round the first families.
LOW_SEEDS, FIRST_FAMILIES = 5000, 18
