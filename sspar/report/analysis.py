"""The report's sections on a given decision, on risk and reduction, and on the analysis after a solve."""

from collections.abc import Mapping
from typing import Any

from markupsafe import Markup

from sspar.jobs.messages import counted
from sspar.report.axes import Axis, linear
from sspar.report.charts import Chart, Curve
from sspar.report.page import NOTHING, card, joined, number, section, table

Figures = Mapping[str, Any]

MOST_KEPT_SHOWN = 40

_CAUSES = {
    "no_feasible_recourse": "infinite: no feasible recourse",
    "unbounded": "unbounded",
    "infeasible": "infeasible",
    "unfinished": "not finished",
}
_ENDINGS = {
    "skipped": "The analysis was skipped, since it needs an optimal solution.",
    "unfinished": "The analysis had not finished when this was written. The solve's result is complete.",
    "interrupted": "A signal stopped the analysis: `sspar resume` continues it. The solve's result is complete.",
    "time_limit": "The time limit stopped the analysis: `sspar resume` continues it. The solve's result is complete.",
}


def analysis_notes(result: Figures) -> list[str]:
    analysis = result.get("analysis")
    return [*analysis["notes"], *filter(None, [_ENDINGS.get(analysis["status"])])] if analysis else []


def analysis_section(result: Figures) -> Markup:
    analysis = result.get("analysis")
    return section("Analysis", _information(analysis), _confidence(result, analysis)) if analysis else NOTHING


def _shown(part: Figures, key: str) -> str:
    return _CAUSES.get(part["status"], "not solved") if part[key] is None else number(part[key], 8)


def _information(analysis: Figures) -> Markup:
    foresight, mean = analysis["wait_and_see"], analysis["expected_value"]
    rows = []
    if foresight:
        rows += [
            ("Expected value of perfect information (EVPI)", _shown(foresight, "evpi")),
            ("Objective with perfect information", _shown(foresight, "objective")),
        ]
    if mean:
        rows += [
            ("Value of the stochastic solution (VSS)", _shown(mean, "vss")),
            ("Objective for the mean scenario alone", _shown(mean, "objective")),
            ("Its decision, over all scenarios", _shown(mean, "expected_result")),
        ]
    caption = "EVPI is what a perfect forecast would gain, and VSS what planning for the mean scenario would lose."
    return card("What the uncertainty is worth", caption, table(("figure", "value"), rows))


def _estimate(part: Figures) -> tuple[str, str]:
    basis = f"{part['samples']:,} × {counted(part['scenarios'], 'scenario')}" if part["samples"] else "exact"
    spread = "" if part["half_width"] is None else f" ± {number(part['half_width'], 3)}"
    return _shown(part, "mean") + spread, basis


def _confidence(result: Figures, analysis: Figures) -> Markup:
    sides = ("lower", "upper") if result["sense"] == "minimize" else ("upper", "lower")
    parts = {"sample optima": analysis["replications"], "this decision": analysis["out_of_sample"]}
    rows = [
        (f"{side}: {label}", *_estimate(part)) for side, (label, part) in zip(sides, parts.items(), strict=True) if part
    ]
    lower, upper = analysis["lower"], analysis["upper"]
    caption, chart = "95% intervals from new, independent samples.", NOTHING
    if lower and upper:
        ends = lower["mean"] - lower["half_width"], upper["mean"] + upper["half_width"]
        caption = f"With 95% confidence the true optimum is from {number(ends[0], 8)} to {number(ends[1], 8)}."
        chart = _intervals(analysis) if lower["half_width"] or upper["half_width"] else NOTHING
    return card("The true optimum", caption, joined([chart, table(("bound", "95% interval", "from"), sorted(rows))]))


def _intervals(analysis: Figures) -> Markup:
    places = {"lower": 0, "upper": -1}
    spans = {side: [analysis[side]["mean"] + way * analysis[side]["half_width"] for way in (-1, 1)] for side in places}
    labels = Axis(-1.5, 0.5, [(place, side) for side, place in places.items()])
    chart = Chart(linear(end for span in spans.values() for end in span), labels, "objective", height=120)
    for side, place in places.items():
        chart.line(spans[side], Curve("95% interval", "blue", [place, place]))
        chart.dots([analysis[side]["mean"]], Curve("mean", "amber", [place]))
    return chart.draw("Confidence intervals for the bounds on the true optimum", rules=False)


def evaluation_section(result: Figures) -> Markup:
    evaluation = result.get("evaluation")
    if not evaluation:
        return NOTHING
    rows = [("First stage", number(evaluation["first_stage_cost"], 10))]
    rows += [("Objective on these scenarios", number(result["objective"], 10))]
    if count := evaluation["infeasible_scenarios"]:
        rows += [("No feasible recourse", f"{counted(count, 'scenario')}, {evaluation['infeasible_probability']:.2%}")]
    if estimate := evaluation["out_of_sample"]:
        rows += [("True objective, at 95%", "{} ({})".format(*_estimate(estimate)))]
    broken = [
        (found["name"], found["kind"], number(found["value"], 10), number(found["limit"], 10))
        for found in evaluation["violations"]
    ]
    decision = card("The given decision", evaluation["decision"], table(("figure", "value"), rows))
    caption = f"The worst {len(broken):,} of {evaluation['violation_count']:,}."
    violations = card("What it breaks", caption, table(("name", "kind", "value", "limit"), broken))
    return section("Evaluation", decision, violations)


def model_section(result: Figures) -> Markup:
    return section("Risk and scenarios", _risk(result.get("risk")), _reduction(result.get("reduction")))


def _risk(risk: Figures | None) -> Markup:
    if not risk:
        return NOTHING
    caption = (
        f"The objective is {1 - risk['weight']:g} × mean + {risk['weight']:g} × CVaR, "
        f"the mean of the worst {100 * (1 - risk['alpha']):.4g}% of the outcomes."
    )
    rows = [(label, number(risk[label.lower()], 10)) for label in ("Mean", "VaR", "CVaR")]
    return card("Risk", caption, table(("both stages", "value"), rows))


def _reduction(reduction: Figures | None) -> Markup:
    if not reduction:
        return NOTHING
    kept = sorted(zip(reduction["kept"], reduction["probabilities"], strict=True), key=lambda pair: -pair[1])
    caption = (
        f"{len(kept):,} of {counted(reduction['scenarios'], 'scenario')} were kept. The distance between the "
        f"distributions is {number(reduction['distance'])}, or {reduction['relative_distance']:.1%} of that of the "
        "best single scenario."
    )
    if len(kept) > MOST_KEPT_SHOWN:
        caption += f" These are the {MOST_KEPT_SHOWN} most likely."
    rows = [(original, number(probability)) for original, probability in kept[:MOST_KEPT_SHOWN]]
    return card("Scenario reduction", caption, table(("original scenario", "probability"), rows))
