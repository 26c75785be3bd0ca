"""What the search asks of a solver of relaxations."""

from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from sspar.arrays import Floats
from sspar.mip.domain import Box
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution
from sspar.solving.interface import State, Status

if TYPE_CHECKING:
    from sspar.problem.transforms.presolve.transform import Presolve
    from sspar.screening.restriction import Restriction


class Goal(NamedTuple):
    """A solve may end once its bound reaches `cutoff`, or when it will not and its relative gap is `accuracy`.

    It pauses, however far it has come, when the run is `pause_at` seconds old. A solve that only serves a
    heuristic `is_tentative`: its bound may be weak, and a failure is not worth another try.
    """

    cutoff: float = inf
    accuracy: float = 0.0
    pause_at: float = inf
    is_tentative: bool = False


class Relaxed(NamedTuple):
    """OPTIMAL means that the goal is met, and TIME_LIMIT that the solve has paused. Both come with a `solution`.

    `bound` is proven whatever the status, and `reduced` are the first stage's reduced costs that go with it. `start`
    serves a similar solve, and from `unfinished` this one can go on.
    """

    status: Status
    bound: float = -inf
    objective: float = inf
    solution: Solution | None = None
    reduced: Floats | None = None
    start: Any = None
    unfinished: State | None = None


class Relaxations(Protocol):
    """Solves one problem within many boxes."""

    is_cheap: bool
    """Whether a solve from a `start` costs so little that trial solves pay."""
    has_working_set: bool
    """Whether the columns that stay at a bound cost a solve next to nothing."""
    start_bytes: float
    """The size of a `start` on the largest rank."""

    def solve(self, box: Box, goal: Goal, start: Any = None) -> Relaxed:
        """Collective. `start` is the `start` or the `unfinished` of an earlier solve. May raise Stopped."""

    def for_problem(self, problem: LoadedProblem) -> "Relaxations":
        """Collective: a solver for the same problem with other cuts."""

    def reduction(self) -> "Presolve | Restriction":
        """A transform that takes from a problem like this one what its solves have not needed."""

    def progress(self) -> State | None:
        """The state of the solve that is running, if it can go on from one."""
