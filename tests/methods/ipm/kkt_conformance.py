"""Every `KktSystem` against dense NumPy on the whole system. Run as a script, it does so on the launcher's ranks."""

from time import perf_counter
from unittest.mock import patch

import numpy as np
from scipy import sparse

from sspar.compiled.lanes import from_batches, to_batches
from sspar.methods.ipm import tuning
from sspar.methods.ipm.kkt import Regularization, SchurSystem, multiply
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.ipm.precise_kkt import PreciseSystem
from sspar.methods.ipm.space import Pair, Space
from sspar.methods.ipm.sparse_kkt import SparseSystem
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.parallel.world import world
from sspar.problem.check import scenario_weights
from sspar.problem.loaded import LoadedProblem
from sspar.solving.interface import Context, Monitor
from tests.random_problems import random_problem


def grouped_system(space):
    """Wherever the scenarios differ in their patterns, whatever that costs."""
    with patch.multiple(tuning, DENSER_UNION=1.0, GROUP_COST=-1e30):
        return SchurSystem(space, IpmOptions())


BACK_ENDS = {
    "partial": lambda space: SchurSystem(space, IpmOptions()),
    "backsolve": lambda space: SchurSystem(space, IpmOptions(schur="backsolve")),
    "distributed": lambda space: SchurSystem(
        space, IpmOptions(first_stage="distributed", dense_block_size=2, dense_buffer_size=9, dense_grid=(1, 1))
    ),
    "full reduce": lambda space: SchurSystem(space, IpmOptions(first_stage="distributed", dense_reduce="full")),
    "precise": PreciseSystem,
    "sparse": SparseSystem,
    "grouped": grouped_system,
}


def dense_system(problem):
    """The matrix of `KktSystem` without its diagonal, and which of its unknowns are columns."""
    count, first = problem.scenarios.count, problem.first
    scenarios = problem.scenarios.load(range(count))
    weights = scenario_weights(scenarios.probabilities, count)
    stages = [first, *map(scenarios.stage, range(count))]
    shares = [1.0, *(scenarios.probabilities / weights)]
    blocks = [
        sparse.block_array([[share * stage.quadratic, stage.matrix.T], [stage.matrix, None]])
        for share, stage in zip(shares, stages, strict=True)
    ]
    matrix = sparse.block_diag(blocks).toarray()
    ends = np.cumsum([block.shape[0] for block in blocks])
    for weight, stage, end in zip(weights, stages[1:], ends[1:], strict=True):
        matrix[end - stage.rows : end, : first.columns] = stage.technology.toarray()
        matrix[: first.columns, end - stage.rows : end] = weight * stage.technology.toarray().T
    return matrix, np.concatenate([np.arange(stage.columns + stage.rows) < stage.columns for stage in stages])


def check(back_end, seed, comm, threads=1):
    problem, random = random_problem(seed, scenarios=3 + seed % 9).problem, np.random.default_rng(seed)
    matrix, is_column = dense_system(problem)
    loaded = LoadedProblem.of(problem, comm)
    top, own = problem.first.columns + problem.first.rows, loaded.local.indices

    def own_parts(vector):
        return vector[None, :top], vector[top:].reshape(loaded.count, -1)[own.start : own.stop]

    def batched(vector):
        first, second = own_parts(vector)
        return Pair(to_batches(first, 1), to_batches(second, space.blocks.second.matrices.width))

    def assert_is(vector, expected, accuracy):
        parts = vector.first, from_batches(vector.second, len(own))
        for part, wanted in zip(parts, own_parts(expected), strict=True):
            np.testing.assert_allclose(part, wanted, rtol=0, atol=accuracy * np.abs(expected).max())

    with ThreadPool(threads) as pool:
        space = Space(loaded, Context(comm, pool, Timers(), Monitor(), perf_counter()))
        system, out = BACK_ENDS[back_end](space), space.vector()
        # Late in a solve the diagonal spans many orders of magnitude.
        for digits, regularization in ((0, Regularization(1e-2, 1e-3)), (3, Regularization(1e-6, 1e-5))):
            diagonal = np.where(is_column, 1, -1) * 10.0 ** random.uniform(-digits, digits, len(matrix))
            shift = np.where(is_column, regularization.primal, -regularization.dual)
            system.factor(batched(diagonal), regularization)
            assert system.regularization == regularization
            for given in random.normal(size=(2, len(matrix))):
                rhs = batched(given)
                system.solve(rhs, out)
                assert_is(out, np.linalg.solve(matrix + np.diag(diagonal + shift), given), 1e-7)
                assert_is(rhs, given, 0.0)
                multiply(space, rhs, out, batched(diagonal))
                assert_is(out, (matrix + np.diag(diagonal)) @ given, 1e-13)
        system.close()


if __name__ == "__main__":
    for name in BACK_ENDS:
        for number in (0, 9, 4):
            check(name, number, world())
    print("conforms")
