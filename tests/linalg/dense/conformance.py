"""Run on real ranks: put both back ends through every case, and print what each rank saw as JSON."""

import hashlib
import json
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

import sspar
from sspar.linalg.dense.interface import DenseOptions, FactorizationError
from sspar.linalg.dense.saddle_point import create_solver
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.parallel.world import world

PLACEMENTS = ("replicated", "distributed")


@dataclass(frozen=True)
class Case:
    n: int
    m: int
    options: dict = field(default_factory=dict)
    grid: str = "auto"
    decades: int = 0
    """Q's eigenvalues span this many powers of ten."""
    refinements: int = 0
    """Without pivoting the error grows with A Q⁻¹ Aᵀ, so an ill-conditioned Q with rows needs iterative refinement."""
    scaled: bool = False
    """Q's diagonal spans 1e-10 to 1e14."""
    corner: float = 0.1
    """The size of S."""
    q_nullity: int = 0
    dependent_rows: int = 0
    empty_row: bool = False
    poison: tuple | None = None
    """(row, column, value) to put into K."""

    @property
    def repairs(self):
        return self.q_nullity + self.dependent_rows + self.empty_row


SMALL = {"block_size": 4, "panel_width": 16, "buffer_size": 600}
CASES = {
    "uneven_sizes": Case(53, 11, {"block_size": 5, "panel_width": 21, "buffer_size": 500}),
    "default_options": Case(331, 70),
    "no_a_rows": Case(37, 0, SMALL),
    "no_q": Case(0, 19, SMALL),
    "order_zero": Case(0, 0),
    "order_one": Case(1, 0),
    "zero_s": Case(30, 9, SMALL, corner=0.0),
    "more_rows_than_columns": Case(7, 30, SMALL),
    "element_cyclic": Case(41, 6, {"block_size": 1, "panel_width": 16}),
    "panels_of_one_column": Case(4, 2, {"block_size": 1, "panel_width": 1}),
    "blocks_wider_than_panels": Case(45, 8, {"block_size": 20, "panel_width": 16}),
    "buffer_smaller_than_a_column": Case(7, 2, {"block_size": 2, "buffer_size": 4}),
    "full_reduce": Case(29, 5, SMALL | {"reduce": "full", "buffer_size": 300}),
    "full_reduce_in_pieces": Case(5, 1, {"block_size": 1, "reduce": "full", "buffer_size": 3}),
    "one_grid_row": Case(150, 9, {"block_size": 7, "panel_width": 70}, grid="row"),
    "one_grid_column": Case(150, 9, {"block_size": 7, "panel_width": 70}, grid="column"),
    "grid_of_all_ranks": Case(290, 33, {"block_size": 3, "panel_width": 100}, grid="square"),
    "grid_on_a_subset": Case(35, 6, SMALL, grid="subset"),
    "ill_conditioned": Case(44, 0, SMALL, decades=12),
    "ill_conditioned_with_rows": Case(44, 7, SMALL, decades=12, refinements=2),
    "late_iteration_scaling": Case(44, 7, SMALL, scaled=True),
    "semidefinite_q": Case(44, 0, SMALL, scaled=True, q_nullity=9),
    "dependent_rows": Case(30, 20, SMALL, corner=0.0, dependent_rows=6),
    "empty_row": Case(12, 4, SMALL, corner=0.0, empty_row=True),
    "nan_in_q": Case(20, 3, SMALL, poison=(18, 2, np.nan)),
    "infinity_in_a": Case(20, 3, SMALL, poison=(21, 5, np.inf)),
    "indefinite_q": Case(20, 3, SMALL, poison=(17, 17, -50.0)),
}


def build(case, rng):
    """K, dense and symmetric."""
    n, m = case.n, case.m
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    eigenvalues = rng.uniform(1, 2, n) * np.logspace(0, -case.decades, n)
    q = basis * eigenvalues @ basis.T
    a = rng.normal(size=(m, n))
    # Repeating a row, scaled by a power of two, makes the dependence exact.
    copies = np.arange(n)
    copies[n - case.q_nullity :] = np.arange(case.q_nullity)
    copies = rng.permutation(copies)
    q = q[np.ix_(copies, copies)]
    a[m - case.dependent_rows :] = 2 * a[: case.dependent_rows]
    if case.empty_row:
        a[1] = 0.0
    root = rng.normal(size=(m, m))
    k = np.block([[q, a.T], [a, -case.corner * (np.eye(m) + root @ root.T / max(m, 1))]])
    if case.poison:
        k[case.poison[:2]] = case.poison[2]
    scale = np.append(rng.permutation(np.logspace(-5, 7, n)) if case.scaled else np.ones(n), np.ones(m))
    k *= np.outer(scale, scale)
    return np.tril(k) + np.tril(k, -1).T, scale


