import gzip
import re
from math import inf

import pytest

from sspar import InputError, solve
from tests.formats.smps.triples import CORE, OPTIMUM, STOCH, TIME, edited, numbers, read, stoch

EXPLICIT = """\
TIME BAKERY
PERIODS EXPLICIT
 NOW
 LATER
ROWS
 DOUGH LATER
 BUDGET NOW
 HEAT LATER
 DEMAND LATER
COLUMNS
 BAKE LATER
 FLOUR NOW
 OVEN NOW
 BUY LATER
ENDATA
"""
LP = r"""\* A comment
over two lines *\
Minimize
 COST: FLOUR + 3 OVEN + 2.5e-1BAKE \ and one to the end of the line
  + 4 BUY
Subject To
 BUDGET: FLOUR + 3 OVEN <= 100
 DOUGH: - 2 FLOUR + BAKE =< 0
 HEAT: BAKE - 3 OVEN - OVEN < 0
 DEMAND: BAKE + 5 + BUY - 5
   >= 20
Bounds
 0 <= BUY <= 50
 OVEN <= +inf
End
"""


def with_section(*lines):
    return edited(CORE, "ENDATA", "\n".join([*lines, "ENDATA"]))


@pytest.fixture
def clean(tmp_path):
    return numbers(read(tmp_path / "clean"))


def test_the_clean_files(tmp_path, clean):
    assert clean["cost"] == [[1, 3], [0.25, 4], [0.25, 4]]
    assert clean["matrix"][:2] == [[[1, 3]], [[1, 0], [1, 0], [1, 1]]]
    assert clean["technology"][1] == [[-2, 0], [0, -4], [0, 0]]
    assert clean["row_lower"] == [[-inf], [-inf, -inf, 10], [-inf, -inf, 30]]
    assert clean["row_upper"] == [[100], [0, 0, inf], [0, 0, inf]]
    assert clean["upper"][:2] == [[inf, inf], [inf, 50]]
    assert clean["probability"] == [0.25, 0.75]
    result = solve(read(tmp_path), "extensive")
    assert result.objective == pytest.approx(OPTIMUM)
    assert result.first_stage == pytest.approx({"FLOUR": 15, "OVEN": 7.5})


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda text: re.sub(" +", "\t", text), id="tabs"),
        pytest.param(lambda text: text.replace("\n", "\r\n"), id="crlf"),
        pytest.param(lambda text: text.replace("\n", "\r"), id="cr"),
        pytest.param(lambda text: "\ufeff" + text, id="byte-order mark"),
        pytest.param(lambda text: b"* \xe9t\xe9\n\n" + text.encode(), id="code page in a comment"),
        pytest.param(lambda text: text.encode("utf-16"), id="utf-16"),
        pytest.param(lambda text: gzip.compress(text.encode()), id="gzip"),
        pytest.param(str.lower, id="lower case"),
        pytest.param(lambda text: text.replace("0.0", ".0D+1"), id="fortran exponents"),
        pytest.param(lambda text: re.sub("(?m)^", "  ", text), id="indented headers"),
        pytest.param(lambda text: re.sub("(?m)^ +", "", text), id="data in column 1"),
        pytest.param(lambda text: text.replace("DEMAND", "D*1").replace("BUY", "*BUY"), id="stars in names"),
        pytest.param(lambda text: text.replace("ENDATA", "ENDATA BAKERY"), id="name after ENDATA"),
        pytest.param(lambda text: re.sub("^(TIME|STOCH)", "NAME", text), id="all open with NAME"),
        pytest.param(lambda text: text.partition("\n")[2], id="no title"),
        pytest.param(lambda text: text.replace("FLOUR", "FL UR").replace("DEMAND", "DE M D"), id="blanks in names"),
        pytest.param(lambda text: text.replace("DEMAND", "RHS").replace("BAKE ", "ROWS "), id="keywords as names"),
        pytest.param(lambda text: text.replace("BUY", "7").replace("DEMAND", "3"), id="numbers as names"),
        pytest.param(lambda text: text.replace("\n", " $ a remark\n"), id="dollar comments"),
    ],
)
def test_ordinary_text_reads_like_clean_text(tmp_path, clean, change):
    assert numbers(read(tmp_path, change(CORE), change(TIME), change(STOCH))) == clean


