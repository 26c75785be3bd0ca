"""The one module that imports highspy, and only when a solver is asked for."""

import weakref
from collections.abc import Callable, Mapping
from functools import cache
from math import inf
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.errors import SsparError
from sspar.problem.stage import Stage

Highs = Any
Settings = Mapping[str, bool | int | float | str]

_ALWAYS: Settings = {"output_flag": False, "small_matrix_value": 1e-12, "infinite_cost": np.inf}
# A call back to Python at every pivot would slow down the many short runs. They get this long without one.
_QUIET_SECONDS = 0.5
# Two sums of the same costs agree to this share of their terms.
_SAME_COST = 1e-8


class Deadline(Protocol):
    """A rank's own view of the time limit and of signals. Any thread may ask."""

    @property
    def seconds_left(self) -> float: ...

    def is_due(self) -> bool: ...


class Halted(Exception):
    """A run on this rank was cut short by its deadline."""


@cache
def library() -> ModuleType:
    import highspy

    return highspy


@cache
def _instance_type() -> type:
    # The constructor of highspy's own subclass `Highs` prints a banner before output can be switched off.
    return type("Highs", (library()._Highs,), {"deadline": None, "listens": False, "is_search": False})


def new_highs(settings: Settings, deadline: Deadline | None = None) -> Highs:
    """With a `deadline`, every `run_serially` on this instance answers to it."""
    highs = _instance_type()()
    highs.deadline = deadline
    configure(highs, {**_ALWAYS, **settings})
    return highs


def configure(highs: Highs, settings: Settings) -> None:
    refused = library().HighsStatus.kError
    for name, value in settings.items():
        if highs.setOptionValue(name, value) == refused:
            raise SsparError(f"HiGHS {highs.version()} refuses the option {name} = {value}")


def tolerances(tolerance: float) -> Settings:
    return {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}


def pass_model(highs: Highs, program: Stage, scale: float = 1.0) -> bool:
    """Hand over `program` with its costs times `scale`, and say whether HiGHS took it."""
    matrix, triangle = program.matrix, program.quadratic
    if triangle.nnz:
        triangle = sparse.tril(triangle, format="csc")
    by_column = triangular = minimize = 1
    status = highs.passModel(
        *(program.columns, program.rows, matrix.nnz, triangle.nnz, by_column, triangular, minimize),
        *(scale * program.offset, scale * program.cost),
        *(program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        *(triangle.indptr.astype(np.int32), triangle.indices.astype(np.int32), scale * triangle.data),
        program.integer.astype(np.int32),
    )
    return bool(status.name != "kError")


def run_serially(highs: Highs, most_seconds: float = inf) -> str:
    """Solve on the calling thread alone, and return the name of the model's status, such as `kOptimal`.

    Raises Halted when the instance's deadline is due. A search ends as `kInterrupt` instead, and keeps what it has.
    """
    deadline = highs.deadline
    if deadline is None:
        return _run(highs, most_seconds)
    if highs.is_search:
        status = _run(highs, deadline.seconds_left + _QUIET_SECONDS)
        return "kInterrupt" if status == "kTimeLimit" else status
    while not deadline.is_due():
        seconds = min(deadline.seconds_left, most_seconds if highs.listens else _QUIET_SECONDS)
        status = _run(highs, seconds)
        if status not in ("kTimeLimit", "kInterrupt") or seconds == most_seconds < inf:
            return status
        listen(highs)
    raise Halted


def _run(highs: Highs, seconds: float) -> str:
    # The clock that the limit is held against adds up all runs of an instance.
    highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))
    highs.setOptionValue("threads", 1)
    earlier = highs.getModelStatus().name
    if highs.run().name == "kError" and highs.getModelStatus().name in ("kNotset", earlier):
        # The caller has used HiGHS with more threads before. Its scheduler takes no other number, and the run that it
        # refuses leaves the last one's status in place.
        highs.setOptionValue("threads", 0)
        highs.run()
    return str(highs.getModelStatus().name)


def listen(highs: Highs) -> None:
    """Ask the deadline at every iteration from now on. That suits a run that could not go on after a pause."""
    if not highs.listens:
        highs.listens, own = True, weakref.proxy(highs)
        interrupt_when(highs, lambda: own.deadline is not None and own.deadline.is_due())


def interrupt_search(highs: Highs, when: Callable[[], bool]) -> None:
    """Have branch and bound ask `when` whether to stop. Where it asks nothing, the deadline ends it a little later."""
    highs.is_search = True
    interrupt_when(highs, when)


def interrupt_when(highs: Highs, when: Callable[[], bool], keep: Callable[[Floats, float], None] | None = None) -> None:
    """HiGHS calls these from its own thread. `keep` is given each better solution of a search, and the bound."""
    kinds = library().cb.HighsCallbackType
    improving = int(kinds.kCallbackMipImprovingSolution)

    def hear(kind: int, _message: str, progress: Any, request: Any, _data: None) -> None:
        if keep and int(kind) == improving:
            keep(np.array(progress.mip_solution), progress.mip_dual_bound)
        else:
            request.user_interrupt = when()

    highs.setCallback(hear, None)
    for name, kind in kinds.__members__.items():
        if name.endswith("Interrupt") or (keep and int(kind) == improving):
            highs.startCallback(kind)


def add_rows(highs: Highs, starts: Ints, columns: Ints, entries: Floats, lower: Floats) -> None:
    """Append rows, given as in CSR, that have only `lower` bounds."""
    if count := len(lower):
        pattern = starts[:-1].astype(np.int32), columns.astype(np.int32)
        highs.addRows(count, lower, np.full(count, np.inf), len(entries), *pattern, entries)


def start_from(highs: Highs, values: Floats) -> None:
    """Give branch and bound a first solution."""
    highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)


def feasible_point(highs: Highs) -> Floats | None:
    """The best solution of the last search, however that ended."""
    feasible = 2
    return np.array(highs.getSolution().col_value) if highs.getInfo().primal_solution_status == feasible else None


def contradicts_itself(highs: Highs, program: Stage, scale: float = 1.0) -> bool:
    """Whether a search's point has another cost than HiGHS says. Presolve can do that, and the bound is then void."""
    if (point := feasible_point(highs)) is None:
        return False
    claimed, terms = highs.getInfo().objective_function_value, scale * np.append(program.cost * point, program.offset)
    return bool(abs(claimed - terms.sum()) > _SAME_COST * (1.0 + np.abs(terms).sum()))


def set_basis(highs: Highs, columns: Ints, rows: Ints) -> None:
    """Start from the basis with these values of `HighsBasisStatus`."""
    basis = library().HighsBasis()
    basis.col_status, basis.row_status = _statuses()[columns].tolist(), _statuses()[rows].tolist()
    basis.valid, basis.alien = True, False
    highs.setBasis(basis)


def get_basis(highs: Highs) -> tuple[Ints, Ints]:
    basis = highs.getBasis()
    return np.fromiter(map(int, basis.col_status), np.int8), np.fromiter(map(int, basis.row_status), np.int8)


@cache
def _statuses() -> np.ndarray:
    return np.array([library().HighsBasisStatus(value) for value in range(5)], dtype=object)
