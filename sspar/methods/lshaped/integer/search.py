"""Rank 0's search for integer points: its own tree while that makes headway, and then HiGHS in rounds."""

import logging
from collections.abc import Mapping

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.methods.lshaped.integer.background import Stop
from sspar.methods.lshaped.integer.master import Model, Proposal
from sspar.methods.lshaped.integer.rounds import Rounds
from sspar.methods.lshaped.integer.tree import Tree
from sspar.methods.lshaped.master import MasterError
from sspar.subsolvers.highs import Halted

log = logging.getLogger(__name__)

# The tree has no cuts of its own. When it needs more nodes than this, and so many more for each integer point that it
# finds, the difficulty lies in the first stage rather than in the scenarios.
FREE_NODES, NODES_PER_POINT = 1000, 20


class Search:
    def __init__(self, model: Model, bound: float, tolerance: float) -> None:
        self._model, self._tree = model, Tree(model, bound, tolerance)
        self._rounds: Rounds | None = None
        self._allowance = FREE_NODES

    @property
    def nodes(self) -> int:
        return self._tree.nodes + (self._rounds.nodes if self._rounds else 0)

    @property
    def in_rounds(self) -> bool:
        """Then a proposal can take long."""
        return self._rounds is not None

    def propose(self, upper: float, cutoff: float, stop: Stop) -> Proposal:
        try:
            proposal = self._rounds.propose(upper, cutoff, stop) if self._rounds else self._tree.propose(upper, cutoff)
        except Halted:
            proposal = Proposal(None, self._tree.bound)
        except MasterError as error:
            log.warning("%s", error)
            proposal = Proposal(None, (self._rounds or self._tree).bound, exhausted=self.in_rounds)
            self._allowance = -1
        if proposal.x is not None and proposal.integral:
            self._allowance += NODES_PER_POINT
        if not (self._rounds or proposal.exhausted) and self._tree.nodes > self._allowance:
            log.info("The tree has taken %d nodes: HiGHS solves the master from here, in rounds", self._tree.nodes)
            self._rounds = Rounds(self._model, self._tree.bound)
        return proposal

    def cuts_in_use(self) -> Ints:
        """Rounds use all."""
        return self._model.pool.ids if self._rounds else self._tree.program.ids

    def save(self) -> dict[str, Floats]:
        return {} if self._rounds else self._tree.save()

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        if "node_bounds" in arrays:
            self._tree.restore(arrays)
        else:
            self._rounds = Rounds(self._model, self._tree.bound)
