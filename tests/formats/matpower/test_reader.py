import logging
from pathlib import Path

import numpy as np
import pytest

import sspar
from sspar.errors import InputError
from sspar.formats.matpower.reader import read_case
from sspar.formats.matpower.script import evaluate
from tests.support import DATA, needs_data

ODD = DATA / "grids" / "odd"
CASE = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	7	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	1	80	0	1.5	0	1	1	0	230	1	1.1	0.9;
	5	1	-4	0	0	0	2	1	0	230	1	1.1	0.9;
];
mpc.gen = [
	7	0	0	Inf	-Inf	1	100	1	90	10;
	5	0	0	0	0	1	100	0	50	0;
	5	0	0	0	0	1	100	1	60	0;
];
mpc.branch = [
	7	2	0.01	0.1	0	0	0	0	0	0	1	-360	360;
	2	5	0.01	-0.2	0	40	0	0	1.05	2	1	-30	30;
];
mpc.gencost = [
	2	100	5	3	0.5	20	7	0	0	0;
	2	0	0	4	1	1	1	1	0	0;
	1	0	0	3	0	0	20	200	60	1000;
];
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "case.m").write_bytes(text.encode(encoding))
    return read_case(tmp_path / "case.m")


def plain(part):
    return [plain(item) if isinstance(item, tuple) else item.tolist() for item in part]


