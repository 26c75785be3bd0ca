"""The last lines of a run's log: its result in a few words."""

import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sspar.jobs.messages import counted
from sspar.jobs.store.run_directory import EXIT_CODES, RunDirectory

Lines = Iterator[tuple[str, str]]


def ending_of(content: Mapping[str, Any]) -> str:
    """The status that sets the exit code: the solve's, unless a limit or a signal stopped the analysis after it."""
    stopped = (content.get("analysis") or {}).get("status")
    return str(stopped if stopped in EXIT_CODES else content["status"])


def verdict(content: Mapping[str, Any], directory: RunDirectory) -> str:
    """`content` is that of `result.json`."""
    return "\n".join(f"{label:<12}{text}" for label, text in _lines(content, directory))


def _lines(content: Mapping[str, Any], directory: RunDirectory) -> Lines:
    status, evaluation, analysis = content["status"], content.get("evaluation"), content.get("analysis")
    yield "Status", status
    if content["objective"] is not None:
        point = "the best decision so far" if content["sizes"].get("integers") else "the best point so far"
        caveat = "" if status == "optimal" else f" (of {point}, which is not a proven solution)"
        yield "Objective", f"{content['objective']:.10g}{' (of the given decision)' if evaluation else caveat}"
    if content["gap"] is not None and (content["gap"] or not evaluation):
        yield "Gap", f"{content['gap']:.1e}"
    if (risk := content.get("risk")) and risk["mean"] is not None:
        figures = f"mean {risk['mean']:.10g}, VaR {risk['var']:.10g}, CVaR {risk['cvar']:.10g}"
        yield "Risk", f"{figures}, at alpha {risk['alpha']:g} and weight {risk['weight']:g}"
    for name, row in content.get("linking_rows", {}).items():
        yield (
            "Linking row",
            f"{name} is {row['value']:.7g}" + ("" if row["dual"] is None else f", with dual {row['dual']:.7g}"),
        )
    if reduction := content.get("reduction"):
        kept = f"{len(reduction['kept']):,} of {counted(reduction['scenarios'], 'scenario')}"
        yield "Reduction", f"{kept}, at a relative distance of {reduction['relative_distance']:.3g}"
    if not evaluation:
        iterations = counted(content["iterations"], "iteration")
        yield "Method", f"{content['method']}, {iterations}, {content['seconds']:.2f} s"
    elif (estimate := evaluation["out_of_sample"]) and estimate["samples"] and estimate["mean"] is not None:
        size = counted(estimate["samples"] * estimate["scenarios"], "scenario")
        yield "New sample", f"{_interval(estimate)}, on {size}"
    if analysis:
        yield from _analysis(analysis)
    yield from (("Note", note) for note in (*content["notes"], *(analysis["notes"] if analysis else ())))
    path = directory.path.relative_to(Path.cwd()) if directory.path.is_relative_to(Path.cwd()) else directory.path
    yield "Results", str(path)
    if EXIT_CODES[ending_of(content)] == EXIT_CODES["interrupted"] and not evaluation:
        more = " --set solver.max_iterations=N" if status == "iteration_limit" else ""
        yield "Continue", f"sspar resume {shlex.quote(str(path))}{more}"


def _analysis(analysis: Mapping[str, Any]) -> Lines:
    for key in ("evpi", "vss"):
        if analysis[key] is not None:
            yield key.upper(), f"{analysis[key]:.7g}"
    for key in ("lower", "upper"):
        if analysis[key]:
            yield f"{key.title()} bound", f"{_interval(analysis[key])} on the true optimum"
    if analysis["status"] == "skipped":
        yield "Analysis", "skipped: it needs an optimal solution"
    else:
        yield "Analysis", f"{analysis['status']}, {analysis['seconds']:.2f} s"


def _interval(estimate: Mapping[str, float]) -> str:
    half_width = float(f"{estimate['half_width']:.3g}")
    return f"{estimate['mean']:.10g} ± {half_width:.10g} (95%)"
