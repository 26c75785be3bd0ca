"""The `dispatch`, `commitment` and `hydro` kinds of problem. Their keys are the models' own options."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from sspar.jobs.spec.problem import ProblemSpec, resolve_path
from sspar.models.grid.options import BUILT_IN_CASES, BUILT_IN_LOADS, CommitmentOptions, DispatchOptions, GridOptions
from sspar.models.hydro.options import HydroOptions

if TYPE_CHECKING:
    from sspar.models.grid.dispatch import Dispatch
    from sspar.problem.two_stage import TwoStageProblem


class _GridSpec(GridOptions, ProblemSpec):
    @field_validator("case")
    @classmethod
    def _locate_case(cls, case: str, info: ValidationInfo) -> str:
        return case if case.startswith(BUILT_IN_CASES) else str(resolve_path(case, info))

    @field_validator("load")
    @classmethod
    def _locate_load(cls, load: str, info: ValidationInfo) -> str:
        return load if load in BUILT_IN_LOADS else str(resolve_path(load, info))

    def input_files(self) -> list[Path]:
        case = None if self.case.startswith(BUILT_IN_CASES) else self.case
        load = None if self.load in BUILT_IN_LOADS else self.load
        return [*(Path(path) for path in (case, load) if path), *super().input_files()]


class DispatchSpec(DispatchOptions, _GridSpec):
    """Stochastic economic dispatch on a power grid: see grid-models.md."""

    kind: Literal["dispatch"] = "dispatch"
    rolling_steps: int = Field(
        1, ge=1, le=8784, description="Solve this many times, each an hour later and from the dispatch before."
    )
    rolling_cold_solves: bool = Field(
        True,
        description="Also solve each step without its warm start, to count the iterations saved.",
        examples=[False],
    )

    @model_validator(mode="after")
    def _rolls_plainly(self) -> Self:
        if self.rolling_steps > 1 and (self.risk or self.reduction):
            raise ValueError("`risk` and `reduction` apply to a single solve, not to a rolling horizon")
        return self

    def model(self) -> "Dispatch":
        from sspar.models.grid.dispatch import Dispatch

        return Dispatch(self, self.rolling_steps)

    def build(self) -> "TwoStageProblem":
        return self.model().problem()


class CommitmentSpec(CommitmentOptions, _GridSpec):
    """Stochastic unit commitment on a power grid: see grid-models.md."""

    kind: Literal["commitment"] = "commitment"

    def build(self) -> "TwoStageProblem":
        from sspar.models.grid.commitment import Commitment

        return Commitment(self).problem()


class HydroSpec(HydroOptions, ProblemSpec):
    """Day-ahead bids for a river of hydropower stations: see hydro.md."""

    kind: Literal["hydro"] = "hydro"

    def build(self) -> "TwoStageProblem":
        from sspar.models.hydro.model import DayAhead

        return DayAhead(self).problem()
