"""What every kind of `problem` in a job spec provides.

The spec is read before NumPy is loaded, so a kind imports its model inside `build`. The YAML reader hands every scalar
over as text and the field's type converts it, so fields must not be strict.
"""

import os
from abc import abstractmethod
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

if TYPE_CHECKING:
    from sspar.problem.two_stage import TwoStageProblem


class Origin(NamedTuple):
    """The context of a spec's validation: the spec's folder, and the fields that the command line set."""

    folder: Path
    overridden: Collection[str] = ()


def resolve_path(path: str | Path, info: ValidationInfo) -> Path:
    """Make a path absolute: from the spec's folder, or from the working folder if it came from the command line."""
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    origin = info.context
    folder = origin.folder if isinstance(origin, Origin) and info.field_name not in origin.overridden else Path()
    return Path(os.path.realpath(folder / os.path.expanduser(path)))  # noqa: PTH111  (`~name` may be a plain file)


SpecPath = Annotated[Path, AfterValidator(resolve_path)]


class Section(BaseModel):
    """A mapping in a job spec."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class ProblemSpec(Section):
    """A kind adds `kind: Literal[...]`, and `scenarios` and `seed`, which `--scenarios` and `--seed` set."""

    relax_integers: bool = Field(False, description="Drop integrality. The result says that it is a relaxation.")

    @abstractmethod
    def build(self) -> "TwoStageProblem":
        """The problem, integrality included. Every rank calls this, so it must not communicate or write."""

    @abstractmethod
    def input_files(self) -> list[Path]:
        """The files that `build` reads. A resume is refused when one of them has changed."""

    def to_solve(self) -> "TwoStageProblem":
        """The problem to solve."""
        problem = self.build()
        return problem.relaxed() if self.relax_integers else problem
