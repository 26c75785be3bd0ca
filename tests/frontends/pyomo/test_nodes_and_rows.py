"""Trees and linking rows against the extensive form that Pyomo itself builds and hands to HiGHS."""

from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

import sspar
from sspar import InputError, LinkingRow

PARENTS = "aabbb"


def plant(s, parents=PARENTS):
    """The price of `make[1]` and the limit on it are known only after it has been decided."""
    model = pyo.ConcreteModel()
    model.make, model.buy = pyo.Var(range(3), bounds=(0, 9)), pyo.Var(bounds=(0, None))
    model.make[1].setub(8 - s / 2)
    model.early = pyo.Constraint(expr=model.make[0] + model.make[1] >= 7 + 4 * (PARENTS[s] == "b"))
    model.late = pyo.Constraint(expr=sum(model.make.values()) + model.buy >= 14 + 3 * s)
    model.smoke = pyo.Expression(
        ["stack", "yard"], rule=lambda m, at: 2 * m.make[2] + s if at == "stack" else m.make[0]
    )
    model.cost = pyo.Objective(expr=3 * model.make[0] + (1 + s / 2) * model.make[1] + 4 * model.make[2] + 9 * model.buy)
    nodes = [("ROOT", 0), (f"ROOT_{parents[s]}", 1)] if parents else [("ROOT", 0)]
    model._mpisppy_node_list = [SimpleNamespace(name=name, nonant_vardata_list=[model.make[t]]) for name, t in nodes]
    return model


def reference(is_tree, cap=None):
    whole, models = pyo.ConcreteModel(), [plant(s) for s in range(5)]
    whole.same = pyo.ConstraintList()
    for s, model in enumerate(models):
        whole.add_component(f"s{s}", model)
        model.cost.deactivate()
        if s:
            whole.same.add(model.make[0] == models[0].make[0])
        if s and is_tree and PARENTS[s] == PARENTS[s - 1]:
            whole.same.add(model.make[1] == models[s - 1].make[1])
    if cap is not None:
        whole.cap = pyo.Constraint(expr=sum(sum(model.smoke.values()) for model in models) / 5 <= cap)
    whole.total = pyo.Objective(expr=sum(model.cost.expr for model in models) / 5)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(whole))
    return pyo.value(whole.total)


@pytest.mark.parametrize("split", [1, 2])
def test_node_lists_make_a_tree(split):
    result = sspar.solve(sspar.pyomo_problem(plant, range(5)), split_stage=split)
    assert result.objective == pytest.approx(reference(True))
    assert reference(True) > reference(False) + 0.1
    assert list(result.nodes) == ["ROOT", "ROOT_a", "ROOT_b", *"01234"]
    assert result.nodes["ROOT_b"] == {"make[1]": pytest.approx(6)}


def test_the_scenarios_of_a_node_must_follow_each_other():
    with pytest.raises(InputError, match="scenarios 0 and 2 both have a node ROOT_a"):
        sspar.pyomo_problem(plant, range(5), parameters={"parents": "ababb"})


def test_a_cap_on_expressions():
    rows = [LinkingRow("smoke", {"smoke": 1}, upper=12)]
    result = sspar.solve(sspar.pyomo_problem(plant, range(5), parameters={"parents": ""}, linking_rows=rows))
    assert result.objective == pytest.approx(reference(False, 12))
    slope = (reference(False, 12.01) - reference(False, 12)) / 0.01
    assert slope < -0.1
    assert result.linking_rows["smoke"] == pytest.approx({"value": 12, "dual": slope}, rel=1e-4)
