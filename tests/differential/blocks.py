"""Random trees, linking rows and horizons. Each comes with its whole program, which is written here entry by entry."""

import numpy as np

import sspar
from sspar.parallel.world import world


class WholeProgram:
    """A minimization that grows by columns and rows. `sign` turns its objective into that of the problem."""

    def __init__(self, sign):
        self.sign, self.offset = sign, 0.0
        self.columns, self.rows = [], []

    def add_columns(self, cost, lower=0.0, upper=np.inf, curvature=0.0, integer=False):
        start = len(self.columns)
        self.columns += zip(*np.broadcast_arrays(cost, lower, upper, curvature, integer), strict=True)
        return np.arange(start, len(self.columns))

    def add_rows(self, columns, matrix, lower, upper):
        start = len(self.rows)
        bounds = (np.broadcast_to(bound, len(matrix)) for bound in (lower, upper))
        self.rows += [(columns, *row) for row in zip(matrix, *bounds, strict=True)]
        return np.arange(start, len(self.rows))

    def add_stage(self, data, weight, earlier):
        """Return the numbers of the stage's columns and rows. `earlier` are the columns of its technology matrix."""
        curvature = weight * np.diag(data["quadratic"])
        own = self.add_columns(weight * data["cost"], data["lower"], data["upper"], curvature, data["integer"])
        self.offset += weight * data["offset"]
        matrix = np.hstack([data["technology"], data["matrix"]])
        return own, self.add_rows(np.append(earlier, own).astype(int), matrix, data["row_lower"], data["row_upper"])

    def arrays(self):
        cost, lower, upper, curvature, integer = np.array(self.columns, float).T
        matrix = np.zeros((len(self.rows), len(cost)))
        for row, (columns, entries, _, _) in zip(matrix, self.rows, strict=True):
            np.add.at(row, columns, entries)
        row_lower, row_upper = np.array([row[2:] for row in self.rows]).reshape(-1, 2).T
        bounds = {"lower": lower, "upper": upper, "row_lower": row_lower, "row_upper": row_upper}
        return {"cost": cost, "matrix": matrix, "quadratic": np.diag(curvature), "integer": integer, **bounds}

    def add_cvar(self, paths, alpha):
        """Return the columns and the coefficients of CVaR. A path is a probability, columns, prices and a constant."""
        (threshold,), excesses = self.add_columns([0.0], -np.inf), self.add_columns(np.zeros(len(paths)))
        for (_, columns, prices, constant), excess in zip(paths, excesses, strict=True):
            self.add_rows(np.append(columns, [threshold, excess]), [np.append(prices, [-1, -1])], -np.inf, -constant)
        return np.append(threshold, excesses), np.append(1.0, [path[0] / (1 - alpha) for path in paths])

    def make_averse(self, paths, alpha, weight):
        """`paths` have the total cost."""
        self.columns, self.offset = (
            [((1 - weight) * cost, *rest) for cost, *rest in self.columns],
            (1 - weight) * self.offset,
        )
        for column, price in zip(*self.add_cvar(paths, alpha), strict=True):
            self.columns[column] = (weight * price, *self.columns[column][1:])


def _quarters(rng, least, most, size=None):
    return rng.integers(4 * least, 4 * most + 1, size) / 4


def _sparse(rng, shape, density=0.5):
    return rng.integers(-3, 4, shape) * (rng.random(shape) < density).astype(float)


def _probabilities(rng, count):
    weights = rng.integers(0 if rng.random() < 0.2 else 1, 5, count) + np.eye(count)[rng.integers(count)]
    return weights / weights.sum()


