"""The errors that sspar reports to its user without a traceback."""

from numbers import Integral
from os import PathLike


class SsparError(Exception):
    """A failure with a known cause that is not the input's fault, such as a full disk. Exit code 1."""


class InputError(SsparError, ValueError):
    """Bad input, or a problem that the chosen method does not accept. Exit code 2."""

    def __init__(self, cause: str, path: str | PathLike[str] | None = None, line: int | None = None) -> None:
        super().__init__(cause, path, line)
        self.cause, self.path, self.line = cause, path, line

    def __str__(self) -> str:
        if self.path is None:
            return self.cause
        return f"{self.path}: {self.cause}" if self.line is None else f"{self.path}:{self.line}: {self.cause}"


def require_count(name: str, value: object, least: int) -> None:
    """For an argument of a call from Python."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


class SubsolverError(SsparError):
    """HiGHS gave no verdict on a scenario."""
