"""A made-up system of three buses in the layout of RTS-GMLC, and its commitment written plainly."""

import csv

import numpy as np

from tools.benchmarks.pglib_uc import PlainProgram, add_operation, add_states

HOURS = np.arange(72)
START, FIRST = "2031-03-02 04:00", 28
LOAD = {"1": (150 + 70 * np.sin(HOURS * 0.9)).round(1), "2": (90 + 45 * np.cos(HOURS * 1.3)).round(1)}
FORECAST = (60 + 50 * np.sin(HOURS * 0.7 + 1)).round(1)
OUTCOME = (FORECAST[:, None] + 9 * np.cos(HOURS[:, None] * 2.1) + [-1, 1]).round(1).ravel()
PV, RIVER, SUN = (
    np.maximum(size * np.sin(HOURS * pace), 0).round(1) for size, pace in ((30, 0.5), (12, 0.2), (20, 0.45))
)
SPIN = {"1": (0.2 * LOAD["1"]).round(1), "2": np.full(len(HOURS), 22.0)}
# bus, area, share of the area's load
BUSES = [(11, "1", 0.25), (12, "1", 0.75), (21, "2", 1.0)]
# from, to, reactance, rating, tap
BRANCHES = [(11, 12, 0.05, 70, 0), (12, 21, 0.1, 40, 1.02), (11, 21, 0.08, 45, 0)]
THERMAL_HEADINGS = (
    "GEN UID,Bus ID,Unit Type,Category,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,Ramp Rate MW/Min,"
    "Start Time Cold Hr,Start Time Warm Hr,Start Time Hot Hr,Start Heat Cold MBTU,Start Heat Warm MBTU,"
    "Start Heat Hot MBTU,Non Fuel Start Cost $,Non Fuel Shutdown Cost $,Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,"
    "Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,VOM,Pump Load MW,Storage Roundtrip Efficiency"
)
GEN = """\
11_STEAM_1,11,STEAM,Coal,120,30,1.5,3,0.5,5,3,1,90,60,30,10,7,2,0.25,0.5,1,12000,8000,10000,1,0,0
11_SYNC_COND_1,11,SYNC_COND,Sync_Cond,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,0,0
12_CT_1,12,CT,Gas CT,80,20,1,1,2,3,2,0.5,40,20,10,0,0,4,0.25,1,NA,13000,9000,NA,0,0,0
21_NUCLEAR_1,21,NUCLEAR,Nuclear,50,40,4,4,3,9999,9999,9999,500,0,99,0,0,1,0.8,1,NA,10000,5000,NA,0,0,0
21_CT_1,21,CT,Gas CT,60,15,1,2,1.2,1,0,0,5,5,5,0,0,5,0.25,1,NA,14000,10000,NA,0,0,0
12_WIND_1,12,WIND,Wind,130,0,0,0,130,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,0,0
21_PV_1,21,PV,Solar PV,30,0,0,0,30,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,0,0
11_HYDRO_1,11,HYDRO,Hydro,12,0,0,0,12,0,0,0,0,0,0,0,0,0,1,0,NA,3412,0,NA,0,0,0
12_STORAGE_1,12,STORAGE,Storage,15,0,0,0,15,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,10,80
21_CSP_1,21,CSP,CSP,14,3,1,1,2,1,0.5,0.2,0,0,0,100,100,0,0.2,1,NA,0.8,1,NA,1.5,0,0
"""
# The same units by hand: bus, area of reserve, reserve limit, stop cost, times up and down, ramp, starts, cost curve.
UNITS = [
    (11, "1", 5, 7, 3, 2, 30, [(2, 70), (3, 130), (5, 190)], [(30, 750), (60, 1260), (120, 2520)]),
    (12, "1", 20, 0, 1, 1, 120, [(1, 40), (2, 80), (3, 160)], [(20, 1040), (80, 3200)]),
    (21, None, 0, 0, 4, 4, 180, [(4, 500)], [(40, 400), (50, 450)]),
    (21, "2", 12, 0, 2, 1, 72, [(1, 25)], [(15, 1050), (60, 3300)]),
]
TABLES = {
    "gen": f"{THERMAL_HEADINGS}\n{GEN}",
    "bus": "Bus ID,Bus Name,Bus Type,MW Load,MW Shunt G,Area\n11,Ash,Ref,50,0,1\n12,Elm,PV,150,0,1\n21,Oak,PQ,80,0,2\n",
    "branch": "UID,From Bus,To Bus,R,X,Cont Rating,Tr Ratio\n"
    + "".join(f"A{at},{a},{b},0.01,{x},{rating},{tap}\n" for at, (a, b, x, rating, tap) in enumerate(BRANCHES)),
    "dc_branch": "UID,From Bus,To Bus,Control Mode,MW Load\nDC1,12,21,Power,8\n",
    "storage": "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\n21_CSP_1,21_SALT,0.025,0,head\n"
    "12_STORAGE_1,12_TAIL,0.5,0.25,tail\n12_STORAGE_1,12_HEAD,0.02,0.012,head\n",
    "reserves": "Reserve Product,Timeframe (sec),Requirement (MW),"
    "Eligible Regions,Eligible Device SubCategories,Direction\n"
    'Spin_Up_R1,600,30,1,"(Gas CT,Coal,Solar PV,Wind)",Up\nSpin_Up_R2,600,22,2,"(Gas CT,Coal,Solar PV,Wind)",Up\n'
    'Reg_Up,300,9,"(1,2)","(Gas CT,Coal)",Up\n',
    "timeseries_pointers": """Simulation,Category,Object,Parameter,Scaling Factor,Data File
DAY_AHEAD,Area,1,MW Load,200,../series/load.csv
DAY_AHEAD,Area,2,MW Load,80,../series/load.csv
DAY_AHEAD,Generator,12_WIND_1,PMax MW,130,../series/wind.csv
REAL_TIME,Generator,12_WIND_1,PMax MW,130,../series/real_wind.csv
DAY_AHEAD,Generator,21_PV_1,PMax MW,30,../SERIES/plants.csv
REAL_TIME,Generator,21_PV_1,PMax MW,30,../series/absent.csv
DAY_AHEAD,Generator,11_HYDRO_1,PMax MW,12,..\\series\\plants.csv
DAY_AHEAD,Generator,11_HYDRO_1,PMin MW,12,../series/plants.csv
DAY_AHEAD,Generator,21_SALT,Natural_Inflow,14,../series/plants.csv
DAY_AHEAD,Reserve,Spin_Up_R1,Requirement,1,../series/spin.csv
""",
}
SERIES = {
    "load": LOAD,
    "wind": {"12_WIND_1": FORECAST},
    "real_wind": {"12_WIND_1": OUTCOME},
    "plants": {"11_HYDRO_1": RIVER, "21_PV_1": PV, "21_CSP_1": SUN},
    "spin": {"Spin_Up_R1": SPIN["1"]},
}


