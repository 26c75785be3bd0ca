"""Proofs that a problem has no optimum, and their check: plain NumPy on the problem as the user gave it.

A proof in floating point leaves residuals. One that is rounding beside its own terms counts as zero. Any other must be
negligible beside the proof's largest entry, and is charged with what it would be worth a long way off.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.parallel.communicator import Communicator
from sspar.problem.check import CANCELLED
from sspar.problem.loaded import LoadedProblem
from sspar.problem.products import Operators, Terms
from sspar.problem.scaling import StageScale
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution

# These are in the units of the equilibrated problem, for a proof whose largest entry is one.
# Rows that are parallel to within this may be taken for parallel.
_NEGLIGIBLE = 1e-11
# A residual is charged at this distance.
_LONG_WAY = 1e10
# A negligible multiplier counts as a residual if its bound is farther than this.
_FAR = 1e5
# Data have rounding errors too, so a proof must gain this much, and this share of its terms.
_LEAST_GAIN = 1e-11
# An interior point keeps about this far from the zeros of a proof.
_NOISE = 1e-10


@dataclass(frozen=True)
class Farkas:
    """Multipliers of the rows, in the form of `Solution`'s duals, whose sum of the rows no point can meet."""

    first: Floats
    second: Floats


@dataclass(frozen=True)
class Ray:
    """A feasible point, and a direction that no bound limits and along which the cost falls for ever."""

    point: Solution
    first: Floats
    second: Floats


Certificate = Farkas | Ray


class _Account(NamedTuple):
    """What a proof gains, the sum of its terms' magnitudes, and the sum of its residuals."""

    gain: Floats
    size: Floats
    residual: Floats

    def is_clear(self) -> np.ndarray:
        needed = _LEAST_GAIN * np.maximum(self.size, 1.0) + _LONG_WAY * self.residual
        return (self.residual <= _NEGLIGIBLE) & (self.gain > needed)


def proves_infeasible(problem: LoadedProblem, farkas: Farkas) -> bool:
    """Collective: whether the rows times their multipliers ask for more than the columns' bounds allow."""
    scenarios, comm = problem.local, problem.comm
    scaling = problem.scaling()
    largest = _largest(farkas.first / scaling.first.rows, farkas.second / scaling.second.rows, comm)
    if not 0 < largest < np.inf:
        return False
    operators, first = Operators.of(scenarios), ScenarioSet.of(problem.first)
    sums, pull = np.zeros(3), np.zeros((2, problem.first.columns))
    for at, part in scenarios.pieces():
        multipliers = _with_bounded_rows(part, farkas.second[at] / largest)
        sums += _least_excess(part, multipliers, operators.matrix.transposed_times(part, multipliers), scaling.second)
        pull += operators.pull(part, multipliers)
    multipliers = _with_bounded_rows(first, farkas.first[None] / largest)
    own_prices = Operators.of(first).matrix.transposed_times(first, multipliers)
    prices = Terms(*(np.array(own_prices) + comm.sum(pull)[:, None]))
    sums = comm.sum(sums) + _least_excess(first, multipliers, prices, scaling.first)
    return comm.broadcast(bool(_Account(*sums).is_clear()))


def _with_bounded_rows(part: ScenarioSet, multipliers: Floats) -> Floats:
    return multipliers * np.isfinite(np.where(multipliers > 0, part.values("row_lower"), part.values("row_upper")))


def _least_excess(part: ScenarioSet, multipliers: Floats, prices: Terms, scale: StageScale) -> Floats:
    """The figures of an `_Account` for the least value of multipliers · activities − prices · columns in the bounds."""
    sums = np.zeros(3)
    for rates, lower, upper, units in (
        (Terms.of(multipliers), part.values("row_lower"), part.values("row_upper"), 1 / scale.rows),
        (Terms(-prices.total, prices.size), part.values("lower"), part.values("upper"), scale.columns),
    ):
        backing, scaled = np.where(rates.total > 0, lower, upper), np.abs(rates.total) * units
        is_cancelled = np.abs(rates.total) <= CANCELLED * rates.size
        is_residual = (np.abs(backing) > _FAR * units) & (is_cancelled | (scaled <= _NEGLIGIBLE))
        terms = rates.total * np.where(is_residual, 0.0, backing)
        sums += terms.sum(), np.abs(terms).sum(), scaled.sum(where=is_residual & ~is_cancelled)
    return sums


