"""Choose a working set from a review."""

from dataclasses import replace
from typing import Any

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.linalg.groups import ranks_in_groups
from sspar.parallel.communicator import Communicator
from sspar.problem.stage import Stage
from sspar.screening import tuning
from sspar.screening.decision import DecisionPricing, differs
from sspar.screening.review import ReviewedPoint
from sspar.screening.structure import Screenable
from sspar.screening.working_set import WorkingSet


class Selection:
    """Every method is collective. `first` is the first stage with the bounds of the solve in hand."""

    def __init__(self, structure: Screenable, pricing: DecisionPricing, comm: Communicator) -> None:
        self._comm = comm
        self._structure, self._network, self._pricing = structure, structure.network, pricing

    def afresh(self, review: ReviewedPoint, first: Stage, margin: float) -> WorkingSet:
        """For a problem like the one reviewed: only what is in play, or within `margin` of it."""
        network, chosen = self._network, review.chosen
        free = self._unsettled(review, first, margin)
        near = _worst(network.part, review.flows, ~network.is_balance, -tuning.NEAR_FLOW, tuning.MOST_FIRST_FLOWS)
        return self._affordable(
            chosen,
            free=free,
            decision=review.priced.best if review.priced else chosen.decision,
            columns=chosen.columns | self._cheap_columns(review),
            rows=self._structure.with_chains(review.rows > -tuning.IDLE_ROW, free),
            flows=network.is_balance | near,
        )

    def grown(self, review: ReviewedPoint, first: Stage, near: float, margin: float) -> WorkingSet:
        """The working set with what the review finds missing, and what comes close to that."""
        chosen = review.chosen
        free = chosen.free if chosen.free.all() else chosen.free | self._unsettled(review, first, margin)
        return self._affordable(
            chosen,
            free=free,
            columns=chosen.columns | self._cheap_columns(review),
            rows=self._structure.with_chains(chosen.rows | (review.rows > -tuning.IDLE_ROW), free),
            flows=chosen.flows | _worst(self._network.part, review.flows, ~chosen.flows, -near, tuning.MOST_FLOWS),
        )

    def within(self, chosen: WorkingSet, x: Floats, pull: Floats, first: Stage, most_kept: float) -> WorkingSet:
        """After a solve that ended at `x` with this `pull`, for other bounds.

        Its free columns stay free unless more than `most_kept` of them link.
        """
        priced = self._pricing.price(first, x, pull)
        if priced is None:
            return replace(chosen, free=np.ones(len(x), bool), rows=np.ones_like(chosen.rows))
        free = self._moves(first, x, pull, priced.best, tuning.NODE_MARGIN)
        is_open = chosen.free & self._structure.linking & (first.lower < first.upper)
        if is_open.sum() <= most_kept:
            free |= chosen.free
        return replace(chosen, free=free, decision=priced.best, rows=self._structure.with_chains(chosen.rows, free))

    def in_play(self, review: ReviewedPoint) -> WorkingSet:
        """All states and rows, but only the flows and the shedding that the point comes near to needing."""
        chosen = self._structure.first_working_set()
        flows, columns = review.flows > -tuning.IN_PLAY, review.columns > -tuning.IN_PLAY
        return replace(chosen, flows=chosen.flows | flows, columns=chosen.columns | columns)

    def _affordable(self, chosen: WorkingSet, **changes: Any) -> WorkingSet:
        """Where many lines are congested, their dense rows would cost more than the whole network."""
        chosen, network = replace(chosen, **changes), self._network
        if not chosen.flows.all():
            flows = np.flatnonzero(chosen.flows)
            technology, matrix = network.factors(flows)
            entries = (technology != 0) @ (1.0 * chosen.free) + (matrix != 0) @ (1.0 * chosen.columns)
            dense_rows = np.bincount(network.part[flows], entries > tuning.SHORT_ROW)
            operations = entries @ dense_rows[network.part[flows]]
            cost = min(entries.sum() / tuning.NETWORK_ENTRIES, operations / tuning.NETWORK_COST)
            if self._comm.broadcast(cost) <= network.entries:
                return chosen
        return replace(chosen, flows=np.ones_like(chosen.flows), columns=np.ones_like(chosen.columns))

    def _unsettled(self, review: ReviewedPoint, first: Stage, margin: float) -> Bools:
        x = review.solution.first_values
        return (
            self._moves(first, x, review.pull, review.priced.best, margin) if review.priced else np.ones(len(x), bool)
        )

    def _moves(self, first: Stage, x: Floats, pull: Floats, best: Floats, margin: float) -> Bools:
        """The first-stage columns that are not firmly at a bound. Those that link to no scenario cost nothing."""
        moves = differs(x, best, tuning.SETTLED) | ((best != first.lower) & (best != first.upper))
        if margin:
            moves |= self._pricing.unsettled(first, x, pull, best, margin)
        return moves | ~self._structure.linking

    def _cheap_columns(self, review: ReviewedPoint) -> Bools:
        return _worst(self._network.part_of_columns, review.columns, ~review.chosen.columns, 0.0, tuning.MOST_COLUMNS)


def _worst(parts: Ints, measures: Floats, among: Bools, above: float, most: int) -> Bools:
    """Up to `most` in each part. Mending the worst often mends their neighbours too."""
    at, chosen = np.flatnonzero(among & (measures > above)), np.zeros(len(among), bool)
    chosen[at[ranks_in_groups(parts[at], -measures[at]) < most]] = True
    return chosen
