"""What every kind of `problem` in a job spec provides.

The spec is read before NumPy is loaded, so a kind imports its model inside `build`. The YAML reader hands every scalar
over as text and the field's type converts it, so fields must not be strict.
"""

import os
from abc import abstractmethod
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, Field, FiniteFloat, ValidationInfo, field_validator

from sspar.settings import Settings

if TYPE_CHECKING:
    from sspar.parallel.communicator import Communicator
    from sspar.problem.two_stage import TwoStageProblem


class PathOrigin(NamedTuple):
    """The context of a spec's validation: the spec's folder, and the fields that the command line set."""

    folder: Path
    overridden: Collection[str] = ()


def resolve_path(path: str | Path, info: ValidationInfo) -> Path:
    """Make a path absolute: from the spec's folder, or from the working folder if it came from the command line."""
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    origin = info.context
    folder = origin.folder if isinstance(origin, PathOrigin) and info.field_name not in origin.overridden else Path()
    return Path(os.path.realpath(folder / os.path.expanduser(path)))  # noqa: PTH111  (`~name` may be a plain file)


SpecPath = Annotated[Path, AfterValidator(resolve_path)]


class RiskSpec(Settings):
    """Optimize (1 − weight) × mean + weight × CVaR of the total cost: see risk.md."""

    measure: Literal["cvar"] = Field("cvar", description="The conditional value at risk.")
    alpha: float = Field(0.95, ge=0, lt=1, description="CVaR is the mean of the worst 1 − alpha of the outcomes.")
    weight: float = Field(0.5, ge=0, le=1, description="The share of CVaR in the objective. The rest is the mean.")


class ReductionSpec(Settings):
    """Solve on the few scenarios that best stand for all: see risk.md."""

    keep: int = Field(ge=1, description="How many scenarios to keep.")
    standardize: bool = Field(False, description="Measure each random number in its own standard deviations.")


class LinkingRowSpec(Settings):
    """A row across the scenarios: see linking-rows.md."""

    name: str = Field(min_length=1, description="Its name in the results.", examples=["emissions"])
    terms: dict[str, FiniteFloat] = Field(
        {}, description="Coefficients by the name of a column, of all columns `name[...]`, or of a Pyomo Expression."
    )
    cost: FiniteFloat = Field(0.0, description="Adds this multiple of the objective to the terms.")
    lower: FiniteFloat | None = Field(None, description="The lower bound. Omitted: none.")
    upper: FiniteFloat | None = Field(None, description="The upper bound. Omitted: none.")
    measure: Literal["mean", "sum", "cvar"] = Field("mean", description="How the scenarios' terms are put together.")
    alpha: float = Field(0.95, ge=0, lt=1, description="`cvar` is the mean of the 1 − alpha nearest to the bound.")


class ProblemSpec(Settings):
    """A kind adds `kind: Literal[...]`, and `scenarios` and `seed`, which `--scenarios` and `--seed` set."""

    relax_integers: bool = Field(False, description="Drop integrality. The result says that it is a relaxation.")
    risk: RiskSpec | None = Field(None, description="A risk measure. Omitted: the expected cost.")
    reduction: ReductionSpec | None = Field(None, description="Scenario reduction. Omitted: all scenarios are kept.")
    linking_rows: list[LinkingRowSpec] = Field([], description="Rows across the scenarios.")

    @abstractmethod
    def build(self) -> "TwoStageProblem":
        """The problem, integrality included. Every rank calls this, so it must not communicate or write."""

    @field_validator("*")
    @classmethod
    def _locate_path(cls, value: Any, info: ValidationInfo) -> Any:
        return resolve_path(value, info) if isinstance(value, Path) else value

    def input_files(self) -> list[Path]:
        """The files that `build` reads. A resume is refused when one of them has changed."""
        return [value for _, value in self if isinstance(value, Path)]

    def build_on(self, comm: "Communicator") -> "TwoStageProblem":
        """Collective: `build`. A kind whose ranks share the work of building replaces this."""
        from sspar.parallel.world import fail_together

        with fail_together(comm):
            return self.build()

    def settings(self) -> dict[str, Any]:
        """The keys that differ from their defaults, but for those that say where a file is."""
        files = [str(file) for file in self.input_files()]
        located = {key for key, value in self if isinstance(value, Path) or value in files}
        return self.model_dump(mode="json", exclude_defaults=True, exclude=located)

    def to_solve(self, comm: "Communicator | None" = None) -> "TwoStageProblem":
        """The problem to solve. With `comm` this is collective, and an error on one rank is raised on all."""
        from sspar.parallel.communicator import Communicator
        from sspar.parallel.world import fail_together

        comm = comm or Communicator()
        problem = self.build_on(comm)
        if self.relax_integers:
            problem = problem.relaxed()
        if self.reduction:
            from sspar.problem.reduction import reduce_on

            problem = reduce_on(comm, problem, self.reduction.keep, self.reduction.standardize)
        if self.linking_rows:
            from sspar.problem.linking_row import LinkingRow
            from sspar.problem.transforms.linking import with_linking_rows

            with fail_together(comm):
                rows = [LinkingRow(**row.model_dump(exclude_none=True)) for row in self.linking_rows]
                problem = with_linking_rows(problem, rows)
        if self.risk:
            from sspar.problem.transforms.cvar import with_cvar

            with fail_together(comm):
                problem = with_cvar(problem, self.risk.alpha, self.risk.weight)
        return problem