def proves_descent(problem: LoadedProblem, ray: Ray) -> bool:
    """Collective: whether the cost falls for ever along the ray's direction. Its point is not looked at.

    Where the first stage stands still, each scenario is a proof of its own, however small its probability.
    """
    scenarios, comm = problem.local, problem.comm
    scaling = problem.scaling()
    largest = _largest(ray.first / scaling.first.columns, ray.second / scaling.second.columns, comm)
    if not 0 < largest < np.inf:
        return False
    first, operators = ScenarioSet.of(problem.first), Operators.of(scenarios)
    dx, accounts = _within_bounds(first, ray.first[None] / largest), [np.empty((3, 0))]
    for at, part in scenarios.pieces():
        dy = _within_bounds(part, ray.second[at] / largest)
        accounts.append(_descent(part, operators, dx[0], dy, scaling.second, scaling.cost))
    each, probabilities = _Account(*np.hstack(accounts)), scenarios.probabilities
    if not dx.any():
        return comm.any((each.is_clear() & (probabilities > 0)).any())
    # A scenario's rows must hold whatever its probability.
    own = np.array([probabilities @ each.gain, probabilities @ each.size, each.residual.sum() / problem.count])
    sums = comm.sum(own) + _descent(first, Operators.of(first), dx[0, :0], dx, scaling.first, scaling.cost)[:, 0]
    return comm.broadcast(bool(_Account(*sums).is_clear()))


def _within_bounds(part: ScenarioSet, steps: Floats) -> Floats:
    return steps * np.isinf(np.where(steps > 0, part.values("upper"), part.values("lower")))


def _descent(part: ScenarioSet, operators: Operators, dx: Floats, dy: Floats, scale: StageScale, cost: float) -> Floats:
    """The figures of an `_Account`, each with an entry for every scenario."""
    rows, curvature = operators.activities(part, dx, dy), operators.quadratic.times(part, dy)
    is_limited = np.isfinite(np.where(rows.total > 0, part.values("row_upper"), part.values("row_lower")))
    # A scenario of probability zero has no cost, so its Q does not limit the direction.
    is_curved = part.probabilities[:, None] > 0
    residual = np.zeros(len(part))
    for terms, counts, units in ((rows, is_limited, scale.rows), (curvature, is_curved, cost * scale.columns)):
        scaled = np.abs(terms.total) * units * (counts & (np.abs(terms.total) > CANCELLED * terms.size))
        residual += scaled.sum(axis=1)
    slopes = cost * part.values("cost") * dy
    return np.array([-slopes.sum(axis=1), np.abs(slopes).sum(axis=1), residual])


def _largest(first: Floats, second: Floats, comm: Communicator) -> float:
    own = np.nan_to_num([np.abs(part).max(initial=0.0) for part in (first, second)], nan=np.inf, posinf=np.inf)
    return float(comm.max(own).max())


def without_noise(problem: LoadedProblem, certificate: Certificate) -> Certificate:
    """Collective: the certificate with zeros for the entries that are noise beside the largest."""
    scaling = problem.scaling()
    units = [
        scale.rows if isinstance(certificate, Farkas) else scale.columns for scale in (scaling.first, scaling.second)
    ]
    first, second = np.abs(certificate.first) / units[0], np.abs(certificate.second) / units[1]
    least = _NOISE * _largest(first, second, problem.comm)
    return replace(certificate, first=certificate.first * (first > least), second=certificate.second * (second > least))
