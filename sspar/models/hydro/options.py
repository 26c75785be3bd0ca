"""The settings of the hydro model, declared once for the job spec and the Python API. No NumPy is loaded here."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from sspar.settings import Settings


class HydroOptions(Settings):
    plants: Path | None = Field(None, description="A table of the river's stations. Omitted: a synthetic river.")
    prices: Path | None = Field(None, description="A history of day-ahead prices per MWh. Omitted: a synthetic one.")
    area: str | None = Field(None, min_length=1, description="The price area, where the file has several.")
    price_column: str | None = Field(
        None, min_length=1, description="The heading of the prices. Omitted: the only one, or the one in EUR."
    )
    scenarios: int = Field(100, ge=1, le=10**9, description="Price curves to draw.", examples=[20])
    seed: int = Field(1, ge=0, description="Picks the sample. The river and the price history do not depend on it.")
    price_floor: float = Field(-500.0, description="The market's lowest price, at which the bid curves begin.")
    price_cap: float = Field(4000.0, description="The market's highest price, at which the bid curves end.")
    fee: float = Field(0.04, ge=0, description="The market's fee per MWh sold.")
    imbalance_penalty: float = Field(
        0.1, ge=0, le=10, description="How much worse than the price an imbalance is settled, as a share of its size."
    )
    initial_fill: float = Field(0.363, ge=0, le=1, description="The share of each reservoir that is full at the start.")
    flow_scale: float = Field(0.2278, ge=0, description="The day's river flow, as a share of the table's mean flow.")
    block_limit: float = Field(500.0, ge=0, description="The largest block order, in MW.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.prices and (self.area or self.price_column):
            raise ValueError("area and price_column need a file as prices")
        if self.price_floor >= self.price_cap:
            raise ValueError("price_floor must be below price_cap")
        return self
