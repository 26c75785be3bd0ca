"""Wind power at a few sites, as scenarios in MW."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sspar.arrays import Floats

# Power is kept this share of capacity away from both ends before its logit is taken. Without it the hours of calm,
# whose logit is infinite, would decide the fit.
MARGIN = 0.02
# Errors must fade, or their spread has no limit.
MAX_PERSISTENCE = 0.995


class Window(NamedTuple):
    """Consecutive hours of a study. Where `observed`, the first of them is known and the same in every scenario."""

    first: int
    hours: int
    observed: bool

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.hours)


class Wind(Protocol):
    @property
    def probabilities(self) -> Floats | None:
        """One for each scenario, or None where there are as many equally likely ones as are asked for."""

    def mean(self, window: Window) -> Floats:
        """The expected power, hours by sites."""

    def draw(self, window: Window, seed: int, indices: range) -> Floats:
        """Scenarios by hours by sites. Scenario s depends on (seed, s) alone."""


@dataclass(frozen=True)
class Ensemble:
    """Given trajectories, members by hours by sites. An observed hour is their mean."""

    members: Floats
    probabilities: Floats

    def mean(self, window: Window) -> Floats:
        return np.tensordot(self.probabilities, self.members[:, window.span], 1)

    def draw(self, window: Window, seed: int, indices: range) -> Floats:
        power = self.members[indices.start : indices.stop, window.span].copy()
        if window.observed:
            power[:, 0] = self.mean(window)[0]
        return power


class Errors(NamedTuple):
    """A stationary Gaussian process e[t] = persistence · e[t−1] + shock[t]. `shocks` is the shocks' covariance."""

    persistence: Floats
    shocks: Floats

    @property
    def covariance(self) -> Floats:
        return self.shocks / (1 - np.outer(self.persistence, self.persistence))

    def paths(self, noise: Floats, known: Floats | None) -> Floats:
        """Errors from standard normal `noise`, paths by hours by sites, starting at `known` or else stationary."""
        # Unlike a BLAS product, einsum rounds a path alike however many others are drawn with it.
        errors = np.einsum("sti,ij->stj", noise, _square_root(self.shocks))
        errors[:, 0] = np.einsum("si,ij->sj", noise[:, 0], _square_root(self.covariance)) if known is None else known
        for hour in range(1, noise.shape[1]):
            errors[:, hour] += self.persistence * errors[:, hour - 1]
        return errors


@dataclass(frozen=True)
class SampledWind:
    """Power is `capacity · logistic(centre + error)`. `centre` and the observed `outcome` are hours by sites."""

    capacity: Floats
    centre: Floats
    errors: Errors
    outcome: Floats
    probabilities: None = None

    def mean(self, window: Window) -> Floats:
        centre, variance = self.centre[window.span], np.diag(self.errors.covariance)
        if window.observed:
            memory = self.errors.persistence ** np.arange(window.hours)[:, None]
            centre, variance = centre + memory * self._observed_error(window), variance * (1 - memory**2)
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        power = self.capacity * (logistic(centre[..., None] + np.sqrt(variance)[..., None] * nodes) @ weights)
        return self._with_observation(power / weights.sum(), window)

    def draw(self, window: Window, seed: int, indices: range) -> Floats:
        # Noise belongs to the hour of the study, so the windows of a rolling horizon see related scenarios.
        shape = (window.span.stop, len(self.capacity))
        noise = np.empty((len(indices), window.hours, len(self.capacity)))
        for row, index in enumerate(indices):
            noise[row] = np.random.default_rng([seed, index]).standard_normal(shape)[window.span]
        errors = self.errors.paths(noise, self._observed_error(window) if window.observed else None)
        return self._with_observation(self.capacity * logistic(self.centre[window.span] + errors), window)

    def _observed_error(self, window: Window) -> Floats:
        seen, centre = self.outcome[window.first], self.centre[window.first]
        return logit(seen / self.capacity) - logit(logistic(centre))

    def _with_observation(self, power: Floats, window: Window) -> Floats:
        if window.observed:
            power[..., 0, :] = self.outcome[window.first]
        return power


def logistic(values: Floats) -> Floats:
    return 0.5 * (1 + np.tanh(0.5 * values))


def logit(shares: Floats) -> Floats:
    return 2 * np.arctanh(2 * np.clip(shares, MARGIN, 1 - MARGIN) - 1)


def assumed_errors(deviation: float, persistence: float, correlation: Floats) -> Errors:
    return Errors(np.full(len(correlation), persistence), deviation**2 * (1 - persistence**2) * correlation)


def fit_errors(forecast: Floats, outcome: Floats) -> tuple[Floats, Errors]:
    """The centre in every hour, and the errors around it, from shares of capacity. `outcome` is NaN where unknown.

    Each site's outcomes are regressed on its forecasts, which takes out bias and the forecasts' overconfidence,
    and each residual on the one before it.
    """
    predicted, seen = logit(forecast), logit(outcome)
    known = ~np.isnan(seen.sum(axis=1))
    predicted = predicted - predicted[known].mean(axis=0)
    centre = seen[known].mean(axis=0) + _slopes(predicted[known], seen[known]) * predicted
    pairs = known[:-1] & known[1:]
    before, after = (seen - centre)[:-1][pairs], (seen - centre)[1:][pairs]
    persistence = np.clip(_slopes(before, after), 0, MAX_PERSISTENCE)
    shocks = after - persistence * before
    return centre, Errors(persistence, shocks.T @ shocks / len(shocks))


def synthetic_wind(hour_of_day: int, hours: int, errors: Errors, position: Floats) -> SampledWind:
    """Sites of 1 MW under a made-up forecast: a weather front that reaches them by `position`, and windier nights."""
    time = hour_of_day + np.arange(hours)[:, None]
    centre = -0.6 + 0.8 * np.sin(2 * np.pi * time / 41 + 1.5 * position + 1) + 0.3 * np.cos(2 * np.pi * time / 24)
    noise = np.random.default_rng([0, 0, 1]).standard_normal((1, hours, len(position)))
    outcome = logistic(centre + errors.paths(noise, np.zeros(len(position)))[0])
    return SampledWind(np.ones(len(position)), centre, errors, outcome)


def _slopes(inputs: Floats, outputs: Floats) -> Floats:
    spread = (inputs**2).sum(axis=0)
    return (inputs * outputs).sum(axis=0) / np.where(spread > 1e-12, spread, np.inf)


def _square_root(covariance: Floats) -> Floats:
    """The symmetric root, which is unique and exists for perfectly correlated sites too."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T
