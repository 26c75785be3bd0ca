"""A problem from NumPy and SciPy arrays and a function that returns scenario s."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.errors import InputError, require_count
from sspar.problem.combining import dense_places
from sspar.problem.sampling import check_sample
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import COST_FIELDS, FIELDS, Field, Stage, as_bounds, as_matrix, as_vector, require_numbers
from sspar.problem.two_stage import NO_PERIOD, TwoStageProblem


@dataclass(frozen=True, eq=False)
class Scenario:
    """What one scenario has in place of the second stage's own data. Each field that is given replaces the whole
    field of the same name, and a matrix may have any pattern. `probability` defaults to 1 / count.
    """

    probability: float | None = None
    cost: ArrayLike | None = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    row_lower: ArrayLike | None = None
    row_upper: ArrayLike | None = None
    matrix: Any = None
    technology: Any = None
    quadratic: Any = None
    offset: float | None = None


def build_problem(
    first: Stage,
    second: Stage,
    scenario: Callable[[int], Scenario],
    count: int,
    *,
    name: str = "problem",
    maximize: bool = False,
    periods: ArrayLike | None = None,
) -> TwoStageProblem:
    """The problem with `count` scenarios, of which number s is `second` with the changes `scenario(s)`.

    Each rank calls `scenario` only for its own scenarios, and may do so more than once: the answer must depend on s
    alone. Costs are given in the problem's own sense. `periods` has the time of each column of `second`, as a whole
    number, or −1 for a column of the whole horizon. sspar can then cut the scenarios in time.
    """
    for argument, stage in (("first", first), ("second", second)):
        if not isinstance(stage, Stage):
            raise InputError(f"{argument} must be a Stage, not {type(stage).__name__}")
    if not callable(scenario):
        raise InputError("scenario must be a function from a scenario's number to a Scenario")
    require_count("count", count, 1)
    if second.technology.shape[1] == 0:
        second = second.replace(technology=sparse.csc_array((second.rows, first.columns)))
    if maximize:
        first, second = negated(first), negated(second)
    source = FunctionSource(second, scenario, int(count), -1.0 if maximize else 1.0)
    return TwoStageProblem(first, second, source, name, maximize, periods=_checked_periods(periods, second))


def sample_problem(
    first: Stage,
    second: Stage,
    draw: Callable[[np.random.Generator], Scenario],
    scenarios: int,
    seed: int = 1,
    *,
    name: str = "problem",
    maximize: bool = False,
    periods: ArrayLike | None = None,
) -> TwoStageProblem:
    """The problem on a sample of equally likely scenarios, of which each is `second` with the changes `draw(random)`.

    `random` is a NumPy generator that depends on the seed and the scenario's number alone, and must be the function's
    only source of chance. sspar can then draw further samples, as confidence intervals need.
    """
    if not callable(draw):
        raise InputError("draw must be a function from a random generator to a Scenario")
    check_sample(scenarios, seed, "monte_carlo")
    any_function: Callable[[Any], Scenario] = draw
    problem = build_problem(first, second, any_function, scenarios, name=name, maximize=maximize, periods=periods)
    return replace(problem, scenarios=_DrawnSource(problem.second, draw, int(scenarios), problem.sign, int(seed)))


def _checked_periods(periods: ArrayLike | None, second: Stage) -> Ints | None:
    if periods is None:
        return None
    numbers = as_vector("periods", periods, second.columns)
    for bad in numbers[~((numbers == np.round(numbers)) & (numbers >= NO_PERIOD) & (numbers < 2**53))][:1]:
        raise InputError(f"periods must be whole numbers from 0, or {NO_PERIOD} for none, not {bad:g}")
    return numbers.astype(np.int64)


def negated(stage: Stage) -> Stage:
    return stage.replace(**{field: -getattr(stage, field) for field in COST_FIELDS})


class _KeyedValues(NamedTuple):
    """Values at sorted keys. The key of a matrix entry is its place in the dense matrix, column by column."""

    keys: Ints
    values: Floats

    def spread(self, keys: Ints) -> Floats:
        """The values at `keys`, which include this set's own, with zero at the others."""
        values = np.zeros(len(keys))
        values[np.searchsorted(keys, self.keys)] = self.values
        return values


