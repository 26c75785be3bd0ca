"""The peers: general solvers on the exported extensive form, each in a process of its own that can be cut off."""

import multiprocessing
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.simplex_peers import clp_dual, highs_dual
from sspar.parallel.machine import usable_cores

# Reading the file is not timed, but must end too.
READING_SECONDS = 1800

Solve = Callable[[], tuple[str, float] | tuple[str, float, int]]
"""The timed part of a peer's work. It returns the status and the objective, and perhaps the iterations."""


class Attempt(NamedTuple):
    """`status` is `optimal`, `capped` (then `seconds` is the cap), or what went wrong."""

    status: str
    seconds: float
    objective: float | None = None
    iterations: int | None = None


def read_with_highs(path: Path) -> Any:
    import highspy

    # The subclass `Highs` would print a banner among the tables.
    highs = highspy._Highs()
    highs.setOptionValue("output_flag", False)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS cannot read the file")
    return highs


def _highs(settings: dict[str, Any], path: Path, overrides: dict[str, Any]) -> Solve:
    highs = read_with_highs(path)
    for name, value in ({"threads": usable_cores()} | settings | overrides).items():
        if highs.setOptionValue(name, value).name == "kError":
            raise RuntimeError(f"HiGHS refuses {name} = {value}")

    def solve() -> tuple[str, float]:
        highs.run()
        return highs.modelStatusToString(highs.getModelStatus()).lower(), highs.getInfo().objective_function_value

    return solve


def _piqp(system: str, path: Path, overrides: dict[str, Any]) -> Solve:
    import piqp

    model = read_with_highs(path).getModel()
    lp, hessian = model.lp_, model.hessian_
    if any(kind.name != "kContinuous" for kind in lp.integrality_):
        raise RuntimeError("PIQP has no integers")
    sign, offset, order = -1.0 if lp.sense_.name == "kMaximize" else 1.0, lp.offset_, lp.num_col_
    entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
    matrix = sparse.csc_matrix(entries, shape=(lp.num_row_, order)).tocsr()
    triangle = (hessian.value_, hessian.index_, hessian.start_) if hessian.dim_ else (order, order)
    upper_triangle = sparse.csc_matrix(sign * sparse.csc_matrix(triangle, shape=(order, order)).T)
    lower, upper = np.array(lp.row_lower_), np.array(lp.row_upper_)
    equal = lower == upper
    unequal = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    data = (
        *(upper_triangle, sign * np.array(lp.col_cost_)),
        *(matrix[equal].tocsc(), lower[equal]),
        *(matrix[unequal].tocsc(), lower[unequal], upper[unequal]),
        *(np.array(lp.col_lower_), np.array(lp.col_upper_)),
    )
    solver = piqp.SparseSolver()
    # The duality gap is that of sspar's default tolerance; PIQP's own is ten times tighter.
    settings = {"kkt_solver": getattr(piqp.KKTSolver, system), "max_iter": 1000, "eps_duality_gap_rel": 1e-8}
    # With its defaults it gives up on ssn as infeasible.
    settings |= {"infeasibility_threshold": 1e30, "eps_primal_inf": 1e-14, "eps_dual_inf": 1e-14}
    for name, value in (settings | overrides).items():
        setattr(solver.settings, name, value)

    def solve() -> tuple[str, float]:
        solver.setup(*data)
        status = solver.solve().name.removeprefix("PIQP_").replace("_", " ").lower()
        return "optimal" if status == "solved" else status, sign * solver.result.info.primal_obj + offset

    return solve


PEERS: dict[str, Callable[[Path, dict[str, Any]], Solve]] = {
    "piqp": partial(_piqp, "sparse_ldlt"),
    "piqp-condensed": partial(_piqp, "sparse_ldlt_ineq_cond"),
    "simplex": partial(_highs, {"solver": "simplex"}),
    # sspar gives no basis either, so the interior-point peers are spared their crossover.
    "ipx": partial(_highs, {"solver": "ipx", "run_crossover": "off"}),
    "hipo": partial(_highs, {"solver": "hipo", "run_crossover": "off", "parallel": "on"}),
    "highs": partial(_highs, {}),
    "highs-dual": highs_dual,
    "clp-dual": clp_dual,
}


def attempt(peer: str, path: Path, cap: float, memory: float, overrides: dict[str, Any] | None = None) -> Attempt:
    """Solve the MPS file with `peer`, which is ended after `cap` seconds of solving or at `memory` resident bytes."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_work, args=(peer, path, overrides or {}, sender), daemon=True)
    child.start()
    sender.close()
    started, solving = perf_counter(), False
    try:
        while (elapsed := perf_counter() - started) < (cap if solving else READING_SECONDS):
            if resident_bytes(child.pid) > memory:
                return Attempt(f"over {memory / 1e9:.3g} GB", elapsed)
            if receiver.poll(0.05):
                if (message := receiver.recv()) is not None:
                    return message
                started, solving = perf_counter(), True
        return Attempt("capped", cap) if solving else Attempt("did not read the file", elapsed)
    except EOFError:
        return Attempt("crashed", elapsed)
    finally:
        child.kill()
        child.join()


def _work(peer: str, path: Path, overrides: dict[str, Any], sender: Connection) -> None:
    """Send None when the solve starts, then the attempt."""
    try:
        solve = PEERS[peer](path, overrides)
        sender.send(None)
        started = perf_counter()
        status, *figures = solve()
        sender.send(Attempt(status, perf_counter() - started, *figures))
    except (ImportError, MemoryError, RuntimeError) as error:
        sender.send(Attempt(f"failed: {error or type(error).__name__}", 0.0))


def resident_bytes(process: int | None) -> float:
    with suppress(OSError):
        return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    return 0.0
