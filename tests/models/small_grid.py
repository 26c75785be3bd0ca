"""A four-bus case with one of everything, and the models written a second time, plainly, from their description."""

from collections import defaultdict

import numpy as np

from sspar.parallel.world import world
from tools.benchmarks.pglib_uc import PlainProgram

METHODS = ["extensive", "ipm"]

# number, load, shunt
BUSES = [(10, 0.0, 0.0), (20, 140.0, 3.0), (30, 220.0, 0.0), (40, -15.0, 0.0)]
# from, to, reactance, rating, tap, shift in degrees
BRANCHES = [
    (10, 20, 0.05, 130.0, 0, 0),
    (10, 30, 0.08, 0.0, 0.95, 0),
    (20, 30, 0.04, 60.0, 0, 1.5),
    (30, 40, 0.10, 90.0, 0, 0),
    (40, 10, 0.12, 70.0, 0, 0),
]
# bus, least, greatest, MW in half an hour, start-up, shut-down, points of the cost curve
UNITS = [
    (10, 60.0, 260.0, 20.0, 900.0, 50.0, [(60, 1500), (150, 3100), (260, 5700)]),
    (20, 30.0, 120.0, 25.0, 150.0, 20.0, [(0, 350), (120, 4200)]),
    (30, 10.0, 90.0, 60.0, 40.0, 0.0, [(10, 700), (50, 2900), (90, 5700)]),
    (40, 20.0, 20.0, 5.0, 10.0, 5.0, [(0, 100), (20, 650)]),
]
MIN_UP, MIN_DOWN = [4, 3, 1, 2], [3, 3, 1, 1]
# from, to, least, greatest, fixed loss, loss rate, cost per MWh
DC_LINE = (40, 20, 2.0, 25.0, 0.5, 0.03, 1.5)
LOAD_FACTORS = [0.55, 0.95, 1.25, 0.5, 0.45, 1.1]
WIND_BUSES = [30, 40]
PROBABILITIES = [0.5, 0.3, 0.2]
WIND = np.random.default_rng(7).uniform(0, 90, (3, len(LOAD_FACTORS), 2)).round(1)
WIND[2, 2] = 0.0
SHED_COST = 400.0


def case_text():
    def table(name, rows):
        return f"mpc.{name} = [\n" + "".join("\t" + "\t".join(map(str, row)) + ";\n" for row in rows) + "];\n"

    def curve(startup, shutdown, points):
        return [1, startup, shutdown, len(points), *np.ravel(points), *[0, 0] * (3 - len(points))]

    source, sink, least, greatest, fixed, rate, price = DC_LINE
    return (
        "function mpc = small\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        + table(
            "bus",
            [[n, 3 if n == 30 else 1, d, 0, g, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for n, d, g in BUSES],
        )
        + table("gen", [[u[0], 0, 0, 0, 0, 1, 100, 1, u[2], u[1], *[0] * 8, u[3], 0, 0] for u in UNITS])
        + table("branch", [[f, t, 0.01, x, 0, r, 0, 0, tap, s, 1, -360, 360] for f, t, x, r, tap, s in BRANCHES])
        + table("gencost", [curve(*unit[4:]) for unit in UNITS])
        + table("dcline", [[source, sink, 1, 0, 0, 0, 0, 1, 1, least, greatest, 0, 0, 0, 0, fixed, rate]])
        + table("dclinecost", [[2, 0, 0, 2, price, 0]])
    )