def _entries(data: Any) -> _KeyedValues:
    return _KeyedValues(dense_places(data), data.data if sparse.issparse(data) else np.atleast_1d(data))


def _difference(new: _KeyedValues, old: _KeyedValues) -> _KeyedValues:
    if np.array_equal(new.keys, old.keys):
        keys, values = new
        differs = values != old.values
    else:
        keys = np.union1d(new.keys, old.keys)
        values = new.spread(keys)
        differs = values != old.spread(keys)
    return _KeyedValues(keys[differs], values[differs])


@dataclass(frozen=True)
class FunctionSource:
    """The scenarios that a user's function makes of `core`. Their costs are multiplied by `sign`."""

    core: Stage
    scenario: Callable[[Any], Scenario]
    count: int
    sign: float

    def load(self, indices: range) -> ScenarioSet:
        shared = {field: _entries(getattr(self.core, field)) for field in FIELDS}
        probabilities = np.empty(len(indices))
        differences: dict[Field, dict[int, _KeyedValues]] = defaultdict(dict)
        for position, number in enumerate(indices):
            try:
                probabilities[position], given = self._checked(self._make(number))
            except InputError as error:
                raise InputError(f"{self._label(number)}: {error.cause}", error.path, error.line) from None
            except Exception as error:
                error.add_note(f"while making {self._label(number)}")
                raise
            for field, entries in given.items():
                difference = _difference(entries, shared[field])
                if len(difference.keys):
                    differences[field][position] = difference

        changes, widened = {}, {}
        for field, by_scenario in differences.items():
            varying = np.unique(np.concatenate([difference.keys for difference in by_scenario.values()]))
            keys = np.union1d(shared[field].keys, varying)
            values, positions = shared[field].spread(keys), np.searchsorted(keys, varying)
            table = np.tile(values[positions], (len(indices), 1))
            for position, difference in by_scenario.items():
                table[position, np.searchsorted(varying, difference.keys)] = difference.values
            changes[field] = Changes(positions, table)
            if len(keys) > len(shared[field].keys):
                shape = getattr(self.core, field).shape
                widened[str(field)] = sparse.coo_array((values, (keys % shape[0], keys // shape[0])), shape=shape)
        return ScenarioSet(indices, probabilities, self.core.replace(**widened) if widened else self.core, changes)

    def _make(self, number: int) -> Scenario:
        return self.scenario(number)

    def _label(self, number: int) -> str:
        return f"scenario {number}"

    def _checked(self, scenario: Scenario) -> tuple[float, dict[Field, _KeyedValues]]:
        if not isinstance(scenario, Scenario):
            raise InputError(f"the function must return a Scenario, not {type(scenario).__name__}")
        probability = 1 / self.count
        if scenario.probability is not None:
            probability = as_vector("probability", scenario.probability, 1)[0]
        if not 0 <= probability < math.inf:
            raise InputError(f"the probability is {probability}")
        given = {field: self._field(field, data) for field in FIELDS if (data := getattr(scenario, field)) is not None}
        if "quadratic" in given and given["quadratic"].values.any() and not self.core.quadratic.nnz:
            # A method is chosen before any scenario is made.
            raise InputError("quadratic is given, but the second stage is linear: give that stage a quadratic too")
        return probability, given

    def _field(self, field: Field, data: Any) -> _KeyedValues:
        if sparse.issparse(getattr(self.core, field)):
            data = as_matrix(field, data, *getattr(self.core, field).shape)
        else:
            convert = as_vector if field in COST_FIELDS else as_bounds
            data = convert(field, data, len(self.core.values(field)))
        keys, values = _entries(data)
        require_numbers(field, values)
        return _KeyedValues(keys, self.sign * values if field in COST_FIELDS else values)


@dataclass(frozen=True)
class _DrawnSource(FunctionSource):
    seed: int

    def _make(self, number: int) -> Scenario:
        scenario = self.scenario(np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,))))
        if getattr(scenario, "probability", None) is not None:
            raise InputError("the scenarios of a sample are equally likely: leave `probability` out")
        return scenario

    def sampler(self, count: int, seed: int) -> "_DrawnSource":
        return replace(self, count=count, seed=seed)
