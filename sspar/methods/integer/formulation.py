"""The problem that the nodes relax, which is the given one with its cuts, and the solvers for both."""

import logging

from sspar.arrays import Floats
from sspar.methods.integer.options import IntegerOptions
from sspar.methods.integer.relaxation import Relaxations
from sspar.mip.cuts import Probing
from sspar.mip.separation import SeparatedCuts
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution
from sspar.screening.scope import flow_columns, screens
from sspar.solving.control import Control

log = logging.getLogger(__name__)


class Formulation:
    """Every method is collective. `relaxations` solves `problem`, and `evaluations` the problem without cuts."""

    def __init__(self, given: LoadedProblem, options: IntegerOptions, control: Control) -> None:
        self._control, self._timers = control, control.context.timers
        self._by_simplex = options.node_method_for(given)[0] == "simplex"
        self._is_screened = not self._by_simplex and screens(given, options.screening)
        with self._timers.phase("setup.probing"):
            probing = Probing(given, flow_columns(given) if self._is_screened else None)
        self.domain, self._probed, self._turns = probing.domain, probing.apply(given), 0
        resume = control.context.resume
        self._cuts = self._earlier_cuts = SeparatedCuts.restored(given, resume.shared if resume else {})
        self.problem = self._cuts.apply(self._probed)
        self.relaxations, self.evaluations = self._solvers(self.problem, given)

    def cut_off(self, relaxed: Solution) -> bool:
        """Add cuts that this solution of the root violates, and say whether there are any."""
        with self._timers.phase("setup.cuts"):
            cuts = self._cuts.against(self._probed, self.domain.box, relaxed, self._turns)
        self._turns += 1
        if cuts:
            self._earlier_cuts = self._cuts
            self._use(cuts)
            log.info("Cuts, round %d: %d mixed-integer rounding cuts are in use", self._turns, len(cuts.rows.upper))
        return cuts is not None

    def take_back(self) -> None:
        """Undo the last `cut_off`."""
        self._use(self._earlier_cuts)

    def save(self) -> dict[str, Floats]:
        return self._cuts.save()

    def _use(self, cuts: SeparatedCuts) -> None:
        self._cuts, self.problem = cuts, cuts.apply(self._probed)
        self.relaxations = self.relaxations.for_problem(self.problem.relaxed())

    def _solvers(self, *problems: LoadedProblem) -> list[Relaxations]:
        relaxed, control = [problem.relaxed() for problem in problems], self._control
        with self._timers.phase("setup.import"):
            if self._by_simplex:
                from sspar.methods.integer.vertex import SimplexRelaxations

                return [SimplexRelaxations(problem, control) for problem in relaxed]
            from sspar.methods.integer.interior import InteriorRelaxations
            from sspar.methods.integer.screened import Needs, ScreenedRelaxations

        if not self._is_screened:
            return [InteriorRelaxations(problem, control) for problem in relaxed]
        needs, in_play = Needs(), Needs()
        return [ScreenedRelaxations(problem, control, needs, in_play) for problem in relaxed]
