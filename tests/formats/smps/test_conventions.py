"""What readers of LP and MPS files disagree on: constants in rows, and marked integers without bounds."""

import numpy as np
import pytest

from sspar import InputError, solve
from sspar.jobs.spec.reader import Override, dump_spec, load_spec
from sspar.jobs.store.fingerprint import Fingerprint
from tests.formats.smps.triples import edited, everything, read, stoch, write

INF = np.inf
TIME = "TIME\nPERIODS\n x least T1\n y need T2\nENDATA\n"


def lp(tmp_path, row, *lines, objective="x + 3 y", **options):
    core = f"Minimize\n cost: {objective}\nSubject to\n least: x >= 0\n need: {row}\nEnd\n"
    return read(tmp_path, core, TIME, stoch(*lines), **options)


def limits(problem):
    scenarios = everything(problem)
    return np.hstack([scenarios.values("row_lower"), scenarios.values("row_upper")]).tolist()


def test_a_stoch_file_that_repeats_the_right_hand_side_changes_nothing(tmp_path):
    problem = lp(tmp_path, "x + y + 1 >= 6", "INDEP DISCRETE", " RHS need 6 0.5", " RHS need 6 0.5")
    assert solve(problem, "extensive").objective == pytest.approx(5)


@pytest.mark.parametrize(("mode", "sides"), [("REPLACE", [2, 3]), ("ADD", [8, 9]), ("MULTIPLY", [12, 18])])
@pytest.mark.parametrize(
    ("section", "lines"),
    [
        ("INDEP", " RHS need 2 0.5\n RHS need 3 0.5"),
        ("BLOCKS", " BL b T2 0.5\n RHS need 2\n BL b T2 0.5\n RHS need 3"),
        ("SCENARIOS", " SC a ROOT 0.5 T2\n RHS need 2\n SC b a 0.5 T2\n RHS need 3"),
    ],
)
@pytest.mark.parametrize(
    ("row", "below", "above"),
    [
        ("x + y + 1 >= 6", -1, INF),
        ("2 + x - 5 + y <= 6", -INF, 3),
        ("x + 1 + y = 6", -1, -1),
        ("2 <= x + y + 1 <= 6", -5, -1),
    ],
)
def test_a_constant_stays_under_a_random_right_hand_side(tmp_path, mode, sides, section, lines, row, below, above):
    problem = lp(tmp_path, row, f"{section} DISCRETE {mode}", lines)
    assert limits(problem) == [[side + below, side + above] for side in sides]


def test_a_constant_stays_under_a_random_range_and_in_a_scenario_that_inherits(tmp_path):
    lines = ["SCENARIOS", " SC a ROOT 0.5 T2", " RANGES need 1", " SC b ROOT 0.5 T2", " RHS need 9"]
    assert limits(lp(tmp_path, "2 <= x + y + 1 <= 6", *lines)) == [[4, 5], [4, 8]]


@pytest.mark.parametrize(
    "line", ["UNIFORM\n RHS need 2 3", "NORMAL MULTIPLY\n RHS need 2 1", "NORMAL ADD\n RHS need 2 1"]
)
def test_a_constant_shifts_a_continuous_right_hand_side(tmp_path, line):
    shifted, plain = (limits(lp(tmp_path, f"x + y {c} >= 6", f"INDEP {line}", scenarios=5)) for c in ("+ 1", ""))
    assert np.array(shifted) == pytest.approx(np.array(plain) - 1)


@pytest.mark.parametrize(
    ("lines", "constant"),
    [
        ("DISCRETE\n y cost 2 0.5\n y cost 4 0.5", 10),
        ("DISCRETE\n RHS cost -2 0.5\n RHS cost -4 0.5", 3),
        ("DISCRETE ADD\n RHS cost -2 0.5\n RHS cost -4 0.5", 13),
        ("DISCRETE MULTIPLY\n RHS cost 2 0.5\n RHS cost 4 0.5", 30),
    ],
)
def test_the_constant_of_the_objective(tmp_path, lines, constant):
    problem = lp(tmp_path, "x + y >= 6", f"INDEP {lines}", objective="x + 10 + 3 y")
    assert solve(problem, "extensive").objective == pytest.approx(6 + constant)


@pytest.mark.parametrize(
    ("row", "expected"),
    [("2 <= y + 1 <= inf", [1, INF]), ("2 >= y + 1 >= -1e30", [-INF, 1]), ("-inf <= y + 1 <= 2", [-INF, 1])],
)
def test_a_ranged_row_keeps_its_one_finite_limit(tmp_path, row, expected):
    assert limits(lp(tmp_path, row, "INDEP DISCRETE", " y cost 3 1")) == [expected]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("y >= 6 - 1\n y <= 9", "must be one number"),
        ("y >= 2 x\n + y <= 9", "must be one"),
        ("y + 1e30 >= 1", "constant"),
    ],
)
def test_rows_that_would_be_misread_are_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=f"bakery.cor:5: .*{message}"):
        lp(tmp_path, row, "INDEP DISCRETE", " y cost 3 1")


# A line costs 10 and makes 4, and what is short of a demand of 8 or 12 costs 9 each.
MARKED = """\
NAME LINES
ROWS
 N cost
 G need
COLUMNS
 M 'MARKER' 'INTORG'
 x cost 10 need 4
 M 'MARKER' 'INTEND'
 y cost 9 need 1
ENDATA
"""
REST = edited(TIME, "least", "cost"), stoch("INDEP DISCRETE", " RHS need 8 0.5", " RHS need 12 0.5")


@pytest.mark.parametrize(("choice", "optimum"), [(None, 30), ("general", 30), ("binary", 10 + 9 * 6)])
def test_marked_integers_without_bounds(tmp_path, caplog, choice, optimum):
    result = solve(read(tmp_path, MARKED, *REST, marked_integers=choice), "extensive")
    assert result.objective == pytest.approx(optimum)
    assert ["marked_integers" in note for note in result.notes] == [True] * (choice is None)
    assert ("bakery.cor:7: Marked integer columns without bounds (1 in all" in caplog.text) == (choice is None)


@pytest.mark.parametrize(("bound", "upper"), [("LO B x 0", INF), ("PL B x", INF), ("UP B x 5", 5), ("MI B x", INF)])
@pytest.mark.parametrize("choice", [None, "binary"])
def test_any_bound_settles_a_marked_integer(tmp_path, caplog, bound, upper, choice):
    problem = read(tmp_path, edited(MARKED, "ENDATA", f"BOUNDS\n {bound}\nENDATA"), *REST, marked_integers=choice)
    assert (problem.first.upper.tolist(), problem.notes, caplog.text) == ([upper], (), "")


def test_an_unknown_choice_for_marked_integers_is_refused(tmp_path):
    with pytest.raises(InputError, match="general or binary"):
        read(tmp_path, marked_integers="Binary")


def test_the_choice_is_stored_and_only_binary_is_another_problem(tmp_path):
    folder, found = write(tmp_path / "lines", MARKED, *REST), {}
    for choice in ("null", "general", "binary"):
        (tmp_path / "spec.yaml").write_text(
            dump_spec(load_spec(folder, [Override.parse(f"problem.marked_integers={choice}")]))
        )
        spec = load_spec(tmp_path / "spec.yaml").problem
        found[choice] = Fingerprint.of(spec, problem := spec.build())
        assert (len(problem.notes), problem.first.upper[0]) == (choice == "null", 1 if choice == "binary" else INF)
    assert found["null"].settings == {}
    assert found["general"] == found["null"]
    assert found["binary"].difference(found["null"]) == "problem.marked_integers has changed"
