"""Judge a result on a twisted problem, where HiGHS may be the one that is wrong. Nothing here uses sspar's code."""

from functools import cached_property, partial

import highspy
import numpy as np
from scipy import sparse

from tests.differential.reference import ACCURACY, Answer
from tests.differential.twostage import extensive

_TIGHT = {f"{kind}_feasibility_tolerance": 1e-9 for kind in ("primal", "dual", "mip")}
_ALWAYS = {"output_flag": False, "small_matrix_value": 1e-12, "threads": 1, "time_limit": 20.0, "mip_rel_gap": 1e-7}
# HiGHS is asked again with the next of these while it disagrees.
_LINEAR = (_TIGHT, {}, {**_TIGHT, "presolve": "off"}, {**_TIGHT, "solver": "ipx"})
_QUADRATIC = ({"solver": "hipo"}, {**_TIGHT, "solver": "qpasm", "qp_iteration_limit": 50_000})
_STATUSES = {"kOptimal": "optimal", "kInfeasible": "infeasible", "kUnbounded": "unbounded"}
# A point or its duals refute HiGHS only if they hold this well.
_PROOF = 1e-9


class Arbiter:
    """`plain` has the same optimum as `made`, and goes to HiGHS. `answers` are those that HiGHS has given."""

    def __init__(self, made, plain):
        self._made, self._plain, self.answers = made, extensive(plain), []

    def verdict(self, result):
        """`right`, `wrong` or `none`. Where no peer agrees, `proved` if the result's own numbers show it to be right,
        and `unconfirmed` if no peer has an answer at all.
        """
        answer = Answer(result.status.value, result.objective)
        if answer.verdict(answer) == "none":
            return "none"
        is_quadratic = self._plain.quadratic.count_nonzero()
        peers = [partial(highs_answer, settings=settings) for settings in (_QUADRATIC if is_quadratic else _LINEAR)]
        for number, peer in enumerate([*peers, piqp_answer] if is_quadratic else peers):
            if number == len(self.answers):
                self.answers.append(peer(self._plain))
            if answer.verdict(self.answers[number]) == "right":
                return "right"
        if answer.status == "optimal" and self._proves(result):
            return "proved"
        return "unconfirmed" if all(known.status == "no answer" for known in self.answers) else "wrong"

    @cached_property
    def _lp(self):
        return extensive(self._made)

    def _proves(self, result):
        """Whether the point is feasible, no point of HiGHS can be better, and the duals leave no gap."""
        lp, solution = self._lp, result.solution
        x = np.append(solution.first_values, solution.second_values).clip(lp.lower, lp.upper)
        x[lp.integer] = np.round(x[lp.integer])
        activity, size = lp.matrix @ x, 1 + abs(lp.matrix) @ np.abs(x)
        objective = lp.offset + lp.cost @ x + x @ lp.quadratic @ x / 2
        allowed = ACCURACY * max(abs(objective), 1.0)
        if (np.maximum(lp.row_lower - activity, activity - lp.row_upper) > _PROOF * size).any():
            return False
        if abs(objective - result.objective) > allowed:
            return False
        if lp.integer.any():
            return all(known.status != "optimal" or known.objective > objective for known in self.answers)
        duals = np.append(solution.first_duals, solution.second_duals)
        gradient = lp.cost + lp.quadratic @ x
        terms = 1 + np.abs(gradient) + np.abs(duals) @ abs(lp.matrix)
        gap = _slackness(duals, 1 + np.abs(duals), activity, lp.row_lower, lp.row_upper)
        return gap + _slackness(gradient - duals @ lp.matrix, terms, x, lp.lower, lp.upper) <= allowed


def _slackness(multipliers, terms, values, lower, upper):
    """The sum of the multipliers times the distances to their bounds, but for those that are rounding."""
    distances = np.abs(values - np.where(multipliers > 0, lower, upper))
    return np.abs(multipliers) @ np.where(np.abs(multipliers) > _PROOF * terms, distances, 0.0)


def highs_answer(lp, settings):
    highs, matrix = highspy._Highs(), sparse.csc_array(lp.matrix)
    triangle = sparse.tril(lp.quadratic, format="csc")
    triangle.eliminate_zeros()
    # An earlier run in this process may have started the scheduler with another number of threads.
    highs.resetGlobalScheduler(True)
    for name, value in (_ALWAYS | settings).items():
        highs.setOptionValue(name, value)
    highs.passModel(
        *(*matrix.shape[::-1], matrix.nnz, triangle.nnz, 1, 1, 1, lp.offset, lp.cost),
        *(lp.lower, lp.upper, lp.row_lower, lp.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        *(triangle.indptr.astype(np.int32), triangle.indices.astype(np.int32), triangle.data),
        lp.integer.astype(np.int32),
    )
    highs.run()
    status = _STATUSES.get(highs.getModelStatus().name, "no answer")
    return Answer(status, highs.getInfo().objective_function_value if status == "optimal" else None)


def piqp_answer(lp):
    """For the quadratic programs that HiGHS cannot solve. PIQP comes with the extra `bench`."""
    import piqp

    equal = lp.row_lower == lp.row_upper
    unequal, matrix = ~equal & (np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)), sparse.csr_matrix(lp.matrix)
    solver = piqp.SparseSolver()
    solver.settings.max_iter, solver.settings.infeasibility_threshold = 1000, 1e30
    solver.setup(
        *(sparse.csc_matrix(sparse.triu(lp.quadratic)), lp.cost, matrix[equal].tocsc(), lp.row_lower[equal]),
        *(matrix[unequal].tocsc(), lp.row_lower[unequal], lp.row_upper[unequal], lp.lower, lp.upper),
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return Answer("no answer")
    return Answer("optimal", lp.offset + solver.result.info.primal_obj)
