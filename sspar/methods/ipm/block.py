"""A stage, or a rank's scenarios, laid out in batches for the interior-point kernels.

The *variables* of a block are its columns and then its rows. A variable's value is the column's value or the row's
activity. In each scenario a variable is either pinned to a value (a fixed column, an equality) or has up to two
*bounds*, each written as sign · value − limit = slack ≥ 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.compiled.lanes import batched_zeros, to_batches
from sspar.linalg.sparse.border import BorderMap
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.problem.links import NO_LINK, Links
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field

SHARED = -1


class SharedOrVarying(NamedTuple):
    """Entry i is `shared[i]` if `slot[i]` is SHARED, and else entry `slot[i]` of the batched `varying`."""

    shared: Floats
    slot: Ints
    varying: Floats


class BlockLayout(NamedTuple):
    """A block's vectors. Variable i has the bounds `bound_start[i] : bound_start[i + 1]`.

    `pin` is NaN where a variable is not pinned, and `limit` is −∞ in a scenario that lacks the bound. A scenario's
    costs count `share` times its weight, and its other terms once; spare lanes have weight zero. On the central
    path, a bound's slack times its multiplier is μ times its `emphasis`.
    """

    columns: int
    bound_start: Ints
    sign: Floats
    limit: SharedOrVarying
    pin: SharedOrVarying
    cost: SharedOrVarying
    weights: Floats
    share: Floats
    emphasis: Floats


@dataclass(frozen=True)
class Block:
    """`matrices` is [[Q, Wᵀ, 0], [W, 0, T], [0, Tᵀ, 0]] over T's linking columns; `hessian` is Q alone."""

    count: int
    layout: BlockLayout
    matrices: BorderedMatrices
    hessian: BorderedMatrices
    offset: float

    @property
    def variables(self) -> int:
        return self.matrices.interior

    @property
    def is_column(self) -> Bools:
        return np.arange(self.variables) < self.layout.columns

    @property
    def bound_variable(self) -> Ints:
        return np.repeat(np.arange(self.variables), np.diff(self.layout.bound_start))

    def bound_vector(self) -> Floats:
        return batched_zeros(self.matrices.batches, len(self.layout.sign), self.matrices.width)


def build_block(
    scenarios: ScenarioSet, weights: Floats, linking: Ints, width: int, emphasis: Floats | None = None
) -> Block:
    """Lay out `scenarios` in batches of `width`. `linking` are the first-stage columns that form the border."""
    core, share = scenarios.core, scenarios.probabilities / weights
    batched_weights = to_batches(weights[:, None], width)
    batched_weights.reshape(-1)[len(scenarios) :] = 0.0
    costs, shares = _table(core.cost, scenarios.changes_of("cost"), width), to_batches(share[:, None], width)
    bounds = _bounds(scenarios, width)
    by_bound = np.ones(len(bounds[1])) if emphasis is None else np.repeat(emphasis, np.diff(bounds[0]))
    layout = BlockLayout(core.columns, *bounds, costs, batched_weights, shares, by_bound)

    def matrices(parts: list[_Nonzeros], border: int, links: BorderMap | None = None) -> BorderedMatrices:
        ends = np.concatenate([part.shared_at for part in parts] + [part.varying_at for part in parts], axis=1)
        shared, varying = np.concatenate([part.shared for part in parts]), np.hstack([part.varying for part in parts])
        size = core.columns + core.rows
        entries = ends[0], ends[1], shared, to_batches(varying, width)
        return BorderedMatrices(size, border, *entries, batched_weights, links)

    quadratic = _quadratic_entries(scenarios, share)
    recourse, technology = _entries(scenarios, "matrix"), _entries(scenarios, "technology")
    for ends in (recourse.shared_at, recourse.varying_at, technology.shared_at, technology.varying_at):
        ends[0] += core.columns
    border = np.flatnonzero(scenarios.used_border()) if scenarios.links else linking
    for ends in (technology.shared_at, technology.varying_at):
        ends[1] = core.columns + core.rows + np.searchsorted(border, ends[1])
    offset = float(scenarios.probabilities @ scenarios.values("offset")[:, 0])
    links = _border_map(scenarios.links, border, linking, width) if scenarios.links else None
    bordered = matrices([quadratic, recourse, technology], len(border), links)
    return Block(len(scenarios), layout, bordered, matrices([quadratic], 0), offset)


