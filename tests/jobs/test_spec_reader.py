from pathlib import Path

import pytest

from sspar.errors import InputError
from sspar.jobs.spec.reader import Override, dump_spec, load_spec

PROBLEM = "problem: {kind: smps, path: data}\n"


@pytest.fixture
def load(tmp_path):
    def load(text, *assignments, encoding="utf-8"):
        (tmp_path / "job.yaml").write_bytes(text.encode(encoding))
        return load_spec(tmp_path / "job.yaml", [Override.parse(assignment) for assignment in assignments])

    return load


def test_values_that_yaml_would_guess_wrongly(load):
    spec = load(
        "name: no\nproblem: {path: 2024, scenarios: 010, relax_integers: yes}\n"
        "solver: {tolerance: 1e-7, time_limit: 30:00}\nresources: {time: 2:00:00}\nscheduler: {account: 0123}\n"
    )
    assert (spec.name, spec.problem.path.name, spec.scheduler.account) == ("no", "2024", "0123")
    assert (spec.problem.scenarios, spec.problem.relax_integers, spec.solver.tolerance) == (10, True, 1e-7)
    assert (spec.solver.time_limit, spec.resources.time) == (1800, 7200)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("1e-3", 0.001),
        ("250ms", 0.25),
        ("1.5h", 5400),
        ("1h30m", 5400),
        ("2 Hours 5 min", 7500),
        ("100:00:01", 360001),
        ("1-02", 93600),
        ("1-02:03", 93780),
        ("1-02:03:04", 93784),
    ],
)
def test_durations(load, text, seconds):
    assert load(f"{PROBLEM}solver:\n  time_limit: {text}\n").solver.time_limit == seconds


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (f"{PROBLEM}solver:\n  tolerence: 1e-6\n", 3, "did you mean 'solver.tolerance'"),
        (f"{PROBLEM}tolerance: 1e-6\n", 2, "did you mean 'solver.tolerance'"),
        (f"{PROBLEM}solver.tolerance: 1e-6\n", 2, "nest the keys"),
        (f"{PROBLEM}resources: {{nodes:2}}\n", 2, "space after the colon"),
        ("problem:\n  kind: smps\n  pth: a\n", 3, "did you mean 'problem.path'"),
        ("name: a\nproblem:\n  kind: smps\n", 2, "'problem.path' is missing"),
        ("problem:\n  path: a\n  kind: smp\n", 3, "did you mean 'smps'"),
        ("name: a\n", 1, "'problem' is missing"),
        ("problem: data\n", 1, "should be a mapping"),
        (f"{PROBLEM}solver:\n  method: imp\n", 3, "did you mean 'ipm'"),
        (f"{PROBLEM}solver: {{}}\nname: a\nsolver: {{}}\n", 4, "twice, first on line 2"),
        (f"{PROBLEM}solver:\n  tolerance: nan\n", 3, "finite"),
        (f"{PROBLEM}solver:\n  time_limit: soon\n", 3, "should be a duration"),
        (f"{PROBLEM}solver:\n  time_limit: 1:75\n", 3, "should be a duration"),
        (f"{PROBLEM}solver:\n  time_limit: -5\n", 3, "greater than 0"),
        (f"{PROBLEM}solver:\n\tmethod: ipm\n", 3, "a tab"),
        (f"{PROBLEM}resources:\n  time: 30\n", 3, "needs a unit"),
        (f"{PROBLEM}resources:\n  memory: 64\n", 3, "with a unit"),
        (f"{PROBLEM}resources:\n  nodes: true\n", 3, "whole number"),
        (f"{PROBLEM}resources: {{ranks: 3, ranks_per_node: 2}}\n", 2, "only one of the two"),
        (f"{PROBLEM}scheduler:\n  partition: $(id)\n", 3, "only letters"),
        (f'{PROBLEM}scheduler:\n  directives:\n  - --a\n  - "--b\\nid"\n', 5, "one line"),
        (f'{PROBLEM}name: "a\\nb"\n', 2, "one line"),
        (f'{PROBLEM}output: "a\\0b"\n', 2, "NUL"),
        (f"{PROBLEM}version: 2\n", 2, "newer sspar"),
        (f"{PROBLEM}name: !!python/object/apply:os.getcwd []\n", 2, "not supported"),
        (f"{PROBLEM}---\n{PROBLEM}", 2, "another document"),
        (f"{PROBLEM}name: a\x07\n", 2, "U+0007"),
        (f"{PROBLEM}name: &a [*a]\n", 2, "too deeply"),
        (f"name:\xa0a\n{PROBLEM}", 2, "line 1 has a no-break space"),
        ("", 1, "is a mapping"),
    ],
)
def test_a_fault_has_its_file_line_and_cause(load, text, line, cause):
    with pytest.raises(InputError) as caught:
        load(text)
    assert (Path(caught.value.path).name, caught.value.line) == ("job.yaml", line)
    assert cause in caught.value.cause


def test_every_fault_is_listed(load):
    with pytest.raises(InputError, match=r"job.yaml:2: solver.mip_gap .*\n.*job.yaml:3: resources.nodes"):
        load(f"{PROBLEM}solver: {{mip_gap: x}}\nresources: {{nodes: 0}}\n")


@pytest.mark.parametrize("assignment", ["solver.tolerance=x", "solvr.method=ipm", "name.a=b", "solver", "a..b=1"])
def test_a_fault_on_the_command_line_names_its_flag(load, assignment):
    with pytest.raises(InputError) as caught:
        load(f"{PROBLEM}solver: {{tolerance: 1e-6}}\n", assignment)
    assert caught.value.path == f"--set {assignment}"


def test_overrides(load):
    spec = load(
        f"{PROBLEM}solver: {{time_limit: 1h}}\nresources: {{nodes: 2, ranks_per_node: 4}}\ncheckpoint:\n",
        *("solver.time_limit=null", "resources.ranks=3", "name=a: b #c", "scheduler.setup=[module load x, 'a, b']"),
    )
    assert (spec.solver.time_limit, spec.name, spec.scheduler.setup) == (None, "a: b #c", ["module load x", "a, b"])
    assert (spec.resources.total_ranks, spec.resources.ranks_on_node) == (3, 2)


def test_paths_are_relative_to_where_they_were_written(load, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    spec = load(PROBLEM, "output=run")
    assert (spec.problem.path, spec.output) == (tmp_path / "data", tmp_path / "elsewhere" / "run")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spec_saved_on_windows(load, encoding):
    assert load("name: Åsele\r\nproblem:\r\n  path: data\r\n", encoding=encoding).name == "Åsele"


def test_merge_keys(load):
    solver = load(f"{PROBLEM}solver:\n  <<: {{mip_gap: 0.1, max_iterations: 5}}\n  max_iterations: 7\n").solver
    assert (solver.mip_gap, solver.max_iterations) == (0.1, 7)


@pytest.mark.parametrize("name", ["'null'", "'~'", "'$(id) %j <b> \"x\" #: é'"])
def test_a_dumped_spec_reads_back_the_same(load, name):
    spec = load(
        f"{PROBLEM}name: {name}\nsolver: {{time_limit: 1e-7}}\nresources: {{time: 90m, memory: 1.5G}}\n"
        'checkpoint: {every: null}\nscheduler: {setup: ["a\\nb"]}\noutput: "x\\ny"\n'
    )
    assert load(dump_spec(spec)) == spec
    assert spec.resources.memory == 1.5 * 2**30
