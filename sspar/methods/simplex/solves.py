"""FTRAN, and BTRAN with PRICE. Each communicates once, and visits only the scenarios that its vector reaches."""

from sspar.compiled.kernel import inlined, subroutine
from sspar.compiled.native import word, words
from sspar.linalg.lu.factors import solve, solve_transposed
from sspar.linalg.lu.vector import WorkVector, add, drain
from sspar.methods.simplex.channel import (
    BTRAN,
    FIRST_STAGE,
    FTRAN,
    PRICE,
    SCENARIOS,
    exchange,
    lap,
    length_from,
    post,
    read,
)
from sspar.methods.simplex.tableau import NONE, SYSTEM, Compressed, Entries, Tableau, append, base_of, scenario_of
from sspar.problem.basis_states import BASIC
from sspar.problem.links import NO_LINK

EVERYWHERE, WHERE_REACHED = words(2)

# A smaller change of x is rounding error, and would send a solve through every scenario for nothing.
_SMALLEST_CHANGE = 1e-13


@inlined
def add_multiple(work: WorkVector, matrix: Compressed, scenario: int, row: int, factor: float) -> None:
    value = matrix.value[scenario * matrix.varies]
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        add(work, matrix.index[entry], factor * value[entry])


@inlined
def add_technology_row(lp: Tableau, work: WorkVector, scenario: int, row: int, factor: float) -> None:
    """Add to a vector over the first stage's columns."""
    matrix = lp.technology_rows
    if not lp.has_links:
        add_multiple(work, matrix, scenario, row, factor)
        return
    value, links = matrix.value[scenario * matrix.varies], lp.links[scenario]
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        if links[matrix.index[entry]] != NO_LINK:
            add(work, links[matrix.index[entry]], factor * value[entry])


@inlined
def add_column(lp: Tableau, work: WorkVector, matrix: Compressed, scenario: int, column: int, factor: float) -> None:
    """Add to the right-hand side of a scenario's solve."""
    value, step_of_row = matrix.value[scenario * matrix.varies], lp.local.step_of_row[scenario]
    for entry in range(matrix.start[column], matrix.start[column + 1]):
        add(work, step_of_row[matrix.index[entry]], factor * value[entry])


@subroutine
def _find_runs(lp: Tableau, entries: Entries) -> int:
    """List the scenarios of `entries` in `visited`, with their runs, and return their number."""
    found = at = 0
    while at < entries.count:
        if entries.index[at] < lp.first_width:
            at += 1
            continue
        scenario = scenario_of(lp, entries.index[at])
        base = base_of(lp, scenario)
        lp.visited[found], lp.run_start[scenario] = scenario, at
        while at < entries.count and base <= entries.index[at] < base + lp.width:
            at += 1
        lp.run_stop[scenario] = at
        found += 1
    return found


@subroutine
def _local_response(lp: Tableau, scenario: int, moves: Entries) -> int:
    """Pack −B⁻¹(the scenario's moves + T dx) in `local_work`."""
    work, base = lp.local_work, base_of(lp, scenario)
    for at in range(lp.run_start[scenario], lp.run_stop[scenario]):
        add_column(lp, work, lp.recourse_columns, scenario, moves.index[at] - base, -moves.value[at])
    if not lp.has_links:
        for at in range(lp.linking.count):
            add_column(lp, work, lp.technology_columns, scenario, lp.linking.index[at], -lp.linking.value[at])
    elif lp.linking.count:
        for place in range(lp.links.shape[1]):
            column = lp.links[scenario, place]
            if column != NO_LINK and lp.changes[column] != 0.0:
                add_column(lp, work, lp.technology_columns, scenario, place, -lp.changes[column])
    solve(lp.local, scenario, work)
    return drain(work)


