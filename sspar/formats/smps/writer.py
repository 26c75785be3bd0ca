"""Write a problem as an SMPS triple that lists its scenarios."""

import re
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.formats.mps.names import BOUND_SET, RANGE_SET, RHS_SET, Names, writable_names
from sspar.formats.mps.writer import LINES_AT_ONCE, RowForm, Strings, mps_text, numbers, row_form, strings
from sspar.formats.text import write_text
from sspar.parallel.communicator import Communicator
from sspar.problem.extensive_form import extensive_form
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import MATRIX_FIELDS
from sspar.problem.transforms.tree.timing import timed
from sspar.problem.tree import ScenarioTree
from sspar.problem.two_stage import TwoStageProblem
from sspar.problem.validation import validate

_Random = tuple[Strings, Floats]
"""The start of each entry's line, and its value in each scenario."""


def write_smps(problem: TwoStageProblem, folder: str | PathLike[str]) -> list[Path]:
    """Write NAME.cor, NAME.tim and NAME.sto into `folder`, and return their paths. The core is scenario 0."""
    if not problem.first.columns + problem.second.columns:
        raise InputError("a problem without columns cannot be written as SMPS")
    if problem.linking_rows:
        raise problem.linking_rows.rows[0].error("SMPS has no rows across scenarios: write the extensive form as MPS")
    scenarios = problem.scenarios.load(range(problem.scenarios.count))
    validate(problem, scenarios)
    stages: list[Ints] = [np.ones(problem.second.rows, np.int64), np.ones(problem.second.columns, np.int64)]
    if problem.tree:
        scenarios, *stages = timed(problem.tree, scenarios, Communicator())
    names = writable_names(problem, disjoint="quadratic" in scenarios.changes)
    core = extensive_form(problem, [replace(scenarios.part(0, 1), probabilities=np.ones(1))])
    offsets = scenarios.values("offset")[:, 0]
    core = core.replace(offset=problem.first.offset + scenarios.probabilities @ offsets)
    rows = row_form(core.row_lower[None], core.row_upper[None], names.rows)
    random = [*_random_rows(problem, scenarios, rows, names), *_random_entries(problem, scenarios, names)]

    stem = re.sub(r"[^\w-]+", "_", problem.name).strip("_")[:100] or "problem"
    paths = [Path(folder) / f"{stem}.{suffix}" for suffix in ("cor", "tim", "sto")]
    write_text(paths[0], mps_text(problem, core, rows, names))
    write_text(paths[1], _time_text(problem, names, *stages))
    write_text(paths[2], _stoch_text(scenarios.probabilities, random, names, problem.tree))
    return paths


def _random_rows(problem: TwoStageProblem, scenarios: ScenarioSet, core: RowForm, names: Names) -> list[_Random]:
    """Also give the random rows of `core` a form that suits every scenario."""
    own = np.union1d(scenarios.changes_of("row_lower").positions, scenarios.changes_of("row_upper").positions)
    rows = problem.first.rows + own
    row_names = strings(names.rows)[rows]
    form = row_form(scenarios.values("row_lower")[:, own], scenarios.values("row_upper")[:, own], row_names.tolist())
    core.senses[rows], core.ranged[rows] = form.senses, form.ranged
    core.rhs[0, rows], core.ranges[0, rows] = form.rhs[0], form.ranges[0]
    return [(f"    {RHS_SET}  " + row_names, form.rhs), (f"    {RANGE_SET}  " + row_names, form.ranges)]


def _random_entries(problem: TwoStageProblem, scenarios: ScenarioSet, names: Names) -> Iterator[_Random]:
    first = problem.first
    rows, all_columns = strings(names.rows)[first.rows :], strings(names.columns)
    columns = all_columns[first.columns :]
    for field, (positions, values) in scenarios.changes.items():
        if field == "cost":
            yield "    " + columns[positions] + f"  {names.objective}", problem.sign * values
        elif field in ("lower", "upper"):
            yield f" {field[:2].upper()} {BOUND_SET}  " + columns[positions], values
        elif field == "offset":
            # SMPS has one constant, so a random one takes in that of the first stage.
            share = first.offset / (scenarios.probabilities.sum() or 1.0)
            yield strings([f"    {RHS_SET}  {names.objective}"]), -problem.sign * (values + share)
        elif field in MATRIX_FIELDS:
            pattern = getattr(scenarios.core, field).tocoo()
            row, column = pattern.row[positions], pattern.col[positions]
            if field == "quadratic":
                kept = row >= column
                yield "    " + columns[column[kept]] + "  " + columns[row[kept]], problem.sign * values[:, kept]
            else:
                yield "    " + (columns if field == "matrix" else all_columns)[column] + "  " + rows[row], values


def _time_text(problem: TwoStageProblem, names: Names, row_stages: Ints, column_stages: Ints) -> Iterator[str]:
    first, second = problem.first, problem.second
    yield f"TIME          {names.problem}\n"
    if first.columns and second.columns and second.rows and not problem.tree:
        yield "PERIODS       IMPLICIT\n"
        yield f"    {names.columns[0]}  {names.rows[0] if first.rows else names.objective}  STAGE1\n"
        yield f"    {names.columns[first.columns]}  {names.rows[first.rows]}  STAGE2\n"
    else:
        yield "PERIODS       EXPLICIT\n" + "".join(f"    STAGE{stage + 1}\n" for stage in range(problem.stages))
        for header, listed, later in (("ROWS", names.rows, row_stages), ("COLUMNS", names.columns, column_stages)):
            stages = [0] * (len(listed) - len(later)) + later.tolist()
            yield f"{header}\n"
            yield "".join(f"    {name}  STAGE{stage + 1}\n" for name, stage in zip(listed, stages, strict=True))
    yield "ENDATA\n"


def _stoch_text(probabilities: Floats, random: list[_Random], names: Names, tree: ScenarioTree | None) -> Iterator[str]:
    """In a tree, each scenario branches from the one before, and lists only what differs from it."""
    openings, values = (np.hstack(arrays) for arrays in zip(*random, strict=True))
    varies = (values != values[0]).any(axis=0)
    openings, values = openings[varies], values[:, varies]
    yield f"STOCH         {names.problem}\nSCENARIOS     DISCRETE\n"
    step = LINES_AT_ONCE // (1 + len(openings)) + 1
    for start in range(0, len(values), step):
        chunk = np.arange(start, min(start + step, len(values)))
        table = np.empty((len(chunk), 1 + 2 * len(openings)), dtype=object)
        table[:, 0] = [_scenario_line(s, float(probabilities[s]), tree) for s in chunk.tolist()]
        table[:, 1::2], table[:, 2::2] = openings, numbers(values[chunk])
        if tree:
            is_inherited = (values[chunk] == values[chunk - 1]) & (chunk > 0)[:, None]
            table[:, 1:][np.repeat(is_inherited, 2, axis=1)] = ""
        yield "".join(table.ravel().tolist())
    yield "ENDATA\n"


def _scenario_line(number: int, probability: float, tree: ScenarioTree | None) -> str:
    parent, stage = (f"S{number - 1}", tree.parts_at[number]) if tree and number else ("ROOT", 1)
    return f" SC S{number}  {parent}  {probability!r}  STAGE{stage + 1}\n"
