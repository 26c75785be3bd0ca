"""The pglib-uc model a second time, sharing nothing with sspar: a plain formulation for HiGHS, and a checker.

`data` is always the JSON of a file, as `json.load` gives it. Hours count from 0, and power is a unit's whole output.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

Record = Mapping[str, Any]
Terms = Sequence[tuple[int, float]]


class PlainProgram:
    """A mixed-integer program written one term at a time."""

    def __init__(self) -> None:
        self.columns: list[tuple[float, float, float, bool]] = []
        self.rows: list[tuple[Terms, float, float]] = []

    def column(self, cost: float = 0.0, lower: float = 0.0, upper: float = np.inf, integer: bool = False) -> int:
        self.columns.append((cost, lower, upper, integer))
        return len(self.columns) - 1

    def row(self, terms: Terms, lower: float = -np.inf, upper: float = np.inf) -> None:
        self.rows.append((terms, lower, upper))

    def solve(self, gap: float = 0.0, seconds: float = np.inf, relaxed: bool = False) -> OptimizeResult:
        """SciPy's result: `fun` is the best cost and `mip_dual_bound` the bound; `status` 2 means infeasible."""
        row, column, value = np.array([(at, *term) for at, own in enumerate(self.rows) for term in own[0]]).T
        places = row.astype(np.int32), column.astype(np.int32)
        matrix = sparse.csr_array((value, places), shape=(len(self.rows), len(self.columns)))
        cost, lower, upper, integer = np.array(self.columns, dtype=float).T
        return milp(
            cost,
            constraints=LinearConstraint(matrix, [own[1] for own in self.rows], [own[2] for own in self.rows]),
            integrality=integer * (not relaxed),
            bounds=Bounds(lower, upper),
            options={"mip_rel_gap": gap, "time_limit": seconds},
        )

    def optimum(self) -> float:
        found = self.solve()
        assert found.success, found.message
        return found.fun


class UnitStates(NamedTuple):
    """A column for each hour."""

    on: list[int]
    start: list[int]
    stop: list[int]


def add_states(program: PlainProgram, unit: Record, hours: int, stop_cost: float = 0.0) -> UnitStates:
    """A unit's schedule with its minimum times and the cost of its starts."""
    on, start, stop = ([program.column(cost, 0, 1, True) for _ in range(hours)] for cost in (0, 0, stop_cost))
    was_on = int(unit["unit_on_t0"])
    up, down = max(unit["time_up_minimum"], 1), max(unit["time_down_minimum"], 1)
    owed = unit["time_up_minimum"] - unit["time_up_t0"] if was_on else unit["time_down_minimum"] - unit["time_down_t0"]
    for hour in range(hours):
        before, constant = ([(on[hour - 1], -1)], 0) if hour else ([], was_on)
        program.row([(on[hour], 1), *before, (start[hour], -1), (stop[hour], 1)], constant, constant)
        program.row([(on[hour], -1), *((column, 1) for column in start[: hour + 1][-up:])], upper=0)
        program.row([(on[hour], 1), *((column, 1) for column in stop[: hour + 1][-down:])], upper=1)
        if unit["must_run"]:
            program.row([(on[hour], 1)], lower=1)
        if hour < owed:
            program.row([(on[hour], 1)], was_on, was_on)
        kinds = [program.column(category["cost"], 0, 1, True) for category in unit["startup"]]
        program.row([(start[hour], -1), *((kind, 1) for kind in kinds)], 0, 0)
        for kind, category, colder in zip(kinds, unit["startup"], unit["startup"][1:], strict=False):
            if hour + 1 >= colder["lag"]:
                stops = (stop[hour - rest] for rest in range(category["lag"], colder["lag"]))
                program.row([(kind, 1), *((column, -1) for column in stops)], upper=0)
            elif unit["time_down_t0"] + hour >= colder["lag"]:
                program.row([(kind, 1)], upper=0)
    return UnitStates(on, start, stop)


def add_operation(
    program: PlainProgram, unit: Record, states: UnitStates, weight: float = 1.0
) -> tuple[list[int], list[int]]:
    """The columns of a unit's power and reserve, at `weight` times its cost. A `power_output_t0` of None is open."""
    least, most = unit["power_output_minimum"], unit["power_output_maximum"]
    on, start, stop = states
    power, reserve = ([program.column() for _ in on] for _ in range(2))
    after_start, before_stop = (max(most - unit[f"ramp_{event}_limit"], 0) for event in ("startup", "shutdown"))
    for hour, state in enumerate(on):
        points = [(program.column(weight * point["cost"]), point["mw"]) for point in unit["piecewise_production"]]
        program.row([(state, -1), *((share, 1) for share, _ in points)], 0, 0)
        program.row([(power[hour], -1), *points], 0, 0)
        over = [(power[hour], 1), (reserve[hour], 1), (state, -most)]
        program.row([*over, (start[hour], after_start)], upper=0)
        if hour + 1 < len(on):
            program.row([*over, (stop[hour + 1], before_stop)], upper=0)
        rise, before = [(power[hour], 1), (state, -least)], 0.0
        if hour:
            rise += [(power[hour - 1], -1), (on[hour - 1], least)]
        elif unit["power_output_t0"] is None:
            continue
        elif unit["unit_on_t0"]:
            before = unit["power_output_t0"] - least
            program.row([(stop[0], before_stop)], upper=most - unit["power_output_t0"])
        program.row([*rise, (reserve[hour], 1)], upper=before + unit["ramp_up_limit"])
        program.row(rise, lower=before - unit["ramp_down_limit"])
    return power, reserve


