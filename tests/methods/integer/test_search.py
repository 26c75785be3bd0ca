"""Answers against HiGHS and enumeration; limits, checkpoints and failures against an unbroken search."""

import json
import logging
from dataclasses import replace
from time import perf_counter

import numpy as np
import pytest

import sspar
from sspar.driver.options import SolverOptions
from sspar.driver.run import run
from sspar.methods.integer.relaxation import Relaxed
from sspar.methods.integer.vertex import SimplexRelaxations
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.solving.interface import Context, Monitor, Status
from tests.methods.integer import conformance
from tests.methods.integer.cases import by_enumeration, by_highs, facilities, require_match
from tests.methods.integer.conformance import NODE_METHODS, require_schedule
from tests.models import small_grid
from tests.support import needs_data, needs_mpi, run_ranks

each_node_method = pytest.mark.parametrize("node_method", NODE_METHODS)


@needs_data
@each_node_method
def test_farmer(node_method):
    conformance.farmer(node_method)


@each_node_method
def test_random_problems(node_method):
    conformance.random_problems(node_method, range(7, 28))


@each_node_method
def test_binary_and_general_sites_with_and_without_complete_recourse(node_method):
    conformance.sites(node_method)


@each_node_method
@pytest.mark.parametrize("options", [{}, {"shed_cost": None, "seed": 2}])
def test_commitment(node_method, options):
    conformance.commitment(node_method, **options)


@each_node_method
def test_commitment_matches_an_independent_formulation(tmp_path, node_method):
    initial = (1, -1, 5, -2)
    problem = sspar.commitment_problem(**small_grid.write_files(tmp_path, initial), reserve=0.15, initial_state="open")
    require_match(problem, ("optimal", small_grid.reference_commitment(0.15, initial)), node_method=node_method)


@needs_mpi
def test_two_ranks():
    run_ranks(2, "-m", "tests.methods.integer.conformance")


@pytest.mark.parametrize("maximize", [False, True])
def test_quadratic_costs(maximize):
    problem = facilities(5, sites=4, clients=3, scenarios=2, curvature=0.3, maximize=maximize)
    problem = replace(problem, first=problem.first.replace(quadratic=8 * np.eye(4) + 2))
    require_match(problem, ("optimal", by_enumeration(problem)))


def parity(ray, remainder):
    """Two whole numbers whose doubled difference is to be `remainder`, which the relaxation can always meet."""
    first = sspar.Stage([1.0, 1.0], upper=9, integer=True)
    second = sspar.Stage([0.0, 0.0, -1.0 if ray else 1.0], [[1, -1, 0], [1, -1, 0]], technology=[[2, -2], [0, 0]])
    bounds = {"row_lower": [remainder, 0], "row_upper": [remainder, 0]}
    return sspar.build_problem(first, second, lambda s: sspar.Scenario(**bounds), 2)


@each_node_method
@pytest.mark.parametrize(
    ("ray", "remainder", "expected"),
    [(0, 4, ("optimal", 2)), (0, 3, ("infeasible", None)), (1, 4, ("unbounded", None)), (1, 3, ("infeasible", None))],
)
def test_the_relaxation_does_not_decide_the_status(node_method, ray, remainder, expected):
    require_match(parity(ray, remainder), expected, node_method=node_method)


@each_node_method
@pytest.mark.parametrize("big", [1e6, 1e9, 1e12])
def test_nothing_leaks_through_a_big_m(node_method, big):
    """The first site costs 5 and serves a mean demand of 1.25 at 1 each. The other costs 7, and a shortage 20."""
    first = sspar.Stage([5.0, 7.0], upper=1, integer=True)
    second = sspar.Stage(
        [1.0, 0.5, 20.0], [[1, 0, 0], [0, 1, 0], [1, 1, 1]], technology=-big * np.eye(3, 2), row_upper=[0, 0, np.inf]
    )
    problem = sspar.build_problem(first, second, lambda s: sspar.Scenario(row_lower=[-np.inf, -np.inf, 1 + s / 4]), 3)
    require_match(problem, ("optimal", 6.25), node_method=node_method)


