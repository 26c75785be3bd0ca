"""The pieces of a scenario's horizon as blocks of one pattern."""

from typing import Any

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Floats, Ints
from sspar.linalg.groups import ranks_in_groups
from sspar.problem.links import NO_LINK, Links
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import COST_FIELDS, OF_EMPTY_SLOT, Field, Stage
from sspar.problem.transforms.horizon.plan import TOP, Places


class Pieces:
    """Block `s * count + k` is piece k of scenario s. It has the scenario's probability over `count`.

    The *coupling* columns are those of the first stage, followed by a scenario's own in the top. A block is linked to
    those that it uses. They are common to all blocks if they are the same columns for all, and most pieces use them.
    """

    def __init__(self, core: Stage, rows: Places, columns: Places, scenarios: int) -> None:
        self._core, self._rows, self._columns, self._scenarios = core, rows, columns, scenarios
        self.count, first = len(rows.table), core.technology.shape[1]
        (linked_rows, linked), (own_rows, own) = core.coordinates("technology"), core.coordinates("matrix")
        is_state = columns.piece[own] == TOP
        down, coupling = np.append(linked_rows, own_rows), np.append(linked, first + columns.slot[own])
        self._linked = np.flatnonzero(np.append(np.ones(len(linked), bool), is_state) & (rows.piece[down] != TOP))
        down, coupling = down[self._linked], coupling[self._linked]
        self._linked_rows, self._inner = down, np.flatnonzero(~is_state)

        width = first + len(columns.top)
        pairs, of_entry = np.unique(rows.piece[down] * width + coupling, return_inverse=True)
        piece, column = np.divmod(pairs, width)
        is_common = np.bincount(column, minlength=width) > max(self.count / 2, 2)
        is_common[first:] &= scenarios == 1
        self._common, is_own = np.flatnonzero(is_common), ~is_common[column]
        # Pieces that are alike use their own links first in the same rows.
        first_row = np.full(len(pairs), rows.table.shape[1])
        np.minimum.at(first_row, of_entry, rows.slot[down])
        piece, first_row = piece[is_own], first_row[is_own]
        order = ranks_in_groups(piece * rows.table.shape[1] + first_row, column[is_own])
        distinct, places = np.unique(first_row * width + order, return_inverse=True)
        self._own = np.full((self.count, len(distinct)), NO_LINK)
        self._own[piece, places] = column[is_own]
        border = len(distinct) + np.searchsorted(self._common, column)
        border[is_own] = places
        self._border = border[of_entry]

    @property
    def border(self) -> int:
        return self._own.shape[1] + len(self._common)

    def blocks(self, scenarios: ScenarioSet, indices: range) -> ScenarioSet:
        """The blocks `indices`, from `scenarios` among which are theirs."""
        core, rows, columns = self._core, self._rows, self._columns
        owners, pieces = np.divmod(np.arange(indices.start, indices.stop), self.count)
        sources: dict[Field, Ints] = {"row_lower": rows.table, "row_upper": rows.table}
        sources |= {"cost": columns.table, "lower": columns.table, "upper": columns.table}
        patterns = {}
        for field, (piece, down, across, items, shape) in self._entries().items():
            keys, at = np.unique(across * shape[0] + down, return_inverse=True)
            sources[field] = np.full((self.count, len(keys)), -1)
            sources[field][piece, at] = items
            patterns[field] = keys % max(shape[0], 1), np.searchsorted(keys, shape[0] * np.arange(shape[1] + 1)), shape

        fields: dict[str, Any] = {"offset": core.offset}
        changes, held = {}, owners - scenarios.indices.start
        for field, source in sources.items():
            shared, varying = (
                scenarios.linear_entries()
                if field == "technology"
                else (core.values(field), scenarios.changes_of(field))
            )
            factor = self.count if field in COST_FIELDS else 1
            numbers = np.append(factor * shared, OF_EMPTY_SLOT.get(field, 0.0))[source]
            random = np.full(len(shared) + 1, -1)
            random[varying.positions] = np.arange(len(varying.positions))
            varies: Bools = np.logical_or.reduce((numbers != numbers[0]) | (random[source] >= 0))
            if len(at := np.flatnonzero(varies)):
                table, random = numbers[:, at][pieces], random[source[:, at][pieces]]
                blocks, places = np.nonzero(random >= 0)
                table[blocks, places] = factor * varying.values[held[blocks], random[blocks, places]]
                changes[field] = Changes(at, np.ascontiguousarray(table))
            fields[field] = _typical(numbers, source)
            if field in patterns:
                down, starts, shape = patterns[field]
                fields[field] = sparse.csc_array((fields[field], down, starts), shape)
        if offsets := scenarios.changes.get("offset"):
            changes["offset"] = Changes(offsets.positions, offsets.values[held])
        probabilities = scenarios.probabilities[held] / self.count
        return ScenarioSet(indices, probabilities, Stage(**fields), changes, self._links(owners, pieces))

    def _entries(self) -> dict[Field, tuple[Ints, Ints, Ints, Ints, tuple[int, int]]]:
        """For each matrix of a block: the entries' pieces, rows, columns and positions in a scenario; and its shape."""
        core, rows, columns = self._core, self._rows, self._columns
        height, width, linked = rows.table.shape[1], columns.table.shape[1], self._linked_rows
        down, across = (index[self._inner] for index in core.coordinates("matrix"))
        curved = np.flatnonzero(columns.piece[core.coordinates("quadratic")[1]] != TOP)
        one, other = (index[curved] for index in core.coordinates("quadratic"))
        return {
            "matrix": (rows.piece[down], rows.slot[down], columns.slot[across], self._inner, (height, width)),
            "technology": (rows.piece[linked], rows.slot[linked], self._border, self._linked, (height, self.border)),
            "quadratic": (columns.piece[one], columns.slot[one], columns.slot[other], curved, (width, width)),
        }

    def _links(self, owners: Ints, pieces: Ints) -> Links:
        first, each, own = self._core.technology.shape[1], len(self._columns.top), self._own[pieces]
        own = np.where(own >= first, own + each * owners[:, None], own)
        return Links(own, self._common, first + each * self._scenarios)


def _typical(numbers: Floats, source: Ints) -> Floats:
    """For each slot, the number of the first piece that has one."""
    return numbers[np.argmax(source >= 0, axis=0), np.arange(source.shape[1])]