class _Kind:
    """What the nodes of a stage, or the scenarios, have in common. `draw` makes one around a feasible point."""

    def __init__(self, rng, columns, rows, earlier, traits):
        self.rng, self.traits = rng, traits
        self.varying = {name for name in ("cost", "bounds", "matrix", "technology", "offset") if rng.random() < 0.35}
        self.kinds = rng.choice(["=", "<", ">", "range", "free"], rows, p=[0.3, 0.3, 0.25, 0.1, 0.05])
        self.integer = (rng.random(columns) < 0.5) & ("integer" in traits)
        self.shape = rows, columns, earlier
        self.shared = self._numbers()

    def _numbers(self):
        rng, (rows, columns, earlier) = self.rng, self.shape
        is_open = (rng.random((2, columns)) < (0.4 if "open" in self.traits else 0.0)) & ~self.integer
        return {
            "cost": _quarters(rng, -2, 3, columns),
            "bounds": np.where(
                is_open, [[-np.inf], [np.inf]], [rng.integers(-2, 1, columns), rng.integers(2, 6, columns)]
            ),
            "matrix": _sparse(rng, (rows, columns)),
            "technology": _sparse(rng, (rows, earlier), 0.3),
            "offset": _quarters(rng, -2, 2),
            "quadratic": np.diag(_quarters(rng, 1, 2, columns) * ("quadratic" in self.traits)),
        }

    def draw(self, earlier):
        """The data and the point, given the point of the `earlier` columns."""
        rng, kinds, own = self.rng, self.kinds, self._numbers()
        data = {name: own[name] if name in self.varying else shared for name, shared in self.shared.items()}
        point = rng.integers(0, 3, len(self.integer)).astype(float)
        level = data["matrix"] @ point + data["technology"] @ earlier
        level += _quarters(rng, -8, 8, len(kinds)) * (rng.random() < 0.3 and "unplanted" in self.traits)
        below, above = _quarters(rng, 0, 2, (2, len(kinds))) * (kinds != "=")
        data["lower"], data["upper"] = data.pop("bounds")
        data["row_lower"] = np.where(np.isin(kinds, ["<", "free"]), -np.inf, level - below)
        data["row_upper"] = np.where(np.isin(kinds, [">", "free"]), np.inf, level + above)
        return data | {"integer": self.integer}, point


def _traits(rng):
    kind = rng.choice(["plain", "open", "unplanted", "quadratic", "integer", "averse"], p=[0.4, *[0.12] * 5])
    return {str(kind)}


def _in_sense(data, sign, without=()):
    signed = {name: sign * data[name] for name in ("cost", "quadratic", "offset")}
    return {name: value for name, value in (data | signed).items() if name not in without}


def _node(data, sign, probability):
    return sspar.Scenario(probability, **_in_sense(data, sign, ["integer"]))


class _BlockDraft:
    """`options` go to the solve. `places` has the columns and rows of `whole` in the first stage, and on each path."""

    def __init__(self, rng):
        self.traits, self.sign = _traits(rng), rng.choice([1.0, -1.0], p=[0.8, 0.2])
        self.whole, self.options, self.places = WholeProgram(self.sign), {}, []
        self.risk = (rng.choice([0.5, 0.75]), rng.choice([0.25, 0.5])) if "averse" in self.traits else None
        self.has_own_duals = self.risk is None

    def problem(self, name="problem"):
        problem = self._neutral(name)
        return sspar.with_cvar(problem, *self.risk) if self.risk else problem

    def _finish(self, paths):
        """A path is a probability, and the data and the places of its stages."""
        self.places = [tuple(map(np.concatenate, zip(*places[1:], strict=True))) for _, _, places in paths]
        self.first_places = paths[0][2][0]
        self.totals = [
            (
                probability,
                np.concatenate([columns for columns, _ in places]),
                np.concatenate([data["cost"] for data in stages]),
                sum(data["offset"] for data in stages),
            )
            for probability, stages, places in paths
        ]
        if self.risk:
            self.whole.make_averse(self.totals, *self.risk)

    def whole_point(self, result):
        """Collective: the values and the duals of the whole program."""
        values, duals = np.zeros(len(self.whole.columns)), np.zeros(len(self.whole.rows))
        solution = result.solution
        values[self.first_places[0]], duals[self.first_places[1]] = solution.first_values, solution.first_duals
        own = zip(result.local_scenarios.indices, solution.second_values, solution.second_duals, strict=True)
        for path, y, prices in (item for items in world().allgather(list(own)) for item in items):
            columns, rows = self.places[path]
            values[columns] = y
            duals[rows] += prices
        linking = [self.sign * row["dual"] for row in result.linking_rows.values()]
        duals[len(duals) - len(linking) :] = linking
        return values, duals


