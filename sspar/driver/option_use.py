"""Which method reads which option, for the reference page and for the warning about an option that has no effect."""

import logging
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, NamedTuple

from sspar.driver.options import SolverOptions

if TYPE_CHECKING:
    from sspar.problem.two_stage import TwoStageProblem

log = logging.getLogger(__name__)


class Solve(NamedTuple):
    """`method` is the one that runs, never `auto`."""

    method: str
    problem: "TwoStageProblem"
    options: SolverOptions
    is_warm: bool = False

    @property
    def relaxations(self) -> str:
        """The method that solves the continuous problems: that of the nodes under `integer`."""
        if self.method != "integer":
            return self.method
        from sspar.methods.integer.method import node_method

        return node_method(self.problem, self.options)[0]

    @property
    def builds_basis(self) -> bool:
        """A warm start gives `simplex` its first basis, but gives `integer` only a decision to try."""
        return self.relaxations == "simplex" and not (self.is_warm and self.method == "simplex")

    @property
    def runs_ipm(self) -> bool:
        if not self.builds_basis:
            return self.relaxations == "ipm"
        from sspar.methods.simplex.starts import chosen_start

        return chosen_start(self.problem, self.options) == "ipm"


class Use(NamedTuple):
    """`readers` says in words when `applies` is true."""

    readers: str
    applies: Callable[[Solve], bool]


_ALL = Use("every method", lambda solve: True)
_IPM = Use("`ipm`, and `simplex` or `integer` where they call it", lambda solve: solve.runs_ipm)
_LSHAPED = Use("`lshaped`", lambda solve: solve.method == "lshaped")

USES = {
    "method": _ALL,
    "tolerance": _ALL,
    "time_limit": _ALL,
    "max_iterations": Use(
        "every method but `extensive` on an integer problem",
        lambda solve: not (solve.method == "extensive" and solve.problem.integers),
    ),
    "mip_gap": Use("the methods for an integer problem", lambda solve: bool(solve.problem.integers)),
    "schur": _IPM,
    "first_stage": _IPM,
    "regularization": _LSHAPED,
    "linearize": Use(
        "`lshaped` with `proximal` or `level` regularization",
        lambda solve: solve.method == "lshaped" and solve.options.regularization in ("proximal", "level"),
    ),
    "cuts": _LSHAPED,
    "kappa": Use(
        "`lshaped` on a continuous problem", lambda solve: solve.method == "lshaped" and not solve.problem.integers
    ),
    "crash": Use(
        "`lshaped` without `start` or a warm start",
        lambda solve: solve.method == "lshaped" and solve.options.start is None and not solve.is_warm,
    ),
    "start": _LSHAPED,
    "subproblems": Use("`lshaped`, and an analysis", _LSHAPED.applies),
    "algorithm": Use("`simplex`, and `integer` where it calls it", lambda solve: solve.relaxations == "simplex"),
    "first_basis": Use(
        "`simplex` without a warm start, and `integer` where it calls it", lambda solve: solve.builds_basis
    ),
    "node_method": Use(
        "`integer` on linear costs",
        lambda solve: solve.method == "integer" and solve.options.node_method in ("auto", solve.relaxations),
    ),
    # `extensive` has a warning of its own, which covers the steps of a rolling horizon too.
    "warm_start": Use(
        "`ipm`, `simplex`, `integer`, and `lshaped` without `start`",
        lambda solve: not (solve.method == "lshaped" and solve.options.start is not None),
    ),
}


def ignored_options(solve: Solve) -> list[str]:
    """The options that were given a value and have no effect on `solve`."""
    given = {name for name in solve.options.model_fields_set if getattr(solve.options, name) is not None}
    given |= {"warm_start"} if solve.is_warm else set()
    return [name for name, use in USES.items() if name in given and not use.applies(solve)]


def warn_of_ignored_options(solve: Solve, used_elsewhere: Collection[str] = ()) -> None:
    """For the user's own solve: one that serves another inherits options that were never meant for it."""
    for name in ignored_options(solve):
        if name not in used_elsewhere:
            readers = USES[name].readers.replace("`", "")
            log.warning("solver.%s is ignored by method %s here. It is read by %s", name, solve.method, readers)
