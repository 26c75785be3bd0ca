from math import inf

import numpy as np
import pytest

from sspar import InputError, solve
from tests.formats.smps.triples import CORE, OPTIMUM, STOCH, edited, everything, numbers, read, stoch


def indep(start, one, other, mode=""):
    return stoch(f"INDEP DISCRETE {mode}", f" {start} {one} 0.25", f" {start} {other} LATER 0.75")


@pytest.mark.parametrize(
    "text",
    [
        *(indep(f"{name} DEMAND", 10, 30) for name in ("RHS", "rhs1", "RIGHT", "WANTED")),
        edited(STOCH, "LATER", "NEVER"),
        indep("RHS DEMAND", -10, 10, "ADD"),
        indep("RHS DEMAND", 0.5, 1.5, "MULTIPLY"),
        stoch("BLOCKS DISCRETE", " BL B LATER .25", " RHS DEMAND 10", " BL B .75", " RHS DEMAND 30"),
        stoch("BLOCKS DISCRETE ADD", " BL B LATER .25", " RHS DEMAND -10", " BL B LATER .75", " RHS DEMAND 10"),
        stoch("SCENARIOS", " SC A 'ROOT' .25 NOW", " RHS DEMAND 10 BUDGET 100", " SC B A .75", " RHS DEMAND 30"),
        stoch("SCENARIOS DISCRETE ADD", " SC A ROOT .25 T -1", " RHS DEMAND -10", " SC B A .75 T", " RHS DEMAND 10"),
    ],
)
def test_forms_of_one_distribution(tmp_path, text):
    assert numbers(read(tmp_path, stoch=text)) == numbers(read(tmp_path))


@pytest.mark.parametrize(
    ("start", "field", "expected"),
    [
        ("BUY COST", "cost", [[0.25, 5], [0.25, 7]]),
        ("OVEN HEAT", "technology", [[[-2, 0], [0, 5], [0, 0]], [[-2, 0], [0, 7], [0, 0]]]),
        ("FLOUR DEMAND", "technology", [[[-2, 0], [0, -4], [5, 0]], [[-2, 0], [0, -4], [7, 0]]]),
        ("BUY HEAT", "matrix", [[[1, 0], [1, 5], [1, 1]], [[1, 0], [1, 7], [1, 1]]]),
        ("RHS HEAT", "row_upper", [[0, 5, inf], [0, 7, inf]]),
        ("RANGES DEMAND", "row_upper", [[0, 0, 25], [0, 0, 27]]),
        ("RHS COST", "offset", [[-5], [-7]]),
        ("UP BND BAKE", "upper", [[5, 50], [7, 50]]),
        ("LO BUY", "lower", [[0, 5], [0, 7]]),
        ("FX BND BUY", "lower", [[0, 5], [0, 7]]),
        ("FX BND BUY", "upper", [[inf, 5], [inf, 7]]),
        ("BUY BAKE", "quadratic", [[[0, 5], [5, 0]], [[0, 7], [7, 0]]]),
    ],
)
def test_each_kind_of_random_entry(tmp_path, start, field, expected):
    assert numbers(read(tmp_path, stoch=indep(start, 5, 7)))[field][1:] == expected


def test_a_range_follows_its_random_right_hand_side(tmp_path):
    core = edited(edited(CORE, "G  DEMAND", "E  DEMAND"), "BOUNDS", "RANGES\n WIDTH DEMAND 2\nBOUNDS")
    data = numbers(
        read(tmp_path, core, stoch=edited(STOCH, "ENDATA", " WIDTH DEMAND 2 .5\n WIDTH DEMAND -3 .5\nENDATA"))
    )
    bounds = [(lower[2], upper[2]) for lower, upper in zip(data["row_lower"][1:], data["row_upper"][1:], strict=True)]
    assert bounds == [(10, 12), (7, 10), (30, 32), (27, 30)]
    assert data["probability"] == [0.125, 0.125, 0.375, 0.375]


def test_random_costs_of_a_maximization_keep_their_sense(tmp_path):
    core = edited(CORE.replace("COST      ", "COST      -"), "ROWS\n", "OBJSENSE MAX\nROWS\n")
    text = edited(STOCH, "ENDATA", " BAKE COST 0 .5\n BAKE COST -.5 .5\n RHS COST -2 .5\n RHS COST -4 .5\nENDATA")
    assert solve(read(tmp_path, core, stoch=text), "extensive").objective == pytest.approx(3 - OPTIMUM)


