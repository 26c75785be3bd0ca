"""The base of the solver's options, the models' settings and a job spec's sections. No NumPy is loaded here."""

from itertools import takewhile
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
            # Beyond a key, a location goes on with the types that it could have had, which have brackets or dashes.
            keys = (".".join(takewhile(str.isidentifier, map(str, fault["loc"]))) for fault in error.errors())
            faults = (
                f"{key}: {fault['msg']}".removeprefix(": ") for key, fault in zip(keys, error.errors(), strict=True)
            )
            raise InputError("; ".join(faults).replace("Value error, ", "")) from None
