"""Far optima, penalties, big M, rare scenarios and narrow contradictions, by each method's own algorithm."""

import pytest

import sspar
from tests.differential.arbiter import Arbiter
from tests.differential.twostage import generate, read
from tests.methods.hard_problems import blending, lossy_loop, narrow_miss
from tests.support import DATA, needs_data, needs_mpi, run_ranks

METHODS = ["ipm", "simplex", "lshaped", "extensive"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("loop", [(25, 1e-6, 1e-5), (3, 1e-8, 1e-3), (40, 1e-6, 1e-9), (4, 1e-7, 1.0)], ids=str)
def test_a_far_optimum_is_reached(loop, method):
    problem, optimum = lossy_loop(*loop)
    result = sspar.solve(problem, method, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))
    assert result.bound <= optimum + 1e-6 * abs(optimum)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("loop", [(30, 1e-9, 1.0), (200, 1e-8, 1.0), (3, 1e-9, 1e-11), (30, 1e-8, 1e-9)], ids=str)
def test_an_optimum_at_the_edge_of_double_precision_gets_no_wrong_verdict(loop, method):
    problem, optimum = lossy_loop(*loop)
    result = sspar.solve(problem, method, threads=1)
    assert result.status == "numerical_error" or (result.status, result.objective) == (
        "optimal",
        pytest.approx(optimum),
    )


@needs_mpi
def test_factors_with_32_digits_on_ranks_and_threads():
    """Of four ranks, one has no scenario."""
    script = """if True:
        import logging, sspar
        from tests.methods.hard_problems import lossy_loop
        logging.basicConfig(level=logging.INFO)
        problem, optimum = lossy_loop(3, 1e-8, 1e-3)
        result = sspar.solve(problem, "ipm", threads=2)
        assert result.status == "optimal" and abs(result.objective / optimum - 1) < 1e-6, result
    """
    for ranks in (2, 4):
        assert "32 digits" in run_ranks(ranks, "-c", script, timeout=200).stderr


@pytest.mark.parametrize(
    ("method", "twist", "seed"),
    [
        pytest.param("simplex", "big_m=1e8", 84, id="a ray that costs nothing"),
        pytest.param("simplex", "big_m=1e8", 20, id="a slight violation that is expensive to mend"),
        pytest.param("simplex", "big_m=1e8", 146, id="a pivot behind a big M"),
        *(("simplex", "penalty=1e6", seed) for seed in (2, 4, 6, 11)),
        *(("simplex", "rare=1e-9", seed) for seed in (0, 1)),
        *(("ipm", twist, seed) for twist in ("penalty=1e6", "penalty=1e9") for seed in (3, 4, 10)),
        *(("ipm", "big_m=1e9", seed) for seed in (1, 3, 7)),
        ("lshaped", "penalty=1e9", 1),
    ],
)
def test_twists_against_highs(method, twist, seed):
    made = generate(blending(seed), scenarios=4, seed=seed, twist=twist)
    assert Arbiter(made, made).verdict(sspar.solve(made.problem(), method, threads=1)) == "right"


@pytest.mark.parametrize("method", ["ipm", "simplex", "lshaped"])
def test_the_duals_of_rare_scenarios_are_accurate_enough_to_prove_the_optimum(method):
    """Nothing varies, so the probabilities do not matter."""
    plain, rare = (generate(blending(5), 8, "none", first=4, twist=twist).problem() for twist in ("", "rare=1e-9"))
    result = sspar.solve(rare, method, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(sspar.solve(plain, "extensive").objective))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(2))
def test_a_narrow_contradiction_among_dense_rows(seed, method):
    problem = generate(narrow_miss(seed, 1.0), scenarios=4, vary="cost", first=15).problem()
    result = sspar.solve(problem, method, threads=1, **({"max_iterations": 20} if method == "lshaped" else {}))
    assert result.status == "infeasible"


@needs_data
@pytest.mark.parametrize(
    ("file", "arguments", "method", "right"),
    [
        ("lp/brandy", {"scenarios": 2, "seed": 4, "twist": "big_m=1e8"}, "simplex", 1513.959503),
        ("lp/kb2", {"scenarios": 2, "seed": 3, "twist": "penalty=1e6"}, "auto", -1748.663296),
        ("lp/greenbea", {"scenarios": 1, "vary": "none"}, "auto", -72555248.13),
        ("lp/blend", {"scenarios": 2, "seed": 4, "twist": "big_m=1e9"}, "ipm", -26.752651),
        ("infeasible/cplex2", {"vary": "cost"}, "ipm", "infeasible"),
        ("infeasible/cplex2", {"vary": "cost"}, "lshaped", "infeasible"),
        ("infeasible/klein1", {"vary": "cost"}, "lshaped", "infeasible"),
        ("mip/p0033", {"scenarios": 4, "vary": "cost", "first": 6}, "auto", 3085.730721),
        ("lp/lotfi", {"seed": 3, "twist": "penalty=1e9"}, "lshaped", -23.930408),
        ("lp/bore3d", {"seed": 3, "twist": "penalty=1e6"}, "simplex", 1396.503341),
        ("lp/shell", {"scenarios": 2, "vary": "both", "seed": 619, "twist": "rare=1e-6"}, "simplex", 1208825370.36),
        ("lp/stocfor1", {"seed": 3, "twist": "rare=1e-9"}, "simplex", -41028.82396),
    ],
)
def test_public_matrices(file, arguments, method, right):
    problem = generate(read(DATA / "matrices" / f"{file}.mps.gz"), **arguments).problem()
    result = sspar.solve(problem, method, threads=1)
    assert (result.objective if result.status == "optimal" else result.status) == pytest.approx(right)


def test_simplex_that_stalls_starts_again_by_a_crossover(monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.setattr("sspar.methods.simplex.tuning.STALL_PIVOTS_PER_ROW", 0)
    monkeypatch.setattr("sspar.methods.simplex.tuning.STALL_PIVOTS", 20)
    made = generate(blending(1), scenarios=4, seed=1)
    assert Arbiter(made, made).verdict(sspar.solve(made.problem(), "simplex", first_basis="slack")) == "right"
    assert "crossover" not in caplog.text
    assert Arbiter(made, made).verdict(sspar.solve(made.problem(), "simplex")) == "right"
    assert "crossover" in caplog.text


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("vary", ["none", "both"])
def test_many_fixed_columns_leave_the_matrix(caplog, method, vary):
    caplog.set_level("INFO")
    made, plain = (generate(blending(2), 4, vary, seed=2, twist=twist) for twist in ("fixed", ""))
    assert Arbiter(made, plain).verdict(sspar.solve(made.problem(), method, threads=1)) == "right"
    assert "by fixed, empty and dominated columns" in caplog.text
