"""All methods' options as one set, for the job spec, the Python API and the manual. Nothing here loads NumPy."""

import logging
from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, PositiveInt

from sspar.methods.integer.options import IntegerOptions
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.lshaped.options import LShapedOptions
from sspar.settings import Settings
from sspar.solving.options import SolveOutline, Use

if TYPE_CHECKING:
    from sspar.problem.two_stage import TwoStageProblem

log = logging.getLogger(__name__)


_AutoOrCount = Literal["auto"] | PositiveInt


class _DriverOptions(Settings):
    method: Literal["auto", "ipm", "lshaped", "simplex", "integer", "extensive"] = Field(
        "auto", description="`auto` plans by the problem's structure, and moves on when a method fails or stalls."
    )
    presolve: bool = Field(True, description="Remove the rows and columns that no scenario needs, before the solve.")
    split_stage: Annotated[_AutoOrCount, Use("every method, on a tree", lambda solve: solve.is_tree)] = Field(
        "auto",
        description="How many stages of a tree form the top, which all ranks know. Each subtree below it is a block.",
    )
    time_blocks: _AutoOrCount = Field(
        "auto",
        description="Into how many pieces each scenario's horizon is cut, if the model has periods. 1 cuts nothing.",
    )


class SolverOptions(IntegerOptions, LShapedOptions, IpmOptions, _DriverOptions):
    """The keys are listed from the last base to the first."""

    def outline(self, method: str, problem: "TwoStageProblem", is_warm: bool = False) -> SolveOutline:
        """`method` is the one that runs, never `auto`."""
        methods = [method]
        if method == "integer":
            methods.append(self.node_method_for(problem)[0])
        if (
            methods[-1] == "simplex"
            and not (is_warm and method == "simplex")
            and self.first_basis_for(problem) == "ipm"
        ):
            methods.append("ipm")
        return SolveOutline(tuple(methods), self, bool(problem.integers), is_warm, problem.tree is not None)


_EVERY_METHOD = Use("every method", lambda solve: True)
USES = {
    name: next((note for note in field.metadata if isinstance(note, Use)), _EVERY_METHOD)
    for name, field in SolverOptions.model_fields.items()
}
# `extensive` has a warning of its own, which covers the steps of a rolling horizon too.
USES["warm_start"] = Use(
    "`ipm`, `simplex`, `integer`, and `lshaped` without `start`",
    lambda solve: not (solve.method == "lshaped" and solve.options.start is not None),
)


def warn_of_ignored_options(solve: SolveOutline, used_elsewhere: Collection[str] = ()) -> None:
    """For the user's own solve: one that serves another inherits options that were never meant for it."""
    given = {name for name in solve.options.model_fields_set if getattr(solve.options, name) is not None}
    if solve.is_warm:
        given.add("warm_start")
    for name, use in USES.items():
        if name in given and name not in used_elsewhere and not use.applies(solve):
            readers = use.readers.replace("`", "")
            log.warning("solver.%s is ignored by method %s here. It is read by %s", name, solve.method, readers)
