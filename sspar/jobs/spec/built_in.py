"""The kinds of problem that need no code of the user's: `smps`, and the models, whose keys are their own options."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, PositiveInt, ValidationInfo, field_validator, model_validator

from sspar.jobs.spec.problem import ProblemSpec, SpecPath, resolve_path
from sspar.models.grid.options import (
    BUILT_IN_CASES,
    BUILT_IN_LOADS,
    CommitmentOptions,
    DispatchOptions,
    GridOptions,
    is_rts_gmlc,
)
from sspar.models.hydro.options import HydroOptions

if TYPE_CHECKING:
    from sspar.models.grid.dispatch import Dispatch
    from sspar.problem.two_stage import TwoStageProblem


class SmpsSpec(ProblemSpec):
    """A problem in SMPS files."""

    kind: Literal["smps"] = "smps"
    path: SpecPath = Field(
        description="A folder that holds one SMPS triple, one file of a triple, or a `.smps` list.", examples=["."]
    )
    scenarios: int | None = Field(
        None, ge=1, description="Size of the sample. Omitted: the whole distribution, where it is small enough."
    )
    branching: PositiveInt | list[PositiveInt] | None = Field(
        None,
        description="Samples a tree: the children of a node, for each stage but the last or for all. "
        "Omitted: the whole tree.",
    )
    seed: int = Field(1, ge=0, description="Chooses the sample, which is the same on any layout of ranks.")
    sampling: Literal["monte_carlo", "latin_hypercube"] = Field("monte_carlo", description="How the sample is drawn.")
    normalize_probabilities: bool = Field(False, description="Rescale each distribution's probabilities to sum to 1.")
    aggregate_stages: bool = Field(False, description="Merge all stages after the first. The result is a relaxation.")
    sense: Literal["minimize", "maximize"] | None = Field(
        None, description="Overrides the core file's sense, for a maximization that has no OBJSENSE section."
    )
    marked_integers: Literal["general", "binary"] | None = Field(
        None, description="What marked integer columns without bounds are. Omitted: `general`, with a warning."
    )

    def build(self) -> "TwoStageProblem":
        from sspar.formats.smps import read_smps

        # This kind's own keys are the reader's arguments.
        return read_smps(**self.model_dump(exclude={"kind", *ProblemSpec.model_fields}))

    def settings(self) -> dict[str, Any]:
        """Naming `general` only ends the warning, so a run may resume with it."""
        return dict(item for item in super().settings().items() if item != ("marked_integers", "general"))

    def input_files(self) -> list[Path]:
        from sspar.formats.smps import input_files

        return input_files(self.path)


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
        1, ge=1, le=8784, description="Solve this many times, each a step later and from the dispatch before."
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
        if self.rolling_steps > 1 and self.linking_rows:
            raise ValueError("`linking_rows` apply to a single solve, not to a rolling horizon")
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
        from sspar.models.grid.commitment import commitment_model

        return commitment_model(self).problem()

    def input_files(self) -> list[Path]:
        files = super().input_files()
        if not is_rts_gmlc(self.case):
            return files
        from sspar.models.grid.data_sets import rts_files

        return [*rts_files(self), *(file for file in files if file != Path(self.case))]

    def settings(self) -> dict[str, Any]:
        """A folder may be moved, as a file may."""
        return {key: value for key, value in super().settings().items() if key != "case" or not is_rts_gmlc(self.case)}


class HydroSpec(HydroOptions, ProblemSpec):
    """Day-ahead bids for a river of hydropower stations: see hydro.md."""

    kind: Literal["hydro"] = "hydro"

    def build(self) -> "TwoStageProblem":
        from sspar.models.hydro.model import DayAhead

        return DayAhead(self).problem()
