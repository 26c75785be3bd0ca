"""The basis change, in product form: at most one eta for the entering variable's scenario, and two for F.

No eta spans scenarios, so applying a sequence of them needs no communication, and writing them needs one.
"""

from sspar.compiled.kernel import inlined, subroutine
from sspar.compiled.native import word
from sspar.linalg.lu.factors import NO_PIVOT, end_column, end_eta, is_full, push, replace_column, solve
from sspar.linalg.lu.vector import drain
from sspar.methods.simplex import tuning
from sspar.methods.simplex.channel import FIRST_STAGE, SCENARIOS, UPDATE, exchange, lap, post, read, total
from sspar.methods.simplex.solves import add_column
from sspar.methods.simplex.tableau import NONE, SYSTEM, Tableau, base_of, holds, scenario_of
from sspar.problem.basis_states import BASIC


@subroutine
def prepare_update(lp: Tableau) -> bool:
    """Collective: complete `lp.pivot` from the pivot's row and column. Return whether they agree on its value."""
    pivot, channel, work = lp.pivot, lp.channel, lp.entering_work
    by_column = by_row = local_value = 0.0
    slot = NONE
    if holds(lp, pivot.leaving_rank, pivot.leaving):
        for at in range(lp.column.count):
            if lp.column.index[at] == pivot.leaving:
                by_column = lp.column.value[at]
                break
    if holds(lp, pivot.entering_rank, pivot.entering):
        for at in range(lp.row.count):
            if lp.row.index[at] == pivot.entering:
                by_row = lp.row.value[at]
                break
        slot = lp.variables[pivot.entering].slot
        if slot == NONE:
            scenario = scenario_of(lp, pivot.entering)
            base = base_of(lp, scenario)
            add_column(lp, work, lp.recourse_columns, scenario, pivot.entering - base, 1.0)
            solve(lp.local, scenario, work)
            pivot.local_count = drain(work)
            if pivot.leaving_rank == channel.rank:
                for at in range(pivot.local_count):
                    if base + lp.basic[scenario, work.index[at]] == pivot.leaving:
                        local_value = work.packed[at]
    for number in (by_column, by_row, float(slot), local_value, float(lp.column.count + lp.row.count)):
        post(channel, number)
    exchange(channel, UPDATE)
    pivot.value = read(channel, pivot.leaving_rank, 0)
    pivot.entering_slot = int(read(channel, pivot.entering_rank, 2))
    pivot.local_value = read(channel, pivot.entering_rank, 3)
    lp.effort += total(channel, 4) + tuning.ITERATION_OVERHEAD
    allowed = tuning.DISAGREEMENT if lp.age else tuning.FRESH_DISAGREEMENT
    return abs(pivot.value - read(channel, pivot.entering_rank, 1)) < allowed * abs(pivot.value)


@subroutine
def _enter_local_basis(lp: Tableau, replaced: int, value: float) -> None:
    entering, work = lp.pivot.entering, lp.entering_work
    scenario, position = scenario_of(lp, entering), word(lp.variables[replaced].position)
    replace_column(lp.local, scenario, position, value, work.index, work.packed, lp.pivot.local_count)
    lp.basic[scenario, position] = entering - base_of(lp, scenario)
    lp.variables[entering].position, lp.variables[replaced].position = position, NONE
    lp.worn |= is_full(lp.local, scenario)
    lap(lp.channel, UPDATE, SCENARIOS)


@inlined
def _assign_slot(lp: Tableau, slot: int, variable: int) -> None:
    former = lp.slot_variable[slot]
    if former != NONE:
        lp.variables[former].slot = NONE
        if former >= lp.first_width:
            lp.pinned[scenario_of(lp, former)] -= 1
    lp.slot_variable[slot] = variable
    if variable != NONE:
        lp.variables[variable].slot = slot
        if variable >= lp.first_width:
            lp.pinned[scenario_of(lp, variable)] += 1


@subroutine
def update(lp: Tableau) -> None:
    """Make the entering variable basic in the factors. The caller gives the leaving one its state.

    With g the entering column's pulls on the slots and u the leaving row's rates, there are three cases.
    If the entering variable has a slot, the leaving one takes it. If it can replace the leaving one in the local
    basis, F⁻¹ is multiplied by I − u g'/pivot. Otherwise it replaces the pinned variable that it pulls hardest,
    which makes that slot's row of F⁻¹ into g'F⁻¹, and the leaving variable takes the slot.
    """
    pivot, system, pulls, rates = lp.pivot, lp.system, lp.slot_pulls, lp.slot_rates
    is_mine, slot = holds(lp, pivot.entering_rank, pivot.entering), pivot.entering_slot
    lap(lp.channel, UPDATE, SCENARIOS)
    if slot == NONE:
        hardest = 0.0
        for at in range(pulls.count):
            if abs(pulls.value[at]) > abs(hardest):
                slot, hardest = pulls.index[at], pulls.value[at]
        if abs(pivot.local_value) >= tuning.LOCAL_THRESHOLD * abs(hardest):
            slot = NONE
        if is_mine and slot == NONE:
            _enter_local_basis(lp, pivot.leaving, pivot.local_value)
        elif is_mine:
            _enter_local_basis(lp, lp.slot_variable[slot], hardest)
        if pulls.count:
            if slot == NONE:
                for at in range(rates.count):
                    push(system, SYSTEM, rates.index[at], -rates.value[at] / pivot.value)
            else:
                push(system, SYSTEM, slot, 1.0)
            end_column(system, SYSTEM)
            for at in range(pulls.count):
                push(system, SYSTEM, pulls.index[at], pulls.value[at])
            end_eta(system, SYSTEM, NO_PIVOT if slot == NONE else slot)
    if slot != NONE:
        replace_column(system, SYSTEM, slot, pivot.value, rates.index, rates.value, rates.count)
        _assign_slot(lp, slot, pivot.leaving if holds(lp, pivot.leaving_rank, pivot.leaving) else NONE)
    if is_mine:
        lp.variables[pivot.entering].state, lp.variables[pivot.entering].dual = BASIC, 0.0
    lp.worn |= is_full(system, SYSTEM)
    lap(lp.channel, UPDATE, FIRST_STAGE)