def test_later_outcomes_of_a_block_inherit_from_its_first(tmp_path):
    block = [" BL B T .2", " RHS DEMAND 1 HEAT 2", " BL B T .3", " RHS DEMAND 3 DOUGH 4", " BL B T .5", " RHS HEAT 5"]
    data = numbers(read(tmp_path, stoch=stoch("BLOCKS DISCRETE", *block)))
    assert [lower[2] for lower in data["row_lower"][1:]] == [1, 3, 1]
    assert [upper[:2] for upper in data["row_upper"][1:]] == [[0, 2], [4, 2], [0, 5]]


def test_a_scenario_inherits_from_its_parent(tmp_path):
    tree = [" SC A ROOT .5 T", " BUY COST 1", " SC B A .5 T", " FR BND BUY", " SC C B 0 T", " SC D ROOT 0 T"]
    data = numbers(read(tmp_path, stoch=stoch("SCENARIOS DISCRETE", *tree)))
    assert [cost[1] for cost in data["cost"][1:]] == [1, 1, 1, 4]
    assert [upper[1] for upper in data["upper"][1:]] == [50, inf, inf, 50]
    assert data["probability"] == [0.5, 0.5, 0, 0]


def test_indep_and_blocks_share_a_file(tmp_path):
    text = edited(STOCH, "ENDATA", "BLOCKS DISCRETE\n BL B T .5\n BUY COST 1\n BL B T .5\n BUY COST 2\nENDATA")
    data = numbers(read(tmp_path, stoch=text))
    pairs = [(lower[2], cost[1]) for lower, cost in zip(data["row_lower"][1:], data["cost"][1:], strict=True)]
    assert pairs == [(10, 1), (10, 2), (30, 1), (30, 2)]


@pytest.mark.parametrize(
    ("header", "parameters", "mean", "variance"),
    [
        ("NORMAL", "50 LATER 9", 50, 9),
        ("NORMAL ADD", "1 9", 21, 9),
        ("NORMAL MULTIPLY", "2 0.01", 40, 4),
        ("UNIFORM", "10 LATER 22", 16, 12),
        ("UNIFORM MULTIPLY", "0.7 1.3", 20, 12),
    ],
)
def test_continuous_distributions(tmp_path, header, parameters, mean, variance):
    text = stoch(f"INDEP {header}", f" RHS DEMAND {parameters}")
    demands = everything(read(tmp_path, stoch=text, scenarios=4000, sampling="latin_hypercube")).values("row_lower")
    assert (demands[:, 2].mean(), demands[:, 2].var()) == pytest.approx((mean, variance), rel=5e-3)
    with pytest.raises(InputError, match=r"sto:3: .*continuous.*--scenarios"):
        read(tmp_path, stoch=text)


def test_probabilities_near_one_are_used_as_written(tmp_path, caplog):
    text = edited(STOCH, "0.75", "0.73")
    assert numbers(read(tmp_path, stoch=text))["probability"] == [0.25, 0.73]
    assert "bakery.sto:3: the probabilities of RHS DEMAND sum to 0.98" in caplog.text


def test_probabilities_can_be_normalized(tmp_path):
    text = edited(edited(STOCH, "0.75", "3"), "0.25", "1")
    assert numbers(read(tmp_path, stoch=text, normalize_probabilities=True))["probability"] == [0.25, 0.75]


def test_a_support_too_large_to_list_asks_for_a_sample(tmp_path):
    entries = ["RHS DEMAND", "RHS HEAT", "RHS DOUGH", "BUY COST"]
    text = stoch("INDEP DISCRETE", *(f" {entry} {value} 0.01" for entry in entries for value in range(100)))
    with pytest.raises(InputError, match=r"100,000,000 scenarios.*--scenarios"):
        read(tmp_path, stoch=text)
    assert np.array_equal(everything(read(tmp_path, stoch=text, scenarios=8)).probabilities, np.full(8, 1 / 8))


