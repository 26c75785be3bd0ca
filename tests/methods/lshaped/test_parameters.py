"""γ, λ and the ranges of σ and Δ."""

import numpy as np
import pytest

import sspar
from sspar.methods.lshaped.master import Master
from tests.methods.lshaped.test_method import watched
from tests.support import ROOT


@pytest.fixture(scope="module")
def demo():
    problem = sspar.read_smps(ROOT / "examples" / "demo", 6)
    return problem, pytest.approx(sspar.solve(problem, "extensive").objective, rel=1e-7)


def steps(monkeypatch, problem, question, **options):
    """The result, and the arguments of each such question to the master."""
    asked, answer = [], getattr(Master, question)
    with monkeypatch.context() as patch:
        patch.setattr(Master, question, lambda master, *given: asked.append(given) or answer(master, *given))
        return watched(problem, crash="none", **options), asked


@pytest.mark.parametrize(
    ("regularization", "question", "size"), [("trust_region", "within", "delta"), ("proximal", "proximal", "sigma")]
)
def test_the_size_stays_in_its_range(monkeypatch, demo, regularization, question, size):
    options = {"regularization": regularization, "linearize": True}
    free = [given[1] for given in steps(monkeypatch, demo[0], question, **options)[1]]
    least, most = 2 * min(free), max(free) / 64
    assert least < most
    (result, _), asked = steps(monkeypatch, demo[0], question, **options, **{f"{size}_min": least, f"{size}_max": most})
    assert (result.status, result.objective) == ("optimal", demo[1])
    assert (min(given[1] for given in asked), max(given[1] for given in asked)) == (least, most)


def test_under_a_large_gamma_a_better_point_need_not_become_the_centre(monkeypatch, demo):
    def moves_and_improvements(gamma):
        (result, monitor), asked = steps(monkeypatch, demo[0], "within", gamma=gamma, cuts="single")
        assert (result.status, result.objective) == ("optimal", demo[1])
        costs = {row["objective"] for row in monitor.rows if np.isfinite(row["objective"])}
        return len({given[0].tobytes() for given in asked}), len(costs)

    moves, improvements = moves_and_improvements(0.0)
    assert moves == improvements
    moves, improvements = moves_and_improvements(0.8)
    assert moves < improvements


def test_a_smaller_gamma_lets_sigma_grow_sooner(monkeypatch, demo):
    options = {"regularization": "proximal", "linearize": True, "cuts": "single", "max_iterations": 40}
    eager, wary = (steps(monkeypatch, demo[0], "proximal", gamma=gamma, **options)[1] for gamma in (0.0, 0.99))
    assert max(given[1] for given in eager) > max(given[1] for given in wary)


@pytest.mark.parametrize("share", [0.2, 0.9])
def test_lambda_sets_the_level(monkeypatch, demo, share):
    options = {"regularization": "level", "linearize": True, "level_lambda": share, "max_iterations": 12}
    (_, monitor), asked = steps(monkeypatch, demo[0], "project", **options)
    last = monitor.rows[-1]
    assert asked[-1][1] == pytest.approx((1 - share) * last["bound"] + share * last["objective"])


def test_an_empty_range_is_refused(demo):
    with pytest.raises(sspar.InputError, match=r"^delta_min is above delta_max$"):
        sspar.solve(demo[0], "lshaped", delta_min=2, delta_max=1)
