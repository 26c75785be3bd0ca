"""Iterations of the primal simplex method: Devex, and Harris's two-pass ratio test with EXPAND.

In phase 1 a `violated` variable has the cost ∓1, and only the bound that it violates stops it.
"""

from typing import Any

import numpy as np

from sspar.compiled.kernel import inlined, kernel, subroutine
from sspar.methods.simplex import pricing, tuning
from sspar.methods.simplex.channel import RATIO_TEST, exchange, largest, post, read, total, winner
from sspar.methods.simplex.pricing import PRIMAL, choose, reconsider
from sspar.methods.simplex.solves import EVERYWHERE, btran, ftran
from sspar.methods.simplex.tableau import GO_ON, NO_LIMIT, NONE, UNSTABLE, Tableau, counts, give_unit, holds
from sspar.methods.simplex.update import prepare_update, update
from sspar.problem.basis_states import AT_LOWER, AT_UPPER, BETWEEN


@kernel
def iterate_primal(lp: Tableau) -> int:
    """Collective: iterate, and return why that ended. After NO_LIMIT, `column` is the ray."""
    channel, pivot = lp.channel, lp.pivot
    while True:
        verdict, rank = choose(lp, PRIMAL)
        if verdict != GO_ON:
            return verdict
        pivot.entering, pivot.entering_rank = int(read(channel, rank, pricing.VARIABLE)), rank
        value = read(channel, rank, pricing.VALUE)
        lower, upper = read(channel, rank, pricing.LOWER), read(channel, rank, pricing.UPPER)
        reduced_cost, estimate = read(channel, rank, pricing.REDUCED_COST), read(channel, rank, pricing.WEIGHT)
        if abs(reduced_cost) > lp.dual_tolerance:
            sign, target = (1.0, upper) if reduced_cost < 0.0 else (-1.0, lower)
        else:
            # A superbasic variable that costs nothing goes to its nearer bound, or to zero if it is free.
            target = lower if value - lower <= upper - value else upper
            target = target if abs(target) < np.inf else 0.0
            sign = 1.0 if target > value else -1.0

        give_unit(lp, rank, pivot.entering)
        ftran(lp, lp.given, lp.column, lp.slot_pulls, EVERYWHERE)
        reach, weight = _longest_step(lp, sign)
        lp.misjudged += estimate > tuning.MISJUDGED * weight
        if abs(target - value) <= reach:
            if abs(target) == np.inf:
                return NO_LIMIT
            _move(lp, target - value)
            if holds(lp, rank, pivot.entering):
                entering = lp.variables[pivot.entering]
                entering.value = target
                entering.state = AT_LOWER if target == lower else AT_UPPER if target == upper else BETWEEN
                reconsider(lp, pivot.entering, PRIMAL)
        else:
            step = _choose_leaving(lp, sign, reach)
            give_unit(lp, pivot.leaving_rank, pivot.leaving)
            btran(lp, lp.given, lp.row)
            if not prepare_update(lp):
                return UNSTABLE
            _move(lp, sign * step)
            _update_prices(lp, sign, reduced_cost, weight)
            update(lp)
        lp.iterations += 1
        lp.age += 1


@inlined
def _distance(variable: Any, rate: float) -> float:
    """How far a basic variable that moves at `rate` is from the bound that stops it."""
    if variable.violated * rate > 0.0:
        return np.inf
    bound = variable.upper if (rate > 0.0) == (variable.violated == 0) else variable.lower
    return bound - variable.value if rate > 0.0 else variable.value - bound


@inlined
def _growth(lp: Tableau) -> float:
    return 0.5 * lp.primal_tolerance / tuning.EXPANSION_ITERATIONS


@subroutine
def _longest_step(lp: Tableau, sign: float) -> tuple[float, float]:
    """Collective: the first pass, against bounds wider by the working tolerance. Also the column's true weight."""
    column = lp.column
    reach, weight = np.inf, 0.0
    if lp.pivot.entering_rank == lp.channel.rank:
        weight += lp.variables[lp.pivot.entering].reference
    allowance = 0.5 * lp.primal_tolerance + _growth(lp) * min(lp.age + 1, tuning.EXPANSION_ITERATIONS)
    for at in range(column.count):
        rate = sign * column.value[at]
        if lp.variables[column.index[at]].reference and counts(lp, column.index[at]):
            weight += rate * rate
        if abs(rate) > lp.least_pivot:
            reach = min(reach, max(_distance(lp.variables[column.index[at]], rate) + allowance, 0.0) / abs(rate))
    post(lp.channel, -reach)
    post(lp.channel, weight)
    exchange(lp.channel, RATIO_TEST)
    return -largest(lp.channel, 0), max(total(lp.channel, 1), 1.0)


@subroutine
def _choose_leaving(lp: Tableau, sign: float, reach: float) -> float:
    """Collective: the second pass takes the largest pivot within `reach`. Return the step."""
    column, channel = lp.column, lp.channel
    best = NONE
    size = lp.least_pivot
    step = 0.0
    for at in range(column.count):
        rate = sign * column.value[at]
        if abs(rate) > size:
            ratio = _distance(lp.variables[column.index[at]], rate) / abs(rate)
            if ratio <= reach:
                best = column.index[at]
                size = abs(rate)
                step = ratio
    for number in (size, float(best), max(step, min(_growth(lp) / size, reach))):
        post(channel, number)
    exchange(channel, RATIO_TEST)
    rank = winner(channel, 0)
    lp.pivot.leaving, lp.pivot.leaving_rank = int(read(channel, rank, 1)), rank
    return read(channel, rank, 2)


@subroutine
def _move(lp: Tableau, move: float) -> None:
    for at in range(lp.column.count):
        lp.variables[lp.column.index[at]].value += move * lp.column.value[at]
    if holds(lp, lp.pivot.entering_rank, lp.pivot.entering):
        lp.variables[lp.pivot.entering].value += move


@subroutine
def _update_prices(lp: Tableau, sign: float, reduced_cost: float, weight: float) -> None:
    """Update reduced costs and Devex weights. The leaving variable keeps its value, which may be just off its bound."""
    pivot, row = lp.pivot, lp.row
    dual_step, scaled_weight = reduced_cost / pivot.value, weight / (pivot.value * pivot.value)
    for at in range(row.count):
        variable, rate = lp.variables[row.index[at]], row.value[at]
        variable.dual -= dual_step * rate
        variable.weight = max(variable.weight, scaled_weight * rate * rate)
        reconsider(lp, row.index[at], PRIMAL)
    if holds(lp, pivot.entering_rank, pivot.entering):
        lp.variables[pivot.entering].weight = 1.0
    if holds(lp, pivot.leaving_rank, pivot.leaving):
        leaving = lp.variables[pivot.leaving]
        leaving.state = AT_UPPER if (sign * pivot.value > 0.0) == (leaving.violated == 0) else AT_LOWER
        leaving.dual, leaving.weight = dual_step - leaving.violated, max(scaled_weight, 1.0)
        leaving.cost -= leaving.violated
        leaving.violated = 0
        reconsider(lp, pivot.leaving, PRIMAL)