@pytest.mark.parametrize(
    "options",
    [{"scenarios": 0}, {"scenarios": 2.5}, {"scenarios": 10**10}, {"seed": -1}, {"sense": "up"}, {"sampling": "sobol"}],
)
def test_bad_options(tmp_path, options):
    with pytest.raises(InputError, match=f"^{next(iter(options))} must be"):
        read(tmp_path, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edited(STOCH, "0.75", "0.72"), ":3: .* sum to 0.97.*normalize_probabilities"),
        (edited(STOCH, "0.75", "-0.75"), ":4: the probability -0.75 is negative"),
        (edited(STOCH, "30.0", "1e30"), ":4: the right-hand side of row DEMAND cannot be"),
        (edited(STOCH, "ENDATA\n", ""), ":4: the file ends without ENDATA"),
        (edited(STOCH, "LATER     0.75", ""), ":4: expected a column, a row, a value"),
        (edited(STOCH, "DISCRETE", "GAMMA"), ":2: INDEP GAMMA is not supported"),
        (indep("RHS SUPPLY", 1, 2), ":3: .* no row 'SUPPLY'"),
        (indep("OVN HEAT", 1, 2), ":3: .* no column or right-hand side 'OVN'; the nearest is 'OVEN'"),
        (edited(STOCH, "ENDATA", " STOVE HEAT 1 1\nENDATA"), ":5: .* no column or right-hand side 'STOVE'"),
        (stoch("INDEP", " OVEN HEAT 1 1", " WHEAT DOUGH 1 1"), ":4: .* no column or right-hand side 'WHEAT'"),
        (indep("RHS BUDGET", 1, 2), ":3: the right-hand side of row BUDGET belongs to the first stage"),
        (indep("OVEN COST", 1, 2), ":3: the cost of column OVEN belongs to the first stage"),
        (indep("UI BND BUY", 1, 2), ":3: .*integrality cannot be random"),
        (indep("UP BND BAKE", 1, 2, "ADD"), ":3: ADD needs the upper bound of column BAKE"),
        (stoch("INDEP NORMAL", " RHS DEMAND 1 1", " RHS DEMAND 2 1"), ":4: .* two distributions, here and on line 3"),
        (stoch("INDEP NORMAL", " RHS DEMAND 1 -1"), ":3: the variance is negative"),
        (stoch("INDEP UNIFORM", " RHS DEMAND 2 1"), ":3: the interval ends before"),
        (stoch("BLOCKS DISCRETE", " RHS DEMAND 1"), ":3: expected a line that starts with BL"),
        (stoch("BLOCKS DISCRETE", " BL B T 1", " RHS DEMAND 1 DEMAND 2"), ":4: .* two values in one outcome"),
        (stoch("SCENARIOS", " SC A B 1 T"), ":3: the parent 'B' is neither"),
        (stoch("SCENARIOS", " SC A ROOT .5 T", " SC A ROOT .5 T"), ":4: scenario 'A' is declared twice"),
        (stoch("CHANCE", " G CC DEMAND 0.9"), ":2: chance constraints"),
        (stoch("ICC", " G CC DEMAND 0.9"), ":2: integrated chance constraints"),
        ("STOCH BAKERY\nENDATA\n", ":2: the file has no INDEP, BLOCKS or SCENARIOS section"),
    ],
)
def test_a_bad_stoch_file_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"bakery\.sto{message}"):
        read(tmp_path, stoch=text)


def test_lines_and_their_numbers_survive_the_pieces_that_a_file_is_read_in(tmp_path, monkeypatch):
    whole = numbers(read(tmp_path))
    for piece in (1, 7, 40):
        monkeypatch.setattr("sspar.formats.mps.records._PIECE", piece)
        assert numbers(read(tmp_path)) == whole
        with pytest.raises(InputError, match=r"sto:6: expected a number"):
            read(tmp_path, stoch=stoch("INDEP", " RHS DEMAND 1 0.5", "", "* RHS", " RHS DEMAND x 0.5"))


def test_names_that_only_look_alike_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="accents are stored in another Unicode form"):
        read(tmp_path, CORE.replace("DEMAND", "K\u00d6PARE"), stoch=STOCH.replace("DEMAND", "KO\u0308PARE"))
