"""INVERT: factor each scenario's basic columns, carry T through to the rows left over, and factor those as F.

Any states give a regular basis: variables change state where they do not, and each change counts as a repair.
"""

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import kernel
from sspar.compiled.native import word
from sspar.linalg.lu.factors import is_full, solve_transposed
from sspar.linalg.lu.markowitz import DONE, Elimination, factorize
from sspar.linalg.lu.vector import add, drain
from sspar.methods.simplex.solves import add_technology_row
from sspar.methods.simplex.tableau import NONE, SYSTEM, Tableau, base_of, scenario_of
from sspar.problem.basis_states import BASIC, BETWEEN


@kernel
def factor_scenarios(lp: Tableau, active: Elimination, chosen: Ints) -> tuple[int, int]:
    """Factor the scenarios whose factors are full. `chosen` is scratch, one entry for a variable.

    Return the result of `factorize`, after which a new call goes on where this one stopped, and the repairs.
    """
    variables, matrix = lp.variables, lp.recourse_columns
    repairs = 0
    for scenario in range(lp.scenarios):
        if not is_full(lp.local, scenario):
            continue
        # It stays full until it is factored, even if the factors must first grow.
        lp.local.etas[scenario] = lp.local.eta_limit
        base, value = base_of(lp, scenario), matrix.value[scenario * matrix.varies]
        count = top = active.given_start[0] = 0
        # Logicals go first, so that a row left over never has a basic logical.
        for column in range(lp.width - 1, -1, -1):
            variables[base + column].position = variables[base + column].slot = NONE
            if variables[base + column].state == BASIC:
                for entry in range(matrix.start[column], matrix.start[column + 1]):
                    active.given_index[top], active.given_value[top] = matrix.index[entry], value[entry]
                    top += 1
                chosen[count] = column
                count += 1
                active.given_start[count] = top
        active.columns = count
        result = factorize(active, lp.local, scenario, -1.0)
        if result != DONE:
            return result, repairs
        for k in range(count):
            if active.step_of_column[k] == NONE:
                variables[base + chosen[k]].state = BETWEEN
                repairs += 1
        lp.pinned[scenario] = 0
        for step in range(lp.local.order):
            k = active.column_of_step[step]
            column = lp.columns + lp.local.row_of_step[scenario, step] if k == NONE else chosen[k]
            lp.basic[scenario, step], variables[base + column].position = column, step
            lp.pinned[scenario] += k == NONE
    return DONE, repairs


@kernel
def pinned_rates(lp: Tableau, out: Floats) -> int:
    """Write each pinned variable's index, number of rates, and pairs of column and rate. NONE if `out` is too short."""
    work, rates = lp.local_work, lp.system_work
    top = 0
    for scenario in range(lp.scenarios):
        missing, position = lp.pinned[scenario], lp.local.order
        while missing:
            position -= 1
            variable = base_of(lp, scenario) + lp.basic[scenario, position]
            if lp.variables[variable].state == BASIC:
                continue
            missing -= 1
            add(work, position, 1.0)
            solve_transposed(lp.local, scenario, work)
            for at in range(drain(work)):
                row = lp.local.row_of_step[scenario, work.index[at]]
                add_technology_row(lp, rates, scenario, row, -work.packed[at])
            count = drain(rates)
            if top + 2 + 2 * count > len(out):
                return NONE
            out[top], out[top + 1] = variable, count
            for at in range(count):
                out[top + 2 + 2 * at], out[top + 3 + 2 * at] = rates.index[at], rates.packed[at]
            top += 2 + 2 * count
    return top


@kernel
def factor_system(
    lp: Tableau, active: Elimination, chosen: Ints, gathered: Floats, mine_from: int, mine_to: int
) -> tuple[int, int]:
    """Factor F from the first stage's nonbasic variables and all ranks' `pinned_rates`, and deal the slots.

    This rank's rates lie between the two offsets. Return the result of `factorize`, and the repairs.
    """
    variables, rows = lp.variables, lp.first_stage_rows
    count = top = active.given_start[0] = 0
    for variable in range(lp.first_width):
        variables[variable].slot = NONE
        if variables[variable].state == BASIC:
            continue
        row = variable - lp.first_columns
        if row < 0:
            active.given_index[top], active.given_value[top] = variable, 1.0
            top += 1
        else:
            for entry in range(rows.start[row], rows.start[row + 1]):
                active.given_index[top], active.given_value[top] = rows.index[entry], rows.value[0, entry]
                top += 1
        chosen[count] = variable
        count += 1
        active.given_start[count] = top
    at = 0
    while at < len(gathered):
        chosen[count] = int(gathered[at]) if mine_from <= at < mine_to else NONE
        for _ in range(int(gathered[at + 1])):
            at += 2
            active.given_index[top], active.given_value[top] = int(gathered[at]), gathered[at + 1]
            top += 1
        at += 2
        count += 1
        active.given_start[count] = top
    active.columns = count
    result, repairs = factorize(active, lp.system, SYSTEM, 1.0), 0
    if result != DONE:
        return result, repairs
    for k in range(count):
        if active.step_of_column[k] == NONE:
            repairs += 1
            if chosen[k] != NONE:
                variables[chosen[k]].state = BASIC
                variables[chosen[k]].slot = NONE
                variables[chosen[k]].weight = 1.0
            if chosen[k] >= lp.first_width:
                lp.pinned[scenario_of(lp, chosen[k])] -= 1
    for slot in range(lp.first_columns):
        k = active.column_of_step[slot]
        variable = word(lp.system.row_of_step[SYSTEM, slot]) if k == NONE else chosen[k]
        if k == NONE:
            variables[variable].state = BETWEEN
            repairs += 1
        lp.slot_variable[slot] = variable
        if variable != NONE:
            variables[variable].slot = slot
    return DONE, repairs
