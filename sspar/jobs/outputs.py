"""The files that hold a solve's result."""

import logging
import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sspar import __version__
from sspar.arrays import Floats
from sspar.driver.restate import require_threshold
from sspar.driver.result import Result
from sspar.errors import InputError, SsparError
from sspar.files import replacing, strict_json, write_table, write_text
from sspar.jobs.job import Job
from sspar.jobs.node_tables import write_nodes
from sspar.jobs.spec.job_spec import Save
from sspar.jobs.store.run_directory import RESULT_FILES, RESULT_FORMAT, RunDirectory, require_known_format
from sspar.jobs.store.shared_table import write_by_rank
from sspar.parallel.communicator import Communicator
from sspar.parallel.timers import summarize
from sspar.parallel.world import fail_together, on_first_rank
from sspar.problem.basis import DAMAGED_ARCHIVE, Basis
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import Solution, WarmStart
from sspar.problem.stage import row_labels
from sspar.problem.two_stage import Table, TwoStageProblem

log = logging.getLogger(__name__)

WARM_START_FORMAT = 1


def write_solution(
    directory: RunDirectory, problem: TwoStageProblem, result: Result, save: Save, comm: Communicator
) -> None:
    """Collective: every file that describes the point found, if there is one."""
    solution, scenarios = result.solution, result.local_scenarios
    if solution is None or result.scenario_costs is None:
        return
    shares = comm.gather(np.stack([scenarios.probabilities, result.scenario_costs]))
    tables = problem.tabulate(solution, scenarios, comm) if problem.tabulate else {}
    basis = result.basis.gathered(comm) if result.basis else None
    with fail_together(comm):
        if comm.rank == 0:
            probabilities, costs = np.concatenate(shares, axis=1)
            write_table(directory.path / "scenarios.csv", scenario_table(problem, probabilities, costs))
            first_stage = {"name": problem.first_names, "value": solution.first_values}
            write_table(directory.path / "first_stage.csv", first_stage)
            write_tables(directory, tables)
            if rows := result.linking_rows:
                figures = {key: [row[key] for row in rows.values()] for key in ("value", "dual")}
                write_table(directory.declare("linking_rows.csv"), {"name": list(rows), **figures})
            if result.warm_start:
                with replacing(directory.warm_start_file, "wb") as file:
                    np.savez(file, format=WARM_START_FORMAT, **vars(result.warm_start))
            if basis:
                with replacing(directory.basis_file, "wb") as file:
                    basis.write(file)
    if problem.tree:
        write_nodes(directory, LoadedProblem.of(problem, comm, scenarios), solution, save.second_stage)
    elif save.second_stage:
        values = solution.second_values
        write_by_rank(
            directory, "second_stage.csv", ["scenario", *problem.second_names], scenarios.indices, values, comm
        )
    if save.duals and problem.integers:
        log.warning("An integer problem has no duals that prove its optimum, so none are written")
    elif save.duals:
        _write_duals(directory, problem, solution, scenarios.indices, comm)


def scenario_table(problem: TwoStageProblem, probabilities: Floats, costs: Floats) -> Table:
    table: Table = {"scenario": range(len(costs)), "probability": probabilities, "cost": costs}
    if problem.tree:
        return {**table, "node": problem.tree.node_names(problem.stages - 1)}
    return {**table, "original": problem.reduction.kept} if problem.reduction else table


def write_tables(directory: RunDirectory, tables: Mapping[str, Table]) -> None:
    """A model's own tables, each as NAME.csv."""
    for name, table in tables.items():
        if not re.fullmatch(r"\w[\w.-]*", name) or f"{name}.csv" in RESULT_FILES:
            raise SsparError(f"a model's table cannot be called {name!r}")
        write_table(directory.declare(f"{name}.csv"), table)


