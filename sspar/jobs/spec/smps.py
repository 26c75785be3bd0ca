"""The `smps` kind of problem."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from sspar.jobs.spec.problem import ProblemSpec, SpecPath

if TYPE_CHECKING:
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