class TreeDraft(_BlockDraft):
    """Nodes have from one to three children, and rows reach back to all earlier stages."""

    def __init__(self, rng):
        super().__init__(rng)
        depth, widths, kinds = rng.integers(3, 6), [], []
        for stage in range(depth):
            traits = self.traits - ({"integer"} if stage == depth - 1 and rng.random() < 0.7 else set())
            kinds.append(
                _Kind(rng, rng.integers(1, 4), rng.integers(0 if stage < depth - 1 else 1, 4), sum(widths), traits)
            )
            widths.append(len(kinds[-1].integer))
        is_regular, branching = rng.random() < 0.4, rng.integers(1, 4 if depth < 5 else 3, depth)
        self.nodes, self.stages, paths = {}, [None] * depth, []

        def grow(path, share, probability, point, stages, places):
            data, own = kinds[len(path)].draw(point)
            self.stages[len(path)], self.nodes[path] = data, (data, share)
            earlier = np.concatenate([[], *(columns for columns, _ in places)])
            stages, places = [*stages, data], [*places, self.whole.add_stage(data, probability, earlier)]
            if len(stages) == depth:
                paths.append((probability, stages, places))
                return
            children = branching[len(path)] if is_regular else rng.integers(1, 4 if depth < 5 else 3)
            for child, share in enumerate(_probabilities(rng, children)):
                grow((*path, child), share, probability * share, np.append(point, own), stages, places)

        grow((), 1.0, 1.0, np.empty(0), [], [])
        self._finish(paths)
        self.options = {"split_stage": "auto" if rng.random() < 0.15 else int(rng.integers(1, depth))}

    def _neutral(self, name):
        stages = [sspar.Stage(**_in_sense(data, self.sign)) for data in self.stages]
        nodes = {path: _node(data, self.sign, share) for path, (data, share) in self.nodes.items() if path}
        return sspar.build_tree(stages, nodes, name=name, maximize=self.sign < 0)


class _TwoStageDraft(_BlockDraft):
    periods = None

    def _draw_stages(self, rng, first, second, count):
        self.first, self.x = first.draw(np.empty(0))
        self.probabilities = _probabilities(rng, count)
        self.scenarios, self.points = zip(*(second.draw(self.x) for _ in range(count)), strict=True)
        root = self.whole.add_stage(self.first, 1.0, [])
        pairs = zip(self.probabilities, self.scenarios, strict=True)
        self._finish([(p, [self.first, data], [root, self.whole.add_stage(data, p, root[0])]) for p, data in pairs])

    def _neutral(self, name):
        first, second = (sspar.Stage(**_in_sense(data, self.sign)) for data in (self.first, self.scenarios[0]))
        nodes = [_node(data, self.sign, p) for data, p in zip(self.scenarios, self.probabilities, strict=True)]
        settings = {"name": name, "maximize": self.sign < 0, "periods": self.periods}
        return sspar.build_problem(first, second, nodes.__getitem__, len(nodes), **settings)


