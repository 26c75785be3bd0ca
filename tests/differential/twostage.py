"""Turn a deterministic program into a two-stage problem, with the twists that modellers give theirs.

No solver is called. Scenario 0 is the program itself. The others keep its feasible first stages and stay bounded, so
the result is optimal or infeasible just as the program is. Where nothing varies it has the program's optimum too, also
under the twists that say "Same optimum".
"""

import gzip
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from sspar import Scenario, Stage, build_problem

INF = np.inf


@dataclass(frozen=True)
class Lp:
    """Minimize offset + cost'x + ½ x'(quadratic)x, with row_lower ≤ (matrix)x ≤ row_upper and lower ≤ x ≤ upper."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    matrix: sparse.csc_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    quadratic: sparse.csc_array
    offset: float = 0.0

    def take(self, rows=slice(None), columns=slice(None)):
        vectors = (vector[columns] for vector in (self.cost, self.lower, self.upper, self.integer))
        matrix, quadratic = self.matrix[rows, :][:, columns], self.quadratic[columns, :][:, columns]
        return Lp(*vectors, matrix, self.row_lower[rows], self.row_upper[rows], quadratic, self.offset)

    def with_rows(self, matrix, lower, upper):
        lower, upper = _longer(matrix.shape[0], (self.row_lower, lower), (self.row_upper, upper))
        return replace(self, matrix=sparse.vstack([self.matrix, matrix], "csc"), row_lower=lower, row_upper=upper)

    def with_columns(self, matrix, cost, lower, upper):
        count = matrix.shape[1]
        vectors = _longer(count, (self.cost, cost), (self.lower, lower), (self.upper, upper), (self.integer, False))
        quadratic = sparse.block_diag([self.quadratic, sparse.csc_array((count, count))], "csc")
        matrix = sparse.hstack([self.matrix, matrix], "csc")
        return Lp(*vectors, matrix, self.row_lower, self.row_upper, quadratic, self.offset)


@dataclass(frozen=True)
class TwoStage:
    """Each scenario is a whole problem, whose first `rows` rows and `columns` columns are the first stage."""

    rows: int
    columns: int
    scenarios: list[Lp]
    probabilities: np.ndarray

    def each(self, change):
        return replace(self, scenarios=[change(lp) for lp in self.scenarios])

    def problem(self):
        r, k = self.rows, self.columns
        first = self.scenarios[0].take(slice(r), slice(k))
        later = [
            vars(lp.take(slice(r, None), slice(k, None))) | {"technology": lp.matrix[r:, :k], "offset": 0.0}
            for lp in self.scenarios
        ]

        def scenario(s):
            return Scenario(self.probabilities[s], **{key: data for key, data in later[s].items() if key != "integer"})

        return build_problem(Stage(**vars(first)), Stage(**later[0]), scenario, len(later))


def _longer(count, *pairs):
    return [np.append(old, np.broadcast_to(new, count)) for old, new in pairs]


def read(path):
    data, highs = Path(path).read_bytes(), highspy._Highs()  # The subclass `Highs` prints a banner.
    highs.setOptionValue("output_flag", False)
    with tempfile.TemporaryDirectory() as folder:  # HiGHS goes by the suffix.
        Path(folder, "a.mps").write_bytes(gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data)
        if highs.readModel(f"{folder}/a.mps") == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS cannot read {path}")
    model = highs.getModel()
    lp, a, q, n = model.lp_, model.lp_.a_matrix_, model.hessian_, model.lp_.num_col_
    sign = -1.0 if lp.sense_ == highspy.ObjSense.kMaximize else 1.0
    half = sparse.csc_array((q.value_, q.index_, q.start_) if q.dim_ else (n, n), shape=(n, n))
    integer = np.array([kind == highspy.HighsVarType.kInteger for kind in lp.integrality_] or [False] * n)
    matrix = sparse.csc_array((a.value_, a.index_, a.start_), shape=(lp.num_row_, n))
    quadratic = sign * (half + sparse.tril(half, -1).T).tocsc()
    columns = sign * np.array(lp.col_cost_), np.array(lp.col_lower_), np.array(lp.col_upper_), integer
    return Lp(*columns, matrix, np.array(lp.row_lower_), np.array(lp.row_upper_), quadratic, sign * lp.offset_)


def generate(lp, scenarios=8, vary="both", seed=1, first=None, integers="all", twist="", spread=0.1):
    """`vary` is none, cost, rhs or both. `twist` is a key of TWISTS, or key=number.

    `first` is the number of first-stage columns: by default 5 to 30, and at most half. Integer columns, binaries first,
    go to the first stage. `integers` says which of them stay so: `all`, those of the `first` stage, or `none`.
    """
    random, n = np.random.default_rng(seed), len(lp.cost)
    k = first or max(1, min(int(random.integers(5, 31)), n // 2))
    rank = np.where(lp.lower == lp.upper, 3, np.where(lp.integer, (lp.lower != 0) | (lp.upper != 1), 2))
    chosen = np.sort(np.lexsort((random.random(n), rank))[:k])
    order = np.append(chosen, np.setdiff1d(np.arange(n), chosen))
    lp = lp.take(columns=order)
    lp = replace(lp, integer=lp.integer & (np.arange(n) < {"all": n, "first": k, "none": 0}[integers]))
    if lp.quadratic[:k, k:].count_nonzero():  # A quadratic cost may not couple the stages, so copies go first.
        lp = lp.with_columns(sparse.csc_array((len(lp.row_lower), k)), 0.0, lp.lower[:k], lp.upper[:k])
        lp = lp.with_rows(sparse.eye_array(k, n + k) - sparse.eye_array(k, n + k, k=n), 0.0, 0.0)
        lp = lp.take(columns=np.roll(np.arange(n + k), k))
    early = (abs(lp.matrix[:, k:]).sum(axis=1) == 0) & (abs(lp.matrix).sum(axis=1) > 0)
    lp, r = lp.take(rows=np.argsort(~early, kind="stable")), int(early.sum())
    others = [_varied(lp, r, k, vary, spread, np.random.default_rng([seed, s])) for s in range(1, scenarios)]
    problem = TwoStage(r, k, [lp, *others], np.full(scenarios, 1 / scenarios))
    name, _, number = twist.partition("=")
    return TWISTS[name](problem, random, *([float(number)] if number else [])) if name else problem


def _varied(lp, r, k, vary, spread, random):
    (m, n), late = lp.matrix.shape, np.arange(len(lp.cost)) >= k
    if vary in ("cost", "both"):  # A cost moves only so as to push its column towards a bound that it has.
        step = random.uniform(np.where(lp.upper < INF, -1, 0), np.where(lp.lower > -INF, 1, 0))
        lp = replace(lp, cost=lp.cost + spread * late * step * abs(lp.cost))
    if vary in ("rhs", "both"):  # Rows follow a step d that no bound limits, so x + d is feasible if x was.
        sides = np.nan_to_num(np.abs([lp.row_lower, lp.row_upper]), posinf=0.0).max(axis=0)
        largest = abs(sparse.diags_array(1 / np.maximum(sides, 1.0)) @ lp.matrix).max(axis=0).toarray()
        step = random.uniform(np.where(lp.lower > -INF, 0, -1), np.where(lp.upper < INF, 0, 1))
        step *= spread * (late & ~lp.integer & (random.random(n) < 0.2)) / np.where(largest > 0, largest, INF)
        ease = spread * sides * random.random(m) * (lp.row_lower < lp.row_upper) * (np.arange(m) >= r)
        shift = lp.matrix @ step
        lp = replace(lp, row_lower=lp.row_lower + shift - ease, row_upper=lp.row_upper + shift + ease)
    return lp


def rescale(p, random, digits=4):
    """Other units, up to 10^±digits, for rows and continuous columns. Same optimum."""
    r, c = (10 ** random.uniform(-digits, digits, size) for size in p.scenarios[0].matrix.shape)
    c[p.scenarios[0].integer] = 1.0
    left, right = sparse.diags_array(r), sparse.diags_array(c)

    def change(lp):
        rows = (left @ lp.matrix @ right).tocsc(), lp.row_lower * r, lp.row_upper * r
        quadratic = (right @ lp.quadratic @ right).tocsc()
        return Lp(lp.cost * c, lp.lower / c, lp.upper / c, lp.integer, *rows, quadratic, lp.offset)

    return p.each(change)


def penalty(p, random, cost=1e6):
    """Every recourse row may be missed either way at this cost."""
    unit = sparse.eye_array(len(p.scenarios[0].row_lower), format="csc")[:, p.rows :]
    return p.each(lambda lp: lp.with_columns(sparse.hstack([unit, -unit]), cost, 0.0, INF))


def box(p, random, size=1e9):
    """This number stands in for every infinite bound of a column."""
    return p.each(lambda lp: replace(lp, lower=np.maximum(lp.lower, -size), upper=np.minimum(lp.upper, size)))


def big_m(p, random, size=1e6):
    """Twenty recourse columns get a row y ≤ size · z, with a new z from 0 to 1 that costs 1."""
    m, n = p.scenarios[0].matrix.shape
    picked = p.columns + random.permutation(n - p.columns)[:20]
    rows = sparse.hstack([sparse.eye_array(n, format="csr")[picked], -size * sparse.eye_array(len(picked))])
    return p.each(
        lambda lp: lp.with_columns(sparse.csc_array((m, len(picked))), 1.0, 0.0, 1.0).with_rows(rows, -INF, 0)
    )


def rare(p, random, least=1e-9):
    """Probabilities fall geometrically to about `least`. Same optimum if nothing varies."""
    weights = np.geomspace(1.0, least, len(p.scenarios))
    return replace(p, probabilities=weights / weights.sum())


def shuffle(p, random, share=0.2):
    """Each scenario permutes this share of its continuous columns, and so has its own pattern. Same optimum."""

    def change(lp):
        order = np.arange(len(lp.cost))
        moved = np.flatnonzero((order >= p.columns) & ~lp.integer & (random.random(len(order)) < share))
        order[moved] = random.permutation(moved)
        return lp.take(columns=order)

    return p.each(change)


def ragged(p, random, share=0.5):
    """Each scenario has copies of some columns from 0 to ∞, which are void in the others. Same LP optimum."""
    core = p.scenarios[0]
    able = (np.arange(len(core.cost)) >= p.columns) & (core.lower == 0) & (core.upper == INF)
    picked = np.flatnonzero(able & ~core.integer & (random.random(len(able)) < share))

    def change(lp):
        has = random.random(len(picked)) < random.random()
        matrix = lp.matrix[:, picked] @ sparse.diags_array(1.0 * has)
        return lp.with_columns(matrix, lp.cost[picked] * has, 0.0, np.where(has, INF, 0.0))

    return p.each(change)


def redundant(p, random, share=0.3):
    """Some rows come again times three, and again as free rows; ten rows are empty. Same optimum."""
    m, n = p.scenarios[0].matrix.shape
    at = p.rows + np.flatnonzero(random.random(m - p.rows) < share)

    def change(lp):
        lp = lp.with_rows(3 * lp.matrix[at, :], 3 * lp.row_lower[at], 3 * lp.row_upper[at])
        return lp.with_rows(lp.matrix[at, :], -INF, INF).with_rows(sparse.csc_array((10, n)), 0.0, [0.0, 1.0] * 5)

    return p.each(change)


def dense_row(p, random):
    """A new free column equals a weighted sum of all the others. Same optimum."""
    m, n = p.scenarios[0].matrix.shape
    row = sparse.csc_array(np.append(random.uniform(0.5, 1.5, n), -1.0)[None])
    return p.each(lambda lp: lp.with_columns(sparse.csc_array((m, 1)), 0.0, -INF, INF).with_rows(row, 0.0, 0.0))


def dense_column(p, random):
    """A new column from 0 to 1 has an entry in every recourse row."""
    m = len(p.scenarios[0].row_lower)
    column = sparse.csc_array((random.uniform(-1, 1, m) * (np.arange(m) >= p.rows))[:, None])
    return p.each(lambda lp: lp.with_columns(column, 1.0, 0.0, 1.0))


def fixed(p, random, times=9):
    """So many times more columns, each fixed at 0 or 1 with three whole entries. Same optimum."""
    m, n = p.scenarios[0].matrix.shape
    count = int(times * n)
    where = random.integers(p.rows, m, 3 * count), np.repeat(np.arange(count), 3)
    matrix = sparse.csc_array((random.choice([-2.0, -1.0, 1.0, 2.0], 3 * count), where), shape=(m, count))
    value = 1.0 * random.integers(0, 2, count)

    def change(lp):
        lp = replace(lp, row_lower=lp.row_lower + matrix @ value, row_upper=lp.row_upper + matrix @ value)
        return lp.with_columns(matrix, 0.0, value, value)

    return p.each(change)


_TWISTS = rescale, penalty, box, big_m, rare, shuffle, ragged, redundant, dense_row, dense_column, fixed
TWISTS = {twist.__name__: twist for twist in _TWISTS}
SAME_OPTIMUM = ("rescale", "shuffle", "redundant", "dense_row", "fixed")


def extensive(p):
    r, k = p.rows, p.columns
    first = p.scenarios[0].take(slice(r), slice(k))
    parts = [first, *(lp.take(slice(r, None), slice(k, None)) for lp in p.scenarios)]
    weighted = list(zip([1.0, *p.probabilities], parts, strict=True))
    left = sparse.vstack([first.matrix, *(lp.matrix[r:, :k] for lp in p.scenarios)])
    right = sparse.block_diag([sparse.csc_array((r, 0)), *(part.matrix for part in parts[1:])])
    names = "lower", "upper", "integer", "row_lower", "row_upper"
    return Lp(
        cost=np.concatenate([weight * part.cost for weight, part in weighted]),
        matrix=sparse.hstack([left, right], "csc"),
        quadratic=sparse.block_diag([weight * part.quadratic for weight, part in weighted], "csc"),
        offset=first.offset,
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names},
    )