def write_files(folder, initial_hours=("", "", "", "")):
    """The settings of a model on this grid, with its files written to `folder`."""
    (folder / "small.m").write_text(case_text())
    total = sum(load for _, load, _ in BUSES)
    (folder / "load.csv").write_text(
        "hour,load MW\n" + "".join(f"{t},{total * f}\n" for t, f in enumerate(LOAD_FACTORS))
    )
    rows = [f"{t},{s},{PROBABILITIES[s]},{WIND[s, t, 0]},{WIND[s, t, 1]}\n" for s, t in np.ndindex(WIND.shape[:2])]
    (folder / "wind.csv").write_text("hour,member,probability,30_farm,40_farm\n" + "".join(rows))
    rows = [f"{g + 1},{MIN_UP[g]},{MIN_DOWN[g]},{initial_hours[g]}\n" for g in range(len(UNITS))]
    (folder / "units.csv").write_text("unit,min_up,min_down,initial_hours\n" + "".join(rows))
    files = {"case": "small.m", "load": "load.csv", "wind_ensemble": "wind.csv", "units": "units.csv"}
    return {key: str(folder / name) for key, name in files.items()} | {
        "hours": len(LOAD_FACTORS),
        "shed_cost": SHED_COST,
    }


def one_hour(program, weight, hour, wind, on):
    """Flows in terms of angles in radians, and costs as epigraphs. Returns the columns of the units' whole outputs."""
    angle = {bus: program.column(0, -np.inf, np.inf) for bus, _, _ in BUSES}
    program.row([(angle[10], 1)], 0, 0)
    inflow, demand = defaultdict(list), {bus: load * LOAD_FACTORS[hour] + shunt for bus, load, shunt in BUSES}
    for source, sink, reactance, rating, tap, shift in BRANCHES:
        susceptance = 100 / (reactance * (tap or 1))
        flow, offset = [(angle[source], susceptance), (angle[sink], -susceptance)], susceptance * np.radians(shift)
        program.row(flow, offset - (rating or np.inf), offset + (rating or np.inf))
        inflow[sink] += flow
        inflow[source] += [(column, -value) for column, value in flow]
        demand[sink] += offset
        demand[source] -= offset
    source, sink, least, greatest, fixed, rate, price = DC_LINE
    sent = program.column(weight * price, least, greatest)
    inflow[source].append((sent, -1))
    inflow[sink].append((sent, 1 - rate))
    demand[sink] += fixed
    outputs = []
    for (bus, least, greatest, _, _, _, points), state in zip(UNITS, on, strict=True):
        output, cost = program.column(), program.column(weight, -np.inf)
        program.row([(output, 1), (state, -least)], lower=0)
        program.row([(output, 1), (state, -greatest)], upper=0)
        for (x0, y0), (x1, y1) in zip(points[:-1], points[1:], strict=False):  # noqa: RUF007
            slope = (y1 - y0) / (x1 - x0)
            program.row([(cost, 1), (output, -slope), (state, slope * x0 - y0)], lower=0)
        inflow[bus].append((output, 1))
        outputs.append(output)
    for bus, power in zip(WIND_BUSES, wind, strict=True):
        inflow[bus].append((program.column(0, 0, power), 1))
    for bus, load, shunt in BUSES:
        inflow[bus].append((program.column(weight * SHED_COST, 0, max(load * LOAD_FACTORS[hour] + shunt, 0)), 1))
        inflow[bus].append((program.column(weight * SHED_COST), -1))
        program.row(inflow[bus], demand[bus], demand[bus])
    return outputs


def reference_dispatch():
    program = PlainProgram()
    on = [program.column(0, 1, 1)] * len(UNITS)
    now = one_hour(program, 1.0, 0, np.tensordot(PROBABILITIES, WIND, 1)[0], on)
    for probability, wind in zip(PROBABILITIES, WIND, strict=True):
        before = now
        for hour in range(1, len(LOAD_FACTORS)):
            outputs = one_hour(program, probability, hour, wind[hour], on)
            for unit, new, old in zip(UNITS, outputs, before, strict=True):
                program.row([(new, 1), (old, -1)], -2 * unit[3], 2 * unit[3])
            before = outputs
    return program.optimum()


