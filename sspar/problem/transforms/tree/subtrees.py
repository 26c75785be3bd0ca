"""Subtrees as blocks of one pattern.

Laid over each other, the subtrees make a template, whose nodes are *slots*. A block has the columns and rows of each
slot in turn. Where its subtree has no node for a slot, the columns are fixed at zero and the rows are free.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.linalg.groups import ranks_in_groups
from sspar.problem.combining import compacted
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import COST_FIELDS, OF_EMPTY_SLOT, Field, Stage
from sspar.problem.tree import ScenarioTree

# Conditional probabilities that are equal on paper differ by this much, and would make every cost vary.
_ROUNDING = 1e-14

_Copies = tuple[Ints, Ints]
"""For each number in a field of a block, its position in that field of a path, and its slot."""


class Template:
    """The slots of the subtrees that begin at the nodes of one stage, from that stage on but without the root."""

    def __init__(self, tree: ScenarioTree, stage: int) -> None:
        self.tree, self.stage, self.stages = tree, stage, range(max(stage, 1), tree.stages)
        self.slots_of_nodes, self.counts = {stage: np.zeros(tree.nodes[stage], np.int64)}, {stage: 1}
        self._parents: dict[int, Ints] = {}
        for later in range(stage + 1, tree.stages):
            order = tree.birth_order(later)
            siblings = order.max() + 1
            keys = self.slots_of_nodes[later - 1][tree.parents(later)] * siblings + order
            distinct, self.slots_of_nodes[later] = np.unique(keys, return_inverse=True)
            self.counts[later], self._parents[later] = len(distinct), distinct // siblings
        counts = [self.counts[later] for later in self.stages]
        self.stages_of_slots = np.repeat(self.stages, counts).astype(np.int64)
        self.slots = {later: np.flatnonzero(self.stages_of_slots == later) for later in self.stages}

    @cached_property
    def ancestors(self) -> Ints:
        """For each slot, the slot on its path at each stage up to its own."""
        table = np.zeros((len(self.stages_of_slots), self.tree.stages), np.int64)
        for stage, slots in self.slots.items():
            if stage - 1 in self.slots:
                table[slots] = table[self.slots[stage - 1][self._parents[stage]]]
            table[slots, stage] = slots
        return table

    def copies(self, stages: Ints) -> _Copies:
        """Each slot gets those of a path's items that belong to its stage."""
        pairs = [np.broadcast_arrays(np.flatnonzero(stages == at), slots[:, None]) for at, slots in self.slots.items()]
        items, slots = (np.concatenate([array.ravel() for array in arrays]) for arrays in zip(*pairs, strict=True))
        return items, slots


