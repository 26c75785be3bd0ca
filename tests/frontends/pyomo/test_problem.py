"""Pyomo models against the extensive form that Pyomo itself builds and hands to HiGHS."""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import gdp

import sspar
from sspar.problem.resampling import can_sample

CHANCES = [0.1, 0.2, 0.3, 0.4]


def shop(s, twist=lambda model, s: None):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["a", "b"], bounds=(0, 20))
    model.site = pyo.Block([1, 2])
    for number, site in model.site.items():
        site.y = pyo.Var(bounds=(0, 30))
        site.need = pyo.Constraint(expr=site.y + (1 + s / 4) * model.x["ab"[number - 1]] + 1 >= 8 * number + 2.7 * s)
    model.idle = pyo.Var(within=pyo.Integers)
    model.budget = pyo.Constraint(expr=(1, model.x["a"] + 2 * model.x["b"], 21.5))
    model.cost = pyo.Objective(expr=5 + model.x["a"] + 2 * model.x["b"] + (3 + s) * sum(model.site[:].y))
    twist(model, s)
    return model


def reference(twist):
    whole = pyo.ConcreteModel()
    whole.x, whole.same, models = pyo.Var(["a", "b"]), pyo.ConstraintList(), [shop(s, twist) for s in range(4)]
    for s, model in enumerate(models):
        whole.add_component(f"s{s}", model)
        model.cost.deactivate()
        for key in whole.x:
            whole.same.add(model.x[key] == whole.x[key])
    total = sum(chance * model.cost.expr for chance, model in zip(CHANCES, models, strict=True))
    whole.total = pyo.Objective(expr=total, sense=models[0].cost.sense)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(whole))
    return pyo.value(whole.total)


def add_cost(model, term):
    model.cost.expr += term


def maximize(model, s):
    model.cost.expr, model.cost.sense = s - model.cost.expr - 0.1 * model.site[1].y ** 2, pyo.maximize


def integers(model, s):
    model.x["a"].domain = model.site[2].y.domain = pyo.NonNegativeIntegers
    if s == 1:
        model.site[2].y.fix(15)


def late_parts(model, s):
    if s >= 2:
        model.spot = pyo.Var(bounds=(1, 4))
        model.site[2].need.set_value(model.site[2].y + model.spot + model.x["a"] >= 25)
        model.cap = pyo.Constraint(expr=model.spot <= model.x["b"])
        add_cost(model, 0.5 * model.spot)
    if s == 1:
        model.site[1].deactivate()


def unlike_first_rows(model, s):
    if s == 3:
        model.budget.set_value(model.x["a"] + 3 * model.x["b"] <= 14)
    if s != 2:
        model.least = pyo.Constraint(expr=model.x["a"] >= 9)


TWISTS = {
    "plain": lambda model, s: None,
    "maximize": maximize,
    "integers": integers,
    "late parts": late_parts,
    "unlike first rows": unlike_first_rows,
    "unlike first bounds": lambda model, s: model.x["b"].setub(5 - s),
    "unlike first costs": lambda model, s: add_cost(model, s * model.x["b"] - s**2),
    "fixed everywhere": lambda model, s: (model.x["a"].fix(2), add_cost(model, model.x["a"] * model.site[2].y ** 2)),
    "fixed once": lambda model, s: model.x["a"].fix(2.5) if s == 2 else None,
    "quadratic first stage": lambda model, s: add_cost(model, (model.x["a"] - model.x["b"]) ** 2),
    "unlike quadratic first stage": lambda model, s: add_cost(model, s * (model.x["a"] + model.x["b"]) ** 2 / 9),
    "late quadratic": lambda model, s: add_cost(model, s * (model.site[1].y + model.site[2].y) ** 2),
    "across stages": lambda model, s: add_cost(model, (model.x["a"] - model.site[2].y) ** 2 + model.x["b"] ** 2),
}


def problem_of(twist, **options):
    return sspar.pyomo_problem(shop, 4, **{"first_stage": ["x"], "parameters": {"twist": twist}} | options)


