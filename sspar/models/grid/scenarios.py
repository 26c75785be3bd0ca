"""The scenarios of both grid models: the core with other bounds, which are affine in the wind and the load."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.formats.power_system import NO_ZONE
from sspar.models.grid.layout import Placement, assemble
from sspar.models.grid.study import GridStudy
from sspar.models.grid.wind import Window
from sspar.problem.scenarios import Changes, Sampler, ScenarioSet
from sspar.problem.stage import Field, Stage


class _Response(NamedTuple):
    """The entries `positions` of a field are `constant + slopes @ outcome`."""

    positions: Ints
    constant: Floats
    slopes: sparse.csr_array


@dataclass(frozen=True)
class GridScenarios:
    """A scenario's outcome is the wind in each later hour at each site, and then any factors on those hours' loads."""

    study: GridStudy
    window: Window
    core: Stage
    responses: Mapping[Field, _Response]

    @classmethod
    def of(cls, study: GridStudy, window: Window, core: Stage, placement: Placement, shed: Ints) -> "GridScenarios":
        """`core` is built on the expected wind and load. `shed` are the buses that can shed load."""
        later = slice(window.first + window.known_hours, window.span.stop)
        wind = study.mean_wind(window)[window.known_hours :]
        site = np.arange(wind.size).reshape(wind.shape)
        used = placement.column_places("wind")
        entries: dict[Field, list] = {"upper": [(used, site, 1.0)], "lower": [], "row_lower": [], "row_upper": []}
        if study.wind_floor is not None:
            entries["lower"].append((used, site, study.wind_floor[later]))
        if study.reserves and (zone := study.reserves.wind_zone[study.wind_buses]).max(initial=NO_ZONE) != NO_ZONE:
            rows = placement.row_places("reserve")[:, zone]
            counts = (zone != NO_ZONE) & (rows >= 0)
            entries["row_lower"].append((rows[counts], site[counts], -1.0))
        expected = wind.ravel()
        if study.load_errors:
            load, factor = study.load[later], wind.size + np.arange(len(wind))[:, None]
            entries["upper"].append((placement.column_places("shed"), factor, load[:, shed].clip(0)))
            entries["row_lower"].append((placement.row_places("balance"), factor, load))
            entries["row_upper"].append((placement.row_places("balance"), factor, load))
            expected = np.r_[expected, np.ones(len(wind))]
        responses = {field: _response(core.values(field), expected, own) for field, own in entries.items() if own}
        return cls(study, window, core, {field: own for field, own in responses.items() if len(own.positions)})

    @property
    def count(self) -> int:
        return self.study.scenarios if self.responses else 1

    @property
    def sampler(self) -> Sampler | None:
        """None for an ensemble, and where nothing is uncertain."""
        if self.study.probabilities is not None or not self.responses:
            return None
        return lambda count, seed: replace(self, study=replace(self.study, scenarios=count, seed=seed))

    def load(self, indices: range) -> ScenarioSet:
        if not self.responses:
            return ScenarioSet(indices, np.ones(len(indices)), self.core, {})
        outcomes, given = self._outcomes(indices), self.study.probabilities
        probabilities = np.full(len(indices), 1 / self.count) if given is None else given[indices.start : indices.stop]
        changes = {
            field: Changes(positions, np.ascontiguousarray(constant + (slopes @ outcomes.T).T))
            for field, (positions, constant, slopes) in self.responses.items()
        }
        return ScenarioSet(indices, probabilities, self.core, changes)

    def _outcomes(self, indices: range) -> Floats:
        study, window = self.study, self.window
        known, parts = window.known_hours, []
        if sites := len(study.wind_buses):
            power = study.wind_scale * study.wind.draw(window, study.seed, indices)[:, known:]
            parts.append(power.reshape(len(indices), (window.hours - known) * sites))
        if study.load_errors:
            parts.append(study.load_errors.factors(window, study.seed, indices)[:, known:])
        return np.hstack(parts)


def _response(values: Floats, expected: Floats, entries: list) -> _Response:
    slopes = assemble(len(values), len(expected), *entries).tocsr()
    positions = np.flatnonzero(np.diff(slopes.indptr))
    return _Response(positions, values[positions] - slopes[positions] @ expected, slopes[positions])