class BlockAxis:
    """The rows or the columns of a block, where those of a path belong to these `stages`."""

    def __init__(self, template: Template, stages: Ints) -> None:
        self.template, self.stages = template, stages
        self.copies = template.copies(stages)
        self.size = len(self.copies[0])
        self._begins = np.searchsorted(self.copies[1], np.arange(len(template.stages_of_slots) + 1))
        self._ranks = ranks_in_groups(stages, np.zeros(len(stages)))

    def at(self, items: Ints, slots: Ints) -> Ints:
        """Where the paths through these slots have these items."""
        return self._begins[self.template.ancestors[slots, self.stages[items]]] + self._ranks[items]

    def by_slot(self, table: Floats, stage: int) -> Floats:
        """From a row for each block, the items of one stage in the shape (blocks, slots, items)."""
        slots = self.template.slots[stage]
        start, stop = self._begins[[slots[0], slots[-1] + 1]]
        return table[:, start:stop].reshape(len(table), len(slots), (stop - start) // len(slots))


def blocks_of(paths: ScenarioSet, rows: BlockAxis, columns: BlockAxis, border: Ints) -> ScenarioSet:
    """The blocks, without links, of `timed` paths that make whole subtrees.

    A path's first-stage columns, followed by its later ones, have the places `border` in a block's technology matrix.
    """
    template, core = rows.template, paths.core
    indices, probabilities, leaders, shares = _nodes(template, paths)
    copies: dict[Field, _Copies] = {"row_lower": rows.copies, "row_upper": rows.copies}
    copies |= {"cost": columns.copies, "lower": columns.copies, "upper": columns.copies}
    numbers = {field: (core.values(field), paths.changes_of(field)) for field in (*copies, "matrix", "quadratic")}
    # The technology matrix also takes the entries in the columns of a subtree's ancestors.
    numbers["technology"] = paths.linear_entries()

    fields: dict[str, Any] = {field: numbers[field][0][items] for field, (items, _) in copies.items()}
    for field, (down, across, items, slots, shape) in _entries(core, rows, columns, border).items():
        order = np.lexsort((down, across))
        copies[field], starts = (items[order], slots[order]), np.searchsorted(across[order], np.arange(shape[1] + 1))
        fields[field] = sparse.csc_array((numbers[field][0][items[order]], down[order], starts), shape)
    block = Stage(**fields, integer=core.integer[columns.copies[0]], offset=core.offset)

    changes, values = {}, {}
    for field, (items, slots) in copies.items():
        factors = shares if field in COST_FIELDS else None
        values[field], changes[field] = _spread(field, *numbers[field], items, slots, leaders, factors)
    if "offset" in paths.changes:
        owners = template.tree.nodes_on(template.stage, paths.indices) - indices.start
        sums = np.bincount(owners, paths.probabilities * paths.values("offset")[:, 0], len(indices))
        changes["offset"] = Changes(np.arange(1), (sums / np.where(probabilities > 0, probabilities, 1.0))[:, None])
    changes = {field: varying for field, varying in changes.items() if len(varying.positions)}
    return compacted(ScenarioSet(indices, probabilities, block.with_values(values), changes))


def _nodes(template: Template, paths: ScenarioSet) -> tuple[range, Floats, Ints, Floats]:
    """The blocks and their probabilities. For each slot of each, its first path or -1, and its share of the block."""
    tree, own = template.tree, paths.indices
    indices = range(*np.searchsorted(tree.starts(template.stage), [own.start, own.stop]))
    blocks = tree.nodes_on(template.stage, own) - indices.start
    probabilities = np.bincount(blocks, paths.probabilities, len(indices)).astype(np.float64)
    weights = np.where(probabilities[blocks] > 0, paths.probabilities, 1.0)
    weights = weights / np.bincount(blocks, weights)[blocks]
    leaders = np.full((len(indices), len(template.stages_of_slots)), -1)
    shares = np.zeros(leaders.shape)
    for stage, slots in template.slots.items():
        starts = np.flatnonzero(tree.parts_at[own.start : own.stop] <= stage)
        at = blocks[starts], slots[template.slots_of_nodes[stage][tree.nodes_on(stage, own)[starts]]]
        leaders[at], shares[at] = starts, 1.0 if stage == template.stage else np.add.reduceat(weights, starts)
    is_same = (np.abs(shares - shares[:1]) <= _ROUNDING * shares).all(axis=0)
    return indices, probabilities, leaders, np.where(is_same, shares[:1], shares)


def _entries(
    core: Stage, rows: BlockAxis, columns: BlockAxis, border: Ints
) -> dict[Field, tuple[Ints, Ints, Ints, Ints, tuple[int, int]]]:
    """For each matrix of a block: its entries' rows and columns, their `_Copies`, and its shape."""
    template, first = rows.template, core.technology.shape[1]
    (own_rows, own_columns), (linked_rows, linked_columns) = core.coordinates("matrix"), core.coordinates("technology")
    is_own = columns.stages[own_columns] >= template.stages.start

    items, slots = template.copies(np.where(is_own, rows.stages[own_rows], 0))
    matrix = rows.at(own_rows[items], slots), columns.at(own_columns[items], slots), items, slots

    down, across = np.append(linked_rows, own_rows), np.append(linked_columns, first + own_columns)
    is_linked = np.append(np.ones(len(linked_rows), bool), ~is_own)
    items, slots = template.copies(np.where(is_linked, rows.stages[down], 0))
    technology = rows.at(down[items], slots), border[across[items]], items, slots

    down, across = core.coordinates("quadratic")
    items, slots = template.copies(columns.stages[across])
    quadratic = columns.at(down[items], slots), columns.at(across[items], slots), items, slots
    return {
        "matrix": (*matrix, (rows.size, columns.size)),
        "technology": (*technology, (rows.size, int(border.max(initial=-1)) + 1)),
        "quadratic": (*quadratic, (columns.size, columns.size)),
    }


def _spread(
    field: Field, shared: Floats, changes: Changes, items: Ints, slots: Ints, leaders: Ints, factors: Floats | None
) -> tuple[Floats, Changes]:
    """A field of the blocks, from that of the paths: the values in the core, and those that may vary."""
    sources = np.full(len(shared), -1)
    sources[changes.positions] = np.arange(len(changes.positions))
    values, sources = shared[items], sources[items]
    varies = sources >= 0
    if field in OF_EMPTY_SLOT:
        varies |= leaders.min(axis=0, initial=0)[slots] < 0
    if factors is not None:
        varies |= (factors != factors[:1]).any(axis=0)[slots] & (values != 0)
    at = np.flatnonzero(varies)
    table, is_random = np.tile(values[at], (len(leaders), 1)), sources[at] >= 0
    table[:, is_random] = changes.values[leaders[:, slots[at[is_random]]], sources[at[is_random]]]
    if field in OF_EMPTY_SLOT:
        table[leaders[:, slots[at]] < 0] = OF_EMPTY_SLOT[field]
    if factors is not None and len(factors):
        values, table = values * factors[0, slots], table * factors[:, slots[at]]
    return values, Changes(at, table)