def test_a_clean_case(tmp_path):
    case = read(tmp_path, CASE)
    assert plain(case.buses) == [[7, 2, 5], [1, 1, 2], [True, False, False], [0, 80, -4], [0, 1.5, 0]]
    costs = [[7, 0], [20, 10], [0.5, 0], [1], [20], [10]]
    assert plain(case.units) == [[1, 3], [0, 2], [10, 0], [90, 60], [0, 0], [100, 0], [5, 0], costs]
    assert plain(case.branches)[1:8] == [[0, 1], [1, 2], [0.01, 0.01], [0.1, -0.2], [np.inf, 40], [1, 1.05], [0, 2]]


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(CASE.replace("\n", "\r\n"), id="CRLF"),
        pytest.param(CASE.replace(";\n", "\n"), id="no semicolons"),
        pytest.param(CASE.replace(";\n\t", "; ").replace(";\n]", "]"), id="rows on one line"),
        pytest.param(CASE.replace("\n\t", "\n").replace("\t", ", "), id="commas"),
        pytest.param(CASE.replace(";\n", "; % it's 100% [sure]; 1 2\n\n"), id="comments"),
        pytest.param(CASE + "%{\nmpc.baseMVA = 1;\nif\n%}\n", id="block comment"),
        pytest.param(CASE.replace("\t80\t", "\t80 ... the load\n "), id="continuation"),
        pytest.param(CASE.replace("mpc", "grid") + "end\n", id="another name, and end"),
        pytest.param(CASE + "return;\nmpc.bus(2, 3) = 0;", id="return"),
        pytest.param(CASE + "mpc.bus_name = {\n'a % b';\n'it''s }';\n\"Säo\"\n};\n", id="cell array"),
        pytest.param(
            CASE.replace("\t80\t", "\t2*(45 - 5)\t").replace("\t-4\t", " -2^2 ").replace("1.5", ".15D1"),
            id="arithmetic",
        ),
        pytest.param(
            CASE.replace("\t80\t", "\t8e4\t").replace("\t-4\t", "\t-4000\t")
            + "define_constants;\nmpc.bus(:, [PD QD]) = mpc.bus(:, [PD, QD]) ./ 1e3;",
            id="kilowatts",
        ),
        pytest.param(
            CASE.replace("\t80\t", "\t0\t") + "k = sqrt(4); mpc.bus(2:end, 3) = [40 * k, -4]';", id="a part assigned"
        ),
        pytest.param(CASE + "mpc.bus_name = {'a', 'b' 'c'}'; mpc.genfuel = {'ng'; 'ng'}.';", id="transposed names"),
        pytest.param(CASE + "mpc.bus_name = ['ab'; 'cd']; mpc.gentype = [\"CT\" \"ST\"]';", id="matrices of names"),
        pytest.param(CASE + "%{\n%{\n%}\nmpc.bus(2, 3) = 0;\n%}\n", id="nested block comments"),
        pytest.param(CASE + "old = mpc; mpc.bus(2, 3) = 0; mpc = old;", id="a copy of the case"),
        pytest.param(
            CASE + "scaled = 0;\nif scaled\n warning off\n f = @(x) 2 * x;\n mpc = scale_load(f(1), mpc);\nend",
            id="a branch not taken",
        ),
        pytest.param(
            CASE.replace("90\t10", "Inf\t10")
            + "if 1\n [~, ~, ~, QMAX] = idx_gen;\n k = find(isinf(mpc.gen(:, QMAX)) & ...\n isinf(mpc.gen(:, 9)));"
            + "\n mpc.gen(k, 9) = 90;\nend\nend",
            id="a branch taken",
        ),
        pytest.param(
            CASE.replace("\t60\t0;", "\t6\t0;")
            + "mpc.genfuel = {'coal' 'oil' 'wind'}'; wind = [];\nfor i = 1:length(mpc.genfuel)\n"
            + " if strcmp('wind', mpc.genfuel{i})\n  wind = [ wind; i];\n elseif i > 2\n  error('fuel')\n end\nend\n"
            + "define_constants\nmpc.gen(wind, PMAX) = 10 * mpc.gen(wind, PMAX);",
            id="a loop over fuels",
        ),
        pytest.param(CASE + "mpc.gencost = [mpc.gencost; 0 * mpc.gencost];", id="reactive costs"),
        pytest.param(
            CASE.replace("mpc.version = '2';", "").replace("mpc.", "").replace("mpc", "[baseMVA, bus]"), id="version 1"
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_other_spellings_give_the_same_case(tmp_path, text, encoding):
    clean, other = read(tmp_path, CASE), read(tmp_path, text, encoding)
    for part in ("buses", "units", "branches", "dc_lines"):
        assert plain(getattr(other, part)) == plain(getattr(clean, part))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2 +3]", [[-1, 3]]),
        ("[1 (2 -3)]", [[1, -1]]),
        ("[2^-1, 2^3^2; -2^2 6/2*3]", [[0.5, 64], [-4, 9]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("[1:3]'", [[1], [2], [3]]),
    ],
)
def test_arithmetic_follows_matlab(expression, value):
    assert evaluate(f"x = {expression};", Path("case.m"))["x"].value.tolist() == value


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t1.5\t0", "\t1.5", r":6: this row has 12 numbers, but others have 13"),
        ("\t80\t", "\tNaN\t", r":6: row 2 of bus: PD is not a number"),
        ("\t80\t", "\t8O\t", r":6: cannot interpret"),
        ("\t5\t1\t-4", "\t7\t1\t-4", r":7: row 3 of bus: an earlier bus has this number: 7"),
        ("\t2\t5\t0.01", "\t2\t6\t0.01", r":16: row 2 of branch: the bus table has no such bus: 6"),
        ("90\t10", "90\t95", r":10: row 1 of gen: PMIN exceeds PMAX"),
        ("0.5\t20", "-0.5\t20", r":19: row 1 of gencost: the cost is not convex"),
        ("20\t200", "20\t900", r":21: row 3 of gencost: the cost is not convex: its slope falls at 20 MW"),
        ("100\t0\t50", "100\t1\t50", r":20: row 2 of gencost: costs of a degree above 2"),
        ("0\t3\t0\t0\t20", "0\t4\t0\t0\t20", r":21: row 3 of gencost: the row does not hold NCOST terms"),
        ("\t2\t0\t0\t4\t1\t1\t1\t1\t0\t0;\n", "", r":18: gencost has 2 rows, but gen has 3"),
        ("1000;\n];\n", "1000;\n", r":18: this table has no closing \]"),
        ("mpc.gencost", "mpc.costs", r"has no gencost"),
        ("mpc.branch", "mpc.lines", r"does not set branch"),
        ("1000;\n];\n", "1000;\n];\nmpc = scale_load(2, mpc);", r":23: cannot interpret 'mpc = scale_load"),
        ("1000;\n];\n", "1000;\n];\nif true\nmpc.bus(2, 3) = rand;\nend", r":24: cannot interpret .*: rand is neither"),
        ("1000;\n];\n", "1000;\n];\nmpc.bus(4, 3) = 1;", r":23: row 4 of bus: the bus type is not"),
        ("1000;\n];\n", "1000;\n];\nmpc.gen(2, :) = [];", r":18: gencost has 3 rows, but gen has 2"),
        ("1000;\n];\n", "1000;\n];\nmpc = [];", r"does not set baseMVA"),
        ("1000;\n];\n", "1000;\n];\nmpc.A = [1 2];", r":23: extra linear constraints"),
        (
            "1000;\n];\n",
            f"1000;\n];\nmpc.storage = [2{' 1' * 16}];",
            r":23: row 1 of storage: storage is not supported",
        ),
        ("= 100;", f"= {'(' * 2000}100{')' * 2000};", r":3: .*nested too deeply"),
    ],
    ids=lambda text: text[-25:],
)
def test_faults_are_refused_with_line_and_cause(tmp_path, old, new, message):
    assert CASE.count(old) == 1
    with pytest.raises(InputError, match=message):
        read(tmp_path, CASE.replace(old, new))


