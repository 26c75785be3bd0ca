"""The one place where a status is decided: from a method's certificate, checked on the problem as given."""

from math import inf, isfinite
from typing import NamedTuple

from sspar.driver.options import SolverOptions
from sspar.parallel.communicator import Communicator
from sspar.problem.certificates import Certificate, Farkas, proves_descent, proves_infeasible
from sspar.problem.check import CHECK_MARGIN, Assessment, assess, may_hide_violation, relative_gap
from sspar.problem.scaling import Scaling, equilibrate
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import bounds_cross
from sspar.solving.interface import Context, Outcome, Status

# The violation that the point of a ray may have, whatever the tolerance.
_RAY_POINT_TOLERANCE = 1e-9


class Verdict(NamedTuple):
    """What may be reported of a solve, for the problem as a minimization."""

    status: Status
    solution: Solution | None = None
    assessment: Assessment | None = None
    bound: float | None = None


def decide(
    problem: TwoStageProblem, scenarios: ScenarioSet, claim: Outcome, options: SolverOptions, context: Context
) -> Verdict:
    """Collective: the claim if its certificate holds, and otherwise NUMERICAL_ERROR."""
    if claim.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        holds = _has_no_optimum(problem, scenarios, claim, context.comm)
        return Verdict(claim.status if holds else Status.NUMERICAL_ERROR)
    found = claim.assessment
    if found is None and claim.solution is not None:
        found = assess(problem, scenarios, claim.solution, context.comm, context.pool)
    allowed = CHECK_MARGIN * options.tolerance
    if problem.integers:
        bound = _search_bound(claim.bound, found, allowed)
        gap = relative_gap(found.objective, bound) if found and bound is not None else inf
        is_optimal = found is not None and found.is_whole_and_feasible(allowed) and gap <= options.mip_gap + allowed
    else:
        # The dual objective bounds the optimum only where the duals are feasible.
        bound = found.bound if found and found.dual <= allowed and isfinite(found.bound) else None
        is_optimal = found is not None and found.is_optimal(options.tolerance)
    status = Status.NUMERICAL_ERROR if claim.status is Status.OPTIMAL and not is_optimal else claim.status
    return Verdict(status, claim.solution, found, bound)


def certified_status(
    problem: TwoStageProblem, scenarios: ScenarioSet, certificate: Certificate, scaling: Scaling, comm: Communicator
) -> Status | None:
    """Collective: INFEASIBLE or UNBOUNDED if the certificate proves it. `scaling` is that of `equilibrate`."""
    if isinstance(certificate, Farkas):
        return Status.INFEASIBLE if proves_infeasible(problem, scenarios, certificate, scaling, comm) else None
    # The data are rational, so in an integer problem a ray has a multiple with whole steps.
    descends = proves_descent(problem, scenarios, certificate, scaling, comm)
    return Status.UNBOUNDED if descends and is_ray_point(problem, scenarios, certificate.point, scaling, comm) else None


def is_ray_point(
    problem: TwoStageProblem, scenarios: ScenarioSet, point: Solution, scaling: Scaling, comm: Communicator
) -> bool:
    """Collective: whether the point is feasible beyond doubt."""
    found = assess(problem, scenarios, point, comm, scaling=scaling)
    is_feasible = found.is_whole_and_feasible() if problem.integers else found.primal <= _RAY_POINT_TOLERANCE
    return is_feasible and not may_hide_violation(problem, scenarios, point, scaling, comm)


def _has_no_optimum(problem: TwoStageProblem, scenarios: ScenarioSet, claim: Outcome, comm: Communicator) -> bool:
    if claim.certificate is None:
        # Nothing short of the whole search proves that no integer point exists.
        return claim.status is Status.INFEASIBLE and (bool(problem.integers) or bounds_cross(problem, scenarios, comm))
    scaling = equilibrate(problem.first, scenarios, problem.scenarios.count, comm)
    return certified_status(problem, scenarios, claim.certificate, scaling, comm) is claim.status


def _search_bound(bound: float | None, found: Assessment | None, allowed: float) -> float | None:
    """A search's bound has no certificate. It is trusted unless the search's own point refutes it."""
    if bound is None or found is None or bound <= found.objective or not found.is_whole_and_feasible(allowed):
        return bound
    return found.objective if relative_gap(found.objective, bound) <= allowed else None
