"""The dual simplex methods of HiGHS and Clp, without presolve.

With the overrides `basis`, a file of sspar, and `iterations`, a peer does that many iterations from that basis. Its
first iteration, which factors the basis and sets up its weights, is then not timed.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sspar.arrays import Ints
from sspar.problem.basis import Basis

Solve = Callable[[], tuple[str, float, int]]

# Clp keeps its work areas, reuses its factors, and skips what it has set up before.
_KEEP, _GO_ON = "x", "xfs"


def _states(path: Path) -> tuple[Ints, Ints]:
    basis = Basis.load(path)
    return np.append(basis.first_columns, basis.second_columns), np.append(basis.first_rows, basis.second_rows)


def highs_dual(path: Path, overrides: dict[str, Any]) -> Solve:
    import highspy

    highs = highspy._Highs()
    for name, value in {"output_flag": False, "solver": "simplex", "presolve": "off", "threads": 1}.items():
        highs.setOptionValue(name, value)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS cannot read the file")
    if "basis" in overrides:
        basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
        codes = np.array([status.kBasic, status.kLower, status.kUpper, status.kZero], object)
        basis.col_status, basis.row_status = (codes[states].tolist() for states in _states(overrides["basis"]))
        if highs.setBasis(basis) == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refuses the basis")
        highs.setOptionValue("simplex_iteration_limit", 1)
        highs.run()
        highs.setOptionValue("simplex_iteration_limit", overrides["iterations"])

    def solve() -> tuple[str, float, int]:
        highs.run()
        status, info = highs.modelStatusToString(highs.getModelStatus()).lower(), highs.getInfo()
        return status, info.objective_function_value, info.simplex_iteration_count

    return solve


def clp_dual(path: Path, overrides: dict[str, Any]) -> Solve:
    from cylp.cy import CyClpSimplex, CyCoinPackedMatrix
    from scipy import sparse

    from benchmarks.solvers import read_with_highs

    lp = read_with_highs(path).getLp()
    matrix = sparse.csc_array((lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)).tocoo()
    # A zero in the last corner gives the matrix its size.
    at = (np.append(matrix.row, lp.num_row_ - 1), np.append(matrix.col, lp.num_col_ - 1))
    packed = CyCoinPackedMatrix(True, *(index.astype(np.int32) for index in at), np.append(matrix.data, 0.0))
    clp, sign, offset = CyClpSimplex(), -1.0 if lp.sense_.name == "kMaximize" else 1.0, lp.offset_
    clp.logLevel = 0
    vectors = (lp.col_lower_, lp.col_upper_, sign * np.array(lp.col_cost_), lp.row_lower_, lp.row_upper_)
    clp.loadProblem(packed, *map(np.array, vectors))
    if "basis" in overrides:
        columns, rows = _states(overrides["basis"])
        # Clp's logicals are the rows' negatives, so their bounds change places.
        clp.setBasisStatus(np.array([1, 3, 2, 0], np.int32)[columns], np.array([1, 2, 3, 0], np.int32)[rows])
        clp.maxNumIteration = 1
        clp.dual(startFinishOptions=_KEEP)
        clp.maxNumIteration = overrides["iterations"]

    def solve() -> tuple[str, float, int]:
        status = clp.dual(startFinishOptions=_GO_ON if "basis" in overrides else 0)
        return status, sign * clp.objectiveValue + offset, clp.iteration

    return solve
