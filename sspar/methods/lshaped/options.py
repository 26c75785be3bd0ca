"""The options of `lshaped`, and what `auto` means for them. docs/l-shaped.md has the measurements. No NumPy here."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from sspar.methods.lshaped import tuning
from sspar.solving.options import CommonOptions, Use

if TYPE_CHECKING:
    from sspar.problem.two_stage import TwoStageProblem


def _with_regularization(*names: str) -> Use:
    readers = f"`lshaped` with {' or '.join(f'`{name}`' for name in names)} regularization"
    return Use(readers, lambda solve: solve.method == "lshaped" and solve.options.regularization_name in names)


_LSHAPED = Use("`lshaped`", lambda solve: solve.method == "lshaped")
_CONTINUOUS = Use(
    "`lshaped` on a continuous problem", lambda solve: solve.method == "lshaped" and not solve.has_integers
)
_CRASH = Use(
    "`lshaped` without `start` or a warm start",
    lambda solve: solve.method == "lshaped" and solve.options.start is None and not solve.is_warm,
)
_SUBPROBLEMS = Use("`lshaped`, and an analysis", _LSHAPED.applies)
_Sigma = Annotated[float | None, _with_regularization("proximal")]
_Delta = Annotated[float | None, _with_regularization("trust_region")]


class LShapedOptions(CommonOptions):
    regularization: Annotated[Literal["auto", "none", "proximal", "trust_region", "level"], _LSHAPED] = Field(
        "auto", description="How `lshaped` keeps its steps near the best decision."
    )
    linearize: Annotated[bool, _with_regularization("proximal", "level")] = Field(
        False, description="Measure `proximal` and `level` steps in the ∞-norm, so that every master problem is an LP."
    )
    gamma: Annotated[float | None, _with_regularization("trust_region", "proximal")] = Field(
        None,
        ge=0,
        lt=1,
        description="γ: the share of its promised decrease that a step must achieve to move the trust region "
        "(omitted: 0), or to double σ (omitted: 0.5).",
    )
    level_lambda: Annotated[float, _with_regularization("level")] = Field(
        0.7, gt=0, lt=1, description="λ: the level lies this share of the way from the bound to the best cost."
    )
    sigma_min: _Sigma = Field(None, gt=0, description="The least σ of the penalty ‖step‖² / 2σ.")
    sigma_max: _Sigma = Field(None, gt=0, description="The largest σ.")
    delta_min: _Delta = Field(None, gt=0, description="The least radius Δ of the trust region.")
    delta_max: _Delta = Field(None, gt=0, description="The largest Δ.")
    cuts: Annotated[Literal["auto", "single", "multi"] | Annotated[int, Field(ge=1)], _LSHAPED] = Field(
        "auto",
        description="The cuts of an `lshaped` iteration: one, one a scenario, or one for each of so many groups.",
    )
    kappa: Annotated[float, _CONTINUOUS] = Field(
        1.0, gt=0, le=1, description="The share of an iteration's cuts that `lshaped` awaits; below 1 is asynchronous."
    )
    crash: Annotated[Literal["auto", "none", "mean", "sample"], _CRASH] = Field(
        "auto", description="Whose optimum `lshaped` starts from: the expected-value problem's, or a small sample's."
    )
    start: Annotated[dict[str, float] | None, _LSHAPED] = Field(
        None, description="A decision for `lshaped` to start from, as name: value. Columns left out are zero."
    )
    subproblems: Annotated[Literal["auto", "highs"], _SUBPROBLEMS] = Field(
        "auto", description="`highs` has `lshaped` give every subproblem to HiGHS, without pivots of its own first."
    )

    @model_validator(mode="after")
    def _ranges_are_not_empty(self) -> Self:
        for name, least, most in (("sigma", self.sigma_min, self.sigma_max), ("delta", self.delta_min, self.delta_max)):
            if least and most and least > most:
                raise ValueError(f"{name}_min is above {name}_max")
        return self

    @property
    def regularization_name(self) -> str:
        return "trust_region" if self.regularization == "auto" else self.regularization

    def regularization_for(self, problem: "TwoStageProblem") -> str:
        """Blocks with their own links give short cuts and a good model from the start, which a box only brakes."""
        is_open = self.regularization == "auto" and (self.gamma, self.delta_min, self.delta_max) == (None,) * 3
        is_large = problem.has_links and problem.first.columns >= tuning.LARGE_TOP
        return "none" if is_open and is_large else self.regularization_name

    def groups_for(self, problem: "TwoStageProblem") -> int:
        count = problem.scenarios.count
        # A cut over blocks with different links would tie together what is apart.
        auto = count if problem.has_links else tuning.AUTO_GROUPS
        if problem.integers:
            auto = min(max(problem.first.columns, tuning.LEAST_INTEGER_GROUPS), auto)
        wanted = self.cuts if isinstance(self.cuts, int) else {"auto": auto, "single": 1, "multi": count}[self.cuts]
        return min(wanted, count)

    def crash_for(self, problem: "TwoStageProblem") -> str:
        if self.crash != "auto":
            return self.crash
        if problem.has_links:
            return "top"
        is_small = tuning.SAMPLE_SIZE * (problem.second.rows + problem.second.columns) <= tuning.LARGEST_SAMPLE
        return "sample" if is_small and problem.scenarios.count >= tuning.LEAST_SCENARIOS_FOR_SAMPLE else "mean"