def _border_map(links: Links, used: Ints, linking: Ints, width: int) -> BorderMap:
    """From the `used` places of the blocks' borders to positions among the `linking` columns."""
    positions, count = np.full(links.columns + 1, NO_LINK), links.own.shape[1]
    positions[linking] = np.arange(len(linking))
    own, common = links.own[:, used[used < count]], links.common[used[used >= count] - count]
    return BorderMap.of(positions[own], positions[common], len(linking), width)


class _Nonzeros(NamedTuple):
    """The nonzeros of a matrix. Places are (2, entries) arrays of rows and columns."""

    shared_at: Ints
    shared: Floats
    varying_at: Ints
    varying: Floats


def _entries(scenarios: ScenarioSet, field: Field) -> _Nonzeros:
    at, values = np.array(scenarios.core.coordinates(field)), scenarios.core.values(field)
    positions, varying = scenarios.changes_of(field)
    shared = values != 0
    shared[positions] = False
    return _Nonzeros(at[:, shared], values[shared], at[:, positions], varying)


def _quadratic_entries(scenarios: ScenarioSet, share: Floats) -> _Nonzeros:
    """The lower triangle of Q, times each scenario's share."""
    shared_at, shared, varying_at, varying = _entries(scenarios, "quadratic")
    if (share != 1).any():
        varying_at = np.hstack([shared_at, varying_at])
        varying = share[:, None] * np.hstack([np.tile(shared, (len(share), 1)), varying])
        shared_at, shared = shared_at[:, :0], shared[:0]
    low, varying_low = shared_at[0] >= shared_at[1], varying_at[0] >= varying_at[1]
    return _Nonzeros(shared_at[:, low], shared[low], varying_at[:, varying_low], varying[:, varying_low])


def _bounds(scenarios: ScenarioSet, width: int) -> tuple[Ints, Floats, SharedOrVarying, SharedOrVarying]:
    """The `bound_start`, `sign`, `limit` and `pin` of a layout."""
    core = scenarios.core
    sides: list[tuple[Field, Field]] = [("lower", "row_lower"), ("upper", "row_upper")]
    shared = [np.concatenate([core.values(column), core.values(row)]) for column, row in sides]
    columns = np.union1d(*(scenarios.changes_of(column).positions for column, _ in sides)).astype(np.int64)
    rows = np.union1d(*(scenarios.changes_of(row).positions for _, row in sides)).astype(np.int64)
    variables = np.append(columns, core.columns + rows)
    varying = [np.hstack(list(map(scenarios.values_at, side, (columns, rows)))) for side in sides]

    shared_pin, shared_limit = _pins_and_limits(*shared)
    varying_pin, varying_limit = _pins_and_limits(*varying)
    exists = shared_limit > -np.inf
    exists[variables] = (varying_limit > -np.inf).any(axis=0)
    number = np.cumsum(exists).reshape(exists.shape) - 1
    limits = Changes(number[variables][exists[variables]], varying_limit[:, exists[variables]])
    bound_start = np.append(0, np.cumsum(exists.sum(axis=1))).astype(np.int32)
    sign = np.broadcast_to([1.0, -1.0], exists.shape)[exists]
    pin = _table(shared_pin, Changes(variables, varying_pin), width)
    return bound_start, sign, _table(shared_limit[exists], limits, width), pin


def _pins_and_limits(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The limits have a last axis for the lower and the upper bound."""
    pinned = lower == upper
    return np.where(pinned, lower, np.nan), np.where(pinned[..., None], -np.inf, np.stack([lower, -upper], axis=-1))


def _table(shared: Floats, changes: Changes, width: int) -> SharedOrVarying:
    """Entries that turn out to be the same in all scenarios are shared."""
    positions, values = changes
    shared = shared.copy()
    differs = ((values != values[:1]) & ~(np.isnan(values) & np.isnan(values[:1]))).any(axis=0)
    if len(values):
        shared[positions] = values[0]
    slot = np.full(len(shared), SHARED, np.int32)
    slot[positions[differs]] = np.arange(differs.sum())
    return SharedOrVarying(shared, slot, to_batches(values[:, differs], width))
