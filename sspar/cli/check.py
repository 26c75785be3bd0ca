"""`sspar check`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from sspar.cli.arguments import add_target, spec_of
from sspar.driver.horizon import require_cuttable
from sspar.driver.presolved import preview
from sspar.driver.routing import METHODS, choose, load_method
from sspar.jobs.inspection import Inspection, inspect_job
from sspar.jobs.memory import shortfall
from sspar.jobs.messages import counted, format_bytes
from sspar.jobs.spec.ignored_keys import warn_of_ignored_keys
from sspar.jobs.spec.job_spec import JobSpec
from sspar.parallel.machine import available_memory, resident_memory, usable_cores
from sspar.problem.tree import ScenarioTree
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.memory import MemoryBudget

# Beyond this ratio of magnitudes, a sum of the largest and the smallest loses the smallest at the default tolerance.
WIDE_RANGE = 1e9


def check(parser: ArgumentParser) -> None:
    add_target(parser, out="the run directory; nothing is written")
    parser.set_defaults(command=_check)


def _check(arguments: Namespace) -> int:
    spec = spec_of(arguments)
    inspection = inspect_job(spec)
    problem = inspection.problem
    sizes = _tree_sizes(problem, problem.tree) if problem.tree else _sizes(problem)
    for lines in (_heading(spec, problem), sizes, _ranges(inspection), _methods(spec, problem)):
        for line in lines:
            print(line, flush=True)
        print()
    return 0


def _heading(spec: JobSpec, problem: TwoStageProblem) -> Iterator[str]:
    kind = f"{'mixed-integer ' if problem.integers else ''}{'quadratic' if problem.is_quadratic else 'linear'}"
    sense = "maximization" if problem.maximize else "minimization"
    tree = f" in a tree of {problem.stages} stages" if problem.tree else ""
    yield f"{spec.name}: a {kind} {sense} with {counted(problem.scenarios.count, 'scenario')}{tree}"
    yield from (f"Note: {note}" for note in problem.notes)


def _tree_sizes(problem: TwoStageProblem, tree: ScenarioTree) -> Iterator[str]:
    stages = np.append(np.zeros(problem.first.columns, np.int64), tree.stages_of(problem.second.columns))
    is_integer = np.append(problem.first.integer, problem.second.integer)
    columns, integers = (np.bincount(chosen, minlength=tree.stages) for chosen in (stages, stages[is_integer]))
    yield _line("Sizes", ("nodes", "columns of each", "integer"))
    for stage, counts in enumerate(zip(tree.nodes, columns, integers, strict=True), 1):
        yield _line(f"  stage {stage}", (f"{count:,}" for count in counts))
    yield _line("  in all", (f"{count:,}" for count in (tree.nodes.sum(), tree.nodes @ columns, tree.nodes @ integers)))


def _line(label: str, cells: Iterable[str]) -> str:
    return f"{label:<18}" + "".join(f"{cell:>16}" for cell in cells)


def _sizes(problem: TwoStageProblem) -> Iterator[str]:
    first, second = (
        (stage.columns, int(stage.integer.sum()), stage.rows, stage.matrix.nnz + stage.technology.nnz)
        for stage in (problem.first, problem.second)
    )
    total = tuple(once + problem.scenarios.count * each for once, each in zip(first, second, strict=True))
    yield _line("Sizes", ("columns", "integer", "rows", "entries"))
    for label, counts in (("first stage", first), ("each scenario", second), ("extensive form", total)):
        yield _line(f"  {label}", (f"{count:,}" for count in counts))


def _ranges(inspection: Inspection) -> Iterator[str]:
    in_part = inspection.examined < inspection.problem.scenarios.count
    yield "Ranges of magnitude" + (f", in the first {inspection.examined:,} scenarios" if in_part else "")
    for group, (least, greatest) in inspection.ranges.items():
        advice = "  (wide: other units may help accuracy)" if greatest > WIDE_RANGE * least else ""
        yield f"  {group:<18}{least:.1e} to {greatest:.1e}{advice}"


def _methods(spec: JobSpec, problem: TwoStageProblem) -> Iterator[str]:
    resources = spec.resources
    ranks, on_node = resources.total_ranks, resources.ranks_on_node
    threads = resources.threads or max(usable_cores() // on_node, 1)
    available = resources.memory or available_memory(held=resident_memory())
    named = spec.solver.method
    require_cuttable(problem, spec.solver)
    likely = ("integer" if problem.integers else "ipm") if named == "auto" else named
    reduced, summary = preview(problem, spec.solver, likely, ranks * threads)
    yield f"{summary}.\n"
    yield f"Methods, on {counted(ranks, 'rank')} with {counted(threads, 'thread')} and {format_bytes(available)} a node"
    for name in METHODS:
        method = load_method(name)
        if refusal := method.refusal(reduced if problem.tree else problem):
            yield f"  {name:<18}does not apply: it {refusal}"
            continue
        estimate = partial(method.estimate_memory, reduced, spec.solver, threads=threads)
        yield f"  {name:<18}applies; estimated memory per rank {format_bytes(estimate(ranks))}"
        if cause := shortfall(
            estimate, ranks, on_node, available, max(problem.scenarios.count, reduced.scenarios.count)
        ):
            yield f"  {'':<18}{cause}"
    name, reason = choose(problem, spec.solver, MemoryBudget(ranks, threads, available / on_node))
    warn_of_ignored_keys(spec, problem, name)
    yield f"\n`sspar solve` would use method {name}{f', as {reason}' if reason else ''}."
