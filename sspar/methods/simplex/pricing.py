"""The choice of the leaving (dual) or entering (primal) variable, without a scan of the scenarios.

A tree holds an upper bound on the merit of each group of variables. A merit that rises lifts the bounds above it. One
that falls is noticed only when a search comes its way.
"""

from typing import Any

import numpy as np

from sspar.arrays import Ints
from sspar.compiled.kernel import inlined, kernel, subroutine
from sspar.compiled.native import clock, words
from sspar.methods.simplex.channel import CHOOSE, exchange, largest, post, winner
from sspar.methods.simplex.tableau import FACTORS_WORN, GO_ON, NO_CANDIDATE, NONE, PAUSED, Tableau
from sspar.problem.basis_states import AT_LOWER, AT_UPPER, BASIC, BETWEEN

DUAL, PRIMAL = words(2)
# The places in the message of `choose`.
MERIT, VARIABLE, VALUE, LOWER, UPPER, REDUCED_COST, WEIGHT, _WORN, _LATE = range(9)

_SHIFT = 4
_FAN = 1 << _SHIFT
# Variables that a crossover left between their bounds go before all others.
_URGENT = 1e100


def tree_levels(variables: int) -> Ints:
    """Where each level begins, from the groups of variables up to the root, which is the last entry of the tree."""
    starts, nodes = [0], -(-variables // _FAN)
    while nodes > 1:
        nodes = -(-nodes // _FAN)
        starts.append(starts[-1] + nodes * _FAN)
    return np.array(starts)


@inlined
def primal_violation(variable: Any) -> float:
    return max(variable.lower - variable.value, variable.value - variable.upper)


@inlined
def dual_violation(variable: Any) -> float:
    """How fast a nonbasic variable could lower the objective."""
    if variable.lower == variable.upper:
        return 0.0
    if variable.state == AT_LOWER:
        return -variable.dual
    return variable.dual if variable.state == AT_UPPER else abs(variable.dual)


@inlined
def is_superbasic(variable: Any) -> bool:
    """Whether a nonbasic variable is neither at a bound nor free and zero."""
    return variable.state == BETWEEN and (variable.value != 0.0 or variable.lower > -np.inf or variable.upper < np.inf)


@inlined
def _merit(lp: Tableau, variable: Any, algorithm: int) -> float:
    if (variable.state == BASIC) != (algorithm == DUAL):
        return 0.0
    if algorithm == DUAL:
        violation, tolerance = primal_violation(variable), lp.primal_tolerance
    elif is_superbasic(variable):
        return _URGENT / variable.weight
    else:
        violation, tolerance = dual_violation(variable), lp.dual_tolerance
    return violation * violation / variable.weight if violation > tolerance else 0.0


@inlined
def reconsider(lp: Tableau, index: int, algorithm: int) -> None:
    """Call after any change that may have raised a variable's merit."""
    merit = _merit(lp, lp.variables[index], algorithm)
    if merit > 0.0:
        for level in range(len(lp.levels)):
            node = lp.levels[level] + (index >> (_SHIFT * (level + 1)))
            if lp.merits[node] >= merit:
                break
            lp.merits[node] = merit


@kernel
def reconsider_all(lp: Tableau, algorithm: int) -> None:
    for node in range(len(lp.merits)):
        lp.merits[node] = 0.0
    for index in range(len(lp.variables)):
        reconsider(lp, index, algorithm)


@subroutine
def _best(lp: Tableau, algorithm: int) -> int:
    merits, levels = lp.merits, lp.levels
    root = len(levels) - 1
    level, node = root, 0
    while merits[levels[root]] > 0.0:
        best, highest = NONE, 0.0
        for child in range(node * _FAN, (node + 1) * _FAN):
            if level:
                merit = merits[levels[level - 1] + child]
            else:
                merit = _merit(lp, lp.variables[child], algorithm) if child < len(lp.variables) else 0.0
            if merit > highest:
                best, highest = child, merit
        if highest < merits[levels[level] + node]:
            merits[levels[level] + node] = highest
            level, node = min(level + 1, root), node >> _SHIFT
        elif level:
            level, node = level - 1, best
        else:
            return best
    return NONE


@subroutine
def choose(lp: Tableau, algorithm: int) -> tuple[int, int]:
    """Collective: GO_ON or why not, and the rank whose message describes the variable of highest merit."""
    channel, index = lp.channel, _best(lp, algorithm)
    best = lp.variables[max(index, 0)]
    post(channel, 0.0 if index == NONE else lp.merits[-1])
    for number in (float(index), best.value, best.lower, best.upper, best.dual, best.weight, float(lp.worn)):
        post(channel, number)
    post(channel, 1.0 if clock() > lp.deadline else 0.0)
    exchange(channel, CHOOSE)
    verdict = GO_ON
    if largest(channel, MERIT) == 0.0:
        verdict = NO_CANDIDATE
    elif lp.iterations >= lp.iteration_limit or largest(channel, _LATE):
        verdict = PAUSED
    elif largest(channel, _WORN):
        verdict = FACTORS_WORN
    return verdict, winner(channel, MERIT)
