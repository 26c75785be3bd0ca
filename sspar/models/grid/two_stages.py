"""Put a commitment problem together, in either formulation."""

from sspar.models.grid.hour import Hour
from sspar.models.grid.layout import Placement
from sspar.models.grid.scenarios import GridScenarios
from sspar.models.grid.schedule import Schedule
from sspar.models.grid.study import GridStudy
from sspar.models.grid.tables import OperatorTables
from sspar.models.grid.wind import Window
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem


def schedule_then_dispatch(
    study: GridStudy, window: Window, hour: Hour, schedule: Schedule, second: Stage, placement: Placement
) -> TwoStageProblem:
    return TwoStageProblem(
        schedule.stage(),
        second,
        GridScenarios.of(study, window, second, placement, hour.shed_buses),
        name=f"commitment_{study.case.name}",
        notes=study.notes + schedule.notes,
        tabulate=OperatorTables(study, window, hour, placement, schedule),
        periods=placement.periods,
    )
