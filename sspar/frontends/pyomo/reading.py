"""One scenario's Pyomo model as arrays."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn
from scipy import sparse

from sspar.errors import InputError
from sspar.frontends.pyomo.program import FlatModel
from sspar.problem.stage import require_numbers, with_infinities

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)


def read_model(
    model: Any, first_stage: Sequence[Any] | None, like: FlatModel | None, expressions: Sequence[str] = ()
) -> FlatModel:
    """`first_stage` names variables; without it, mpi-sppy's root node does. They come in the order of `like`.

    Each of the names `expressions` that is an Expression gets a column, which a row of the same name makes equal to it.
    """
    _require_understood(model)
    nodes = getattr(model, "_mpisppy_node_list", None) or []
    first = _first_stage(model, first_stage, nodes)
    later = _later_stages(nodes, first, like)
    if like is not None:
        names = like.columns[: like.first]
        if odd := sorted(first.keys() ^ set(names)):
            raise InputError(f"the first stage must have the same variables in every scenario, but {odd[0]} is not")
        first = {name: first[name] for name in names}
    columns = _Columns([*first.values(), *model.component_data_objects(pyo.Var)])
    objective = _objective(model)
    terms = generate_standard_repn(objective.expr, quadratic=True)
    if terms.nonlinear_expr is not None:
        raise InputError(f"the objective {objective.name} is neither linear nor quadratic")
    priced, pairs = columns.places(terms.linear_vars), columns.places(v for pair in terms.quadratic_vars for v in pair)
    rows = _Constraints.read(model, columns)
    for expression in _expressions(model, expressions):
        rows.define(expression, columns)

    variables, size = columns.variables, len(columns.variables)
    lower, upper, integer = np.array([_domain(variable) for variable in variables], float).reshape(size, 3).T
    half = sparse.csr_array((np.array(terms.quadratic_coefs, float), (pairs[::2], pairs[1::2])), shape=(size, size))
    fixed = np.array([variable.fixed for variable in variables], bool)
    used = fixed | (np.bincount(np.array([*range(len(first)), *priced, *pairs, *rows.places], int), minlength=size) > 0)
    program = FlatModel(
        columns=_shared(tuple(variable.name for variable in variables), like.columns if like else ()),
        rows=_shared(tuple(rows.names), like.rows if like else ()),
        first=len(first),
        cost=np.bincount(np.array(priced, int), np.array(terms.linear_coefs, float), size).astype(float),
        quadratic=half + half.T,
        offset=float(terms.constant),
        maximize=not objective.is_minimizing(),
        lower=with_infinities(lower),
        upper=with_infinities(upper),
        integer=(integer != 0) & ~fixed,
        continuous=np.where(fixed, lower != np.round(lower), integer == 0),
        used=used,
        matrix=sparse.csr_array((np.array(rows.values, float), rows.places, rows.starts), (len(rows.names), size)),
        row_lower=with_infinities(np.array(rows.lower, float)),
        row_upper=with_infinities(np.array(rows.upper, float)),
        nodes=tuple(str(node.name) for node in nodes[1:]),
        later_stages=later,
    )
    _require_proper(program)
    return program


def _shared(names: tuple[str, ...], others: tuple[str, ...]) -> tuple[str, ...]:
    """Scenarios with the same names keep one copy of them."""
    return others if names == others else names


def _require_understood(model: Any) -> None:
    """Whatever else restricts a solution, such as an SOS or a disjunction, must not be passed over."""
    for kind in model.collect_ctypes(active=True):
        if (issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD) or kind.__name__ == "DerivativeVar":
            for item in model.component_data_objects(kind, active=True):
                raise InputError(
                    f"{item.name} is a {kind.__name__}, which sspar does not solve: "
                    "turn it into linear constraints first, as Pyomo's transformations do"
                )


def _objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        listed = f" ({', '.join(objective.name for objective in objectives[:5])})" if objectives else ""
        raise InputError(f"the model must have one active objective, and has {len(objectives)}{listed}")
    return objectives[0]


def _decided_at(node: Any) -> list[Any]:
    """Surrogates follow from the other variables, and mpi-sppy's extensive form leaves them to each scenario too."""
    surrogates = {id(variable) for variable in getattr(node, "surrogate_vardatas", ())}
    listed = [*node.nonant_vardata_list, *getattr(node, "nonant_ef_suppl_vardata_list", ())]
    return [variable for variable in listed if id(variable) not in surrogates]


def _later_stages(nodes: Sequence[Any], first: Mapping[str, Any], like: FlatModel | None) -> Mapping[str, int]:
    """A variable that several nodes list is decided at the earliest."""
    listed = [(variable.name, stage) for stage, node in enumerate(nodes[1:], 1) for variable in _decided_at(node)]
    stages = {name: stage for name, stage in reversed(listed) if name not in first}
    if like is None:
        return stages
    if len(nodes[1:]) != len(like.nodes):
        raise InputError(f"it has {len(nodes[1:]) + 2} stages, and the first scenario has {len(like.nodes) + 2}")
    if odd := sorted(stages.items() ^ like.later_stages.items()):
        raise InputError(f"each stage must have the same variables in every scenario, but {odd[0][0]} is not")
    return like.later_stages