@pytest.mark.parametrize(
    "core",
    [
        pytest.param(edited(CORE, "RHS\n    RHS ", "RHS  RIGHT\n        "), id="set name on the header"),
        pytest.param(edited(CORE, "BND", "   "), id="no bound set"),
        pytest.param(
            edited(edited(CORE, "    FLOUR     DOUGH     -2.0\n", ""), "RHS\n", " FLOUR DOUGH -2\nRHS\n"),
            id="split column",
        ),
        pytest.param(edited(edited(CORE, " N  COST\n", ""), "COLUMNS", " N COST\nCOLUMNS"), id="objective last"),
        pytest.param(edited(CORE, "ROWS\n", "OBJNAME\n COST\nROWS\n N OTHER\n"), id="objective by name"),
        pytest.param(edited(CORE, "COLUMNS\n", " N SPARE\nCOLUMNS\n FLOUR SPARE 9\n"), id="free row"),
        pytest.param(edited(CORE, "RHS\n", " BUY BUDGET 0\nRHS\n"), id="zero across the stages"),
        pytest.param(with_section(" LO OTHER BAKE 0", " UP BND OVEN 1e+30"), id="two bound sets"),
        pytest.param(LP, id="LP format"),
    ],
)
def test_other_forms_of_the_core(tmp_path, clean, core):
    assert numbers(read(tmp_path, core)) == clean


@pytest.mark.parametrize(
    "time",
    [
        *(edited(TIME, "PERIODS", f"PERIODS {word}") for word in ("LP", "IP", "2", "IMPLICIT")),
        edited(TIME, "BUDGET", "COST"),
        edited(TIME, "LATER", "Stage 2"),
        edited(TIME, "ENDATA", ""),
        EXPLICIT,
        edited(EXPLICIT, "COLUMNS", " COST NOW\nCOLS"),
    ],
)
def test_other_forms_of_the_time_file(tmp_path, clean, time):
    assert numbers(read(tmp_path, time=time)) == clean


@pytest.mark.parametrize(
    ("sense", "value", "bounds"),
    [("L", 3, (-3, 0)), ("L", -3, (-3, 0)), ("G", -3, (0, 3)), ("E", 3, (0, 3)), ("E", -3, (-3, 0)), ("L", 0, (0, 0))],
)
def test_ranges(tmp_path, sense, value, bounds):
    second = read(tmp_path, edited(with_section("RANGES", f" RNG HEAT {value}"), "L  HEAT", f"{sense} HEAT")).second
    assert (second.row_lower[1], second.row_upper[1]) == bounds


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["LO BND OVEN -2"], (-2, inf, False)),
        (["FX BND OVEN 2"], (2, 2, False)),
        (["FR BND OVEN"], (-inf, inf, False)),
        (["FR OVEN", "UP OVEN 3"], (-inf, 3, False)),
        (["MI BND OVEN 0"], (-inf, inf, False)),
        (["UP BND OVEN 3", "PL BND OVEN"], (0, inf, False)),
        (["UP BND OVEN -3"], (-inf, -3, False)),
        (["UP BND OVEN -3", "LO BND OVEN -5"], (-5, -3, False)),
        (["BV BND OVEN"], (0, 1, True)),
        (["BV OVEN 1"], (0, 1, True)),
        (["LI BND OVEN 2"], (2, inf, True)),
        (["UI BND OVEN 1e+30"], (0, inf, True)),
        (["LO BND OVEN -Infinity"], (-inf, inf, False)),
    ],
)
def test_bound_types(tmp_path, lines, expected):
    first = read(tmp_path, with_section(*lines)).first
    assert (first.lower[1], first.upper[1], first.integer[1]) == expected


def test_marked_integers_are_not_binary_and_can_be_relaxed(tmp_path):
    core = edited(CORE, "    OVEN      COST", " M 'MARKER' 'INTORG'\n OVEN COST")
    core = edited(core, "    BAKE      COST", " M 'MARKER' 'INTEND'\n BAKE COST")
    assert solve(read(tmp_path, core), "extensive").first_stage["OVEN"] == pytest.approx(8)
    relaxed = solve(read(tmp_path, core, relax_integers=True), "extensive")
    assert relaxed.objective == pytest.approx(OPTIMUM)
    assert "relaxed" in relaxed.notes[0]


