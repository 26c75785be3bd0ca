"""The public solver as a user meets it, on one rank."""

import re

import numpy as np
import pytest
from scipy import sparse

import sspar
from tests.support import ROOT, needs_mpi, run_ranks

both = pytest.mark.parametrize("placement", ["replicated", "distributed"])


def relative_residual(k, x, rhs):
    return np.linalg.norm(k @ x - rhs) / np.linalg.norm(rhs)


@both
def test_large_system_with_parallel_blas_matches_numpy(placement):
    rng = np.random.default_rng(0)
    root, a, s = rng.normal(size=(700, 900)), sparse.random_array((300, 700), density=0.1, rng=rng), rng.random(300)
    q = root @ root.T
    k, rhs = np.block([[q, a.T.toarray()], [a.toarray(), -np.diag(s)]]), rng.normal(size=(1000, 3))
    with sspar.SaddlePointSystem(700, 300, placement=placement, threads=2) as system:
        assert system.factor(np.tril(q), a, sparse.diags_array(s)) == 0
        np.testing.assert_allclose(system.solve(rhs), np.linalg.solve(k, rhs), atol=1e-11)
        assert system.placement == placement
        assert {"first_stage.factor", "first_stage.solve", "first_stage.unpack"} <= set(system.seconds)


@both
def test_lists_of_integers_and_an_omitted_corner(placement):
    system = sspar.SaddlePointSystem(2, 1, placement=placement)
    system.factor([[2, 0], [0, 2]], [[1, 1]])
    np.testing.assert_allclose(system.solve([0, 0, 2]), [1, 1, -2])


@both
@pytest.mark.parametrize("rank", [20, 250, 395])
def test_hundreds_of_lost_pivots_do_not_feed_on_each_other(placement, rank):
    rng = np.random.default_rng(rank)
    root = rng.normal(size=(400, rank))
    q, scale = root @ root.T, rng.permutation(np.logspace(-5, 7, 400))
    rhs = q @ rng.normal(size=400)
    system = sspar.SaddlePointSystem(400, placement=placement)
    assert 0 < system.factor(q * np.outer(scale, scale)) <= 400 - rank
    assert relative_residual(q, scale * system.solve(scale * rhs), rhs) < 1e-10


@both
def test_refinement_undoes_a_repair_where_the_rows_make_up_for_q(placement):
    k = np.array([[1.0, 1, 1], [1, 1, -1], [1, -1, 0]])
    system = sspar.SaddlePointSystem(2, 1, placement=placement)
    assert system.factor(k[:2, :2], k[2:, :2]) == 1
    rhs = np.array([1.0, 2, 3])
    x = system.solve(rhs)
    for _ in range(2):
        x += system.solve(rhs - k @ x)
    assert relative_residual(k, x, rhs) < 1e-14


@both
def test_failed_factorization_names_the_block_and_leaves_the_solver_usable(placement):
    system = sspar.SaddlePointSystem(2, 1, placement=placement)
    with pytest.raises(sspar.FactorizationError, match="column 1: Q is"):
        system.factor([[1, 2], [2, 1]])
    with pytest.raises(sspar.FactorizationError, match=r"column 2: S \+ A"):
        system.factor(np.eye(2), [[1, 1]], [[-5]])
    with pytest.raises(sspar.InputError, match="must follow a successful factor"):
        system.solve([1, 1, 1])
    with pytest.raises(sspar.FactorizationError, match="column 0"):
        system.factor(np.full((2, 2), np.nan), [[1, 1]])
    system.factor(np.eye(2), S=[[1]])
    assert system.solve([1, 2, 3]).tolist() == [1, 2, -3]
    system.close()
    with pytest.raises(sspar.InputError, match="closed"):
        system.factor(np.eye(2))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: sspar.SaddlePointSystem(-1), "n must be"),
        (lambda: sspar.SaddlePointSystem(2, 1.5), "m must be"),
        (lambda: sspar.SaddlePointSystem(2, threads=0), "threads must be"),
        (lambda: sspar.SaddlePointSystem(2, placement="shared"), "placement must be"),
        (lambda: sspar.SaddlePointSystem(2).factor(np.eye(3)), r"Q has shape \(3, 3\)"),
        (lambda: sspar.SaddlePointSystem(2).factor(1j * np.eye(2)), "Q must hold real numbers"),
        (lambda: sspar.SaddlePointSystem(2, 1).factor(np.eye(2), np.ones((2, 1))), "A has shape"),
        (lambda: sspar.SaddlePointSystem(2, 1).solve([1, 2]), "right-hand side has shape"),
        (lambda: sspar.DenseOptions(block_size=0), "block_size must be"),
        (lambda: sspar.DenseOptions(buffer_size=2**31), "buffer_size must be at most"),
        (lambda: sspar.DenseOptions(grid=4), "grid must be"),
        (lambda: sspar.DenseOptions(reduce="upper"), "reduce must be"),
        (
            lambda: sspar.SaddlePointSystem(2, placement="distributed", options=sspar.DenseOptions(grid=(2, 2))),
            "needs 4 ranks, and there are 1",
        ),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(sspar.InputError, match=message):
        mistake()


@needs_mpi
def test_examples_in_the_manual_print_what_it_says():
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/dense-solver.md").read_text(), re.DOTALL)
    promised = re.findall(r"print\(.*\)  # (.*)", "".join(examples))
    printed = run_ranks(2, "-c", "\n".join(examples), env={"PYTHONUNBUFFERED": ""}).stdout.splitlines()
    assert promised
    assert sorted(printed) == sorted(2 * promised)
