"""A few scenarios that stand for all, with a cut for what they miss."""

from dataclasses import replace

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.parallel.communicator import Communicator
from sspar.problem.combining import joined
from sspar.problem.loaded import LoadedProblem
from sspar.problem.products import Operator
from sspar.problem.scenarios import Held
from sspar.problem.solution import Solution

# Of the scenarios in the order of their costs, those at these shares stand for the ordinary ones.
_QUANTILES = (0.25, 0.75)
# A pull this many times the mean is a shortage. Scenarios are kept until they show this share of all shortages.
_SHORTAGE = 3.0
_COVERED = 0.8
_MOST_EXTREMES = 4


def ordinary(costs: Floats, probabilities: Floats) -> Ints:
    """The typical ones among scenarios of these costs."""
    order = np.flatnonzero(probabilities > 0)[np.argsort(costs[probabilities > 0], kind="stable")]
    shares = np.cumsum(probabilities[order]) / probabilities.sum()
    return np.unique(order[np.minimum(np.searchsorted(shares, _QUANTILES), len(order) - 1)])


def extreme(problem: LoadedProblem, relaxed: Solution) -> Ints:
    """Collective: the scenarios that pull on the decision far harder than the others do. Rounding hurts them most."""
    scenarios, comm = problem.local, problem.comm
    pulls = np.abs(Operator(scenarios, "technology").transposed_times(scenarios, relaxed.second_duals).total)
    usual = comm.sum(pulls.sum(axis=0)) * scenarios.probabilities[:, None]
    excess = np.concatenate(comm.allgather(np.maximum(pulls - _SHORTAGE * usual, 0.0).sum(axis=1)))
    order = np.argsort(-excess, kind="stable")[:_MOST_EXTREMES]
    return order[np.cumsum(excess[order]) - excess[order] < _COVERED * excess.sum()]


def small_problem(problem: LoadedProblem, relaxed: Solution, costs: Floats, extremes: Ints) -> LoadedProblem:
    """Collective: a linear problem on the `extremes` and a few ordinary scenarios, which every rank holds whole.

    An ordinary one takes the probability of those nearest to it in `costs`. The first stage's costs gain all
    scenarios' Benders cut at `relaxed`, less that of the kept ones, so that both problems have the same slope there.
    """
    comm, scenarios = problem.comm, problem.local
    probabilities = np.concatenate(comm.allgather(scenarios.probabilities))
    typical = ordinary(costs, probabilities)
    nearest = typical[np.abs(costs[:, None] - costs[typical]).argmin(axis=1)]
    kept = np.union1d(typical, extremes[probabilities[extremes] > 0])
    nearest[kept] = kept
    weights = np.bincount(nearest, probabilities)[kept]

    is_own = (kept >= scenarios.indices.start) & (kept < scenarios.indices.stop)
    own = kept[is_own] - scenarios.indices.start
    missed = np.ones(len(scenarios))
    missed[own] -= weights[is_own] / scenarios.probabilities[own]
    technology, pull = Operator(scenarios, "technology"), np.zeros(problem.first.columns)
    for at, part in scenarios.pieces():
        pull += missed[at] @ technology.transposed_times(part, relaxed.second_duals[at]).total

    sample = scenarios.take(own)
    sample = sample.with_core(sample.core.replace(column_names=None, row_names=None))
    sample = sample if comm.size == 1 else joined(comm.allgather(sample))
    mean = comm.sum(scenarios.probabilities @ relaxed.second_values) / probabilities.sum()
    core = sample.core.replace(cost=sample.core.cost + sample.core.quadratic @ mean, quadratic=None)
    sample = replace(sample.with_core(core, without=["quadratic"]), probabilities=weights)
    first = problem.first
    first = first.replace(cost=first.cost + first.quadratic @ relaxed.first_values - comm.sum(pull), quadratic=None)
    return LoadedProblem(first, core, Held(sample, len(kept)), local=sample, comm=Communicator())
