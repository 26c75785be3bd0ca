"""The one place where a status is decided: from a method's certificate, checked on the problem as given."""

from dataclasses import replace
from math import inf, isfinite

from sspar.parallel.pool import ThreadPool
from sspar.problem.certificates import Certificate, Farkas, proves_descent, proves_infeasible
from sspar.problem.check import CHECK_MARGIN, Assessment, assess, may_hide_violation, relative_gap
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution
from sspar.solving.interface import Failure, Outcome, Status
from sspar.solving.options import CommonOptions

# The violation that the point of a ray may have, whatever the tolerance.
_RAY_POINT_TOLERANCE = 1e-9


def decide(problem: LoadedProblem, claim: Outcome, options: CommonOptions, pool: ThreadPool | None = None) -> Outcome:
    """Collective: what may be reported of a claim. Unless its certificate holds, that is NUMERICAL_ERROR."""
    if claim.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        status = claim.status if _has_no_optimum(problem, claim) else Status.NUMERICAL_ERROR
        return Outcome(status, claim.iterations, certificate=claim.certificate, failure=Failure.UNPROVEN)
    found = claim.assessment
    if found is None and claim.solution is not None:
        found = assess(problem, claim.solution, pool)
    allowed = CHECK_MARGIN * options.tolerance
    if problem.integers:
        bound = _search_bound(claim.bound, found, allowed)
        gap = relative_gap(found.objective, bound) if found and bound is not None else inf
        is_optimal = found is not None and found.is_integer_feasible(allowed) and gap <= options.mip_gap + allowed
    else:
        # The dual objective bounds the optimum only where the duals are feasible.
        bound = found.bound if found and found.dual <= allowed and isfinite(found.bound) else None
        is_optimal = found is not None and found.is_optimal(options.tolerance)
    if claim.status is Status.OPTIMAL and not is_optimal:
        claim = replace(claim, status=Status.NUMERICAL_ERROR, failure=Failure.INACCURATE)
    return replace(claim, bound=bound, assessment=found)


def certified_status(problem: LoadedProblem, certificate: Certificate) -> Status | None:
    """Collective: INFEASIBLE or UNBOUNDED if the certificate proves it."""
    if isinstance(certificate, Farkas):
        return Status.INFEASIBLE if proves_infeasible(problem, certificate) else None
    # The data are rational, so in an integer problem a ray has a multiple with integer steps.
    is_unbounded = proves_descent(problem, certificate) and is_ray_point(problem, certificate.point)
    return Status.UNBOUNDED if is_unbounded else None


def is_ray_point(problem: LoadedProblem, point: Solution) -> bool:
    """Collective: whether the point is feasible beyond doubt."""
    found = assess(problem, point)
    is_feasible = found.is_integer_feasible() if problem.integers else found.primal <= _RAY_POINT_TOLERANCE
    return is_feasible and not may_hide_violation(problem, point)


def _has_no_optimum(problem: LoadedProblem, claim: Outcome) -> bool:
    if claim.certificate is None:
        # Nothing short of the whole search proves that no integer point exists.
        return claim.status is Status.INFEASIBLE and (bool(problem.integers) or problem.has_crossed_bounds())
    return certified_status(problem, claim.certificate) is claim.status


def _search_bound(bound: float | None, found: Assessment | None, allowed: float) -> float | None:
    """A search's bound has no certificate. It is trusted unless the search's own point refutes it."""
    if bound is None or found is None or bound <= found.objective or not found.is_integer_feasible(allowed):
        return bound
    return found.objective if relative_gap(found.objective, bound) <= allowed else None