def test_the_sense_can_be_overridden(tmp_path):
    result = solve(read(tmp_path, CORE.replace("COST      ", "COST      -"), sense="maximize"), "extensive")
    assert result.objective == pytest.approx(-OPTIMUM)
    assert "maximized" in result.notes[0]
    assert read(tmp_path, sense="minimize").notes == ()


@pytest.mark.parametrize("header", ["OBJSENSE\n    MAX\n", "OBJSENSE MAXIMIZE\n"])
def test_maximization_with_a_constant(tmp_path, header):
    core = edited(CORE.replace("COST      ", "COST      -"), "ROWS\n", f"{header}ROWS\n")
    core = edited(core, "BOUNDS", " RHS COST -100\nBOUNDS")
    assert solve(read(tmp_path, core), "extensive").objective == pytest.approx(100 - OPTIMUM)


@pytest.mark.parametrize(
    "core",
    [
        with_section("QUADOBJ", " OVEN OVEN 6", " BAKE BAKE 2", " BAKE BUY -1", " BUY BUY 4"),
        with_section("QMATRIX", " OVEN OVEN 6", " BAKE BAKE 2 BUY -1", " BUY BAKE -1", " BUY BUY 4"),
        with_section("QSECTION COST", " OVEN OVEN 6", " BAKE BAKE 2", " BUY BAKE -1", " BUY BUY 4"),
        edited(LP, "+ 4 BUY", "+ 4 BUY + [ 6 OVEN^2 + 2 BAKE ^ 2 - 2 BAKE * BUY + 4 BUY*BUY ]/2"),
    ],
)
def test_quadratic_costs(tmp_path, core):
    assert numbers(read(tmp_path, core))["quadratic"][:2] == [[[0, 0], [0, 6]], [[2, -1], [-1, 4]]]


def test_lp_format_sections(tmp_path):
    core = edited(LP, "End", " FLOUR free\n -inf <= BAKE\nGenerals\n BAKE\nBinaries\n OVEN\nEnd")
    core = edited(edited(core, "BUDGET: FLOUR", "BUDGET: -5 <= FLOUR"), "Minimize\n COST:", "max COST: 7 +")
    data = numbers(read(tmp_path, core))
    assert (data["maximize"], data["offset"][0], data["integer"]) == (True, [-7], [False, True, True, False])
    assert (data["lower"][:2], data["upper"][0]) == ([[-inf, 0], [-inf, 0]], [inf, 1])
    assert (data["row_lower"][0], data["row_upper"][0]) == ([-5], [100])


@pytest.mark.parametrize("first_row", ["COST", "BUDGET"])
def test_a_first_stage_without_rows(tmp_path, first_row):
    problem = read(tmp_path, time=edited(edited(TIME, "BUDGET", first_row), "DOUGH", "BUDGET"))
    assert (problem.first.rows, problem.second.rows) == (0, 4)
    assert solve(problem, "extensive").objective == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("marker", ["R1", "COST"])
def test_a_second_stage_without_rows(tmp_path, marker):
    core = "NAME\nROWS\n N COST\n G LEAST\nCOLUMNS\n X COST 1 LEAST 1\n Y COST 2\nRHS\n RHS LEAST 1\nENDATA"
    time = f"TIME\nPERIODS\n X LEAST T1\n Y {marker} T2\nENDATA"
    problem = read(tmp_path, core, time, stoch("INDEP DISCRETE", " LO BND Y 3 0.5", " LO BND Y 4 0.5"))
    assert solve(problem, "extensive").objective == pytest.approx(8)


def test_later_stages_are_merged_only_on_request(tmp_path, clean):
    time = edited(TIME, "ENDATA", " BUY DEMAND LAST\nENDATA")
    assert read(tmp_path, time=time).stages == 3
    with pytest.raises(InputError, match=r"bakery.tim:5: .*3 stages.*branching.*aggregate_stages"):
        read(tmp_path, time=time, scenarios=5)
    problem = read(tmp_path, time=time, aggregate_stages=True)
    assert numbers(problem) == clean
    assert "relaxation" in problem.notes[0]


