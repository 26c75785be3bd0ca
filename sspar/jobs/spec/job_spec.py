"""The job spec. These declarations give its validation, its JSON Schema and its reference page."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from sspar.analysis.options import NOT_UNDER_RISK, AnalysisOptions
from sspar.driver.options import SolverOptions
from sspar.jobs.spec.built_in import CommitmentSpec, DispatchSpec, HydroSpec, SmpsSpec
from sspar.jobs.spec.problem import SpecPath
from sspar.jobs.spec.quantities import Duration, Memory, WallTime
from sspar.jobs.spec.user_model import PyomoSpec, PythonSpec
from sspar.settings import Settings

SPEC_VERSION = 1

Problem = Annotated[
    SmpsSpec | DispatchSpec | CommitmentSpec | HydroSpec | PythonSpec | PyomoSpec, Field(discriminator="kind")
]


def _one_line(text: str) -> str:
    if not text.strip() or re.search("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", text):
        raise ValueError("should be one line of printable text")
    return text


def _slurm_name(text: str) -> str:
    if not re.fullmatch(r"\w[\w.,:@+/-]*", text):
        raise ValueError("should hold only letters, digits and _ . , : @ + / -")
    return text


def _directive(text: str) -> str:
    if not _one_line(text).startswith("-"):
        raise ValueError("should be an option of sbatch, such as --constraint=avx512")
    return text


SlurmName = Annotated[str, AfterValidator(_slurm_name)]


class Solver(SolverOptions):
    """The method and when it stops. A key that you set and the method does not read gets a warning."""

    time_limit: Duration | None = Field(
        None, description="Wall time after which the solve saves a checkpoint and stops. Each resume has it anew."
    )
    warm_start: SpecPath | None = Field(
        None, description="The run directory of a similar problem with the same rows and columns, to start from."
    )


class Resources(Settings):
    """The layout of ranks and threads. Under `mpiexec` or `srun`, the launcher's number of ranks holds."""

    nodes: int = Field(1, ge=1, le=10**7, description="Nodes to ask the scheduler for.")
    ranks_per_node: int | None = Field(None, ge=1, le=4096, description="MPI ranks on each node. Omitted: one.")
    ranks: int | None = Field(None, ge=1, le=10**7, description="MPI ranks in all, in place of `ranks_per_node`.")
    threads: int | None = Field(None, ge=1, le=4096, description="Threads of each rank. Omitted: its share of cores.")
    time: WallTime | None = Field(None, description="Wall time to ask the scheduler for.")
    memory: Memory | None = Field(None, description="Memory of each node, to ask for and to stay within.")
    check_memory: bool = Field(True, description="Refuse a job whose estimated memory exceeds what it can have.")

    @model_validator(mode="after")
    def _ranks_agree(self) -> Self:
        if self.ranks and self.ranks_per_node and self.ranks != self.nodes * self.ranks_per_node:
            raise ValueError("`ranks` is not `nodes` times `ranks_per_node`: give only one of the two")
        return self

    @property
    def total_ranks(self) -> int:
        return self.ranks or self.nodes * (self.ranks_per_node or 1)

    @property
    def used_nodes(self) -> int:
        return min(self.nodes, self.total_ranks)

    @property
    def ranks_on_node(self) -> int:
        """The ranks on the fullest node."""
        return -(-self.total_ranks // self.used_nodes)


class Scheduler(Settings):
    """How `sspar submit` queues the job."""

    kind: Literal["auto", "slurm", "local"] = Field("auto", description="`auto` takes Slurm where there is `sbatch`.")
    partition: SlurmName | None = Field(None, description="Slurm partition.")
    account: SlurmName | None = Field(None, description="Slurm account.")
    qos: SlurmName | None = Field(None, description="Slurm quality of service.")
    setup: list[str] = Field([], description="Shell lines, such as `module load mpich`, that the batch script runs.")
    directives: list[Annotated[str, AfterValidator(_directive)]] = Field(
        [], description="Further `#SBATCH` options, such as `--constraint=avx512`."
    )
    max_requeues: int = Field(3, ge=0, description="How often a job that nears its wall time may requeue itself.")


class Checkpoint(Settings):
    """A checkpoint is also written at a limit, and on USR1, TERM and Ctrl-C."""

    every: Duration | None = Field(600.0, description="Time between checkpoints; null for no periodic ones.")


class Save(Settings):
    """Large results that are written only on request."""

    second_stage: bool = Field(False, description="Write every scenario's values to `second_stage.csv`.")
    duals: bool = Field(False, description="Write `first_stage_duals.csv` and `second_stage_duals.csv`.")


class JobSpec(Settings):
    """A job for sspar."""

    version: int = Field(SPEC_VERSION, description="The version of this format.")
    name: Annotated[str, AfterValidator(_one_line)] = Field(
        "job", description="Names the job and its default run directory. Omitted: the name of the target."
    )
    problem: Problem
    solver: Solver = Field(default_factory=Solver)
    analysis: AnalysisOptions = Field(default_factory=AnalysisOptions)
    resources: Resources = Field(default_factory=Resources)
    scheduler: Scheduler = Field(default_factory=Scheduler)
    checkpoint: Checkpoint = Field(default_factory=Checkpoint)
    save: Save = Field(default_factory=Save)
    output: SpecPath | None = Field(
        None, description="The run directory. Omitted: the first unused of `runs/NAME`, `runs/NAME-2` and so on."
    )

    @field_validator("analysis")
    @classmethod
    def _applies(cls, analysis: AnalysisOptions, info: ValidationInfo) -> AnalysisOptions:
        problem = info.data.get("problem")
        if (analysis.evpi or analysis.vss) and getattr(problem, "risk", None):
            raise ValueError(NOT_UNDER_RISK)
        if analysis.asks_anything and getattr(problem, "rolling_steps", 1) > 1:
            raise ValueError("a rolling horizon is a series of problems, and an analysis is of one")
        return analysis

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version != SPEC_VERSION:
            raise ValueError(f"should be {SPEC_VERSION}; a later version needs a newer sspar")
        return version
