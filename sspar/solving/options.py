"""The options that every method reads, and how a method declares who reads its own. Nothing here loads NumPy."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from sspar.settings import Settings


class SolveOutline(NamedTuple):
    """What decides whether an option has an effect. `methods` are the one that runs, and then those that it calls."""

    methods: tuple[str, ...]
    options: Any
    has_integers: bool
    is_warm: bool
    is_tree: bool = False

    @property
    def method(self) -> str:
        return self.methods[0]


class Use(NamedTuple):
    """An option's annotation, for the manual and for warnings. `readers` says in words when `applies` is true."""

    readers: str
    applies: Callable[[SolveOutline], bool]


_ITERATIONS = Use(
    "every method but `extensive` on an integer problem",
    lambda solve: not (solve.method == "extensive" and solve.has_integers),
)
_GAP = Use("the methods for an integer problem", lambda solve: solve.has_integers)


class CommonOptions(Settings):
    tolerance: float = Field(1e-8, ge=1e-12, le=1e-2, description="Relative optimality gap and residuals.")
    time_limit: float | None = Field(None, gt=0, description="Wall time after which the solve stops.")
    max_iterations: Annotated[int | None, _ITERATIONS] = Field(
        None,
        ge=0,
        description="Iterations, counted across resumes. Omitted: 2,000 for `ipm`, 10,000 for `lshaped` on a "
        "continuous problem, else no limit.",
    )
    mip_gap: Annotated[float, _GAP] = Field(
        1e-6, ge=0, lt=1, description="Relative gap at which an integer problem counts as solved."
    )

    def iteration_limit(self, default: int) -> int:
        return default if self.max_iterations is None else self.max_iterations

    @property
    def lp_tolerance(self) -> float:
        """For the small programs inside a method: well inside the gap, and within the range that HiGHS works in."""
        return min(max(self.tolerance / 10, 1e-10), 1e-7)
