"""From any basis to a verdict: the phases of the dual and the primal method, and when to factor and recompute.

No verdict rests on updated numbers. A kernel's claim is accepted only when it repeats it on fresh factors and values.
"""

from collections.abc import Callable

import numpy as np

from sspar.arrays import Floats
from sspar.methods.simplex import tuning
from sspar.methods.simplex.dual import iterate_dual
from sspar.methods.simplex.pricing import DUAL, PRIMAL, reconsider_all
from sspar.methods.simplex.primal import iterate_primal
from sspar.methods.simplex.program import SimplexLp
from sspar.methods.simplex.refresh import make_dual_feasible, price_violations
from sspar.methods.simplex.tableau import FACTORS_WORN, NO_CANDIDATE, NO_LIMIT, PAUSED, UNSTABLE, Entries
from sspar.problem.basis_states import BASIC
from sspar.problem.certificates import Farkas, Ray
from sspar.problem.transforms.scale import Scale
from sspar.solving.interface import Status


class Phases:
    """Every method is collective. `pause` is called at the tableau's deadline and iteration limit, and may raise.

    A `lenient` dual method widens the bounds that it cannot meet and goes on, which suits a start.
    """

    def __init__(self, program: SimplexLp, pause: Callable[[], None], lenient: bool = False) -> None:
        self._program, self._lp = program, program.lp
        self._pause, self._lenient = pause, lenient
        self._in_phase_one = False
        self._framework_effort = 0.0

    def solve(self, algorithm: str) -> Status:
        """A claim of OPTIMAL, INFEASIBLE or UNBOUNDED; or NUMERICAL_ERROR if the clean-up does not come to an end."""
        status = self._dual() if algorithm == "dual" else self._primal()
        return self.finish() if status is None or status is Status.OPTIMAL else status

    def finish(self) -> Status:
        """Take the true costs again, and remove what is then infeasible with the algorithm that suits it."""
        program, lp = self._program, self._lp
        for _ in range(tuning.MOST_ROUNDS):
            program.load_costs()
            if lp.age:
                program.invert(least_etas=1)
            program.compute_values()
            program.compute_duals()
            found = program.measure()
            if found.superbasic or (found.primal <= lp.primal_tolerance and found.dual > lp.dual_tolerance):
                status = self._primal()
            elif found.primal > lp.primal_tolerance:
                status = self.dual_phase_two(tuning.PERTURBATION if found.primal > tuning.CLEAR_VIOLATION else 0.0)
            else:
                return Status.OPTIMAL
            if status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return status
        return Status.NUMERICAL_ERROR

    def farkas(self, scale: Scale) -> Farkas:
        """After INFEASIBLE, for the problem before `scale`: the multipliers are the logicals of the pivot's row."""
        lp, scaling = self._lp, scale.scaling
        first, second = self._spread(lp.row, lp.pivot.leaving_rank, lp.pivot.leaving, -1.0)
        leaving = self._own(lp.pivot.leaving_rank, lp.pivot.leaving)
        sign = -1.0 if self._program.comm.largest((leaving["value"] < leaving["lower"]).any()) else 1.0
        return Farkas(
            sign * scaling.first.rows * first[lp.first_columns :], sign * scaling.second.rows * second[:, lp.columns :]
        )

    def ray(self, scale: Scale) -> Ray:
        """After UNBOUNDED, for the problem before `scale`: the direction is the pivot's column."""
        lp, scaling = self._lp, scale.scaling
        first, second = self._spread(lp.column, lp.pivot.entering_rank, lp.pivot.entering, 1.0)
        sign = self._entering_sign()
        steps = scaling.first.columns * first[: lp.first_columns], scaling.second.columns * second[:, : lp.columns]
        return Ray(scale.unscale(self._program.solution()), sign * steps[0], sign * steps[1])

    def _entering_sign(self) -> float:
        """The way that the entering variable moves, on every rank."""
        entering = self._own(self._lp.pivot.entering_rank, self._lp.pivot.entering)
        return 1.0 if self._program.comm.largest((entering["dual"] < 0.0).any()) else -1.0

    def _spread(self, ray: Entries, rank: int, index: int, rate: float) -> tuple[Floats, Floats]:
        """The rates of all variables of each stage: those of `ray`, and `rate` for the one that `rank` named."""
        lp, comm = self._lp, self._program.comm
        rates = np.zeros(len(lp.variables))
        rates[ray.index[: ray.count]] = ray.value[: ray.count]
        if index < lp.first_width or rank == comm.rank:
            rates[index] = rate
        return comm.broadcast_array(rates[: lp.first_width]), rates[lp.first_width :].reshape(lp.scenarios, lp.width)

    def _dual(self) -> Status | None:
        program = self._program
        program.load_costs()
        program.compute_duals()
        if self._align(tuning.LARGEST_SHIFT, tuning.PERTURBATION):
            self._dual_phase_one()
            if self._align(tuning.LARGEST_SHIFT, 0.0):
                # No basis is dual feasible, so the problem is infeasible or unbounded: the primal method tells which.
                return self._primal()
        return self.dual_phase_two(0.0)

    def _align(self, largest_shift: float, perturbation: float) -> bool:
        """Make the basis dual feasible as far as `largest_shift` allows. Return whether it is still not."""
        program = self._program
        with program.timers.phase("scenarios.refresh"):
            skipped = program.problem.local.indices.start * self._lp.width
            left = make_dual_feasible(self._lp, largest_shift, perturbation, program.count, skipped)
            return bool(program.comm.largest(left))

    def _dual_phase_one(self) -> None:
        """Minimize the sum of dual infeasibilities, which is the same problem with a small box around zero."""
        variables = self._lp.variables
        no_lower, no_upper = np.isinf(variables["lower"]), np.isinf(variables["upper"])
        size = np.where(no_lower & no_upper, tuning.FREE_RANGE, 1.0)
        variables["lower"], variables["upper"] = -size * no_lower, size * no_upper
        try:
            self.dual_phase_two(0.0)
        finally:
            self._program.load_bounds()

    def dual_phase_two(self, perturbation: float) -> Status | None:
        """Iterate from the current reduced costs, shifted to be feasible. None if the iterations broke down."""
        program = self._program

        def refresh() -> None:
            program.compute_duals()
            self._align(np.inf, 0.0)
            program.compute_values()

        self._align(np.inf, perturbation)
        program.compute_values()
        return self._iterate(DUAL, refresh)

    def _primal(self) -> Status | None:
        program, lp = self._program, self._lp

        def refresh() -> None:
            program.compute_values()
            was_in_phase_one = self._in_phase_one
            self._in_phase_one = program.measure().primal > lp.primal_tolerance
            if self._in_phase_one or was_in_phase_one:
                price_violations(lp)
            if was_in_phase_one and not self._in_phase_one:
                program.load_costs()
            program.compute_duals()

        self._in_phase_one = True
        self._set_framework()
        refresh()
        status = self._iterate(PRIMAL, refresh)
        # Reduced costs within the tolerance may still lead to a far feasible point. Only a dual ray is proof.
        return None if status is Status.OPTIMAL and self._in_phase_one else status

    def _set_framework(self) -> None:
        """Start Devex afresh, with the nonbasic variables as the reference."""
        variables = self._lp.variables
        variables["reference"] = is_nonbasic = variables["state"] != BASIC
        variables["weight"][is_nonbasic] = 1.0
        self._lp.misjudged, self._framework_effort = 0, self._lp.effort

    def _is_framework_worn(self) -> bool:
        """A new one costs a pass over all variables, so the iterations must have done as much since the last."""
        lp = self._lp
        return lp.misjudged > tuning.MOST_MISJUDGED and abs(lp.effort - self._framework_effort) > self._program.size

    def _iterate(self, algorithm: int, refresh: Callable[[], None]) -> Status | None:
        program, lp = self._program, self._lp
        setbacks = 0.0
        self._reconsider(algorithm)
        while setbacks < tuning.MOST_SETBACKS:
            verdict = program.iterate(iterate_dual if algorithm == DUAL else iterate_primal)
            if verdict == PAUSED:
                self._pause()
                continue
            if verdict == FACTORS_WORN:
                is_due = lp.effort > tuning.REFRESH_EFFORT * program.size
                is_due |= algorithm == PRIMAL and lp.age >= tuning.EXPANSION_ITERATIONS
                if program.invert(least_etas=1 if is_due else lp.local.eta_limit * 3 // 4) or is_due:
                    refresh()
                elif algorithm == PRIMAL and self._is_framework_worn():
                    self._set_framework()
                else:
                    continue
            elif verdict == NO_LIMIT and algorithm == DUAL and self._lenient:
                self._widen_bound()
                continue
            elif lp.age:
                # After a long run of good iterations, a setback hardly counts.
                setbacks += max(1.0 / lp.age**0.5, 0.02)
                program.invert(least_etas=1)
                refresh()
            elif verdict == NO_CANDIDATE:
                return Status.OPTIMAL
            else:
                setbacks += 1.0
                if verdict == UNSTABLE:
                    self._postpone(algorithm)
                elif status := self._follow_dual_ray() if algorithm == DUAL else self._follow_primal_ray():
                    return status
            self._reconsider(algorithm)
        return None

    def _reconsider(self, algorithm: int) -> None:
        with self._program.timers.phase("scenarios.refresh"):
            reconsider_all(self._lp, algorithm)

    def _own(self, rank: int, index: int) -> np.ndarray:
        """A view of the variable that `rank` named, which is empty where this rank does not have it."""
        is_here = index < self._lp.first_width or rank == self._program.comm.rank
        return self._lp.variables[index : index + 1 if is_here else index]

    def _postpone(self, algorithm: int) -> None:
        """Let others go before the variable whose pivot was rejected."""
        pivot = self._lp.pivot
        named = (pivot.leaving_rank, pivot.leaving) if algorithm == DUAL else (pivot.entering_rank, pivot.entering)
        variable = self._own(*named)
        variable["weight"] = np.minimum(variable["weight"] * 1e8, 1e100)

    def _sums(self, ray: Entries, field: str) -> tuple[float, float]:
        """The sum of a field over a ray's variables, times their rates, and the sum of the terms' magnitudes."""
        program = self._program
        index, rates = ray.index[: ray.count], ray.value[: ray.count]
        terms = (self._lp.variables[field][index] * rates)[(index >= self._lp.first_width) | (program.comm.rank == 0)]
        return program.total(float(terms.sum())), program.total(float(np.abs(terms).sum()))

    def _follow_dual_ray(self) -> Status | None:
        """Nothing can move the leaving variable towards its bound: INFEASIBLE, unless the violation is rounding.

        Its value has the rounding of every large number in the basis, so the ray's own terms must show the same.
        """
        leaving = self._own(self._lp.pivot.leaving_rank, self._lp.pivot.leaving)
        value, size = self._sums(self._lp.row, "value")
        violation = np.where(leaving["value"] < leaving["lower"], leaving["lower"] - value, value - leaving["upper"])
        if self._program.comm.largest(violation.sum()) > max(tuning.RAY_ROUNDING * size, tuning.LEAST_VIOLATION):
            return Status.INFEASIBLE
        self._widen_bound()
        return None

    def _widen_bound(self) -> None:
        leaving = self._own(self._lp.pivot.leaving_rank, self._lp.pivot.leaving)
        leaving["lower"] = np.minimum(leaving["lower"], leaving["value"])
        leaving["upper"] = np.maximum(leaving["upper"], leaving["value"])

    def _follow_primal_ray(self) -> Status | None:
        """Nothing stops the entering variable: UNBOUNDED, unless its reduced cost is rounding.

        That has the rounding of every large dual, so the costs along the ray must show the same.
        """
        entering = self._own(self._lp.pivot.entering_rank, self._lp.pivot.entering)
        sign = self._entering_sign()
        slope, size = self._sums(self._lp.column, "cost")
        gain = self._program.comm.largest(np.max(-sign * (entering["cost"] + slope), initial=0.0))
        if not self._in_phase_one and gain > tuning.RAY_ROUNDING * size:
            return Status.UNBOUNDED
        entering["cost"] -= entering["dual"]
        entering["dual"] = 0.0
        return None
