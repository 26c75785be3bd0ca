"""Rank 0's search for integer points: its own tree while that makes headway, and then HiGHS in rounds."""

import logging
from collections.abc import Mapping

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.integer.master import IntegerMaster, Proposal
from sspar.methods.lshaped.integer.tree import MasterTree
from sspar.methods.lshaped.master import MasterError
from sspar.mip.domain import Domain
from sspar.mip.tolerances import rounded
from sspar.parallel.background import Stop
from sspar.subsolvers.highs import Halted, solve_mip

log = logging.getLogger(__name__)


_SETTINGS = {"large_matrix_value": np.inf, "mip_feasibility_tolerance": 1e-8, "mip_improving_solution_save": True}


class Rounds:
    """The master as a fresh MIP in each round, for first stages that are hard and need HiGHS's own cuts."""

    def __init__(self, model: IntegerMaster, bound: float) -> None:
        self._model, self.bound = model, bound
        self._waiting: list[Floats] = []
        self.nodes = 0

    def propose(self, upper: float, cutoff: float, stop: Stop) -> Proposal:
        if self.bound >= cutoff:
            return Proposal(None, self.bound, exhausted=True)
        if not self._waiting:
            before = self.bound
            found = self._solve(upper, cutoff, stop)
            self._waiting = [x for x in found if not self._model.points.is_settled(x)]
            if self.bound >= cutoff or not self._waiting or stop():
                return Proposal(None, self.bound, exhausted=self.bound >= cutoff or not (self.bound > before or stop()))
        return Proposal(self._waiting.pop(), self.bound)

    def _solve(self, upper: float, cutoff: float, stop: Stop) -> list[Floats]:
        """Raise the bound, and return the solutions that cost less than `upper` in the model, the best last."""
        model, program = self._model, self._model.as_mip()
        settings = {**_SETTINGS, "mip_abs_gap": 0.0, "mip_rel_gap": tuning.FIRST_GAP}
        if upper < np.inf:
            gap = model.scale * max(tuning.SHARE_OF_GAP * (upper - self.bound), (upper - cutoff) / 4)
            settings |= {"mip_abs_gap": gap, "mip_rel_gap": 0.0}
        ceiling = model.scale * (upper - model.first.offset)
        answer = solve_mip(program, {**settings, "objective_bound": ceiling}, model.deadline, stop)
        self.nodes += answer.highs.nodes
        if answer.finds_nothing:
            self.bound = upper
            return []
        if not answer.is_sound:
            raise MasterError(f"HiGHS ended an integer master problem with the status {answer.status.label}")
        self.bound = max(self.bound, min(model.cost(answer.bound), upper))
        found = [*answer.highs.earlier_solutions()[-tuning.MOST_EARLIER_SOLUTIONS :], answer.point]
        better = (values for values in found if values is not None and program.cost @ values < ceiling)
        return [rounded(model.first, model.decision(values)) for values in better]


class MasterSearch:
    def __init__(self, model: IntegerMaster, domain: Domain, bound: float, tolerance: float) -> None:
        self._model, self._tree = model, MasterTree(model, domain, bound, tolerance)
        self._rounds: Rounds | None = None
        self._allowance = tuning.FREE_NODES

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
            self._allowance += tuning.NODES_PER_POINT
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
        if "tree" in arrays or "node_bounds" in arrays:
            self._tree.restore(arrays)
        else:
            self._rounds = Rounds(self._model, self._tree.bound)
