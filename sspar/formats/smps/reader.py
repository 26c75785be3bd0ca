"""Put the three files of an SMPS problem together."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from sspar.errors import InputError
from sspar.formats.mps.lp_reader import read_lp
from sspar.formats.mps.model import NOWHERE, MpsModel
from sspar.formats.mps.reader import read_mps
from sspar.formats.mps.records import quoted
from sspar.formats.smps.files import find_triple, is_lp_format
from sspar.formats.smps.periods import read_periods
from sspar.formats.smps.stages import FIRST, SECOND, Partition, Stages
from sspar.formats.smps.stoch import Distribution, read_stoch
from sspar.formats.smps.timing import Timing, require_causal
from sspar.problem.sampling import Discrete, Enumeration, Sample, Sampling, check_sample, support_size
from sspar.problem.scenarios import ScenarioSource
from sspar.problem.tree import ROOT, ScenarioTree
from sspar.problem.tree_sampling import SampledPaths, checked_branching, whole_tree
from sspar.problem.two_stage import TwoStageProblem

log = logging.getLogger(__name__)

# The most combinations of independent outcomes that are listed without being asked for.
MAX_COMBINATIONS = 10**6
# Published files round their probabilities, and their published optima rest on the rounded ones.
PROBABILITY_SLACK = 0.02
# A sum this close to one is not worth a word: it moves the objective by less than the default tolerance.
PROBABILITY_ROUNDING = 1e-9

_SAMPLE = "give the size of a sample with the option scenarios, as in --scenarios 1000"
_BRANCHING = "sample a tree with the option branching, as in --set problem.branching=5"


def read_smps(
    path: str | PathLike[str],
    scenarios: int | None = None,
    seed: int = 1,
    sampling: Sampling = "monte_carlo",
    normalize_probabilities: bool = False,
    aggregate_stages: bool = False,
    relax_integers: bool = False,
    sense: Literal["minimize", "maximize"] | None = None,
    marked_integers: Literal["general", "binary"] | None = None,
    branching: int | Sequence[int] | None = None,
) -> TwoStageProblem:
    """Read a problem from a folder that holds one SMPS triple, from a `.smps` list, or from one file of a triple.

    Without `scenarios` the problem has the whole distribution; with it, a sample of that size, drawn by `sampling`
    from `seed`. `normalize_probabilities` rescales each distribution to sum to one. `aggregate_stages` merges all
    stages after the first, and `relax_integers` drops integrality; each gives a relaxation, and the result says so.
    `sense` overrides the core file's, for the maximizations that are published without an OBJSENSE section.
    `marked_integers` says whether columns between integer markers that have no bounds are `general` or `binary`.
    Without it they are general, with a warning.

    A file of more than two stages gives a scenario tree. `branching` samples one, with so many children for a node of
    each stage but the last.
    """
    check_sample(1 if scenarios is None else scenarios, seed, sampling)
    if sense not in (None, "minimize", "maximize"):
        raise InputError(f"sense must be minimize or maximize, not {sense!r}")
    if marked_integers not in (None, "general", "binary"):
        raise InputError(f"marked_integers must be general or binary, not {marked_integers!r}")
    files = find_triple(Path(path))
    model = read_lp(files.core) if is_lp_format(files.core) else read_mps(files.core)
    periods = read_periods(files.time, model)
    notes = []
    if marked_integers == "binary":
        for column in model.marked_without_bounds:
            model.put(("upper", (NOWHERE, column)), 1.0)
    if sense is not None and model.maximize != (sense == "maximize"):
        model.maximize = sense == "maximize"
        notes.append(f"The objective is {sense}d, as the option sense asks, and not as the core file has it.")
    is_tree = len(periods.lines) > 2 and not aggregate_stages
    if branching is not None:
        if scenarios is not None or (aggregate_stages and len(periods.lines) > 2):
            raise InputError("branching samples a tree, so it cannot go with scenarios or with aggregate_stages")
        branching = checked_branching(branching, len(periods.lines))
        scenarios = None if is_tree else branching[0]
    if is_tree and scenarios is not None:
        cause = f"the problem has {len(periods.lines)} stages, and a sample of scenarios is no tree"
        advice = f"{_BRANCHING}, or merge the later stages with aggregate_stages, which gives a relaxation"
        raise InputError(f"{cause}: {advice}", files.time, periods.lines[2])
    if len(periods.lines) > 2 and aggregate_stages:
        notes.append(
            f"Stages 2 to {len(periods.lines)} are merged: this is a relaxation, "
            "whose objective is a bound on the multistage optimum."
        )
    distributions = read_stoch(files.stoch, model)
    distributions = _with_checked_probabilities(distributions, files.stoch, normalize_probabilities)
    partition = Partition(model, periods)
    distributions = [_random_part(distribution, partition, files.stoch) for distribution in distributions]
    stages = Stages(partition, [entry for distribution in distributions for entry in distribution.entries])
    source: ScenarioSource
    tree = None
    if is_tree:
        require_causal(model, periods)
        tree, source = _tree(distributions, stages, Timing(model, periods, files.stoch), branching, seed, sampling)
    elif scenarios is None:
        source = Enumeration(_listable(distributions, files.stoch, _SAMPLE), stages.realize)
    else:
        factors = [distribution.factor for distribution in distributions]
        source = Sample(factors, stages.realize, int(scenarios), int(seed), sampling)
    name = model.name or files.core.name.partition(".")[0]
    problem = TwoStageProblem(stages.first, stages.second, source, name, model.maximize, tuple(notes), tree=tree)
    problem = problem.relaxed() if relax_integers else problem
    if marked_integers is None and model.marked_without_bounds:
        return replace(problem, notes=(*problem.notes, _warn_of_marked_integers(model)))
    return problem


def _tree(
    distributions: list[Distribution],
    stages: Stages,
    timing: Timing,
    branching: Sequence[int] | None,
    seed: int,
    sampling: Sampling,
) -> tuple[ScenarioTree, ScenarioSource]:
    revealed, of_column = list(map(timing.revealed, distributions)), timing.periods.of_column
    column_stages = of_column[of_column > 0]
    if branching:
        return ScenarioTree.regular(branching, column_stages), SampledPaths(
            revealed, stages.realize, branching, seed, sampling
        )
    _listable(distributions, timing.path, _BRANCHING)
    tree, paths = whole_tree(revealed, stages.realize, timing.last + 1, column_stages)
    names = [branch.name or ROOT for distribution in distributions for branch in distribution.branches]
    if not any(name.startswith(ROOT) for name in names) and names:
        tree = replace(tree, names={timing.last: [names[number] for number in paths.order]})
    return tree, paths


def _warn_of_marked_integers(model: MpsModel) -> str:
    """Return the warning as a note for the result, whose optimum may depend on it."""
    column, line = next(iter(model.marked_without_bounds.items()))
    note = (
        f"Marked integer columns without bounds ({len(model.marked_without_bounds):,} in all, such as "
        f"{quoted(list(model.columns)[column])}) are read as general integers from 0 to infinity, though HiGHS and "
        "CPLEX read them as binary. Set problem.marked_integers to general or binary to settle it."
    )
    log.warning("%s:%d: %s", model.path, line, note)
    return note


def _with_checked_probabilities(distributions: list[Distribution], path: Path, normalize: bool) -> list[Distribution]:
    checked, inexact = [], []
    for distribution in distributions:
        factor = distribution.factor
        if isinstance(factor, Discrete):
            total = sum(factor.probabilities.tolist())
            finding = f"the probabilities of {distribution.name} sum to {total:.10g}"
            if not 0 < total < math.inf:
                raise InputError(finding, path, distribution.line)
            if normalize:
                distribution = replace(distribution, factor=Discrete(factor.outcomes, factor.probabilities / total))
            elif abs(total - 1) > PROBABILITY_SLACK + PROBABILITY_ROUNDING:
                advice = "correct them, or set normalize_probabilities to rescale them"
                raise InputError(f"{finding}, not 1: {advice}", path, distribution.line)
            elif abs(total - 1) > PROBABILITY_ROUNDING:
                inexact.append((abs(total - 1), f"{path}:{distribution.line}: {finding}"))
        checked.append(distribution)
    if inexact:
        others = f" ({len(inexact)} distributions miss 1)" if len(inexact) > 1 else ""
        log.warning("%s%s and are used as written; normalize_probabilities rescales them", max(inexact)[1], others)
    return checked


def _random_part(distribution: Distribution, partition: Partition, path: Path) -> Distribution:
    """Move into the core what is the same in every outcome. What remains must belong to the second stage."""
    factor, model = distribution.factor, partition.model
    if isinstance(factor, Discrete):
        values, constant = factor.outcomes[0], (factor.outcomes == factor.outcomes[0]).all(axis=0)
    else:
        values, constant = factor.location, factor.scale == 0
    kept = []
    for column, (entry, line) in enumerate(zip(distribution.entries, distribution.lines, strict=True)):
        stage = partition.stage_of(entry)
        if constant[column]:
            model.put(entry, float(values[column]))
        elif stage == FIRST:
            raise InputError(f"{model.describe(entry)} belongs to the first stage, so it cannot be random", path, line)
        elif stage == SECOND:
            kept.append(column)
    if len(kept) == factor.width:
        return distribution
    if isinstance(factor, Discrete):
        factor = Discrete(np.ascontiguousarray(factor.outcomes[:, kept]), factor.probabilities)
    else:
        factor = replace(factor, location=factor.location[kept], scale=factor.scale[kept])
    entries, lines = [distribution.entries[at] for at in kept], [distribution.lines[at] for at in kept]
    return replace(distribution, entries=entries, lines=lines, factor=factor)


def _listable(distributions: list[Distribution], path: Path, advice: str) -> list[Discrete]:
    factors = []
    for distribution in distributions:
        if not isinstance(distribution.factor, Discrete):
            raise InputError(f"{distribution.name} has a continuous distribution: {advice}", path, distribution.line)
        factors.append(distribution.factor)
    size = support_size(factors)
    if size > MAX_COMBINATIONS and all(size > len(factor.probabilities) for factor in factors):
        written = f"{size:,}" if size < 10**15 else f"{Decimal(size):.3e}"
        cause = f"the distribution has {written} scenarios, too many to list (the limit is {MAX_COMBINATIONS:,})"
        raise InputError(f"{cause}: {advice}", path)
    return factors
