"""The base of the models' settings and of a job spec's sections. No NumPy is loaded here."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from sspar.errors import InputError


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, **settings: Any) -> Self:
        """The settings from a Python call, with InputError for bad ones."""
        try:
            return cls.model_validate(settings)
        except ValidationError as error:
            faults = (": ".join([*map(str, fault["loc"][:1]), fault["msg"]]) for fault in error.errors())
            raise InputError("; ".join(faults).replace("Value error, ", "")) from None