class LinkedDraft(_TwoStageDraft):
    """The bounds of the linking rows lie close to their values at the planted point, so that most of them bind."""

    def __init__(self, rng):
        super().__init__(rng)
        first = _Kind(rng, rng.integers(1, 5), rng.integers(3), 0, self.traits)
        traits = self.traits - ({"integer"} if rng.random() < 0.7 else set())
        second = _Kind(rng, rng.integers(2, 6), rng.integers(1, 4), len(first.integer), traits)
        self._draw_stages(rng, first, second, rng.choice([1, 2, 3, 5, 9, 20]))
        self.rows = [self._add_row(rng, f"row{number}") for number in range(rng.integers(1, 4))]

    def _add_row(self, rng, name):
        measure, alpha = str(rng.choice(["mean", "mean", "sum", "cvar"])), rng.choice([0.5, 0.75])
        count, width, p = len(self.points), len(self.points[0]), self.probabilities
        on_x, given = _sparse(rng, len(self.x)), _sparse(rng, (count, width) if rng.random() < 0.4 else width, 0.8)
        price = float(rng.random() < 0.25 and "quadratic" not in self.traits)
        costs, offsets = (
            self.sign * price * np.array([data[key] for data in self.scenarios]) for key in ("cost", "offset")
        )
        first, table = on_x + self.sign * price * self.first["cost"], given + costs
        outcomes, constant = (table * self.points).sum(axis=1) + offsets, self.sign * price * self.first["offset"]
        sides = rng.choice(["upper", "lower"] if measure == "cvar" else ["upper", "lower", "both"])
        if measure == "cvar":
            side, self.has_own_duals = 1.0 if sides == "upper" else -1.0, False
            paths = zip(p, (columns for columns, _ in self.places), side * table, side * offsets, strict=True)
            columns, entries = self.whole.add_cvar(list(paths), alpha)
            entries, level = side * entries, side * (side * outcomes).max()
        else:
            weights = p if measure == "mean" else np.ones(count)
            columns, entries = (
                np.concatenate([columns for columns, _ in self.places]),
                (weights[:, None] * table).ravel(),
            )
            level, constant = weights @ (outcomes - offsets), constant + weights @ offsets
        level += first @ self.x + constant
        lower = -np.inf if sides == "upper" else level - _quarters(rng, 0, 0.5)
        upper = np.inf if sides == "lower" else level + _quarters(rng, 0, 0.5)
        columns, entries = np.append(self.first_places[0], columns), np.append(first, entries)
        self.whole.add_rows(columns, [entries], lower - constant, upper - constant)
        bounds = {"lower": float(lower), "upper": float(upper)}
        return sspar.LinkingRow(name, first=on_x, second=given, cost=price, measure=measure, alpha=alpha, **bounds)

    def _neutral(self, name):
        return sspar.with_linking_rows(super()._neutral(name), self.rows)


class _Horizon(_Kind):
    """Rows look back a period or two, around the horizon's end too, and a few sum over all of it."""

    def __init__(self, rng, periods, earlier, traits):
        timed, last = periods >= 0, periods.max() + 1
        reach = []
        for period in rng.permutation(np.repeat(np.arange(last), rng.integers(1, 3))):
            back = (period - periods) % last
            reach.append(np.where(timed, back <= rng.choice([0, 1, 1, 2]), rng.random() < 0.3))
        self.reach = np.array([*reach, *np.ones((rng.integers(3), len(periods)), bool), ~timed])
        super().__init__(rng, len(periods), len(self.reach), earlier, traits)

    def _numbers(self):
        numbers = super()._numbers()
        return numbers | {"matrix": _sparse(self.rng, self.reach.shape, 0.8) * self.reach}


class HorizonDraft(_TwoStageDraft):
    def __init__(self, rng):
        super().__init__(rng)
        length = rng.choice([2, 3, 7, 12, 30])
        periods = np.repeat(np.arange(length), rng.integers(2, 4, length) if rng.random() < 0.3 else 3)
        periods = np.append(periods, np.full(rng.integers(3), -1))
        periods = rng.permutation(periods) if rng.random() < 0.5 else periods
        first = _Kind(rng, rng.integers(1, 5), rng.integers(3), 0, self.traits)
        second = _Horizon(rng, periods, len(first.integer), self.traits - {"integer"})
        self.periods = np.where(periods < 0, -1, 5 * periods + 2)
        self._draw_stages(rng, first, second, rng.choice([1, 1, 2, 3]))
        self.options = {"time_blocks": int(rng.integers(2, min(length, 9) + 1))}


BLOCK_FAMILIES = {"trees": TreeDraft, "linking rows": LinkedDraft, "horizons": HorizonDraft}
# The seeds from this one on go round these families.
BLOCK_SEEDS = 1_000_000
