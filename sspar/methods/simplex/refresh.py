"""Passes over all variables: values and reduced costs from scratch, and the changes of cost between phases."""

import numpy as np

from sspar.compiled.kernel import inlined, kernel
from sspar.methods.simplex.pricing import dual_violation, is_superbasic, primal_violation
from sspar.methods.simplex.solves import EVERYWHERE, btran, ftran
from sspar.methods.simplex.tableau import Tableau, append, counts
from sspar.problem.basis_states import AT_LOWER, AT_UPPER, BASIC, BETWEEN


@kernel
def compute_values(lp: Tableau) -> None:
    """Collective: put each nonbasic variable where its state and bounds say, and solve for the basic ones."""
    lp.given.count = 0
    for index in range(len(lp.variables)):
        variable = lp.variables[index]
        if variable.state == BASIC:
            variable.value = 0.0
            continue
        if variable.state != BETWEEN:
            has_lower, has_upper = variable.lower > -np.inf, variable.upper < np.inf
            if has_upper and (variable.state == AT_UPPER or not has_lower):
                variable.state, variable.value = AT_UPPER, variable.upper
            else:
                variable.state, variable.value = (AT_LOWER, variable.lower) if has_lower else (BETWEEN, 0.0)
        elif variable.value <= variable.lower:
            variable.state, variable.value = AT_LOWER, variable.lower
        elif variable.value >= variable.upper:
            variable.state, variable.value = AT_UPPER, variable.upper
        if variable.value != 0.0:
            append(lp.given, index, variable.value)
    ftran(lp, lp.given, lp.response, lp.spare_pulls, EVERYWHERE)
    for at in range(lp.response.count):
        lp.variables[lp.response.index[at]].value = lp.response.value[at]


@kernel
def compute_duals(lp: Tableau) -> None:
    """Collective: the reduced costs."""
    lp.given.count = 0
    for index in range(len(lp.variables)):
        variable = lp.variables[index]
        variable.dual = 0.0 if variable.state == BASIC else variable.cost
        if variable.state == BASIC and variable.cost != 0.0:
            append(lp.given, index, variable.cost)
    btran(lp, lp.given, lp.row)
    for at in range(lp.row.count):
        lp.variables[lp.row.index[at]].dual += lp.row.value[at]


@inlined
def _jitter(index: int) -> float:
    """A number from 1 to 2 that looks random."""
    mixed = (index + 1) * 2654435761 & 0xFFFFFFFF
    mixed = (mixed ^ mixed >> 15) * 1274126177 & 0xFFFFFFFF
    return 1.0 + (mixed ^ mixed >> 16) / 2.0**32


@kernel
def make_dual_feasible(lp: Tableau, largest_shift: float, perturbation: float, count: int, skipped: int) -> int:
    """Move nonbasic variables to the bound that suits their reduced cost; where there is none, shift the cost.

    Return how many would need more than `largest_shift`, and are left. Each cost also moves to the safe side by about
    `perturbation` of its size, which breaks ties. The first stage weighs as much as all `count` scenarios. `skipped`
    is the number of scenario variables on lower ranks.
    """
    left = 0
    for index in range(len(lp.variables)):
        variable = lp.variables[index]
        if variable.state == BASIC or variable.lower == variable.upper:
            continue
        has_lower, has_upper = variable.lower > -np.inf, variable.upper < np.inf
        if has_lower and has_upper:
            if variable.state == BETWEEN or dual_violation(variable) > lp.dual_tolerance:
                variable.state = AT_LOWER if variable.dual >= 0.0 else AT_UPPER
        elif has_lower or has_upper:
            variable.state = AT_LOWER if has_lower else AT_UPPER
        else:
            variable.state, variable.value = BETWEEN, 0.0
        violation, shift = dual_violation(variable), 0.0
        margin = perturbation * ((count if index < lp.first_width else 1) + abs(variable.cost))
        if violation > max(largest_shift, lp.dual_tolerance):
            left += 1
            continue
        if violation > lp.dual_tolerance:
            shift, margin = -variable.dual, max(margin, lp.dual_tolerance)
        if margin and variable.state != BETWEEN:
            margin *= _jitter(index if index < lp.first_width else index + skipped)
            shift += margin if variable.state == AT_LOWER else -margin
        variable.cost += shift
        variable.dual += shift
    return left


@kernel
def price_violations(lp: Tableau) -> None:
    """Set the costs of the primal phase 1."""
    for index in range(len(lp.variables)):
        variable = lp.variables[index]
        variable.violated = 0
        if primal_violation(variable) > lp.primal_tolerance:
            variable.violated = -1 if variable.value < variable.lower else 1
        variable.cost = variable.violated


@kernel
def measure(lp: Tableau) -> tuple[float, float, float, float]:
    """This rank's share of the objective, its largest primal and dual violation, and its superbasic variables."""
    objective = primal = dual = superbasic = 0.0
    for index in range(len(lp.variables)):
        variable = lp.variables[index]
        if counts(lp, index):
            objective += variable.cost * variable.value
        if variable.state == BASIC:
            primal = max(primal, primal_violation(variable))
        else:
            dual = max(dual, dual_violation(variable))
            superbasic += is_superbasic(variable)
    return objective, primal, dual, superbasic
