"""Durations and amounts of memory, as people and Slurm write them."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_TERM = rf"(?<!\d)({_NUMBER})\s*([a-z]+)\s*"
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+)(?::([0-5]?\d))?(?::([0-5]?\d))?")
_SECONDS = {
    name: seconds
    for seconds, names in (
        (0.001, "ms"),
        (1, "s sec secs second seconds"),
        (60, "m min mins minute minutes"),
        (3600, "h hr hrs hour hours"),
        (86400, "d day days"),
    )
    for name in names.split()
}


def parse_duration(value: Any) -> Any:
    """Seconds from `90`, `90s`, `1h30m`, or Slurm's `MM:SS`, `HH:MM:SS` and `D-HH[:MM[:SS]]`."""
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    if re.fullmatch(rf"[-+]?{_NUMBER}", text):
        return float(text)
    if clock := _CLOCK.fullmatch(text):
        days, first, second, third = (float(part or 0) for part in clock.groups())
        if clock[1] is None and clock[4] is None:
            return 60.0 * first + second
        return 86400.0 * days + 3600 * first + 60 * second + third
    terms = re.findall(_TERM, text)
    if terms and not re.sub(_TERM, "", text) and all(unit in _SECONDS for _, unit in terms):
        return sum(float(number) * _SECONDS[unit] for number, unit in terms)
    raise ValueError("should be a duration such as 90s, 30m, 1h30m or 02:00:00")


def format_duration(seconds: float) -> str:
    for unit in "hm":
        if seconds and seconds % _SECONDS[unit] == 0:
            return f"{seconds // _SECONDS[unit]:.0f}{unit}"
    return f"{seconds!r}".removesuffix(".0") + "s"


def _parse_wall_time(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(_NUMBER, value.strip()):
        raise ValueError("needs a unit, as in 30m or 02:00:00, since Slurm reads a bare number as minutes")
    return parse_duration(value)


def _parse_memory(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    amount = re.fullmatch(rf"({_NUMBER})\s*([mgt])(?:i?b)?", value.strip().lower())
    if amount is None:
        raise ValueError("should be an amount with a unit, such as 500M or 64G")
    return float(amount[1]) * 1024 ** (2 + "mgt".index(amount[2]))


def _format_memory(size: float) -> str:
    return f"{size / 2**30:.0f}G" if size % 2**30 == 0 else f"{size / 2**20!r}".removesuffix(".0") + "M"


_Positive = Annotated[float, Field(gt=0)]
_Seconds = Annotated[_Positive, PlainSerializer(format_duration)]
_SPAN = {"type": "string", "format": "time-span"}
_AMOUNT = {"type": "string", "format": "memory"}

Duration = Annotated[_Seconds, BeforeValidator(parse_duration), WithJsonSchema(_SPAN | {"type": ["string", "number"]})]

WallTime = Annotated[_Seconds, BeforeValidator(_parse_wall_time), WithJsonSchema(_SPAN)]
"""From text that must have a unit."""

Memory = Annotated[_Positive, BeforeValidator(_parse_memory), PlainSerializer(_format_memory), WithJsonSchema(_AMOUNT)]
"""Bytes. Units are powers of 1,024, as in Slurm."""
