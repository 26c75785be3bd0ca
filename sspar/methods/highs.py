"""The one module that imports highspy, and only when a solver is asked for."""

from collections.abc import Callable, Mapping
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.errors import SsparError
from sspar.problem.stage import Stage

Highs = Any
Settings = Mapping[str, bool | int | float | str]

_ALWAYS: Settings = {"output_flag": False, "small_matrix_value": 1e-12, "infinite_cost": np.inf}


@cache
def library() -> ModuleType:
    import highspy

    return highspy


def new_highs(settings: Settings) -> Highs:
    # The constructor of the subclass `Highs` prints a banner before output can be switched off.
    highs = library()._Highs()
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


def run_serially(highs: Highs) -> str:
    """Solve on the calling thread alone, and return the name of the model's status, such as `kOptimal`."""
    highs.setOptionValue("threads", 1)
    if highs.run().name == "kError" and highs.getModelStatus().name == "kNotset":
        # The caller has used HiGHS with more threads before, and its scheduler takes no other number.
        highs.setOptionValue("threads", 0)
        highs.run()
    return str(highs.getModelStatus().name)


def interrupt_search(highs: Highs, when: Callable[[], bool]) -> None:
    """Have branch and bound ask `when` whether to stop, every so often and from its own thread."""

    def ask(_kind: int, _message: str, _progress: Any, request: Any, _data: None) -> None:
        request.user_interrupt = when()

    highs.setCallback(ask, None)
    highs.startCallback(library().cb.HighsCallbackType.kCallbackMipInterrupt)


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
