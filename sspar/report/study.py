"""The report of a scaling study. What was measured and what is projected never share a section."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from markupsafe import Markup

from sspar.files import write_text
from sspar.jobs.messages import counted
from sspar.jobs.store.run_directory import read_json
from sspar.report.axes import linear, logarithmic
from sspar.report.charts import Chart, Curve, bars
from sspar.report.page import card, headline_figures, notes, number, page, reading, section, table

NEWEST_FORMAT = 1

Row = Mapping[str, Any]

_SHARE_COLOURS = {"parallel": "blue", "imbalance": "red", "communication": "amber", "serial": "violet"}
_LINE_COLOURS = ("blue", "teal", "violet", "amber")


def write_study_report(folder: Path) -> Path:
    source, path = folder / "scaling.json", folder / "report.html"
    study = read_json(source, NEWEST_FORMAT)
    with reading(source):
        rows = study["layouts"]
        base = next(row for row in rows if row["layout"] == study["baseline"])
        parts = [
            headline_figures(_headlines(rows, base)),
            notes(_cautions(study)),
            section("Measured", _speedup(rows, base), _shares(rows), _layouts(rows)),
            section("Phases", *_phases(rows)),
            _projection(study["projection"], base),
        ]
        fixed = study["fixed_iterations"]
        summary = f"Method {study['method']}, {f'at most {fixed} iterations' if fixed else 'run to the end'}; "
        summary += "one run" if study["repeats"] == 1 else f"the median of {study['repeats']} runs"
        summary += " of each layout of ranks × threads. Times leave out set-up and output."
        text = page(study["name"], f"{study['mode']} scaling", "", summary, parts)
    write_text(path, text)
    return path


def _headlines(rows: Sequence[Row], base: Row) -> Iterator[tuple[str, str, str]]:
    best = max(rows, key=lambda row: row["speedup"])
    yield "Best speed-up", f"{best['speedup']:,.2f}", f"on {best['layout']}, against {base['layout']}"
    yield "Its efficiency", f"{best['efficiency']:.0%}", f"on {counted(best['cores'], 'core')}"
    yield "Its iteration", f"{number(best['seconds_per_iteration'], 3)} s", counted(best["scenarios"], "scenario")
    yield "Serial share", f"{base['serial_seconds'] / base['seconds']:.1%}", f"on {base['layout']}"


def _cautions(study: Row) -> Iterator[str]:
    if crowded := [row["layout"] for row in study["layouts"] if row["oversubscribed"]]:
        yield f"Oversubscribed: {', '.join(crowded)}. With more threads than cores, a time says nothing about scaling."
    if study["projection"] is None:
        yield "There is no projection: it needs two layouts that are not oversubscribed, one with several ranks."


def _speedup(rows: Sequence[Row], base: Row) -> Markup:
    cores = sorted({row["cores"] for row in rows})
    ideal = [count / base["cores"] for count in cores]
    speedups = [*ideal, *(row["speedup"] for row in rows)]
    if ideal[-1] > 8:
        chart = Chart(logarithmic(cores, 2), logarithmic(speedups, 2), "cores")
    else:
        chart = Chart(linear(cores, integer=True, tight=True), linear([0, *speedups]), "cores")
    chart.line(cores, Curve("ideal", "grey", ideal), dashed=True)
    groups: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: (row["threads"], row["cores"])):
        name = "oversubscribed" if row["oversubscribed"] else f"{counted(row['threads'], 'thread')} a rank"
        groups.setdefault(name, []).append(row)
    for index, (name, group) in enumerate(groups.items()):
        crowded = group[0]["oversubscribed"]
        xs = [row["cores"] for row in group]
        colour = "red" if crowded else _LINE_COLOURS[index % len(_LINE_COLOURS)]
        series = Curve(name, colour, [row["speedup"] for row in group])
        if not crowded:
            chart.line(xs, series)
        chart.dots(xs, series)
    return card("Speed-up", f"Of an iteration, against {base['layout']}.", chart.draw("Speed-up by cores"))


def _label(row: Row) -> str:
    return f"{row['layout']}{' (oversubscribed)' if row['oversubscribed'] else ''}"


def _shares(rows: Sequence[Row]) -> Markup:
    parts = [(_label(row), {share: row[f"{share}_seconds"] for share in _SHARE_COLOURS}) for row in rows]
    caption = "Parallel work shrinks with more ranks; the rest is what limits scaling."
    return card("Where the time goes", caption, bars(parts, _SHARE_COLOURS, "Seconds by layout"))


def _layouts(rows: Sequence[Row]) -> Markup:
    cells = [
        {
            "layout": _label(row),
            "nodes": row["nodes"],
            "scenarios": f"{row['scenarios']:,}",
            "status": row["status"].replace("_", " "),
            "iterations": row["iterations"],
            "seconds": number(row["seconds"], 3),
            "speed-up": f"{row['speedup']:,.2f}",
            "efficiency": f"{row['efficiency']:.0%}",
            "MB a rank": f"{row['peak_memory_mb']:,.0f}",
        }
        for row in rows
    ]
    return card("Layouts", "", table(list(cells[0]), [list(row.values()) for row in cells]), wide=True)


def _phases(rows: Sequence[Row]) -> Iterator[Markup]:
    """The charts share their phases and their axis, so that layouts can be compared by eye."""
    longest: dict[str, float] = {}
    for row in rows:
        for phase, shares in row["phases"].items():
            longest[phase] = max(longest.get(phase, 0.0), sum(shares.values()))
    order = sorted(longest, key=longest.__getitem__, reverse=True)
    for row in rows:
        phases = [(phase, row["phases"].get(phase, {})) for phase in order]
        yield card(_label(row), "", bars(phases, _SHARE_COLOURS, "Seconds by phase", reach=longest[order[0]]))


def _projection(projection: Row | None, base: Row) -> Markup:
    if projection is None:
        return Markup()
    points = projection["points"]
    cores, speedups = [point["cores"] for point in points], [point["speedup"] for point in points]
    ideal = [count / base["cores"] for count in cores]
    chart = Chart(logarithmic(cores, 2), logarithmic([*ideal, *speedups], 2), "cores", height=330)
    chart.line(cores, Curve("ideal", "grey", ideal), dashed=True)
    chart.line(cores, Curve("projection", "violet", speedups), dashed=True)
    fitted = ", ".join(projection["fitted_to"])
    fit = f"A model fitted to {fitted}, which it meets within {projection['largest_fit_error']:.0%}."
    limits = "It keeps the first stage's time as measured, and knows no network that those runs did not use."
    terms = ", ".join(f"{name} = {value:.3g}" for name, value in projection["coefficients"].items())
    cells = [
        (
            f"{point['ranks']:,}",
            f"{point['scenarios']:,}",
            number(point["seconds_per_iteration"], 3),
            f"{point['speedup']:,.1f}",
            f"{point['efficiency']:.0%}",
        )
        for point in points
    ]
    figures = table(("ranks", "scenarios", "seconds an iteration", "speed-up", "efficiency"), cells)
    return section(
        "Projection: not measured",
        card("Projected speed-up", f"{fit} {limits}", chart.draw("Projected speed-up by cores")),
        card("Projected figures", f"{projection['model'].capitalize()}; {terms}.", figures),
    )
