"""Iterations of the dual simplex method: steepest edge, and a bound-flipping ratio test with Harris's two passes."""

import numpy as np

from sspar.compiled.kernel import inlined, kernel, subroutine
from sspar.methods.simplex import tableau, tuning
from sspar.methods.simplex.channel import RATIO_TEST, exchange, largest, post, read, total, winner
from sspar.methods.simplex.pricing import DUAL, LOWER, UPPER, VALUE, VARIABLE, choose, reconsider
from sspar.methods.simplex.solves import EVERYWHERE, WHERE_REACHED, btran, ftran
from sspar.methods.simplex.tableau import NONE, Entries, Tableau, append, counts, give_unit, holds, scenario_of
from sspar.methods.simplex.update import prepare_update, update
from sspar.problem.basis_states import AT_LOWER, AT_UPPER, BETWEEN


@kernel
def iterate_dual(lp: Tableau) -> int:
    """Collective: iterate from a dual feasible basis, and return why that ended. After NO_LIMIT, `row` is the ray."""
    channel, pivot, given = lp.channel, lp.pivot, lp.given
    while True:
        verdict, rank = choose(lp, DUAL)
        if verdict != tableau.GO_ON:
            return verdict
        pivot.leaving, pivot.leaving_rank = int(read(channel, rank, VARIABLE)), rank
        value, lower = read(channel, rank, VALUE), read(channel, rank, LOWER)
        bound, sign = (lower, 1.0) if value < lower else (read(channel, rank, UPPER), -1.0)

        give_unit(lp, rank, pivot.leaving)
        btran(lp, given, lp.row)
        weight, reach = _find_candidates(lp, sign)
        if reach == np.inf:
            return tableau.NO_LIMIT
        reduced_cost, flipped_to, shortfall = _ratio_test(lp, sign, abs(bound - value), reach)

        give_unit(lp, pivot.entering_rank, pivot.entering)
        ftran(lp, given, lp.column, lp.slot_pulls, EVERYWHERE)
        if not prepare_update(lp):
            return tableau.UNSTABLE
        _add_cross_terms(lp)
        if flipped_to >= 0.0:
            _flip(lp, sign, flipped_to)
        _step(lp, sign, bound, sign * shortfall / pivot.value, reduced_cost, weight)
        update(lp)
        if holds(lp, pivot.entering_rank, pivot.entering):
            reconsider(lp, pivot.entering, DUAL)
        lp.iterations += 1
        lp.age += 1


@inlined
def _is_logical(lp: Tableau, index: int, base: int) -> tuple[bool, int]:
    """Also return where the variable's scenario begins: given that for the one before, it saves a division."""
    if index < lp.first_width:
        return index >= lp.first_columns, base
    if not base <= index < base + lp.width:
        base = lp.first_width + scenario_of(lp, index) * lp.width
    return index - base >= lp.columns, base


@inlined
def _slack(lp: Tableau, candidates: Entries, at: int, sign: float) -> float:
    """How far a candidate's reduced cost is from changing sign."""
    dual = lp.variables[candidates.index[at]].dual
    return dual if sign * candidates.value[at] > 0.0 else -dual


@subroutine
def _find_candidates(lp: Tableau, sign: float) -> tuple[float, float]:
    """Collective: list in `candidates` the variables that can move the leaving one in the direction `sign`.

    Return the row's exact weight, and the longest dual step that keeps all reduced costs within the tolerance.
    """
    row, candidates, pivot = lp.row, lp.candidates, lp.pivot
    smallest = tuning.AGED_PIVOT if lp.age else lp.least_pivot
    weight, reach = 0.0, np.inf
    base = lp.first_width
    if pivot.leaving_rank == lp.channel.rank:
        weight += _is_logical(lp, pivot.leaving, base)[0]
    candidates.count = 0
    for at in range(row.count):
        index, rate = row.index[at], row.value[at]
        is_logical, base = _is_logical(lp, index, base)
        if is_logical and counts(lp, index):
            weight += rate * rate
        variable = lp.variables[index]
        helps = variable.state == BETWEEN or (variable.state == AT_LOWER) == (sign * rate > 0.0)
        if helps and abs(rate) > smallest and variable.lower < variable.upper:
            append(candidates, index, rate)
            slack = _slack(lp, candidates, candidates.count - 1, sign)
            reach = min(reach, max(slack + lp.dual_tolerance, 0.0) / abs(rate))
    post(lp.channel, weight)
    post(lp.channel, -reach)
    exchange(lp.channel, RATIO_TEST)
    return total(lp.channel, 0), -largest(lp.channel, 1)


