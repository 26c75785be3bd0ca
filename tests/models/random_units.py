"""Small random commitment problems in the form of pglib-uc, in which every rule of a unit has a part."""

import copy
import json

import numpy as np


def random_unit(random):
    least = float(random.integers(5, 40))
    span = float(random.choice([0, 20, 45, 80], p=[0.05, 0.25, 0.35, 0.35]))
    up, down = (int(random.choice([1, 1, 2, 3, 5])) for _ in range(2))
    outputs = np.unique(np.r_[least, least + (span * random.random(random.integers(3))).round(), least + span])
    slopes = np.sort(random.uniform(10, 60, len(outputs) - 1))
    costs = least * random.uniform(15, 70) + np.r_[0, np.cumsum(slopes * np.diff(outputs))]
    lags = down + np.r_[0, np.cumsum(random.integers(1, 4, random.integers(3)))]
    prices = np.cumsum(random.uniform(0, 250, len(lags)))
    is_on = bool(random.random() < 0.55)

    def limit():
        return least + float(span * random.choice([0, 0.1, 0.4, 0.7, 2])) - float(random.random() < 0.03)

    return {
        "must_run": int(is_on and random.random() < 0.15),
        "power_output_minimum": least,
        "power_output_maximum": least + span,
        "ramp_up_limit": float(span * random.choice([0.2, 0.35, 0.6, 1.5])),
        "ramp_down_limit": float(span * random.choice([0.2, 0.35, 0.6, 1.5])),
        "ramp_startup_limit": limit(),
        "ramp_shutdown_limit": limit(),
        "time_up_minimum": up,
        "time_down_minimum": down,
        "power_output_t0": is_on * (least + round(span * random.random())),
        "unit_on_t0": int(is_on),
        "time_up_t0": is_on * int(random.integers(5)),
        "time_down_t0": (not is_on) * int(random.integers(7)),
        "startup": [{"lag": int(lag), "cost": cost} for lag, cost in zip(lags, prices, strict=True)],
        "piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in zip(outputs, costs, strict=True)],
    }


def backstop(most):
    """A dear unit without any rule, which keeps a problem feasible."""
    free = dict.fromkeys(("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"), most)
    return free | {
        "must_run": 0,
        "power_output_minimum": 0.0,
        "power_output_maximum": most,
        "time_up_minimum": 1,
        "time_down_minimum": 1,
        "power_output_t0": 0.0,
        "unit_on_t0": 0,
        "time_up_t0": 0,
        "time_down_t0": 1,
        "startup": [{"lag": 1, "cost": 0.0}],
        "piecewise_production": [{"mw": 0.0, "cost": 900.0}, {"mw": most, "cost": 900 + 150 * most}],
    }


def random_system(seed, units=4, hours=10):
    """Wind comes in gusts that can carry the whole load, so units cycle."""
    random = np.random.default_rng(seed)
    thermal = {f"unit {number}": random_unit(random) for number in range(units)}
    capacity = sum(unit["power_output_maximum"] for unit in thermal.values())
    demand = (capacity * random.uniform(0.75, 1.0, hours)).round(1)
    wind = (demand * random.choice([0.1, 0.3, 0.6, 1.0], hours)).round(1)
    river = (demand * random.uniform(0, 0.05, hours)).round(1)
    return {
        "time_periods": hours,
        "demand": demand.tolist(),
        "reserves": (demand * random.choice([0, 0.03, 0.1], hours)).round(1).tolist(),
        "thermal_generators": thermal | {"backstop": backstop(2 * capacity)},
        "renewable_generators": {
            "Coast Wind": {"power_output_minimum": (0.05 * wind).tolist(), "power_output_maximum": wind.tolist()},
            "river": {"power_output_minimum": river.tolist(), "power_output_maximum": river.tolist()},
            "solar": {"power_output_minimum": [0] * hours, "power_output_maximum": (river[::-1] // 2).tolist()},
        },
    }


def written(folder, data, name="system.json"):
    (folder / name).write_text(json.dumps(data, indent=1))
    return folder / name


def without(rule, data):
    """The system with one rule lifted from all its units."""
    data = copy.deepcopy(data)
    for unit in data["thermal_generators"].values():
        unit |= {
            "must run": {"must_run": 0},
            "minimum up time": {"time_up_minimum": 1},
            "minimum down time": {
                "time_down_minimum": 1,
                "startup": [{**unit["startup"][0], "lag": 1}, *unit["startup"][1:]],
            },
            "ramp up": {"ramp_up_limit": 1e4},
            "ramp down": {"ramp_down_limit": 1e4},
            "start-up limit": {"ramp_startup_limit": 1e4},
            "shut-down limit": {"ramp_shutdown_limit": 1e4},
            "colder starts": {"startup": unit["startup"][:1]},
        }.get(rule, {})
    if rule == "reserve":
        data["reserves"] = [0] * data["time_periods"]
    for plant in data["renewable_generators"].values() if rule == "demand" else ():
        plant["power_output_minimum"] = [0] * data["time_periods"]
    return data