def _expressions(model: Any, names: Sequence[str]) -> list[Any]:
    found = {part.name: part for name in names for component in _components(model, name) for part in _parts(component)}
    return [part for part in found.values() if part.ctype is pyo.Expression]


def _first_stage(model: Any, named: Sequence[Any] | None, nodes: Sequence[Any]) -> dict[str, Any]:
    if named is not None:
        variables = [variable for item in named for variable in _named(model, item)]
    elif nodes:
        variables = _decided_at(nodes[0])
    else:
        raise InputError("the first stage is unknown: list its variables as `first_stage`, or attach a root node")
    if not variables:
        raise InputError("the first stage has no variable")
    return {variable.name: variable for variable in variables}


def _named(model: Any, item: Any) -> list[Any]:
    """The variables that a name stands for: `x`, `x[1]`, `x[*,1]`, `block[*].x`, or all those of a block."""
    name = item if isinstance(item, str) else getattr(item, "name", repr(item))
    found = _components(model, name)
    variables = [variable for component in found for variable in _variables_in(component)]
    if not variables and not any(getattr(component, "ctype", None) is pyo.Var for component in found):
        known = [variable.name for variable in model.component_objects(pyo.Var)]
        nearest = [other for other in get_close_matches(name, known, n=1) if other != name]
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"it has {', '.join(known[:20])}"
        raise InputError(f"first_stage names {name!r}, which is no variable of the model; {hint}")
    return variables


def _components(model: Any, name: str) -> list[Any]:
    try:
        return list(pyo.ComponentUID(name).list_components(model))
    except (OSError, ValueError, TypeError, KeyError, AssertionError):  # The parser has many ways to fail.
        return []


def _parts(component: Any) -> list[Any]:
    parts = component.values() if component.is_indexed() else [component]
    return [part for part in parts if hasattr(part, "ctype")]


def _variables_in(component: Any) -> Iterator[Any]:
    for part in _parts(component):
        if part.ctype is pyo.Var:
            yield part
        elif part.ctype is pyo.Block:
            yield from part.component_data_objects(pyo.Var)


class _Defined(NamedTuple):
    """In place of a variable: the free column that equals an Expression."""

    name: str
    fixed: bool = False


def _domain(variable: Any) -> tuple[float, float, bool]:
    """The bounds, and whether the variable is integer."""
    if isinstance(variable, _Defined):
        return -np.inf, np.inf, False
    if variable.fixed:
        if variable.value is None:
            raise InputError(f"{variable.name} is fixed, but has no value")
        return variable.value, variable.value, False
    integer = variable.is_integer()
    if not integer and not variable.is_continuous():
        raise InputError(f"the domain of {variable.name} is neither an interval nor a range of whole numbers")
    lower, upper = variable.bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper, integer


class _Columns:
    """Numbers the variables, those that turn up only in an expression too."""

    def __init__(self, variables: Iterable[Any]) -> None:
        self.variables: list[Any] = []
        self._places: dict[int, int] = {}
        self.places(variables)

    def places(self, variables: Iterable[Any]) -> list[int]:
        places = []
        for variable in variables:
            places.append(self._places.setdefault(id(variable), len(self.variables)))
            if places[-1] == len(self.variables):
                self.variables.append(variable)
        return places


@dataclass
class _Constraints:
    """The active constraints, as the parts of a CSR matrix."""

    names: list[str]
    lower: list[float]
    upper: list[float]
    starts: list[int]
    places: list[int]
    values: list[float]

    @classmethod
    def read(cls, model: Any, columns: _Columns) -> "_Constraints":
        rows = cls([], [], [], [0], [], [])
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            terms = generate_standard_repn(constraint.body, quadratic=False)
            if terms.nonlinear_expr is not None:
                raise InputError(f"the constraint {constraint.name} is not linear: only the objective may be quadratic")
            lower, upper = constraint.lb, constraint.ub
            rows.names.append(constraint.name)
            rows.lower.append(-np.inf if lower is None else lower - terms.constant)
            rows.upper.append(np.inf if upper is None else upper - terms.constant)
            rows.places += columns.places(terms.linear_vars)
            rows.values += terms.linear_coefs
            rows.starts.append(len(rows.places))
        return rows

    def define(self, expression: Any, columns: _Columns) -> None:
        terms = generate_standard_repn(expression.expr, quadratic=False)
        if terms.nonlinear_expr is not None:
            raise InputError(f"the expression {expression.name} is not linear, as a linking row needs")
        self.names.append(expression.name)
        self.lower.append(-terms.constant)
        self.upper.append(-terms.constant)
        self.places += columns.places([*terms.linear_vars, _Defined(expression.name)])
        self.values += [*terms.linear_coefs, -1.0]
        self.starts.append(len(self.places))


def _require_proper(program: FlatModel) -> None:
    if len(set(program.columns)) < len(program.columns):
        raise InputError("two variables have one name: the model uses variables of another model")
    bad = np.isnan(program.row_lower) | np.isnan(program.row_upper) | ~np.isfinite(abs(program.matrix).sum(axis=1))
    if bad.any():
        raise InputError(f"the constraint {program.rows[bad.argmax()]} holds a number that is not finite")
    if (bad := ~np.isfinite(program.cost)).any():
        raise InputError(f"the cost of {program.columns[bad.argmax()]} is {program.cost[bad][0]}")
    require_numbers("quadratic", program.quadratic.data)
