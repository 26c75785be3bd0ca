"""Wind power at a few sites, as scenarios in MW: given trajectories, or a forecast plus correlated errors.

Power is bounded and piles up at both ends, so errors are Gaussian not in MW but on a scale of scores, which a
monotone map takes to power between zero and capacity. Where a study has several steps in an hour, the `hours` of
its windows and arrays are those steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sspar.arrays import Floats
from sspar.formats.series.steps import interpolated

# A calm has an infinite logit, so a forecast is taken to be at least this share of capacity away from both ends.
MARGIN = 0.02
# Errors must fade, or their spread has no limit.
MAX_PERSISTENCE = 0.995
# The normal scores at which a history's quantiles are kept: a year of hours says little about rarer ones.
SCORES = np.linspace(-3.0, 3.0, 121)


class Window(NamedTuple):
    """Consecutive hours of a study. Where `observed`, the first of them is known and the same in every scenario."""

    first: int
    hours: int
    observed: bool

    @property
    def known_hours(self) -> int:
        return 1 if self.observed else 0

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.hours)


@dataclass(frozen=True)
class Ensemble:
    """Given trajectories, members by hours by sites. An observed hour is their mean."""

    members: Floats
    probabilities: Floats

    def mean(self, window: Window) -> Floats:
        """The expected power, hours by sites."""
        return np.tensordot(self.probabilities, self.members[:, window.span], 1)

    def draw(self, window: Window, seed: int, indices: range) -> Floats:
        """Scenarios by hours by sites."""
        power = self.members[indices.start : indices.stop, window.span].copy()
        if window.observed:
            power[:, 0] = self.mean(window)[0]
        return power


class LogitScale(NamedTuple):
    """For sites without a history. The last axis of every array is the sites."""

    capacity: Floats

    def power(self, scores: Floats) -> Floats:
        return 0.5 * self.capacity * (1 + np.tanh(0.5 * scores))

    def scores(self, power: Floats) -> Floats:
        return 2 * np.arctanh(2 * np.clip(power / self.capacity, MARGIN, 1 - MARGIN) - 1)


class QuantileScale(NamedTuple):
    """The scale on which a history is standard normal. `quantiles` is sites by SCORES."""

    quantiles: Floats

    @classmethod
    def of(cls, history: Floats) -> "QuantileScale":
        return cls(np.quantile(history, ndtr(SCORES), axis=0).T)

    def power(self, scores: Floats) -> Floats:
        return np.stack([np.interp(scores[..., site], SCORES, row) for site, row in enumerate(self.quantiles)], axis=-1)

    def scores(self, power: Floats) -> Floats:
        """A power that many hours share, such as zero, gets the mean score of those hours."""
        scores = np.empty(power.shape)
        density = np.exp(-0.5 * SCORES**2)
        for site, row in enumerate(self.quantiles):
            levels, level = np.unique(row, return_inverse=True)
            means = np.bincount(level, density * SCORES) / np.bincount(level, density)
            scores[..., site] = np.interp(power[..., site], levels, means)
        return scores


class Errors(NamedTuple):
    """A stationary Gaussian process e[t] = persistence · e[t−1] + shock[t]. `shocks` is the shocks' covariance."""

    persistence: Floats
    shocks: Floats

    @property
    def covariance(self) -> Floats:
        return self.shocks / (1 - np.outer(self.persistence, self.persistence))

    def in_steps(self, steps: int) -> "Errors":
        """The process of the same covariance and hourly persistence, with `steps` steps in an hour."""
        if steps == 1:
            return self
        persistence = self.persistence ** (1 / steps)
        root = _square_root(self.covariance * (1 - np.outer(persistence, persistence)))
        return Errors(persistence, root @ root)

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
    """Power is `scale.power(centre + error)`. `centre`, and the `outcome` of an observed hour, are hours by sites.

    It has the methods of `Ensemble`, but no `probabilities`: there are as many equally likely scenarios as are asked
    for, and scenario s depends on the seed and s alone.
    """

    scale: LogitScale | QuantileScale
    centre: Floats
    errors: Errors
    outcome: Floats
    probabilities: None = None

    def mean(self, window: Window) -> Floats:
        centre, variance = self.centre[window.span], np.diag(self.errors.covariance)
        if window.observed:
            memory = self.errors.persistence ** np.arange(window.hours)[:, None]
            centre = centre + memory * self._observed_error(window)
            variance = variance * (1 - memory**2)
        nodes = np.linspace(-5.0, 5.0, 101)
        power = self.scale.power(centre + np.sqrt(variance) * nodes[:, None, None])
        return self._with_observation(np.average(power, axis=0, weights=np.exp(-0.5 * nodes**2)), window)

    def draw(self, window: Window, seed: int, indices: range) -> Floats:
        noise = scenario_noise(window, self.centre.shape[1], seed, indices)
        errors = self.errors.paths(noise, self._observed_error(window) if window.observed else None)
        return self._with_observation(self.scale.power(self.centre[window.span] + errors), window)

    def during(self, hours: slice, steps: int = 1) -> "SampledWind":
        """These hours, in `steps` steps each."""
        centre, outcome = (interpolated(hourly, hours, steps) for hourly in (self.centre, self.outcome))
        return SampledWind(self.scale, centre, self.errors.in_steps(steps), outcome)

    def _observed_error(self, window: Window) -> Floats:
        return self.scale.scores(self.outcome[window.first]) - self.centre[window.first]

    def _with_observation(self, power: Floats, window: Window) -> Floats:
        if window.observed:
            power[..., 0, :] = self.outcome[window.first]
        return power


