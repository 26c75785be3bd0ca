import re
from dataclasses import replace

import numpy as np
import pytest

import sspar
from tests.methods.simplex.reference import assert_close, assert_matches_highs
from tests.random_problems import random_problem
from tests.support import ROOT, needs_mpi, run_ranks

FIELDS = ("cost", "lower", "upper", "row_lower", "row_upper", "matrix", "technology", "offset")


class Twin:
    """The same problem as plain stages, which the test changes by hand."""

    def __init__(self, problem):
        self.problem, self.first = problem, problem.first.replace()
        self.set = problem.scenarios.load(range(problem.scenarios.count))
        self.stages = [self.set.stage(s).replace() for s in range(len(self.set))]

    def built(self):
        def scenario(s):
            return sspar.Scenario(self.set.probabilities[s], **{name: getattr(self.stages[s], name) for name in FIELDS})

        stored = sspar.build_problem(self.first, self.stages[0], scenario, len(self.set))
        return replace(stored, maximize=self.problem.maximize)


def change_at_random(rng, simplex, twin, x):
    kind, s = rng.integers(6), int(rng.integers(len(twin.stages)))
    first, second, sign = twin.first, twin.stages[s], twin.problem.sign
    j, k, row, number = (
        rng.integers(first.columns),
        rng.integers(second.columns),
        rng.integers(second.rows),
        rng.normal(),
    )
    if kind == 0:
        first.upper[j] = max(x[j] - 0.1, first.lower[j])
        simplex.set_bounds(j, upper=first.upper[j])
    elif kind == 1:
        first.cost[j] = sign * number
        simplex.set_costs(f"x{j}", number)
    elif kind == 2:
        second.row_lower[row] -= abs(number)
        second.row_upper[row] += 1.0
        simplex.set_row_bounds([row], second.row_lower[row], second.row_upper[row], stage=2, scenarios=s)
    elif kind == 3:
        costs = sign * np.array([[stage.cost[k]] for stage in twin.stages]) + rng.normal(size=(len(twin.stages), 1))
        for stage, cost in zip(twin.stages, costs, strict=True):
            stage.cost[k] = sign * cost[0]
        simplex.set_costs([k], costs, stage=2)
    elif kind == 4:
        for stage in twin.stages:
            stage.lower[k], stage.upper[k] = -10, 10
        simplex.set_bounds(k, -10, 10, stage=2)
    else:
        cut = rng.integers(-2, 3, (1, first.columns))
        simplex.add_rows(cut, upper=cut @ x - 0.05)
        twin.first = first.replace(
            matrix=np.vstack([first.matrix.toarray(), cut]),
            technology=None,
            row_lower=np.append(first.row_lower, -np.inf),
            row_upper=np.append(first.row_upper, cut @ x - 0.05),
        )


@pytest.mark.parametrize("seed", range(24))
def test_each_change_gives_the_optimum_of_the_changed_problem(seed):
    planted, rng = random_problem(seed, quadratic=False, size=12), np.random.default_rng(seed)
    simplex, twin = sspar.Simplex(planted.problem, threads=1), Twin(planted.problem)
    x = simplex.solve().solution.first_values
    for step in range(6):
        change_at_random(rng, simplex, twin, x)
        result = simplex.solve(algorithm=("dual", "primal")[(seed + step) % 2])
        assert_matches_highs(twin.built(), result)
        x = result.solution.first_values if result.solution else x
    assert_close(sspar.solve(planted.problem, "simplex").objective, planted.objective)


@pytest.fixture(scope="module")
def demo():
    return sspar.read_smps(ROOT / "examples" / "demo", scenarios=12, seed=1)


def test_a_changed_bound_takes_few_iterations_and_an_old_basis_none(demo):
    simplex = sspar.Simplex(demo, first_basis="slack")
    assert simplex.basis is None
    cold, counts = simplex.solve(), []
    x = cold.solution.first_values
    for column in np.flatnonzero((cold.basis.first_columns == 0) & (x > 1e-3))[:5]:
        counts.append(simplex.set_bounds(column, upper=0.95 * x[column]).solve().iterations)
        simplex.set_bounds(column, upper=demo.first.upper[column]).basis = cold.basis
        again = simplex.solve()
        assert again.iterations == 0
        assert_close(again.objective, cold.objective)
    assert 0 < np.median(counts) < 0.05 * cold.iterations


def test_a_stopped_solve_goes_on(demo):
    simplex = sspar.Simplex(demo, first_basis="subset")
    assert simplex.solve(max_iterations=3).status == "iteration_limit"
    assert_matches_highs(demo, simplex.solve())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lp: lp.set_bounds("nothing", 0), "no column 'nothing'"),
        (lambda lp: lp.set_bounds(-1, 0), "no column -1"),
        (lambda lp: lp.set_bounds([0.5], 0), "no column 0.5"),
        (lambda lp: lp.set_bounds([0, 0], 0), "given twice"),
        (lambda lp: lp.set_bounds(0, lower=1e6, upper=np.nan), "upper holds the value nan"),
        (lambda lp: lp.set_bounds([0, 1], [1, 2, 3]), "lower must be one number, 2,"),
        (lambda lp: lp.set_costs(0, np.inf), "cost holds the value inf"),
        (lambda lp: lp.set_costs(0, 1, scenarios=0), "stage must be"),
        (lambda lp: lp.set_row_bounds(0, 1, stage=2, scenarios=[12]), "no scenario 12"),
        (lambda lp: lp.add_rows([[1.0]]), "matrix has 1 columns"),
        (lambda lp: lp.solve(algorithm="barrier"), "algorithm"),
    ],
)
def test_a_bad_change_is_refused_and_changes_nothing(demo, change, message):
    simplex = sspar.Simplex(demo)
    before = simplex.solve()
    with pytest.raises(sspar.InputError, match=message):
        change(simplex)
    assert_close(simplex.solve().objective, before.objective)


@needs_mpi
def test_a_basis_and_changes_cross_layouts(demo, tmp_path):
    one = sspar.Simplex(demo)
    one.solve().basis.save(tmp_path / "one.npz")
    script = f"""
import sspar
problem = sspar.read_smps("examples/demo", scenarios=12, seed=1)
lp = sspar.Simplex(problem, warm_start=sspar.Basis.load("{tmp_path}/one.npz"))
assert lp.solve().iterations == 0
result = lp.set_costs(range(5), [[1.0], [2.0]], stage=2, scenarios=[11, 0]).solve()
assert "communication.ratio_test.imbalance" in result.timers or "communication.ftran.imbalance" in result.timers
result.basis.save("{tmp_path}/three.npz")
"""
    run_ranks(3, "-c", script)
    changed = one.set_costs(range(5), [[1.0], [2.0]], stage=2, scenarios=[11, 0]).solve()
    one.basis = sspar.Basis.load(tmp_path / "three.npz")
    again = one.solve()
    assert (again.iterations, changed.iterations > 0) == (0, True)
    assert_close(again.objective, changed.objective)


def test_the_manual_runs(monkeypatch, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "simplex.md").read_text(), re.DOTALL)), names)
    assert (names["again"].status, names["again"].iterations) == ("optimal", 0)


def test_costs_that_a_risk_measure_has_copied_into_a_row_cannot_change():
    simplex = sspar.Simplex(sspar.with_cvar(random_problem(0, quadratic=False).problem))
    with pytest.raises(sspar.InputError, match="change the costs before with_cvar"):
        simplex.set_costs(0, 1.0, stage=2)