def grid_shape(kind, ranks):
    columns = 2 if ranks in (4, 6) else 1
    return {
        "auto": None,
        "row": (1, ranks),
        "column": (ranks, 1),
        "square": (ranks // columns, columns),
        "subset": (2, 2) if ranks > 4 else (1, max(ranks - 1, 1)),
    }[kind]


def solve_once(solver, case, comm, rng, sparse_format):
    k, scale = build(case, rng)
    n = case.n
    # The ranks own Q's entries at random, and the known part has some of them too, so the sum is exact.
    owners = rng.integers(comm.size + 1, size=(n, n))
    known = np.tril(k)
    known[:n, :n][owners != comm.size] = 0.0
    mine = np.where(owners == comm.rank, k[:n, :n], 0.0)
    mine[np.triu_indices(n, 1)] = np.nan
    asked = []

    def add_columns(start, stop, out):
        assert out.shape == (stop - start, n - start)
        assert out.flags.c_contiguous
        assert not out.any()
        asked.extend(range(start, stop))
        out += mine[start:, start:stop].T

    solver.assemble(add_columns, sparse.coo_array(known).asformat(sparse_format))
    assert asked == list(range(n))
    try:
        repairs = solver.factor()
    except FactorizationError as error:
        return {"breakdown": error.column}
    rhs = k @ (rng.normal(size=len(k)) / scale)
    x = np.zeros_like(rhs)
    for _ in range(1 + case.refinements):
        step = rhs - k @ x
        solver.solve(step)
        x += step
    # Measured on the equilibrated system, where large rows cannot hide the errors of small ones.
    k, rhs, x = k / np.outer(scale, scale), rhs / scale, x * scale
    size = np.linalg.norm(k) * np.linalg.norm(x) + np.linalg.norm(rhs) or 1.0
    seen = {"repairs": repairs, "backward": np.linalg.norm(k @ x - rhs) / size}
    if not case.repairs and len(k):
        seen["forward"] = np.linalg.norm(x - np.linalg.solve(k, rhs)) / np.linalg.norm(x) / np.linalg.cond(k)
    return seen | {"bits": hashlib.sha256(x.tobytes()).hexdigest()}


def run_case(name, placement, comm, pool):
    case, rng = CASES[name], np.random.default_rng(1)
    options = DenseOptions(grid=grid_shape(case.grid, comm.size), **case.options)
    solver = create_solver(case.n, case.m, comm, pool, Timers(), placement, options)
    # A second matrix in the same solver shows whatever the first left behind.
    formats = ("coo", "csc") if name in ("uneven_sizes", "nan_in_q") else ("csc",)
    seen = [solve_once(solver, case, comm, rng, sparse_format) for sparse_format in formats][-1]
    solver.close()
    return seen


def public_error():
    k, _ = build(Case(40, 9), np.random.default_rng(2))
    with sspar.SaddlePointSystem(
        40, 9, placement="distributed", threads=1, options=DenseOptions(block_size=3)
    ) as system:
        system.factor(k[:40, :40], k[40:, :40], -k[40:, 40:])
        return np.abs(system.solve(k[:, :2]) - np.eye(49, 2)).max()


def main():
    comm = world()
    with ThreadPool(2) as pool:
        seen = {f"{name} {place}": run_case(name, place, comm, pool) for name in CASES for place in PLACEMENTS}
        solvers = [create_solver(n, 0, comm, pool, Timers()) for n in (300, 2500)]
        seen["auto"] = [solver.placement for solver in solvers]
    seen["public"] = public_error()
    if by_rank := comm.gather(seen):
        print(json.dumps(by_rank))


if __name__ == "__main__":
    main()