def test_refusals():
    problem = facilities(1)
    with pytest.raises(sspar.InputError, match="has none"):
        sspar.solve(problem, "integer", relax_integers=True)
    with pytest.raises(sspar.InputError, match="continuous recourse"):
        sspar.solve(replace(problem, second=problem.second.replace(integer=True)), "integer")


class Interrupter(Monitor):
    """Asks for a stop at its `at`th poll, and keeps the state of the stop."""

    def __init__(self, at=None):
        self.left, self.state, self.records = at, None, []

    def record(self, iteration):
        self.records.append(iteration)

    def poll(self, snapshot, stopping):
        self.left = None if self.left is None else self.left - 1
        if stopping or self.left == 0:
            self.state = snapshot()
        return self.left == 0


def search(problem, monitor, resume=None, **options):
    with ThreadPool(1) as pool:
        context = Context(Communicator(), pool, Timers(), monitor, perf_counter(), resume)
        return run(problem, SolverOptions(method="integer", **options), context)


@pytest.fixture(scope="module")
def tree():
    """A maximization that needs a tree, and its optimum."""
    problem = facilities(3, 5, scenarios=3, largest=3, maximize=True)
    return problem, by_highs(problem)[1]


@pytest.mark.parametrize(("node_method", "polls"), [("simplex", 4), ("ipm", 45)])
def test_a_search_that_is_stopped_again_and_again_keeps_a_true_bracket_and_ends(tree, node_method, polls):
    (problem, optimum), state, results = tree, None, []
    while not results or results[-1].status == "interrupted":
        monitor = Interrupter(polls * (1 + len(results)))
        results.append(search(problem, monitor, state, node_method=node_method))
        state = monitor.state
    assert len(results) > 2
    assert (results[-1].status, results[-1].objective) == ("optimal", pytest.approx(optimum, rel=1e-6))
    objectives, bounds = np.array([(result.objective, result.bound) for result in results]).T
    assert (np.diff(objectives) >= 0).all()
    assert (np.diff(bounds) <= 1e-4).all()
    assert objectives.max() - 1e-4 <= optimum <= bounds.min() + 1e-4


def test_a_stop_within_the_root_has_a_bound_and_resumes_its_iterate(tree):
    (problem, optimum), cut, whole, rest = tree, Interrupter(6), Interrupter(10**6), Interrupter(10**6)
    result = search(problem, cut, node_method="ipm")
    assert (result.status, result.objective) == ("interrupted", None)
    assert optimum < result.bound < np.inf
    search(problem, whole, node_method="ipm", max_iterations=1)
    search(problem, rest, cut.state, node_method="ipm", max_iterations=1)
    assert rest.left > whole.left + 3


def test_a_limit_keeps_the_decision_and_a_resume_may_ask_for_a_smaller_gap(tree):
    (problem, optimum), monitor = tree, Interrupter()
    rough = search(problem, monitor, max_iterations=3, mip_gap=0.004)
    assert (rough.status, rough.iterations) == ("iteration_limit", 3)
    assert rough.objective <= optimum + 1e-6 < rough.bound
    assert rough.gap == pytest.approx(1 - rough.bound / rough.objective)
    assert monitor.records[-1]["bound"] == rough.bound
    exact = search(problem, Interrupter(), monitor.state, mip_gap=0)
    assert (exact.status, exact.objective) == ("optimal", pytest.approx(optimum, rel=1e-8))
    assert exact.gap < 1e-6


def test_a_time_limit_that_has_passed_claims_nothing(tree):
    result = search(tree[0], Interrupter(), time_limit=1e-9)
    assert (result.status, result.objective, result.bound) == ("time_limit", None, None)


