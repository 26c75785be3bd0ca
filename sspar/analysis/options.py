"""What to find out after a solve, declared once for the job spec, the Python API and the reference page."""

from typing import Any

from pydantic import Field, field_validator

from sspar.settings import Settings

NOT_UNDER_RISK = "EVPI and VSS compare expected costs, so they do not apply under a risk measure"


class ConfidenceOptions(Settings):
    """95% intervals for a lower and an upper bound on the true optimum."""

    replications: int = Field(10, ge=2, le=10**6, description="Independent samples to solve.")
    scenarios: int | None = Field(
        None, ge=1, le=10**9, description="The size of each of them. Omitted: as many scenarios as were solved."
    )
    evaluation_scenarios: int = Field(
        20_000, ge=2, le=10**9, description="New scenarios on which the decision is evaluated."
    )


class AnalysisOptions(Settings):
    """What to find out once the problem is solved: see analysis.md."""

    evpi: bool = Field(False, description="The expected value of perfect information.")
    vss: bool = Field(False, description="The value of the stochastic solution.")
    confidence: ConfidenceOptions | None = Field(
        None, description="Confidence intervals on the true optimum; `true` takes the defaults."
    )

    @field_validator("confidence", mode="before")
    @classmethod
    def _on_or_off(cls, value: Any) -> Any:
        return {"true": {}, "false": None}.get(str(value).lower(), value)

    @property
    def asks_anything(self) -> bool:
        return self.evpi or self.vss or self.confidence is not None
