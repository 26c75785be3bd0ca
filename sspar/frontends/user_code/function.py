"""The problem that a function in a user's file returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sspar.errors import InputError
from sspar.frontends.user_code.arguments import parameters_of, require_fit, typed
from sspar.frontends.user_code.code import UserCode
from sspar.problem.resampling import can_sample, draw_sample
from sspar.problem.scenarios import Sampler, ScenarioSet, ScenarioSource, sampler_of, unrelaxed
from sspar.problem.stage import FIELDS, same_values
from sspar.problem.transforms.linking import restated
from sspar.problem.two_stage import TwoStageProblem


def function_problem(
    code: UserCode, parameters: Mapping[str, Any], scenarios: int | None, seed: int | None
) -> TwoStageProblem:
    """`scenarios` and `seed` go to the function if it has parameters of these names, and else to its sampler."""
    function = code.load()
    with code.running(function):
        if not callable(function):
            raise InputError(f"{code.name} must be a function that returns a problem, not {type(function).__name__}")
        accepted, arguments = parameters_of(function), typed(function, parameters)
        asked = {name: value for name, value in (("scenarios", scenarios), ("seed", seed)) if value is not None}
        arguments |= {name: asked.pop(name) for name in list(asked) if name in accepted}
        if "seed" in accepted and accepted["seed"].default is accepted["seed"].empty:
            arguments.setdefault("seed", 1)
        require_fit(function, arguments)
        problem = _resized(_call(function, arguments), code.name, **asked)
        if scenarios not in (None, problem.scenarios.count) and not problem.reduction:
            raise InputError(f"{code.name} returned {problem.scenarios.count} scenarios, but {scenarios} are asked for")

    model = problem.model

    def call_again(count: int, seed: int) -> ScenarioSource:
        other = _call(function, arguments | {"scenarios": count, "seed": seed}).model
        if other.scenarios.count != count or not _same_stages(model, other):
            raise InputError(
                f"{code.name} cannot give another sample of the same problem: `scenarios` must set the number of "
                "scenarios, and neither it nor `seed` may change the first stage or the size of the second"
            )
        return other.scenarios

    sampler = sampler_of(model.scenarios) or (call_again if {"scenarios", "seed"} <= accepted.keys() else None)
    return restated(problem, replace(model, scenarios=_Guarded(code, function, model.scenarios, sampler)))


def _call(function: Callable[..., Any], arguments: Mapping[str, Any]) -> TwoStageProblem:
    problem = function(**arguments)
    if not isinstance(problem, TwoStageProblem):
        is_pyomo = type(problem).__module__.startswith("pyomo")
        advice = "a Pyomo model needs `kind: pyomo`" if is_pyomo else "see sspar.build_problem and sspar.sample_problem"
        raise InputError(f"the function must return a problem, not {type(problem).__name__}: {advice}")
    return problem


def _resized(
    problem: TwoStageProblem, name: str, scenarios: int | None = None, seed: int | None = None
) -> TwoStageProblem:
    """The problem on the sample that is asked for, where its function has no parameter for that."""
    if seed is None and scenarios in (None, problem.scenarios.count):
        return problem
    if not can_sample(problem) or problem.reduction:
        key = "scenarios" if seed is None else "seed"
        raise InputError(
            f"`{key}` would have no effect: give {name} a parameter of that name, or return sspar.sample_problem(...)"
        )
    own_seed = getattr(unrelaxed(problem.model.scenarios), "seed", 1)
    return draw_sample(problem, scenarios or problem.scenarios.count, own_seed if seed is None else seed)


def _same_stages(one: TwoStageProblem, other: TwoStageProblem) -> bool:
    same_first = all(same_values(getattr(one.first, field), getattr(other.first, field)) for field in FIELDS)
    return same_first and one.second.matrix.shape == other.second.matrix.shape and one.maximize == other.maximize


@dataclass(frozen=True)
class _Guarded:
    """A source whose errors name the user's line."""

    code: UserCode
    function: Callable[..., Any]
    source: ScenarioSource
    draw: Sampler | None

    @property
    def count(self) -> int:
        return self.source.count

    def load(self, indices: range) -> ScenarioSet:
        with self.code.running(getattr(unrelaxed(self.source), "scenario", self.function)):
            return self.source.load(indices)

    @property
    def sampler(self) -> Sampler | None:
        return self._sample if self.draw else None

    def _sample(self, count: int, seed: int) -> "_Guarded":
        assert self.draw is not None
        with self.code.running(self.function):
            return replace(self, source=self.draw(count, seed))