@subroutine
def _first_stage_response(lp: Tableau, moves: Entries, result: Entries, pulls: Entries) -> None:
    """Solve F'dx = the pulls on the slots. List what dx does to the first stage, and its linking part in `linking`."""
    channel, work, variables = lp.channel, lp.system_work, lp.variables
    pulls.count = 0
    for rank in range(channel.ranks):
        for at in range(0, length_from(channel, rank), 2):
            append(pulls, int(read(channel, rank, at)), read(channel, rank, at + 1))
    for at in range(moves.count):
        if moves.index[at] < lp.first_width:
            append(pulls, word(variables[moves.index[at]].slot), moves.value[at])
    if pulls.count == 0:
        return
    for at in range(pulls.count):
        add(work, pulls.index[at], pulls.value[at])
    solve_transposed(lp.system, SYSTEM, work)
    linking = lp.users.start if lp.has_links else lp.technology_columns.start
    for at in range(drain(work)):
        column, change = word(lp.system.row_of_step[SYSTEM, work.index[at]]), work.packed[at]
        if variables[column].state == BASIC:
            append(result, column, change)
        if linking[column + 1] > linking[column] and abs(change) > _SMALLEST_CHANGE:
            append(lp.linking, column, change)
            lp.changes[column] = change
        add_multiple(lp.first_work, lp.first_stage_columns, SYSTEM, column, change)
    for at in range(drain(lp.first_work)):
        logical = lp.first_columns + lp.first_work.index[at]
        if variables[logical].state == BASIC:
            append(result, logical, lp.first_work.packed[at])


@subroutine
def _find_reached(lp: Tableau, moved: int) -> None:
    """List the first `moved` scenarios of `visited` in `reached`, and all those that have a column of `linking`."""
    reached, users = lp.reached, lp.users
    is_everywhere = lp.linking.count > 0 and not lp.has_links
    reached.count = lp.scenarios if is_everywhere else moved
    for k in range(reached.count):
        reached.index[k] = k if is_everywhere else lp.visited[k]
    if not lp.has_links:
        return
    for at in range(lp.linking.count):
        column = lp.linking.index[at]
        for entry in range(users.start[column], users.start[column + 1]):
            scenario = users.index[entry]
            if lp.run_stop[scenario] == 0 and not lp.is_reached[scenario]:
                lp.is_reached[scenario] = 1
                append(reached, word(scenario), 0.0)
    for k in range(moved, reached.count):
        lp.is_reached[reached.index[k]] = 0


@subroutine
def ftran(lp: Tableau, moves: Entries, result: Entries, pulls: Entries, scope: int) -> None:
    """Collective: how the basic variables change when nonbasic ones make `moves`.

    The scope WHERE_REACHED limits the result to the first stage and the scenarios in the last result from EVERYWHERE.
    """
    channel, work, variables, reached = lp.channel, lp.local_work, lp.variables, lp.reached
    moved = _find_runs(lp, moves)
    result.count = lp.linking.count = 0
    for k in range(moved):
        scenario = lp.visited[k]
        if lp.pinned[scenario]:
            for at in range(_local_response(lp, scenario, moves)):
                slot = variables[base_of(lp, scenario) + lp.basic[scenario, work.index[at]]].slot
                if slot != NONE:
                    post(channel, float(slot))
                    post(channel, -work.packed[at])
    exchange(channel, FTRAN)
    _first_stage_response(lp, moves, result, pulls)
    lap(channel, FTRAN, FIRST_STAGE)

    if scope == EVERYWHERE:
        _find_reached(lp, moved)
    kept = 0
    for k in range(reached.count):
        scenario, before = reached.index[k], result.count
        base = base_of(lp, scenario)
        basic = lp.basic[scenario]
        none_pinned = lp.pinned[scenario] == 0
        for at in range(_local_response(lp, scenario, moves)):
            variable = base + basic[work.index[at]]
            if none_pinned or variables[variable].slot == NONE:
                append(result, variable, work.packed[at])
        reached.index[kept] = scenario
        kept += result.count > before
    reached.count = kept
    for k in range(moved):
        lp.run_stop[lp.visited[k]] = 0
    for at in range(lp.linking.count):
        lp.changes[lp.linking.index[at]] = 0.0
    lap(channel, FTRAN, SCENARIOS)


