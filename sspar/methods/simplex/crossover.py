"""From a first-stage decision to a basis.

With x fixed at the decision, the scenarios are separate problems, solved without communication. Their bases together
are primal feasible, with x between its bounds, and the primal method can go on from there. Once x is confined to a box
around the decision they are dual feasible too, and the dual method can: the box grows until it no longer binds.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.methods.simplex import tuning
from sspar.methods.simplex.phases import Phases
from sspar.methods.simplex.program import SimplexLp
from sspar.methods.simplex.starts import Guess
from sspar.parallel.background import Stop
from sspar.parallel.communicator import split_evenly
from sspar.parallel.timers import Timers
from sspar.problem.basis_states import AT_LOWER, AT_UPPER, BASIC, BETWEEN
from sspar.problem.loaded import LoadedProblem
from sspar.problem.programs import at_decision
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.solving.control import Control
from sspar.solving.interface import Status


class _OutOfTime(Exception):
    pass


def solve_scenarios(program: SimplexLp, guess: Guess, control: Control) -> int:
    """Collective: give `program` the basis in which each scenario is optimal for the decision. Return the pivots."""
    stage, scenarios = program.problem.first, program.problem.local
    pool, is_due = control.context.pool, control.is_due
    decision = np.clip(guess.decision, stage.lower, stage.upper)
    fixed = Stage(np.zeros(stage.columns), lower=decision, upper=decision)
    apart = scenarios
    if scenarios.links:
        # A group would otherwise carry the links of all the other blocks.
        fixed, apart = Stage([]), at_decision(scenarios, decision).scenarios
    states = np.empty((len(scenarios), program.lp.width), np.int8)

    def solve_group(group: range, start: Ints | None, is_near: bool = False) -> int:
        if start is not None and is_due():
            states[group.start : group.stop] = start
            return 0
        part = apart.part(group.start, group.stop)
        found, pivots = _solve_apart(fixed, part, start, is_near, is_due)
        states[group.start : group.stop] = found
        return pivots

    # The first scenario's basis is the start for all the others.
    if guess.recourse is not None and guess.duals is not None:
        pivots = solve_group(range(1), _states_at(scenarios.stage(0), decision, guess.recourse, guess.duals), True)
    else:
        pivots = solve_group(range(1), None) if len(scenarios) else 0
    size = max(tuning.GROUP_VARIABLES // max(program.lp.width, 1), 1)
    groups = [range(start, min(start + size, len(scenarios))) for start in range(1, len(scenarios), size)]
    for share in _rounds(len(groups), pool.threads):
        mine = groups[share.start : share.stop]

        def solve_groups(_: int, start: int, stop: int, mine: list[range] = mine) -> int:
            return sum(solve_group(group, states[0]) for group in mine[start:stop])

        pivots += sum(pool.split(len(mine), solve_groups))
        control.require()
    program.first["value"][: stage.columns] = decision
    program.set_basis(np.repeat([BETWEEN, BASIC], [stage.columns, stage.rows]), states)
    return int(program.total(pivots))


def _states_at(scenario: Stage, x: Floats, y: Floats, duals: Floats) -> Ints:
    """Basic is what has more room than reduced cost, by the widest margins. INVERT adds any that are missing."""
    values = np.append(y, scenario.technology @ x + scenario.matrix @ y)
    lower, upper = np.append(scenario.lower, scenario.row_lower), np.append(scenario.upper, scenario.row_upper)
    room = np.minimum(values - lower, upper - values)
    reduced_costs = np.abs(np.append(scenario.cost - duals @ scenario.matrix, duals))
    widest = np.argsort(-np.arctan2(room, reduced_costs), kind="stable")[: scenario.rows]
    states = np.where(values - lower <= upper - values, AT_LOWER, AT_UPPER)
    states[widest[room[widest] > reduced_costs[widest]]] = BASIC
    return states


def _rounds(groups: int, threads: int) -> list[range]:
    """Each round but the last has the same number of groups for each thread."""
    parts = split_evenly(-(-groups // threads), tuning.CROSSOVER_ROUNDS)
    return [range(part.start * threads, part.stop * threads) for part in parts]


def _solve_apart(fixed: Stage, part: ScenarioSet, start: Ints | None, is_near: bool, is_due: Stop) -> tuple[Ints, int]:
    """The states in which some scenarios end, whether or not they are feasible and bounded, and the pivots.

    A start that `is_near` the optimum only has its infeasibilities removed. A dual phase 1 would lead far away from it.
    """
    program = SimplexLp(LoadedProblem.on_one_rank(fixed, part), Timers())
    program.allow(tuning.TOLERANCE)
    lp = program.lp
    lp.iteration_limit = 20 * program.size + 1000
    program.set_basis(*(program.slack_states() if start is None else (np.array(AT_LOWER), start)))

    def pause() -> None:
        if is_due() or lp.iterations >= lp.iteration_limit:
            raise _OutOfTime
        program.allow(tuning.TOLERANCE)

    if not is_due():
        with suppress(_OutOfTime):
            phases = Phases(program, pause, lenient=True)
            if is_near:
                phases.finish()
            else:
                phases.solve("dual")
    return program.second["state"], lp.iterations


@dataclass
class CrossoverBox:
    """Bounds on x around `centre`, within its own."""

    centre: Floats
    radius: float = tuning.FIRST_RADIUS

    def solve(self, program: SimplexLp, phases: Phases) -> None:
        """Collective: run the dual method in growing boxes. Then x has its own bounds again, and may be superbasic."""
        stage, x = program.problem.first, program.first[: program.problem.first.columns]
        program.load_costs()
        program.compute_duals()
        perturbation = tuning.PERTURBATION
        try:
            while self.radius <= tuning.LARGEST_RADIUS:
                self.centre = np.clip(self.centre, stage.lower, stage.upper)
                x["lower"] = np.maximum(self.centre - self.radius, stage.lower)
                x["upper"] = np.minimum(self.centre + self.radius, stage.upper)
                status = phases.dual_phase_two(perturbation)
                perturbation = 0.0
                if status is Status.OPTIMAL:
                    force = np.abs(x["dual"][self._on_side(program)]).max(initial=0.0)
                    if program.comm.largest(force) <= tuning.BINDING * tuning.PERTURBATION * program.count:
                        break
                    self.centre = x["value"].copy()
                self.radius *= tuning.RADIUS_GROWTH
        finally:
            x["state"][self._on_side(program)] = BETWEEN
            x["lower"], x["upper"] = stage.lower, stage.upper

    @staticmethod
    def _on_side(program: SimplexLp) -> np.ndarray:
        stage, x = program.problem.first, program.first[: program.problem.first.columns]
        below, above = x["lower"] > stage.lower, x["upper"] < stage.upper
        return ((x["state"] == AT_LOWER) & below) | ((x["state"] == AT_UPPER) & above)
