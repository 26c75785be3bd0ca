"""What HiGHS says of a draft's extensive form, which is built here and owes nothing to sspar."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from tests.differential.blocks import WholeProgram

# Relative to the objective, or to one if that is larger: the accuracy that `optimal` promises at the default tolerance.
ACCURACY = 1e-6


class Answer(NamedTuple):
    status: str
    objective: float | None = None

    def verdict(self, right):
        """`right`, `wrong`, or `none` for an honest failure. An exception in place of a status is wrong."""
        if self.status in ("numerical_error", "time_limit", "iteration_limit", "no answer"):
            return "none"
        agrees = self.status == right.status
        if agrees and right.status == "optimal":
            agrees = abs(self.objective - right.objective) <= ACCURACY * max(abs(right.objective), 1.0)
        return "right" if agrees else "wrong"


def right_answer(case):
    return Answer(case.status, case.objective) if case.status else highs_answer(case.plain)


def highs_answer(draft):
    """Feasibility is settled first and without costs, since presolve may take unbounded for infeasible."""
    model = _model(**draft.arrays(), offset=draft.offset) if isinstance(draft, WholeProgram) else _extensive_form(draft)
    highs = highspy._Highs()  # The subclass `Highs` prints a banner.
    options = {"output_flag": False, "mip_rel_gap": 1e-9, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-9}
    for name, value in (options | {"qp_iteration_limit": 5000, "small_matrix_value": 1e-12, "time_limit": 5.0}).items():
        highs.setOptionValue(name, value)
    costs, model.lp_.col_cost_ = np.array(model.lp_.col_cost_), np.zeros(model.lp_.num_col_)
    highs.passModel(model.lp_)
    highs.run()
    if (status := highs.getModelStatus().name) != "kOptimal":
        return Answer("infeasible" if status == "kInfeasible" else "no answer")
    model.lp_.col_cost_ = costs
    highs.passModel(model)
    highs.run()
    if (status := highs.getModelStatus().name) == "kOptimal":
        return Answer("optimal", draft.sign * highs.getInfo().objective_function_value)
    return Answer("unbounded" if status in ("kUnbounded", "kInfeasible", "kUnboundedOrInfeasible") else "no answer")


def _extensive_form(draft):
    first, second, probabilities = draft.first, draft.second, draft.probabilities

    def stacked(name):
        return np.append(first[name], second[name])

    recourse = sparse.block_diag([*map(sparse.csc_array, [first["matrix"][0], *second["matrix"]])], format="csc")
    technology = sparse.csc_array(np.vstack([0 * first["matrix"][0], *second["technology"]]))
    technology.resize(recourse.shape)
    squares = [first["quadratic"][0], *(probabilities[:, None, None] * second["quadratic"])]
    return _model(
        np.append(first["cost"], probabilities[:, None] * second["cost"]),
        recourse + technology,
        sparse.block_diag([*map(sparse.csc_array, squares)]),
        first["offset"][0] + probabilities @ second["offset"],
        *map(stacked, ("lower", "upper", "row_lower", "row_upper", "integer")),
    )


def _model(cost, matrix, quadratic, offset, lower, upper, row_lower, row_upper, integer):
    model, matrix = highspy.HighsModel(), sparse.csc_array(matrix)
    lp = model.lp_
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.offset_ = cost, offset
    lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_ = lower, upper, row_lower, row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    if integer.any():
        lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in integer]
    triangle, hessian = sparse.tril(quadratic, format="csc"), model.hessian_
    triangle.eliminate_zeros()
    if triangle.nnz:
        hessian.dim_, hessian.format_ = lp.num_col_, highspy.HessianFormat.kTriangular
        hessian.start_, hessian.index_, hessian.value_ = triangle.indptr, triangle.indices, triangle.data
    return model
