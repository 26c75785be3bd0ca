"""The scenario in which every random number takes its expected value."""

from collections.abc import Sequence

from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import FIELDS, Stage


def mean_scenario(scenarios: ScenarioSet) -> tuple[float, Stage]:
    """The probability of the scenarios, and their mean."""
    likely, total = scenarios.probabilities > 0, float(scenarios.probabilities.sum())
    fields = {field: scenarios.core.values(field).copy() for field in scenarios.changes if total}
    for field, values in fields.items():
        positions, table = scenarios.changes[field]
        values[positions] = scenarios.probabilities[likely] @ (table if likely.all() else table[likely]) / total
    stage = scenarios.core.with_values(fields)
    stage.column_names = stage.row_names = None
    return total, stage


def mean_of(parts: Sequence[tuple[float, Stage]]) -> Stage:
    """The mean of several means, without integrality. Patterns may differ, so matrices are added as matrices."""
    total = sum(weight for weight, _ in parts)
    shares = [(weight / total, stage) for weight, stage in parts if weight] or [(1.0, parts[0][1])]
    return Stage(**{field: sum(share * getattr(stage, field) for share, stage in shares) for field in FIELDS})  # type: ignore[arg-type]