@subroutine
def _ratio_test(lp: Tableau, sign: float, shortfall: float, reach: float) -> tuple[float, float, float]:
    """Collective: pass groups of breakpoints while flipping them leaves a shortfall, and choose the entering variable.

    Return its reduced cost, the ratio up to which candidates flip (negative if none do), and the shortfall after that.
    """
    channel, candidates, pivot = lp.channel, lp.candidates, lp.pivot
    passed, strongest = -np.inf, 0.0
    chosen = (0.0, -1.0, shortfall)
    for _ in range(tuning.MOST_GROUPS):
        best, size, gain, following = NONE, 0.0, 0.0, np.inf
        for at in range(candidates.count):
            index = candidates.index[at]
            rate = abs(candidates.value[at])
            slack = _slack(lp, candidates, at, sign)
            if slack / rate > reach:
                following = min(following, (slack + lp.dual_tolerance) / rate)
            elif slack / rate > passed:
                variable = lp.variables[index]
                if counts(lp, index):
                    gain += np.inf if variable.state == BETWEEN else rate * (variable.upper - variable.lower)
                if rate > size:
                    best, size = index, rate
        for number in (size, float(best), lp.variables[max(best, 0)].dual, gain, -following):
            post(channel, number)
        exchange(channel, RATIO_TEST)
        rank = winner(channel, 0)
        strongest = max(strongest, read(channel, rank, 0))
        if read(channel, rank, 0) >= tuning.PIVOT_SHARE * min(strongest, 1.0):
            pivot.entering, pivot.entering_rank = int(read(channel, rank, 1)), rank
            chosen = read(channel, rank, 2), passed, shortfall
        shortfall -= total(channel, 3)
        passed, reach = reach, -largest(channel, 4)
        if shortfall <= lp.primal_tolerance or reach == np.inf:
            break
    return chosen


@subroutine
def _add_cross_terms(lp: Tableau) -> None:
    """Collective: the term −2 (α_i / α_p) τ_i of the weights' update, with τ = B⁻¹B⁻ᵀe_p only where α is nonzero."""
    row, column, variables, tau = lp.row, lp.column, lp.variables, lp.response
    lp.given.count, base = 0, lp.first_width
    for at in range(row.count):
        is_logical, base = _is_logical(lp, row.index[at], base)
        if is_logical:
            append(lp.given, row.index[at], row.value[at])
    ftran(lp, lp.given, tau, lp.spare_pulls, WHERE_REACHED)
    # A basic variable has no reduced cost, so until `_step` that field holds α_i / α_p.
    for at in range(column.count):
        variables[column.index[at]].dual = column.value[at] / lp.pivot.value
    for at in range(tau.count):
        variable = variables[tau.index[at]]
        variable.weight -= 2.0 * variable.dual * tau.value[at]


@subroutine
def _flip(lp: Tableau, sign: float, ratio: float) -> None:
    """Collective: move the candidates up to `ratio` to their other bounds, and the basic variables with them."""
    candidates, changes = lp.candidates, lp.response
    lp.given.count = 0
    for at in range(candidates.count):
        if _slack(lp, candidates, at, sign) / abs(candidates.value[at]) <= ratio:
            variable = lp.variables[candidates.index[at]]
            variable.state = AT_UPPER if variable.state == AT_LOWER else AT_LOWER
            target = variable.lower if variable.state == AT_LOWER else variable.upper
            append(lp.given, candidates.index[at], target - variable.value)
            variable.value = target
    ftran(lp, lp.given, changes, lp.spare_pulls, EVERYWHERE)
    for at in range(changes.count):
        lp.variables[changes.index[at]].value += changes.value[at]
    # The column's variables are in the middle of their update: `_step` reconsiders them.
    for at in range(changes.count):
        if lp.variables[changes.index[at]].dual == 0.0:
            reconsider(lp, changes.index[at], DUAL)


@subroutine
def _step(lp: Tableau, sign: float, bound: float, move: float, reduced_cost: float, weight: float) -> None:
    """Move the entering variable by `move` and the leaving one to `bound`; update reduced costs and weights."""
    pivot, variables, row, column = lp.pivot, lp.variables, lp.row, lp.column
    for at in range(column.count):
        variable = variables[column.index[at]]
        variable.value += move * column.value[at]
        variable.weight = max(variable.weight + variable.dual * variable.dual * weight, tuning.LEAST_WEIGHT)
        variable.dual = 0.0
        reconsider(lp, column.index[at], DUAL)
    # A reduced cost of the wrong sign, within the tolerance, would step backwards: its cost is shifted to make it zero.
    is_wrong = sign * reduced_cost * pivot.value < 0.0
    dual_step = 0.0 if is_wrong else reduced_cost / pivot.value
    for at in range(row.count):
        variables[row.index[at]].dual -= dual_step * row.value[at]
    if holds(lp, pivot.entering_rank, pivot.entering):
        entering = variables[pivot.entering]
        entering.value += move
        entering.weight = max(weight / (pivot.value * pivot.value), tuning.LEAST_WEIGHT)
        if is_wrong:
            entering.cost -= reduced_cost
    if holds(lp, pivot.leaving_rank, pivot.leaving):
        leaving = variables[pivot.leaving]
        leaving.value = bound
        leaving.dual = dual_step
        leaving.state = AT_LOWER if sign > 0.0 else AT_UPPER
