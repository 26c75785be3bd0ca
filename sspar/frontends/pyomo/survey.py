"""What a group of scenarios holds, and where their first stages differ from that of scenario 0."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields

import numpy as np

from sspar.arrays import Bools, Ints
from sspar.errors import InputError
from sspar.frontends.pyomo.program import FlatModel


def places_of(names: Iterable[str], index: Mapping[str, int]) -> Ints:
    """The number of each name, or −1."""
    return np.array([index.get(name, -1) for name in names], np.int64)


def index_of(names: Iterable[str]) -> dict[str, int]:
    return {name: place for place, name in enumerate(names)}


@dataclass
class Survey:
    """Each field only grows as scenarios are added, so surveys can be merged. Names keep the order they came in."""

    columns: dict[str, None]
    rows: dict[str, None]
    used: set[str]
    integer: set[str]
    continuous: set[str]
    curved: set[str]
    """The columns in a quadratic term."""
    varying_rows: Bools
    """For each of the template's `first_rows`."""
    varying_costs: Bools
    varying_lower: Bools
    varying_upper: Bools
    varying_offset: bool
    shared_curvature: bool
    """Whether the quadratic terms in first-stage columns vary, or hold second-stage columns."""

    @classmethod
    def of(cls, program: FlatModel, template: FlatModel) -> "Survey":
        if program.maximize != template.maximize:
            raise InputError("some scenarios minimize and others maximize")
        first, names = slice(template.first), np.array(program.columns, object)
        shared_curvature = False
        if program.quadratic.nnz or template.quadratic.nnz:
            difference = program.quadratic[first, first] - template.quadratic[first, first]
            shared_curvature = bool(difference.count_nonzero() or program.quadratic[first, first.stop :].nnz)
        return cls(
            dict.fromkeys(program.columns),
            dict.fromkeys(program.rows),
            used=set(names[program.used]),
            integer=set(names[program.integer & program.used]),
            continuous=set(names[program.continuous & program.used]),
            curved=set(names[program.quadratic.indices]),
            varying_rows=_varying_rows(program, template),
            varying_costs=program.cost[first] != template.cost[first],
            varying_lower=program.lower[first] != template.lower[first],
            varying_upper=program.upper[first] != template.upper[first],
            varying_offset=program.offset != template.offset,
            shared_curvature=shared_curvature,
        )

    def merge(self, other: "Survey") -> None:
        for field in fields(self):
            vars(self)[field.name] |= getattr(other, field.name)

    def novelty(self, other: "Survey", template: FlatModel) -> str | None:
        """Something of `other` for which stages that were laid out after this survey have no place."""
        second = set(other.columns) - set(template.columns[: template.first])
        first_rows = (template.rows[row] for row in template.first_rows[other.varying_rows & ~self.varying_rows])
        changed = (
            (other.varying_costs & ~self.varying_costs)
            | (other.varying_lower & ~self.varying_lower)
            | (other.varying_upper & ~self.varying_upper)
        )
        is_quadratic = self.curved & second or self.shared_curvature
        findings = {
            "a variable": other.used - self.used,
            "a constraint": other.rows.keys() - self.rows.keys(),
            "a domain of": (other.integer - self.integer) | (other.continuous & self.integer & second),
            "a quadratic term in": set() if is_quadratic else other.curved - self.curved,
            "a form of the constraint": set(first_rows),
            "a cost or a bound of": {template.columns[column] for column in np.flatnonzero(changed)},
        }
        if other.shared_curvature and not (self.shared_curvature and other.curved - second <= self.curved):
            return "a quadratic term in the first stage"
        return next((f"{what} {min(names)}" for what, names in findings.items() if names), None)


def _varying_rows(program: FlatModel, template: FlatModel) -> Bools:
    at = own = template.first_rows
    if program.rows is not template.rows:
        at = places_of((template.rows[row] for row in own), index_of(program.rows))
    varying = at < 0
    own, at = own[~varying], at[~varying]
    if len(at):
        difference = program.matrix[at][:, : program.first] - template.matrix[own][:, : template.first]
        varying[~varying] = (
            (np.diff(difference.indptr) > 0)
            | (program.recourse_entries[at] > 0)
            | (program.row_lower[at] != template.row_lower[own])
            | (program.row_upper[at] != template.row_upper[own])
        )
    return varying
