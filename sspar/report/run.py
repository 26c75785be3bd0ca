"""The report of one run: the answer first, then how it was reached."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from markupsafe import Markup

from sspar.errors import InputError
from sspar.files import write_text
from sspar.jobs.messages import counted
from sspar.jobs.store.run_directory import RunDirectory
from sspar.report.analysis import Figures, analysis_notes, analysis_section, evaluation_section, model_section
from sspar.report.axes import Axis, linear, logarithmic
from sspar.report.charts import Chart, Curve, bars
from sspar.report.grid import grid_section
from sspar.report.hydro import hydro_section
from sspar.report.page import (
    NOTHING,
    card,
    headline_figures,
    notes,
    number,
    page,
    read_columns,
    reading,
    section,
    table,
)
from sspar.report.tree import tree_section

MOST_PHASES = 10
MOST_RANKS = 16
MOST_VALUES = 40
MOST_BINS = 40

_GROUP_COLOURS = {
    "scenarios": "blue",
    "first stage": "violet",
    "communication": "amber",
    "setup": "grey",
    "output": "teal",
}
_VERDICTS = {
    "optimal": ("good", "Solved to tolerance, and checked on the unscaled problem."),
    "infeasible": ("bad", "No decision satisfies the constraints of every scenario."),
    "unbounded": ("bad", "The objective improves without limit."),
    "time_limit": ("caution", "Stopped at the time limit: this is not a proven solution."),
    "iteration_limit": ("caution", "Stopped at the iteration limit: this is not a proven solution."),
    "interrupted": ("caution", "Stopped by a signal: this is not a proven solution."),
    "numerical_error": ("bad", "The method could not reach the tolerance: this is not a proven solution."),
}
_EVALUATION_VERDICTS = {
    "optimal": ("good", "The given decision is feasible, and every scenario's recourse is optimal."),
    "infeasible": ("bad", "The given decision is not feasible."),
    "unbounded": ("bad", "With the given decision, the recourse of some scenario improves without limit."),
    "time_limit": ("caution", "The evaluation stopped at the time limit."),
    "interrupted": ("caution", "A signal stopped the evaluation."),
    "numerical_error": ("bad", "The recourse of some scenario could not be solved."),
}


def write_run_report(folder: Path) -> Path:
    directory = RunDirectory.existing(folder)
    result = directory.result()
    if result is None:
        raise InputError(f"there is no result to report: the run is {directory.status().state}", folder)
    with reading(directory.result_file):
        status, evaluated = result["status"], "evaluation" in result
        tone, meaning = (_EVALUATION_VERDICTS if evaluated else _VERDICTS).get(status, ("caution", ""))
        history = directory.iterations()
        parts = [
            headline_figures(_answer(result)),
            notes([*result["notes"], *analysis_notes(result)]),
            evaluation_section(result),
            analysis_section(result),
            model_section(result),
            section("Convergence", _errors(history), _objective(history)),
            section("Time", _time_by_phase(result["timers"]), _time_by_rank(result["timers_by_rank"])),
            section("Solution", _scenario_costs(folder, result["sense"]), _first_stage(result), _linking_rows(result)),
            tree_section(folder, result["sense"]),
            grid_section(folder),
            hydro_section(folder),
        ]
        badge = "evaluated" if evaluated and status == "optimal" else status.replace("_", " ")
        text = page(result["name"], badge, tone, f"{meaning} {_size(result)}{_choice(result)}", parts)
    write_text(directory.report_file, text)
    return directory.report_file


def _size(result: Figures) -> str:
    sizes, scenarios = result["sizes"], result["scenarios"]
    if "nodes" in sizes:
        tree = f"a tree of {len(sizes['nodes'])} stages with {counted(sum(sizes['nodes']), 'node')}"
        return f"{counted(scenarios, 'scenario')} in {tree} and {counted(sizes['columns'], 'variable')}."
    columns, rows = (sizes[f"first_{kind}"] + scenarios * sizes[f"second_{kind}"] for kind in ("columns", "rows"))
    return f"{counted(scenarios, 'scenario')}, {counted(columns, 'variable')} and {counted(rows, 'constraint')}."


def _choice(result: Figures) -> str:
    reason = result.get("method_reason")
    return f" Method auto chose {result['method']}: {reason.removesuffix('.')}." if reason else ""


def _answer(result: Figures) -> Iterator[tuple[str, str, str]]:
    def tiny(value: float | None) -> str:
        return "–" if value is None else f"{value:.1e}"

    label = "Objective" if result["status"] == "optimal" else f"Objective of the {_point(result)}"
    residuals, layout = result["residuals"], result["layout"]
    if "evaluation" in result:
        yield "Objective of the decision", number(result["objective"], 10), result["sense"]
    else:
        yield label, number(result["objective"], 10), f"{result['sense']}; bound {number(result['bound'], 10)}"
        errors = f"residuals: primal {tiny(residuals['primal'])}, dual {tiny(residuals['dual'])}"
        yield "Relative gap", tiny(result["gap"]), errors
        yield "Iterations", f"{result['iterations']:,}", f"method {result['method']}"
    cores = f"{counted(layout['ranks'], 'rank')} × {counted(layout['threads'], 'thread')}"
    yield "Wall time", f"{number(result['seconds'], 3)} s", cores
    yield "Peak memory", f"{result['peak_memory_mb']:,.0f} MB", "of the largest rank"


def _history(lines: Sequence[Figures], keys: Mapping[str, tuple[str, str]], scale: Callable[..., Axis]) -> Chart:
    """A line by iteration for each key, with its name and colour, on an axis that `scale` makes."""
    iterations = [line["iteration"] for line in lines]
    curves = [Curve(name, colour, [line.get(key, np.nan) for line in lines]) for key, (name, colour) in keys.items()]
    values = scale(value for curve in curves for value in curve.values)
    chart = Chart(linear(iterations, integer=True, tight=True), values, "iteration")
    for curve in curves:
        chart.line(iterations, curve)
    return chart


def _errors(lines: Sequence[Figures]) -> Markup:
    keys = {"gap": ("gap", "blue"), "primal": ("primal residual", "teal"), "dual": ("dual residual", "amber")}
    chart = _history(lines, keys, logarithmic)
    return card("Gap and residuals", "Relative, as the method measures them.", chart.draw("Errors by iteration"))


def _objective(lines: Sequence[Figures]) -> Markup:
    # The first iterates are orders of magnitude off, and would flatten all the rest.
    near = next((index for index, line in enumerate(lines) if (line.get("gap") or 0) < 0.1), 0)
    later = lines[near:] if len(lines) - near > 2 else lines
    keys = {"objective": ("objective", "blue"), "bound": ("dual objective or bound", "violet")}
    caption = "From the first iteration with a gap under 10%." if len(later) < len(lines) else "At every iteration."
    return card("Objective", caption, _history(later, keys, linear).draw("Objective and bound by iteration"))


def _group(phase: str) -> str:
    return phase.partition(".")[0].replace("_", " ")


def _time_by_phase(timers: Mapping[str, Mapping[str, float]]) -> Markup:
    longest = heapq.nlargest(MOST_PHASES, timers, key=lambda phase: timers[phase]["mean"])
    rows = [(phase, {_group(phase): timers[phase]["mean"]}) for phase in longest]
    chart = bars(rows, _GROUP_COLOURS, "Seconds by phase") if rows else NOTHING
    return card("By phase", f"The mean over the ranks, for the {len(rows)} longest of {len(timers)} phases.", chart)


def _time_by_rank(by_rank: Sequence[Mapping[str, float]]) -> Markup:
    groups = [dict.fromkeys(_GROUP_COLOURS, 0.0) for _ in by_rank]
    for totals, timers in zip(groups, by_rank, strict=True):
        for phase, seconds in timers.items():
            totals[_group(phase)] = totals.get(_group(phase), 0.0) + seconds
    shown = list(range(len(groups)))
    caption = "Communication includes waiting for other ranks."
    if len(shown) > MOST_RANKS:
        by_load = sorted(shown, key=lambda rank: groups[rank]["scenarios"])
        shown = [by_load[step * (len(groups) - 1) // (MOST_RANKS - 1)] for step in range(MOST_RANKS)]
        caption += f" These are {MOST_RANKS} of {len(groups):,}, from the least loaded to the most."
    chart = bars([(f"rank {rank}", groups[rank]) for rank in shown], _GROUP_COLOURS, "Seconds by rank")
    return card("By rank", caption, chart)


def _scenario_costs(folder: Path, sense: str) -> Markup:
    columns = read_columns(folder / "scenarios.csv", "probability", "cost")
    if columns is None or not np.isfinite(columns).all() or columns[0].sum() <= 0:
        return NOTHING
    weights, costs = columns[0] / columns[0].sum(), columns[1]
    order = np.argsort(costs)
    low, median, high = costs[order][np.searchsorted(np.cumsum(weights[order]), [0.05, 0.5, 0.95])]
    span = linear([costs.min(), costs.max()])
    bins = min(max(round(2 * len(costs) ** 0.5), 12), MOST_BINS)
    heights, edges = np.histogram(costs, bins, (span.low, span.high), weights=100 * weights)
    mean = float(weights @ costs)
    percent = linear([0, heights.max()])
    word = "cost" if sense == "minimize" else "value"
    chart = Chart(span, percent, f"second-stage {word} of a scenario")
    for left, right, height in zip(edges[:-1], edges[1:], heights, strict=True):
        tip = f"{number(left, 6)} to {number(right, 6)}: {height:.1f}%"
        chart.box((left, right - 0.08 * (right - left)), (0, height), "blue", tip)
    chart.line([mean, mean], Curve(f"mean {number(mean, 6)}", "amber", [0, percent.high]), dashed=True)
    spread = f"90% lie from {number(low, 6)} to {number(high, 6)}"
    caption = f"Probability in %. The median is {number(median, 6)}, and {spread}."
    return card(f"Scenario {word}s", caption, chart.draw(f"Distribution of scenario {word}s"))


def _point(result: Figures) -> str:
    """What a run that was cut short holds."""
    return "best decision so far" if result["sizes"].get("integers") else "best point so far"


def _first_stage(result: Figures) -> Markup:
    values = result["first_stage"]
    names = list(values)
    unproven = f"The {_point(result)}, not a proven solution."
    caption = "The decision to take now." if result["status"] == "optimal" else unproven
    caption = "The decision that was given." if "evaluation" in result else caption
    if len(names) > MOST_VALUES:
        names = heapq.nlargest(MOST_VALUES, names, key=lambda name: abs(values[name] or 0))
        caption += f" These are the {MOST_VALUES} largest of {len(values):,} values."
    rows = [(name, number(values[name], 7)) for name in names]
    return card("First stage", caption, table(("variable", "value"), rows))


def _linking_rows(result: Figures) -> Markup:
    rows = [
        (name, number(row["value"], 7), number(row["dual"], 7)) for name, row in result.get("linking_rows", {}).items()
    ]
    caption = "The dual is the rate at which the objective changes with the row's bound."
    return card("Rows across scenarios", caption, table(("row", "value", "dual"), rows))
