"""The public interface for changing a problem and solving it again from the basis in hand."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sspar.arrays import Floats, Ints
from sspar.driver.result import Result
from sspar.driver.routing import choose
from sspar.driver.run import checked_result, read_options, starting_from
from sspar.errors import InputError
from sspar.methods.simplex.run import SimplexRun
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.parallel.world import abort_on_lone_failure, default_threads, world
from sspar.problem.basis import Basis
from sspar.problem.editing import with_rows
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field, as_bounds, as_matrix, require_numbers, with_infinities
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Context, Monitor
from sspar.solving.memory import MemoryBudget

Selection = int | str | Sequence[int | str] | Ints


class Simplex:
    """A linear problem that keeps its basis between solves. Under `mpiexec`, all ranks make the same calls.

    `options` are keys of a job spec's `solver` section. `warm_start` is a result or a basis to begin with. Columns and
    rows are given by name or number within their `stage`, 1 or 2. A change in stage 2 applies to `scenarios`, by
    default all, and its values are one number, one for each column or row, or a row of those for each scenario.
    The problem that was passed in stays as it is.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        *,
        threads: int | None = None,
        relax_integers: bool = False,
        warm_start: Result | Basis | None = None,
        **options: Any,
    ) -> None:
        self._options = options | {"method": "simplex"}
        settings, comm = read_options(self._options, threads), world()
        problem = problem.relaxed() if relax_integers else problem
        problem.require_separate_scenarios("changing a problem through Simplex")
        choose(problem, settings, MemoryBudget())
        pool = ThreadPool(threads or default_threads(comm))
        self._context = starting_from(Context(comm, pool, Timers(), Monitor(), perf_counter()), warm_start)
        self._run = SimplexRun(LoadedProblem.of(problem, comm), self._context.timers)

    def solve(self, **options: Any) -> Result:
        """Solve from the current basis, with `options` for this solve alone. The result counts its own iterations."""
        run, settings = self._run, read_options(self._options | options | {"method": "simplex"})
        with abort_on_lone_failure(self._context.comm), ThreadPool(self._context.pool.threads) as pool:
            context = replace(self._context, pool=pool, timers=Timers(), started=perf_counter())
            return checked_result(run.problem, "simplex", run.solve(settings, context), settings, context)

    @property
    def basis(self) -> Basis | None:
        """A copy of the current basis, or None before there is one. Assign a basis to go back to it."""
        return self._run.basis() if self._run.has_basis else None

    @basis.setter
    def basis(self, basis: Basis) -> None:
        self._run.set_basis(basis)

    def set_bounds(
        self,
        columns: Selection,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        stage: int = 1,
        scenarios: Selection | None = None,
    ) -> Self:
        """Change columns' bounds. A side that is None stays."""
        return self._set({"lower": lower, "upper": upper}, "column", columns, stage, scenarios)

    def set_row_bounds(
        self,
        rows: Selection,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        stage: int = 1,
        scenarios: Selection | None = None,
    ) -> Self:
        """Change right-hand sides. A side that is None stays, so give both for an equation."""
        return self._set({"row_lower": lower, "row_upper": upper}, "row", rows, stage, scenarios)

    def set_costs(
        self, columns: Selection, costs: ArrayLike, *, stage: int = 1, scenarios: Selection | None = None
    ) -> Self:
        """Change costs, given in the problem's own sense and without the probability."""
        risk = self._run.problem.risk
        if stage == 2 and risk and not risk.is_neutral:
            raise InputError("under CVaR the scenarios' costs are also a row: change the costs before with_cvar")
        return self._set({"cost": costs}, "column", columns, stage, scenarios)

    def add_rows(
        self, matrix: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf, names: Sequence[str] | None = None
    ) -> Self:
        """Add the rows lower ≤ (matrix) x ≤ upper to the first stage."""
        run, first = self._run, self._run.problem.first
        added = as_matrix("matrix", matrix, None, first.columns)
        count = added.shape[0]
        if names is not None and len(names) != count:
            raise InputError(f"names has {len(names)} entries, but {count} are needed")
        numbered = [f"r{row}" for row in range(first.rows + count)]
        named = first.replace(row_names=first.row_names or numbered[: first.rows])
        bounds = as_bounds("lower", lower, count), as_bounds("upper", upper, count)
        longer = with_rows(named, added, *bounds, names or numbered[first.rows :])
        basis = self.basis
        self._run = SimplexRun(run.problem.with_stages(longer, run.problem.local), self._context.timers)
        if basis is not None:
            self._run.set_basis(basis)
        return self

    def _set(
        self,
        fields: dict[Field, ArrayLike | None],
        kind: str,
        which: Selection,
        stage: int,
        scenarios: Selection | None,
    ) -> Self:
        problem, own = self._run.problem, self._run.problem.local
        if stage not in (1, 2) or (stage == 1 and scenarios is not None):
            raise InputError("stage must be 1 or 2, and 2 if scenarios are given")
        part = problem.first if stage == 1 else problem.second
        if kind == "column":
            positions = _positions(
                which, kind, part.columns, problem.first_names if stage == 1 else problem.second_names
            )
        else:
            positions = _positions(which, kind, part.rows, part.row_names)
        count = problem.scenarios.count if stage == 2 else 1
        chosen = np.arange(count) if scenarios is None else _positions(scenarios, "scenario", count, None)
        for field, given in fields.items():
            if given is None:
                continue
            values = _table(field, given, (len(chosen), len(positions)), problem.sign)
            if stage == 1:
                first = _with_changes(ScenarioSet.of(problem.first), field, positions, chosen, values).stage(0)
                problem = replace(problem, first=first)
            else:
                own = _with_changes(own, field, positions, chosen, values)
        self._run.change(replace(problem, local=own))
        return self


def _positions(which: Selection, kind: str, count: int, names: Sequence[str] | None) -> Ints:
    items = [which] if isinstance(which, int | str | np.integer) else list(which)
    numbers = {name: at for at, name in enumerate(names or ())} if any(isinstance(i, str) for i in items) else {}
    positions = [numbers.get(item, -1) if isinstance(item, str) else item for item in items]
    for item, position in zip(items, positions, strict=True):
        if isinstance(position, bool) or not isinstance(position, int | np.integer) or not 0 <= position < count:
            raise InputError(f"there is no {kind} {item!r} among the {count:,} of that stage")
    if len(set(positions)) < len(positions):
        raise InputError(f"a {kind} is given twice")
    return np.array(positions, np.int64)


def _table(field: Field, given: ArrayLike, shape: tuple[int, int], sign: float) -> Floats:
    try:
        values = np.asarray(given, np.float64)
        values = sign * values if field == "cost" else with_infinities(values)
        table = np.broadcast_to(values, shape)
    except (TypeError, ValueError):
        raise InputError(f"{field} must be one number, {shape[1]}, or {shape[1]} for each scenario") from None
    require_numbers(field, np.atleast_1d(values))
    return table


def _with_changes(own: ScenarioSet, field: Field, positions: Ints, chosen: Ints, values: Floats) -> ScenarioSet:
    """The set with `values[k]` at `positions` in scenario `chosen[k]`, for those of `chosen` that it holds."""
    varying = np.union1d(own.changes_of(field).positions, positions)
    table = own.values_at(field, varying)
    held = (chosen >= own.indices.start) & (chosen < own.indices.stop)
    table[np.ix_(chosen[held] - own.indices.start, np.searchsorted(varying, positions))] = values[held]
    return replace(own, changes={**own.changes, field: Changes(varying, table)})