@pytest.mark.parametrize("twist", TWISTS.values(), ids=TWISTS)
def test_the_optimum_is_that_of_pyomos_extensive_form(twist):
    problem = problem_of(twist, probabilities=CHANCES)
    linear = [] if problem.is_quadratic else ["lshaped", "simplex"]
    for method in ["extensive"] if problem.integers else ["ipm", *linear]:
        result = sspar.solve(problem, method, threads=1)
        assert (result.status, result.objective) == ("optimal", pytest.approx(reference(twist), rel=1e-6))
        assert list(result.first_stage) == ["x[a]", "x[b]"]


def test_names_are_kept_and_rows_go_to_their_stage():
    problem = problem_of(TWISTS["plain"])
    assert (problem.first.row_names, problem.first.offset, problem.integers) == (["budget"], 5, 0)
    assert problem.second.column_names == ["site[1].y", "site[2].y"]
    assert problem.second.row_names == ["site[1].need", "site[2].need"]
    for given, names in [("x[b]", ["x[b]"]), (["site[*].y"], ["site[1].y", "site[2].y"]), (["site[2]"], ["site[2].y"])]:
        assert problem_of(TWISTS["plain"], first_stage=given).first_names == names


def attach_root(model, nodes=1):
    model._mpisppy_node_list = [SimpleNamespace(name="ROOT", nonant_vardata_list=list(model.x.values()))] * nodes


def test_mpisppys_convention():
    calls = []

    def creator(scenario_name, num_scens=None, seedoffset=0):
        calls.append((scenario_name, num_scens, seedoffset))
        model = shop(int(scenario_name.removeprefix("scen")))
        attach_root(model)
        model._mpisppy_probability = CHANCES[len(calls) - 1] if len(calls) <= 4 else "uniform"
        return model

    problem = sspar.pyomo_problem(creator, parameters={"num_scens": 4})
    assert sspar.solve(problem, "ipm").objective == pytest.approx(reference(TWISTS["plain"]))
    assert calls == [(f"scen{s}", 4, 0) for s in range(4)]
    assert not can_sample(problem)
    sample = sspar.draw_sample(sspar.pyomo_problem(creator, 2, seed=5), 3, 7)
    assert sample.scenarios.load(range(2, 3)).probabilities == [1 / 3]
    assert calls[4:] == [("scen0", 2, 10), ("scen1", 2, 10), ("scen2", 3, 21)]


@pytest.mark.parametrize(("first", "sampled"), [("start or 0", True), ("0", False)])
def test_further_names_make_a_further_sample(first, sampled):
    module = {"shop": shop}
    exec(
        f"def scenario_names_creator(count, start=None): return [str(({first}) + s) for s in range(count)]\n"
        "def scenario_creator(name): return shop(int(name))",
        module,
    )
    problem = sspar.pyomo_problem(module["scenario_creator"], 2, first_stage="x")
    assert can_sample(problem) == sampled
    if sampled:
        costs = sspar.draw_sample(problem, 3, 2).scenarios.load(range(3)).values("cost")
        assert costs[:, 0].tolist() == [3 + s for s in (6, 7, 8)]


def test_a_further_sample_must_fit_the_stages():
    def creator(s, seed, twist):
        return shop(s, twist if seed > 1 else TWISTS["plain"])

    for name in TWISTS.keys() - {"plain", "fixed everywhere"}:
        problem = sspar.pyomo_problem(creator, 2, first_stage="x", parameters={"twist": TWISTS[name]})
        with pytest.raises(sspar.InputError, match=r"no scenario of the problem's own sample|others maximize"):
            sspar.draw_sample(problem, 4, 2).scenarios.load(range(4))


def newsvendor(model):
    model.demand, model.price = pyo.Param(mutable=True, default=0), pyo.Param([1], mutable=True, default=3)
    model.order, model.sales = pyo.Var(bounds=(0, None)), pyo.Var()
    model.limits = pyo.Constraint([0, 1], rule=lambda m, i: m.sales <= [m.order, m.demand][i])
    model.profit = pyo.Objective(rule=lambda m: m.price[1] * m.sales - m.order, sense=pyo.maximize)
    return model