@pytest.mark.parametrize(
    ("core", "message"),
    [
        (edited(CORE, "-2.0", "-2,0"), ":10: expected a finite number, but found '-2,0'"),
        *((edited(CORE, "-2.0", word), ":10: expected a finite") for word in ("nan", "inf", "1e999", "1_0")),
        (edited(CORE, "DOUGH     -2.0", "DOUHG     -2.0"), ":10: .* no row 'DOUHG'; the nearest is 'DOUGH'"),
        (edited(CORE, "DOUGH     -2.0", "BUDGET    1.0"), ":10: .* already given on line 9"),
        (edited(CORE, "DOUGH     -2.0", "DOUGH"), ":10: expected a column and"),
        (edited(CORE, "L  HEAT", "L  DOUGH"), ":6: row 'DOUGH' is declared twice"),
        (edited(CORE, "L  HEAT", "X  HEAT"), ":6: expected a row type"),
        (edited(CORE, "N  COST", "E  COST"), ":2: the file has no objective"),
        (edited(CORE, "ENDATA\n", ""), ":19: the file ends without ENDATA"),
        (CORE + "QUADOBJ\n", ":21: the file goes on after"),
        (edited(CORE, "ROWS\n", "OBJSENSE\n UP\nROWS\n"), ":2: OBJSENSE is MIN or MAX"),
        (edited(CORE, "BOUNDS", " RHS2 BUDGET 5\nBOUNDS"), ":18: .* another value on line 17"),
        (edited(CORE, "100.0", "-1e30"), ":17: the right-hand side of row BUDGET cannot be"),
        (edited(CORE, "RHS\n", " BUY BUDGET 1\nRHS\n"), ":16: first-stage row BUDGET uses second-stage column BUY"),
        (with_section(" UP OTHER BUY 60"), ":20: .* another value on line 19"),
        (with_section(" UP BND OVEN"), ":20: .* has no value"),
        (with_section(" UP BND STOVE 1"), ":20: .* no column 'STOVE'"),
        (with_section(" LO BND OVEN 1e30"), ":20: the lower bound of column OVEN cannot be"),
        (with_section(" SC BND OVEN 5"), ":20: semi-continuous"),
        (with_section("SOS", " S1 SOS s 1"), ":20: special ordered sets"),
        (with_section("EXTRAS"), ":20: .*no section that sspar knows"),
        (with_section("QCMATRIX HEAT", " BAKE BAKE 1"), ":20: quadratic constraints"),
        (with_section("QUADOBJ", " OVEN BAKE 1"), ":21: .* OVEN and BAKE couples the two stages"),
        (with_section("QUADOBJ", " BUY BAKE 1", " BAKE BUY 1"), ":22: QUADOBJ lists one triangle"),
        (with_section("QMATRIX", " BUY BAKE 1"), ":21: QMATRIX must give"),
        (edited(LP, "End", ""), r":\d+: the file ends without End"),
        (edited(LP, "+ BAKE =<", "BAKE =<"), ":8: expected <=, >= or ="),
        (edited(LP, "+ BAKE =<", "+ [ BAKE^2 ] =<"), ":8: quadratic constraints"),
        (edited(LP, "End", "SOS\n s1: S1:: BUY:1\nEnd"), ":15: this 'sos' section is not supported"),
        ("", ": the file has no objective"),
    ],
)
def test_a_bad_core_is_refused_with_its_line(tmp_path, core, message):
    with pytest.raises(InputError, match=rf"bakery\.cor{message}"):
        read(tmp_path, core)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (edited(TIME, "BAKE ", "COOK "), ":4: .* no column 'COOK'"),
        ("ROWS\n" + TIME, ":1: the time file does not start with a PERIODS"),
        (edited(TIME, "DOUGH", "PASTE"), ":4: .* no row 'PASTE'"),
        (edited(TIME, "FLOUR", "BUY  "), ":4: .* column 'BAKE' does not come after"),
        (edited(TIME, "BUDGET", "HEAT  "), ":4: .* row 'DOUGH' does not come after"),
        (edited(TIME, "    BAKE ", "*"), ":2: .* two periods, but this one has 1"),
        (edited(EXPLICIT, " BUY LATER\n", ""), ":14: column 'BUY' is given no period"),
        (edited(EXPLICIT, "BUY LATER", "BUY NEVER"), ":14: .* the period 'NEVER'"),
        (edited(EXPLICIT, "BUY LATER", "OVEN LATER"), ":14: column 'OVEN' is given two periods"),
    ],
)
def test_a_bad_time_file_is_refused_with_its_line(tmp_path, time, message):
    with pytest.raises(InputError, match=rf"bakery\.tim{message}"):
        read(tmp_path, time=time)
