"""A scaled linear program with a basis: the operations that the phases of the method are made of."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sspar.arrays import Ints
from sspar.linalg.lu.factors import Factors
from sspar.linalg.lu.markowitz import DONE, WORKSPACE_FULL, Elimination
from sspar.methods.simplex import tuning
from sspar.methods.simplex.channel import OPERATIONS
from sspar.methods.simplex.invert import factor_scenarios, factor_system, pinned_rates
from sspar.methods.simplex.layout import build_tableau
from sspar.methods.simplex.refresh import compute_duals, compute_values, measure
from sspar.methods.simplex.tableau import NONE, Tableau
from sspar.parallel.timers import Timers
from sspar.problem.basis_states import AT_LOWER, AT_UPPER, BASIC
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.transforms.correction import Correction

_PHASES = ("scenarios.{}", "first_stage.{}", "communication.{}", "communication.{}.imbalance")


def now() -> float:
    """The clock of `Tableau.deadline`."""
    return time.clock_gettime(time.CLOCK_MONOTONIC)


class BasisMeasures(NamedTuple):
    """Under the working costs and bounds: the objective, the largest violations, and whether some are superbasic."""

    objective: float
    primal: float
    dual: float
    superbasic: bool


class SimplexLp:
    """Every method is collective. `first` and `second` view the variables, the latter with a row for each scenario.

    The objective is multiplied by `count`, the number of scenarios on all ranks, so that a scenario's costs and the
    tolerance on them do not shrink with its probability. `problem` holds the true costs and bounds,
    unless a `correction` stands in for them.
    """

    def __init__(self, problem: LoadedProblem, timers: Timers) -> None:
        self.problem, self.timers = problem, timers
        self.count, self.comm = problem.count, problem.comm
        stage, scenarios = problem.first, problem.local
        self.lp = lp = build_tableau(stage, scenarios, self.comm)
        self.first = lp.variables[: lp.first_width]
        self.second = lp.variables[lp.first_width :].reshape(len(scenarios), lp.width)
        self.size = lp.first_width + self.count * lp.width
        self._local = Elimination.sized(scenarios.core.rows, lp.width, len(lp.recourse_columns.index))
        self._system = Elimination.sized(stage.columns, 0, 0)
        self._rates = np.empty(1024)
        lp.least_pivot = tuning.LEAST_PIVOT
        self.correction: Correction | None = None
        self.load_bounds()

    def load_costs(self) -> None:
        if self.correction:
            self.first["cost"] = self.count * self.correction.first.cost
            self.second["cost"] = self.correction.second.cost
            return
        self.lp.variables["cost"] = 0.0
        self.first["cost"][: self.problem.first.columns] = self.count * self.problem.first.cost
        weights = self.count * self.problem.local.probabilities[:, None]
        np.multiply(weights, self.problem.local.values("cost"), out=self.second["cost"][:, : self.lp.columns])

    def load_bounds(self) -> None:
        if self.correction:
            self.first["lower"], self.first["upper"] = self.correction.first.lower, self.correction.first.upper
            self.second["lower"], self.second["upper"] = self.correction.second.lower, self.correction.second.upper
            return
        for variables, part in (
            (self.first[None], ScenarioSet.of(self.problem.first)),
            (self.second, self.problem.local),
        ):
            columns, rows = variables[:, : part.core.columns], variables[:, part.core.columns :]
            columns["lower"], columns["upper"] = part.values("lower"), part.values("upper")
            rows["lower"], rows["upper"] = part.values("row_lower"), part.values("row_upper")

    def allow(self, tolerance: float, seconds: float = np.inf) -> None:
        """Set the tolerance on bounds and reduced costs, and let the kernels run for so long before they pause."""
        self.lp.primal_tolerance = self.lp.dual_tolerance = tolerance
        self.lp.deadline = now() + min(seconds, tuning.PAUSE_SECONDS)

    def set_basis(self, first: Ints, second: Ints) -> None:
        """Take these states, repaired where they are not a basis."""
        self.first["state"], self.second["state"] = first, second
        self.lp.variables["weight"] = 1.0
        self.invert(least_etas=0)

    def slack_states(self) -> tuple[Ints, Ints]:
        """All logicals basic, and each column at its bound nearer to zero."""
        states = []
        for variables, columns in ((self.first, self.problem.first.columns), (self.second, self.lp.columns)):
            states.append(np.where(abs(variables["upper"]) < abs(variables["lower"]), AT_UPPER, AT_LOWER))
            states[-1][..., columns:] = BASIC
        return states[0], states[1]

    def invert(self, least_etas: int) -> bool:
        """Factor the scenarios with so many etas, and the first-stage system. Return whether the basis was repaired."""
        lp, comm = self.lp, self.comm
        began = now()
        with self.timers.phase("scenarios.invert"):
            lp.local.etas[lp.local.etas >= least_etas] = lp.local.eta_limit
            repairs = _with_room(lambda: factor_scenarios(lp, self._local, lp.given.index), self._local, lp.local)
            while (length := pinned_rates(lp, self._rates)) == NONE:
                self._rates = np.empty(2 * len(self._rates))
        with self.timers.phase("communication.invert"):
            sizes, arrived = np.zeros((4, comm.size)), now()
            sizes[:, comm.rank] = length, lp.pinned.sum(), repairs, arrived - began
            lengths, pinned, repaired = comm.sum(sizes)[:3].astype(np.int64).tolist()
            if waited := min(float(sizes[3].max() - sizes[3, comm.rank]), now() - arrived):
                self.timers.seconds["communication.invert.imbalance"] += waited
                self.timers.seconds["communication.invert"] -= waited
            gathered, start = np.empty(sum(lengths)), sum(lengths[: comm.rank])
            gathered[start : start + length] = self._rates[:length]
            comm.allgather_array(gathered, lengths)
        with self.timers.phase("first_stage.invert"):
            columns = lp.first_width + sum(pinned)
            entries = lp.first_width + self.problem.first.matrix.nnz + len(gathered) // 2
            if columns >= len(self._system.given_start) or entries > len(self._system.given_index):
                self._system = Elimination.sized(self.problem.first.columns, 2 * columns, 2 * entries)
            chosen = np.empty(columns, np.int64)
            repairs = _with_room(
                lambda: factor_system(lp, self._system, chosen, gathered, start, start + length),
                self._system,
                lp.system,
            )
        lp.worn = 0
        return self.comm.any(repairs + sum(repaired))

    def compute_values(self) -> None:
        with self.timers.phase("scenarios.refresh"):
            compute_values(self.lp)
        self.lp.age, self.lp.effort = 0, 0.0

    def compute_duals(self) -> None:
        with self.timers.phase("scenarios.refresh"):
            compute_duals(self.lp)

    def measure(self) -> BasisMeasures:
        with self.timers.phase("scenarios.refresh"):
            objective, *worst = measure(self.lp)
            primal, dual, superbasic = self.comm.max(np.array(worst)).tolist()
            return BasisMeasures(self.total(objective) / self.count, primal, dual, bool(superbasic))

    def iterate(self, iterations: Callable[[Tableau], int]) -> int:
        """Run a kernel of iterations, and charge its time to the timers."""
        channel = self.lp.channel
        channel.seconds[:] = 0.0
        channel.lap_at = channel.exchanged_at = now()
        verdict = iterations(self.lp)
        for operation, kind in zip(*channel.seconds.nonzero(), strict=True):
            self.timers.seconds[_PHASES[kind].format(OPERATIONS[operation])] += float(channel.seconds[operation, kind])
        return verdict

    def solution(self) -> Solution:
        """The current point, for the scaled problem. Every rank gets rank 0's first stage."""
        first, second = self.first, self.second
        columns = self.lp.columns
        # A logical's reduced cost is its row's dual, but for the cost that a correction gives it.
        own, costs = (first["cost"], second["cost"][:, columns:]) if self.correction else (0.0, 0.0)
        values, duals = self.comm.broadcast_array(np.array([first["value"], (first["dual"] - own) / self.count]))
        point = Solution(
            values[: self.problem.first.columns],
            duals[self.problem.first.columns :],
            second["value"][:, :columns].copy(),
            (second["dual"][:, columns:] - costs) / self.count,
        )
        return self.correction.solution_back(self.problem, point) if self.correction else point

    def correct(self, correction: Correction | None) -> None:
        """Take the bounds and costs of `correction`; or without one, the true ones."""
        self.correction = correction
        self.load_bounds()
        # Zero is where the point stands, or where a free column belongs.
        self.lp.variables["value"] = 0.0

    def total(self, number: float) -> float:
        return sum(self.comm.allgather(number))


def _with_room(factor: Callable[[], tuple[int, int]], active: Elimination, factors: Factors) -> int:
    """Call a kernel that factors until it has had room enough. Return its repairs."""
    repairs = 0
    while True:
        result, more = factor()
        repairs += more
        if result == DONE:
            return repairs
        (active if result == WORKSPACE_FULL else factors).grow()
