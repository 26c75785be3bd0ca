"""What the uncertainty is worth: perfect information about it, and taking it into account at all.

As minimizations, WS ≤ RP ≤ EEV: the mean of each scenario's own optimum, the problem's optimum, and the expected
result of the decision that is best for the mean scenario. EVPI is RP − WS, and VSS is EEV − RP.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sspar.analysis.evaluation import recourse_costs, recourse_fault
from sspar.analysis.figures import ExpectedValue, WaitAndSee
from sspar.analysis.stream import Totals, add_up, stream
from sspar.analysis.work import Work
from sspar.mip.tolerances import snapped
from sspar.problem.combining import mean_scenario
from sspar.problem.programs import with_foresight
from sspar.problem.scenarios import Held, ScenarioSet
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Status

NO_RECOURSE = "no_feasible_recourse"
# A narrower range than this, relative to the objective, is what solves to the usual tolerances leave.
LEAST_RANGE_NOTED = 1e-5


class Optimum(NamedTuple):
    """A minimum lies between `bound` and `cost`."""

    cost: float
    bound: float

    def above(self, other: "Optimum") -> tuple[float, list[float]]:
        """How far this lies above a minimum that is no greater, and the least and most that the gaps allow."""
        least, most = sorted(max(end, 0.0) for end in (self.bound - other.cost, self.cost - other.bound))
        return float(np.clip(self.cost - other.cost, least, most)), [least, most]

    def caveat(self, name: str, span: list[float]) -> str | None:
        wide = span[1] - span[0] > LEAST_RANGE_NOTED * max(abs(self.cost), 1.0)
        return f"The gaps of the solves leave the {name} between {span[0]:.7g} and {span[1]:.7g}." if wide else None


def wait_and_see(work: Work, problem: TwoStageProblem, scenarios: ScenarioSet, optimum: Optimum) -> WaitAndSee:
    """Collective. `scenarios` are this rank's."""
    count = problem.scenarios.count
    # Probabilities are used as given, and the first stage is paid once whatever their sum.
    total = work.comm.total(scenarios.probabilities.sum())
    programs = partial(with_foresight, first=problem.first, share=1 / total if total else 1.0)
    batches = stream(work, problem, [Held(scenarios, count)], programs, [problem.first, problem.second])
    totals = Totals(*add_up(batches, 1, work.comm)[0].tolist())
    if totals.status is Status.UNBOUNDED:
        note = (
            f"With perfect information, {totals.unbounded:,.0f} of the {count:,} scenarios would be unbounded, "
            "so the EVPI is infinite."
        )
        return WaitAndSee(status=Status.UNBOUNDED, note=note, unbounded_scenarios=int(totals.unbounded))
    if totals.status is not Status.OPTIMAL or not total:
        # The solution of the whole problem is feasible for each, so even a verdict of infeasible is a failure.
        note = f"There is no EVPI: {totals.unsolved + totals.infeasible:,.0f} wait-and-see problems were not solved."
        return WaitAndSee(status=Status.NUMERICAL_ERROR, note=note)
    evpi, span = optimum.above(Optimum(totals.cost, totals.bound))
    objective, caveat = problem.sign * totals.cost, optimum.caveat("EVPI", span)
    return WaitAndSee(status=Status.OPTIMAL, note=caveat, objective=objective, evpi=evpi, evpi_range=span)


def expected_value(work: Work, problem: TwoStageProblem, scenarios: ScenarioSet, optimum: Optimum) -> ExpectedValue:
    """Collective. `scenarios` are this rank's."""
    # The spec's method was chosen for many scenarios. Only one takes integers and quadratic costs together.
    method = "integer" if problem.integers and problem.is_quadratic else "auto"
    result = work.solve(_mean_problem(work, problem, scenarios), method=method, max_iterations=None)
    if result.status is not Status.OPTIMAL or result.solution is None:
        verdict = f"is {result.status}" if result.status in (Status.INFEASIBLE, Status.UNBOUNDED) else "was not solved"
        note = f"The expected-value problem {verdict}, so it gives no decision, and there is no VSS."
        return ExpectedValue(status=result.status, note=note)

    x, count = snapped(result.solution.first_values, problem.first), problem.scenarios.count
    totals = Totals(*add_up(recourse_costs(work, problem, [Held(scenarios, count)], x), 1, work.comm)[0].tolist())
    found = ExpectedValue(
        status=NO_RECOURSE if totals.infeasible else totals.status,
        objective=result.objective,
        infeasible_scenarios=int(totals.infeasible),
        infeasible_probability=totals.infeasible_probability,
        first_stage=dict(zip(problem.first_names, x.tolist(), strict=True)),
    )
    if totals.status is not Status.OPTIMAL:
        verdict = "the VSS is infinite" if totals.infeasible else "there is no VSS"
        return replace(found, note=f"The expected-value decision {recourse_fault(totals, count)}, so {verdict}.")
    first = problem.first.cost_of(x)
    vss, span = Optimum(first + totals.cost, first + totals.bound).above(optimum)
    objective, caveat = problem.sign * (first + totals.cost), optimum.caveat("VSS", span)
    return replace(found, note=caveat, expected_result=objective, vss=vss, vss_range=span)


def _mean_problem(work: Work, problem: TwoStageProblem, scenarios: ScenarioSet) -> TwoStageProblem:
    mean = mean_scenario(scenarios, work.comm)
    certain = mean.with_core(mean.core.replace(integer=problem.second.integer))
    return TwoStageProblem(problem.first, certain.core, Held(certain, 1), problem.name, problem.maximize)