@subroutine
def _local_prices(lp: Tableau, scenario: int, costs: Entries) -> int:
    """Pack B⁻ᵀ(the scenario's costs + what `local_work` holds) in `local_work`, by row."""
    work = lp.local_work
    for at in range(lp.run_start[scenario], lp.run_stop[scenario]):
        add(work, lp.variables[costs.index[at]].position, costs.value[at])
    solve_transposed(lp.local, scenario, work)
    count = drain(work)
    for at in range(count):
        work.index[at] = lp.local.row_of_step[scenario, work.index[at]]
    return count


@subroutine
def _price(lp: Tableau, scenario: int, count: int, result: Entries) -> None:
    """Append the rates of a scenario's nonbasic variables, given its `count` packed prices."""
    lap(lp.channel, BTRAN, SCENARIOS)
    work, base = lp.price_work, base_of(lp, scenario)
    for at in range(count):
        add_multiple(work, lp.recourse_rows, scenario, lp.local_work.index[at], -lp.local_work.packed[at])
    for at in range(drain(work)):
        if lp.variables[base + work.index[at]].state != BASIC:
            append(result, base + work.index[at], work.packed[at])
    lap(lp.channel, PRICE, SCENARIOS)


@subroutine
def _slot_rates(lp: Tableau, costs: Entries) -> None:
    """Solve F u = the gradient in x, which the ranks have sent for their scenarios, into `slot_rates`."""
    channel, work, step_of_row, rows = lp.channel, lp.system_work, lp.system.step_of_row[SYSTEM], lp.first_stage_rows
    for rank in range(channel.ranks):
        for at in range(0, length_from(channel, rank), 2):
            add(work, step_of_row[int(read(channel, rank, at))], read(channel, rank, at + 1))
    for at in range(costs.count):
        row = costs.index[at] - lp.first_columns
        if row < 0:
            add(work, step_of_row[costs.index[at]], costs.value[at])
        elif costs.index[at] < lp.first_width:
            for entry in range(rows.start[row], rows.start[row + 1]):
                add(work, step_of_row[rows.index[entry]], costs.value[at] * rows.value[0, entry])
    solve(lp.system, SYSTEM, work)
    lp.slot_rates.count = 0
    for at in range(drain(work)):
        append(lp.slot_rates, word(work.index[at]), work.packed[at])


@subroutine
def btran(lp: Tableau, costs: Entries, result: Entries) -> None:
    """Collective: the rate at which each nonbasic variable changes the sum of `costs` times basic variables."""
    channel, work, gradient, rates = lp.channel, lp.local_work, lp.system_work, lp.slot_rates
    pending = _find_runs(lp, costs)
    result.count = 0
    for k in range(pending):
        scenario = lp.visited[k]
        count = _local_prices(lp, scenario, costs)
        for at in range(count):
            add_technology_row(lp, gradient, scenario, work.index[at], -work.packed[at])
        if not lp.pinned[scenario]:
            _price(lp, scenario, count, result)
    for at in range(drain(gradient)):
        post(channel, float(gradient.index[at]))
        post(channel, gradient.packed[at])
    exchange(channel, BTRAN)
    _slot_rates(lp, costs)
    for at in range(rates.count):
        variable = lp.slot_variable[rates.index[at]]
        if variable >= lp.first_width:
            scenario = scenario_of(lp, variable)
            if lp.first_pull[scenario] == NONE and lp.run_stop[scenario] == 0:
                lp.visited[pending] = scenario
                pending += 1
            lp.next_pull[at], lp.first_pull[scenario] = lp.first_pull[scenario], at
        elif variable != NONE:
            append(result, variable, rates.value[at])
    lap(channel, BTRAN, FIRST_STAGE)

    for k in range(pending):
        scenario = lp.visited[k]
        if lp.pinned[scenario]:
            pull = lp.first_pull[scenario]
            while pull != NONE:
                add(work, lp.variables[lp.slot_variable[rates.index[pull]]].position, -rates.value[pull])
                pull = lp.next_pull[pull]
            _price(lp, scenario, _local_prices(lp, scenario, costs), result)
        lp.first_pull[scenario], lp.run_stop[scenario] = NONE, 0
