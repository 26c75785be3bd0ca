"""The options of `integer`. Nothing here loads NumPy."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from sspar.methods.integer import tuning
from sspar.methods.simplex.options import SimplexOptions
from sspar.solving.options import Use

if TYPE_CHECKING:
    from sspar.problem.two_stage import TwoStageProblem

_NODES = Use(
    "`integer` on linear costs",
    lambda solve: solve.method == "integer" and solve.options.node_method in ("auto", solve.methods[1]),
)


class IntegerOptions(SimplexOptions):
    node_method: Annotated[Literal["auto", "simplex", "ipm"], _NODES] = Field(
        "auto",
        description="What solves the relaxations of `integer`. `auto` takes `simplex` up to 10,000 rows, else `ipm`; "
        "quadratic costs always go to `ipm`.",
    )

    def node_method_for(self, problem: "TwoStageProblem") -> tuple[str, str]:
        """The method that solves the relaxations, and why."""
        if problem.is_quadratic:
            return "ipm", "the costs are quadratic"
        if self.node_method != "auto":
            return self.node_method, "solver.node_method says so"
        if problem.total_rows > tuning.MOST_ROWS_FOR_SIMPLEX:
            return "ipm", f"{problem.total_rows:,} rows are too many for re-solves by simplex"
        return "simplex", f"{problem.total_rows:,} rows are few enough to re-solve from a basis"