def test_an_unfinished_root_is_rounded_before_the_time_limit(tree, monkeypatch, caplog):
    """The clock here counts its own readings."""
    (problem, optimum), ticks, started = tree, iter(range(10**6)), perf_counter()
    monkeypatch.setattr("sspar.solving.control.perf_counter", lambda: started + next(ticks))
    monkeypatch.setattr("sspar.methods.integer.tuning.PAUSE", 0.15)
    with caplog.at_level(logging.INFO):
        result = search(problem, Interrupter(), node_method="ipm", time_limit=30)
    assert "Rounding an unfinished relaxation" in caplog.text
    assert result.status == "time_limit"
    assert result.objective <= optimum + 1e-6 < result.bound


def test_a_warm_start_is_the_first_decision(tree):
    problem, optimum = tree
    earlier = sspar.solve(problem, "integer", threads=1)
    again = sspar.solve(problem, "integer", threads=1, warm_start=earlier, max_iterations=0)
    assert (again.status, again.objective, again.bound) == ("iteration_limit", pytest.approx(optimum), None)


@pytest.mark.parametrize("always", [False, True])
def test_a_failed_relaxation_prunes_nothing(tree, monkeypatch, always):
    """Relaxations fail below the root, either wherever the optimum lies or every third time."""
    (problem, optimum), solve, calls = tree, SimplexRelaxations.solve, []
    best = sspar.solve(problem, "extensive", mip_gap=1e-9).solution.first_values.round()

    def unreliable(self, box, goal, start=None):
        calls.append(None)
        holds_best = ((box.first.lower <= best) & (best <= box.first.upper)).all()
        fails = len(calls) > 1 and (holds_best if always else len(calls) % 3 == 0)
        return Relaxed(Status.NUMERICAL_ERROR) if fails else solve(self, box, goal, start)

    monkeypatch.setattr(SimplexRelaxations, "solve", unreliable)
    result = sspar.solve(problem, "integer", threads=1)
    assert result.bound >= optimum - 1e-6
    if always:
        assert (result.status, result.objective < optimum) == ("numerical_error", True)
    else:
        assert result.status == "numerical_error" or result.objective == pytest.approx(optimum)


def test_a_rough_gap_ends_the_search_early():
    problem = sspar.commitment_problem("synthetic:30", hours=6, scenarios=3, start=4)
    result = require_match(problem, by_highs(problem), mip_gap=0.02, node_method="ipm")
    require_schedule(problem, result.first_stage)
    assert result.gap > 1e-3


@needs_mpi
def test_a_checkpoint_resumes_on_another_layout(tmp_path):
    settings = {"hours": 6, "scenarios": 3, "start": 4}
    spec = {"problem": {"kind": "commitment", "case": "synthetic:30", **settings}, "solver": {"method": "integer"}}
    (tmp_path / "job.yaml").write_text(json.dumps(spec))
    out, problem = tmp_path / "run", sspar.commitment_problem("synthetic:30", **settings)
    first = ["solve", tmp_path / "job.yaml", "--out", out, "--threads", 1, "--set", "solver.max_iterations=1"]
    stopped = run_ranks(2, "-m", "sspar", *first, check=False)
    assert stopped.returncode == 4
    assert "best decision so far" in stopped.stdout
    assert "best decision so far" in (out / "report.html").read_text()
    cut = json.loads((out / "result.json").read_text())
    require_schedule(problem, cut["first_stage"])
    resumed = run_ranks(1, "-m", "sspar", "resume", out, "--ranks", 1, "--set", "solver.max_iterations=9999")
    assert "Resuming from the checkpoint of iteration 1" in resumed.stdout
    whole = json.loads((out / "result.json").read_text())
    assert cut["bound"] < whole["objective"] == pytest.approx(by_highs(problem)[1], rel=1e-6)
    require_schedule(problem, whole["first_stage"])
    assert {"commitment.csv", "dispatch.csv", "prices.csv", "report.html"} <= {file.name for file in out.iterdir()}
