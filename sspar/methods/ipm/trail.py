"""The iterates worth coming back to. One is copied only when the next turns out worse, which is seldom."""

from math import inf

from sspar.methods.ipm.newton import Measures, Newton, nodes_of
from sspar.methods.ipm.space import Pair, Vector
from sspar.methods.ipm.state import solution_at
from sspar.problem.solution import Solution

# An iterate whose scaled rows hold this well may be feasible.
_FEASIBLE = 1e-7


class _Least:
    """The iterate with the least of some measure. Without `nodes` it is the current one, if there is any."""

    def __init__(self, newton: Newton) -> None:
        self._newton, self.value = newton, inf
        self.nodes: Vector | None = None

    def note(self, value: float) -> None:
        if value < self.value:
            self.value, self.nodes = value, None
        elif self.nodes is None and self.value < inf:
            self.nodes = Pair(*(part.copy() for part in self._newton.previous_nodes))

    def solution(self) -> Solution | None:
        """Collective: for the scaled problem."""
        nodes = self.nodes or nodes_of(self._newton.point)
        return solution_at(self._newton.space, nodes) if self.value < inf else None


class Trail:
    """Along one path: the iterate `nearest` to an optimum, and the `cheapest` feasible one."""

    def __init__(self, newton: Newton) -> None:
        self.nearest, self.cheapest = _Least(newton), _Least(newton)

    def note(self, at: Measures, gap: float) -> None:
        """Call at every iterate, before the next direction is found."""
        # Far from the optimum a relative gap says little, so it counts as less than one.
        self.nearest.note(max(gap / (1 + gap), at.primal, at.dual))
        self.cheapest.note(at.objective if at.primal <= _FEASIBLE else inf)
