import numpy as np
import pytest

import sspar
from sspar import InputError, Scenario, Stage
from tests.differential.blocks import BLOCK_SEEDS
from tests.differential.families import case, family_of
from tests.differential.reference import right_answer
from tests.support import needs_mpi, run_ranks

INFLOWS = (0.0, 4.0, 8.0)


def reservoir(node=lambda path: Scenario(row_upper=[INFLOWS[path[-1]]]), branching=3, **changes):
    """Water is sold at a price that rises over four stages, or kept. The store holds 10, and sales are at most 6."""
    given = {"upper": [6, 10], "column_names": ["sold", "kept"], "row_upper": [5]}
    stages = [Stage([1, 0], [[1, 1]], **given)]
    stages += [Stage([price, 0], [[1, 1]], technology=[[0, -1]], **given | changes) for price in (1.5, 2, 1.75)]
    return sspar.build_tree(stages, node, branching, maximize=True)


def value(stage, water, weigh=np.mean):
    """By dynamic programming over whole numbers, which the optimum has."""
    price = (1, 1.5, 2, 1.75)[stage]
    later = (lambda kept: weigh([value(stage + 1, kept + inflow) for inflow in INFLOWS])) if stage < 3 else lambda _: 0
    return max(price * sold + later(min(water - sold, 10)) for sold in range(int(min(water, 6)) + 1))


@pytest.mark.parametrize("method", ["ipm", "lshaped", "simplex", "extensive"])
@pytest.mark.parametrize("split", [1, 2, 3])
def test_a_reservoir_against_dynamic_programming(method, split):
    result = sspar.solve(reservoir(), method, split_stage=split)
    assert (result.status, result.stages, len(result.nodes)) == ("optimal", 4, 40)
    assert result.objective == pytest.approx(value(0, 5))
    assert result.first_stage["sold"] + result.scenario_costs.mean() == pytest.approx(result.objective)
    parent, node = result.nodes["ROOT_2"], result.nodes["ROOT_2_0"]
    assert node["sold"] + node["kept"] <= parent["kept"] + 1e-6


def test_evpi_is_that_of_paths_with_foresight():
    problem = reservoir()
    paths = [
        reservoir(lambda at, path=path: Scenario(row_upper=[INFLOWS[path[len(at) - 1]]]), 1)
        for path in np.ndindex(3, 3, 3)
    ]
    foreseen = np.mean([sspar.solve(path, "extensive").objective for path in paths])
    analysis = sspar.analyze(problem, sspar.solve(problem), evpi=True)
    assert analysis.evpi == pytest.approx(foreseen - value(0, 5), abs=1e-5)
    assert analysis.evpi > 0.01


@pytest.mark.parametrize("method", ["ipm", "simplex"])
def test_a_warm_start_finds_its_split(method):
    earlier = sspar.solve(reservoir(), method, split_stage=3)
    again = sspar.solve(reservoir(), method, warm_start=earlier)
    assert again.objective == pytest.approx(earlier.objective)
    assert len(again.warm_start.first_values) == 2 * 13
    assert again.iterations <= (earlier.iterations if method == "ipm" else 0)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda p: sspar.evaluate(p, [0, 5]), "evaluating a decision needs two stages"),
        (lambda p: sspar.analyze(p, sspar.solve(p), vss=True), "the VSS needs two stages"),
        (lambda p: sspar.analyze(p, sspar.solve(p), confidence=True), "confidence interval needs two stages"),
        (lambda p: sspar.reduce_scenarios(p, 3), "reduction needs two stages"),
        (lambda p: sspar.draw_sample(p, 3, 1), "needs two stages"),
        (sspar.Simplex, "needs two stages"),
        (lambda p: sspar.with_linking_rows(p, sspar.LinkingRow("cap", cost=1, upper=9)), "cap: .*needs two stages"),
        (lambda p: sspar.solve(p, split_stage=4), "the last cannot be in the top"),
        (lambda p: sspar.solve(p, time_blocks=2), "a tree is split by its stages"),
        (lambda p: sspar.solve(reservoir(lambda path: Scenario(cost=[1]))), r"node \(0,\): cost has shape"),
        (lambda p: reservoir({(0,): Scenario()}, None), r"node \(0,\) has no child"),
        (lambda p: reservoir({(1,): Scenario()}, None), "without a gap"),
        (lambda p: reservoir(branching=None), "needs branching"),
    ],
)
def test_refusals(action, message):
    with pytest.raises(InputError, match=message):
        action(reservoir())


@pytest.mark.parametrize("seed", [seed for seed in range(BLOCK_SEEDS, BLOCK_SEEDS + 36) if family_of(seed) == "trees"])
def test_a_tree_survives_smps(tmp_path, seed):
    problem, right = case(seed).draft.problem(), right_answer(case(seed))
    sspar.write_smps(problem, tmp_path)
    again = sspar.read_smps(tmp_path, marked_integers="general")
    assert again.tree.parts_at.tolist() == problem.tree.parts_at.tolist()
    result = sspar.solve(again)
    assert (result.status, result.objective) == (right.status, pytest.approx(right.objective, abs=1e-5))


@needs_mpi
def test_each_rank_builds_only_its_subtrees():
    script = """
import sspar
from sspar.parallel.world import world
from tests.frontends.test_trees import INFLOWS, reservoir, value
asked = set()
def node(path):
    asked.add(path)
    return sspar.Scenario(row_upper=[INFLOWS[path[-1]]])
result = sspar.solve(reservoir(node), "ipm", split_stage=2, threads=1)
assert abs(result.objective - value(0, 5)) < 1e-5
# Every rank also looks at the first path, for its estimates.
assert {path[0] for path in asked if any(path)} == {world().rank}, asked
"""
    run_ranks(3, "-c", script)
