"""The solver's options, declared once for the job spec, the Python API and the reference page."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class SolverOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: Literal["auto", "ipm", "extensive"] = Field(
        "auto", description="`auto` takes `ipm` for a continuous problem and `extensive` for an integer one."
    )
    tolerance: float = Field(1e-8, ge=1e-12, le=1e-2, description="Relative optimality gap and residuals.")
    time_limit: float | None = Field(None, gt=0, description="Wall time after which the solve stops.")
    max_iterations: int = Field(500, ge=0, description="Interior-point iterations, counted across resumes.")
    mip_gap: float = Field(1e-6, ge=0, lt=1, description="Relative gap at which an integer problem counts as solved.")
    schur: Literal["partial", "backsolve"] = Field(
        "partial", description="How `ipm` forms the Schur complement: by partial factorization, or column by column."
    )
    first_stage: Literal["auto", "replicated", "distributed"] = Field(
        "auto", description="Whether `ipm` keeps the dense first-stage matrix whole on every rank or spreads it."
    )