def write_folder(parent):
    for folder in ("SourceData", "series"):
        (parent / folder).mkdir(parents=True)
    for name, text in TABLES.items():
        (parent / "SourceData" / f"{name}.csv").write_text(text)
    for name, columns in SERIES.items():
        rows = np.array(list(columns.values())).T.tolist()
        periods = len(rows) // 3
        with (parent / "series" / f"{name}.csv").open("w", newline="") as file:
            stamped = ([2031, 3, 1 + at // periods, 1 + at % periods, *row] for at, row in enumerate(rows))
            csv.writer(file).writerows([["Year", "Month", "Day", "Period", *columns], *stamped])
    return parent / "SourceData"


def as_pglib_unit(up, down, ramp, starts, points):
    """On for long enough to stop, at an open output."""
    return {
        "must_run": 0,
        "power_output_minimum": points[0][0],
        "power_output_maximum": points[-1][0],
        **dict.fromkeys(("ramp_up_limit", "ramp_down_limit"), ramp),
        **dict.fromkeys(("ramp_startup_limit", "ramp_shutdown_limit"), points[-1][0]),
        "time_up_minimum": up,
        "time_down_minimum": down,
        "power_output_t0": None,
        "unit_on_t0": 1,
        "time_up_t0": up,
        "time_down_t0": 0,
        "startup": [{"lag": lag, "cost": cost} for lag, cost in starts],
        "piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points],
    }


def reference(wind, load_factors, shed_cost):
    """The optimum for equally likely rows of `wind` and `load_factors`, scenarios by hours."""
    program, (scenarios, hours) = PlainProgram(), wind.shape
    units = [as_pglib_unit(*unit[4:]) for unit in UNITS]
    states = [add_states(program, unit, hours, own[3]) for unit, own in zip(units, UNITS, strict=True)]
    for available, factors in zip(wind, load_factors, strict=True):
        operations = [add_operation(program, *own, 1 / scenarios) for own in zip(units, states, strict=True)]
        battery, salt = program.column(0, 12, 12), program.column(0, 0, 0)
        for hour in range(hours):
            now, inflow, spin = FIRST + hour, {bus: [] for bus, _, _ in BUSES}, {"1": [], "2": [], None: []}
            for (bus, area, limit, *_), (power, reserve) in zip(UNITS, operations, strict=True):
                inflow[bus].append((power[hour], 1))
                spin[area].append((reserve[hour], 1))
                program.row([(reserve[hour], 1)], upper=limit)
            for bus, area, most in ((12, "1", available[hour]), (21, "2", PV[now])):
                used, held = program.column(), program.column()
                program.row([(used, 1), (held, 1)], upper=most)
                inflow[bus].append((used, 1))
                spin[area].append((held, 1))
            for area in SPIN:
                program.row([*spin[area], (program.column(shed_cost / 2 / scenarios), 1)], lower=SPIN[area][now])
            charge, discharge, level = (program.column(0, 0, most) for most in (10, 15, 20))
            program.row([(level, 1), (battery, -1), (charge, -0.8), (discharge, 1)], 0, 0)
            steam, sun, heat = (
                program.column(1.5 / scenarios, 0, 14),
                program.column(0, 0, SUN[now]),
                program.column(0, 0, 25),
            )
            program.row([(heat, 1), (salt, -1), (sun, -1), (steam, 1)], 0, 0)
            battery, salt, sent = level, heat, program.column(0, -8, 8)
            inflow[11].append((program.column(0, RIVER[now], RIVER[now]), 1))
            inflow[12] += [(charge, -1), (discharge, 1), (sent, -1)]
            inflow[21] += [(steam, 1), (sent, 1)]
            angle = {bus: program.column(0, -np.inf) for bus in inflow}
            for source, sink, reactance, rating, tap in BRANCHES:
                flow = program.column(0, -rating, rating)
                program.row([(flow, reactance * (tap or 1)), (angle[source], -1), (angle[sink], 1)], 0, 0)
                inflow[source].append((flow, -1))
                inflow[sink].append((flow, 1))
            for bus, area, share in BUSES:
                load = share * LOAD[area][now] * factors[hour]
                shed, spill = program.column(shed_cost / scenarios, 0, load), program.column(shed_cost / scenarios)
                program.row([*inflow[bus], (shed, 1), (spill, -1)], load, load)
        program.row([(battery, 1)], lower=12)
    return program.optimum()
