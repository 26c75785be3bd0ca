"""The keys of `parameters` and `data`, from a spec to the model and through a run directory."""

import json
import sys

import pytest
import yaml

from sspar import InputError, solve
from sspar.jobs.spec.reader import Override, dump_spec, load_spec
from sspar.jobs.spec.reference import starter_spec
from tests.newsvendor import result_of, sspar

ECHO = """\
import sspar
def build(t=None, u=None, by_number: dict[int, float] = None, by_name: dict[str, int] = None):
    given = repr([value for value in (t, u, by_number, by_name) if value is not None])
    return sspar.build_problem(sspar.Stage([1.0]), sspar.Stage([1.0]), lambda s: sspar.Scenario(), 1, name=given)
"""
SHOP = """\
import pyomo.environ as pyo
def shop(scenario, fee):
    m = pyo.ConcreteModel()
    m.order, m.late = pyo.Var(bounds=(0, 50)), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.order + m.late >= 10 + 10 * scenario)
    m.cost = pyo.Objective(expr=(1 + fee.get("7", 0)) * m.order + 5 * m.late)
    return m
model = pyo.ConcreteModel()
model.by_name, model.by_number = pyo.Param(["7"], mutable=True), pyo.Param([7], mutable=True)
model.x, model.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 2))
model.cost = pyo.Objective(expr=model.by_name["7"] * model.x + model.by_number[7] * model.y)
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "model.py").write_text(ECHO)

    def load(text, *settings, name="job.yaml"):
        (tmp_path / name).write_text(text)
        return load_spec(tmp_path / name, [Override.parse(f"problem.parameters.{item}") for item in settings])

    return load


def job(parameters):
    return f"problem:\n  kind: python\n  function: model.py:build\n  parameters: {parameters}\n"


def received(spec):
    return spec.problem.build().name


@pytest.mark.parametrize(
    ("parameters", "settings", "expected"),
    [
        ("""{t: {"7": 2, '8': 2, 9: 2, !!str 10: 2}}""", [], [{"7": 2, "8": 2, 9: 2, "10": 2}]),
        ('{t: {"1.10": 1, 1.5: 1, "true": 1, false: 1}}', [], [{"1.10": 1, 1.5: 1, "true": 1, False: 1}]),
        ('{t: {"1e3": 1, 2e3: 1}}', [], [{"1e3": 1, 2e3: 1}]),
        ('{t: {007: 1, no: 1, null: 1, "<<": 1}}', [], [{"007": 1, "no": 1, "null": 1, "<<": 1}]),
        ('{t: [{a: {"7": {8: 7}}}]}', [], [[{"a": {"7": {8: 7}}}]]),
        ('{t: {"7": "2"}, u: ["7", "8", 7]}', [], [{"7": 2}, ["7", 8, 7]]),
        ('{t: &t {"7": 1, 8: 1}, u: {<<: *t, "8": 2}}', [], [{"7": 1, 8: 1}, {"7": 1, "8": 2}]),
        ('{by_number: {"7": 2}, by_name: {1.10: 2, 1.1: 3}}', [], [{7: 2.0}, {"1.10": 2, "1.1": 3}]),
        ("{}", ['t={"7": 1, 8: 1}'], [{"7": 1, 8: 1}]),
        ('{t: {"7": 1}}', ["t.7=2", "t.8=2", 't."9"=2', "t.'1.5'.6=2"], [{"7": 2, 8: 2, "9": 2, "1.5": {6: 2}}]),
    ],
)
def test_keys_stay_as_written_and_as_stored(load, parameters, settings, expected):
    spec = load(job(parameters), *settings)
    stored = load(dump_spec(spec))
    assert received(spec) == received(stored) == received(load(dump_spec(stored))) == repr(expected)
    assert stored.problem.settings() == spec.problem.settings()


def test_the_keys_of_json_are_text(load):
    table = {"7": 1, "true": 2, "\N{FACTORY}": 3}
    text = json.dumps(
        {"problem": {"kind": "python", "function": "model.py:build", "parameters": {"t": table}}}, indent="\t"
    )
    assert received(load(text, name="job.json")) == repr([table])


def test_two_keys_that_are_one_number_are_refused(load):
    with pytest.raises(InputError, match=r"keys 1\.1 and 1\.10 are the same number"):
        received(load(job("{t: {1.1: a, 1.10: b}}")))


def test_a_spec_stored_in_format_1_is_the_same_problem_still(load):
    bare = load(job("{t: {7: 2, true: 1}}"))
    text = yaml.safe_dump(bare.model_dump(mode="json"), sort_keys=False)
    assert "'7': '2'" in text
    stored = load(text)
    assert received(stored) == received(load(dump_spec(stored))) == repr([{7: 2, True: 1}])
    assert stored.problem.settings() == {"function": "build", "parameters": {"t": {"7": "2", "true": "1"}}}
    assert load(job('{t: {"7": 2, true: 1}}')).problem.settings() != stored.problem.settings()


def test_a_starter_with_every_key_is_not_taken_for_a_stored_spec(load):
    text = starter_spec("python").replace("\n  # ", "\n  ").replace("\n# output", "\noutput")
    assert received(load(text.replace("parameters: {}", "parameters: {t: {'7': 2}}"))) == repr([{"7": 2}])


def test_a_json_key_reaches_a_pyomo_model_also_when_resumed(tmp_path):
    pytest.importorskip("pyomo")
    (tmp_path / "shop.py").write_text(SHOP)
    problem = {"kind": "pyomo", "function": "shop.py:shop", "scenarios": 2, "first_stage": ["order"]}
    (tmp_path / "job.json").write_text(json.dumps({"problem": problem | {"parameters": {"fee": {"7": 2}}}}))
    sspar("solve", "job.json", "--out", "run", "--set", "solver.max_iterations=1", cwd=tmp_path, code=4)
    done = sspar("resume", "run", "--set", "solver.max_iterations=null", cwd=tmp_path)
    assert "Resuming from the checkpoint" in done.stdout
    # Order 10 at 3, and half of the time 10 more at 5.
    assert result_of(tmp_path / "run")["objective"] == pytest.approx(55)


def test_the_index_set_says_what_a_quoted_key_of_data_is(load, tmp_path):
    pytest.importorskip("pyomo")
    (tmp_path / "shop.py").write_text(SHOP)
    data = '[{by_name: {"7": 2}, by_number: {"7": 30}}]'
    spec = load(f"problem: {{kind: pyomo, function: 'shop.py:model', first_stage: x, data: {data}}}")
    assert solve(load(dump_spec(spec)).problem.build(), "extensive").objective == pytest.approx(32)