def test_a_table_that_is_not_used_is_mentioned(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        read(tmp_path, CASE + "mpc.reserves.req = [60; 20];")
    assert "case.m:23: the table reserves.req is not used" in caplog.text


@pytest.mark.parametrize(("ramps", "hourly"), [("0 0 9", 18), ("1 4 0", 24), ("2 0 0", 120), ("3 3 3", 180)])
def test_ramps_are_per_hour(tmp_path, ramps, hourly):
    more = f"0 0 0 0 0 0 {ramps} 0 0"
    assert read(tmp_path, f"{CASE}mpc.gen = [mpc.gen [{more}; {more}; {more}]];").units.ramp.tolist() == [hourly] * 2


def power_flow(path):
    return sspar.solve(sspar.dispatch_problem(path, hours=1, wind_share=0, load="flat", shed_cost=None), "extensive")


def test_a_case_with_a_transposed_list_of_names_is_solved(tmp_path):
    (tmp_path / "pair.m").write_text(
        "function mpc = pair\nmpc.version = '2'; mpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1; 2 1 50 0 0 0 1];\nmpc.gen = [1 0 0 0 0 1 100 1 70 0];\n"
        "mpc.branch = [1 2 0 0.2 0 0 0 0 0 0 1];\nmpc.gencost = [2 0 0 2 12 0];\nmpc.bus_name = {'Dam', 'Town'}';"
    )
    assert power_flow(tmp_path / "pair.m").objective == pytest.approx(50 * 12)


@needs_data
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        # The first two are lossless economic dispatch by equal marginal costs: no line is at its limit.
        ("case14", 7642.5918),
        ("case30Q", 565.2060),
        # 3.715 MW at 20 per MWh, once the statements after the tables have turned kW into MW.
        ("case33bw", 74.3),
        # One island has 101 MW at a price of 1. The other has 152 MW, and 10 lost on a DC line, at a price of 10.
        ("case7_tplgy", 1721.0),
    ],
)
def test_odd_files_give_their_known_cost(name, cost):
    assert power_flow(ODD / f"{name}.m").objective == pytest.approx(cost, abs=1e-4)


@needs_data
def test_odd_piecewise_costs_with_repeated_points_and_spare_columns():
    case = read_case(ODD / "case5_pwlc.m")
    costs = case.units.costs
    assert case.idle_cost == 10
    for unit, output, cost in ((0, 40, 0), (1, 170, 841), (2, 293, 7855), (3, 55, 2075), (4, 60, 1791 + 50 * 312)):
        kinks = costs.kink_rise * np.maximum(output - costs.kink_at, 0) @ (costs.kink_owner == unit)
        assert costs.constant[unit] + costs.linear[unit] * output + kinks == pytest.approx(cost)
    assert power_flow(ODD / "case5_pwlc.m").status == "optimal"


@needs_data
def test_odd_version_1_and_dc_lines(tmp_path):
    old, new = read_case(ODD / "t_case9_opf.m"), read_case(ODD / "t_case9_dcline.m")
    assert plain(old.buses) == plain(new.buses)
    assert plain(old.units) == plain(new.units)
    lines = new.dc_lines
    assert (lines.number.tolist(), lines.loss_rate.tolist()) == ([1, 2, 4], [0.01, 0, 0.05])
    assert lines.costs.linear.tolist() == [0, 0, 7.3]
    assert power_flow(ODD / "t_case9_opf.m").status == "optimal"
    # Unit 1 must give 90 MW, but an angle limit of 2.48° lets only 75 MW leave its bus.
    assert power_flow(ODD / "t_case9_dcline.m").status == "infeasible"
    (tmp_path / "eased.m").write_text((ODD / "t_case9_dcline.m").read_text() + "mpc.gen(1, 10) = 10;")
    assert power_flow(tmp_path / "eased.m").status == "optimal"


@needs_data
def test_odd_expressions_in_tables_and_no_costs(tmp_path):
    with pytest.raises(InputError, match="no gencost table"):
        read_case(ODD / "case533mt_hi.m")
    case = read(tmp_path, (ODD / "case533mt_hi.m").read_text() + "\nmpc.gencost = [2 0 0 2 1 0];")
    assert len(case.buses.number) == 533
    assert [case.base_mva, *case.units.minimum, *case.units.maximum] == pytest.approx([50 / 3, -50 / 3, 50 / 3])


def test_an_assignment_to_a_part_leaves_copies_alone():
    found = evaluate(
        "a = [1 2]; b = a; a(1, 1) = 3; c = (a)'; a(1, 2) = 4; a(1, 1) = a(1, 2); b(1, 2) = 5;", Path("a.m")
    )
    assert [found[name].value.ravel().tolist() for name in "abc"] == [[4, 4], [1, 5], [3, 2]]


def test_many_assignments_to_a_large_table_are_within_the_limit():
    text = "a = [\n" + "0 0 0 0\n" * 2000 + "];\n" + "".join(f"a({row}, 2) = 1;\n" for row in range(1, 1001))
    assert evaluate(text, Path("a.m"))["a"].value.sum() == 1000
