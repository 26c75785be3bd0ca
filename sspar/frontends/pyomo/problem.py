"""A problem of two or more stages from one Pyomo model for each scenario.

Each rank builds its own scenarios once and keeps their arrays. The ranks then agree on stages that suit them all.
"""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from importlib.util import find_spec
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from sspar.errors import InputError
from sspar.frontends.arrays import Scenario, build_problem
from sspar.frontends.pyomo.nodes import tree_of
from sspar.frontends.pyomo.program import FlatModel
from sspar.frontends.pyomo.split import StageSplit
from sspar.frontends.pyomo.survey import Survey
from sspar.frontends.user_code.arguments import typed
from sspar.frontends.user_code.code import UserCode
from sspar.frontends.user_code.literals import Quoted, literal, with_texts
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together, world
from sspar.problem.linking_row import LinkingRow
from sspar.problem.scenarios import Sampler, ScenarioSet, ScenarioSource
from sspar.problem.transforms.linking import with_linking_rows
from sspar.problem.two_stage import TwoStageProblem

if TYPE_CHECKING:
    from sspar.frontends.pyomo.family import Family

log = logging.getLogger(__name__)

Guard = Callable[[], AbstractContextManager[None]]
"""Surrounds every call of the user's code."""

# Probabilities such as 0.333 are rescaled, as in mpi-sppy's extensive form. A sum further from one is a mistake.
PROBABILITY_SLACK = 0.02
PROBABILITY_ROUNDING = 1e-9
# Every rank estimates memory from the first scenarios, so their arrays are sent to all.
SHARED_SCENARIOS = 2


