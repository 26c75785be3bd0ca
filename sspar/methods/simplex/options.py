"""The options of `simplex`. Nothing here loads NumPy."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from sspar.methods.ipm.options import IpmOptions
from sspar.methods.simplex import tuning
from sspar.solving.options import Use

if TYPE_CHECKING:
    from sspar.problem.two_stage import TwoStageProblem

_SIMPLEX = Use("`simplex`, and `integer` where it calls it", lambda solve: "simplex" in solve.methods)
# A warm start gives `simplex` its first basis, but gives `integer` only a decision to try.
_START = Use(
    "`simplex` without a warm start, and `integer` where it calls it",
    lambda solve: "simplex" in solve.methods and not (solve.method == "simplex" and solve.is_warm),
)


class SimplexOptions(IpmOptions):
    algorithm: Annotated[Literal["dual", "primal"], _SIMPLEX] = Field("dual", description="The algorithm of `simplex`.")
    first_basis: Annotated[Literal["auto", "slack", "subset", "ipm"], _START] = Field(
        "auto",
        description="Where `simplex` begins without a warm start: at the slack basis, from the solution on a subset "
        "of the scenarios, or by a crossover from `ipm`. `auto` takes `slack` below 10,000 rows and 100,000 "
        "entries, else `ipm`.",
    )

    def first_basis_for(self, problem: "TwoStageProblem") -> str:
        if self.first_basis != "auto":
            return self.first_basis
        return "slack" if is_small(problem) else "ipm"


def is_small(problem: "TwoStageProblem") -> bool:
    entries = problem.first.matrix.nnz + problem.scenarios.count * problem.second.matrix.nnz
    return problem.total_rows < tuning.FEW_ROWS and entries < tuning.FEW_ENTRIES