def scenario_noise(window: Window, sites: int, seed: int, indices: range, *stream: int) -> Floats:
    """Scenarios by hours by sites. It belongs to the study's hour, so rolling windows see related scenarios."""
    noise = np.empty((len(indices), window.hours, sites))
    for row, index in enumerate(indices):
        random = np.random.default_rng([seed, index, *stream])
        noise[row] = random.standard_normal((window.span.stop, sites))[window.span]
    return noise


def wind_around(forecast: Floats, capacity: Floats, errors: Errors) -> SampledWind:
    """Scenarios whose median is `forecast`, hours by sites."""
    scale = LogitScale(capacity)
    return SampledWind(scale, scale.scores(forecast), errors, forecast)


def fitted_wind(forecast: Floats, outcome: Floats) -> SampledWind:
    """A Gaussian copula fitted to a history, hours by sites, in which `outcome` is NaN where it is unknown.

    The scores of each site's outcomes are regressed on its forecasts, which takes out their bias and overconfidence,
    and each residual on the one before it.
    """
    known = ~np.isnan(outcome.sum(axis=1))
    scale = QuantileScale.of(outcome[known])
    predicted = QuantileScale.of(forecast[known]).scores(forecast)
    seen = scale.scores(outcome)
    predicted -= predicted[known].mean(axis=0)
    centre = seen[known].mean(axis=0) + _slopes(predicted[known], seen[known]) * predicted
    residuals, pairs = seen - centre, known[:-1] & known[1:]
    persistence = np.clip(_slopes(residuals[:-1][pairs], residuals[1:][pairs]), 0, MAX_PERSISTENCE)
    # Weather reaches sites hours apart, so shocks measured hour by hour would understate how errors add up over the
    # sites. These shocks give the residuals' own covariance.
    root = _square_root(residuals[known].T @ residuals[known] / known.sum() * (1 - np.outer(persistence, persistence)))
    observed = np.where(known[:, None], outcome, scale.power(centre))
    return SampledWind(scale, centre, Errors(persistence, root @ root), observed)


def synthetic_wind(hour_of_day: int, hours: int, errors: Errors, position: Floats) -> SampledWind:
    """Sites of 1 MW under a made-up forecast: a weather front that reaches them by `position`, and windier nights."""
    time = hour_of_day + np.arange(hours)[:, None]
    scale = LogitScale(np.ones(len(position)))
    centre = -0.6 + 0.8 * np.sin(2 * np.pi * time / 41 + 1.5 * position + 1) + 0.3 * np.cos(2 * np.pi * time / 24)
    noise = np.random.default_rng([0, 0, 1]).standard_normal((1, hours, len(position)))
    return SampledWind(scale, centre, errors, scale.power(centre + errors.paths(noise, np.zeros(len(position)))[0]))


def _slopes(inputs: Floats, outputs: Floats) -> Floats:
    spread = (inputs**2).sum(axis=0)
    return (inputs * outputs).sum(axis=0) / np.where(spread > 1e-12, spread, np.inf)


def _square_root(covariance: Floats) -> Floats:
    """The symmetric root, which is unique and exists for perfectly correlated sites too."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T
