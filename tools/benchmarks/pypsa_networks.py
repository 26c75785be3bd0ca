"""Stochastic capacity-expansion networks for PyPSA 1.0 or later, from the public data. Seeded.

Each source has one real year (SciGRID: one day). Scenarios are resampled from it, so they are not real weather years.
The investment costs of `rts` and `scigrid` are round assumptions.
"""

import numpy as np
import pandas as pd
import pypsa

from benchmarks.runs import INSTANCES

DATA = INSTANCES.parent


def weather_year(s, steps, per_day):
    """Positions in the real year: scenario 0 is that year; in the others each week comes from within 21 days."""
    t = np.arange(steps)
    if s == 0:
        return t
    shift = np.random.default_rng([2024, s]).integers(-21, 22, steps // (7 * per_day) + 1)
    return (t + per_day * shift[t // (7 * per_day)]) % steps


def _spread(n, count, availability, load=None):
    """Make the network stochastic; availability(s) and load(s) are frames of snapshots by names."""
    names = [f"w{s}" for s in range(count)]
    n.set_scenarios(dict.fromkeys(names, 1 / count))
    axes = ["scenario", "name"]
    n.generators_t.p_max_pu = pd.concat({k: availability(s) for s, k in enumerate(names)}, axis=1, names=axes)
    if load:
        n.loads_t.p_set = pd.concat({k: load(s) for s, k in enumerate(names)}, axis=1, names=axes)
    return n


def model_energy(scenarios=8, days=365):
    """PyPSA's model.energy example: one node, wind, solar, battery and hydrogen, 3-hour steps."""
    n = pypsa.Network(DATA / "pypsa/model-energy.nc")
    year = n.generators_t.p_max_pu.copy()
    keep = days * 8
    n.set_snapshots(n.snapshots[:keep])
    n.snapshot_weightings.loc[:, :] = 3.0
    n.snapshot_weightings["objective"] = 8760 / keep
    return _spread(n, scenarios, lambda s: year.iloc[weather_year(s, len(year), 8)[:keep]].set_axis(n.snapshots))


def rts(scenarios=8, days=7, step=3, zones=False, co2=0.15):
    """RTS-GMLC with extendable wind, solar, gas, batteries and lines and a CO2 cap of `co2` t per MWh of load.

    73 buses with Kirchhoff's laws, or with `zones` its three areas joined by links, with hydrogen.
    Less than a year is a window that each scenario takes from another season.
    """
    root = DATA / "rts-gmlc/RTS_Data"
    bus, branch, gen = (pd.read_csv(root / f"SourceData/{k}.csv", index_col=0) for k in ("bus", "branch", "gen"))

    def series(path):
        frame = pd.read_csv(root / "timeseries_data_files" / path).iloc[:8760, 4:]
        return frame.groupby(np.arange(8760) // step).mean()

    demand = series("Load/DAY_AHEAD_regional_Load.csv")
    power = pd.concat([series("WIND/DAY_AHEAD_wind.csv"), series("PV/DAY_AHEAD_pv.csv")], axis=1)
    factor = (power / gen["PMax MW"][power.columns]).clip(0, 1).round(4)
    node = bus["Area"].astype(str) if zones else pd.Series(bus.index.astype(str), bus.index)
    per_day = 24 // step
    keep, steps = days * per_day, len(demand)

    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2020-01-01", periods=keep, freq=f"{step}h"))
    n.snapshot_weightings = n.snapshot_weightings.astype(float)
    n.snapshot_weightings.loc[:, :] = 8760 / keep
    n.snapshot_weightings["stores"] = float(step)
    n.add("Carrier", ["AC", "H2", "green", "Coal", "NG", "Oil", "Nuclear"], co2_emissions=[0, 0, 0, 0.95, 0.45, 0.8, 0])
    nodes = pd.Index(node.unique())
    n.add("Bus", nodes, carrier="AC")
    if zones:
        ends = pd.DataFrame(
            {
                "a": node[branch["From Bus"]].values,
                "b": node[branch["To Bus"]].values,
                "mw": branch["Cont Rating"].values,
            }
        )
        for (a, b), mw in ends[ends.a != ends.b].groupby(["a", "b"]).mw.sum().items():
            n.add(
                "Link",
                f"{a}-{b}",
                bus0=a,
                bus1=b,
                p_min_pu=-1,
                p_nom_min=mw,
                p_nom_extendable=True,
                capital_cost=10e3,
                carrier="AC",
            )
        n.add("Bus", nodes + " H2", carrier="H2")
        h2 = (nodes + " H2").values
        n.add(
            "Store", nodes + " cavern", bus=h2, e_nom_extendable=True, e_cyclic=True, capital_cost=150.0, carrier="H2"
        )
        n.add(
            "Link",
            nodes + " electrolysis",
            bus0=nodes.values,
            bus1=h2,
            efficiency=0.62,
            p_nom_extendable=True,
            capital_cost=60e3,
            carrier="H2",
        )
        n.add(
            "Link",
            nodes + " turbine",
            bus0=h2,
            bus1=nodes.values,
            efficiency=0.5,
            p_nom_extendable=True,
            capital_cost=30e3,
            carrier="H2",
        )
    else:
        n.add(
            "Line",
            branch.index,
            bus0=node[branch["From Bus"]].values,
            bus1=node[branch["To Bus"]].values,
            x=branch.X / 100,
            r=branch.R / 100,
            s_nom_min=branch["Cont Rating"].astype(float),
            s_nom_extendable=True,
            s_max_pu=0.7,
            capital_cost=60 * branch.Length + 1000,
            carrier="AC",
        )

    thermal = gen[gen.Fuel.isin(["Coal", "NG", "Oil", "Nuclear"])]
    thermal = thermal.assign(
        node=node[thermal["Bus ID"]].values, cost=thermal["Fuel Price $/MMBTU"] * thermal.HR_avg_0 / 1000
    )
    thermal = thermal.groupby(["node", "Fuel"]).agg(mw=("PMax MW", "sum"), cost=("cost", "mean")).reset_index()
    thermal.index = thermal.node + " " + thermal.Fuel
    n.add(
        "Generator", thermal.index, bus=thermal.node, p_nom=thermal.mw, marginal_cost=thermal.cost, carrier=thermal.Fuel
    )

    site = node[gen["Bus ID"][factor.columns]].values + np.where(factor.columns.str.contains("WIND"), " wind", " solar")
    factor = factor.T.groupby(site).mean().T
    n.add(
        "Generator",
        factor.columns,
        bus=factor.columns.str.split().str[0].values,
        p_nom_extendable=True,
        carrier="green",
        capital_cost=np.where(factor.columns.str.endswith("wind"), 110e3, 50e3),
        marginal_cost=0.01,
    )

    share = bus["MW Load"] / bus.groupby("Area")["MW Load"].transform("sum")
    share = share[share > 0]
    load = (
        pd.DataFrame(demand[bus.Area[share.index].astype(str)].values * share.values)
        .T.groupby(node[share.index].values)
        .sum()
        .T
    )
    at = load.columns
    n.add("Load", at, bus=at.values)
    n.add("Generator", at + " shed", bus=at.values, p_nom=1e4, marginal_cost=3000.0, carrier="green")
    n.add(
        "Generator",
        at + " peaker",
        bus=at.values,
        p_nom_extendable=True,
        capital_cost=47e3,
        marginal_cost=65.0,
        carrier="NG",
    )
    n.add(
        "StorageUnit",
        nodes + " battery",
        bus=nodes.values,
        p_nom_extendable=True,
        capital_cost=75e3,
        max_hours=4,
        efficiency_store=0.95,
        efficiency_dispatch=0.95,
        cyclic_state_of_charge=True,
        marginal_cost=0.01,
        carrier="green",
    )
    if co2 is not None:
        n.add("GlobalConstraint", "co2", sense="<=", constant=co2 * load.sum(axis=1).mean() * 8760)

    def rows(s):
        if days == 365:
            return weather_year(s, steps, per_day)
        return (per_day * (s * 365 // scenarios) + np.arange(keep)) % steps

    return _spread(
        n,
        scenarios,
        lambda s: factor.iloc[rows(s)].set_axis(n.snapshots),
        lambda s: load.iloc[rows(s)].set_axis(n.snapshots),
    )


def scigrid(scenarios=8, step=3):
    """SciGRID Germany, 585 buses, one day: extendable lines, wind, solar and pumped hydro.

    Scenarios scale the day's wind and sun.
    """
    n = pypsa.Network(DATA / "pypsa/scigrid-de.nc")
    n.set_snapshots(n.snapshots[::step])
    n.snapshot_weightings.loc[:, :] = 8760 / len(n.snapshots)
    n.snapshot_weightings["stores"] = float(step)
    n.lines["s_max_pu"] = 0.7
    n.lines["s_nom_min"], n.lines["s_nom_extendable"] = n.lines.s_nom, True
    n.lines["capital_cost"] = 40 * n.lines.length + 100
    cost = n.generators.carrier.map({"Wind Onshore": 100e3, "Wind Offshore": 200e3, "Solar": 40e3, "Gas": 47e3})
    grow = cost.notna()
    n.generators.loc[grow, "p_nom_extendable"] = True
    n.generators.loc[grow, "p_nom_min"] = n.generators.p_nom[grow]
    n.generators.loc[grow, "p_nom_max"] = 3 * n.generators.p_nom[grow] + 10
    n.generators.loc[grow, "capital_cost"] = cost[grow]
    n.storage_units["p_nom_min"], n.storage_units["p_nom_extendable"] = n.storage_units.p_nom, True
    n.storage_units["capital_cost"], n.storage_units["cyclic_state_of_charge"] = 75e3, True
    day = n.generators_t.p_max_pu.copy()
    solar = day.columns.str.contains("Solar")

    def availability(s):
        wind, sun = np.random.default_rng([2024, s]).uniform([0.2, 1.0], [1.3, 6.0])
        return (day * np.where(solar, sun, wind)).clip(0, 1)

    return _spread(n, scenarios, availability)
