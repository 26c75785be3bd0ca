"""The solver's options, declared once for the job spec, the Python API and the reference page.

`option_use.py` says which methods read each.
"""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field


class SolverOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: Literal["auto", "ipm", "lshaped", "simplex", "integer", "extensive"] = Field(
        "auto", description="`auto` chooses by the problem's structure and the memory at hand, and says why."
    )
    tolerance: float = Field(1e-8, ge=1e-12, le=1e-2, description="Relative optimality gap and residuals.")
    time_limit: float | None = Field(None, gt=0, description="Wall time after which the solve stops.")
    max_iterations: int | None = Field(
        None,
        ge=0,
        description="Iterations, counted across resumes. Omitted: 2,000 for `ipm`, 10,000 for `lshaped` on a "
        "continuous problem, else no limit.",
    )
    mip_gap: float = Field(1e-6, ge=0, lt=1, description="Relative gap at which an integer problem counts as solved.")
    schur: Literal["partial", "backsolve"] = Field(
        "partial", description="How `ipm` forms the Schur complement: by partial factorization, or column by column."
    )
    first_stage: Literal["auto", "replicated", "distributed"] = Field(
        "auto", description="Whether `ipm` keeps the dense first-stage matrix whole on every rank or spreads it."
    )
    regularization: Literal["auto", "none", "proximal", "trust_region", "level"] = Field(
        "auto", description="How `lshaped` keeps its steps near the best decision."
    )
    linearize: bool = Field(
        False, description="Measure `proximal` and `level` steps in the ∞-norm, so that every master problem is an LP."
    )
    cuts: Literal["auto", "single", "multi"] | Annotated[int, Field(ge=1)] = Field(
        "auto",
        description="The cuts of an `lshaped` iteration: one, one a scenario, or one for each of so many groups.",
    )
    kappa: float = Field(
        1.0, gt=0, le=1, description="The share of an iteration's cuts that `lshaped` awaits; below 1 is asynchronous."
    )
    crash: Literal["auto", "none", "mean", "sample"] = Field(
        "auto", description="Whose optimum `lshaped` starts from: the expected-value problem's, or a small sample's."
    )
    start: dict[str, float] | None = Field(
        None, description="A decision for `lshaped` to start from, as name: value. Columns left out are zero."
    )
    subproblems: Literal["auto", "highs"] = Field(
        "auto", description="`highs` has `lshaped` give every subproblem to HiGHS, without pivots of its own first."
    )
    algorithm: Literal["dual", "primal"] = Field("dual", description="The algorithm of `simplex`.")
    first_basis: Literal["auto", "slack", "subset", "ipm"] = Field(
        "auto",
        description="Where `simplex` begins without a warm start: at the slack basis, from the solution on a subset "
        "of the scenarios, or by a crossover from `ipm`. `auto` takes `slack` below 10,000 rows and 100,000 "
        "entries, else `ipm`.",
    )
    node_method: Literal["auto", "simplex", "ipm"] = Field(
        "auto",
        description="What solves the relaxations of `integer`. `auto` takes `simplex` up to 10,000 rows, else `ipm`; "
        "quadratic costs always go to `ipm`.",
    )

    def iteration_limit(self, default: int) -> int:
        return default if self.max_iterations is None else self.max_iterations
