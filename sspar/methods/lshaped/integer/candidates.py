"""Try the master's points on the scenarios, as far as each deserves, and keep the best decision."""

from collections.abc import Mapping

import numpy as np

from sspar.arrays import Floats
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.evaluation import Evaluator
from sspar.methods.lshaped.integer.points import Points
from sspar.methods.lshaped.integer.recourse import Candidate, IntegerRecourse
from sspar.problem.loaded import LoadedProblem
from sspar.solving.control import Control


class CandidateSolver:
    """Every method but `save` and `restore` is collective. `best` costs `upper`."""

    def __init__(self, problem: LoadedProblem, evaluator: Evaluator, points: Points, control: Control) -> None:
        self._first, self._comm = problem.first, problem.comm
        self._evaluator, self._points = evaluator, points
        self._control = control
        self._gap = max(control.options.mip_gap, control.options.tolerance)
        self._is_continuous = not problem.second.integer.any()
        self._weight = problem.comm.total(problem.local.probabilities.sum()) or 1.0
        self.recourse = IntegerRecourse(evaluator, problem.second.integer, control)
        self.best: Candidate | None = None
        self._latest: Candidate | None = None
        self.upper = np.inf

    def cutoff(self, share: float = 1.0) -> float:
        """What a bound must reach to leave only this share of the allowed gap."""
        return self.upper - share * self._gap * max(abs(self.upper), 1.0) if self.upper < np.inf else np.inf

    def cut_at(self, stamp: int, x: Floats) -> float:
        """Add the linear cuts of x, and return the expected cost of the relaxed scenarios."""
        self._evaluator.submit(stamp, x)
        (trial,) = self._evaluator.collect()
        return self._comm.broadcast(trial.cost)

    def look_for_solutions(self, stamp: int, x: Floats) -> None:
        """Look for solutions at a point that a heuristic found."""
        if self._first_cost(x) + self.cut_at(stamp, x) < self.upper:
            self._evaluate(x, tuning.QUICK)

    def try_point(self, stamp: int, x: Floats, lower: float, at_once: bool) -> None:
        """Unless `at_once`, a new point gets only linear cuts: the master may then prefer another."""
        points, cost = self._points, self._points.relaxed_cost(x)
        fresh = cost is None
        if cost is None:
            points.note_relaxed_cost(x, cost := self.cut_at(stamp, x))
        floor = self._first_cost(x) + cost + points.excess(x)
        if floor >= (self.upper if self._is_continuous else self.cutoff(0.5)):
            points.settle(x)
        elif self._is_continuous or at_once or not fresh:
            self._evaluate(x, tuning.THOROUGH if self.best else tuning.QUICK + tuning.THOROUGH[1:])
            # A stop leaves it unsettled, but ends the run too, and a checkpoint does not hold this mark.
            points.settle(x)
        elif floor <= lower + (1 - tuning.PROMISE) * (self.upper - lower):
            self._evaluate(x, tuning.QUICK)

    def save(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The shared arrays and those by scenario: of the best decision, and of the one that is being worked on."""
        shared, by_scenario = {"cost": np.array(self.upper)}, dict[str, Floats]()
        for role, candidate in (("incumbent", self.best), ("latest", self._latest)):
            if candidate is not None:
                arrays = {f"{role}_{name}": array for name, array in self.recourse.copy(candidate)._asdict().items()}
                shared[f"{role}_x"] = arrays.pop(f"{role}_x")
                by_scenario |= arrays
        return shared, by_scenario

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.upper = float(arrays["cost"])
        self.best, self._latest = (
            Candidate._make(arrays[f"{role}_{name}"] for name in Candidate._fields) if f"{role}_x" in arrays else None
            for role in ("incumbent", "latest")
        )

    def _first_cost(self, x: Floats) -> float:
        return self._comm.broadcast(float(self._first.offset + self._first.cost @ x))

    def _evaluate(self, x: Floats, efforts: tuple[tuning.Effort, ...]) -> None:
        recourse, key = self.recourse, self._points.key(x)
        earlier = next((old for old in (self._latest, self.best) if old and self._points.key(old.x) == key), None)
        candidate = recourse.copy(earlier)._replace(x=x) if earlier else recourse.open(x)
        self._latest = None if self._is_continuous else candidate
        relaxed = self._first_cost(x) + recourse.relaxed_cost(candidate)
        excess = recourse.excess(candidate)
        for effort in efforts:
            floor, ceiling = relaxed + excess.lower, min(relaxed + excess.upper, self.upper)
            # Half of the gap goes to the scenarios. It is relative to a cost that is known to lie in this range.
            gap = 0.5 * self._gap * max(floor, -ceiling, 1.0)
            if floor >= self.cutoff(0.5) or excess.upper - excess.lower <= gap or self._control.check():
                break
            recourse.refine(candidate, effort, gap / self._weight, self.cutoff(0.5) - relaxed)
            excess = recourse.excess(candidate)
        self._points.note_excess(x, excess.lower)
        if relaxed + excess.upper < self.upper:
            self.best, self.upper = candidate, relaxed + excess.upper
            self._latest = None
