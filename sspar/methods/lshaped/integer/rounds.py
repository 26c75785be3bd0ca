"""The master as a fresh MIP in each round, for first stages that are hard in themselves and need HiGHS's own cuts."""

import numpy as np

from sspar.arrays import Floats
from sspar.methods.lshaped.integer.background import Stop
from sspar.methods.lshaped.integer.master import Model, Proposal, rounded
from sspar.methods.lshaped.master import MasterError
from sspar.subsolvers.highs import (
    contradicts_itself,
    feasible_point,
    interrupt_search,
    new_highs,
    pass_model,
    run_serially,
)

# A round ends within this share of the gap that is left, or without a decision at this relative gap.
SHARE_OF_GAP, FIRST_GAP = 0.1, 0.01
# Besides its best solution, a round gives the scenarios so many of those that it found on the way.
MOST_EARLIER_SOLUTIONS = 4
_SETTINGS = {"large_matrix_value": np.inf, "mip_feasibility_tolerance": 1e-8, "mip_improving_solution_save": True}


class Rounds:
    def __init__(self, model: Model, bound: float) -> None:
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
        gap = model.scale * max(SHARE_OF_GAP * (upper - self.bound), (upper - cutoff) / 4) if upper < np.inf else 0.0
        limits = {"mip_abs_gap": gap, "mip_rel_gap": 0.0 if gap else FIRST_GAP}
        for presolve in ("choose", "off"):
            ceiling = model.scale * (upper - model.first.offset)
            highs = new_highs({**_SETTINGS, **limits, "objective_bound": ceiling, "presolve": presolve}, model.deadline)
            interrupt_search(highs, stop)
            status = run_serially(highs) if pass_model(highs, program) else "kModelError"
            self.nodes += max(highs.getInfo().mip_node_count, 0)
            if status in ("kInfeasible", "kObjectiveBound"):
                self.bound = upper
                return []
            if status in ("kOptimal", "kInterrupt") and not contradicts_itself(highs, program):
                bound = highs.getInfo().mip_dual_bound if program.integer.any() else highs.getObjectiveValue()
                self.bound = max(self.bound, min(model.cost(bound), upper))
                earlier = highs.getSavedMipSolutions()[-MOST_EARLIER_SOLUTIONS - 1 : -1]
                found = [*(np.array(solution.col_value) for solution in earlier), feasible_point(highs)]
                better = (values for values in found if values is not None and program.cost @ values < ceiling)
                return [rounded(model.first, model.decision(values)) for values in better]
        raise MasterError(f"HiGHS ended an integer master problem with the status {status[1:]}")
