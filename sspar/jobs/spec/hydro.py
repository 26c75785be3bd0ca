"""The `hydro` kind of problem. Its keys are the model's own options."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import ValidationInfo, field_validator

from sspar.jobs.spec.problem import ProblemSpec, resolve_path
from sspar.models.hydro.options import HydroOptions

if TYPE_CHECKING:
    from sspar.problem.two_stage import TwoStageProblem


class HydroSpec(HydroOptions, ProblemSpec):
    """Day-ahead bids for a river of hydropower stations: see hydro.md."""

    kind: Literal["hydro"] = "hydro"

    @field_validator("plants", "prices")
    @classmethod
    def _locate_file(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        return None if path is None else resolve_path(path, info)

    def input_files(self) -> list[Path]:
        return [path for path in (self.plants, self.prices) if path]

    def build(self) -> "TwoStageProblem":
        from sspar.models.hydro.model import DayAhead

        return DayAhead(self).problem()
