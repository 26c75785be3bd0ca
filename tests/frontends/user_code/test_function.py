"""`kind: python`, from the spec to the problem."""

import sys
import textwrap

import pytest

from sspar import InputError, draw_sample
from sspar.jobs.spec.reader import Override, dump_spec, load_spec
from sspar.jobs.store.fingerprint import Fingerprint
from sspar.problem.resampling import can_sample

HEAD = "import sspar\nfirst, second = sspar.Stage([1.0]), sspar.Stage([1.0])\n"


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def spec_of(folder, source, *settings):
    (folder / "model.py").write_text(HEAD + textwrap.dedent(source))
    (folder / "job.yaml").write_text("problem: {kind: python, function: 'model.py:build'}")
    return load_spec(folder / "job.yaml", [Override.parse(f"problem.{setting}") for setting in settings])


def costs(problem):
    return problem.scenarios.load(range(problem.scenarios.count)).values("cost")[:, 0].tolist()


def test_parameters_get_their_types_and_survive_the_resolved_spec(tmp_path):
    source = """
        from pathlib import Path
        def build(count, rate: float, code: str, file: Path, table, flag, label="", nothing=1):
            given = repr([count, rate, code, file.read_text(), table, flag, label, nothing])
            return sspar.build_problem(first, second, lambda s: sspar.Scenario(), 1, name=given)
    """
    (tmp_path / "d.txt").write_text("data")
    given = (
        "{count: 3, rate: 2, code: 1.10, file: d.txt, table: {1: [1e-3, no, 007]}, flag: false, label: 5, nothing: ~}"
    )
    (tmp_path / "run").mkdir()
    (tmp_path / "run/spec.yaml").write_text(dump_spec(spec_of(tmp_path, source, f"parameters={given}")))
    name = load_spec(tmp_path / "run/spec.yaml").problem.to_solve().name
    assert name == repr([3, 2.0, "1.10", "data", {1: [0.001, "no", "007"]}, False, "5", None])


def test_scenarios_and_seed_go_to_the_function_or_its_sampler(tmp_path):
    by_arguments = """
        def build(scenarios=2, seed=1):
            return sspar.build_problem(first, second, lambda s: sspar.Scenario(cost=[10 * seed + s]), scenarios)
    """
    problem = spec_of(tmp_path, by_arguments, "scenarios=3", "seed=4").problem.to_solve()
    assert (costs(problem), costs(draw_sample(problem, 2, 7))) == ([40, 41, 42], [70, 71])
    by_sampler = """
        def build():
            return sspar.sample_problem(first, second, lambda random: sspar.Scenario(cost=[random.random()]), 2, 5)
    """
    own, more, same, other = (
        costs(spec_of(tmp_path, by_sampler, *settings).problem.to_solve())
        for settings in ([], ["scenarios=4"], ["seed=5"], ["seed=6"])
    )
    assert (len(more), len(other)) == (4, 2)
    assert own == more[:2] == same != other


def test_a_sample_must_be_of_the_same_problem(tmp_path):
    source = """
        def build(scenarios=2, seed=1):
            return sspar.build_problem(sspar.Stage([seed]), second, lambda s: sspar.Scenario(), scenarios)
    """
    with pytest.raises(InputError, match="same problem"):
        draw_sample(spec_of(tmp_path, source).problem.to_solve(), 2, 2)
    assert not can_sample(spec_of(tmp_path, FIXED).problem.to_solve())


FIXED = "def build(size: int = 1):\n    return sspar.build_problem(first, second, lambda s: sspar.Scenario(), 2)"
SCENARIO = "def one(s):\n    return {}\ndef build():\n    return sspar.build_problem(first, second, one, 3)"


@pytest.mark.parametrize(
    ("source", "setting", "line", "cause"),
    [
        ("import absent_module", None, 3, "ModuleNotFoundError: No module named 'absent_module'\n    import absent"),
        ("def build(:", None, 3, "SyntaxError"),
        ("raise SystemExit(3)", None, 3, "exit(3)"),
        ("import json\ndef build():\n    json.loads('{')", None, 5, "JSONDecodeError"),
        ("import numpy\ndef build():\n    numpy.random.default_rng(1).normal(0, -1)", None, 5, "ValueError: scale"),
        ("def build():\n    sspar.Stage([1], [[1, 2]])", None, 4, "matrix has 2 columns"),
        ("def build():\n    pass", None, 3, "must return a problem, not NoneType"),
        ("def built():\n    pass", None, None, "did you mean 'built'"),
        ("build = 3", None, None, "must be a function"),
        ("def build(size):\n    pass", None, 3, "needs a value for 'size'"),
        (SCENARIO.format("sspar.Scenario(1 / (2 - s))"), None, 4, "by zero (while making scenario 2)"),
        (SCENARIO.format("sspar.Scenario(cost=[1, 2])"), None, 3, "scenario 0: cost has shape"),
        (SCENARIO.format("sspar.Stage([1], lower=[1, 2])"), None, 4, "scenario 0: lower has shape"),
        (FIXED, "parameters.sise=2", 3, "did you mean 'size'"),
        (FIXED, "parameters.size=big", 3, "'size' should be a valid integer, not 'big'"),
        (FIXED, "scenarios=5", 3, "`scenarios` would have no effect"),
        (FIXED, "seed=5", 3, "`seed` would have no effect"),
        (FIXED.replace("size", "scenarios"), "scenarios=5", 3, "returned 2 scenarios, but 5"),
    ],
)
def test_an_error_names_the_users_line(source, setting, line, cause, tmp_path):
    spec = spec_of(tmp_path, source, *filter(None, [setting]))
    with pytest.raises(InputError) as caught:
        costs(spec.problem.to_solve())
    assert (str(caught.value.path), caught.value.line) == (str(tmp_path / "model.py"), line)
    assert cause in caught.value.cause


def test_the_fingerprint_follows_the_code_and_not_its_place(tmp_path):
    def fingerprint(name, neighbour="", data="", more=""):
        folder = tmp_path / name
        (folder / "own_parts").mkdir(parents=True)
        (folder / "own_parts/__init__.py").write_text("from . import deep")
        (folder / "own_parts/deep.py").write_text(neighbour)
        (folder / "d.txt").write_text(data)
        spec = spec_of(folder, f"import own_parts\n{FIXED}\n{more}", f"inputs=[{folder}/d.txt]").problem
        return Fingerprint.of(spec, spec.to_solve())

    earlier = fingerprint("a")
    assert fingerprint("b").difference(earlier) is None
    assert fingerprint("c", neighbour="x = 1").difference(earlier) == "the input file deep.py has changed"
    assert fingerprint("d", data="1").difference(earlier) == "the input file d.txt has changed"
    assert fingerprint("e", more="x = 1").difference(earlier) == "the input file model.py has changed"