def reference_commitment(reserve, initial_hours, first_stage_rows=True):
    """Minimum times in the weak form, hour against hour, which agrees with the tight one for whole states."""
    program, hours = PlainProgram(), len(LOAD_FACTORS)
    on = [[program.column(0, 0, 1, True) for _ in UNITS] for _ in range(hours)]
    for g, unit in enumerate(UNITS if first_stage_rows else []):
        past = int(initial_hours[g] or 0)
        history = [past < 0] + [past > 0] * abs(past) if past else []
        states = [program.column(0, state, state) for state in history] + [on[hour][g] for hour in range(hours)]
        for at in range(1, len(states)):
            rise, charged = [(states[at], 1), (states[at - 1], -1)], at >= len(history)
            program.row([*rise, (program.column(charged * unit[4]), -1)], upper=0)
            program.row([*rise, (program.column(charged * unit[5]), 1)], lower=0)
            for later in states[at + 1 : at + MIN_UP[g]]:
                program.row([*rise, (later, -1)], upper=0)
            for later in states[at + 1 : at + MIN_DOWN[g]]:
                program.row([*rise, (later, -1)], lower=-1)
    for probability, wind in zip(PROBABILITIES, WIND, strict=True):
        outputs = [one_hour(program, probability, hour, wind[hour], on[hour]) for hour in range(hours)]
        for hour in range(hours):
            spare = [term for g, unit in enumerate(UNITS) for term in ((on[hour][g], unit[2]), (outputs[hour][g], -1))]
            needed = reserve * LOAD_FACTORS[hour] * sum(load for _, load, _ in BUSES)
            program.row([*spare, (program.column(probability * SHED_COST / 2), 1)], lower=needed)
            for g, unit in enumerate(UNITS if hour else []):
                change = [(outputs[hour][g], 1), (outputs[hour - 1][g], -1)]
                program.row([*change, (on[hour][g], -unit[1]), (on[hour - 1][g], unit[1])], -2 * unit[3], 2 * unit[3])
    return program.optimum()


def tables_of(problem, result):
    return problem.tabulate(result.solution, result.local_scenarios, world())


def block(problem, result, name):
    """The scenarios' values of the columns whose names start with `name`, scenarios by hours by elements."""
    names = list(problem.second_names)
    hours = len({column.rpartition("_")[2] for column in names})
    picked = [column.rsplit("_", 2)[0] == name for column in names]
    return result.solution.second_values[:, picked].reshape(problem.scenarios.count, hours, -1)


def require_balance(problem, result, outputs, first_hour):
    """Kirchhoff's two laws and the limits of lines and wind, recomputed from the grid's own data."""
    at = {bus: position for position, (bus, _, _) in enumerate(BUSES)}
    names = [name.split("_") for name in problem.second_names if name.endswith(f"_h{first_hour}")]
    surplus = np.zeros((*outputs.shape[:2], len(BUSES)))
    surplus -= np.outer(LOAD_FACTORS[first_hour:], [load for _, load, _ in BUSES]) + [shunt for _, _, shunt in BUSES]
    surplus += outputs @ np.eye(len(BUSES))[[at[unit[0]] for unit in UNITS]]
    wind, sent, flows = (block(problem, result, name) for name in ("wind", "dc_flow", "flow"))
    surplus[..., [at[bus] for bus in WIND_BUSES]] += wind
    assert (wind <= WIND[:, first_hour:] + 1e-5).all()
    for kind, sign in (("shed", 1), ("spill", -1)):
        surplus[..., [at[int(name[1])] for name in names if name[0] == kind]] += sign * block(problem, result, kind)
    surplus[..., at[DC_LINE[0]]] -= sent[..., 0]
    surplus[..., at[DC_LINE[1]]] += (1 - DC_LINE[5]) * sent[..., 0] - DC_LINE[4]
    drops = []
    for line, (source, sink, reactance, rating, tap, shift) in enumerate(BRANCHES):
        surplus[..., at[source]] -= flows[..., line]
        surplus[..., at[sink]] += flows[..., line]
        assert np.abs(flows[..., line]).max() <= (rating or np.inf) + 1e-5
        drops.append(flows[..., line] * reactance * (tap or 1) / 100 + np.radians(shift))
    np.testing.assert_allclose(surplus, 0, atol=1e-4)
    np.testing.assert_allclose([drops[0] + drops[2] - drops[1], drops[1] + drops[3] + drops[4]], 0, atol=1e-7)
