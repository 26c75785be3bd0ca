"""A shop over three periods. It orders in the first two, at 1 and 2, and pays 6 for what it lacks in the last."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import sspar
from sspar import InputError
from tests.formats.smps.test_writers import read_with_highs
from tests.formats.smps.triples import edited, everything, read, stoch

CORE = """NAME SHOP
ROWS
 N COST
 L ROOM
 E SPRING
 G SUMMER
COLUMNS
 EARLY COST 1 ROOM 1
 EARLY SPRING 1
 LATE COST 2 SPRING 1
 STOCK COST 0.25 SPRING -1
 STOCK SUMMER 1
 LACK COST 6 SUMMER 1
RHS
 RHS ROOM 100 SPRING 10
 RHS SUMMER 10
ENDATA
"""
TIME = "TIME SHOP\nPERIODS\n EARLY ROOM T1\n LATE SPRING T2\n LACK SUMMER T3\nENDATA\n"
SPRING, SUMMER = [(10, 0.25), (30, 0.75)], [(5, 0.5), (20, 0.4), (40, 0.1)]
INDEP = stoch(
    "INDEP DISCRETE",
    *(f" RHS SUMMER {value} T3 {p}" for value, p in SUMMER),
    *(f" RHS SPRING {value} T2 {p}" for value, p in SPRING),
)
BLOCKS = stoch(
    "BLOCKS DISCRETE",
    *(f" BL A T2 {p}\n RHS SPRING {value}" for value, p in SPRING),
    *(f" BL B T3 {p}\n RHS SUMMER {value}" for value, p in SUMMER),
)
# Not in depth-first order.
SCENARIOS = stoch(
    "SCENARIOS DISCRETE",
    " SC low ROOT 0.125 T2\n RHS SUMMER 5",
    " SC high low 0.375 T2\n RHS SPRING 30",
    " SC low20 low 0.1 T3\n RHS SUMMER 20",
    " SC high20 high 0.3 T3\n RHS SUMMER 20",
    " SC low40 low20 0.025 T3\n RHS SUMMER 40",
    " SC high40 high 0.075 T3\n RHS SUMMER 40",
)


def shop(folder, text=INDEP, core=CORE, **options):
    return read(folder, core, TIME, text, **options)


def optimum():
    """The columns are EARLY, LATE and STOCK of each spring, and LACK of each summer."""
    cost, equal, short = np.zeros(11), np.zeros((2, 11)), np.zeros((6, 11))
    cost[0] = equal[:, 0] = 1
    for (i, (_, p)), (j, (_, q)) in itertools.product(enumerate(SPRING), enumerate(SUMMER)):
        cost[[1 + 2 * i, 2 + 2 * i, 5 + 3 * i + j]] = 2 * p, 0.25 * p, 6 * p * q
        equal[i, [1 + 2 * i, 2 + 2 * i]] = 1, -1
        short[3 * i + j, [2 + 2 * i, 5 + 3 * i + j]] = -1
    return linprog(cost, short, [-value for value, _ in SUMMER] * 2, equal, [10, 30]).fun


@pytest.mark.parametrize("text", [INDEP, BLOCKS, SCENARIOS, INDEP.replace(" T2", "").replace(" T3", "")])
@pytest.mark.parametrize("split", [1, 2])
def test_all_forms_give_the_same_tree(tmp_path, text, split):
    problem = shop(tmp_path, text)
    assert problem.tree.nodes.tolist() == [1, 2, 6]
    assert sspar.solve(problem, split_stage=split).objective == pytest.approx(optimum())


def test_nodes_have_names_and_decisions(tmp_path):
    result = sspar.solve(shop(tmp_path, SCENARIOS), "simplex")
    assert list(result.nodes) == ["ROOT", "ROOT_0", "ROOT_1", "low", "low20", "low40", "high", "high20", "high40"]
    assert result.nodes["ROOT"] == {"EARLY": pytest.approx(50)}
    assert result.nodes["ROOT_1"] == pytest.approx({"LATE": 0, "STOCK": 20})
    assert result.nodes["high40"] == pytest.approx({"LACK": 20})


def test_scenarios_combine_with_independent_numbers(tmp_path):
    text = edited(SCENARIOS, "ENDATA", "INDEP DISCRETE\n LACK COST 5 T3 0.5\n LACK COST 7 T3 0.5\nENDATA")
    problem = shop(tmp_path, text)
    assert problem.tree.nodes.tolist() == [1, 2, 12]
    assert sspar.solve(problem).objective == pytest.approx(optimum())


@pytest.mark.parametrize("text", [INDEP, SCENARIOS])
def test_a_latin_hypercube_has_the_exact_shares_among_siblings(tmp_path, text):
    problem = shop(tmp_path, text, branching=[4, 10], sampling="latin_hypercube", seed=5)
    spring, summer = everything(problem).values("row_lower").reshape(4, 10, 2).transpose(2, 0, 1)
    assert np.sort(spring, axis=0).tolist() == [[10] * 10, *[[30] * 10] * 3]
    assert np.sort(summer).tolist() == [[5] * 5 + [20] * 4 + [40]] * 4
    assert sspar.solve(problem).objective == pytest.approx(optimum())


def test_a_sampled_path_is_the_same_in_any_range(tmp_path):
    text = stoch("INDEP NORMAL", " RHS SPRING 20 T2 9", " RHS SUMMER 20 T3 16")
    problem = shop(tmp_path, text, branching=40)
    whole = everything(problem).values("row_lower")
    assert problem.scenarios.load(range(37, 95)).values("row_lower").tolist() == whole[37:95].tolist()
    assert [len(np.unique(column)) for column in whole.T] == [40, 1600]
    assert whole[:, 1].std() == pytest.approx(4, rel=0.1)
    assert not np.isin(whole, everything(shop(tmp_path, text, branching=40, seed=2)).values("row_lower")).any()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (INDEP.replace("T2", "T3"), {}, r":6: .*SPRING branches in period T3, but changes .* earlier T2"),
        (INDEP.replace("T2", "T1"), {}, ":6: .*first period"),
        (INDEP.replace("T2", "MAY"), {}, "no period 'MAY'; it names T1, T2, T3"),
        (INDEP.replace("20 T3", "20 T2"), {}, ":4: .*different periods"),
        (SCENARIOS.replace("0.375 T2", "0.375 T3"), {}, ":5: scenario 'high' branches in period T3"),
        (stoch("INDEP DISCRETE", " LACK SPRING 1 T2 .5", " LACK SPRING 2 T2 .5"), {}, "uses column LACK of period 3"),
        (stoch("INDEP NORMAL", " RHS SPRING 20 T2 9"), {}, "continuous distribution: .*branching"),
        (INDEP, {"branching": [2, 2, 2]}, "needs 2 numbers for 3 stages"),
        (INDEP, {"branching": 0}, "at least 1"),
        (INDEP, {"branching": 10**5}, "10,000,000,000 scenarios"),
        (INDEP, {"branching": 2, "scenarios": 4}, "cannot go with scenarios"),
        (INDEP, {"core": edited(CORE, "6 SUMMER 1", "6 SPRING 1")}, ":13: row SPRING of period 2 uses column LACK"),
    ],
)
def test_refusals(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        shop(tmp_path, text, **options)


def test_a_list_without_endata_is_taken_only_if_it_looks_whole(tmp_path, caplog):
    text = SCENARIOS.removesuffix("ENDATA\n")
    assert shop(tmp_path, text).scenarios.count == 6
    assert "ends without ENDATA" in caplog.text
    for length in range(text.index("SCENARIOS") + 20, len(text)):
        with pytest.raises(InputError):
            shop(tmp_path, text[:length])


def test_exports(tmp_path):
    problem = shop(tmp_path, SCENARIOS)
    sspar.write_mps(problem, tmp_path / "tree.mps")
    highs = read_with_highs(tmp_path / "tree.mps")
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(optimum())
    assert highs.getLp().col_names_[:4] == ["EARLY", "LATE@ROOT_0", "STOCK@ROOT_0", "LATE@ROOT_1"]
    assert highs.getNumCol() == 11