def pyomo_problem(
    model: Any,
    scenarios: int | Sequence[Any] | None = None,
    *,
    first_stage: Sequence[Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    probabilities: Sequence[float] | None = None,
    data: Sequence[Any] | None = None,
    seed: int | None = None,
    name: str = "problem",
    linking_rows: Sequence[LinkingRow] = (),
) -> TwoStageProblem:
    """The problem of a function `model(scenario, **parameters)` that returns one scenario's Pyomo model.

    `scenarios` is their number or their names. `first_stage` names the first stage's variables, unless the models have
    mpi-sppy's root node. `model` may also be a model itself, with an item of `data` for each scenario: the values of
    mutable Params, or a data file. Under `mpiexec` every rank makes this call, and builds only its own scenarios.

    Models with several of mpi-sppy's nodes make a tree. The `terms` of `linking_rows` may also name Expressions.
    """
    require_pyomo()
    from sspar.frontends.pyomo.family import family_of

    if isinstance(scenarios, str | bool) or not isinstance(scenarios, Integral | Sequence | None):
        raise InputError(f"scenarios must be a number or a list of names, not {scenarios!r}")
    if first_stage is not None and not isinstance(first_stage, list | tuple):
        first_stage = [first_stage]
    comm = world()
    with fail_together(comm):
        family = family_of(model, scenarios, parameters or {}, seed, data, first_stage is not None)
    rows = list(linking_rows) if isinstance(linking_rows, Sequence) else [linking_rows]
    expressions = [term for row in rows for term in getattr(row, "terms", ())]
    problem = _assemble(_Models(family, first_stage, probabilities, nullcontext, expressions), name, comm)
    return with_linking_rows(problem, rows)


def pyomo_file_problem(
    code: UserCode,
    comm: Communicator,
    *,
    scenarios: int | Sequence[str] | None,
    first_stage: Sequence[str] | None,
    parameters: Mapping[str, Any],
    probabilities: Sequence[float] | None,
    data: Sequence[Any] | None,
    seed: int | None,
    expressions: Sequence[str] = (),
) -> TwoStageProblem:
    """Collective: `pyomo_problem` for a job spec, whose values are text and whose errors name the user's line."""
    with fail_together(comm):
        require_pyomo()
        from sspar.frontends.pyomo.family import family_of

        model = code.load()
        with code.running(model):
            arguments = typed(model, parameters) if callable(model) else parameters
            items = data and [item if isinstance(item, str) else _param_values(model, item) for item in data]
            family = family_of(model, scenarios, arguments, seed, items, first_stage is not None)
    models = _Models(family, first_stage, probabilities, lambda: code.running(model), expressions)
    return _assemble(models, code.file.stem, comm)


def _param_values(model: Any, item: Any) -> Any:
    """JSON can write the index 7 only as "7". So a quoted key stays text only where the Param's index set has it."""
    if not isinstance(item, dict):
        return literal(item)
    return {name: literal(_with_known_quotes(model, name, values)) for name, values in item.items()}


def _with_known_quotes(model: Any, name: str, values: Any) -> Any:
    # The sets of an AbstractModel are still empty.
    is_concrete = hasattr(model, "is_constructed") and model.is_constructed()
    parameter = model.find_component(name) if is_concrete else None
    indices = parameter.index_set() if parameter is not None and parameter.is_indexed() else ()
    return with_texts(values, lambda text: text if isinstance(text, Quoted) and str(text) in indices else str(text))


def require_pyomo() -> None:
    if find_spec("pyomo") is None:
        raise InputError("Pyomo is not installed: `pip install 'sspar[pyomo]'` adds it")


@dataclass(frozen=True)
class _Models:
    family: "Family"
    first_stage: Sequence[Any] | None
    probabilities: Sequence[float] | None
    guard: Guard
    expressions: Sequence[str]

    @property
    def count(self) -> int:
        return len(self.family.names)

    @contextmanager
    def working_on(self, number: int) -> Iterator[None]:
        with self.guard():
            try:
                yield
            except InputError as error:
                cause = f"scenario {self.family.names[number]!r}: {error.cause}"
                raise InputError(cause, error.path, error.line).with_traceback(error.__traceback__) from None
            except Exception as error:
                error.add_note(f"while making scenario {self.family.names[number]!r}")
                raise

    def read(self, number: int, template: FlatModel | None) -> tuple[FlatModel, float]:
        """The scenario's arrays and its probability."""
        from sspar.frontends.pyomo.reading import read_model

        model = self.family.model(number)
        given = getattr(model, "_mpisppy_probability", None)
        given = given if self.probabilities is None else self.probabilities[number]
        if given is None or (isinstance(given, str) and given == "uniform"):
            given = 1 / self.count
        probability = getattr(given, "value", given)
        if not isinstance(probability, Real) or not 0 <= float(probability) < math.inf:
            raise InputError(f"the probability is {probability!r}")
        return read_model(model, self.first_stage, template, self.expressions), float(probability)


def _assemble(models: _Models, name: str, comm: Communicator) -> TwoStageProblem:
    """Collective."""
    count, read = models.count, dict[int, tuple[FlatModel, float]]()
    with fail_together(comm):
        if models.probabilities is not None and len(models.probabilities) != count:
            raise InputError(f"there are {len(models.probabilities)} probabilities for {count} scenarios")
        if comm.rank == 0:
            with models.working_on(0):
                read[0] = models.read(0, None)
    template = comm.broadcast(read[0][0] if read else None)
    assert template is not None
    with fail_together(comm):
        survey = Survey.of(template, template)
        for number in comm.share(count):
            with models.working_on(number):
                read[number] = read.get(number) or models.read(number, template)
                survey.merge(Survey.of(read[number][0], template))
    survey, *others = comm.allgather(survey)
    for other in others:
        survey.merge(other)
    probabilities = [item for part in comm.allgather([item[1] for item in read.values()]) for item in part]
    nodes = [item for part in comm.allgather([item[0].nodes for item in read.values()]) for item in part]
    for shared in comm.allgather({number: read[number] for number in range(SHARED_SCENARIOS) if number in read}):
        read |= shared

    with fail_together(comm), models.guard():
        total, split = _checked_total(probabilities, comm), StageSplit(template, survey)
        built = {number: split.scenario(read.pop(number)[0], probabilities[number] / total) for number in list(read)}
        is_sample = models.family.sample is not None and len(set(probabilities)) == 1
        source = _Source(models, template, survey, split, built, total, is_sample)
        problem = source.problem(built.__getitem__)
        tree = tree_of(nodes, models.family.names, template.later_stages, problem.second_names)
    notes = ("The model is given for one scenario, so nothing in it is uncertain.",) if count == 1 else ()
    return replace(problem, scenarios=source, name=name, notes=notes, tree=tree)


def _checked_total(probabilities: list[float], comm: Communicator) -> float:
    total = math.fsum(probabilities)
    finding = f"the probabilities of the {len(probabilities)} scenarios sum to {total:.10g}"
    if abs(total - 1) > PROBABILITY_SLACK:
        raise InputError(f"{finding}, not 1")
    if abs(total - 1) > PROBABILITY_ROUNDING and comm.rank == 0:
        log.warning("T%s, and are rescaled to 1", finding[1:])
    return total


@dataclass(frozen=True, eq=False)
class _Source:
    """Scenarios that are not among those `built` at the start are built when asked for, and not kept.

    `total` is the sum of the probabilities that the models state, or None for a further sample, which ignores them.
    """

    models: _Models
    template: FlatModel
    survey: Survey
    split: StageSplit
    built: Mapping[int, Scenario]
    total: float | None
    can_sample: bool

    @property
    def count(self) -> int:
        return self.models.count

    def problem(self, scenario: Callable[[int], Scenario]) -> TwoStageProblem:
        first, second = self.split.first, self.split.second
        return build_problem(first, second, scenario, self.count, maximize=self.template.maximize)

    def load(self, indices: range) -> ScenarioSet:
        made = {number: self.built.get(number) or self._scenario(number) for number in indices}
        with self.models.guard():
            return self.problem(made.__getitem__).scenarios.load(indices)

    @property
    def sampler(self) -> Sampler | None:
        return self._sample if self.can_sample else None

    def _sample(self, count: int, seed: int) -> ScenarioSource:
        assert self.models.family.sample is not None
        with self.models.guard():
            family = self.models.family.sample(count, seed)
        return replace(self, models=replace(self.models, family=family, probabilities=None), built={}, total=None)

    def _scenario(self, number: int) -> Scenario:
        with self.models.working_on(number):
            program, probability = self.models.read(number, self.template)
            if novelty := self.survey.novelty(Survey.of(program, self.template), self.template):
                raise InputError(f"it has {novelty} that no scenario of the problem's own sample has: enlarge that")
            return self.split.scenario(program, 1 / self.count if self.total is None else probability / self.total)