def plain_model(data: Record) -> PlainProgram:
    program, hours = PlainProgram(), data["time_periods"]
    units = [
        add_operation(program, own, add_states(program, own, hours)) for own in data["thermal_generators"].values()
    ]
    for hour, (demand, required) in enumerate(zip(data["demand"], data["reserves"], strict=True)):
        supply = [power[hour] for power, _ in units] + [
            program.column(0, plant["power_output_minimum"][hour], plant["power_output_maximum"][hour])
            for plant in data["renewable_generators"].values()
        ]
        program.row([(column, 1) for column in supply], demand, demand)
        program.row([(reserve[hour], 1) for _, reserve in units], lower=required)
    return program


class Audit(NamedTuple):
    """What a schedule costs, and each rule that it breaks."""

    cost: float
    faults: list[str]


def audit_tables(data: Record, tables: Mapping[str, Record], tolerance: float = 1e-3) -> Audit:
    """`audit` on sspar's tables `commitment` and `dispatch`, each as heading → column."""
    columns = tables["commitment"]["on"], tables["dispatch"]["output [MW]"], tables["dispatch"]["reserve [MW]"]
    on, power, reserve = (np.asarray(column, float).reshape(data["time_periods"], -1) for column in columns)
    return audit(data, on, power, reserve, tolerance)


def audit(data: Record, on: np.ndarray, power: np.ndarray, reserve: np.ndarray, tolerance: float = 1e-3) -> Audit:
    """The arrays are hours by units. Renewables have to cover the rest of the demand. `tolerance` is in MW."""
    units = data["thermal_generators"].items()
    cost = sum(unit_cost(unit, on[:, at], power[:, at]) for at, (_, unit) in enumerate(units))
    faults = [
        f"{name}: {fault}"
        for at, (name, unit) in enumerate(units)
        for fault in unit_faults(unit, on[:, at], power[:, at], reserve[:, at], tolerance)
    ]
    plants = data["renewable_generators"].values()
    for hour, (demand, required) in enumerate(zip(data["demand"], data["reserves"], strict=True)):
        least, most = (sum(plant[f"power_output_{end}"][hour] for plant in plants) for end in ("minimum", "maximum"))
        if not least - tolerance <= demand - power[hour].sum() <= most + tolerance:
            faults.append(f"demand in hour {hour}")
        if reserve[hour].sum() < required - tolerance:
            faults.append(f"reserve in hour {hour}")
    return Audit(cost, faults)


def unit_faults(
    unit: Record, states: np.ndarray, power: np.ndarray, reserve: np.ndarray, tolerance: float = 1e-3
) -> Iterator[str]:
    if np.abs(states - (states > 0.5)).max() > 1e-5:
        yield "a state is not 0 or 1"
    on = [bool(unit["unit_on_t0"]), *(states > 0.5).tolist()]
    if unit["must_run"] and not all(on[1:]):
        yield "must run"
    runs = [(state, len(list(hours))) for state, hours in groupby(on)]
    for at, (state, length) in enumerate(runs[:-1]):
        kind = "up" if state else "down"
        if length + (unit[f"time_{kind}_t0"] - 1 if at == 0 else 0) < unit[f"time_{kind}_minimum"]:
            yield f"minimum {kind} time"

    least, most, initial = unit["power_output_minimum"], unit["power_output_maximum"], unit["power_output_t0"]
    # An open output is NaN, which breaks no limit.
    output, spare = [np.nan if initial is None else initial * on[0], *power], [0.0, *reserve]
    for at in range(1, len(on)):
        top, rise = output[at] + spare[at], output[at] - least * on[at] - (output[at - 1] - least * on[at - 1])
        excesses = {
            "minimum output": least * on[at] - output[at],
            "maximum output": top - most * on[at],
            "negative reserve": -spare[at],
            "ramp up": rise + spare[at] - unit["ramp_up_limit"],
            "ramp down": -rise - unit["ramp_down_limit"],
        }
        if on[at] > on[at - 1]:
            excesses["start-up limit"] = top - unit["ramp_startup_limit"]
        if on[at] < on[at - 1]:
            excesses["shut-down limit"] = output[at - 1] + spare[at - 1] - unit["ramp_shutdown_limit"]
        yield from (f"{rule} in hour {at - 1}" for rule, excess in excesses.items() if excess > tolerance)


def unit_cost(unit: Record, states: np.ndarray, power: np.ndarray) -> float:
    """For a convex curve. Until the next category's lag has passed, the library counts rest from the initial state."""
    on, points, categories = states > 0.5, unit["piecewise_production"], unit["startup"]
    cost = float(np.interp(power[on], [point["mw"] for point in points], [point["cost"] for point in points]).sum())
    was_on, rest = unit["unit_on_t0"], max(unit["time_down_t0"], 1)
    ends = [*(category["lag"] for category in categories[1:]), np.inf]
    for hour, is_on in enumerate(on.tolist()):
        if is_on and not was_on:
            cost += next(
                category["cost"]
                for category, lag in zip(categories, ends, strict=True)
                if (rest if hour + 1 >= lag else unit["time_down_t0"] + hour) < lag
            )
        was_on, rest = is_on, 0 if is_on else rest + 1
    return cost