def _write_duals(
    directory: RunDirectory, problem: TwoStageProblem, solution: Solution, indices: range, comm: Communicator
) -> None:
    table = {"name": row_labels(problem.first), "value": problem.sign * solution.first_duals}
    on_first_rank(comm, lambda: write_table(directory.declare("first_stage_duals.csv"), table))
    duals = problem.sign * solution.second_duals
    write_by_rank(directory, "second_stage_duals.csv", ["scenario", *row_labels(problem.second)], indices, duals, comm)


def summary(name: str, problem: TwoStageProblem, result: Result, by_rank: list[dict[str, float]]) -> dict[str, Any]:
    """The content of `result.json`."""
    first, second = problem.first, problem.second
    return {
        "format": RESULT_FORMAT,
        "sspar": __version__,
        "name": name,
        "status": result.status.value,
        "method": result.method,
        "method_reason": result.method_reason,
        "attempts": result.attempts,
        "iterations": result.iterations,
        "scenarios": result.scenarios,
        "stages": problem.stages,
        "sense": "maximize" if problem.maximize else "minimize",
        "objective": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "residuals": result.residuals,
        "notes": result.notes,
        "risk": result.risk,
        "reduction": result.reduction,
        "linking_rows": result.linking_rows,
        "sizes": {
            "first_columns": first.columns,
            "first_rows": first.rows,
            "second_columns": second.columns,
            "second_rows": second.rows,
            "integers": problem.integers,
            **({"nodes": problem.tree.nodes.tolist(), "columns": problem.total_columns} if problem.tree else {}),
        },
        "layout": {"ranks": result.ranks, "threads": result.threads},
        "seconds": result.seconds,
        "peak_memory_mb": result.peak_memory_mb,
        "timers": summarize(by_rank),
        "timers_by_rank": by_rank,
        "first_stage": result.first_stage,
    }


def write_summary(directory: RunDirectory, content: Mapping[str, Any]) -> None:
    write_text(directory.result_file, strict_json(content, indent=2))


def write_report(job: Job, directory: RunDirectory) -> None:
    if job.report:
        try:
            job.report(directory.path)
        except Exception as error:
            log.warning("The result is saved, but its report could not be written: %s", error)


def read_basis(run: Path, problem: TwoStageProblem, comm: Communicator) -> Basis | None:
    """This rank's part of the basis that the run in the directory `run` left, if it left one that suits `problem`."""
    path = RunDirectory(run).basis_file
    basis = Basis.load(path) if path.is_file() else None
    if basis and (misfit := basis.misfit(problem)):
        log.info("The warm start's basis is not used: %s", misfit)
        return None
    return basis and basis.part(comm.share(problem.scenarios.count))


def read_warm_start(run: Path, problem: TwoStageProblem) -> WarmStart:
    """The warm start that the run in the directory `run` left, which must suit `problem`."""
    path = RunDirectory(run).warm_start_file
    if not path.is_file():
        raise InputError(f"solver.warm_start needs a run that ended with a solution, and there is no {path.name}", run)
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            require_known_format(int(stored["format"]), WARM_START_FORMAT, path)
            arrays = [stored[item.name].astype(np.float64) for item in fields(WarmStart)]
    except InputError:
        raise
    except DAMAGED_ARCHIVE:
        raise InputError("the warm start is damaged", path) from None
    require_threshold(problem, arrays[0], path)
    sizes = (problem.first.columns, problem.first.rows, problem.second.columns, problem.second.rows)
    kinds = ("first-stage columns", "first-stage rows", "second-stage columns", "second-stage rows")
    for array, size, kind in zip(arrays, sizes, kinds, strict=True):
        # That of a tree has the sizes of its split, which the solve finds from them.
        if array.shape != (array.size if problem.tree else size,):
            raise InputError(f"the warm start has {array.size} {kind}, and this problem has {size}", path)
        if not np.isfinite(array).all():
            raise InputError("the warm start holds numbers that are not finite", path)
    return WarmStart(*arrays)