def test_a_model_with_data_for_each_scenario(tmp_path):
    values, files = [{"demand": 10}, {"demand": 20, "price": {1: 4}}], [tmp_path / "a.dat", tmp_path / "b.dat"]
    files[0].write_text("param demand := 10;")
    files[1].write_text("param demand := 20; param price := 1 4;")
    for model, data in [
        (newsvendor(pyo.ConcreteModel()), values),
        (lambda: newsvendor(pyo.ConcreteModel()), values),
        (newsvendor(pyo.AbstractModel()), values),
        (newsvendor(pyo.AbstractModel()), files),
    ]:
        result = sspar.solve(sspar.pyomo_problem(model, first_stage=["order"], data=data), "extensive")
        assert (result.objective, result.first_stage) == (pytest.approx(35), {"order": pytest.approx(20)})
    with pytest.raises(sspar.InputError, match="no mutable Param"):
        sspar.pyomo_problem(newsvendor(pyo.ConcreteModel()), first_stage=["order"], data=[{"demnd": 1}])


def attach(name, component):
    return lambda model, s: model.add_component(name, component(model)) if s == 3 else None


@pytest.mark.parametrize(
    ("twist", "options", "cause"),
    [
        (attach("c", lambda m: pyo.Constraint(expr=m.x["a"] ** 2 <= 4)), {}, "scenario 3: the constraint c is not lin"),
        (lambda m, s: add_cost(m, pyo.exp(m.x["a"])), {}, "neither linear nor quadratic"),
        (lambda m, s: add_cost(m, m.x["a"] ** 3), {}, "neither linear nor quadratic"),
        (lambda m, s: add_cost(m, -(m.x["a"] ** 2)), {}, "not convex"),
        (lambda m, s: add_cost(m, m.x["a"] * m.site[1].y), {}, "not convex"),
        (lambda m, s: add_cost(m, np.nan * m.site[1].y), {}, r"the cost of site\[1\].y is nan"),
        (lambda m, s: attach_root(m, 1 + s), {}, "3 stages, and the first scenario has 2"),
        (attach("s", lambda m: pyo.SOSConstraint(var=m.x, sos=1)), {}, "s is a SOSConstraint"),
        (attach("d", lambda m: gdp.Disjunction(expr=[[m.x["a"] <= 1], [m.x["b"] <= 1]])), {}, "is a Disjunct"),
        (attach("o", lambda m: pyo.Objective(expr=m.x["a"])), {}, "one active objective, and has 2"),
        (attach("v", lambda m: pyo.Var(within=pyo.Set(initialize=[1, 3, 8]))), {}, "domain of v"),
        (lambda m, s: m.cost.set_sense(pyo.maximize) if s else None, {}, "others maximize"),
        (lambda m, s: integers(m, 0) if s else None, {}, r"site\[2\].y is integer in some"),
        (lambda m, s: m.site[1].add_component(f"v{s}", pyo.Var()), {"first_stage": "site[1]"}, "the same variables"),
        (lambda m, s: setattr(m, "_mpisppy_probability", 0.5), {}, "sum to 2, not 1"),
        (lambda m, s: None, {"probabilities": [1]}, "1 probabilities for 4"),
        (lambda m, s: None, {"first_stage": ["xx"]}, "did you mean 'x'"),
        (lambda m, s: None, {"first_stage": ["x[c]"]}, "no variable"),
        (lambda m, s: None, {"first_stage": ["x[", "budget"]}, "no variable"),
        (lambda m, s: None, {"first_stage": ["budget"]}, "no variable"),
        (lambda m, s: None, {"seed": 2}, "no effect"),
        (lambda m, s: None, {"parameters": {"twits": 1}}, "did you mean 'twist'"),
    ],
)
def test_what_cannot_be_represented_is_refused(twist, options, cause):
    with pytest.raises(sspar.InputError, match=cause):
        sspar.solve(problem_of(twist, **options), "ipm")
