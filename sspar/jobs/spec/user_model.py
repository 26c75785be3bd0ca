"""The `python` and `pyomo` kinds of problem: a user's own model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from sspar.frontends.user_code.literals import with_quotes_shown
from sspar.jobs.spec.problem import ProblemSpec, SpecPath, resolve_path

if TYPE_CHECKING:
    from sspar.frontends.user_code.code import UserCode
    from sspar.parallel.communicator import Communicator
    from sspar.problem.two_stage import TwoStageProblem

MAX_SCENARIOS = 10**9


class _OwnSpec(ProblemSpec):
    function: str
    parameters: dict[str, Any] = Field({}, description="The function's keyword arguments.")
    inputs: list[SpecPath] = Field([], description="Files that the model reads. A resume is refused if one changes.")
    directory: SpecPath = Field(
        Path(), validate_default=True, description="The working folder of the model's code: by default the spec's."
    )

    @field_validator("function")
    @classmethod
    def _locate_file(cls, function: str, info: ValidationInfo) -> str:
        file, _, name = function.rpartition(":")
        if not file.strip() or not name.strip().isidentifier():
            raise ValueError("should be a file and a name in it, as in model.py:build")
        return f"{resolve_path(file.strip(), info)}:{name.strip()}"

    @field_validator("parameters", mode="before")
    @classmethod
    def _allow_empty(cls, parameters: Any) -> Any:
        return {} if parameters is None else parameters

    @property
    def code(self) -> "UserCode":
        from sspar.frontends.user_code.code import UserCode

        file, _, name = self.function.rpartition(":")
        return UserCode(Path(file), name, self.directory)

    def input_files(self) -> list[Path]:
        from sspar.frontends.user_code.code import source_files

        return [*source_files(self.code.file), *self.inputs]

    def settings(self) -> dict[str, Any]:
        settings = super().settings() | {"function": self.code.name}
        settings.pop("inputs", None)
        return settings | ({"parameters": with_quotes_shown(self.parameters)} if self.parameters else {})


class PythonSpec(_OwnSpec):
    """A problem that a Python function builds from arrays: see own-models.md."""

    kind: Literal["python"] = "python"
    function: str = Field(description="`FILE:NAME` of a function that returns a problem.", examples=["model.py:build"])
    scenarios: int | None = Field(
        None,
        ge=1,
        le=MAX_SCENARIOS,
        description="Size of the sample, for the function's parameter `scenarios` or else its problem's sampler.",
    )
    seed: int | None = Field(None, ge=0, description="Chooses the sample in the same way. Omitted: the function's own.")

    def build(self) -> "TwoStageProblem":
        from sspar.frontends.user_code.function import function_problem

        return function_problem(self.code, self.parameters, self.scenarios, self.seed)


class PyomoSpec(_OwnSpec):
    """A Pyomo model for each scenario: see own-models.md."""

    kind: Literal["pyomo"] = "pyomo"
    function: str = Field(
        description="`FILE:NAME` of a function from a scenario to its model, or of a model that takes `data`.",
        examples=["model.py:scenario_creator"],
    )
    first_stage: list[str] | None = Field(
        None,
        min_length=1,
        description="The first stage's variables or blocks. Omitted: those of mpi-sppy's root node.",
        examples=[["order"]],
    )
    scenarios: int | None = Field(None, ge=1, le=MAX_SCENARIOS, description="The number of scenarios.", examples=[3])
    scenario_names: list[str] | None = Field(
        None,
        min_length=1,
        description="What the function is called with. Omitted: the file's `scenario_names_creator`, or `scen0` on.",
    )
    probabilities: list[float] | None = Field(
        None, description="One for each scenario. Omitted: the models' `_mpisppy_probability`, or else equal."
    )
    data: list[Any] | None = Field(
        None, min_length=1, description="For each scenario of a model: the values of its Params, or a data file."
    )
    seed: int | None = Field(None, ge=0, description="Chooses the sample. Omitted: the function's own.")

    @field_validator("first_stage", mode="before")
    @classmethod
    def _allow_one(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names

    @field_validator("data")
    @classmethod
    def _locate_data(cls, data: list[Any] | None, info: ValidationInfo) -> list[Any] | None:
        return data and [str(resolve_path(item, info)) if isinstance(item, str) else item for item in data]

    @model_validator(mode="after")
    def _counts_agree(self) -> Self:
        if self.scenario_names and self.scenarios not in (None, len(self.scenario_names)):
            raise ValueError(f"`scenarios` is {self.scenarios}, but `scenario_names` has {len(self.scenario_names)}")
        return self

    def input_files(self) -> list[Path]:
        return [*super().input_files(), *(Path(item) for item in self.data or () if isinstance(item, str))]

    def settings(self) -> dict[str, Any]:
        located = [Path(item).name if isinstance(item, str) else item for item in self.data or ()]
        return super().settings() | ({"data": located} if located else {})

    def build(self) -> "TwoStageProblem":
        from sspar.parallel.communicator import Communicator

        return self.build_on(Communicator())

    def build_on(self, comm: "Communicator") -> "TwoStageProblem":
        from sspar.frontends.pyomo.problem import pyomo_file_problem

        return pyomo_file_problem(
            self.code,
            comm,
            scenarios=self.scenario_names or self.scenarios,
            first_stage=self.first_stage,
            parameters=self.parameters,
            probabilities=self.probabilities,
            data=self.data,
            seed=self.seed,
            expressions=[name for row in self.linking_rows for name in row.terms],
        )
